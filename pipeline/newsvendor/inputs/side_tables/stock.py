"""Reads the tables about stock: `open_orders`, `stock_counts`, `goods_received` and `closed_days`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import polars as pl

from newsvendor.common.wording import listed
from newsvendor.inputs.history.periods import DAYS_IN
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.limits import columns_of_skus
from newsvendor.inputs.side_tables.side_table import LineReader
from newsvendor.schemas.inputs import CLOSED_DAYS, STOCK_COUNTS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import (
    FIRST_CLOSED,
    LAST_CLOSED,
    SHOP_CLOSED,
    WORKING_PREFIX,
)

_WHOLE_RANGE = 10  # SKUs
_MOST_STRETCH = 60  # further periods that are forecast for closures; a longer one repeats the last week


class OpenOrderReader(LineReader):
    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._due = Counter[date]()

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        self._due.update(dict(lines["date"].filter(lines["quantity"] > 0).drop_nulls().dt.date().value_counts().rows()))
        return self.at_known_locations(lines)

    def finished(self) -> RunConfig:
        due = tuple(sorted(self._due.items()))
        return replace(self.config, stock=replace(self.config.stock, has_open_orders=True, open_orders_due=due))


class StockReader(LineReader):
    """Reads `stock_counts` or `goods_received`, either of which may well list SKUs that are no longer bought."""

    rejects_unknown = False

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._has_undated = False
        self._first_day = date.max
        self._first_stocked_day = date.max
        self._empty_lines = Counter[date | None]()

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        days = lines["date"].dt.date()
        has_stock = lines["quantity"] != 0
        self._has_undated |= days.has_nulls()
        self._first_day = min([self._first_day, *days.drop_nulls().bottom_k(1)])
        self._first_stocked_day = min([self._first_stocked_day, *days.filter(has_stock).drop_nulls().bottom_k(1)])
        self._empty_lines.update(dict(days.filter(~has_stock).value_counts().rows()))
        return self.at_known_locations(lines)

    def finished(self) -> RunConfig:
        table = self.table.layout.table
        stock = self.config.stock
        if len(self.config.locations) > 1 and "location" not in self.table.layout.given:
            self.notices.append(
                f"{table} has no location column, so each line counts in full at every location. Add one."
            )
        if table != STOCK_COUNTS.name:
            return replace(self.config, stock=replace(stock, receipts_from=self._first_day))
        # A first count in which a whole range is 0 opens the books. So many SKUs don't sell out on one day.
        opens_empty = self._first_day < self._first_stocked_day and self._empty_lines[self._first_day] >= _WHOLE_RANGE
        stock = replace(stock, has_counts=True, opens_empty_on=self._first_day if opens_empty else None)
        return replace(self.config, stock=replace(stock, has_undated_counts=self._has_undated))


def comparable(cells: pl.Series) -> pl.Series:
    """Return the text by which a closure is matched to rows: without case, padding or a special form of a letter."""
    return as_text(cells).str.normalize("NFKC").str.to_lowercase().str.strip_chars().replace("", None)


def unmatched_closures(closures: pl.DataFrame, partitions: Iterable[pl.DataFrame]) -> list[str]:
    """Return a notice for each column in which a closure names a value that no row of `skus` has."""
    names = (name for name in closures.columns if not name.startswith(WORKING_PREFIX))
    absent = {name: set(closures[name].drop_nulls()) for name in names if closures[name].count()}
    for rows in partitions if absent else ():
        absent = {name: values - set(comparable(rows[name]).unique()) for name, values in absent.items()}
    return [
        f"closed_days names {name} {listed(sorted(values))}, which skus doesn't have, so that closes nothing."
        for name, values in absent.items()
        if values
    ]


def with_closed_days(
    config: RunConfig, name: str, lines: pl.DataFrame, *, for_backtest: bool
) -> tuple[RunConfig, list[str]]:
    """Return the config with these checked lines and a horizon that allows for them, and notices."""
    known = columns_of_skus(config)
    notices = []
    others = [
        column for column in lines.columns if column not in CLOSED_DAYS.dtypes and not column.startswith(WORKING_PREFIX)
    ]
    names = {column: known[key] for column in others if (key := normalized(column.removeprefix("input_"))) in known}
    if unused := [column for column in others if column not in names]:
        notices.append(f"{name}: skus has no column {listed(unused)}, so that doesn't narrow whom a closure is for.")
    if lines["closed"].has_nulls():
        notices.append(
            f"{name}: where closed is blank, a line that names a supplier or the like stops deliveries, "
            "and any other closes the shop."
        )
    whom = [comparable(lines[column]).alias(ours) for column, ours in names.items() if ours not in KEY]
    guess = (
        pl.when(pl.any_horizontal(False, *(each.is_not_null() for each in whom)))
        .then(pl.lit("deliveries"))
        .otherwise(pl.lit("shop"))
    )
    closures = lines.select(
        *(comparable(lines[name]) for name in KEY),
        *whom,
        pl.col("date").dt.date().cast(pl.Int64).alias(FIRST_CLOSED),
        pl.coalesce("until", "date").dt.date().cast(pl.Int64).alias(LAST_CLOSED),
        (pl.col("closed").str.strip_chars().str.to_lowercase().fill_null(guess) == "shop").alias(SHOP_CLOSED),
    )
    first = config.timeline.first_day
    length = DAYS_IN[config.timeline.period]
    earliest = int(config.calendar.starts[0]) if for_backtest and config.past_periods else first
    span = pl.col(FIRST_CLOSED, LAST_CLOSED).clip(earliest - 1, first + length * (config.horizon + _MOST_STRETCH))
    closed = pl.int_ranges(pl.col(FIRST_CLOSED), pl.col(LAST_CLOSED) + 1)
    days = closures.select(span).select(closed.explode().n_unique()).item()
    horizon = max(config.horizon, 1) + min(days // length + 7, _MOST_STRETCH)
    return replace(config, closed_days=closures, horizon=horizon if lines.height else config.horizon), notices
