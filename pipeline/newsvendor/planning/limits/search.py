"""Searches for good orders within every limit, one layer at a time, and bounds the best possible profit."""

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio, sum_by_row
from newsvendor.planning.limits.allowed_orders import AllowedOrders
from newsvendor.planning.limits.pricing import FREE, OFF, PAYING, lowest_totals, modes_of
from newsvendor.planning.limits.problem import Problem, picked
from newsvendor.planning.limits.swaps import Bounds, improve, repair

_SWEEPS = 10
_REPAIR_ROUNDS = 25
_MOST_RELAXATIONS = 60
_POLISHING_ROUNDS = 12
_FIRST_STEP = 0.06  # as a share of the price
_NEARLY_FREE = 0.98  # A repair aims for free delivery if a group has this share of the total that earns it.


class Search(NamedTuple):
    picks: Ints
    price: Floats  # by group


def priced_value(problem: Problem, price: Floats, without: int) -> Floats:
    """Return each candidate's profit net of its groups' shadow prices, in every layer except `without`."""
    value = problem.candidates.profit
    for index, (layer, use) in enumerate(zip(problem.layers, problem.uses, strict=True)):
        if index != without and price[layer.group].any():
            value = value - price[layer.group, None] * use
    return value


def _without_dropped(problem: Problem, value: Floats, mode: Ints, without: int = -1) -> Floats:
    off = np.any([(mode == OFF)[each.group] & (index != without) for index, each in enumerate(problem.layers)], axis=0)
    return np.where(off[:, None] & (problem.candidates.quantity > 0), -np.inf, value) if off.any() else value


class _PriceSteps:
    """Adjusts the shadow prices of layers that have only maximums in small steps, until their groups just fit.

    Solving such a layer's prices afresh would overshoot, since that ignores the minimums and fees in another layer that
    hold its orders up.
    """

    def __init__(self, problem: Problem) -> None:
        terms = problem.terms
        self._problem = problem
        has_modes = [bool(terms.has_modes[each.group].any()) for each in problem.layers]
        # With minimums in two layers, no one layer's picks show what a price would buy.
        self.indices = range(has_modes.index(True) if sum(has_modes) == 1 else 0)
        self._step = np.full(len(terms.fee), _FIRST_STEP)
        self._way = np.zeros(len(terms.fee))

    def stepped(self, price: Floats, index: int, picks: Ints) -> Floats:
        problem = self._problem
        layer = self._problem.layers[index]
        here = np.unique(layer.group)
        way = np.sign(problem.by_group(layer, picked(problem.uses[index], picks)) - problem.terms.maximum)[here]
        self._step[here] *= np.where(way * self._way[here] < 0, 0.45, 1.1)
        self._way[here] = way
        price = price.copy()
        price[here] *= np.exp(way * self._step[here])
        return price


def search(problem: Problem, price: Floats) -> Search:
    """Return picks within the limits, and their shadow prices.

    Starting from `price`, each layer is priced in turn while the other layers' prices are held fixed.
    """
    count = len(price)
    is_overlapping = (np.sum([layer.group < count - 1 for layer in problem.layers], axis=0) > 1).any()
    price = price.copy()
    mode = np.full(count, PAYING)
    picks = problem.candidates.profit.argmax(axis=1)
    steps = _PriceSteps(problem)
    for sweep in range(_SWEEPS if is_overlapping else 1):
        before = price.copy()
        for index, (layer, use) in enumerate(zip(problem.layers, problem.uses, strict=True)):
            if index in steps.indices and price[layer.group].any():
                if sweep:
                    price = steps.stepped(price, index, picks)
                continue
            value = _without_dropped(problem, priced_value(problem, price, index), mode, index)
            modes = modes_of(problem, layer, use, value)
            here = np.unique(layer.group[layer.group < count - 1])
            best = modes.best
            mode[here] = best[here]
            price[here] = (modes.price * modes.reachable)[best[here], here]
            chosen = modes.picks[best[layer.group], np.arange(len(picks))]
            picks = chosen if is_overlapping else np.where(layer.group < count - 1, chosen, picks)
        if sweep and np.allclose(price, before, rtol=1e-3, atol=0):
            break
    return Search(_within_limits(problem, picks, mode), price)


def repaired(problem: Problem, picks: Ints) -> Ints:
    """Return picks within the limits, from picks that nearly are. Each group keeps its mode if it can."""
    found = problem.candidates.at(picks)
    total, orders = problem.totals(found.quantity, found.spend)
    terms = problem.terms
    is_off = ~orders & terms.has_modes
    is_free = (terms.fee > 0) & (total >= _NEARLY_FREE * terms.free_from)
    return _within_limits(problem, picks, np.select([is_off, is_free], [OFF, FREE], PAYING))


def _within_limits(problem: Problem, picks: Ints, mode: Ints) -> Ints:
    """Repair any limits that the priced picks still break.

    If no move repairs a group, it falls back to a lower mode: from FREE to PAYING, or from PAYING to OFF.
    """
    terms = problem.terms
    uses = problem.uses
    lows = lowest_totals(problem.terms)
    forced = problem.totals(problem.candidates.quantity[:, 0], problem.candidates.spend[:, 0])[1]
    given_up = np.zeros(len(mode), dtype=bool)
    pressed = False
    for _ in range(_MOST_RELAXATIONS):
        value = _without_dropped(problem, problem.candidates.profit, mode)
        picks = np.where(np.isfinite(picked(value, picks)), picks, 0)
        low = np.where((mode == OFF) | given_up, 0, lows[mode, np.arange(len(mode))])
        layers = [Bounds(uses[index], each.group, low, terms.maximum) for index, each in enumerate(problem.layers)]
        picks = repair(value, picks, layers, _REPAIR_ROUNDS)
        relaxed = _groups_to_relax(problem, picks, layers, forced)
        if not relaxed.any():
            break
        if (relaxed & forced & (mode == PAYING)).any() and not pressed:
            # A group that must order takes the room it needs for its minimum first, even if that breaks other limits.
            claims = [each._replace(low=each.low * forced, high=each.high + np.inf) for each in layers]
            picks = repair(value, picks, claims, _REPAIR_ROUNDS, may_break_others=True)
            pressed = True
            continue
        given_up |= relaxed & forced & (mode == PAYING)
        mode = np.where(relaxed & (mode == FREE), PAYING, np.where(relaxed & ~forced, OFF, mode))
    return improve(value, picks, layers, _POLISHING_ROUNDS)


def _groups_to_relax(problem: Problem, picks: Ints, layers: list[Bounds], forced: Flags) -> Flags:
    """Flag the groups that should fall back to a lower mode.

    These are the groups below their minimum. For each group over its maximum, they also include the overlapping group
    with a minimum that earns least for the room it uses.
    """
    relaxed = np.zeros(len(forced), dtype=bool)
    gain = picked(problem.candidates.profit, picks) - problem.candidates.profit[:, 0]
    for layer in layers:
        down, up = layer.rooms(picks)
        relaxed[layer.group[down < 0]] = True
        over = np.flatnonzero((up < 0) & (picked(layer.use, picks) > layer.use[:, 0]))
        for other in layers if over.size else ():
            rows = over[other.low[other.group[over]] > 0]
            earned = sum_by_row(other.group[rows], gain[rows], len(forced))
            used = sum_by_row(other.group[rows], picked(layer.use, picks)[rows], len(forced))
            rows = rows[np.lexsort((ratio(earned, used, np.inf)[other.group[rows]], forced[other.group[rows]]))]
            relaxed[other.group[rows[np.unique(layer.group[rows], return_index=True)[1]]]] = True
    return relaxed


def bound(problem: Problem, price: Floats, allowed: AllowedOrders, rows: Ints) -> tuple[Floats, Floats]:
    """Return Lagrangian upper bounds on profit after fees: by component, and by mode and group.

    The second is valid only for a group that is alone in its component. Each layer in turn keeps its modes, while the
    other layers' maximums are replaced by shadow prices and their minimums and fees are ignored. The lowest result is
    the bound. The models' own solvers find each SKU's best order, so the bound also covers orders that aren't
    candidates.
    """
    best = np.full(problem.component_of_group.max() + 1, np.inf)
    by_mode = np.full((3, len(price)), -np.inf)
    for index, layer in enumerate(problem.layers):
        found = layer_bound(problem, price, allowed, rows, index)
        here = np.unique(layer.group)
        by_mode[:, here] = found.by_mode[:, here]
        best = np.minimum(best, np.bincount(problem.component_of_group, found.of_groups) + found.of_others)
    return best, by_mode


class LayerBound(NamedTuple):
    """The terms of the bound in which one layer keeps its modes."""

    by_mode: Floats  # by mode and group
    of_groups: Floats  # By group, the worth of its best mode. For a group in another layer, it is price × maximum.
    of_others: Floats  # by component: what the SKUs outside the layer's groups earn


def layer_bound(problem: Problem, price: Floats, allowed: AllowedOrders, rows: Ints, index: int) -> LayerBound:
    """Return the terms of `bound` for the case in which layer `index` keeps its modes."""
    terms = problem.terms
    price = np.maximum(price, 0)
    lows = lowest_totals(problem.terms)
    layer = problem.layers[index]
    use = problem.uses[index]
    here = np.zeros(len(price), dtype=bool)
    here[layer.group[layer.group < len(price) - 1]] = True
    value = priced_value(problem, price, index)
    others = np.where(here, 0, price)
    modes = modes_of(problem, layer, use, value)
    worth = np.array([modes.worth[OFF]] * 3)
    outside = np.zeros(len(rows))
    for mode in (PAYING, FREE):
        if mode == PAYING or modes.reachable[mode].any():
            own = np.where(here & modes.reachable[mode], modes.price[mode], 0)
            prices = [((own + others)[each.group], each.amount) for each in problem.layers]
            on_spend = np.sum([each * np.isnan(amount) for each, amount in prices], axis=0)
            on_units = np.sum([each * np.nan_to_num(amount) for each, amount in prices], axis=0)
            best_candidate = (value - own[layer.group, None] * use).max(axis=1)
            most = np.maximum(allowed.ceiling(rows, on_spend, on_units), best_candidate)
            paid = np.where(own > 0, own * terms.maximum, np.where(own < 0, own * lows[mode], 0))
            worth[mode] = problem.by_group(layer, most) + paid - terms.fee * (mode == PAYING)
            outside = most if mode == PAYING else outside
    # A minimum is ignored if the group can neither reach it nor order nothing. A tier's minimum is never ignored.
    counts = modes.reachable | (~modes.reachable.any(axis=0) & ~terms.is_tier & (np.arange(3) == PAYING)[:, None])
    worth = np.where(counts, worth, -np.inf)
    of_groups = np.where(here, worth.max(axis=0), np.where(others > 0, others * terms.maximum, 0))
    return LayerBound(worth, of_groups, problem.by_component(outside * ~here[layer.group]))
