"""Fits every group's orders within its limit, across partitions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from newsvendor import exact_sums
from newsvendor.arrays import Flags, Floats, Ints
from newsvendor.runner import FIT_LIMITS, Runner
from newsvendor.schemas.working_columns import POSITION
from newsvendor.shared_limits import orders
from newsvendor.shared_limits.large_budgets import margin
from newsvendor.shared_limits.large_budgets.ledger import Ledger, Sums, added, entry
from newsvendor.shared_limits.orders import FIGURES, GROUP, ORDER, SPEND
from newsvendor.shared_limits.problem import ALLOWANCE
from newsvendor.shared_limits.shadow_price import Trials, price_of

_WORTH_SETTLING = 1e-5  # of a large group's profit
_WORTH_BRANCHING = 1e-4
NO_ORDERS = pl.DataFrame(schema={POSITION: pl.Int64, **dict.fromkeys(ORDER, pl.Float64)})


@dataclass(frozen=True)
class Allocation:
    """What a partition needs to find its budgeted orders."""

    ledger: Ledger
    attempts: Ints  # for each group, the attempt whose orders it takes; −1 if it needs no cut
    settled: pl.DataFrame

    def orders_of(self, partition: int) -> pl.DataFrame:
        found = [NO_ORDERS]
        for attempt in np.unique(self.attempts[self.attempts >= 0]).tolist():
            if self.ledger.scratch.has(entry(f"orders{attempt}", partition)):
                chosen = self.ledger.chosen(attempt, partition)
                found.append(chosen.filter(self.attempts[chosen[GROUP].to_numpy()] == attempt).drop(GROUP))
        placed = pl.concat(found)
        return orders.with_matrix(placed, orders.overridden(orders.matrix_of(placed), placed[POSITION], self.settled))


@dataclass(frozen=True)
class Fitting:
    figures: Floats  # by group, FIGURES; NaN for a group that it left alone
    settled: pl.DataFrame


@dataclass(frozen=True)
class Allocator:
    runner: Runner
    ledger: Ledger
    limit: Floats
    holdings: dict[int, Ints]  # the groups in each partition

    def partitions(self, wanted: Flags) -> list[int]:
        return [partition for partition, groups in self.holdings.items() if wanted[groups].any()]

    def trials(self, wanted: Flags, pins: pl.DataFrame = NO_ORDERS) -> Trials:
        def survey(prices: Floats) -> Floats:
            partitions = self.partitions(~np.isnan(np.fmax.reduce(prices)))
            sums = self.runner.map(FIT_LIMITS, partial(self.ledger.survey, prices, pins), partitions)
            return exact_sums.value_of(added(sums, len(wanted)))

        trials = Trials.start(survey, wanted)
        trials.narrow(self.limit * ALLOWANCE)
        return trials

    def margin_rows(self, attempt: int, price: Floats) -> pl.DataFrame:
        partitions = self.partitions(~np.isnan(price))
        found = self.runner.map(FIT_LIMITS, partial(margin.margin_rows, self.ledger, attempt, price), partitions)
        return margin.nearest(pl.concat(found, how="diagonal"))

    def attempt(self, number: int, trials: Trials, wanted: Flags, bound: Floats, pins: pl.DataFrame) -> Fitting:
        limit, count = self.limit * ALLOWANCE, len(wanted)
        (dear, (spend, *_)), (cheap, _) = (trials.at(trial) for trial in trials.around(limit))
        dear, cheap = (np.where(wanted, price_of(multiplier), np.nan) for multiplier in (dear, cheap))
        partitions = self.partitions(wanted)
        extras = self.runner.map(FIT_LIMITS, partial(self.ledger.bracket, number, dear, cheap, pins), partitions)
        fill = partial(self.ledger.fill, number, limit - spend, _used_before(partitions, extras, count))
        totals = added(self.runner.map(FIT_LIMITS, fill, partitions), count)

        spent, profit, _ = exact_sums.value_of(totals).T
        worth = _WORTH_SETTLING * np.abs(profit)
        unsettled, settled = wanted & (spent <= limit) & (bound - profit > worth), NO_ORDERS
        if unsettled.any():
            before = self.margin_rows(number, np.where(unsettled, trials.shadow_price(limit), np.nan))
            settled = self.runner.step(FIT_LIMITS, partial(margin.settle, before, limit - spent))
            for sign, rows in ((-1, before), (1, settled)):
                for place, name in enumerate(FIGURES):
                    totals[:, place] += sign * exact_sums.totals_by(
                        rows[GROUP].to_numpy(), rows[name].to_numpy(), count
                    )
        figures = np.where(wanted[:, None], exact_sums.value_of(totals), np.nan)
        return Fitting(figures, settled.select(POSITION, *ORDER, GROUP if unsettled.any() else pl.lit(0).alias(GROUP)))

    def allocate(self, trials: Trials, cut: Flags, bound: Floats) -> tuple[Allocation, Floats]:
        """The plan for the groups that must be `cut`, and their FIGURES."""
        attempts = [self.attempt(0, trials, cut, bound, NO_ORDERS)]
        spent, profit, _ = attempts[0].figures.T
        lumpy = cut & (spent <= self.limit * ALLOWANCE) & (bound - profit > _WORTH_BRANCHING * np.abs(profit))
        if lumpy.any():
            # One giant order at the margin: fix it each way, and let the whole group adjust.
            for pins in self._largest_jumps(lumpy):
                attempts.append(self.attempt(len(attempts), self.trials(lumpy, pins), lumpy, bound, pins))

        figures = np.stack([attempt.figures for attempt in attempts], axis=1)
        best = np.where(figures[..., 0] <= self.limit[:, None] * ALLOWANCE**2, figures[..., 1], -np.inf).argmax(axis=1)
        settled = [
            attempt.settled.filter(best[attempt.settled[GROUP].to_numpy()] == number).drop(GROUP)
            for number, attempt in enumerate(attempts)
        ]
        return Allocation(self.ledger, np.where(cut, best, -1), pl.concat(settled)), figures[np.arange(len(best)), best]

    def _largest_jumps(self, wanted: Flags) -> list[pl.DataFrame]:
        """In each group, the SKU whose spend jumps most across the bracket: its smaller order, and its larger."""
        found = pl.concat(self.runner.map(FIT_LIMITS, partial(_jumps, self.ledger), self.partitions(wanted)))
        found = found.filter(wanted[found[GROUP].to_numpy()])
        largest = found.sort("jump", POSITION, descending=[True, False]).unique([GROUP, "larger"], keep="first")
        return [largest.filter(larger=side).select(POSITION, *ORDER) for side in (False, True)]


def _jumps(ledger: Ledger, partition: int) -> pl.DataFrame:
    stored = ledger.scratch.get(entry("bracket0", partition)).with_columns(
        larger=pl.int_range(pl.len()) >= pl.len() // 2
    )
    stored = stored.with_columns(jump=(pl.col(SPEND).last() - pl.col(SPEND).first()).over(POSITION))
    return stored.sort("jump", POSITION, descending=[True, False]).unique([GROUP, "larger"], keep="first")


def _used_before(partitions: list[int], extras: list[Sums], count: int) -> dict[int, Floats]:
    running, used = exact_sums.digits(np.zeros(count)).copy(), {}
    for partition, (groups, digits) in zip(partitions, extras, strict=True):
        used[partition] = running[groups]
        running[groups] += digits[:, 0]
    return used
