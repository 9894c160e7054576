"""Builds the `warnings` and `ignored_columns` columns of `policies`."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags
from newsvendor.maths.demand.bins import DRAWS
from newsvendor.maths.demand.registry import families_that_read
from newsvendor.maths.models import packs
from newsvendor.planning.analysis.keeping_warnings import keeping_warnings
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.analysis.table_columns import labels
from newsvendor.planning.forecast.new_items import BORROWS
from newsvendor.planning.forecast.sources import needs_history
from newsvendor.planning.portfolio.demand_columns import takes_named_shape
from newsvendor.planning.portfolio.lines import DemandPoints, NetRequirement, PriceBreakLines, SalesSummary
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import named, value
from newsvendor.schemas.warnings import RowWarning
from newsvendor.schemas.working_columns import CENSORED, HOLDING_FROM_RATE, NO_ORDER_REASON, SOURCE

_FEW_UNITS = 3  # a slow mover can double or halve by this many through chance
_STOCK_SHAPE_MATTERS = (terms.STOCK_STD > 0) & (
    (value("opening_stock_distribution") == "exponential") | ~(terms.RANDOM_YIELD | named("distribution_free"))
)

_MATTERS_WHEN = {
    "demand_min": terms.SET_BY_RANGE | named(*families_that_read("min")),
    "demand_mode": named(*families_that_read("mode")),
    "demand_max": terms.SET_BY_RANGE | named(*families_that_read("max")),
    # A distribution-free row uses it for the student_t reference of its EVAI.
    "demand_df": named(*families_that_read("df"), "distribution_free"),
    "balk_threshold": terms.BALKING,
    "balk_sale_rate": terms.BALKING,
    "balk_penalty": terms.BALKING,
    "opening_stock_distribution": _STOCK_SHAPE_MATTERS,
    "reservation_shape": terms.RESERVATION,
    "early_discount": terms.PURCHASE_TIMING,
    "holding_cost": terms.PURCHASE_TIMING | terms.KEEPS,
    "last_sale_date": terms.FOLLOWS_CALENDAR,
    "early_decay": terms.PURCHASE_TIMING | (pl.col("early_decay") == 0),
    "second_unit_cost": ~terms.IN_SEASON,
    "max_second_order": terms.USES_SIGNAL | terms.DATED,
    "signal_correlation": terms.USES_SIGNAL | terms.DATED,
    "share_before_order": terms.USES_SIGNAL | terms.DATED | (pl.col("share_before_order") == 0),
    "cover_periods": ~terms.filled("delivery_days"),
}


def _is_beyond_the_paths(batch: SolvedBatch) -> Flags:
    """Flag the orders that stop at the highest simulated demand, although the critical ratio calls for more."""
    model = batch.model
    items = batch.items
    optimum = batch.optimum
    rows = np.flatnonzero((model.critical_ratio(items, optimum) > 1 - 1 / DRAWS) & (items.demand.std > 1e-6))
    found = np.zeros(len(items), dtype=bool)
    items = items.take(rows)
    optimum = optimum.take(rows)
    if rows.size and not batch.is_distribution_free:
        at, below = (model.in_stock_probability(items, optimum.scaled(np.array(each))) for each in (1, 1 - 1e-6))
        found[rows] = (at > 1 - 1e-9) & (below < 1 - 1e-9)
    return found


def _of_the_order(batch: SolvedBatch, portfolio: Portfolio) -> dict[RowWarning, Flags]:
    rows = portfolio.rows
    requirement = portfolio.by_row(NetRequirement)
    sales = portfolio.by_row(SalesSummary)
    items = batch.items
    quantity = batch.order.quantity
    found = {}
    if items.rules is not None and batch.model.maximises_profit:
        rules = items.rules
        capped = np.flatnonzero((rules.min_fill_rate > 0) & np.isfinite(rules.max_order))
        missed = np.zeros(len(items), dtype=bool)
        if capped.size:
            served = batch.model.evaluate(items.take(capped), batch.order.take(capped))
            missed[capped] = served.lost_sales > (1 - rules.min_fill_rate + 2e-9)[capped] * (
                served.sales + served.lost_sales
            )
        smallest = np.maximum(packs.round_up(rules.min_order, items.pack_size), items.pack_size)
        found = {
            RowWarning.FILL_RATE_UNREACHABLE: missed,
            RowWarning.NO_PACK_FITS: (rules.max_order > 0) & (rules.max_order < smallest),
        }
    if items.so_far is not None:
        found[RowWarning.SALES_FAR_FROM_PLAN] = items.so_far.is_far
        is_empty = (items.opening_stock.mean if items.opening_stock else 0 * quantity) == 0
        # A sell-out that the till shows has been allowed for.
        is_followed = rows.select(terms.DATED & terms.filled("opening_stock")).to_series().to_numpy()[batch.rows]
        found[RowWarning.NO_STOCK_IN_SEASON] = is_empty & ~is_followed
    is_covered = items.spare is not None
    if batch.distributions.names == ["forecast"] and not is_covered and (points := portfolio.get(DemandPoints)):
        points = points.of_rows(np.arange(rows.height)[batch.rows])
        last = points.counts.cumsum() - 1
        covered = batch.model.in_stock_probability(items, batch.optimum)
        below = (covered < points.probability[last + 1 - points.counts] - 1e-9) & (quantity > 0)
        # Test just below the order, so that an order equal to a repeated top quantile doesn't count as beyond it.
        nearly = batch.model.in_stock_probability(items, batch.optimum.scaled(np.full(len(items), 1 - 1e-9)))
        found[RowWarning.ORDER_IN_TAIL] = below | (nearly > points.probability[last] + 1e-9) & (quantity > 0)
    if requirement and items.rules is not None:
        at_risk = requirement.running_out[batch.rows] & (items.price > items.unit_cost)
        at_risk &= (items.rules.order_cost > 0) | requirement.not_due[batch.rows]
        found[RowWarning.ORDER_COST_EMPTIES_SHELF] = at_risk & (quantity == 0) & (batch.reported.lost_sales >= 1)
    if is_covered:
        # An ordinary yearly rate often calls for the highest path, and leaves no holding_cost to check.
        is_typed = ~rows[HOLDING_FROM_RATE].to_numpy()[batch.rows] if HOLDING_FROM_RATE in rows else True
        return found | {RowWarning.ORDER_IN_TAIL: _is_beyond_the_paths(batch) & is_typed}
    if SOURCE in rows and (is_fitted := batch.distributions.among("truncated_normal", "triangular")).any():
        given = rows.select(pl.when(pl.col(SOURCE).is_not_null()).then(pl.col("demand_mean", "demand_std")))
        mean, std = given[batch.rows].to_numpy().T
        is_off = (np.abs(items.demand.mean - mean) > 0.02 * mean) | (np.abs(items.demand.std - std) > 0.1 * std)
        found[RowWarning.POOR_FIT] = is_fitted & is_off
    if sales:
        low = sales.recent_low[batch.rows]
        high = sales.recent_high[batch.rows]
        wanted = batch.model.total(items, batch.optimum) * items.good_share
        held = wanted + (items.opening_stock.mean if items.opening_stock else 0)
        found[RowWarning.UNLIKE_RECENT_SALES] = (wanted > 2 * high + _FEW_UNITS) | (held < low / 2 - _FEW_UNITS)
        shelf = batch.reported.sales + batch.reported.leftover
        found[RowWarning.ORDER_ABOVE_SOLD_OUT] = shelf > sales.sold_out_above[batch.rows]
    return found


def warnings_of(solution: Solution, placed: Solution, ignored: pl.Series) -> pl.Series:
    """Return each row's warning codes, joined by commas.

    They are about the row's own best order in `solution`, except that unserved bookings are judged on the `placed` one.
    """
    rows = solution.rows
    bits = {warning: 1 << index for index, warning in enumerate(RowWarning)}
    known = {RowWarning.NEGATIVE_DEMAND_LIKELY: rows[CENSORED], RowWarning.COLUMN_IGNORED: ignored.is_not_null()}
    # A price of 0 marks a batch or a supply, which is bought only to avoid its shortage_penalty.
    is_supply = (pl.col("price") == 0) & (pl.col("shortage_penalty") > 0).fill_null(False)
    known[RowWarning.SOLD_BELOW_COST] = rows.select((pl.col("unit_cost") >= pl.col("price")) & ~is_supply).to_series()
    known[RowWarning.ZERO_UNIT_COST] = rows["unit_cost"] == 0
    is_typed = rows[NO_ORDER_REASON].is_null() if NO_ORDER_REASON in rows else True
    known[RowWarning.ZERO_MAX_ORDER] = (rows["max_order"] == 0) & is_typed
    if breaks := solution.portfolio.get(PriceBreakLines):
        known[RowWarning.ZERO_COST_BREAK] = pl.Series(
            np.bincount(breaks.owner[breaks.unit_cost == 0], minlength=rows.height) > 0
        )
    known |= {warning: rows[warning.column] for warning in RowWarning if warning.column in rows}
    known |= keeping_warnings(solution)
    marks = np.zeros(rows.height, dtype=np.int64)
    for warning, flagged in known.items():
        if flagged.any():
            marks += bits[warning] * flagged.fill_null(False).to_numpy()
    for batch in solution.batches:
        for warning, flags in _of_the_order(batch, solution.portfolio).items():
            marks[batch.rows] += bits[warning] * flags
    for batch in placed.batches:
        if batch.reported.unserved is not None:
            marks[batch.rows] += bits[RowWarning.BOOKINGS_UNSERVED] * (
                batch.reported.unserved > 1e-7 * batch.items.all_demand
            )
    present, indexes = np.unique(marks, return_inverse=True) if marks.any() else ([0], marks)
    texts = [",".join(warning.code for warning, bit in bits.items() if mark & bit) or None for mark in present]
    return labels("warnings", texts, indexes)


def ignored_columns(portfolio: Portfolio, defaults: Mapping[str, object]) -> pl.Series:
    """Return by row the names of the filled columns that have no effect, or null. A default is not counted."""
    rows = portfolio.rows
    matters_when = dict(_MATTERS_WHEN)
    if not is_blank(rows, "demand_min"):
        matters_when["demand_mean"] = ~terms.SET_BY_RANGE | (terms.filled(SOURCE) if SOURCE in rows else False)
    matters_when["launch_mean"] = needs_history(rows)
    matters_when |= dict.fromkeys(("like_sku", "like_location"), needs_history(rows) | terms.DATED)
    matters_when["like_factor"] = needs_history(rows) & BORROWS
    matters_when["distribution"] = takes_named_shape(portfolio)
    names = []
    for name, matters in matters_when.items():
        if not is_blank(rows, name):
            neutral = [values[name] for values in (SKUS.defaults, defaults) if name in values]
            chosen = pl.all_horizontal(pl.col(name).is_not_null(), *(pl.col(name) != each for each in neutral))
            names.append(pl.when(chosen & ~matters).then(pl.lit(name)))
    if not names:
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    return rows.select(pl.concat_str(names, separator=",", ignore_nulls=True).replace("", None)).to_series()
