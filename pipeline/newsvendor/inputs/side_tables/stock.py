"""Reads the tables about stock: `open_orders`, `stock_counts`, `goods_received`, `stock_adjustments`, `closed_days`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

import polars as pl

from newsvendor.common.wording import count_of, listed
from newsvendor.inputs.history.periods import DAYS_IN
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.limits import columns_of_skus
from newsvendor.inputs.side_tables.side_table import LineReader
from newsvendor.schemas.inputs import CLOSED_DAYS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import (
    FIRST_CLOSED,
    FORMER_KEY,
    LAST_CLOSED,
    SHOP_CLOSED,
    WORKING_PREFIX,
)

_LOSS = "(?i)brok|break|damag|waste|expir|spoil|theft|stolen|lost|writ(e|ten).?off|scrap|shrink"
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


def under_current_keys(lines: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Return the lines under the keys that `skus` has tonight. FORMER_KEY marks those of a SKU that was renamed."""
    if "location" not in config.layout.given:  # The one order is then for the whole chain.
        lines = lines.with_columns(location=pl.lit(None, pl.String))
    return with_new_keys(lines, config.renamed)


def with_new_keys(lines: pl.DataFrame, renamed: pl.DataFrame | None) -> pl.DataFrame:
    """Give the lines of each `renamed` SKU its new key, and mark them as FORMER_KEY."""
    if renamed is None:
        return lines.with_columns(pl.lit(False).alias(FORMER_KEY))
    lines = lines.join(renamed, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    is_renamed = pl.col("new_sku").is_not_null()
    keys = (pl.when(is_renamed).then(f"new_{name}").otherwise(name).alias(name) for name in KEY)
    return lines.with_columns(*keys, is_renamed.alias(FORMER_KEY)).drop("new_sku", "new_location")


class MovementReader(LineReader):
    """Reads a table of counts or movements, which may well list SKUs that are no longer bought."""

    rejects_unknown = False

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        return under_current_keys(lines, self.config)

    def finished(self) -> RunConfig:
        layout = self.table.layout
        if len(self.config.locations) > 1 and "location" not in layout.given:
            self.notices.append(
                f"{layout.table} has no location column, so each line counts in full at every location. Add one."
            )
        return self.config


class ReceiptReader(MovementReader):
    """Reads `goods_received`, and notes whether it says when deliveries were due."""

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._promised = 0
        self._unread = 0

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        self._promised += lines["promised_on"].count()
        if (position := dict(self.table.layout.mapped).get("promised_on")) is not None:
            self._unread += int((lines["promised_on"].is_null() & ~blank_cells(raw[raw_name(position)])).sum())
        return super().prepared(lines, raw)

    def finished(self) -> RunConfig:
        if self._unread:
            self.notices.append(
                f"goods_received has {count_of(self._unread, 'line')} whose promised_on is not a date. The goods "
                "count, but don't show how late their supplier is."
            )
        return replace(super().finished(), stock=replace(self.config.stock, has_promised_days=self._promised > 0))


class AdjustmentReader(MovementReader):
    """Warns of a file of write-offs whose quantities lack their minus sign."""

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._has_negative = False
        self._added_losses = 0

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        self._has_negative |= bool((lines["quantity"] < 0).any())
        self._added_losses += lines.filter(pl.col("quantity") > 0, pl.col("reason").str.contains(_LOSS)).height
        return super().prepared(lines, raw)

    def finished(self) -> RunConfig:
        if self._added_losses and not self._has_negative:
            self.notices.append(
                f"stock_adjustments has {count_of(self._added_losses, 'line')} with a loss as its reason and a "
                "quantity above 0, which adds stock. Give the units that went as negative numbers."
            )
        return super().finished()


class CountReader(MovementReader):
    """Reads `stock_counts`, and notes when each SKU was last counted."""

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._has_undated = False
        self._first_day = date.max
        self._first_stocked_day = date.max
        self._empty_lines = Counter[date | None]()
        self._last_counts = pl.DataFrame(schema=dict.fromkeys(KEY, pl.String) | {"day": pl.Int64})

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        lines = super().prepared(lines, raw)
        days = lines["date"].dt.date()
        has_stock = lines["quantity"] != 0
        self._has_undated |= days.has_nulls()
        self._first_day = min([self._first_day, *days.drop_nulls().bottom_k(1)])
        self._first_stocked_day = min([self._first_stocked_day, *days.filter(has_stock).drop_nulls().bottom_k(1)])
        self._empty_lines.update(dict(days.filter(~has_stock).value_counts().rows()))
        _, start, _ = self.config.timeline
        counted = lines.drop_nulls(["sku", "quantity"]).select(*KEY, day=DAY.fill_null(start))
        counted = counted.filter(pl.col("day") < start + DAYS_IN[self.config.timeline.period])
        self._last_counts = pl.concat([self._last_counts, counted]).group_by(KEY).agg(pl.max("day"))
        return lines

    def finished(self) -> RunConfig:
        # A first count in which a whole range is 0 opens the books. So many SKUs don't sell out on one day.
        opens_empty = self._first_day < self._first_stocked_day and self._empty_lines[self._first_day] >= _WHOLE_RANGE
        stock = replace(
            self.config.stock,
            has_counts=True,
            has_undated_counts=self._has_undated,
            has_empty_counts=bool(self._empty_lines),
            last_counts=self._last_counts,
            opens_empty_on=self._first_day if opens_empty else None,
        )
        return replace(super().finished(), stock=stock)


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
