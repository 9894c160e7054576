"""Gives the rows tonight's stock from the ledger, and finds the reasons to doubt it."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags
from newsvendor.inputs.history.periods import Timeline, as_date, period_number
from newsvendor.planning.portfolio.lines import StockLots
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.findings import day_text, findings, units_text
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.schemas.warnings import Finding, Note, RowWarning
from newsvendor.schemas.working_columns import OWNER

_DAY = pl.col("day")
_QUANTITY = pl.col("quantity")
_DOUBTED_DAYS = 28  # for which sales from an empty shelf are warned of, unless the SKU is counted


def last_counts(counts: pl.DataFrame, start: int) -> pl.DataFrame:
    """Return each row's last count, or else the stock that was brought forward. Its `closed` is the last day in it."""
    whole = counts.group_by(OWNER, "day", "at_closing").agg(_QUANTITY.sum(), pl.col("is_real").any())
    last = whole.sort("day", "at_closing").unique(OWNER, keep="last").sort(OWNER)
    return last.with_columns(closed=_DAY - (~pl.col("at_closing") & (start > _DAY)))


def with_stock(portfolio: Portfolio, ledger: Ledger, last: pl.DataFrame, start: int) -> Portfolio:
    """Give the rows that the ledger follows their `opening_stock` and lots. `last` is from `last_counts`."""
    counted_on = portfolio.aligned(last.filter("is_real").select(OWNER, "closed"))["closed"]
    stock = ledger.lots.sum(axis=1)
    age = (start - 1 - counted_on).clip(0)
    found = pl.DataFrame({OWNER: np.arange(len(stock)), "opening_stock": stock}).with_columns(
        (age == days).alias(Note.COUNT_ROLLED_FORWARD.about(days)) for days in age.filter(age > 0).unique().sort()
    )
    negative = last.filter("is_real", _QUANTITY < 0).select(OWNER, pl.lit(True).alias(RowWarning.NEGATIVE_STOCK.column))
    portfolio = portfolio.with_values(found.filter(ledger.is_known)).with_values(negative)

    is_shown = (ledger.lots > 0) & ledger.is_known[:, None]
    is_shown[:, -1] |= ledger.is_known & (stock == 0)
    owner, ahead = np.nonzero(is_shown)
    expires = np.where(ahead < is_shown.shape[1] - 1, (start + ahead).astype("M8[D]"), np.datetime64("NaT", "D"))
    return portfolio.with_lines(
        StockLots(owner, ledger.lots[owner, ahead], expires, counted_on.cast(pl.Date).to_numpy()[owner])
    )


def is_since_count(last: pl.DataFrame, shape: tuple[int, ...], first: int) -> Flags:
    """Flag, by row and day, the days after each row's last count."""
    closed = np.full(shape[0], np.inf)
    closed[last[OWNER].to_numpy()] = last["closed"].to_numpy()
    return np.asarray(first + np.arange(shape[1]) > closed[:, None])


def oversold_findings(
    ledger: Ledger, movements: Movements, last: pl.DataFrame, first: int, timeline: Timeline
) -> pl.DataFrame:
    """Return a finding for each row that has lately sold clearly more than it had on paper."""
    days = first + np.arange(ledger.oversold.shape[1])
    oversold = (
        ledger.oversold
        * is_since_count(last, ledger.oversold.shape, first)
        * (days >= timeline.first_day - max(_DOUBTED_DAYS, movements.days_summed))
    )
    if movements.days_summed > 1:
        # A total doesn't say on which days it sold. Only what the whole period lacked is in doubt.
        starts = np.flatnonzero(np.diff(period_number(days, timeline.period), prepend=-1))
        by_period = np.add.reduceat(oversold, starts, axis=1)
        lacking = np.add.reduceat(movements.sold - ledger.inflow, starts, axis=1) - ledger.opening[:, starts]
        oversold = np.zeros_like(oversold)
        oversold[:, starts] = np.clip(lacking, 0, by_period)
    units = oversold.sum(axis=1)
    is_stocked = movements.is_real | np.isfinite(movements.shelf_life)
    owner = np.flatnonzero(is_stocked & (units > 1 + 0.05 * (movements.sold * (oversold > 0)).sum(axis=1)))
    lines = pl.DataFrame({OWNER: owner, "units": units[owner], "day": days[(oversold[owner] > 0).argmax(axis=1)]})
    detail = pl.format("{} sold from an empty shelf, starting on {}", units_text("units"), day_text("day"))
    return findings(lines, Finding.SOLD_MORE_THAN_STOCK, "units", detail)


def omitted_findings(omitted: pl.DataFrame, ledger: Ledger, first: int, start: int, *, as_empty: bool) -> pl.DataFrame:
    """Return a finding for each row that the last count `omitted`, though it had stock on paper."""
    owner = omitted[OWNER].to_numpy()
    day = np.clip(omitted["day"].to_numpy(), first, start) - first
    units = -ledger.corrections[owner, day] if as_empty else ledger.lots[owner].sum(axis=1)
    taken = (
        "Its {} on paper were taken to be gone, as the file lists no empty shelf" if as_empty else "It has {} on paper"
    )
    detail = pl.format(f"The count of {{}} lacks it. {taken}", day_text("day"), units_text("units"))
    return findings(
        omitted.with_columns(units=units).filter(pl.col("units") >= 1), Finding.COUNT_IN_DOUBT, "units", detail
    )


def unseen_sales_findings(movements: Movements, last: pl.DataFrame, first: int, known_from: int) -> pl.DataFrame:
    """Return a finding for each row whose history starts so long after its count that sales were estimated."""
    is_unseen = movements.is_estimated & is_since_count(last, movements.sold.shape, first)
    units = (movements.sold * is_unseen)[:, : max(known_from - first, 0)].sum(axis=1)
    lines = last.with_columns(units=units[last[OWNER].to_numpy()]).filter(pl.col("units") >= 1)
    detail = pl.format(
        f"history starts on {as_date(known_from)}, so sales of {{}} since {{}} were estimated",
        units_text("units"),
        day_text("closed"),
    )
    return findings(lines, Finding.COUNT_IN_DOUBT, "units", detail)
