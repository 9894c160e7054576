"""Builds the `policies` table, which has each SKU's order and its expected outcome."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors, rows_where
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.shelf import profit_scale
from newsvendor.planning.analysis.moves import moves
from newsvendor.planning.analysis.row_warnings import ignored_columns, warnings_of
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.analysis.table_columns import constant, float_column, labels, pooled, zero_within_tolerance
from newsvendor.planning.portfolio.batches import Labels
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import NetRequirement
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import SOURCE


def _in_stock(batch: SolvedBatch) -> Floats | None:
    if batch.is_distribution_free:
        return None
    return batch.model.in_stock_probability(batch.items, batch.order)


def _waste(batch: SolvedBatch) -> Floats:
    return batch.reported.leftover if batch.reported.expired is None else batch.reported.expired


def _marked_down(batch: SolvedBatch) -> Floats | None:
    return None if batch.reported.marked_down is None else batch.reported.marked_down.cumsum(axis=1)[:, -1]


_COLUMNS: dict[str, Callable[[SolvedBatch], Floats | None]] = {
    "order_quantity": lambda batch: batch.reported.quantity,
    "optimal_quantity": lambda batch: batch.model.total(batch.items, batch.optimum),
    "unit_cost_paid": lambda batch: batch.reported.unit_cost_paid,
    "purchase_cost": lambda batch: batch.reported.spend,
    "expected_profit": lambda batch: batch.reported.profit,
    "expected_sales": lambda batch: batch.reported.sales,
    "expected_leftover": lambda batch: batch.reported.leftover,
    "expected_lost_sales": lambda batch: batch.reported.lost_sales,
    "fill_rate": lambda batch: batch.reported.fill_rate,
    "in_stock_probability": _in_stock,
    "mismatch_cost": lambda batch: batch.reported.mismatch_cost,
    "critical_ratio": lambda batch: batch.model.critical_ratio(batch.items, batch.order),
    "purchase_time": lambda batch: batch.order.time,
    "expected_cost": lambda batch: batch.reported.expected_cost,
    "reservation_discount": lambda batch: batch.order.discount,
    "reserved_quantity": lambda batch: batch.reported.reserved,
    "expected_waste": _waste,
    "demand_mean": lambda batch: batch.items.demand.mean,
    "demand_std": lambda batch: batch.items.demand.std,
    "expected_markdown_units": _marked_down,
    "expected_second_order": lambda batch: batch.reported.second_order,
    "season_demand_planned": lambda batch: batch.items.so_far.planned if batch.items.so_far else None,
    "season_demand_revised": lambda batch: (
        batch.items.so_far.sold + batch.items.demand.mean if batch.items.so_far else None
    ),
}


def _column(solution: Solution, name: str, values: list[Floats | None]) -> pl.Series:
    if all(found is None for found in values):
        return constant(name, None, pl.Float64, solution.rows.height)
    if all(isinstance(batch.rows, slice) for batch in solution.batches):
        # Blocks of one variant are already in order, and need no copy.
        return pl.concat([float_column(name, found) for found in values if found is not None], rechunk=False)
    return float_column(name, solution.column(values))


def _label(solution: Solution, name: str, values: list[Labels]) -> pl.Series:
    if len({name for each in values for name in each.names}) == 1:
        return constant(name, values[0].names[0], pl.String, solution.rows.height)
    names, found = pooled(values)
    codes = np.zeros(solution.rows.height, dtype=np.int64)
    for batch, own in zip(solution.batches, found, strict=True):
        codes[batch.rows] = own
    return labels(name, names, codes)


@ignore_float_errors
def decisions(solution: Solution, defaults: Mapping[str, object], own: Solution | None = None) -> pl.DataFrame:
    """Return the columns of decisions, outcomes and warnings.

    If limits moved the orders, pass the solution from before the limits as `own`. Most warnings are about its orders.
    """
    rows = solution.rows
    batches = solution.batches
    ignored = ignored_columns(solution.portfolio, defaults).alias("ignored_columns")
    found = {name: _column(solution, name, [of(batch) for batch in batches]) for name, of in _COLUMNS.items()}
    columns = [
        _label(solution, "model", [batch.models for batch in batches]),
        _label(solution, "distribution", [batch.distributions for batch in batches]),
        *found.values(),
        warnings_of(own or solution, solution, ignored),
        ignored,
    ]
    stock = value("opening_stock")
    size = value("pack_size")
    requirement = solution.portfolio.by_row(NetRequirement)
    if requirement:
        columns += [pl.Series(name, getattr(requirement, name)) for name in ("arrives_on", "covers_until")]
        stock = pl.coalesce(pl.Series(requirement.stock_at_arrival, nan_to_null=True), stock)
    of_rows = rows.select(
        expected_stock_at_arrival=stock,
        order_packs=pl.when(size > 0).then((pl.lit(found["order_quantity"]) / size).round(9)),
    )
    return pl.DataFrame([*columns, *of_rows])


def _gain_over(batch: SolvedBatch, quantity: Floats, *, with_bookings: bool) -> Floats:
    items = batch.items
    other = batch.order
    if not with_bookings and other.discount is not None:
        other = replace(other, discount=np.zeros_like(other.discount))
    theirs = batch.model.profit(items, batch.model.resized(items, other, quantity))
    return zero_within_tolerance(batch.reported.textbook_profit - theirs, profit_scale(items, quantity))


def _gain_over_classical(batch: SolvedBatch, unlimited: SolvedBatch) -> Floats:
    items = batch.items
    if batch is unlimited and batch.models.names == ["classical"]:
        return np.zeros(len(items))
    classical = unlimited.order.quantity.copy()
    others = rows_where(~batch.models.among("classical"))
    # Risk aversion is not a model feature, so the classical order has it too.
    plain = replace(items.classical(), caution=items.caution)
    classical[others] = ORDER_QUANTITY.solve_in_packs(plain.take(others))[1].quantity
    return _gain_over(batch, classical, with_bookings=False)


def _stock_outlook(solution: Solution) -> list[pl.Series | pl.Expr]:
    """Return `expected_margin`, `lost_before_arrival` and `stock_to_expire`."""

    def margin(batch: SolvedBatch) -> Floats:
        items = batch.items
        cost = batch.reported.unit_cost_paid
        stock = items.opening_stock.mean if items.opening_stock else 0
        if items.expiry is not None:
            return batch.reported.profit - stock * cost / items.good_share
        return batch.reported.profit - (stock + (0 if items.spare is None else items.spare)) * items.good_unit_cost

    requirement = solution.portfolio.by_row(NetRequirement)
    names = ("lost_before_arrival", "stock_to_expire")
    margins: list[Floats | None] = [margin(batch) for batch in solution.batches]
    if requirement is None:
        return [_column(solution, "expected_margin", margins), *(pl.lit(0.0).alias(name) for name in names)]
    # A row with no delivery gets a margin of 0, since the last order's margin already counts those days.
    return [
        float_column("expected_margin", solution.column(margins) * ~requirement.no_delivery),
        *(pl.Series(name, np.nan_to_num(getattr(requirement, name))) for name in names),
    ]


@ignore_float_errors
def policies_table(
    solution: Solution,
    carried: tuple[str, ...],
    defaults: Mapping[str, object],
    limited: Solution | None = None,
    causes: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Return the `policies` table.

    `limited` is the solution after limits and fixed orders, and `causes` says what moved each of its orders.
    """
    placed = limited or solution
    rows = solution.rows
    gains = [_gain_over_classical(*pair) for pair in zip(placed.batches, solution.batches, strict=True)]
    table = decisions(placed, defaults, solution).with_columns(
        *_stock_outlook(placed),
        *rows.select("sku", "location", "budget_group", *carried),
        _column(solution, "gain_over_classical", list(gains)),
        demand_source=pl.lit(rows[SOURCE]).fill_null("columns") if SOURCE in rows else pl.lit("columns"),
        unbudgeted_quantity=pl.col("order_quantity"),
    )
    if limited is not None:
        own = _column(solution, "unbudgeted_quantity", [batch.reported.quantity for batch in solution.batches])
        table = table.with_columns(own)
        pairs = zip(solution.batches, placed.batches, strict=True)
        cost = solution.column([ours.reported.textbook_profit - each.reported.textbook_profit for ours, each in pairs])
        table = table.hstack(moves(table.select("order_quantity", "unbudgeted_quantity"), rows, causes, cost))
    if not is_blank(rows, "current_order"):
        current = numbers(rows, "current_order")
        gains = [_gain_over(batch, np.nan_to_num(current[batch.rows]), with_bookings=True) for batch in placed.batches]
        table = table.with_columns(float_column("gain_over_current", solution.column(list(gains)) + 0 * current))
    return POLICIES.conform(table, *carried)
