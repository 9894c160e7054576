"""Writes a file that the user names, whole or not at all, and never over a run's input or inside a published run."""

import errno
import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from newsvendor.errors import InputError, RunError
from newsvendor.inputs.readers.discovery import discover, table_named
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.paths import LocalPath
from newsvendor.store.retrying import retry_if_refused
from newsvendor.store.run_folder import RunFolder

_UNFINISHED = re.compile(r"(\.newsvendor-[0-9a-f]{8})(\.lock)?")


def sha256_of(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _input_paths(manifest: Manifest, path: Path) -> list[Path]:
    """Return where the input is or, if that wasn't recorded or has moved, the likely folders that hold it."""
    recorded, given = manifest.get("input_path"), Path(os.path.expanduser(manifest["input"]))  # noqa: PTH111
    if manifest["input"].startswith("s3://"):
        return []
    for known in (Path(recorded or given), given):
        if known.is_absolute() and os.path.exists(known):  # noqa: PTH110
            return [known]
    names = {each["file"] for each in manifest["inputs"]}
    if names == {given.name}:
        return [given, path.with_name(given.name)]
    return [folder for folder in (given, path.parent) if any(os.path.lexists(folder / name) for name in names)]


def _files(source: Path, manifest: Manifest) -> list[Path]:
    """Return the files that the run read, and those that the next run would read."""
    files = [source, *(source / each["file"] for each in manifest["inputs"])]
    with suppress(OSError):
        files += filter(table_named, source.iterdir())
    with suppress(InputError, OSError):
        found = discover(source)
        files += [file for table in found.tables.values() for file in table.files]
        files += filter(None, [found.settings_file])
    return files


def _has_input_content(path: Path, manifest: Manifest) -> bool:
    with suppress(OSError):
        hashes = [each["sha256"] for each in manifest["inputs"] if each["bytes"] == path.stat().st_size]
        return bool(hashes) and sha256_of(path) in hashes
    return False


def _require_not_input(name: str, path: Path, manifest: Manifest) -> None:
    """Refuse a file that this run read or the next would read. `path` is what `name` resolves to."""
    inputs = _input_paths(manifest, path)
    files = [file for source in inputs for file in _files(source, manifest)]
    if any(_is_same(path, file) for file in files if os.path.lexists(file)) or _has_input_content(path, manifest):
        raise InputError(f"{name} is one of the run's input files. Name another file.")
    if (table := table_named(path)) and any(_is_same(path.parent, source) for source in inputs):
        raise InputError(f"{name} is in the input folder, where it would be read as the {table} table. Rename it.")


def _unwritable(path: object, error: OSError) -> Exception:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, None):
        return RunError(f"Can't write {path}: {error.strerror or error}. Check the disk and try again.")
    return InputError(f"Can't write {path}: {error.strerror}. Close it if it is open, or name another file.")


def _is_run(folder: Path) -> bool:
    try:
        return RunFolder.at(LocalPath(folder)) is not None
    except PermissionError:  # A folder further up holds someone else's manifest.
        return False


def _lock_of(unfinished: Path) -> FileLock:
    """Return the lock that marks a temporary file as in use. The system drops it when its holder dies."""
    return FileLock(f"{unfinished}.lock")


def _discard(unfinished: Path, lock: FileLock) -> None:
    with suppress(OSError):  # The next export clears it.
        unfinished.unlink()
    with suppress(OSError):
        lock.release()
        Path(lock.lock_file).unlink()


def _clear_leftovers(folder: Path) -> None:
    """Remove the temporary files of exports that were killed. Those of running exports are locked, and stay."""
    for name in {found[1] for entry in folder.glob(".newsvendor-*") if (found := _UNFINISHED.fullmatch(entry.name))}:
        with suppress(OSError):  # This includes filelock's `Timeout`.
            lock = _lock_of(folder / name)
            lock.acquire(timeout=0)
            _discard(folder / name, lock)


@dataclass(frozen=True)
class Destination:
    path: Path
    kind: str  # This is the extension, in lower case with no dot.

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a temporary path, which replaces the destination if no error is raised."""
        unfinished = self.path.with_name(f".newsvendor-{secrets.token_hex(4)}")
        lock = _lock_of(unfinished)
        try:
            _clear_leftovers(self.path.parent)
            with suppress(OSError):  # Where locks are refused, no other export can take this one either.
                lock.acquire(timeout=1)
            unfinished.touch(exist_ok=False)
            yield unfinished
            retry_if_refused(unfinished.replace, self.path)
        except OSError as error:
            raise _unwritable(self.path, error) from None
        finally:
            _discard(unfinished, lock)


def destination(name: str, kinds: tuple[str, ...], run: RunFolder) -> Destination:
    """Return where to write an export or a plot of this run. `kinds` are the extensions allowed."""
    if "://" in name:
        raise InputError(f"{name} is not a local path. Write the file locally, then copy it.")
    kind = Path(name).suffix.lower().removeprefix(".")
    if kind not in kinds:
        raise InputError(f"Can't tell the format of '{name}'. End its name with .{' or .'.join(kinds)}.")
    try:
        path = Path(name).expanduser().resolve()
        if path.exists() and not path.is_file():
            raise InputError(f"{name} is a folder or a device. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent}. Create it, or name a file elsewhere.")
    except OSError as error:
        raise _unwritable(name, error) from None
    except RuntimeError as error:  # The path has a loop of links, or an unknown ~user.
        raise InputError(f"Can't write {name}: {error}. Name another file.") from None
    if any(_is_run(folder) for folder in path.parents):
        raise InputError(f"{name} is inside a published run, which never changes. Name a file outside it.")
    _require_not_input(name, path, run.manifest)
    return Destination(path, kind)
