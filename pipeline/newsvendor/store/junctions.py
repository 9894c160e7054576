"""Windows' junctions: links to a folder that need no privilege, but hold an absolute path on a local NTFS disk."""

import importlib
from contextlib import suppress
from pathlib import Path

_JUNCTION_TAG = 0xA0000003  # This is IO_REPARSE_TAG_MOUNT_POINT. `Path.is_junction` needs Python 3.12.


def is_junction(path: Path) -> bool:
    with suppress(OSError):
        return getattr(path.lstat(), "st_reparse_tag", 0) == _JUNCTION_TAG
    return False


def create_junction(link: Path, target: Path) -> bool:
    """Return whether a junction could be made that leads to `target`. If not, nothing is left at `link`."""
    with suppress(ImportError, OSError):
        importlib.import_module("_winapi").CreateJunction(str(target), str(link))
        if link.samefile(target):  # On a network drive, one can be made that leads nowhere.
            return True
    with suppress(OSError):
        link.rmdir()  # A junction starts as an empty folder, which a failure leaves behind.
    return False
