"""Fits a season's budget to its first orders and the second orders that they count on.

Money is as scarce for a second order as for a first, so both pay the budget's shadow price. The price is found at which
their spend fits. What the second orders then spend is held back, and the first orders are fitted to the rest.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors, ratio, sum_by_row
from newsvendor.common.wording import money
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.moves import DISCOUNT
from newsvendor.planning.analysis.solution import Solution, at_second_order_price, solve_valid, with_fixed_orders
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.problem import CHECK_TOLERANCE
from newsvendor.planning.limits.results import BatchResult, solve_batch
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.schemas.sku_terms import DATED, SECOND_ORDER
from newsvendor.schemas.working_columns import POSITION, SECOND_ORDER_PRICE

_BISECTIONS = 8
_MOST_FITS = 3
_CLOSE_ENOUGH = 0.001  # of the budget


class _Budgets:
    """A batch's budgets. Every array is by budget, in the order of `table`."""

    def __init__(self, solution: Solution, groups: pl.DataFrame) -> None:
        self.table = groups.filter(pl.col("line").is_null(), ~pl.col("is_break")).sort("group")
        self.room = self.table["maximum"].to_numpy()
        names = solution.rows["budget_group"]
        count = self.table.height
        self.of_row: Ints = (
            names.replace_strict(self.table["group"], range(count), default=count).fill_null(count).to_numpy()
        )
        self.is_dated = solution.rows.select(DATED).to_series().to_numpy()

    def summed(self, values: Floats) -> Floats:
        return sum_by_row(self.of_row, np.nan_to_num(values), len(self.room) + 1)[:-1]

    def by_row(self, values: Floats) -> Floats:
        return np.append(values, 0)[self.of_row]

    def spend(self, placed: Solution) -> tuple[Floats, Floats, Floats]:
        """Return the spend of the first orders, of the dated rows' second orders, and of the other rows' second."""
        first = placed.column([batch.reported.spend for batch in placed.batches])
        second = placed.column([batch.reported.second_order for batch in placed.batches])
        second = second * numbers(placed.rows, "second_unit_cost")
        return self.summed(first), self.summed(second * self.is_dated), self.summed(second * ~self.is_dated)


def _placed(solution: Solution, result: BatchResult) -> Solution:
    moved = solution.rows.select(POSITION).join(result.orders, on=POSITION, how="left", maintain_order="left")
    placed = with_fixed_orders(at_discount(solution, moved[DISCOUNT].to_numpy()))
    return order_columns.with_orders(placed, result.orders.select(POSITION, *order_columns.ORDER))


@ignore_float_errors
def solve_with_second_orders(solution: Solution, members: pl.DataFrame, groups: pl.DataFrame) -> BatchResult:
    """Return `solve_batch` with each budget's `held_back`, and the second orders that are `unfunded` for lack of dates.

    The orders carry their SECOND_ORDER_PRICE.
    """
    result = solve_batch(solution, members, groups)
    budgets = _Budgets(solution, groups)
    has_second = budgets.summed(solution.rows.select(SECOND_ORDER).to_series().to_numpy() * 1.0) > 0
    held = unfunded = price = np.zeros(len(budgets.room))
    unconstrained = result.budgets.select("budget_group", "unconstrained_spend")
    if has_second.any():
        placed = _placed(solution, result)
        first, held, unfunded = budgets.spend(placed)
        if (is_short := (held > 0) & (first + held > budgets.room * CHECK_TOLERANCE)).any():
            price, wanted = _shadow_prices(placed, budgets, is_short)
            result, held, unfunded = _refitted(solution, members, groups, budgets, price, wanted)
    figures = budgets.table.select(budget_group="group").with_columns(held_back=held, unfunded=unfunded, price=price)
    table = result.budgets.drop("held_back").join(figures, on="budget_group", how="left", maintain_order="left")
    is_priced = (pl.col("price") > 0) & (pl.col("status") != "over_limit")
    table = table.update(unconstrained, on="budget_group").with_columns(
        status=pl.when(is_priced).then(pl.lit("binding")).otherwise("status"),
        shadow_price=pl.when(is_priced).then(pl.max_horizontal("price", "shadow_price")).otherwise("shadow_price"),
    )
    return result._replace(budgets=table.select(*result.budgets.columns, "unfunded"))


def _shadow_prices(placed: Solution, budgets: _Budgets, is_short: Flags) -> tuple[Floats, Floats]:
    """Return the price at which each budget that `is_short` fits, and what its second orders then spend.

    The rows keep the discounts that they have reached. Their other limits are left to the fit that follows.
    """
    low = np.zeros(len(is_short))
    high = 1.0 * is_short  # The price is x/(1 − x), so that it has no upper end.
    held = np.zeros(len(is_short))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        price = budgets.by_row(middle / (1 - middle))
        priced = at_second_order_price(placed, price * budgets.is_dated)
        batches = []
        for batch in priced.batches:
            order = batch.order
            if batch.model.maximises_profit:
                order = batch.model.solve_in_packs(batch.items.with_shadow_price(price[batch.rows]))[1]
            batches.append(replace(batch, order=order, reported=batch.model.evaluate(batch.items, order)))
        first, second, _ = budgets.spend(with_fixed_orders(Solution(priced.portfolio, batches)))
        fits = first + second <= budgets.room
        low, high, held = np.where(fits, low, middle), np.where(fits, middle, high), np.where(fits, second, held)
    share = np.where(high < 1, high, low)
    return share / (1 - share), held * is_short


def _refitted(
    solution: Solution, members: pl.DataFrame, groups: pl.DataFrame, budgets: _Budgets, price: Floats, held: Floats
) -> tuple[BatchResult, Floats, Floats]:
    """Fit the first orders to what `held` leaves. Return the result, what is held back, and what is unfunded."""
    prices = pl.Series(SECOND_ORDER_PRICE, budgets.by_row(price) * budgets.is_dated)
    solution = solve_valid(solution.portfolio.with_rows(solution.rows.with_columns(prices)))[0]
    for _ in range(_MOST_FITS):
        left = budgets.table.select("number", maximum=pl.Series((budgets.room - held).clip(0)))
        result = solve_batch(solution, members, groups.update(left, on="number"))
        placed = _placed(solution, result)
        first, second, unfunded = budgets.spend(placed)
        # Smaller first orders count on larger second ones, so the gap is closed with some to spare.
        over = (first + second - budgets.room) * (second > 0)
        if (ratio(over, budgets.room, 0.0) < _CLOSE_ENOUGH).all():
            break
        held = np.where(over > 0, budgets.room - first + 2 * over, held)
    # Every priced row's order is listed, since the price moves it from the row's own.
    is_priced = (prices > 0) & solution.rows.select(SECOND_ORDER).to_series()
    priced = order_columns.with_matrix(solution.rows.select(POSITION, prices), order_columns.unbudgeted_matrix(placed))
    orders = result.orders.update(priced.filter(is_priced).drop(SECOND_ORDER_PRICE), on=POSITION, how="full")
    orders = orders.join(priced.select(POSITION, SECOND_ORDER_PRICE), on=POSITION, how="left").sort(POSITION)
    return result._replace(orders=orders), np.minimum(second, (budgets.room - first).clip(0)), unfunded


def overspending_notices(results: pl.DataFrame, budgets: pl.DataFrame) -> list[str]:
    """Return a notice for each budget that spend outside its count will pass, since its rows have no dates."""
    found = results.drop("limit").join(
        budgets.select("budget_group", "limit", "uncounted"), on="budget_group", maintain_order="left"
    )
    counted = pl.sum_horizontal("spent", "committed", "held_back")
    found = found.with_columns(total=counted + pl.sum_horizontal("unfunded", "uncounted"))
    notices = []
    for budget in found.filter(pl.col("total") > pl.max_horizontal("limit", counted) * 1.0001).to_dicts():
        causes = [
            f"{money(budget[name])} {what}"
            for name, what in (("unfunded", "for expected second orders"), ("uncounted", "that was accepted earlier"))
            if budget[name]
        ]
        notices.append(
            f"Budget '{budget['budget_group']}' will be passed: it doesn't count {' or '.join(causes)}, which takes "
            f"the season to {money(budget['total'])} against a limit of {money(budget['limit'])}. Give its rows "
            "demand_from and demand_until to have one budget for the season, or lower the limit by that much."
        )
    return notices
