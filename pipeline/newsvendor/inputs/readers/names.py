"""Compares headers, table names and choices as a person would."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from newsvendor.common.wording import snake_case

_IGNORED = re.compile("[_.\u200b-\u200f\u2060\ufeff]")
TOTALS_PATTERN = "(?:totals?|grand ?total|sub-? ?total|sum|summe|gesamt|gesamtergebnis|totaal|totale)"


@lru_cache(maxsize=4096)  # Each header is compared many times over.
def normalized(name: str) -> str:
    """Drop case, spaces and separators: `Unit Cost`, `UnitCost` and `unit.cost` all become `unitcost`."""
    return _IGNORED.sub("", snake_case(unicodedata.normalize("NFKC", name)))


def alphanumeric(name: str) -> str:
    """Keep the letters and digits before any bracket: `Lead Time (days)` becomes `leadtime`."""
    return "".join(_words(name))


def is_total(name: str) -> bool:
    return re.fullmatch(TOTALS_PATTERN, normalized(name).rstrip(":")) is not None


def _words(name: str) -> list[str]:
    """Return the words before any remark in brackets, such as a unit."""
    return re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", name.lower()))


def closest_name(name: str, known: Iterable[str], cutoff: float = 0.8) -> str | None:
    """Return the known name that this one may be a misspelling of, or None."""
    candidates = {normalized(candidate): candidate for candidate in known}
    for candidate in candidates.values():
        if sorted(_words(candidate)) == sorted(_words(name)):
            return candidate
    matches = difflib.get_close_matches(normalized(name), candidates, n=1, cutoff=cutoff)
    return candidates[matches[0]] if matches else None


_CODE = "(id|no|nr|nbr|num|number|code|name|key|ref)?"
# People often call our columns by these names.
_OTHER_NAMES = {
    "sku": f"(sku|item|product|article|artikel|material|part|variant|stockcode|upc|ean|plu|barcode|unique){_CODE}"
    "|.+sku|rowlabels",
    "date": "(order|sales?|invoice|transaction|posting|business)?(date|day|week|month)|ds|timestamp|createdat|datum",
    "quantity": ".*(qty|quantity)(sold|ordered|shipped)?|(units?|items)(sold)?|sold|sales|demand|menge|count|y",
    "location": f"(store|shop|site|branch|warehouse|outlet|depot|loc|location){_CODE}",
    "sold_out": "(is)?(soldout|stockout|outofstock|oos)(flag)?",
    "price": "(unit|selling|sell|sales?|retail|variant)price",
    "unit_cost": "cost(price|peritem|perunit)?|(purchase|buy|buying)price",
    "salvage": "(salvage|scrap|residual|clearance)(value|price)",
    "pack_size": "(case|pack|carton)(size|pack|qty|quantity)",
    "demand_mean": "(avg|average)demand|demand(avg|average)",
    "demand_std": "demand(stdev|stddev|sigma)|(stdev|stddev|sd)demand",
}
_UNIT_COLUMNS = ("min_order", "max_order", "current_order", "opening_stock", "pack_size", "min_quantity")
_MONEY = re.compile(r"[$€£¥]|\b(usd|eur|gbp|value)\b", re.IGNORECASE)
_LONG_WORD = 6  # In a shorter word, one wrong letter often makes another real word: pack and rack, mode and code.


@cache
def _misspellings(column: str) -> re.Pattern[str]:
    """Return a pattern that matches the column's name with at most one typo.

    A typo is a letter lost, doubled or swapped, or a wrong letter inside a long word.
    """
    words = column.split("_")
    whole = "".join(words)
    typos = [whole, whole + "s"]
    if len(whole) > len("date"):
        for index in range(1, len(whole)):
            start = whole[:index]
            letter = whole[index]
            end = whole[index + 1 :]
            typos += [start + end, start + letter * 2 + end, start + end[:1] + letter + end[1:]]
    for word in words:
        if len(word) >= _LONG_WORD:
            typos += [whole.replace(word, f"{word[:index]}[a-z]{word[index + 1 :]}") for index in range(1, len(word))]
    return re.compile(f"(?:{'|'.join(typos)})" + ("(?:qty|quantity|units)?" if column in _UNIT_COLUMNS else ""))


def likely_column(header: str, columns: Iterable[str]) -> str | None:
    """Return the column that this header misspells or is a common name for. Looking alike is not enough."""
    letters = alphanumeric(header)
    words = sorted(_words(header))
    for column in columns:
        if column in _UNIT_COLUMNS and _MONEY.search(header):
            continue
        is_other_name = column in _OTHER_NAMES and re.fullmatch(_OTHER_NAMES[column], letters)
        if is_other_name or words == sorted(column.split("_")) or _misspellings(column).fullmatch(letters):
            return column
    return None


def header_position(name: str, headers: Sequence[str]) -> int | None:
    """Return the position of the header that a setting names, exactly or else in another case or spacing."""
    loose = {normalized(header): position for position, header in reversed(list(enumerate(headers)))}
    return headers.index(name) if name in headers else loose.get(normalized(name))
