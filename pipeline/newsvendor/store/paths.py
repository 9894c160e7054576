"""The interface to a file or folder, whether on a disk or in a bucket, and its implementation for disks."""

from __future__ import annotations

import errno
import hashlib
import io
import json
import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl
from filelock import FileLock, Timeout

from newsvendor.common.runner import is_out_of_room, log
from newsvendor.errors import InputError, RunError
from newsvendor.store.junctions import create_junction, is_junction
from newsvendor.store.retrying import retry_if_refused

_UNFINISHED = ".newsvendor-unfinished-"
_NO_LINKS = {errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EACCES}
_UNWRITABLE = {errno.EEXIST, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.EROFS}
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS}


class StoragePath(ABC):
    """A file or folder. It is small and picklable, so that it can be sent to a worker."""

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @abstractmethod
    def read(self) -> bytes:
        """Return the file's content, or raise FileNotFoundError."""

    @abstractmethod
    def write(self, content: bytes, *, durable: bool = True) -> None:
        """Write atomically: readers see the old file or the whole new one. `durable` also flushes it to disk."""

    def overwrite(self, content: bytes) -> None:
        """Rewrite a small text file in place, which needs no room on a full disk."""
        self.write(content)

    @abstractmethod
    def size(self) -> int | None:
        """Return the file's size in bytes, or None if there is no such file."""

    @abstractmethod
    def tail(self, length: int) -> bytes: ...

    @abstractmethod
    def names(self) -> list[str]:
        """Return the sorted names in this folder, or none if there is no such folder."""

    @abstractmethod
    def remove(self) -> None:
        """Remove the file, or the folder with all that it holds, if it exists."""

    @abstractmethod
    def move_to(self, target: Self, last: str) -> None:
        """Move a folder durably. Where that takes many steps, the file named `last` arrives last."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[Callable[[], None]]:
        """Wait to be this folder's only writer. Yield a function that raises if the lock has been lost."""

    @abstractmethod
    def link(self, name: str, target: str) -> bool:
        """Point a link in this folder at a relative path. Return False if the storage has no links."""

    @abstractmethod
    def is_real_folder(self) -> bool:
        """Return whether this is a folder on a disk, and not a link to one."""

    def tagged(self) -> tuple[bytes, str] | None:
        """Return the content and a tag that changes with it, or None if the file is absent."""
        with suppress(FileNotFoundError):
            content = self.read()
            return content, hashlib.sha256(content).hexdigest()
        return None

    def put_if(self, content: bytes, tag: str | None) -> bool:
        """Write only if the file has this tag, or is absent if `tag` is None. Return whether it was written.

        This takes two steps on a disk, where a writer can't lose the folder's lock between them.
        """
        if tag_of(self.tagged()) != tag:
            return False
        self.write(content)
        return True

    def swap(self, found: tuple[bytes, str] | None, content: bytes) -> None:
        """Replace what `tagged` found, or raise if another writer has replaced it since."""
        if self.put_if(content, tag_of(found)):
            return
        # A write can be applied and still be refused, when it is sent again. Only the content tells.
        now = self.tagged()
        if now and now[0] == content:
            return
        if now == found:
            raise OSError(errno.EBUSY, "The service refuses to replace the file", str(self))
        raise overtaken(self)

    def read_json(self) -> Any:
        return json.loads(self.read())

    def write_json(self, content: object) -> None:
        self.write(as_json(content))

    def read_frame(self, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.read_parquet(self.read(), columns=columns)

    def write_frame(self, frame: pl.DataFrame) -> int:
        """Write Parquet and return its size in bytes. Snappy is the compression that every BI tool reads."""
        content = as_parquet(frame)
        self.write(content)
        return len(content)


def tag_of(found: tuple[bytes, str] | None) -> str | None:
    return found[1] if found else None


def overtaken(file: StoragePath) -> RunError:
    return RunError(
        f"Another command changed {file} while this one was stalled, and that change stands. "
        "If yours is missing, give the command again."
    )


def as_json(content: object) -> bytes:
    return json.dumps(content, indent=2, allow_nan=False).encode() + b"\n"


def as_parquet(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="snappy")
    return buffer.getvalue()


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Add the path to an OSError, since the system names no file when a write or a flush fails."""
    try:
        yield
    except OSError as error:
        if error.errno and (error.filename is None or _UNFINISHED in str(error.filename)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def _flush_folder(path: Path) -> None:
    if os.name == "nt":
        return  # Windows can't open a folder, and journals its entries.
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with errors_naming(path):
            os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # Some network file systems can't flush a folder.
            raise
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class LocalPath(StoragePath):
    path: Path

    @classmethod
    def at(cls, location: str) -> LocalPath:
        if "://" in location:
            raise InputError(f"{location} is neither a path nor an s3:// location. Give one of those.")
        return cls(Path(location).expanduser().absolute())

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> LocalPath:
        return LocalPath(self.path / name)

    def read(self) -> bytes:
        try:
            return self.path.read_bytes()
        except NotADirectoryError:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self.path)) from None

    @contextmanager
    def _unfinished(self, name: str) -> Iterator[Path]:
        """Yield a temporary path for what will be renamed to `name`. It is removed if an error is raised."""
        unfinished = self.path / (_UNFINISHED + secrets.token_hex(4))
        with errors_naming(self.path / name):
            try:
                yield unfinished
            except BaseException:
                with suppress(OSError):  # The next run clears it.
                    unfinished.unlink()
                raise

    def write(self, content: bytes, *, durable: bool = True) -> None:
        folder = self.path.parent
        folder.mkdir(parents=True, exist_ok=True)
        with LocalPath(folder)._unfinished(self.path.name) as unfinished:
            with unfinished.open("wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            retry_if_refused(unfinished.replace, self.path)
        if durable:
            _flush_folder(folder)

    def overwrite(self, content: bytes) -> None:
        with errors_naming(self.path), self.path.open("r+b", buffering=0) as file:
            file.write(content.ljust(self.path.stat().st_size))  # Padding makes it one write, with no truncation.
            os.fsync(file.fileno())

    def size(self) -> int | None:
        return self.path.stat().st_size if self.path.is_file() else None

    def tail(self, length: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - length))
            return file.read()

    def names(self) -> list[str]:
        return sorted(entry.name for entry in self.path.iterdir()) if self.path.is_dir() else []

    def remove(self) -> None:
        if self.is_real_folder():
            retry_if_refused(shutil.rmtree, self.path)
        else:
            retry_if_refused(lambda: self.path.unlink(missing_ok=True))

    def move_to(self, target: LocalPath, last: str) -> None:
        for leftover in list(self.path.rglob(_UNFINISHED + "*")):
            LocalPath(leftover).remove()
        _flush_folder(self.path)
        target.path.parent.mkdir(parents=True, exist_ok=True)
        retry_if_refused(self.path.rename, target.path)
        _flush_folder(target.path.parent)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"Can't write to {self}: {error.strerror}. Name a folder that you can write to.")

    def _acquire(self, lock: FileLock) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            # With no flock, filelock keeps a marker with a process id. It clears a dead one only on the same machine.
            remedy = f" If none is, on any machine, delete {lock.lock_file}." if hasattr(lock, "pid") else ""
            log.warning("Another run is writing to %s. Waiting for it to finish.%s", self, remedy)
            lock.acquire()

    @contextmanager
    def locked(self) -> Iterator[Callable[[], None]]:
        # The system drops this lock when its holder dies, so a crash never leaves the folder stuck.
        lock = FileLock(self.path / ".lock")
        try:
            with errors_naming(self.path):
                self._acquire(lock)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                raise InputError(
                    f"Can't lock {self}: {error.strerror}. Mount it with locking, or name a folder on another disk."
                ) from None
            if error.errno in _UNWRITABLE:
                raise self._unwritable(error) from None
            raise
        try:
            for leftover in list(self.path.glob(_UNFINISHED + "*")):
                LocalPath(leftover).remove()
            yield lambda: None
        except OSError as error:
            if error.errno == errno.EROFS:
                raise self._unwritable(error) from None
            raise
        finally:
            lock.release()

    def link(self, name: str, target: str) -> bool:
        link, relative = self.path / name, Path(target)  # Windows follows only its own separators.
        if link.is_symlink() and link.readlink() == relative:
            return True
        if is_junction(link) and link.resolve() == (self.path / relative).resolve():
            return True
        is_linked = True
        try:
            with self._unfinished(name) as unfinished:
                unfinished.symlink_to(relative, target_is_directory=True)
                unfinished.replace(link)
        except OSError as error:
            if error.errno not in _NO_LINKS and not isinstance(error, PermissionError) and not is_out_of_room(error):
                raise
            # Windows can't rename over a link to a folder, and a full disk may have no room for a second link.
            (self / name).remove()  # Even if no new link can be made, none is better than a stale one.
            is_linked = self._new_link(name, relative)
        _flush_folder(self.path)
        return is_linked

    def _new_link(self, name: str, relative: Path) -> bool:
        """Make a symbolic link or, failing that, a junction. Return whether either could be made."""
        try:
            (self.path / name).symlink_to(relative, target_is_directory=True)
        except OSError as error:
            if error.errno not in _NO_LINKS and not isinstance(error, PermissionError):
                raise
            with self._unfinished(name) as unfinished:
                if not create_junction(unfinished, self.path / relative):
                    return False
                retry_if_refused(unfinished.rename, self.path / name)
        return True

    def is_real_folder(self) -> bool:
        return self.path.is_dir() and not self.path.is_symlink() and not is_junction(self.path)
