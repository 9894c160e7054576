"""The units sold at each markdown step (Khouja 1995).

By the end of a step, cumulative demand is `reach` times the full-price demand. Only full-price customers balk.
Cumulative sales are therefore piecewise linear in full-price demand, with one kink where balking starts and another
where the stock runs out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Floats, ratio
from newsvendor.maths.demand.noise import Noise
from newsvendor.maths.models.items import Items, ShelfTerms
from newsvendor.maths.models.shortfalls import shortfall_at, slopes_at


class _Kink(NamedTuple):
    """A full-price demand beyond which the units sold by the end of a step grow more slowly."""

    demand: Floats
    fall: Floats  # the drop, at this kink, in units sold per unit of demand
    speed: Floats  # how far the kink moves when the shelf gains one unit

    def noise_of(self, noise: Noise | None) -> Noise | None:
        return noise and noise.scaled(self.speed)


def _kinks(terms: ShelfTerms, reach: Floats, units: Floats, thin_at: Floats, *, thin: bool) -> list[_Kink]:
    """Return the kinks where customers start to balk and where the last unit sells.

    `thin` says that the shelf starts below the balking threshold, so an extra unit does not move `thin_at`.
    """
    even = units / reach
    if terms.balking is None:
        return [_Kink(even, reach, 1 / reach)]
    leaving = 1 - terms.balking.sale_rate
    balks = thin_at < even
    moves = 0.0 if thin else 1.0
    first = np.minimum(thin_at, even)
    first_speed = np.where(balks, moves, 1 / reach)
    last = first + ratio(units - reach * first, reach - leaving, 0.0)
    last_speed = ratio(1 - leaving * first_speed, reach - leaving, 0.0)
    return [_Kink(first, leaving, first_speed), _Kink(last, reach - leaving, last_speed)]


def sold_by_each_step(
    terms: ShelfTerms, reaches: Floats, units: Floats, thin_at: Floats, noise: Noise | None
) -> Iterator[Floats]:
    """Yield the units expected to be sold, at any price, by the end of each step."""
    for reach in reaches.T:
        kinks = _kinks(terms, reach, units, thin_at, thin=False)
        yield reach * terms.demand.mean - sum(
            kink.fall * shortfall_at(terms.demand, kink.demand, kink.noise_of(noise))[0] for kink in kinks
        )


def gain_slope(
    terms: ShelfTerms, premiums: Floats, reaches: Floats, shelf: tuple[Floats, Floats, Noise | None], *, thin: bool
) -> Floats:
    """Return the marginal markdown revenue of one more unit on the shelf.

    `premiums` holds each step's price minus the next step's. `shelf` is (units, demand at which balking starts, noise).
    """
    units, thin_at, noise = shelf
    gain = np.zeros(len(terms))
    for premium, reach in zip(premiums.T, reaches.T, strict=True):
        kinks = _kinks(terms, reach, units, thin_at, thin=thin)
        if thin and noise is None:
            # On a thin shelf the first kink either stays put or lies on the last, so one look at demand serves both.
            weight = sum(kink.fall * kink.speed for kink in kinks)
            gain += premium * weight * terms.demand.survival(kinks[-1].demand)
            continue
        for kink in kinks:
            survival, *density = slopes_at(terms.demand, kink.demand, kink.noise_of(noise))
            if terms.yield_rate is not None:
                survival = survival - (1 - terms.yield_rate) / 2 * kink.speed * density[0]
            gain += premium * kink.fall * kink.speed * survival
    return gain


def best_margin(items: Items) -> Floats:
    """Return the margin that a buyer who knew demand would earn from the markdown steps priced above cost."""
    assert items.markdowns is not None
    extra = np.diff(items.markdowns.reach.T, axis=0, prepend=1.0)
    margin: Floats = items.demand.mean * sum(np.maximum(items.markdowns.price.T - items.good_unit_cost, 0) * extra)
    return margin
