"""Settles, for a whole table, whether its stamps move to `[history] timezone`."""

from dataclasses import replace
from itertools import islice

import polars as pl

from newsvendor.errors import InputError
from newsvendor.readers import zones
from newsvendor.readers.dates import written_zones
from newsvendor.readers.layout import Layout, raw_name
from newsvendor.readers.raw_table import RawTable
from newsvendor.readers.survey import CLEAR_MAJORITY

_UTC_COLUMNS = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00")
# Enough to show how a program writes its stamps, which is all that a notice needs.
_SAMPLE_ROWS = 10_000


def settle_zone(raw: RawTable, layout: Layout, timezone: str | None) -> tuple[Layout, list[str]]:
    position = dict(layout.mapped).get("date")
    if position is None:
        return layout, []
    dtype = raw.dtypes[position]
    if dtype != pl.String and not (isinstance(dtype, pl.Datetime) and dtype.time_zone):
        return layout, []
    columns = (batch[raw_name(position)] for batch in raw.batches([position]))
    if timezone is None:
        samples = (_zones(cells.head(_SAMPLE_ROWS)) for cells in islice(columns, 1))
        if not any((found["is_utc"] & found["has_time"]).any() for found in samples):
            return layout, []
        return layout, [
            f"{raw.name}: the times under '{layout.headers[position]}' are in UTC, so a day ends at midnight UTC. "
            'For local days, name your zone under [history], as in timezone = "America/Chicago".'
        ]

    kinds = [_zones(cells) for cells in columns]
    if not kinds:
        return layout, []
    found = pl.concat(kinds)
    timed, total = int(found["count"].filter(found["has_time"]).sum()), int(found["count"].sum())
    stamps = f"{raw.name}: the stamps under '{layout.headers[position]}'"
    # Midnight is how programs write a date, which must not become the evening before.
    if not timed:
        return layout, []
    if _are_ranges(found["range_end"]):
        return layout, [f"{stamps} look like ranges of hours, such as 09:00-10:00, so each was read as its start."]
    mixed = f"{stamps} are at midnight, except {timed:,} of {total:,}"
    if total - timed >= CLEAR_MAJORITY * timed:
        return layout, [f"{mixed}, so all were read as written and not moved to {timezone}."]
    doubtful = sorted(filter(zones.has_several_meanings, found["name"].drop_nulls().unique()))
    notices = [_meaning_taken(raw.name, name, timezone) for name in doubtful]
    if total - timed > timed:
        notices.append(f"{mixed}, and all were moved to {timezone}. If midnight stands for a date, remove its zone.")
    return replace(layout, timezone=timezone), notices


def _are_ranges(ends: pl.Series) -> bool:
    """One zone has at most two offsets in a year, and no offset is more than 12 hours behind."""
    return not ends.has_nulls() and (ends.n_unique() > 2 or (ends > 12).any())


def _zones(cells: pl.Series) -> pl.DataFrame:
    """As `written_zones`, for text or a zoned column."""
    if not isinstance(cells.dtype, pl.Datetime):
        return written_zones(cells)
    clock = cells.drop_nulls().dt.replace_time_zone(None)
    counted = (clock != clock.dt.truncate("1d")).alias("has_time").value_counts()
    return counted.with_columns(
        name=pl.lit(None, pl.String), is_utc=cells.dtype.time_zone in _UTC_COLUMNS, range_end=pl.lit(None, pl.Int64)
    )


def _meaning_taken(table: str, name: str, timezone: str) -> str:
    hours = zones.hours_ahead(name, timezone)
    if hours is None:
        raise InputError(
            f'{table} has times in {name.upper()}, which names several zones, and timezone = "{timezone}" does not '
            "settle which. Write an offset such as +05:30 in its place, or remove timezone to keep times as written."
        )
    return (
        f"{table}: {name.upper()} names several zones, and was read as UTC{hours:+g}. "
        "If it is another, write its offset in its place."
    )
