"""Names a purchase order's sheet or file, changing only what Excel or a file system forbids."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import accumulate

_LONGEST = 31  # This is Excel's limit on a sheet's name, in UTF-16 units.
_END_KEPT = 10
# Excel allows an apostrophe only inside a name.
_FORBIDDEN = re.compile(r"""[\\/:*?"<>|\[\]\x00-\x1f\x7f-\x9f\ufffe\uffff]|^'|'$""")


def _length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2


def _fitting(letters: Iterable[str], room: int) -> int:
    """Return how many of the first letters fit in the room."""
    return sum(total <= room for total in accumulate(map(_length, letters)))


def _shortened(name: str, room: int) -> str:
    """Drop the middle, since the end is often the location. A letter keeps its combining marks."""
    if _length(name) <= room:
        return name
    starts = [index for index, each in enumerate(name) if not index or unicodedata.category(each)[0] != "M"]
    letters = [name[start:end] for start, end in zip(starts, [*starts[1:], len(name)], strict=True)]
    head = _fitting(letters, room - _END_KEPT - 1)
    tail = _fitting(reversed(letters), _END_KEPT)
    return "".join([*letters[:head], "~", *letters[len(letters) - tail :]])


def safe_name(values: tuple[object, ...], taken: set[str]) -> str:
    """Return a new name that suits a sheet or a file on any system, and add it to `taken`."""
    words = " ".join("blank" if value is None else str(value) for value in values)
    plain = _FORBIDDEN.sub("_", unicodedata.normalize("NFC", words).strip(" .")) or "blank"
    copy = 1
    while True:
        ending = f" ({copy})" if copy > 1 else ""
        name = _shortened(plain, _LONGEST - len(ending)) + ending
        if name.casefold() not in taken:
            taken.add(name.casefold())
            return name
        copy += 1
