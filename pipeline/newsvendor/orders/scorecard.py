"""Sets what accepted runs promised beside what then happened, and estimates how the buyer's edits fared."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.inputs.history.periods import as_day
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.schemas.working_columns import OWNER

_EXCESS_STDS = 0.8  # by how many stds demand exceeds a stock near its mean, on average, when it does


def margin_of(sales: str, waste: str, stock: str) -> pl.Expr:
    """Return a period's margin from the columns of these names, at a promise's prices."""
    cost = pl.col("unit_cost")
    return (
        pl.col(sales) * (pl.col("price") - cost)
        - pl.col(waste) * (cost - pl.col("salvage"))
        - pl.col(stock) * pl.col("holding_cost")
    )


def _summed(by_day: Floats, owner: Ints, first: Ints, last: Ints) -> Floats:
    totals = np.cumsum(np.pad(by_day, ((0, 0), (1, 0))), axis=1)
    return np.asarray(np.round(totals[owner, last + 1] - totals[owner, first], 9))


def _last_known_day(config: RunConfig) -> int:
    last_sale = config.calendar.last_day if config.past_periods else None
    return min(as_day(last_sale), config.timeline.first_day - 1) if last_sale else 0


def scorecard(
    promises: pl.DataFrame, ledger: Ledger, movements: Movements, first_day: int, config: RunConfig
) -> pl.DataFrame:
    """Return the lines of `scorecard` with their OWNER. The ledger starts on `first_day`."""
    start, end = (pl.col(name).cast(pl.Int64) for name in ("period", "until"))
    lines = promises.filter(start >= first_day, end <= _last_known_day(config)).sort(OWNER, "period")
    owner, first, last = lines.select(OWNER, start - first_day, end - first_day).to_numpy().T
    lines = lines.with_columns(
        sales=_summed(movements.sold, owner, first, last),
        waste=_summed(ledger.waste, owner, first, last),
        stock=(ledger.left - ledger.waste)[owner, last],
        sold_out=_summed(1.0 * ledger.sold_out, owner, first, last) > 0,
    )
    margins = {
        "margin": margin_of("sales", "waste", "stock"),
        "expected_margin": margin_of("expected_sales", "expected_waste", "expected_stock"),
    }
    return lines.select(OWNER, "period", "sales", "expected_sales", "waste", "expected_waste", "sold_out", **margins)


def edit_gains(
    book: pl.DataFrame,
    promises: pl.DataFrame | None,
    ledger: Ledger,
    first_day: int,
    rows: pl.DataFrame,
    config: RunConfig,
) -> pl.Series:
    """Return for each line of the book the margin that its edit gained; null if it has none, or it is too soon to say.

    Extra units were sold as far as the shelf would have emptied without them, and wasted as far as stock then expired.
    A cut lost sales if the shelf emptied, and otherwise saved waste if the goods don't outlast their cover.
    """
    gains = np.full(book.height, np.nan)
    owner, first, last = (
        book.select(OWNER, pl.col("arrives_on", "covers_until").cast(pl.Int64) - first_day).to_numpy().T
    )
    change = (book["quantity"] - book["suggested_quantity"]).to_numpy()
    edited = np.flatnonzero((change != 0) & (first >= 0) & (last + first_day <= _last_known_day(config)))
    if promises is not None and edited.size:
        owner = owner[edited]
        first = first[edited]
        last = last[edited]
        change = change[edited]
        days = np.arange(ledger.left.shape[1])
        is_covered = (days >= first[:, None]) & (days <= last[:, None])
        # What expires from the cover's end until the line's own expiry could have been this line's.
        life = np.nan_to_num(numbers(rows, "shelf_periods")[owner] * config.timeline.mean_days, nan=0)
        is_expiring = (days >= last[:, None]) & (days <= np.maximum(first + life - 1, last)[:, None])
        waste = ledger.waste[owner].sum(axis=1, where=is_expiring)
        least_left = ledger.left[owner].min(axis=1, where=is_covered, initial=np.inf)
        spread = promises.group_by(OWNER).agg(pl.col("demand_std").mean())
        std = np.zeros(rows.height)
        std[spread[OWNER]] = spread["demand_std"]
        missed = _EXCESS_STDS * std[owner] * (ledger.sold_out[owner] & is_covered).sum(axis=1)
        sold = np.where(change > 0, np.maximum(change - least_left, 0), -np.minimum(-change, missed))
        is_perishable = (life <= last + 1 - first) | (waste > 0)
        wasted = np.where(change > 0, np.minimum(change - sold, waste), (change - sold) * is_perishable)
        cost = book["unit_cost_paid"].to_numpy()[edited]
        gains[edited] = sold * (numbers(rows, "price")[owner] - cost) - wasted * (
            cost - numbers(rows, "salvage")[owner]
        )
    return pl.Series(np.where(np.isfinite(gains), gains, np.nan), nan_to_null=True)
