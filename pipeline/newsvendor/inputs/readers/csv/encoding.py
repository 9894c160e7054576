"""Detects the character encoding of a text file, and decodes it.

The rules are fixed, because a statistical detector misreads tables, which hold few words. charset-normalizer takes
some short UTF-8 tables for Windows-1252, and does the same with a table that has one Russian name.
"""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import SAVE_AS, unpacked_blocks

BLOCK_SIZE = 2**22

# UTF-32 comes first, since its mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEADING_MARKS = re.compile(rb"(?:\xef\xbb\xbf)+")
_REMEDY = 'Save it as UTF-8, or name its encoding in newsvendor.toml under [input], as in encoding = "cp1251".'
# These rule out Windows-1252: four non-ASCII bytes in a row (another script), a byte that it leaves undefined,
# or an accented letter or a sign in UTF-8 (a mix of encodings).
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82].")


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in unpacked_blocks(path, BLOCK_SIZE):
            decoder.decode(block[:1] if block.isascii() else block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _looks_like_utf8_notice(path: Path, setting: str) -> tuple[str, ...]:
    """Return a notice if the setting overrules UTF-8. Accented text is hardly ever valid UTF-8 by chance."""
    if setting.startswith("utf-8") or all(map(bytes.isascii, unpacked_blocks(path, BLOCK_SIZE))) or not _is_utf8(path):
        return ()
    return (
        f"{path.name} looks like UTF-8, but was read as {setting}, as [input] says. If its accented letters come out "
        'wrong, remove that setting, or save the file with a byte-order mark ("CSV UTF-8" in Excel).',
    )


def detect_encoding(path: Path, setting: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the encoding, and a notice if it is a guess. A byte-order mark outranks the setting."""
    start = next(unpacked_blocks(path, 4096), b"")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding, ()
    # In UTF-16, every other byte of a digit, delimiter or Latin letter is zero.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if setting in (None, "utf-16") and max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le", ()
    if setting:
        return setting, _looks_like_utf8_notice(path, setting)
    if b"\0" in start:
        raise InputError(f"{path.name} is not a text file, or it is damaged. {SAVE_AS}")
    if _is_utf8(path):
        return "utf-8", ()

    line = 1
    for block in unpacked_blocks(path, BLOCK_SIZE):
        if match := _NOT_WESTERN.search(block):
            line += block.count(b"\n", 0, match.start())
            raise InputError(
                f"{path.name} is neither UTF-8 nor Western European text throughout: line {line} holds the "
                f"bytes {match[0].hex(' ')}. {_REMEDY}"
            )
        line += block.count(b"\n")
    return "cp1252", (
        f"{path.name} is not UTF-8, so it was read as Windows-1252. If accented letters come out wrong, "
        "set encoding under [input].",
    )


def _as_utf8(path: Path, encoding: str, errors: str) -> Iterator[bytes]:
    "".encode(encoding)  # This raises LookupError for a codec that is not for text, such as "hex".
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    for block in unpacked_blocks(path, BLOCK_SIZE):
        is_ready = encoding == "utf-8" and decoder.getstate() == (b"", 0) and block.isascii() and b"\r" not in block
        yield block if is_ready else decoder.decode(block).encode(errors=errors)
    yield decoder.decode(b"", final=True).encode(errors=errors)


def text_blocks(path: Path, encoding: str) -> Iterator[bytes]:
    """Yield the text in blocks of UTF-8, with every kind of line end as `\\n`."""
    try:
        blocks = _as_utf8(path, encoding, "strict")
        first = next(blocks)
        yield first[marks.end() :] if (marks := _LEADING_MARKS.match(first)) else first
        yield from blocks
    except (UnicodeError, LookupError):
        raise InputError(
            f"{path.name} is not valid {encoding}{_first_undecodable(path, encoding)}. {_REMEDY}"
        ) from None


def _first_undecodable(path: Path, encoding: str) -> str:
    """Return " at line N" for the first line that can't be decoded, or "" if no line is to blame."""
    line = 1
    try:
        for block in _as_utf8(path, encoding, "replace"):
            before, found, _ = block.decode().partition("\ufffd")
            line += before.count("\n")
            if found:
                return f" at line {line}"
    except (UnicodeError, LookupError):
        pass  # Decoding can fail before the first line, as UTF-16 does without its byte-order mark.
    return ""
