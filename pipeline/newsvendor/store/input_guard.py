"""Keeps what we write for the user off a run's input: its files, and the names that the next run would read."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from newsvendor.errors import InputError
from newsvendor.readers.discovery import discover, table_named
from newsvendor.schemas.manifest import Manifest


def sha256_of(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _locations(manifest: Manifest, path: Path) -> list[Path]:
    """Where the input is. Where that wasn't recorded, or it has moved, the likely places that hold a file of it."""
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


def _files(location: Path, manifest: Manifest) -> list[Path]:
    """What the run read, and what the next would."""
    files = [location, *(location / each["file"] for each in manifest["inputs"])]
    with suppress(OSError):
        files += filter(table_named, location.iterdir())
    with suppress(InputError, OSError):
        found = discover(location)
        files += [file for table in found.tables.values() for file in table.files]
        files += filter(None, [found.settings_file])
    return files


def _has_input_content(path: Path, manifest: Manifest) -> bool:
    with suppress(OSError):
        digests = [each["sha256"] for each in manifest["inputs"] if each["bytes"] == path.stat().st_size]
        return bool(digests) and sha256_of(path) in digests
    return False


def require_not_input(name: str, path: Path, manifest: Manifest) -> None:
    """`path` is what `name` resolves to."""
    locations = _locations(manifest, path)
    files = [file for location in locations for file in _files(location, manifest)]
    if any(_is_same(path, file) for file in files if os.path.lexists(file)) or _has_input_content(path, manifest):
        raise InputError(f"{name} is one of the run's input files. Name another file.")
    if (table := table_named(path)) and any(_is_same(path.parent, location) for location in locations):
        raise InputError(f"{name} is in the input folder, where it would be read as the {table} table. Rename it.")
