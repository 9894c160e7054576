"""Answers what-if questions: changes some rows, solves them again or keeps their orders, and compares the results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.common.wording import snake_case, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.settings.scenario import Scenario, Step, steps_of
from newsvendor.inputs.settings.values import Value
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.kept_orders import with_placed_orders
from newsvendor.planning.analysis.moves import DISCOUNT
from newsvendor.planning.analysis.policies import decisions
from newsvendor.planning.analysis.solution import Solution, solve_valid
from newsvendor.planning.forecast.rescaling import with_new_moments
from newsvendor.planning.portfolio.joins import with_markdown_steps
from newsvendor.planning.portfolio.keeping import with_holding_costs
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import validate
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas.analysis_tables import SCENARIOS
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import POSITION, REPORTED_AS

MOVED = "moved under scenarios"  # The key of the counts, by scenario, of moved orders that the scenario solves again.


@dataclass(frozen=True)
class ScenarioResults:
    table: pl.DataFrame
    refused: pl.DataFrame | None
    # Under "scenarios" is the number of rows that each scenario matched. Under `blanks_in(scenario)` is the number of
    # blanks in each column that it changes.
    counts: dict[str, dict[str, int]]


def blanks_in(scenario: Scenario) -> str:
    return f"blanks in {scenario.name}"


def filter_columns(scenario: Scenario, carried: Sequence[str], headers: Mapping[str, str]) -> dict[str, str]:
    """Return the column that each name in `where` stands for: ours, a carried one, or a header mapped to ours."""
    known = {name: name for name in (*SKUS.dtypes, *carried)}
    loose = {snake_case(name): column for name, column in (known | dict(headers)).items()}
    loose |= {snake_case(name.removeprefix("input_")): name for name in carried if snake_case(name[6:]) not in loose}
    for name in scenario.where:
        if name not in known and snake_case(name) not in loose:
            raise InputError(
                f"Scenario '{scenario.name}' has where = {{ {name} = ... }}, but skus has no such column."
                + (suggestion(name, loose) or " Name one of its columns.")
            )
    return {name: known.get(name) or loose[snake_case(name)] for name in scenario.where}


def _equals(name: str, dtype: pl.DataType, wanted: Value) -> pl.Expr:
    """Return the condition that a column equals a value of `where`.

    Text must match exactly. A number also matches its digits in a text column, since CSV columns are text.
    """
    column = value(name) if name in SKUS.defaults else pl.col(REPORTED_AS if name == "distribution" else name)
    if isinstance(wanted, bool):
        return column.cast(pl.String).str.to_lowercase() == str(wanted).lower()
    if isinstance(wanted, date):
        return column.cast(pl.String).str.starts_with(str(wanted))
    if isinstance(wanted, str):
        return column.cast(pl.String) == (snake_case(wanted) if name in CHOICES else wanted)
    if name in KEY or not (dtype.is_numeric() or dtype == pl.String):
        return column.cast(pl.String) == str(wanted)
    return column.cast(pl.Float64, strict=False) == wanted


def _matching(portfolio: Portfolio, scenario: Scenario, columns: Mapping[str, str]) -> Portfolio:
    conditions = []
    for name, wanted in scenario.where.items():
        column = portfolio.rows[columns[name]]
        choices = wanted if isinstance(wanted, list) else [wanted]
        conditions.append(pl.any_horizontal(False, *(_equals(column.name, column.dtype, each) for each in choices)))
    return portfolio.take(portfolio.indexes(pl.all_horizontal(conditions))) if conditions else portfolio


def _carried_names(carried: Sequence[str]) -> dict[str, str]:
    """Return each carried column's name in the `scenarios` table. One that clashes with ours gets `input_` in front."""
    taken = {*SCENARIOS.dtypes, *(name.lower() for name in carried)}
    names = {name: name for name in carried}
    for name in carried:
        while name.lower() in SCENARIOS.dtypes and names[name].lower() in taken:
            names[name] = f"input_{names[name]}"
        taken.add(names[name].lower())
    return names


def _changed(portfolio: Portfolio, scenario: Scenario, step: Step) -> Portfolio:
    """Return the portfolio with the scenario's columns set, then scaled, then added to."""
    rows = portfolio.rows
    touched = scenario.changed_columns
    changed = rows.with_columns(pl.lit(each).alias(name) for name, each in (scenario.set | step.values).items())
    for factors in (scenario.scale, step.multipliers):
        changed = changed.with_columns(value(name) * factor for name, factor in factors.items())
    changed = changed.with_columns(value(name) + amount for name, amount in scenario.add.items())
    if "unit_cost" in touched and (breaks := portfolio.get(PriceBreakLines)):
        growth = (changed["unit_cost"] / rows["unit_cost"]).zip_with(rows["unit_cost"] > 0, pl.Series([1.0]))
        # Breaks scale with the unit cost. If that was 0, its breaks were 0 too, and they take the new cost.
        new_cost = changed["unit_cost"] * (rows["unit_cost"] == 0)
        costs = breaks.unit_cost * growth.to_numpy()[breaks.owner] + new_cost.to_numpy()[breaks.owner]
        portfolio = portfolio.without(PriceBreakLines).with_lines(replace(breaks, unit_cost=costs))
    portfolio = portfolio.with_rows(changed)
    return with_new_moments(portfolio, rows) if touched & {"demand_mean", "demand_std"} else portfolio


@dataclass(frozen=True)
class _Baseline:
    """The solution that a scenario is compared with, and its orders and expected profits by row."""

    solution: Solution
    quantity: Floats
    profit: Floats

    @classmethod
    def of(cls, solution: Solution) -> _Baseline:
        outcomes = [batch.reported for batch in solution.batches]
        quantity = [each.quantity for each in outcomes]
        profit = [each.profit for each in outcomes]
        return cls(solution, solution.column(list(quantity)), solution.column(list(profit)))

    def indexes(self, rows: pl.DataFrame) -> Ints:
        return self.solution.rows[POSITION].search_sorted(rows[POSITION]).to_numpy().astype(np.int64)


def _step_table(
    solution: Solution, baseline: _Baseline, scenario: Scenario, step: Step, config: RunConfig
) -> pl.DataFrame:
    """Return one step's rows of `scenarios`, with POSITION."""
    rows = solution.rows
    carried = _carried_names(config.layout.carried)
    indexes = baseline.indexes(solution.rows)
    scored = with_placed_orders(solution, baseline.solution, indexes) if scenario.keep_orders else solution
    found = decisions(scored, config.settings.defaults_for(SKUS), solution).drop("demand_mean", "demand_std")
    found = found.with_columns(
        *rows.select(POSITION, *KEY, *step.multipliers),
        *(pl.lit(each).alias(column) for column, each in step.values.items() if column != "distribution"),
        scenario=pl.lit(_name(scenario, step)),
        scenario_group=pl.lit(scenario.name),
        quantity_change=pl.col("order_quantity") - pl.Series(baseline.quantity[indexes]),
        profit_change=pl.col("expected_profit") - pl.Series(baseline.profit[indexes]),
        orders_kept=scenario.keep_orders,
        multiplier=next(iter(step.multipliers.values())) if len(step.multipliers) == 1 else None,
    )
    return SCENARIOS.conform(found, POSITION).hstack([rows[name].alias(own) for name, own in carried.items()])


def _name(scenario: Scenario, step: Step) -> str:
    return f"{scenario.name} ({step.label})" if step.label else scenario.name


def scenario_results(
    base: Solution, placed: Solution, causes: pl.DataFrame | None, config: RunConfig
) -> ScenarioResults:
    """Return the results of every scenario.

    `placed` is `base` after fixed orders and limits, and `causes` says what moved each row's order.
    """
    scenarios = config.settings.scenarios
    headers = config.settings.headers_for(SKUS)
    timeline = config.timeline
    carried = [base.rows[name].clear().alias(own) for name, own in _carried_names(config.layout.carried).items()]
    table = SCENARIOS.empty().hstack(carried)
    if not scenarios:
        return ScenarioResults(table, None, {"scenarios": {}})
    own = _Baseline.of(base)
    kept = _Baseline.of(placed)
    tables = []
    refusals = []
    is_moved = np.abs(kept.quantity - own.quantity) > 1e-9 * own.quantity
    discount = np.zeros(base.rows.height) if causes is None else np.nan_to_num(causes[DISCOUNT].to_numpy())
    counts: dict[str, dict[str, int]] = {"scenarios": {}, MOVED: {}}
    for scenario in scenarios:
        matched = _matching(base.portfolio, scenario, filter_columns(scenario, config.layout.carried, headers))
        rows = matched.rows
        counts["scenarios"][scenario.name] = rows.height
        counts[MOVED][scenario.name] = 0 if scenario.keep_orders else int(is_moved[own.indexes(rows)].sum())
        adjusted = scenario.changed_columns - {*SKUS.defaults, *scenario.set, *scenario.sweep}
        counts[blanks_in(scenario)] = {name: rows[name].null_count() for name in sorted(adjusted)}
        for step in steps_of(scenario.sweep, scenario.sweep_scale) if rows.height else ():
            changed = _changed(matched, scenario, step)
            changed = changed.with_rows(with_holding_costs(changed.rows, config.settings))
            valid, invalid = validate(with_markdown_steps(changed, config), timeline.period)
            solution, unsolved = solve_valid(project_stock(valid, timeline))
            if scenario.keep_orders:
                solution = at_discount(solution, discount[own.indexes(solution.rows)])
            refused = pl.concat([invalid, unsolved]).sort(POSITION)
            name = _name(scenario, step)
            message = pl.concat_str(pl.lit(f"Under scenario '{name}': "), pl.col("message"))
            refusals.append(refused.with_columns(scenario=pl.lit(name), message=message))
            if solution.batches:
                tables.append(_step_table(solution, kept if scenario.keep_orders else own, scenario, step, config))
    table = pl.concat(tables).sort(POSITION, maintain_order=True).drop(POSITION) if tables else table
    return ScenarioResults(table, pl.concat(refusals) if refusals else None, counts)
