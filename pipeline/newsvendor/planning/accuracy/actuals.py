"""Sets the sales in history beside the forecasts that earlier runs made."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.inputs.history.periods import as_date, period_number
from newsvendor.inputs.history.sales import DAY, columns_of
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.stock.movements import by_day
from newsvendor.planning.stock.till import known_days, sales_of
from newsvendor.schemas.book import FOLLOWED_DAYS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, POSITION

_OPEN_PERIODS = 7  # for which a forecast waits while there is no history at all


def with_actuals(
    lines: pl.DataFrame, rows: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig
) -> pl.DataFrame:
    """Give earlier forecasts the `actual` and `sold_out` of tonight's history, where it knows their whole period.

    That also corrects lines which already have them. `history` has the lines for these rows, if there are any.
    """
    known_from, known_until = known_days(config)
    first, last = (pl.col(name).cast(pl.Int64) for name in ("period", "until"))
    keys = matching.keys_of(rows).unique(KEY, keep="first")
    due = lines.with_row_index("line").filter(first >= known_from, last <= known_until)
    due = due.join(keys, on=KEY, nulls_equal=True, maintain_order="left").with_columns(first=first, last=last)
    if due.is_empty():
        return lines
    owner, starts, ends = due[OWNER, "first", "last"].to_numpy().T
    since = int(starts.min())
    if history is not None:
        history = history.filter(since - 31 <= DAY)
    sales = sales_of(rows, history, config)

    def summed(days: pl.DataFrame) -> Floats:
        totals = np.cumsum(np.pad(by_day(days, rows.height, since, known_until + 1), ((0, 0), (1, 0))), axis=1)
        return np.asarray(totals[owner, ends + 1 - since] - totals[owner, starts - since])

    def has_any(days: pl.DataFrame) -> Flags:
        return summed(days.with_columns(quantity=1.0)) > 0

    is_known = _is_trading(due["location"], starts, config)
    if history is not None:
        unusable = history.filter(pl.col("quantity").is_null() | pl.col(LINE_PROBLEM).is_not_null())
        unusable = unusable.filter(pl.col(POSITION).is_null()) if POSITION in unusable else unusable
        is_known &= ~has_any(matching.owned(unusable, keys).select(OWNER, day=DAY))
    if config.settings.history.missing == "skip":
        is_known &= has_any(sales)
    found = due.select("line", actual=summed(sales).round(6).clip(0), sold_out=has_any(sales.filter("sold_out")))
    return lines.with_row_index("line").update(found.filter(is_known), on="line", maintain_order="left").drop("line")


def _is_trading(locations: pl.Series, days: Ints, config: RunConfig) -> Flags:
    """Return whether each location's till has the period of this day. It lacks one that was closed or lost."""
    calendar = config.calendar
    numbers = period_number(days, calendar.period)
    trading = np.pad(calendar.trading, ((0, 0), (0, 1)))
    return np.asarray(trading[calendar.sites_of(locations), columns_of(numbers, calendar.numbers)])


def still_kept(lines: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Drop the lines that are too old to keep, or to wait for any longer."""
    period, start, _ = config.timeline
    days = config.settings.run.keep_accuracy_days or FOLLOWED_DAYS[period]
    waiting = days if config.history else round(_OPEN_PERIODS * config.timeline.mean_days)
    oldest = pl.when(pl.col("actual").is_null()).then(as_date(start - waiting)).otherwise(as_date(start - days))
    return lines.filter(pl.col("until") >= oldest)
