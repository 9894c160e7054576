"""Gathers the counts from which the ledger starts, and gives rows the stock at which it ends."""

from __future__ import annotations

import numpy as np
import polars as pl

from newsvendor.inputs.history.periods import DAYS_IN, Timeline
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import OpenOrders, StockLots
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.ledger import MOST_DAYS, Ledger
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import OWNER

_DAY = pl.col("day")
_COUNT_COLUMNS = {
    **dict.fromkeys((OWNER, "day"), pl.Int64),
    **dict.fromkeys(("quantity", "expires"), pl.Float64),
    **dict.fromkeys(("at_closing", "is_real"), pl.Boolean),
}
_IN_THE_MORNING = {"expires": pl.lit(None, pl.Float64), "at_closing": pl.lit(False)}


def counts_of(
    rows: pl.DataFrame, given: pl.DataFrame | None, promises: pl.DataFrame | None, timeline: Timeline
) -> pl.DataFrame:
    """Return every count that tells a row's stock, with the columns of _COUNT_COLUMNS.

    The lines `given` in `stock_counts` outrank `opening_stock`, and both outrank what an accepted run recorded.
    """
    counts = pl.DataFrame(schema=_COUNT_COLUMNS) if given is None else _given_counts(given, timeline)
    opening = rows.select(
        pl.int_range(pl.len()).alias(OWNER),
        day=pl.lit(timeline.first_day, pl.Int64),
        quantity="opening_stock",
        **_IN_THE_MORNING,
        is_real=True,
    )
    counts = pl.concat([counts, opening.filter(pl.col("quantity").is_finite()).join(counts, on=OWNER, how="anti")])
    return counts if promises is None else pl.concat([counts, _recorded_counts(promises, counts, timeline.first_day)])


def _given_counts(lines: pl.DataFrame, timeline: Timeline) -> pl.DataFrame:
    period, start, _ = timeline
    lines = lines.drop_nulls("quantity").with_columns(day=DAY.fill_null(start))
    lines = matching.most_specific(lines.filter(_DAY.is_between(start - MOST_DAYS, start + DAYS_IN[period] - 1)), "day")
    # A count within the first period planned stands for now, and the last such is the one to use.
    lines = lines.filter((start > _DAY) | (_DAY.max().over(OWNER) == _DAY))
    expires = pl.col("expires_on").dt.date().cast(pl.Int64).cast(pl.Float64)
    has_expired = (start <= _DAY) & (expires < start).fill_null(False)
    return lines.select(
        OWNER,
        _DAY.clip(upper_bound=start),
        quantity=pl.when(has_expired).then(0.0).otherwise("quantity"),
        expires=expires,
        at_closing=start > _DAY,
        is_real=True,
    )


def _recorded_counts(promises: pl.DataFrame, later: pl.DataFrame, start: int) -> pl.DataFrame:
    """Return the opening stock of the accepted runs that came before each row's `later` counts.

    The stock that the first such run only worked out is not real, but gives the ledger a start.
    """
    recorded = promises.filter(pl.col("period") == pl.col("planned_from")).select(
        OWNER, day=pl.col("period").cast(pl.Int64), quantity="opening_stock", **_IN_THE_MORNING, is_real="is_counted"
    )
    recorded = recorded.join(later.group_by(OWNER).agg(earliest=_DAY.min()), on=OWNER, how="left")
    recorded = recorded.filter(pl.col("earliest").fill_null(start) > _DAY).drop("earliest")
    return recorded.filter(pl.col("is_real") | (_DAY.min().over(OWNER) == _DAY))


def with_stock(
    portfolio: Portfolio,
    ledger: Ledger,
    counts: pl.DataFrame,
    deliveries: pl.DataFrame,
    config: RunConfig,
) -> tuple[Portfolio, pl.Series]:
    """Give the rows that the ledger follows their `opening_stock` and lots. Also return which were ever counted."""
    start = config.timeline.first_day
    count = portfolio.rows.height
    latest = counts.filter("is_real").group_by(OWNER, "day").agg(pl.col("quantity").sum(), pl.col("at_closing").any())
    latest = latest.sort("day").unique(OWNER, keep="last")
    counted_on = portfolio.aligned(
        latest.select(OWNER, pl.col("day") - (~pl.col("at_closing") & (pl.col("day") < start)))
    )["day"]
    is_followed = ledger.is_known
    stock = ledger.lots.sum(axis=1)
    owners = np.flatnonzero(is_followed)
    age = (start - 1 - counted_on).clip(0)
    found = pl.DataFrame({OWNER: np.arange(count), "opening_stock": stock}).with_columns(
        (age == days).alias(Note.COUNT_ROLLED_FORWARD.about(days)) for days in age.filter(age > 0).unique().sort()
    )
    negative = latest.filter(pl.col("quantity") < 0).select(OWNER, pl.lit(True).alias(RowWarning.NEGATIVE_STOCK.column))
    portfolio = portfolio.with_values(found[owners]).with_values(negative)

    is_shown = (ledger.lots > 0) & is_followed[:, None]
    is_shown[:, -1] |= is_followed & (stock == 0)
    owner, ahead = np.nonzero(is_shown)
    expires = np.where(ahead < is_shown.shape[1] - 1, (start + ahead).astype("M8[D]"), np.datetime64("NaT", "D"))
    lots = StockLots(owner, ledger.lots[owner, ahead], expires, counted_on.cast(pl.Date).to_numpy()[owner])
    # What came since the start is not in a count that was taken before it.
    since = deliveries.filter(pl.col("day") >= start, pl.col("quantity") > 0).join(
        counts.filter(day=start), on=OWNER, how="anti"
    )
    since = since.select(OWNER, "quantity", date=pl.lit(start).cast(pl.Date))
    return portfolio.with_lines(lots, OpenOrders.from_table(since.sort(OWNER))), counted_on.is_not_null()


def with_uncounted_flagged(portfolio: Portfolio, is_counted: pl.Series, config: RunConfig) -> Portfolio:
    """Warn of each row that has no count although others have."""
    stock = config.stock
    if not (stock.has_counts or stock.counted_share):
        return portfolio
    # In a portfolio of which few rows have stock, a blank is no oversight unless the goods keep.
    is_expected = terms.FOLLOWS_CALENDAR & (terms.KEEPS | (stock.has_counts or stock.counted_share >= 0.5))
    flag = (is_expected | (terms.IN_SEASON & stock.has_counts)) & ~is_counted
    return portfolio.with_rows(portfolio.rows.with_columns(flag.alias(RowWarning.STOCK_NOT_COUNTED.column)))
