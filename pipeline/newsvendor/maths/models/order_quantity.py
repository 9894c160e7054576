"""How much to order: classical, balking, random yield, opening stock and price breaks, in any mix.

The optimum is global: every peak of every tier is found, and the best wins (Haji et al., 11).
The best order in packs lies next to one of those peaks, though not always the highest.
"""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.maths.models import shelf
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.outcome import Outcome, Profits
from newsvendor.maths.models.peaks import peaks
from newsvendor.maths.models.realised import profits_when
from newsvendor.maths.models.roots import best_of
from newsvendor.maths.models.tiers import Tiers, allowed_tiers, most_allowed

_FEW_DIFFER = 0.8  # Below this share of rows, it pays to copy those that have two orders to choose from.


class OrderQuantity(Model):
    def solve(self, items: Items) -> Decision:
        return Decision(_best(items, *_candidates(items), in_packs=False))

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        tiers, tier, quantities = _candidates(items)
        optimum = _best(items, tiers, tier, quantities, in_packs=False)
        if not items.pack_size.any():
            return Decision(optimum), Decision(optimum)
        tiers = tiers if _is_one_per_row(len(tiers.owner), tier) else tiers.take(tier)
        below, above = tiers.in_packs(quantities)
        if _is_one_per_row(len(items), tiers.owner) and items.rules is None and items.breaks is None:
            order = _better_of(tiers.items, below, above)
        else:
            held = np.flatnonzero(~np.isnan(below))
            other = held[above[held] != below[held]]
            rounded = np.concatenate([below[held], above[other]])
            order = _best(items, tiers, np.concatenate([held, other]), rounded, in_packs=True)
        return Decision(optimum), Decision(np.where(np.isfinite(optimum), order, optimum))

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        return shelf.outcome(items, decision.quantity, capped)

    def profit(self, items: Items, decision: Decision) -> Floats:
        return shelf.profit(items, decision.quantity)

    def cautious_profit(self, items: Items, decision: Decision, outcome: Outcome) -> Floats:
        return outcome.textbook_profit if items.caution is None else self.profit(items.reweighted(), decision)

    def profits_at(self, items: Items, decision: Decision, scores: Floats) -> Profits:
        return profits_when(items, decision.quantity, items.demand.at_scores(scores), scores)

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        return shelf.in_stock_probability(items, decision.quantity)

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        rows, quantity = allowed_tiers(items).orders_near(totals)
        return rows, Decision(quantity)


def _better_of(items: Items, smaller: Floats, larger: Floats) -> Floats:
    """Return the more profitable of two orders, or the smaller on a tie. This is a fast path for `best_of`."""
    if len(differ := np.flatnonzero(smaller != larger)) < _FEW_DIFFER * len(smaller):
        better = smaller.copy()
        better[differ] = _better_of(items.take(differ), smaller[differ], larger[differ])
        return better
    tied = shelf.profit(items, larger) - 1e-14 * shelf.profit_scale(items, smaller)
    return np.where(shelf.profit(items, smaller) >= tied, smaller, larger)


def _candidates(items: Items) -> tuple[Tiers, Ints, Floats]:
    """Find the local maxima of profit. Return (tiers, each peak's tier, each peak's quantity)."""
    if items.is_noisy or items.balking is not None:
        items = replace(items, demand=items.demand.with_lookup_tables())
    tiers = allowed_tiers(items)
    if items.caution is not None:  # A fill rate is about the true demand, so only the profit is reweighted.
        tiers = replace(tiers, items=items.reweighted().costed_at(tiers.low, tiers.owner))
    return tiers, *peaks(tiers.items, tiers.low, tiers.high)


def _is_one_per_row(count: int, owner: Ints) -> bool:
    return len(owner) == count and np.array_equal(owner, np.arange(count))


def _best(items: Items, tiers: Tiers, tier: Ints, quantities: Floats, in_packs: bool) -> Floats:
    owner = tiers.owner[tier]
    if _is_one_per_row(len(items), owner):
        return quantities
    counts = np.bincount(owner, minlength=len(items))
    best = np.empty(len(items))
    contested = np.flatnonzero(counts[owner] > 1)
    best[owner] = quantities
    if contested.size:
        candidates = tiers.items.take(tier[contested])
        at = quantities[contested]
        winners = best_of(
            owner[contested], at, shelf.profit(candidates, at), shelf.profit_scale(candidates, at), len(items)
        )
        best = np.where(counts > 1, winners, best)
    return best if counts.all() else np.where(counts > 0, best, most_allowed(items, in_packs))


ORDER_QUANTITY = OrderQuantity()
