"""Formats numbers and users' text for people, and suggests names for those they mistype."""

import difflib
import re
import unicodedata
from collections.abc import Iterable


def printable(text: str) -> str:
    """Escape control characters, so that a SKU's name can't send commands to the terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cf", "Cs", "Zl", "Zp") else each for each in text
    )


def money(amount: float) -> str:
    return f"{amount:z,.0f}" if abs(amount) >= 10_000 else f"{amount:z,.2f}"


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.1%}"


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def aligned(rows: list[list[str]], left: int = 1) -> str:
    """Return a plain-text table. The first `left` columns align left, and the rest right."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def listed(names: list[str], most: int = 10, *, quoted: bool = True) -> str:
    """Join the first `most` names with commas, and count the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" if quoted else name for name in names[:most]) + more


def snake_case(name: str) -> str:
    """Return the name in our spelling: `Unit Cost`, `unit-cost` and ` UNIT_COST ` all become `unit_cost`."""
    return re.sub(r"[\s_\-]+", "_", name.strip().lower()).strip("_")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or an empty string if none is near."""
    matches = difflib.get_close_matches(snake_case(name), list(known), n=1, cutoff=0.7)
    return f" Did you mean '{matches[0]}'?" if matches else ""
