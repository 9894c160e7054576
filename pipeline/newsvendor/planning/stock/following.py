"""Brings each row's stock from its last count up to tonight, given all that has moved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.size_limits import MAX_COUNT_AGE_DAYS
from newsvendor.inputs.history.periods import DAYS_IN, as_day
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.stock import counts as counting
from newsvendor.planning.stock import till, tonight
from newsvendor.planning.stock.count_lines import LOOK_BACK_DAYS, omitted_counts, whole_counts
from newsvendor.planning.stock.findings import NO_FINDINGS
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.planning.stock.movements import laid_out
from newsvendor.planning.stock.statement import stock_movements
from newsvendor.schemas.book import FOLLOWED_DAYS
from newsvendor.schemas.sku_terms import HAS_SEASON, SEASON_FIRST
from newsvendor.schemas.working_columns import OWNER

_DAY = pl.col("day")
_QUANTITY = pl.col("quantity")


@dataclass(frozen=True)
class StockRecords:
    """What a partition's tables and the order book say of its stock. Every frame has an OWNER."""

    count_lines: pl.DataFrame | None  # of `stock_counts`
    promises: pl.DataFrame | None  # which hold the stock that accepted runs started from
    moves: pl.DataFrame  # from `moves_of`
    sales: pl.DataFrame  # from `sales_of`
    cover_ends: pl.DataFrame  # the last `day` of each accepted order's cover


@dataclass(frozen=True)
class FollowedStock:
    """The ledger of some rows, from the day `first` to the start."""

    first: int
    ledger: Ledger
    movements: Movements
    last_counts: pl.DataFrame
    coming: pl.DataFrame  # the movements that are still to come
    findings: pl.DataFrame
    statement: pl.DataFrame  # the lines of `stock_movements`

    @classmethod
    def of(cls, rows: pl.DataFrame, records: StockRecords, config: RunConfig) -> FollowedStock:
        period, start, _ = config.timeline
        overview = config.stock
        given, doubts = (
            (None, NO_FINDINGS) if records.count_lines is None else whole_counts(records.count_lines, config)
        )
        counts = counting.counts_of(rows, given, records.promises, config)
        omitted = None if overview.last_counts is None else omitted_counts(rows, overview.last_counts)
        if omitted is not None and not overview.has_empty_counts:
            counts = counting.with_omitted_as_empty(counts, omitted, start)

        first, counts, moves = _reach(rows, counts, records.moves, config)
        ahead = counting.not_yet_counted(moves, counts, start)
        # What leaves in the first period comes off tonight's stock, and a lot with its own date joins that stock.
        is_counted = pl.col(OWNER).is_in(counts[OWNER].implode())
        is_now = (start + DAYS_IN[period] > _DAY) & ((_QUANTITY < 0) | pl.col("expires").is_not_null()) & is_counted
        moves = pl.concat([moves.filter(start > _DAY), ahead.filter(is_now).with_columns(day=pl.lit(start, pl.Int64))])
        sold = till.daily_sales(rows, records.sales, counts, first, config)
        later = counting.later_that_day(counts, moves, records.sales, sold[0], first)
        counts, unordered = counting.as_at_closing(counts, later)
        cover_ends = records.cover_ends.clear() if overview.has_counts else records.cover_ends
        movements = laid_out(rows, first, counts, moves, sold, cover_ends, config.timeline, till.days_summed(config))
        ledger = Ledger(movements)

        if overview.opens_empty_on and (opening := as_day(overview.opens_empty_on) - first) in range(start - first):
            ledger.sold_out[:, opening] = False
        marked = records.sales.filter("sold_out", _DAY.is_between(first, start - 1))
        ledger.sold_out[marked[OWNER].to_numpy(), marked["day"].to_numpy() - first] = True
        last = tonight.last_counts(counts, start)
        found = [doubts, unordered, tonight.oversold_findings(ledger, movements, last, first, config.timeline)]
        if omitted is not None:
            found.append(
                tonight.omitted_findings(omitted, ledger, first, start, as_empty=not overview.has_empty_counts)
            )
        if config.past_periods:
            found.append(tonight.unseen_sales_findings(movements, last, first, till.first_known_day(config)))
        statement = stock_movements(ledger, movements, last, moves, later, first)
        return cls(first, ledger, movements, last, ahead.filter(~is_now), pl.concat(found), statement)

    @property
    def sell_outs(self) -> pl.DataFrame:
        """The OWNER and `day` of each sell-out."""
        owner, day = np.nonzero(self.ledger.sold_out)
        return pl.DataFrame({OWNER: owner, "day": self.first + day})


def _reach(
    rows: pl.DataFrame, counts: pl.DataFrame, moves: pl.DataFrame, config: RunConfig
) -> tuple[int, pl.DataFrame, pl.DataFrame]:
    """Return the ledger's first day, and the counts and movements that matter.

    Each row is followed for some months, to find its sell-outs, or from its last count if that is older. A dated
    season is followed from the last count before it began.
    """
    period, start, _ = config.timeline
    usual = start - (LOOK_BACK_DAYS if config.stock.has_counts else FOLLOWED_DAYS[period])
    last = counts.group_by(OWNER).agg(since=_DAY.max())
    begins = rows.select(pl.when(HAS_SEASON).then(SEASON_FIRST)).to_series()
    before = counts.filter(begins.gather(counts[OWNER]) >= _DAY).group_by(OWNER).agg(since=_DAY.max())
    opening = counts.filter(begins.gather(counts[OWNER]).is_not_null()).group_by(OWNER).agg(since=_DAY.min())
    oldest = pl.col("since") >= start - MAX_COUNT_AGE_DAYS
    last = last.update(opening.filter(oldest), on=OWNER).update(before.filter(oldest), on=OWNER)

    def in_reach(lines: pl.DataFrame) -> pl.DataFrame:
        lines = lines.join(last, on=OWNER, how="left", maintain_order="left")
        return lines.filter(pl.min_horizontal("since", usual) <= _DAY).drop("since")

    counts, moves = in_reach(counts), in_reach(moves)
    # The ledger starts a day early, since a morning's count also tells of the day before.
    return int(min(each["day"].to_numpy().min(initial=start) for each in (counts, moves))) - 1, counts, moves
