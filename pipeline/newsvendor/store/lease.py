"""Allows one writer at a time in a bucket, with a lock object that is taken by a conditional write and then renewed."""

import errno
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from newsvendor.common.runner import log
from newsvendor.errors import InputError, RunError

RENEWAL_SECONDS = 5.0
EXPIRY_SECONDS = 40.0  # A lock that goes unrenewed for this long has lost its holder.
_RENEWAL_TRIES = 3


class LockObject(Protocol):
    """What a lease needs of the object that it is kept in."""

    def put_if(self, content: bytes, tag: str | None) -> bool:
        """Write only if the object has this ETag, or is absent if `tag` is None. Return whether it was written."""

    def tagged(self) -> tuple[bytes, str] | None:
        """Return the content and its ETag, or None if the object is absent."""

    def remove(self) -> None: ...


class _Lease:
    def __init__(self, lock: LockObject) -> None:
        self._lock = lock
        self._holder = secrets.token_hex(16).encode()
        self._guard = threading.Lock()

    def _put(self, tag: str | None) -> bool:
        # Fresh content gives the lock a new ETag each time.
        return self._lock.put_if(self._holder + b" " + secrets.token_hex(8).encode(), tag)

    def _own_tag(self) -> str | None:
        found = self._lock.tagged()
        return found[1] if found and found[0].startswith(self._holder) else None

    def acquire(self) -> None:
        seen = None
        since = time.monotonic()
        while not (self._put(None) or self._own_tag()):
            _, tag = self._lock.tagged() or (b"", "")
            if seen is None:
                log.warning("Another run holds %s. Waiting for it to finish or expire.", self._lock)
            # This is timed on our own clock, so that the two machines' clocks need not agree.
            if not tag or tag != seen:
                seen = tag
                since = time.monotonic()
            elif time.monotonic() - since > EXPIRY_SECONDS and self._put(tag):
                return
            time.sleep(RENEWAL_SECONDS / 10)

    def renew(self) -> None:
        with self._guard:
            # A write can be applied and still be refused, when it is sent again. Only the lock's content tells.
            for _ in range(_RENEWAL_TRIES):
                tag = self._own_tag()
                if tag is None:
                    raise RunError(f"Another run took over {self._lock} while this one was stalled. Run again.")
                if self._put(tag) or self._own_tag() not in (None, tag):
                    return
            raise OSError(errno.EBUSY, "The service refuses to renew the lock", str(self._lock))

    def release(self) -> None:
        with suppress(OSError):  # It expires by itself.
            if self._own_tag():
                self._lock.remove()


@contextmanager
def leased(lock: LockObject) -> Iterator[Callable[[], None]]:
    """Hold the lock and keep renewing it. Yield a function that raises if another run has taken it over."""
    lease = _Lease(lock)
    finished = threading.Event()
    try:
        lease.acquire()
    except PermissionError as error:
        raise InputError(f"Can't write {lock}: {error.strerror}. Name a location that you can write to.") from None

    def keep_renewing() -> None:
        while not finished.wait(RENEWAL_SECONDS):
            with suppress(OSError, InputError, RunError):  # The check before publishing reports a lost lock.
                lease.renew()

    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield lease.renew
    finally:
        finished.set()
        renewer.join()
        lease.release()
