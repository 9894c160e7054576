"""Finds the local maxima of profit over a range of orders in which cost and salvage don't change.

Setting profit's slope to zero gives Lan et al.'s (5) with balking, their (20) with yield, and Haji et al.'s (9) with
random stock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import TINY, Flags, Floats, Ints, RowArrays, ratio, rows_where, tidy, within
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.special import normal_density
from newsvendor.maths.models import markdowns, shelf
from newsvendor.maths.models.features import LateDelivery, WriteDown
from newsvendor.maths.models.items import Items, ShelfTerms
from newsvendor.maths.models.roots import BISECT, SMOOTH, find_root, local_maxima
from newsvendor.maths.models.shortfalls import slopes_at

Peaks = tuple[Ints, Floats]  # the row and the order quantity of each peak

# Random yield adds a loss that grows like √Q, so profit is concave only under Lan et al.'s condition (19). It can bend
# upwards only within a few good units of zero.
_FEW_GOOD_UNITS = 12.0
_NEAR_ZERO_SCAN = np.linspace(0, 1, 13) ** 3
_EVEN_SCAN = np.linspace(0, 1, 129)
# These only set the start of a root search, and its first step. They move its answer only within its tolerance.
_FURTHEST_SCORE = 8.0  # a normal has no weight that a double can hold beyond it
_FURTHEST_START = 10.0  # in mean demands; caps the order at which the noise is measured, since the peak may be infinite
_PROBE = 1e-3  # in stds
_NORMAL_HAZARDS = (0.08, 4.0)  # φ(z)/(1 − Φ(z)) at z = −1.8 and at z = 3.8; beyond, the first step would be erratic


@dataclass(frozen=True)
class ProfitSlope(RowArrays):
    """The slope of profit on one side of the balking threshold.

    It is divided by the overage cost, so that one tolerance suits all rows.
    """

    terms: ShelfTerms
    thin: bool  # below the threshold
    balk_cost: Floats
    short_cost: Floats
    overage: Floats
    write_downs: tuple[WriteDown, ...]
    premiums: Floats | None  # of each markdown step over the next, by row and step
    reaches: Floats | None

    @classmethod
    def of(cls, items: Items, thin: bool) -> ProfitSlope:
        balk_cost, short_cost = items.shortfall_costs()
        overage = items.overage_cost
        # A slope within rounding error of zero counts as a tie, and ties go to the smaller order.
        tolerance = 1e-13 * (np.abs(balk_cost) + np.abs(short_cost)) + 1e-150
        scale = 1 / (np.abs(overage) + tolerance)
        overage = (overage + tolerance) * scale
        write_downs = tuple(replace(each, loss=each.loss * scale) for each in items.write_downs)
        steps = ((_premiums(items) * scale).T, items.markdowns.reach) if items.markdowns else (None, None)
        return cls(items.shelf_terms(), thin, balk_cost * scale, short_cost * scale, overage, write_downs, *steps)

    def at(self, quantity: Floats) -> Floats:
        terms = self.terms
        if terms.yield_rate is not None:
            quantity = np.maximum(quantity, 1e-12)  # at 0 itself the yield has no variance
        stocked = shelf.shelf_of(terms, quantity)
        balked = None
        if terms.balking is None or (self.thin and terms.yield_rate is None):
            empty = slopes_at(terms.demand, stocked.empty_at, stocked.noise)
        else:
            empty, balked = shelf.at_empty_and_thin(slopes_at, terms, stocked)

        gain = self.short_cost * empty[0]
        if terms.balking is not None and self.thin:
            gain = ratio(gain, terms.balking.sale_rate, 0.0)
        elif balked is not None:
            gain += self.balk_cost * balked[0]
        if terms.yield_rate is not None:
            # A larger order makes the shelf less certain too.
            spread = self.short_cost * empty[1] + (0 if balked is None else self.balk_cost * balked[1])
            gain -= (1 - terms.yield_rate) / 2 * spread
        for term in self.write_downs:
            gain -= term.loss * term.chance_unsold(quantity * terms.good_share)
        if self.premiums is not None and self.reaches is not None:
            on_sale = stocked.units, stocked.thin_at, stocked.noise
            gain += markdowns.gain_slope(terms, self.premiums, self.reaches, on_sale, thin=self.thin)
        return gain - self.overage


def _premiums(items: Items) -> Floats:
    """Return by step and row how far each markdown's price lies above the next one, or above salvage."""
    return -np.diff(items.markdown_prices, axis=0)


def peaks(items: Items, low: Floats, high: Floats) -> Peaks:
    """Return the peaks of each row's profit from `low` to `high`. The ends count, so every row has at least one."""
    # A range that holds a single order, usually zero, needs no search.
    single = np.flatnonzero(low == high)
    wide = np.flatnonzero(low != high)
    if not single.size:
        return _peaks(items, low, high)
    rows, quantities = _peaks(items.take(slice(wide.size) if single[0] == wide.size else wide), low[wide], high[wide])
    return _joined((wide[rows], quantities), (single, low[single]))


def _peaks(items: Items, low: Floats, high: Floats) -> Peaks:
    if items.balking is None or isinstance(items.balking, LateDelivery):
        return _peaks_on_one_side(items, low, high, thin=items.balking is not None)
    kink = shelf.order_for(items, items.balking.threshold)
    thin = rows_where(low < kink)
    full = rows_where(high >= kink)
    every_row = np.arange(len(items))
    thin_rows, thin_peaks = _peaks_on_one_side(items.take(thin), low[thin], np.minimum(high, kink)[thin], thin=True)
    full_rows, full_peaks = _peaks_on_one_side(items.take(full), np.maximum(low, kink)[full], high[full], thin=False)
    # If profit still rises at the kink, the kink is not a peak. The search above the threshold covers that row.
    kept = thin_peaks != kink[thin][thin_rows]
    return _joined((every_row[thin][thin_rows[kept]], thin_peaks[kept]), (every_row[full][full_rows], full_peaks))


def _joined(*found: Peaks) -> Peaks:
    return np.concatenate([rows for rows, _ in found]), np.concatenate([quantities for _, quantities in found])


def _peaks_on_one_side(items: Items, low: Floats, high: Floats, thin: bool) -> Peaks:
    """Return the peaks on one side of the balking threshold.

    Profit is concave there except in two cases, which are scanned: very small orders with random yield, and salvage so
    high that balking is a gain.
    """
    if items.yield_rate is None:
        found = np.arange(len(items)), _concave_peak(items, low, high, thin)
    else:
        few = np.clip(_FEW_GOOD_UNITS / items.good_share, low, high)
        peak = _concave_peak(items, few, high, thin)
        may_be_convex = (low < few) & ((peak <= few) | (few == high))
        # A short range of a fast mover has no inner peak if profit still rises at its end.
        short = np.flatnonzero(may_be_convex & (few == high) & (items.demand.std > _FEW_GOOD_UNITS))
        slope = ProfitSlope.of(items, thin)
        if short.size:
            may_be_convex[short] = ~(slope.take(short).at(high[short]) > 0)
        scanned = np.flatnonzero(may_be_convex)
        sure = np.flatnonzero(~may_be_convex)
        rows, quantities = local_maxima(
            ProfitSlope.at, slope.take(scanned), low[scanned], few[scanned], _NEAR_ZERO_SCAN
        )
        found = _joined((sure, peak[sure]), (scanned[rows], quantities))

    if items.balking is None or thin:
        return found
    # If salvage exceeds price plus penalty, each customer who balks is a gain, which adds a convex term to profit. The
    # peak without that term is an upper bound for the scan.
    convex = np.flatnonzero(items.shortfall_costs()[0] < 0)
    if not convex.size:
        return found
    neutral = replace(items, balking=replace(items.balking, penalty=items.markdown_prices[0] - items.price)).take(
        convex
    )
    top = _concave_peak(neutral, low[convex], high[convex], thin)
    slope = ProfitSlope.of(items.take(convex), thin)
    rows, quantities = local_maxima(ProfitSlope.at, slope, low[convex], top, _EVEN_SCAN, BISECT)
    return _joined(found, (convex[rows], tidy(quantities, 11)))


def _step_peak(slope: ProfitSlope, low: Floats, high: Floats, quantile: Floats) -> Floats:
    """Return the peak for stepwise demand and a shelf with no noise.

    Profit is then piecewise linear. Each of its terms has a kink at the orders where that term meets a value of demand,
    so only those orders are searched. `quantile` is the demand at the critical ratio.
    """
    terms = slope.terms

    def is_past(quantity: Floats) -> Flags:
        # The slope is tested just past the point, since subtracting and adding the stock leaves rounding error.
        return slope.at(np.maximum(quantity + 1e-11 * (np.abs(quantity) + terms.demand.mean), low)) <= 0

    def first(demand: Demand, offset: Floats | float, least: Floats, most: Floats) -> Floats:
        if slope.write_downs:  # then the quantile is only a guess, and bounds nothing
            least = np.zeros_like(low)
            most = np.full_like(low, np.inf)
        return demand.first_value_where(lambda value: is_past(value + offset), least, most) + offset

    offset = shelf.order_for(terms, np.zeros_like(low))
    if terms.balking is None:
        peak = first(terms.demand, offset, quantile, quantile)
    else:
        # At the peak, the quantile lies between the demand that thins the shelf and the demand that empties it.
        offset = offset + terms.balking.threshold
        gap = ratio(terms.balking.threshold, terms.balking.sale_rate, 0.0)
        thinned = first(terms.demand, offset, quantile - gap, quantile)
        peak = np.minimum(thinned, first(terms.demand, offset - gap, quantile, quantile + gap))
    for term in slope.write_downs:
        peak = np.minimum(peak, first(term.demand, 0.0, low, high))
    return np.where(is_past(low), low, within(tidy(peak, 12), low, high))


def _concave_peak(items: Items, low: Floats, high: Floats, thin: bool) -> Floats:
    """Return the one peak: in closed form for one shortfall term and a certain shelf, or else by a root search."""
    balk_weight, short_weight = items.shortfall_costs()
    overage = items.overage_cost
    balking = items.balking
    if items.expiry is not None:
        overage = overage + items.expiry.loss / 2  # only to start the search
    weight = short_weight
    if balking is not None:
        weight = ratio(short_weight, balking.sale_rate, 0.0) if thin else balk_weight + short_weight
    reach: Floats | float = 1.0
    if items.markdowns is not None:
        # The search starts as if all the steps were one, with their mean reach.
        premiums = _premiums(items)
        weight = weight + sum(premiums)
        further = sum(premiums * (items.markdowns.reach.T - 1), 0 * weight)
        reach = 1 + within(ratio(further, weight, 0.0), 0, 10)
    # One less the critical ratio (Chen & Chen, 3).
    tail = ratio(overage, weight, 1.0 - 2 * (overage < 0))
    inside = within(tail, 0, 1 - 1e-15)
    quantile = items.demand.inverse_survival(inside)
    if (inside != tail).any():
        quantile = np.where(tail < 0, np.inf, np.where(tail >= 1, -np.inf, quantile))

    def order_for(demand: Floats) -> Floats:
        return shelf.order_for(items, reach * (balking.thin_units_for(demand) if balking and thin else demand))

    scale = reach * (np.maximum(balking.sale_rate, TINY) if balking and thin else 1.0)
    peak = within(order_for(quantile), low, high)
    has_one_shelf = items.markdowns is None
    if not items.is_noisy and items.expiry is None and has_one_shelf and (thin or balking is None):
        return peak
    slope = ProfitSlope.of(items, thin)
    unsolved = low < high
    if items.demand.stepwise and has_one_shelf and not (items.is_noisy or thin or items.has_losses):
        stepped = unsolved & (balk_weight >= 0) & (np.isfinite(quantile) | (items.expiry is not None))
        rows = rows_where(stepped)
        peak[rows] = _step_peak(slope.take(rows), low[rows], high[rows], quantile[rows])
        unsolved &= ~stepped
    if not unsolved.any():
        return peak
    noise = shelf.shelf_of(items, np.minimum(peak, low + _FURTHEST_START * items.demand.mean)).noise

    # The start treats the noise, and the gap between the two shortfall terms, as more spread in demand.
    mean = items.demand.mean
    std = items.demand.std + 1e-100
    shift = 0.0 * mean
    variance = std**2 + (noise.std**2 if noise else 0)
    if balking is not None and not thin:
        share = within(ratio(short_weight, weight, 1.0), 0, 1)
        gap = ratio(balking.threshold, balking.sale_rate, 0.0)
        shift = balking.threshold - share * gap
        variance = variance + share * (1 - share) * np.minimum(gap, 2 * std) ** 2
    spread = np.sqrt(variance)
    score = within((quantile - mean) / std, -_FURTHEST_SCORE, _FURTHEST_SCORE)
    start = order_for(mean + spread * score + shift)
    hazard = within(normal_density(score) / (inside + 1e-9), *_NORMAL_HAZARDS)
    if items.is_noisy and not items.demand.stepwise:
        # Evaluating the slope under noise is slow, so the first step uses demand's own hazard rate, not a normal's.
        fall = inside - items.demand.survival(quantile + _PROBE * std)
        hazard = np.where(fall > 0, within(fall / (_PROBE * (inside + 1e-9)), _NORMAL_HAZARDS[0], 0.1 / _PROBE), hazard)
    step_scale = scale * np.maximum(spread, 1e-6 * (mean + np.abs(shift))) / hazard / items.good_share
    step_scale = np.maximum(step_scale, 1e-9 * (spread + np.abs(start)))

    stepwise = (items.demand.stepwise and noise is None) or items.expiry is not None
    rows = rows_where(unsolved)
    tolerance = BISECT if stepwise else SMOOTH
    low = low[rows]
    high = high[rows]
    root = find_root(ProfitSlope.at, slope.take(rows), low, high, start[rows], step_scale[rows], tolerance)
    peak[rows] = within(np.where((low < root) & (root < high), tidy(root, 11), root), low, high) if stepwise else root
    return peak
