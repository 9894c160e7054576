"""Keeps HiGHS's debugging lines, which no option turns off, out of the process's standard output.

HiGHS is the solver behind SciPy's `milp`, and it prints through C's `stdout`. While any thread is solving, that stream
goes to a file. Afterwards, every line in the file that is not from HiGHS is printed. Later releases of HiGHS, as in
highspy, don't print these lines, but they choose different orders among those that are nearly as good.
"""

import ctypes
import os
import platform
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import IO

_HIGHS_LINE = re.compile(rb"Highs\w+::[^\n]*\n")
_lock = threading.Lock()
_diversion = ExitStack()
_solvers = 0


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@cache
def _stream_variable() -> str | None:
    """Return the name of C's `stdout`, if this C library lets a program assign to it."""
    return "__stdoutp" if sys.platform == "darwin" else "stdout" if platform.libc_ver()[0] == "glibc" else None


@cache
def _capture_file(_process: int) -> IO[bytes]:
    """Return the file that collects this process's output. It stays open, since a thread may be about to write."""
    return tempfile.TemporaryFile("a+b", buffering=0)


@cache
def _c_stream(file: IO[bytes]) -> int:
    fdopen = _libc().fdopen
    fdopen.restype = ctypes.c_void_p
    return int(fdopen(file.fileno(), b"a"))


def _pass_on(file: IO[bytes]) -> None:
    """Print what the file has collected, without HiGHS's lines, and empty it."""
    file.seek(0)
    rest = _HIGHS_LINE.sub(b"", file.read())
    file.truncate(0)
    file.seek(0)
    while rest:
        rest = rest[os.write(1, rest) :]


@contextmanager
def _diverted() -> Iterator[None]:
    """Send C's `stdout` to the file. Where it can't be replaced, divert descriptor 1, which delays Python's too."""
    with ExitStack() as undo:
        file = _capture_file(os.getpid())
        undo.callback(_pass_on, file)
        if name := _stream_variable():
            stdout = ctypes.c_void_p.in_dll(_libc(), name)
            stream = _c_stream(file)
            _libc().fflush(stdout)
            undo.callback(_libc().fflush, ctypes.c_void_p(stream))
            undo.callback(setattr, stdout, "value", stdout.value)
            stdout.value = stream
        else:
            _libc().fflush(None)
            original = os.dup(1)
            undo.callback(os.close, original)
            undo.callback(os.dup2, original, 1)
            undo.callback(_libc().fflush, None)
            os.dup2(file.fileno(), 1)
        yield


@contextmanager
def without_highs_output() -> Iterator[None]:
    """Drop what HiGHS prints in this block. The first thread to enter diverts it, and the last to leave undoes that."""
    global _solvers
    with _lock, suppress(OSError):  # A process may have no standard output, or no room for a file.
        _solvers += 1
        if _solvers == 1:
            _diversion.enter_context(_diverted())
    try:
        yield
    finally:
        with _lock, suppress(OSError):
            _solvers -= 1
            if _solvers == 0:
                _diversion.close()
