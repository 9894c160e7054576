"""The orders that each SKU is allowed, and what the models expect of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, blocks, ratio, within
from newsvendor.maths.models import packs
from newsvendor.maths.models.features import OrderRules
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import DECISION_COLUMNS
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.tabled_second_order import TabledSecondOrder
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.limits.problem import Candidates
from newsvendor.planning.portfolio.batches import BLOCK_ROWS
from newsvendor.planning.portfolio.columns import numbers

_BREAKS_OFFERED = 6
_LEAST_COST_SHARE = 0.01  # keeps `top` finite where an early discount could take the whole cost
_TIE_BREAK = 1e-7  # This tiny weight on a timed purchase's gains only breaks ties between otherwise equal top-ups.
_NEARBY = np.arange(-6, 7)
_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_ROUNDS = 40


def with_tabled_profits(solution: Solution) -> Solution:
    """Return the solution with models that work out a first order's second orders once, however often it is tried."""
    batches = [
        replace(batch, model=TabledSecondOrder(batch.items)) if batch.items.second_order else batch
        for batch in solution.batches
    ]
    return Solution(solution.portfolio, batches)


class AllowedOrders:
    """The orders that each SKU may place under shared limits.

    An order is either `fixed`, or 0 if `may_skip`, or whole packs from `low` to `high`. `own` is the SKU's best order
    without shared limits. A timed purchase, whose model doesn't maximise profit, may be raised but never cut.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        count = solution.rows.height
        column = solution.column
        self.own = column([batch.reported.quantity for batch in solution.batches])
        self.own_spend = column([batch.reported.spend for batch in solution.batches])
        self.own_reported = column([batch.reported.profit for batch in solution.batches])
        self._own_profit = column([batch.reported.textbook_profit for batch in solution.batches])
        self.pack = numbers(solution.rows, "pack_size")
        self.cheapest = numbers(solution.rows, "unit_cost").copy()
        self.fixed: Flags = solution.rows["fixed_order"].is_not_null().to_numpy().copy()
        self.low = np.full(count, np.inf)
        self.high = np.zeros(count)
        self.may_skip = np.zeros(count, dtype=bool)
        # `top` is the largest order worth considering. Beyond it, an order earns less and uses more of every limit.
        self.top, self._breaks, self.held = self.own.copy(), np.zeros((count, _BREAKS_OFFERED)), self.own.copy()
        for rows, batch in self._batches(np.arange(count)):
            items = batch.items
            tiers = batch.model.allowed_tiers(batch.items, batch.order)
            first = tiers.in_packs(tiers.low)[0]
            last = tiers.in_packs(np.minimum(tiers.high, 1e18))[1]
            self.may_skip[rows[tiers.owner[tiers.low == 0]]] = True
            some = last > 0
            np.minimum.at(self.low, rows[tiers.owner[some]], first[some])
            np.maximum.at(self.high, rows[tiers.owner[some]], last[some])
            if not batch.model.maximises_profit:
                self._allow_raising(rows, batch)
            # A second order can only lower the best first order, so the best single order is an upper bound.
            model = batch.model if items.is_mixed else ORDER_QUANTITY
            if items.rules is not None and (is_skipped := (self.own[rows] == 0) & (items.rules.order_cost > 0)).any():
                # These rows order nothing because of their order cost. If a limit forces them to order, their best
                # order is the one that ignores that cost.
                paid = replace(items, rules=replace(items.rules, order_cost=0 * items.rules.order_cost))
                self.top[rows[is_skipped]] = model.solve(paid.take(np.flatnonzero(is_skipped))).quantity
            if items.breaks is not None:
                starts = np.where(np.isfinite(items.breaks.min_quantity), items.breaks.min_quantity, 0)
                self._breaks[rows, : starts.shape[1]] = starts[:, :_BREAKS_OFFERED]
                lowest = items.costed_at(starts.max(axis=1))
                self.cheapest[rows] = lowest.unit_cost
                has_breaks = np.isfinite(items.breaks.min_quantity[:, 0])
                at_lowest = np.where(has_breaks, model.solve(lowest).quantity, 0)
                self.top[rows] = np.max([self.top[rows], starts.max(axis=1), at_lowest], axis=0)
            if items.window is not None and batch.model.maximises_profit:
                earliest = self.cheapest[rows] - items.window.early_discount * items.window.length
                self.cheapest[rows] = np.maximum(earliest, _LEAST_COST_SHARE * self.cheapest[rows])
        self.fixed |= np.isinf(self.low)
        self.top = np.where(self.fixed, self.own, np.maximum(self.top, self.low))

    def _allow_raising(self, rows: Ints, batch: SolvedBatch) -> None:
        own = self.own[rows]
        pack = self.pack[rows]
        rules = batch.items.rules
        assert rules is not None
        self.low[rows] = np.where(own > 0, own, packs.round_up(np.maximum(rules.min_order, pack), pack))
        self.high[rows] = packs.round_down(np.minimum(rules.max_order, 1e18), pack)
        self.may_skip[rows] = own == 0
        self.fixed[rows] |= self.high[rows] < self.low[rows]
        self.cheapest[rows] = batch.model.evaluate(batch.items, batch.order).unit_cost_paid

    def _without_gains(self, rows: Ints, items: Items, quantity: Floats, profit: Floats) -> Floats:
        """Return a timed purchase's profit as the search should see it.

        Gains over the SKU's own order are removed, so that the order is raised only when a limit requires it.
        """
        gain = profit - self._own_profit[rows]
        added = quantity - self.own[rows]
        most = (items.price + items.shortage_penalty + items.unit_cost) * added
        return self._own_profit[rows] + np.minimum(gain, 0) + _TIE_BREAK * (gain - most)

    def _batches(self, rows: Ints) -> Iterator[tuple[Ints, SolvedBatch]]:
        """Yield, for each batch, (its positions within `rows`, the batch reduced to those rows)."""
        index_of = np.full(len(self.own), -1)
        index_of[rows] = np.arange(len(rows))
        for batch in self._solution.batches:
            indices = index_of[batch.rows]
            if (kept := np.flatnonzero(indices >= 0)).size:
                items = batch.items.take(kept)
                optimum = batch.optimum.take(kept)
                order = batch.order.take(kept)
                yield indices[kept], replace(batch, items=items, optimum=optimum, order=order)

    def reach(self, total: Floats, amount: Floats) -> None:
        """Raise `top` so that each SKU could reach its group's `total` on its own.

        `amount` is what one unit adds to the total, or NaN if the total measures spend.
        """
        needed = ratio(total, np.where(np.isnan(amount), self.cheapest, amount), 0.0)
        self.top = np.where(self.fixed, self.top, np.maximum(self.top, needed * (1 + 1e-12)))

    def hold(self, rows: Ints, quantity: Floats) -> None:
        self.fixed[rows] = True
        self.held[rows] = quantity
        self.top[rows] = quantity

    def _in_packs(self, rows: Ints, wanted: Floats, *, up: bool) -> Floats:
        size = np.repeat(self.pack[rows], wanted.shape[1])
        packed = (packs.round_up if up else packs.round_down)(np.maximum(wanted, 0).ravel(), size).reshape(wanted.shape)
        in_range = within(packed, self.low[rows, None], self.high[rows, None])
        in_range = np.where(self.may_skip[rows, None] & (packed == 0), 0, in_range)
        return np.where(self.fixed[rows, None], self.held[rows, None], in_range)

    def lists_all(self, rows: Ints, width: int) -> Flags:
        """Return whether this many candidates include every order that could be best."""
        return self.fixed[rows] | (np.minimum(self.top, self.high)[rows] <= (width - 1) * self.pack[rows])

    def around(self, rows: Ints, quantity: Floats, step: Floats) -> Floats:
        """Return each SKU's quantity and a few on each side of it, a step apart. A step is at least a pack."""
        return quantity[:, None] + np.maximum(self.pack[rows], step)[:, None] * _NEARBY

    def candidates(
        self, rows: Ints, width: int, at_most: Floats, at_least: Floats, *, is_slack: Flags | None = None
    ) -> Candidates:
        """Return the candidate orders of these rows, with their spend and profit.

        Each SKU gets `width` orders from 0 to `top`, its own order and its price breaks. It also gets the quantities in
        `at_most` rounded down to packs, and those in `at_least` rounded up. For a SKU that `is_slack`, the `width`
        orders are skipped.
        """
        own = self.own[rows, None]
        top = np.minimum(self.top, self.high)[rows, None]
        # Candidates above the SKU's own order are densest just above it, since a top-up is usually small.
        shares = np.linspace(0, 1, width // 2)
        spread = np.hstack([own * shares, own + (top - own) * np.linspace(0, 1, width - len(shares) + 1)[1:] ** 2.5])
        spread = np.where(top > own, spread, own * np.linspace(0, 1, width))
        every_pack = np.minimum(np.arange(width) * self.pack[rows, None], top)
        spread = np.where(self.lists_all(rows, width)[:, None], every_pack, spread)
        spread = np.hstack([spread, top, np.minimum(self.low[rows, None], top)])
        if is_slack is not None:
            spread[is_slack] = 0
        rising = np.hstack([spread, own, self._breaks[rows], at_least])
        rounded_up = self._in_packs(rows, rising, up=True)
        rounded_down = self._in_packs(rows, at_most, up=False)
        quantity = np.sort(np.hstack([rounded_up, rounded_down]), axis=1)
        distinct = np.diff(quantity, axis=1, prepend=-1) > 0
        # Duplicates are moved to the last columns, so that most of them can be dropped.
        order = np.argsort(~distinct, axis=1, kind="stable")[:, : distinct.sum(axis=1).max()]
        quantity = np.take_along_axis(quantity, order, axis=1)
        offered = np.take_along_axis(distinct, order, axis=1)
        return self.priced(rows, quantity, offered)

    def priced(self, rows: Ints, quantity: Floats, offered: Flags) -> Candidates:
        """Evaluate the `offered` orders. `quantity` is by SKU and candidate, and the others get a profit of −∞."""
        figures = np.zeros((3 + len(DECISION_COLUMNS), *quantity.shape))
        for indices, batch in self._batches(rows):
            owners, columns = np.nonzero(offered[indices])
            for block in blocks(len(owners), BLOCK_ROWS):
                owner = owners[block]
                cells = (indices[owners[block]], columns[block])
                items = batch.items.take(owner)
                is_own = quantity[cells] == self.own[rows[cells[0]]]
                decision = batch.model.best_with_total(items, batch.optimum.take(owner), quantity[cells])
                decision = decision.overridden(is_own, batch.order.take(owner))
                decision = batch.model.resized(items, decision, quantity[cells])
                found = batch.model.evaluate(items, decision, capped=True)
                compared = batch.model.cautious_profit(items, decision, found)
                if not batch.model.maximises_profit:
                    compared = self._without_gains(rows[cells[0]], items, quantity[cells], compared)
                figures[:, *cells] = found.spend, compared, found.profit, *decision.to_columns().values()
        spend, profit, reported, *variables = figures
        profit = np.where(offered & np.isfinite(profit), profit, -np.inf)
        return Candidates(quantity, np.nan_to_num(spend), profit, reported, np.stack(variables, axis=-1))

    def ceiling(self, rows: Ints, spend_price: Floats, unit_price: Floats) -> Floats:
        """Return an upper bound on each SKU's profit net of these shadow prices, over all orders up to `top`.

        A fixed order gets −∞.
        """
        ceiling = np.full(len(rows), -np.inf)
        top = packs.round_up(self.top[rows], self.pack[rows])
        for indices, batch in self._batches(rows):
            if batch.model.maximises_profit:
                items = batch.items
                nothing = np.zeros(len(indices))
                rules = items.rules or OrderRules(nothing, nothing + np.inf, nothing, nothing)
                if not items.reservation:
                    items = replace(items, rules=replace(rules, max_order=np.minimum(rules.max_order, top[indices])))
                items = items.with_shadow_price(spend_price[indices], unit_price[indices])
                best = batch.model.profit_ceiling(items, *batch.model.solve_in_packs(items))
                ceiling[indices] = batch.model.cautious_profit(items, best, batch.model.evaluate(items, best))
            else:
                price = spend_price[indices] * self.cheapest[rows[indices]] + unit_price[indices]
                ceiling[indices] = self._timed_ceiling(rows[indices], batch, price, top[indices])
        return np.where(self.fixed[rows] | ~np.isfinite(ceiling), -np.inf, ceiling)

    def _timed_ceiling(self, rows: Ints, batch: SolvedBatch, price: Floats, top: Floats) -> Floats:
        """Return the best profit of a timed purchase that may be raised, net of `price` per unit.

        Profit at a fixed purchase time is concave, so a golden-section search finds it.
        """

        def value(quantity: Floats) -> Floats:
            profit = batch.model.profit(batch.items, batch.model.resized(batch.items, batch.order, quantity))
            return self._without_gains(rows, batch.items, quantity, profit) - price * quantity

        low = self.low[rows]
        high = np.maximum(np.minimum(top, self.high[rows]), self.low[rows])
        for _ in range(_GOLDEN_ROUNDS if (price < 0).any() else 0):
            left = high - _GOLDEN * (high - low)
            right = low + _GOLDEN * (high - low)
            rises = value(left) < value(right)
            low = np.where(rises, left, low)
            high = np.where(rises, high, right)
        return value(np.where(price < 0, low, self.low[rows]))
