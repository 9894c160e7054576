"""Whole-number demand: Poisson and negative binomial."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import TINY, Flags, Floats, Ints, within
from newsvendor.maths.demand.base import Demand, Slopes
from newsvendor.maths.demand.discrete import Discrete
from newsvendor.maths.demand.noise import Noise, shortfall_by_quadrature, slopes_by_quadrature

_MOST_TERMS = 128  # With more terms than this, demand and noise both span many units, so an integral replaces the sum.
_TABLE_LENGTH = 128  # how many whole numbers a lookup table holds
_MOST_CACHED_MEAN = 100


def _whole(x: Floats) -> Floats:
    """Round down, but treat 2.9999999999999996 as 3."""
    return np.floor(x + 1e-14 * np.abs(x))


class Counts(Discrete):
    @abstractmethod
    def mass(self, count: Floats) -> Floats:
        """Return P(D = count), for a count of 0 or more."""

    @abstractmethod
    def _above(self, count: Floats) -> Floats:
        """Return P(D > count), for a count of 0 or more."""

    @property
    def _dispersion(self) -> Floats:
        return self.std**2 / self.mean

    @property
    def _top(self) -> Floats:
        return self.mean + 9 * self.std + 30 * self._dispersion  # the weight beyond is negligible

    def survival(self, x: Floats) -> Floats:
        return np.where(x < 0, 1.0, self._above(_whole(np.maximum(x, 0))))

    def shortfall(self, x: Floats) -> Floats:
        count = _whole(np.maximum(x, 0))
        edge = (self.mean + count * np.maximum(self._dispersion - 1, 0)) * self.mass(count)
        return np.where(x < 0, self.mean - x, (self.mean - x) * self._above(count) + edge)

    def inverse_survival(self, tail: Floats) -> Floats:
        # Starts from the Cornish-Fisher expansion, strides until the answer is bracketed, then bisects.
        z = -special.ndtri(np.maximum(tail, 1e-30))
        guess = self.mean + self.std * z + (2 * self._dispersion - 1) * (z * z - 1) / 6
        probe = np.maximum(np.rint(guess), 0)
        short = np.full_like(probe, -1)
        enough = np.full_like(probe, np.inf)
        rows = np.flatnonzero((tail > 0) & np.isfinite(probe))
        stride = 1.0
        while rows.size:
            covers = self.take(rows)._above(probe[rows]) <= tail[rows]
            enough[rows[covers]] = probe[rows[covers]]
            short[rows[~covers]] = probe[rows[~covers]]
            middle = np.floor((short[rows] + enough[rows]) / 2)
            probe[rows] = within(middle, probe[rows] - stride, probe[rows] + stride)
            bracketed = (short[rows] < middle) & (middle < enough[rows])
            rows = rows[bracketed | (np.isinf(middle) & (stride < 1e30))]
            stride = stride * 2
        return enough

    def first_value_where(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        high = np.where(high == np.inf, self._top, high)
        fails = np.maximum(np.ceil(low - 1.5), 0) - 1
        beyond = np.maximum(np.floor(high + 1.5), 0) + 1
        first = beyond
        while (undecided := (fails < (middle := np.floor((fails + first) / 2))) & (middle < first)).any():
            found = holds(middle)
            fails = np.where(undecided & ~found, middle, fails)
            first = np.where(undecided & found, middle, first)
        return np.where(first < beyond, first, np.inf)

    def with_lookup_tables(self) -> Demand:
        return _CachedCounts.of(self)

    def atoms_within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        bottom = np.maximum(self.mean - 9 * self.std, 0)
        top = self._top
        first = within(np.floor(low) + 1, np.floor(bottom), np.ceil(top))
        count = np.maximum(np.minimum(_whole(high), np.ceil(top)) - first + 1, 0)
        return np.fmax(first, 0).astype(np.int64), np.fmax(count, 0).astype(np.int64)

    def atom(self, number: Ints) -> tuple[Floats, Floats]:
        count = number.astype(np.float64)
        return count, self.mass(count)

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        few, many = self._split(x, noise)
        if not many.size:
            return super().noisy_shortfall(x, noise)
        shortfall = np.empty_like(x)
        shortfall[few] = Discrete.noisy_shortfall(self.take(few), x[few], noise.take(few))
        shortfall[many] = shortfall_by_quadrature(*self._smoothed(many, x, noise))
        return shortfall

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        few, many = self._split(x, noise)
        if not many.size:
            return super().noisy_slopes(x, noise)
        slopes = np.empty((2, len(x)))
        slopes[:, few] = Discrete.noisy_slopes(self.take(few), x[few], noise.take(few))
        slopes[:, many] = slopes_by_quadrature(*self._smoothed(many, x, noise))
        return Slopes(slopes[0], slopes[1])

    def _split(self, x: Floats, noise: Noise) -> tuple[Ints, Ints]:
        down, up = noise.support()
        many = self.atoms_within(x + down, x + up)[1] > _MOST_TERMS
        return np.flatnonzero(~many), np.flatnonzero(many)

    def _smoothed(self, rows: Ints, x: Floats, noise: Noise) -> tuple[Demand, Floats, Noise]:
        """Return (demand, x, noise) for these rows, in a form that quadrature can integrate.

        A variance of 1/12 moves from the noise into the demand, which smooths away the demand's steps.
        """
        counts = self.take(rows)
        noise = noise.take(rows)
        rest = np.sqrt(np.maximum(1 - 1 / (12 * noise.std**2), 0.25))
        return _SmoothedCounts(counts.mean, counts.std, counts), x[rows], noise.scaled(rest)


@dataclass(frozen=True)
class _LookupTables:
    """The lookup tables of all rows, concatenated. `take` shares them, and each row stores its own offset."""

    mass: Floats
    above: Floats


@dataclass(frozen=True)
class _CachedCounts(Counts):
    """A count distribution with lookup tables for small counts, which are about 20 times faster than the formulas."""

    counts: Counts
    tables: _LookupTables
    start: Ints
    length: Ints  # 0 for a fast mover, whose values lie beyond any table

    @classmethod
    def of(cls, counts: Counts) -> _CachedCounts:
        is_slow = counts.mean <= _MOST_CACHED_MEAN
        slow = counts.take(np.flatnonzero(is_slow))
        count = np.arange(_TABLE_LENGTH - 1)
        zero = np.zeros_like(slow.mean)
        dispersion = np.maximum(slow._dispersion, 1)[:, None]
        # Panjer's recurrence gives each mass from the last, for both families.
        growth = (slow.mean[:, None] + count * (dispersion - 1)) / (dispersion * (count + 1))
        mass = np.cumprod(np.column_stack([slow.mass(zero), growth]), axis=1)
        above = np.cumsum(np.column_stack([slow._above(zero + _TABLE_LENGTH - 1), mass[:, :0:-1]]), axis=1)[:, ::-1]
        # The extra NaN keeps the tables from being empty.
        tables = _LookupTables(*(np.append(values, np.nan) for values in (mass, above)))
        length = np.where(is_slow, _TABLE_LENGTH, 0)
        return cls(counts.mean, counts.std, counts, tables, np.cumsum(length) - length, length)

    def with_lookup_tables(self) -> Demand:
        return self

    def _looked_up(self, values: Floats, formula: Callable[[Counts, Floats], Floats], count: Floats) -> Floats:
        is_cached = count < self.length
        if is_cached.all():
            return values.take(self.start + count.astype(np.int64))
        found = values.take(self.start + np.where(is_cached, count, 0).astype(np.int64))
        rest = np.nonzero(~is_cached)
        found[rest] = formula(self.counts.take(rest[-1]), count[rest])
        return found

    def mass(self, count: Floats) -> Floats:
        return self._looked_up(self.tables.mass, type(self.counts).mass, count)

    def _above(self, count: Floats) -> Floats:
        return self._looked_up(self.tables.above, type(self.counts)._above, count)


@dataclass(frozen=True)
class _SmoothedCounts(Demand):
    """A count plus a uniform draw from (−½, ½)."""

    counts: Counts

    def _nearest(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        count = np.floor(x + 0.5)
        return count, count + 0.5 - x, np.where(count < 0, 0.0, self.counts.mass(np.maximum(count, 0)))

    def shortfall(self, x: Floats) -> Floats:
        count, rest, mass = self._nearest(x)
        return self.counts.shortfall(count + 0.5) + rest * (self.counts.survival(count) + mass * rest / 2)

    def survival(self, x: Floats) -> Floats:
        count, rest, mass = self._nearest(x)
        return self.counts.survival(count) + mass * rest

    def inverse_survival(self, tail: Floats) -> Floats:
        count = self.counts.inverse_survival(tail)
        return count + 0.5 - (tail - self.counts.survival(count)) / np.maximum(self.counts.mass(count), TINY)

    def kinks(self) -> Floats:
        return np.tile([-0.5, 0.5, 1.5, 2.5, 5.5], (len(self.mean), 1))

    def has_many_kinks(self) -> Flags:
        return self.std < 100  # the kinks shrink with the variance
