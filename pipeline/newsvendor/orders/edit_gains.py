"""Estimates what each of the buyer's edits gained, by playing its days again with the quantity that was suggested."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, ignore_float_errors, ratio
from newsvendor.inputs.history.periods import Timeline
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.costs import GroupCharges, Terms, Units, cost
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.schemas.working_columns import OWNER

_EXCESS_STDS = 0.8  # when demand exceeds a stock near its mean, it does so by this many stds on average


@ignore_float_errors
def edit_gains(
    book: pl.DataFrame,
    promises: pl.DataFrame,
    portfolio: Portfolio,
    ledger: Ledger,
    movements: Movements,
    known_days: range,
    timeline: Timeline,
) -> pl.Series:
    """Return for each line of the book the margin that its edit gained; null if it has none, or it is too soon to say.

    `known_days` run from the ledger's first day to the last whose sales are known.
    """
    lines = book.with_row_index("line").with_columns(
        first=pl.coalesce("received_on", "arrives_on").cast(pl.Int64) - known_days.start,
        last=pl.max_horizontal("received_on", "covers_until").cast(pl.Int64) - known_days.start,
    )
    lines = lines.filter(
        pl.col("quantity") != pl.col("suggested_quantity"),
        pl.col("quantity") == pl.col("accepted_quantity"),
        pl.col("received_on").is_not_null() | (pl.col("quantity") == 0),
        pl.col("first") >= 0,
        pl.col("last") < len(known_days),
    )
    gains = np.full(book.height, np.nan)
    if lines.height:
        spread = portfolio.aligned(promises.group_by(OWNER).agg(pl.mean("demand_std")))["demand_std"].fill_null(0)
        missed_a_day = _EXCESS_STDS * spread.gather(lines[OWNER]).to_numpy() / timeline.mean_days
        gains[lines["line"]] = _gains(lines, portfolio, ledger, movements, missed_a_day, timeline)
    return pl.Series(np.where(np.isfinite(gains), np.round(gains, 9), np.nan), nan_to_null=True)


def _gains(
    lines: pl.DataFrame,
    portfolio: Portfolio,
    ledger: Ledger,
    movements: Movements,
    missed_a_day: Floats,
    timeline: Timeline,
) -> Floats:
    """Return the margin of each line as it was sent, less its margin as it was suggested.

    Sales and holding count during the cover, since later orders make up for any difference. Waste counts until the
    line's own goods have expired.
    """
    owner, first, last = lines[OWNER, "first", "last"].to_numpy().T
    sent, suggested, received, paid = lines["quantity", "suggested_quantity", "received", "unit_cost_paid"].to_numpy().T
    days = np.arange(movements.sold.shape[1])
    is_covered = (days >= first[:, None]) & (days <= last[:, None])
    replayed = _without_later_counts(lines, ledger, movements)
    replayed = replace(replayed, sold=replayed.sold + missed_a_day[:, None] * (ledger.sold_out[owner] & is_covered))
    keeps = np.isfinite(replayed.shelf_life)
    expiry = np.maximum(np.where(keeps, first + replayed.shelf_life - 1, 0), last)
    may_expire: Flags = (days >= first[:, None]) & (days <= expiry[:, None])
    terms = Terms.of(portfolio.take(owner))
    # Whatever else lowered the cost that was paid, such as a group's discount, is taken to hold for both quantities.
    discount = np.where(sent > 0, 1 - ratio(paid, terms.unit_cost_at(sent), 1.0), 0)

    def margin(ordered: Floats, delivered: Floats) -> Floats:
        arrivals = replayed.received + (days == first[:, None]) * (delivered - received)[:, None]
        found = Ledger(replace(replayed, received=np.maximum(arrivals, 0)))
        units = Units(
            sales=(found.opening + np.maximum(arrivals, 0) - found.left).sum(axis=1, where=is_covered),
            lost=np.zeros(lines.height),
            waste=found.waste.sum(axis=1, where=may_expire),
            held=(found.left - found.waste).sum(axis=1, where=is_covered) / timeline.mean_days,
            ordered=ordered,
        )
        return cost(units, terms, GroupCharges(discount=discount)).margin

    # A supplier who sent less than was ordered would have sent no more of a larger order.
    otherwise = np.minimum(suggested, np.where(received < sent, received, np.inf))
    return margin(sent, received) - margin(suggested, otherwise)


def _without_later_counts(lines: pl.DataFrame, ledger: Ledger, movements: Movements) -> Movements:
    """Return the movements of each line's SKU, with all that followed its arrival turned into units that came or went.

    Later counts show the stock that the edit led to, so they would undo any other quantity.
    """
    owner, first, last = lines[OWNER, "first", "last"].to_numpy().T
    days = np.arange(movements.sold.shape[1])
    is_later = days >= first[:, None]
    carried = (ledger.left - ledger.waste)[owner]
    next_morning = np.column_stack([ledger.opening[owner, 1:], carried[:, -1]])
    outflow = (ledger.opening + ledger.inflow - ledger.waste)[owner] - next_morning
    shelf_life = movements.shelf_life[owner]
    earlier = ("added", "removed", "written_off", "returned", "at_closing")
    return replace(
        movements,
        received=np.where(is_later, ledger.inflow[owner] + np.maximum(-outflow, 0), movements.received[owner]),
        sold=np.where(is_later, np.maximum(outflow, 0), movements.sold[owner]),
        is_estimated=movements.is_estimated[owner],
        is_salvaged=movements.is_salvaged[owner] | ((days == last[:, None]) & np.isinf(shelf_life)[:, None]),
        at_opening=movements.at_opening.of_skus(owner, first),
        is_real=np.zeros(len(owner), dtype=bool),  # A sale that the other quantity misses is lost, and not owed.
        shelf_life=shelf_life,
        usual_life=movements.usual_life[owner],
        **{name: getattr(movements, name).of_skus(owner, first - 1) for name in earlier},
    )
