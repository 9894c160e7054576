"""Whether a forecast's date column says which period each line is for."""

from dataclasses import replace

import polars as pl

from newsvendor.readers.cells import blank_cells
from newsvendor.readers.dates import parse_dates
from newsvendor.readers.layout import DateOrder, Layout, raw_name
from newsvendor.readers.raw_table import RawTable
from newsvendor.readers.stored_types import as_text
from newsvendor.schemas.table import KEY


def settle_forecast_dates(raw: RawTable, layout: Layout, order: DateOrder | None) -> tuple[Layout, list[str]]:
    """The column is optional, so a forecast that is complete without it is never refused over it."""
    mapped = dict(layout.mapped)
    position = mapped.pop("date", None)
    reason = None if position is None else _why_unused(raw, position, mapped, order)
    if position is None or reason is None:
        return layout, []
    notice = f"{raw.name}: the column '{layout.headers[position]}' is not used, as {reason}."
    return replace(layout, mapped=tuple(mapped.items())), [notice]


def _why_unused(raw: RawTable, position: int, mapped: dict[str, int], order: DateOrder | None) -> str | None:
    keys = [mapped[name] for name in KEY if name in mapped]
    identity = [*keys, *([mapped["probability"]] if "probability" in mapped else [])]
    parts = [
        pl.DataFrame({"key": _hashes(batch, keys), "line": _hashes(batch, identity), "date": dates}).filter(
            ~blank_cells(dates)
        )
        for batch in raw.batches([position, *identity])
        for dates in [batch[raw_name(position)]]
    ]
    if not any(part.height for part in parts):
        return None
    lines = pl.concat(parts)
    distinct = lines["date"].unique()
    is_needed = len(distinct) > 1 and lines["line"].n_unique() < lines.height

    if distinct.dtype not in (pl.Date, pl.Datetime):
        orders: tuple[DateOrder, ...] = (order,) if order else ("day_first", "month_first")
        readings = [parse_dates(as_text(distinct), each) for each in orders]
        whole = [dates for dates in readings if not dates.has_nulls()]
        if all(dates.is_null().all() for dates in readings):
            return "it holds no dates"
        if not is_needed and not whole:
            return "not all of it can be read as dates"
        if not is_needed and not whole[0].equals(whole[-1]):
            return "its day and month could be either way round. To use it, set date_order under [input]"
    if not is_needed and lines.n_unique(["key", "date"]) > lines["key"].n_unique():
        return "it differs between the quantiles of one forecast"
    return None


def _hashes(batch: pl.DataFrame, positions: list[int]) -> pl.Series:
    if not positions:
        return pl.zeros(batch.height, pl.UInt64, eager=True)
    return batch.select(map(raw_name, positions)).hash_rows()
