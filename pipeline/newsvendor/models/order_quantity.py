"""How much to order: classical, balking, random yield, opening stock and price breaks, in any mix.

The optimum is global: every peak of every tier is found, and the best wins (Haji et al., 11).
The best order in packs lies next to one of those peaks, though not always the highest.
"""

from dataclasses import replace

import numpy as np

from newsvendor.arrays import Floats, Ints
from newsvendor.models import shelf
from newsvendor.models.items import Items
from newsvendor.models.model import Decision, Model, Outcome
from newsvendor.models.peaks import peaks
from newsvendor.models.roots import best_of
from newsvendor.models.tiers import Tiers, allowed_tiers, most_allowed


class OrderQuantity(Model):
    def solve(self, items: Items) -> Decision:
        return Decision(_best(items, *_candidates(items), in_packs=False))

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        tiers, places = _candidates(items)
        optimum = _best(items, tiers, places, in_packs=False)
        if not items.pack_size.any():
            return Decision(optimum), Decision(optimum)
        below, above = tiers.in_packs(places)
        if _one_each(items, tiers) and items.rules is None and items.breaks is None:
            order = better_of(items, below, above)
        else:
            held = np.flatnonzero(~np.isnan(below))
            other = held[above[held] != below[held]]
            rounded = np.concatenate([below[held], above[other]])
            order = _best(items, tiers.take(np.concatenate([held, other])), rounded, in_packs=True)
        return Decision(optimum), Decision(np.where(np.isfinite(optimum), order, optimum))

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        return shelf.outcome(items, decision.quantity, capped)

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        return shelf.in_stock_probability(items, decision.quantity)

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        tiers = allowed_tiers(items)
        tried = tiers.take(np.repeat(np.arange(len(tiers.owner)), totals.shape[1]))
        quantity, owner = np.concatenate(tried.in_packs(totals[tiers.owner].ravel())), np.tile(tried.owner, 2)
        order = np.lexsort((quantity, owner))
        order = order[~np.isnan(quantity[order])]
        new = order[(np.diff(owner[order], prepend=-1) != 0) | (np.diff(quantity[order], prepend=-1) != 0)]
        return owner[new], Decision(quantity[new])


def better_of(items: Items, smaller: Floats, larger: Floats) -> Floats:
    """`best_of` for exactly two candidates a row, which needs no sorting by row."""
    tied = shelf.profit(items, larger) - 1e-14 * shelf.profit_size(items, smaller)
    return np.where(shelf.profit(items, smaller) >= tied, smaller, larger)


def _candidates(items: Items) -> tuple[Tiers, Floats]:
    if items.is_noisy or items.balking is not None:
        items = replace(items, demand=items.demand.for_many_calls())
    tiers = allowed_tiers(items)
    rows, places = peaks(tiers.items, tiers.low, tiers.high)
    return (tiers if np.array_equal(rows, np.arange(len(tiers.owner))) else tiers.take(rows)), places


def _one_each(items: Items, tiers: Tiers) -> bool:
    return np.array_equal(tiers.owner, np.arange(len(items)))


def _best(items: Items, tiers: Tiers, places: Floats, in_packs: bool) -> Floats:
    if _one_each(items, tiers):
        return places
    counts = np.bincount(tiers.owner, minlength=len(items))
    contested = np.flatnonzero(counts[tiers.owner] > 1)
    rivals, at = tiers.items.take(contested), places[contested]
    profits, sizes = shelf.profit(rivals, at), shelf.profit_size(rivals, at)
    best = best_of(tiers.owner[contested], at, profits, sizes, len(items))
    alone = counts[tiers.owner] == 1
    best[tiers.owner[alone]] = places[alone]
    return np.where(counts > 0, best, most_allowed(items, in_packs)) if not counts.all() else best


ORDER_QUANTITY = OrderQuantity()
