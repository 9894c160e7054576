"""The fit stage: samples the SKUs of every partition, and fits on them the model that all forecasts share."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.common.runner import FIT, Runner, cores
from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.follow_stock import follow_stock
from newsvendor.engine.stages.join import join_side_tables
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.backtest.buyers import Replay
from newsvendor.planning.backtest.replay import USUAL_MULTIPLIER, best_holding_time_multiplier, multiplier_costs
from newsvendor.planning.backtest.single_orders import IGNORED_COLUMNS
from newsvendor.planning.forecast import recency
from newsvendor.planning.forecast.demand_sources import find_sources
from newsvendor.planning.forecast.drivers import CrossItemEffects, driver_range
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.model.training import train
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.portfolio.keys import Hashes, key_hashes
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.schedule import COVER, HORIZON, LEAD
from newsvendor.planning.portfolio.validation import validate_without_demand
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import KEEPS
from newsvendor.schemas.working_columns import POSITION, ROW

_REPLAYED_SKUS = 250
_FEWEST_SCALED_SKUS = 20
_REPLAYED_PERIODS = 26
_MOST_REPLAY_PARTS = 2  # Each part repeats the fixed cost of every replayed night.
_PERIODS_BEFORE_A_REPLAY = 8
_FOR_CORRELATION = 4  # periods ahead, over which the correlation of errors is measured
SAMPLE_SKUS = 1_000  # those whose keys hash lowest, so that the choice doesn't depend on partitions


@dataclass(frozen=True)
class FitSpec:
    """What to fit. An origin is the index of the first period that a decision may not see."""

    origins: range
    by_model: bool
    by_recency: bool
    blanked: tuple[str, ...] = ()  # the columns of `skus` to ignore
    correlate_skus: bool = False  # whether to measure the correlation between SKUs' errors


@dataclass(frozen=True)
class _Contribution:
    """What one partition adds to the fit, beside its candidates for the sample, which it leaves in scratch."""

    trial_costs: Floats | None
    cross_effects: CrossItemEffects | None
    hashes: Hashes  # of those candidates


def fit_model(runner: Runner, plan: PartitionPlan) -> FittedModel:
    """Return the model for forecasts that see the whole history."""
    if not (past := plan.config.past_periods):
        return FittedModel()
    by_model = plan.settings.history.method == "auto"
    needs_model = by_model or plan.config.horizon > 0
    for_risk = plan.settings.risk is not None
    spec = FitSpec(range(past, past + 1), needs_model or for_risk, not by_model, correlate_skus=for_risk)
    model = fit(runner, plan, spec)[0]
    model = replace(model, error_correlation=model.parameters.error_correlation if model.parameters else None)
    if not needs_model:  # It was fitted only for its errors, and must change no forecast.
        return FittedModel(half_life=model.half_life, error_correlation=model.error_correlation)
    return replace(model, half_life=model.parameters.blends[past].half_life) if model.parameters and by_model else model


def fit(runner: Runner, plan: PartitionPlan, spec: FitSpec) -> tuple[FittedModel, dict[int, float]]:
    """Return the model, and by origin the half-life that the `recent` method chooses."""
    found = runner.map(FIT, partial(_contribute, plan, spec), plan.partitions)
    contributions = {partition: each for partition, each in enumerate(found) if each}
    model = FittedModel()
    if any(each.hashes.size for each in contributions.values()):
        trained, replay = runner.map(FIT, partial(_fit_on_sample, plan, contributions, spec), range(2))
        assert isinstance(trained, FittedModel) and not isinstance(replay, FittedModel)
        multiplier = _replayed_multiplier(runner, plan, replay) if isinstance(replay, Replay) else replay
        model = replace(trained, holding_time_multiplier=multiplier)
    half_lives = dict.fromkeys(spec.origins, np.inf)
    if contributions and spec.by_recency:
        costs = np.asarray(sum(each.trial_costs for each in contributions.values() if each.trial_costs is not None))
        first = _trials(plan.config, spec.origins).start
        for origin in spec.origins:
            trials = _trials(plan.config, range(origin, origin + 1))
            half_lives[origin] = recency.best_half_life(costs[trials.start - first : trials.stop - first])
    return replace(model, half_life=half_lives[spec.origins.start]), half_lives


def _trials(config: RunConfig, origins: range) -> range:
    return range(max(origins.start - SMOOTHING[config.calendar.period].trial, 0), origins.stop - 1)


def _contribute(plan: PartitionPlan, spec: FitSpec, partition: int) -> _Contribution | None:
    stocked = follow_stock(join_side_tables(plan, partition, spec.blanked), plan.config)
    portfolio, observed = find_sources(stocked.portfolio, stocked.lines, plan.config)
    if observed is None or not len(observed.sales.owner):
        return None
    sales = observed.sales
    calendar = plan.config.calendar
    rows = portfolio.rows[observed.sales.owner]
    costs = recency.MismatchCosts.of(rows)
    known = ~np.isnan(sales.units)
    trial_costs = None
    cross_effects = None
    if spec.by_recency:
        trial_costs = recency.trial_costs(sales, costs, calendar, _trials(plan.config, spec.origins))
    if plan.config.drivers:
        cross_effects = CrossItemEffects.among(observed.drivers, known, sales.site, SMOOTHING[calendar.period])
    hashes = key_hashes(rows)
    # A SKU that is launched after the first origin must not change what is decided there.
    eligible = np.flatnonzero(known[:, : spec.origins.start].any(axis=1) & spec.by_model)
    picked = eligible[np.argsort(hashes[eligible], kind="stable")[:SAMPLE_SKUS]]
    if picked.size:
        sample = observed.take(picked).to_frame(known.shape[1])
        sample = sample.with_columns(hash=hashes[picked], borrows=np.asarray(observed.borrowed[picked].any(axis=1)))
        plan.scratch.put(chunk_name("sample", partition), sample.hstack(rows[picked].select(*SKUS.dtypes, ROW)))
    return _Contribution(trial_costs, cross_effects, hashes[picked])


def _sample(plan: PartitionPlan, contributions: dict[int, _Contribution]) -> tuple[pl.DataFrame, Observations]:
    highest = np.sort(np.concatenate([each.hashes for each in contributions.values()]))[:SAMPLE_SKUS][-1]
    sample = pl.concat(
        plan.scratch.get(chunk_name("sample", partition)).head(int((each.hashes <= highest).sum()))
        for partition, each in contributions.items()
        if (each.hashes <= highest).any()
    ).sort("hash", maintain_order=True)
    # Borrowed histories are copies, so they count only where most SKUs have one, as in a new shop's own run.
    if 2 * sample["borrows"].sum() <= sample.height:
        sample = sample.filter(~pl.col("borrows"))
    rows = sample.select(*SKUS.dtypes, ROW, pl.int_range(pl.len()).alias(POSITION))
    return rows, Observations.from_frame(sample, plan.config)


def _trained(
    model: FittedModel, rows: pl.DataFrame, observed: Observations, config: RunConfig, origins: range, **options: bool
) -> FittedModel:
    furthest = config.first_number - config.calendar.next_number + max(config.horizon - 1, 0)
    furthest = max(furthest, _FOR_CORRELATION * (config.horizon > 0))
    drivers = model.drivers_of(observed)
    costs = recency.MismatchCosts.of(rows)
    return replace(
        model, parameters=train(observed.sales, drivers, costs, config.calendar, origins, furthest, **options)
    )


def _replay_or_multiplier(
    model: FittedModel, rows: pl.DataFrame, observed: Observations, config: RunConfig, origin: int
) -> Replay | float:
    """Return a replay of the sample's SKUs that keep, or their holding-time multiplier if it needs no replay."""
    replayed = range(max(origin - _REPLAYED_PERIODS, _PERIODS_BEFORE_A_REPLAY), origin)
    keeping = rows.filter(KEEPS, pl.col("holding_cost") > 0)
    if len(replayed) < _PERIODS_BEFORE_A_REPLAY or keeping.height < _FEWEST_SCALED_SKUS:
        return 1.0
    if keeping.height < config.settings.history.replay_from:  # On so few SKUs, a replay's winner is mostly chance.
        return USUAL_MULTIPLIER
    blanks = (pl.lit(None, SKUS.dtypes[name]).alias(name) for name in IGNORED_COLUMNS)
    first = Portfolio(keeping.head(_REPLAYED_SKUS).with_columns(blanks))
    valid = validate_without_demand(first, config.calendar.period)[0]
    if valid.rows.is_empty():
        return 1.0
    # The replay has parameters of its own, so that no other row's forecast depends on there being a replay.
    # It orders once a cover, since the multiplier is about spare stock and not about fees.
    config = replace(config, horizon=valid.rows.select(HORIZON.max()).item(), longest_cycle=0)
    picked = observed.take(valid.rows[POSITION].to_numpy())
    model = _trained(model, valid.rows, picked, config, replayed, reuse_shapes=True)
    return Replay(valid, picked, config, model, replayed)


def _replayed_multiplier(runner: Runner, plan: PartitionPlan, replay: Replay) -> float:
    """Return the holding-time multiplier that costs least in the replay, whose SKUs the workers share."""
    count = min(plan.settings.run.workers or cores(), len(plan.partitions), _MOST_REPLAY_PARTS)
    # SKUs with the same lead and cover are projected together, so they go in the same part.
    order = replay.portfolio.rows.select(pl.arg_sort_by(LEAD, COVER)).to_series().to_numpy().astype(np.int64)
    parts = np.array_split(order, min(count, len(order)))
    costs = runner.map(FIT, partial(_replay_part, replay, parts), range(len(parts)))
    return best_holding_time_multiplier(np.hstack(costs)[:, np.argsort(order)])


def _replay_part(replay: Replay, parts: list[Ints], part: int) -> Floats:
    skus = parts[part]
    return multiplier_costs(replace(replay, portfolio=replay.portfolio.take(skus), observed=replay.observed.take(skus)))


def _fit_on_sample(
    plan: PartitionPlan, contributions: dict[int, _Contribution], spec: FitSpec, job: int
) -> FittedModel | Replay | float:
    """Return the model for job 0, and `_replay_or_multiplier` for job 1. Neither waits for the other."""
    rows, observed = _sample(plan, contributions)
    config = plan.config
    cross_effects = [each.cross_effects for each in contributions.values() if each.cross_effects]
    model = FittedModel(cross_effects=reduce(operator.add, cross_effects) if cross_effects else None)
    model = replace(model, driver_range=driver_range(observed.drivers))
    if job == 0:
        return _trained(model, rows, observed, config, spec.origins, correlate_skus=spec.correlate_skus)
    return _replay_or_multiplier(model, rows, observed, config, spec.origins.start)
