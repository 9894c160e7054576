"""Builds demand drivers as arrays by period, driver and SKU, fills their gaps, and adds cross-item effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, spread_out
from newsvendor.inputs.history.periods import first_day, period_number
from newsvendor.inputs.history.sales import DAY, columns_of
from newsvendor.inputs.run_config import Driver, RunConfig
from newsvendor.planning.forecast.model.smoothing import Ewma, SmoothingParameters
from newsvendor.planning.portfolio import matching
from newsvendor.schemas.working_columns import OWNER, driver

_GRAIN = 2.0**-20  # surprises are rounded to this, so that their sums are the same in any order
# If a driver's date ranges leave at least this share of periods blank, blank is taken to mean that it is off.
_OFTEN_OFF = 0.1


def _periods_of(lines: pl.DataFrame, periods: Ints, period: str) -> tuple[Ints | slice, Ints, Ints | int]:
    """Match lines to the periods that they cover. Return (line index, period index, days of overlap) per match."""
    first = lines.select(DAY).to_series().to_numpy()
    if "until" not in lines or not lines["until"].count():
        return slice(None), columns_of(period_number(first, period), periods), 1
    stop = lines.select(pl.coalesce("until", "date").dt.date().cast(pl.Int64) + 1).to_series().to_numpy()
    starts = first_day(periods, period)
    stops = first_day(periods + 1, period)
    earliest = np.searchsorted(stops, first, "right")
    line, step = spread_out(np.maximum(np.searchsorted(starts, stop) - earliest, 0))
    columns = earliest[line] + step
    return line, columns, np.minimum(stop[line], stops[columns]) - np.maximum(first[line], starts[columns])


def given_drivers(
    rows: pl.DataFrame, sold: pl.DataFrame, own: pl.DataFrame | None, owner: Ints, numbers: Ints, config: RunConfig
) -> Floats:
    """Return each driver's mean value by period, driver and SKU, or NaN where no line gives one.

    `sold` holds the matched lines of `history`, and `own` the lines of `drivers` that name a SKU.
    `drivers` outranks `history`, and within it a line for a SKU or a location outranks one for all.
    """
    period = config.calendar.period
    values = np.full((len(numbers), len(config.drivers), len(owner)), np.nan)

    def lay(lines: pl.DataFrame, member: Ints, groups: int, group_of: Ints, periods: Ints) -> None:
        """Overwrite `values` with the lines' mean in each group and period, wherever the lines give one.

        `member` is each line's group, and `group_of` is each SKU's group.
        """
        if lines.is_empty() or not any(driver(index) in lines for index in range(len(config.drivers))):
            return
        line, columns, days = _periods_of(lines, periods, period)
        cells = columns * groups + member[line]
        shape = (len(periods) + 1, groups)
        for index, each in enumerate(config.drivers):
            if driver(index) in lines:
                given = lines[driver(index)]
                # On a sales line, a blank flag means false.
                given = given.fill_null(0) if each.is_flag and lines is sold else given
                sums, counts = (
                    np.bincount(cells, weights.to_numpy()[line] * days, shape[0] * groups).reshape(shape)[:-1, group_of]
                    for weights in (given.fill_null(0), given.is_not_null())
                )
                np.divide(sums, counts, out=values[: len(periods), index], where=counts > 0)

    every = np.arange(len(owner))
    if any(each.in_history for each in config.drivers):
        lay(sold, np.searchsorted(owner, sold[OWNER].to_numpy()), len(owner), every, config.calendar.numbers)
    if (general := config.general_drivers) is not None:
        everywhere = general.filter(pl.col("location").is_null())
        locations = rows["location"].gather(owner).fill_null("")
        lay(everywhere, np.zeros(everywhere.height, dtype=np.int64), 1, 0 * every, numbers)
        names = locations.unique().sort()
        located = general.filter(pl.col("location").is_in(names.implode()))
        member, group_of = (
            names.search_sorted(each).to_numpy().astype(np.int64) for each in (located["location"], locations)
        )
        lay(located, member, len(names), group_of, numbers)
    if own is not None:
        keys = matching.keys_of(rows)[owner]
        # A line for all locations is matched once for its SKU, and not once for each of the SKU's rows.
        skus = keys.with_columns(pl.col("sku").rank("dense").cast(pl.Int64).alias(OWNER) - 1)
        lines = matching.owned(own.filter(pl.col("location").is_null()), skus.unique(OWNER))
        lay(lines, lines[OWNER].to_numpy(), skus[OWNER].n_unique(), skus[OWNER].to_numpy(), numbers)
        lines = matching.owned(own.drop_nulls("location"), keys)
        lay(lines, np.searchsorted(owner, lines[OWNER].to_numpy()), len(owner), every, numbers)
    return values


def _carried_forward(values: Floats) -> Floats:
    """Return the values with each NaN replaced by the one before it, or else by the SKU's first."""
    given = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(given, np.arange(len(values))[:, None], 0), axis=0)
    return np.nan_to_num(np.take_along_axis(values, np.maximum(latest, given.argmax(axis=0)), axis=0))


def usual(past: Floats, smoothing: SmoothingParameters) -> Floats:
    """Return the median of the recent values, by driver and SKU."""
    recent = np.sort(past[-smoothing.trial :], axis=0)
    middle: Floats = recent[(len(recent) - 1) // 2]
    return middle


def filled(given: Floats, drivers: Sequence[Driver], past: int, smoothing: SmoothingParameters) -> Floats:
    """Return the drivers with NaNs filled and prices as logarithms. The first `past` periods are the history's."""
    values = given.copy()
    for index, each in enumerate(drivers):
        own = values[:, index]
        if each.is_price:
            own[:] = np.log(np.where(own > 0, own, np.nan))
        if each.has_spans and not (each.is_flag or each.is_price or each.in_history):
            # A driver such as a discount is 0 outside its date ranges. One that is nearly always given, such as a
            # temperature, is not set to 0 in its gaps.
            is_blank = np.isnan(own[:past])
            has_begun = np.logical_or.accumulate(~is_blank, axis=0)
            is_listed = (is_blank & has_begun).sum(axis=0) >= _OFTEN_OFF * has_begun.sum(axis=0)
            own[np.isnan(own) & is_listed] = 0
        # A flag from `drivers` is off wherever it isn't listed. A flag from `history` is carried forward instead: a
        # line is missing when nothing sold, so reading that as no promotion would leak the outcome into the driver.
        own[:past] = np.nan_to_num(own[:past]) if each.is_flag and not each.in_history else _carried_forward(own[:past])
        listed = each.is_flag and each.in_drivers and not each.in_history
        own[past:] = np.where(np.isnan(own[past:]), 0 if listed else usual(own[:past], smoothing), own[past:])
    return values


@dataclass(frozen=True)
class CrossItemEffects:
    """Measures how unusual the drivers are across all SKUs at each site, such as when many are on promotion.

    It sums the SKUs' surprises. A surprise is a driver's value minus its weighted mean so far.
    """

    sites: Ints
    sums: Floats  # the summed surprises by period, driver and site; an extra last driver holds the number of SKUs

    @classmethod
    def among(cls, values: Floats, known: Flags, site: Ints, smoothing: SmoothingParameters) -> CrossItemEffects:
        """Return the sums over these SKUs. `known` is by SKU and past period."""
        sites, member = np.unique(site, return_inverse=True)
        sums = np.zeros((len(values), values.shape[1] + 1, len(sites)))
        level = Ewma(values.shape[1:], smoothing.level)
        for index, now in enumerate(values):
            counted = (level.weight > 0) & (known[:, index] if index < known.shape[1] else True)
            lines = np.vstack([np.rint((now - level.mean) / _GRAIN), np.ones(len(member))]) * counted
            sums[index] = [np.bincount(member, line, len(sites)) for line in lines]
            if index < known.shape[1]:
                level.add(now, known[:, index])
        return cls(sites, sums)

    def __add__(self, other: CrossItemEffects) -> CrossItemEffects:
        sites = np.union1d(self.sites, other.sites)
        sums = np.zeros((*self.sums.shape[:2], len(sites)))
        for each in (self, other):
            sums[..., np.searchsorted(sites, each.sites)] += each.sums
        return CrossItemEffects(sites, sums)

    def beside(self, values: Floats, site: Ints) -> Floats:
        """Append each driver's mean surprise at the SKU's site, which captures effects such as rivals' promotions.

        The drivers are returned unchanged if no site has two SKUs.
        """
        if self.sums[:, -1].max(initial=0) < 2:
            return values
        means = self.sums[:, :-1] * _GRAIN / (self.sums[:, -1:] + 1)
        return np.concatenate([values, means[: len(values), :, np.searchsorted(self.sites, site)]], axis=1)


def driver_range(past: Floats) -> Floats:
    """Return each driver's lowest and highest deviation from a SKU's own median, over all SKUs."""
    deviations = past - np.median(past, axis=0)
    return np.array([deviations.min(axis=(0, 2)), deviations.max(axis=(0, 2))])


def never_seen(past: Floats, coming: Floats, pooled_range: Floats) -> Flags:
    """Flag coming driver values that lie well outside both the SKU's past range and the portfolio's.

    The result is by period, driver and SKU.
    """
    median = np.median(past, axis=0)
    low = np.minimum(past.min(axis=0), median + pooled_range[0, :, None])
    high = np.maximum(past.max(axis=0), median + pooled_range[1, :, None])
    margin = 0.1 * (high - low) + 1e-9
    return np.asarray((coming < low - margin) | (coming > high + margin))
