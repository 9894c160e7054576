"""Tunes memory use in the command's process and in workers. A caller's own process is left as it is."""

import atexit
import ctypes
import gc
import sys

# These are glibc's numbers for M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, with their values in MiB.
_MALLOC_OPTIONS = {-1: 128, -2: 64, -3: 32}


def tune_process() -> None:
    # Imports make a million long-lived objects, which the garbage collector would otherwise scan repeatedly.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # skips the collection at exit
    # glibc hands freed arrays back to the system at once, and faulting them in again costs more than the arithmetic.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, mebibytes in _MALLOC_OPTIONS.items():
            mallopt(option, mebibytes * 2**20)
