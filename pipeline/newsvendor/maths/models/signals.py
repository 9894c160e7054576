"""What follows a first order, when a second can be placed after the early sales (Fisher & Raman 1996).

Early sales give a signal, a standard normal that is correlated with the score of the season's demand. At each of its
values the second order is an ordinary one, with the first as its opening stock.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats, Ints, blocks_of_weight, distinct_rows, ratio, spread_out, sum_by_row
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.families.distribution_free import DistributionFree
from newsvendor.maths.demand.reweighted import with_normal_score
from newsvendor.maths.demand.special import normal_density
from newsvendor.maths.models import shelf
from newsvendor.maths.models.caution import Caution
from newsvendor.maths.models.features import LateDelivery, OpeningStock, OrderRules
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.outcome import Outcome, Profits
from newsvendor.maths.models.realised import profits_when

_REACH = 4.0  # of the signal's values, in stds
_SIGNAL_STEPS = (0.04, 0.5)  # the smallest and the largest spacing between signal values
_LUMPY_SIGNAL_STEP = 0.2  # the largest spacing for a row whose second order jumps as the signal rises
_LARGE_CHANCE = 0.15  # A single demand value that is more likely than this also makes the second order jump.
_DEMAND_STEP = 0.45
_STEPWISE_DEMAND_STEP = 0.25  # finer, since the values that a table skips can't be corrected for
BLOCK_SIGNALS = 16_384


def is_lumpy(items: Items) -> Flags:
    """Return whether each row's second order jumps by a large share of demand's spread as the signal rises."""
    rules = items.rules or OrderRules.neutral(len(items))
    demand = items.demand
    lumpy = (np.maximum(items.pack_size, rules.min_order) > demand.std / 2) | (rules.order_cost > 0)
    if demand.stepwise:
        median = demand.inverse_survival(np.full(len(items), 0.5))
        gap = 1e-9 * (demand.mean + 1)
        lumpy |= demand.survival(median - gap) - demand.survival(median + gap) > _LARGE_CHANCE
    return lumpy


def _chances_of_values(prior: Demand, values: Floats, is_last: Flags) -> Floats:
    """Return the chance that demand is nearest to each of these values, which ascend within a row."""
    tail = np.where(is_last, 0, prior.survival((values + np.roll(values, -1)) / 2 + 1e-9 * (prior.mean + 1)))
    chances: Floats = np.where(np.roll(is_last, 1), 1, np.roll(tail, 1)) - tail
    return np.maximum(chances, 0)


def signal_counts(items: Items) -> Ints:
    """Return how many signal values each row needs. A more informative signal needs a finer grid."""
    assert items.second_order is not None
    correlation = items.second_order.correlation
    step = np.clip(ratio(0.8 * np.sqrt(1 - correlation**2), correlation, np.inf), *_SIGNAL_STEPS)
    step = np.where(is_lumpy(items), np.minimum(step, _LUMPY_SIGNAL_STEP), step)
    return 2 * np.ceil(_REACH / step).astype(np.int64) + 1


def first_cost(items: Items, first: Floats) -> Floats:
    """Return what the first orders cost. The items are costed at their price breaks."""
    return items.unit_cost * first + (items.rules.order_cost * (first > 0) if items.rules else 0)


@dataclass(frozen=True)
class Season:
    """A block of SKUs with a grid of signal values for each, and the chance and revised demand at every value.

    The grids are concatenated, and `counts` gives each SKU's number of values.
    """

    items: Items
    counts: Ints
    signal: Floats
    chance: Floats
    demand: Demand
    caution: Caution | None  # after each signal
    weight: Floats  # the chance as a cautious buyer weighs it

    @classmethod
    def of(cls, items: Items) -> Season:
        """Return the items' season. Copies of a SKU that have the same demand share one revision of it."""
        assert items.second_order is not None
        distinct, inverse = distinct_rows(items.second_order.sku, items.demand.mean, items.demand.std)
        if len(distinct) == len(items):
            return cls._revised(items)
        shared = cls._revised(items.take(distinct))
        at = shared._signals_of(inverse)[1]
        demand, caution = shared.demand.take(at), shared.caution and shared.caution.take(at)
        signal, chance, weight = shared.signal[at], shared.chance[at], shared.weight[at]
        return cls(items, shared.counts[inverse], signal, chance, demand, caution, weight)

    @classmethod
    def _revised(cls, items: Items) -> Season:
        assert items.second_order is not None
        counts = signal_counts(items)
        rows, index = spread_out(counts)
        signal = _REACH * (2 * index / (counts[rows] - 1) - 1)
        correlation = items.second_order.correlation[rows]
        density = normal_density(signal)
        prior = items.demand.take(rows)
        shift = correlation * signal
        spread = np.sqrt(1 - correlation**2)
        demand: Demand
        # Only EVAI gets here. This demand has no shape to revise, so the signal shifts its mean and shrinks its std.
        if isinstance(prior, DistributionFree):
            demand = DistributionFree(np.maximum(prior.mean + prior.std * shift, 1e-6 * prior.mean), prior.std * spread)
        else:
            demand = with_normal_score(prior, shift, spread, _STEPWISE_DEMAND_STEP if prior.stepwise else _DEMAND_STEP)
            if prior.stepwise and (is_perfect := correlation == 1).any():
                # A perfect signal uses the exact chance of each demand value, since an even grid would bias them.
                exact = _chances_of_values(prior, demand.mean, index == counts[rows] - 1)
                density = np.where(is_perfect, exact, density)
        caution, weight = items.caution.take(rows).given_score(shift, spread) if items.caution else (None, 1.0)
        chance, weight = (each / sum_by_row(rows, each, len(counts))[rows] for each in (density, density * weight))
        return cls(items, counts, signal, chance, demand, caution, weight)

    def _signals_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """Return (position in `rows`, index into the signal arrays) for each of these rows' signal values."""
        owner, index = spread_out(self.counts[rows])
        return owner, (np.cumsum(self.counts) - self.counts)[rows][owner] + index

    def second_stage(self, rows: Ints, first: Floats) -> tuple[Items, Decision, Ints, Ints]:
        """Solve the second order at every signal value, given first orders for these rows.

        Return (second-stage items, their best order, position in `rows`, index into the signal arrays), each with one
        entry per row and signal value.
        """
        owner, signals = self._signals_of(rows)
        items = self.items.costed_at(first, rows).take(owner)
        terms = items.second_order
        zero = np.zeros(len(owner))
        assert terms is not None
        stock = first[owner] + (items.opening_stock.mean if items.opening_stock else 0)
        balking = items.balking
        rules = None
        if terms.early_share is not None:
            balking = LateDelivery.of(stock, items.booked, terms.early_share, items.shortage_penalty)
        if items.rules is not None or np.isfinite(terms.max_order).any():
            rules = replace(
                items.rules or OrderRules.neutral(len(owner)), max_order=terms.max_order, min_fill_rate=zero
            )
        later = replace(
            items,
            demand=self.demand.take(signals),
            unit_cost=terms.unit_cost * (1 + terms.shadow_price),
            opening_stock=OpeningStock(stock, None),
            balking=balking,
            rules=rules,
            second_order=None,
            caution=self.caution and self.caution.take(signals),
        )
        decided = replace(later, caution=None) if self.caution and self.caution.only_judges else later
        return later, ORDER_QUANTITY.solve_in_packs(decided)[1], owner, signals

    def _first_cost(self, rows: Ints, first: Floats) -> Floats:
        return first_cost(self.items.costed_at(first, rows), first)

    def earnings(self, rows: Ints, first: Floats) -> Floats:
        """Return by row what these first orders earn before their own cost, and the expected second order.

        The earnings are three: as reported, by the textbook formula, and as a cautious buyer weighs them.
        """
        assert self.items.second_order is not None
        later, second, owner, signals = self.second_stage(rows, first)
        each = ORDER_QUANTITY.evaluate(later, second, capped=True)
        terms = self.items.second_order.take(rows[owner])
        unpaid = each.quantity * terms.unit_cost * terms.shadow_price
        cautious = ORDER_QUANTITY.cautious_profit(later, second, each)
        chance = self.chance[signals]
        figures = each.profit + unpaid, each.textbook_profit, cautious, each.quantity
        weights = chance, chance, self.weight[signals], chance
        return np.column_stack([sum_by_row(owner, a * b, len(rows)) for a, b in zip(weights, figures, strict=True)])

    def cautious_profit(self, rows: Ints, first: Floats) -> Floats:
        """Return the profit by which these first orders are judged, which with no caution is the expected one."""
        later, second, owner, signals = self.second_stage(rows, first)
        profits = self.weight[signals] * ORDER_QUANTITY.profit(later.reweighted(), second)
        return sum_by_row(owner, profits, len(rows)) - self._first_cost(rows, first)

    def profits_at(self, first: Floats, scores: Floats) -> Profits:
        """Return each row's profits with one branch per signal value. Shorter rows are padded with zero chances."""
        assert self.items.second_order is not None
        rows = np.arange(len(self.items))
        index = spread_out(self.counts)[1]
        later, second, owner, _ = self.second_stage(rows, first)
        later = replace(later, unit_cost=self.items.second_order.unit_cost[owner])
        realised = profits_when(later, second.quantity, self.items.demand.at_scores(scores)[:, owner], scores)
        values = np.zeros((len(rows), self.counts.max(), len(scores)))
        logarithms = np.full_like(values, -np.inf)
        values[owner, index] = realised.values[:, 0] - self._first_cost(rows, first)[owner, None]
        # Given the score z, the signal is normal with mean r·z and variance 1 − r², kept just above 0.
        correlation = self.items.second_order.correlation[owner, None]
        logarithms[owner, index] = -((self.signal[:, None] - correlation * scores) ** 2) / (2.0001 - 2 * correlation**2)
        return Profits(values, special.softmax(logarithms, axis=1))

    def outcome(self, rows: Ints, first: Floats, capped: bool = False) -> Outcome:
        later, second, owner, signals = self.second_stage(rows, first)
        each = ORDER_QUANTITY.evaluate(later, second, capped=capped)
        items = self.items.costed_at(first, rows)

        def mean(values: Floats) -> Floats:
            return sum_by_row(owner, self.chance[signals] * values, len(rows))

        # Mismatch cost compares with a buyer who knew demand, so it includes the second order's price premium.
        assert items.second_order is not None
        at_first_cost = replace(later, unit_cost=items.unit_cost[owner])
        premium = mean(each.quantity) * (items.second_order.unit_cost - items.unit_cost)
        mismatch = mean(shelf.outcome(at_first_cost, second.quantity, capped).mismatch_cost) + np.maximum(premium, 0)
        cost = self._first_cost(rows, first)
        unpaid = mean(each.quantity) * items.second_order.unit_cost * items.second_order.shadow_price
        return Outcome(
            first,
            items.unit_cost,
            profit=mean(each.profit) - cost + unpaid,
            textbook_profit=mean(each.textbook_profit) - cost,
            sales=mean(each.sales),
            leftover=mean(each.leftover),
            lost_sales=mean(each.lost_sales),
            mismatch_cost=mismatch,
            marked_down=None if each.marked_down is None else np.column_stack([*map(mean, each.marked_down.T)]),
            second_order=mean(each.quantity),
            unserved=None if each.unserved is None else mean(each.unserved),
        )


def seasons_of(items: Items) -> Iterator[tuple[slice, Season]]:
    """Yield (rows, their Season), a block at a time to bound the memory of the signal tables."""
    for block in blocks_of_weight(signal_counts(items), BLOCK_SIGNALS):
        yield block, Season.of(items.take(block))
