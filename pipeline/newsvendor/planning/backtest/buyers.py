"""The buyers that a stock backtest compares: our own policy, and simple ones who top up to a level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors, ratio
from newsvendor.inputs.history.periods import Timeline, first_day
from newsvendor.inputs.history.sales import columns_of
from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import MASSES
from newsvendor.maths.models import packs
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.analysis.solution import solve_valid
from newsvendor.planning.cycles.choice import choose_shared_cycles, with_own_cycles, with_shared_cycles
from newsvendor.planning.forecast import drivers
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.from_model import forecast_periods
from newsvendor.planning.forecast.model.forecaster import Forecaster
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.limits.shared_terms import SharedTerms
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import Days, DemandForecast, OpenOrders, StockLots
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.closed_days import NO_CLOSURES, SPARE_PERIODS, with_open_days
from newsvendor.planning.stock.costs import Terms
from newsvendor.planning.stock.period_demand import share_on_sale
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.planning.stock.simulator import Policy, Stock
from newsvendor.schemas.working_columns import FIRST_DAY, POSITION


@dataclass(frozen=True)
class Replay:
    """The rows to play through some past periods, and what is known of them."""

    portfolio: Portfolio  # valid rows
    observed: Observations  # in the order of the rows
    config: RunConfig
    model: FittedModel
    origins: range  # the periods to play, as indexes into the history
    closures: pl.DataFrame | None = None
    shared_terms: SharedTerms | None = None

    @property
    def period_numbers(self) -> Ints:
        """Every period from the first origin to the last, including any that the history leaves out."""
        known = self.config.calendar.numbers
        return np.arange(known[self.origins.start], known[self.origins.stop - 1] + 1)


class Buyers(Policy):
    """Places each period's orders for several methods at once. The stock has one row for each method and SKU.

    The methods are our policy at each holding-time multiplier, and then for each of `extra_periods` a buyer who orders
    up to the mean demand of the lead, the cover and so many periods more.
    """

    def __init__(self, replay: Replay, multipliers: Sequence[float], extra_periods: Sequence[int]) -> None:
        assert replay.model.parameters is not None
        self._replay = replay
        self._multipliers = multipliers
        self._extra_periods = extra_periods
        self._drivers = replay.model.drivers_of(replay.observed)
        self._forecaster = Forecaster(
            replay.observed.sales, self._drivers, replay.config.calendar, replay.model.parameters
        )
        rows = replay.portfolio.rows
        self._shelf_life = numbers(rows, "shelf_periods", np.inf)
        self._keeps = np.isfinite(self._shelf_life)
        self._next_turn = np.zeros(rows.height, dtype=np.int64)  # the period in which each SKU may order again
        # These describe the period that is being played.
        self.orders = np.zeros((len(multipliers) + len(extra_periods), rows.height))  # by method and SKU
        self.is_scored = np.zeros(rows.height, dtype=bool)

    def empty_stock(self) -> Stock:
        periods = len(self._replay.period_numbers) + self._replay.config.horizon + SPARE_PERIODS
        pipeline = np.zeros((self.orders.size, periods))
        return Stock.empty(pipeline, np.tile(self._shelf_life, len(self.orders)))

    def demand(self) -> Iterator[Floats]:
        """Yield each period's demand, having first forecast from that period as a run would."""
        replay = self._replay
        calendar = replay.config.calendar
        for step, number in enumerate(replay.period_numbers.tolist()):
            origin = int(np.searchsorted(calendar.numbers, number))
            self._night = self._night_before(number, origin)
            actual = replay.observed.sales.units[:, origin] + (0 if calendar.numbers[origin] == number else np.nan)
            # A period counts once the method's own orders can have arrived.
            self.is_scored = ~np.isnan(actual) & (step >= self._night.lead)
            # A period whose sales are unknown sells what was expected.
            demand = np.where(np.isnan(actual), self._night.mean_demand[:, 0], actual)
            yield np.tile(demand, len(self.orders))[:, None]

    def _night_before(self, number: int, origin: int) -> _Night:
        replay = self._replay
        config = replay.config
        calendar = config.calendar
        sales = replay.observed.sales
        smoothing = SMOOTHING[calendar.period]
        self._forecaster.update_until(origin)
        usual_drivers = drivers.usual(self._drivers[:origin], smoothing)
        known = np.concatenate([self._drivers[: len(calendar.numbers)], usual_drivers[None]])
        coming = known[columns_of(number + np.arange(config.horizon), calendar.numbers)]
        forecast = forecast_periods(self._forecaster, sales.site, coming, number, config, replay.model)

        days = first_day(number + np.arange(config.horizon + SPARE_PERIODS), calendar.period).astype("M8[D]")
        timeline = Timeline(calendar.period, int(days[0].astype(np.int64)))
        rows = replay.portfolio.rows.with_columns(pl.lit(timeline.first_day, pl.Int64).alias(FIRST_DAY))
        closures = NO_CLOSURES if replay.closures is None else replay.closures
        portfolio = with_open_days(replay.portfolio.with_rows(rows), closures, timeline, config.horizon)
        on_sale = share_on_sale(portfolio, np.tile(days[: config.horizon + 1], (rows.height, 1)))
        recent = sales.units[:, max(origin - smoothing.trial, 0) : origin]
        timing = schedule.deliveries(portfolio.rows, calendar.period)
        return _Night(
            portfolio=portfolio,
            forecast=forecast,
            timeline=timeline,
            days=days,
            mean_demand=(forecast.quantiles * MASSES).sum(axis=1).reshape(rows.height, -1) * on_sale,
            usual_sales=ratio(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1), 0.0),
            lead=timing["lead"].to_numpy(),
            cover=timing["cover"].to_numpy(),
            is_delivered=timing["delivered"].to_numpy(),
        )

    def at_opening(self, period: int, stock: Stock) -> None:
        night = self._night
        methods, count = self.orders.shape
        pipeline = stock.pipeline.reshape(methods, count, -1)
        if period == 0:
            # Every method starts with enough on the way to last until a first order can arrive.
            steps = np.arange(night.mean_demand.shape[1])
            pipeline[..., steps] = night.mean_demand * ((steps < night.lead[:, None]) & self._keeps[:, None])
        has_days = night.portfolio.rows["delivery_days"].is_not_null().to_numpy()
        turn = np.flatnonzero(night.is_delivered & (has_days | (period >= self._next_turn)))
        self._next_turn[turn] = period + night.cover[turn]

        self.orders = np.zeros((methods, count))
        if turn.size:
            ours = len(self._multipliers)
            self.orders[:ours] = self._our_orders(period, stock, turn)
            for method, extra in enumerate(self._extra_periods, ours):
                self.orders[method] = self._top_up(period, stock, turn, method, extra)
        arrival = (period + night.lead)[turn]
        pipeline[:, turn, arrival] += (self.orders * numbers(night.portfolio.rows, "yield_rate"))[:, turn]
        # Goods with no shelf life are salvaged as their cover ends.
        life = np.where(self._keeps, self._shelf_life, night.cover)[turn]
        stock.pipeline_expiry.reshape(methods, count, -1)[:, turn, arrival] = arrival + life - 1

    def _position(self, period: int, stock: Stock, held: Ints) -> tuple[Floats, Floats]:
        """Return the units on hand by last period, and those due by period, for these rows of the stock.

        Goods with no shelf life count as none, since they are salvaged before the next order arrives.
        """
        keeps = self._keeps[held % len(self._keeps), None]
        due = stock.pipeline[held, period : period + len(self._night.days)]
        return stock.lots_on_hand(period, held) * keeps, due * keeps

    @ignore_float_errors
    def _our_orders(self, period: int, stock: Stock, turn: Ints) -> Floats:
        """Return by multiplier and SKU what a run would order."""
        night = self._night
        ours = len(self._multipliers)
        count = len(self._keeps)
        held = (count * np.arange(ours)[:, None] + turn).ravel()
        lots, due = self._position(period, stock, held)
        portfolio = night.portfolio.take(held % count)
        portfolio = portfolio.with_rows(
            portfolio.rows.with_columns(opening_stock=stock.on_hand[held, 0] * self._keeps[held % count])
        )
        forecast = night.forecast.of_rows(held % count)
        multiplier = np.repeat(self._multipliers, len(forecast.owner) // ours)
        owner, step = np.nonzero(due)
        lot_owner, life = np.nonzero(lots)
        # A lot that outlasts the horizon is as good as one that expires just after it.
        expires_on = night.days[np.minimum(life, len(night.days) - 1)]
        portfolio = portfolio.with_lines(
            replace(forecast, holding_time_multiplier=multiplier),
            OpenOrders(owner, night.days[step], due[owner, step]),
            StockLots(lot_owner, lots[lot_owner, life], expires_on, np.full_like(expires_on, "NaT")),
        )
        portfolio = self._with_cycles(project_stock(portfolio, night.timeline))
        if shared := self._replay.shared_terms:
            return shared.placed(solve_valid(portfolio)[0])
        orders = np.zeros(ours * count)
        for batch in batches_of(portfolio):
            orders[held[batch.rows]] = model_of(batch.items).solve_in_packs(batch.items)[1].quantity
        return np.nan_to_num(orders, posinf=0).reshape(ours, count)

    def _with_cycles(self, portfolio: Portfolio) -> Portfolio:
        if not (longest := self._replay.config.longest_cycle):
            return portfolio
        timeline = self._night.timeline
        shared = self._replay.shared_terms
        sharing = shared.with_fixed_terms if shared else portfolio.rows[POSITION].clear()
        portfolio, curves = with_own_cycles(portfolio, sharing, timeline, longest)
        if shared and any(each.keeps.any() for each in curves):
            chosen = choose_shared_cycles(curves, shared.members, shared.groups, timeline)
            portfolio = with_shared_cycles(portfolio, chosen, timeline)
        return portfolio

    def _top_up(self, period: int, stock: Stock, turn: Ints, method: int, extra: int) -> Floats:
        """Return by SKU what a simple buyer orders."""
        night = self._night
        rows = night.portfolio.rows
        held = method * rows.height + turn
        level = night.usual_sales * (night.lead * self._keeps + night.cover + extra)
        short = np.zeros(rows.height)
        due = self._position(period, stock, held)[1]
        short[turn] = level[turn] - stock.on_hand[held, 0] * self._keeps[turn] - due.sum(axis=1)
        pack_size = numbers(rows, "pack_size")
        orders = packs.round_up(np.maximum(short, 0) / numbers(rows, "yield_rate"), pack_size)
        shared = self._replay.shared_terms
        return shared.scaled(orders, Terms.of(night.portfolio), rows) if shared else orders


@dataclass(frozen=True)
class _Night:
    """What a buyer knows on the night before a period. The arrays are by SKU."""

    portfolio: Portfolio  # with that night's leads and covers
    forecast: DemandForecast
    timeline: Timeline
    days: Days  # the first day of each coming period
    mean_demand: Floats  # by SKU and coming period
    usual_sales: Floats  # in a recent period
    lead: Ints
    cover: Ints
    is_delivered: Flags  # the lead ends on a day with a delivery
