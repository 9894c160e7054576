"""Gives the rows of a portfolio their order cycles, and says why in words.

Rows on their own get theirs at once. Those that share terms span partitions, so their curves are gathered first.
"""

from __future__ import annotations

import numpy as np
import polars as pl

from newsvendor.common.arrays import Ints, blocks, concatenated, ignore_float_errors
from newsvendor.inputs.history.periods import Timeline
from newsvendor.planning.cycles.lengths import at
from newsvendor.planning.cycles.own_cycles import CycleCurves
from newsvendor.planning.cycles.shared_cycles import Cycles, shared_cycles
from newsvendor.planning.cycles.tonight import curves_of_keeping, curves_of_others
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.requirement import with_cycles_projected
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.sku_terms import HAS_ORDER_TERMS, KEEPS
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import (
    CYCLE,
    CYCLE_REASON,
    LATER_DEMAND,
    NEEDED,
    NOT_DUE,
    OWNER,
    POSITION,
    STEADY_ORDER,
    USUAL_CYCLE,
)

_BLOCK_ROWS = 2_048
_DAYS_A_YEAR = 365.25
_EVERY = {"day": "daily", "week": "weekly", "month": "monthly"}
_COLUMNS = {
    CYCLE: pl.Int64,
    NOT_DUE: pl.Boolean,
    CYCLE_REASON: pl.String,
    STEADY_ORDER: pl.Float64,
    USUAL_CYCLE: pl.Int64,
    NEEDED: pl.Float64,
    LATER_DEMAND: pl.Float64,
    Note.CYCLE_CHOSEN.column: pl.Boolean,
}


def _curves(portfolio: Portfolio, rows: Ints, timeline: Timeline, longest: int) -> list[CycleCurves]:
    return [curves_of_keeping(portfolio.take(rows[each]), timeline, longest) for each in blocks(len(rows), _BLOCK_ROWS)]


@ignore_float_errors
def with_own_cycles(
    portfolio: Portfolio, sharing: pl.Series, timeline: Timeline, longest: int
) -> tuple[Portfolio, list[CycleCurves]]:
    """Return a projected portfolio with the cycles of the rows on their own, and the curves of the others.

    `sharing` has the positions of the rows that are in a group with fixed terms.
    """
    # Every partition has the columns, since the rows of several may be solved together.
    blanks = (pl.lit(None, dtype).alias(name) for name, dtype in _COLUMNS.items())
    portfolio = portfolio.with_rows(portfolio.rows.with_columns(blanks))
    is_sharing = pl.col(POSITION).is_in(sharing.implode())
    shared = _curves(portfolio, portfolio.indexes(is_sharing & KEEPS), timeline, longest)
    if (others := portfolio.indexes(is_sharing & ~KEEPS)).size:
        shared.append(curves_of_others(portfolio.take(others), timeline, longest))
    if (alone := portfolio.indexes(~is_sharing & KEEPS & (HAS_ORDER_TERMS | portfolio.has(PriceBreakLines)))).size:
        own = concatenated(_curves(portfolio, alone, timeline, longest))
        chosen = _chosen(own, Cycles.own(own), pl.lit(None, pl.String), timeline)
        portfolio = _with_chosen(portfolio, alone, chosen, timeline)
    return portfolio, shared


@ignore_float_errors
def choose_shared_cycles(
    found: list[CycleCurves], members: pl.DataFrame, groups: pl.DataFrame, timeline: Timeline
) -> pl.DataFrame:
    """Return the POSITION and the cycle's columns for each row that keeps, given the curves from `with_own_cycles`."""
    curves = concatenated(found)
    curves = curves.take(np.argsort(curves.position))
    cycles = shared_cycles(curves, members, groups)
    names = groups.select(pl.concat_str("group", "per_value", separator=" at ", ignore_nulls=True)).to_series()
    group = pl.when(pl.Series(cycles.group >= 0)).then(names[cycles.group.clip(0)])
    return _chosen(curves, cycles, group, timeline).filter(curves.keeps)


def with_shared_cycles(portfolio: Portfolio, chosen: pl.DataFrame, timeline: Timeline) -> Portfolio:
    """Give rows the cycles from `choose_shared_cycles`. Both are in order of position."""
    if chosen.is_empty():
        return portfolio
    return _with_chosen(portfolio, np.searchsorted(portfolio.rows[POSITION], chosen[POSITION]), chosen, timeline)


def _with_chosen(portfolio: Portfolio, rows: Ints, chosen: pl.DataFrame, timeline: Timeline) -> Portfolio:
    portfolio = portfolio.with_values(chosen.drop(POSITION).with_columns(pl.Series(OWNER, rows)))
    return with_cycles_projected(portfolio, rows, timeline)


def _chosen(curves: CycleCurves, cycles: Cycles, group: pl.Expr, timeline: Timeline) -> pl.DataFrame:
    """Return POSITION and the cycle's columns. `group` names the group that set a cycle, if one did."""
    usual = curves.lengths[:, 0]
    tonight = cycles.pick * ~cycles.not_due

    def periods(pick: Ints) -> Ints:
        return np.minimum(at(curves.lengths, pick)[:, 0], np.maximum(curves.shelf_life, usual)).astype(np.int64)

    # A full shelf stretches tonight's best cycle, so a row that is not due shows its steady one.
    longest = periods(np.maximum(cycles.steady, tonight))
    found = pl.DataFrame(
        {
            POSITION: curves.position,
            CYCLE: np.where(cycles.not_due, longest, periods(cycles.pick)),
            NOT_DUE: cycles.not_due,
            STEADY_ORDER: at(curves.steady_units, cycles.steady)[:, 0],
            USUAL_CYCLE: pl.Series(longest).set(pl.Series(longest <= usual), None),
            NEEDED: at(curves.needed, tonight)[:, 0],
            LATER_DEMAND: at(curves.later_demand, tonight)[:, 0],
            "usual": usual.astype(np.int64),
            "saving": pl.Series(cycles.saving * _DAYS_A_YEAR / timeline.mean_days, nan_to_null=True),
        }
    )
    is_longer = (pl.col(CYCLE) > pl.col("usual")) & ~pl.col(NOT_DUE)
    words = _reason(group, timeline.period).alias(CYCLE_REASON)
    return found.with_columns(words, is_longer.alias(Note.CYCLE_CHOSEN.column)).select(POSITION, *_COLUMNS)


def _reason(group: pl.Expr, period: str) -> pl.Expr:
    usual = pl.col("usual")
    often = (
        pl.when(usual == 1)
        .then(pl.lit(_EVERY[period]))
        .when((usual == 7) & (period == "day"))
        .then(pl.lit("weekly"))
        .otherwise(pl.format(f"every {{}} {period}s", usual))
    )
    ordering = pl.format("Ordering {}{}", pl.format("from {} ", group).fill_null(""), often)
    saving = pl.col("saving").round_sig_figs(2).round()
    why = (
        pl.when(saving.is_null())
        .then(pl.format(" {} would not reach the minimum.", ordering))
        .when(saving >= 1)
        .then(pl.format(" {} would cost {} more a year in fees or discounts missed.", ordering, _with_commas(saving)))
        .otherwise(pl.lit(""))
    )
    return (
        pl.when(NOT_DUE)
        .then(pl.lit("Not due yet: waiting for a later order costs less.") + why)
        .when(pl.col(CYCLE) > usual)
        .then(pl.format(f"Order now, to last about {{}} {period}s.", CYCLE) + why)
    )


def _with_commas(amount: pl.Expr) -> pl.Expr:
    return shown(amount).str.reverse().str.replace_all(r"(\d{3})", "$1,").str.reverse().str.strip_prefix(",")
