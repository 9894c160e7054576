"""Reads the day in the name of a daily file, and finds days that were saved twice."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

_YEAR, _MONTH, _DAY = "(?P<year>20[0-9]{2})", "(?P<month>0[1-9]|1[0-2])", "(?P<day>0[1-9]|[12][0-9]|3[01])"
_TIME = "(?:[01][0-9]|2[0-3])(?:[0-5][0-9]){1,2}"
_YEAR_FIRST = re.compile(f"(?<![0-9]){_YEAR}(?P<mark>[-_./]?){_MONTH}(?P=mark){_DAY}(?:{_TIME})?(?![0-9])")
_YEAR_LAST = {
    order: re.compile(f"(?<![0-9]){first}(?P<mark>[-_.]?){second}(?P=mark){_YEAR}(?![0-9])")
    for order, first, second in (("day_first", _DAY, _MONTH), ("month_first", _MONTH, _DAY))
}
_HIVE_KEY = re.compile(r"\b(year|month|day)=")


def day_in_name(path: Path | str, date_order: str | None) -> str | None:
    """Return the day in a path such as `sales_20260314.csv` or `2026/03/14/sales.csv`, unless it has several.

    A name such as `14-03-2026.csv` is read only with a `date_order`.
    """
    text = _HIVE_KEY.sub("", Path(path).as_posix())
    found = list(_YEAR_FIRST.finditer(text))
    if date_order and not found:
        found = list(_YEAR_LAST[date_order].finditer(text))
    days = {"-".join(each.group("year", "month", "day")) for each in found}
    return days.pop() if len(days) == 1 else None


def has_year_last(path: Path) -> bool:
    return any(pattern.search(path.as_posix()) for pattern in _YEAR_LAST.values())


def repeated_days(days: Mapping[Path, str]) -> list[tuple[Path, Path]]:
    """Return two files for each day that seems to have been saved twice, as `14.csv` and `14 (1).csv` are.

    One name then extends the other, or the day has several files while most have one. Files for each shop or till,
    such as `till1` and `till10`, do neither.
    """
    by_day: dict[str, list[Path]] = defaultdict(list)
    for path, day in days.items():
        by_day[day].append(path)
    is_one_usual = 2 * sum(len(paths) == 1 for paths in by_day.values()) > len(by_day)
    pairs = []
    for _, paths in sorted(by_day.items()):
        stems = {str(path.with_suffix("")): path for path in paths}
        copies = [
            (stems[stem[: mark.start()]], path)
            for stem, path in stems.items()
            for mark in re.finditer("[ _(-]", stem)
            if stem[: mark.start()] in stems
        ]
        if copies or (is_one_usual and len(paths) > 1):
            pairs.append(copies[0] if copies else (paths[0], paths[1]))
    return pairs
