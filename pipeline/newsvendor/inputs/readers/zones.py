"""Looks up the time zones that timestamps name, and converts times between zones."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import polars as pl

UTC_NAMES = ("z", "utc", "gmt")

# The values are hours ahead of UTC.
_ABBREVIATIONS: dict[str, float] = {
    **dict.fromkeys(UTC_NAMES, 0),
    **{"hst": -10, "akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cdt": -5, "est": -5},
    **{"edt": -4, "adt": -3, "nst": -3.5, "ndt": -2.5, "cot": -5, "pet": -5, "brt": -3, "art": -3, "clt": -4},
    **{"wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "trt": 3},
    **{"wat": 1, "cat": 2, "sast": 2, "eat": 3, "idt": 3, "pkt": 5, "npt": 5.75, "ict": 7, "wib": 7, "wita": 8},
    **{"wit": 9, "sgt": 8, "myt": 8, "hkt": 8, "pht": 8, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5},
    **{"acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_AMBIGUOUS: dict[str, tuple[float, ...]] = {
    "ast": (-4, 3),
    "bst": (1, 6),
    "cst": (-6, 8),
    "gst": (4, -2),
    "ist": (5.5, 1, 2),
    "sst": (8, -11),
}
_ALSO_USED_ELSEWHERE = ("pst", "cdt", "est")  # by the Philippines, Cuba and, once, Australia
_NEARBY_HOURS = 4
_US_REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}

_AREAS = "africa|america|antarctica|arctic|asia|atlantic|australia|brazil|canada|etc|europe|indian|mexico|pacific|us"
NAME_PATTERN = "|".join((rf"(?:{_AREAS})/[a-z0-9_/+-]+", *_ABBREVIATIONS, *_AMBIGUOUS, *_US_REGIONS))


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()} | _US_REGIONS


def is_known(name: str) -> bool:
    return name in _ABBREVIATIONS or name in _AMBIGUOUS or name in _regions()


def is_ambiguous(name: str) -> bool:
    return name in _AMBIGUOUS or name in _ALSO_USED_ELSEWHERE


def hours_ahead(abbreviation: str, timezone: str) -> float | None:
    """Return the UTC offset in hours that the abbreviation means to someone in `timezone`, or None if unclear."""
    seasons = [datetime(2025, month, 15, tzinfo=ZoneInfo(timezone)) for month in (1, 7)]
    own = {str(moment.tzname()).lower(): (moment.utcoffset() or timedelta()) / timedelta(hours=1) for moment in seasons}
    if abbreviation in own:
        return own[abbreviation]
    if abbreviation in _ABBREVIATIONS:
        return _ABBREVIATIONS[abbreviation]
    nearby = [
        hours
        for hours in _AMBIGUOUS.get(abbreviation, ())
        if any(abs(hours - local) <= _NEARBY_HOURS for local in own.values())
    ]
    return nearby[0] if len(nearby) == 1 else None


def to_local_time(timestamps: pl.Series, timezone: str) -> pl.Series:
    """Convert a column with a time zone to the wall-clock time in `timezone`."""
    return timestamps.dt.convert_time_zone(timezone).dt.replace_time_zone(None)


def convert_times(clock: pl.Series, offsets: pl.Series, names: pl.Series, timezone: str) -> pl.Series:
    """Convert each time from its offset, such as `+05:30`, or else its named zone, to local time in `timezone`."""
    fields = offsets.str.extract_groups(r"^(?<sign>[-+])(?<hours>[0-9]{1,2}?):?(?<minutes>[0-9]{2})?$").struct.unnest()
    size = pl.col("hours").cast(pl.Int64) * 60 + pl.col("minutes").cast(pl.Int64).fill_null(0)
    stated = pl.when(pl.col("sign") == "-").then(-size).otherwise(size)
    utc = fields.select(pl.lit(clock) - pl.duration(minutes=stated, time_unit="us")).to_series()
    for name in names.filter(offsets.is_null()).drop_nulls().unique():
        rows = (offsets.is_null() & (names == name)).arg_true()
        utc.scatter(rows, _in_utc(clock.gather(rows), name, timezone))
    return clock.zip_with(offsets.is_null() & names.is_null(), to_local_time(utc.dt.replace_time_zone("UTC"), timezone))


def _in_utc(clock: pl.Series, name: str, timezone: str) -> pl.Series:
    if name in _ABBREVIATIONS or name in _AMBIGUOUS:
        hours = hours_ahead(name, timezone)
        return clock.clear(len(clock)) if hours is None else clock - timedelta(hours=hours)
    if name not in _regions():
        return clock.clear(len(clock))
    zoned = clock.dt.replace_time_zone(_regions()[name], ambiguous="earliest", non_existent="null")
    return to_local_time(zoned, "UTC")
