"""Python runs this at the start of every process that a test starts, since conftest.py puts it on PYTHONPATH."""

import fcntl
import gc
import os
from pathlib import Path

# Imports make millions of objects that last, which the collector would otherwise go over again and again.
gc.set_threshold(50_000)

_replace = os.replace


def _replace_unless_held(source, target, **options):
    """Wait before storing a part of `policies`, for as long as `support.holding` holds the output folder."""
    out, _, within = os.fsdecode(target).partition("/.staging/")
    if "/run/policies/" in within and (lock := Path(f"{out}.held")).exists():
        with lock.open("a", encoding="utf-8") as waiting:
            print(os.getpid(), file=waiting, flush=True)
            fcntl.flock(waiting, fcntl.LOCK_SH)
    _replace(source, target, **options)


os.replace = _replace_unless_held
