"""Answers what-if questions: changes some rows, solves them again, and compares them with the base."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from newsvendor.analysis.policies import decisions
from newsvendor.analysis.solution import Solution, solve_valid
from newsvendor.errors import InputError
from newsvendor.forecast.rescaling import with_new_moments
from newsvendor.inventory.stage import project_stock
from newsvendor.portfolio.lines import PriceBreakLines
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.portfolio.validation import validate
from newsvendor.run_config import RunConfig
from newsvendor.schemas.analysis_tables import SCENARIOS
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import POSITION, REPORTED_AS
from newsvendor.settings.scenario import Scenario
from newsvendor.settings.values import Value
from newsvendor.side_tables.markdown_steps import with_markdown_steps
from newsvendor.wording import snake_case, suggestion


@dataclass(frozen=True)
class ScenarioResults:
    table: pl.DataFrame
    refused: pl.DataFrame | None
    # "scenarios" counts the rows that each matched. `blanks_in(scenario)` counts the blanks in each column it changes.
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
    """Text matches exactly. A number also matches its digits in a text column, since CSV columns are text."""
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
        column, choices = portfolio.rows[columns[name]], wanted if isinstance(wanted, list) else [wanted]
        conditions.append(pl.any_horizontal(False, *(_equals(column.name, column.dtype, each) for each in choices)))
    return portfolio.take(portfolio.indexes(pl.all_horizontal(conditions))) if conditions else portfolio


def _steps(scenario: Scenario) -> Iterator[tuple[str, dict[str, Value]]]:
    for values in itertools.product(*scenario.sweep.values()):
        swept = dict(zip(scenario.sweep, values, strict=True))
        shown = ", ".join(f"{name}={str(each).removesuffix('.0')}" for name, each in swept.items())
        yield (f"{scenario.name} ({shown})" if swept else scenario.name), swept


def _changed(portfolio: Portfolio, scenario: Scenario, swept: Mapping[str, Value]) -> Portfolio:
    """Return the portfolio with the scenario's columns set, then scaled, then added to."""
    rows = portfolio.rows
    changed = rows.with_columns(pl.lit(each).alias(name) for name, each in {**scenario.set, **swept}.items())
    changed = changed.with_columns(value(name) * factor for name, factor in scenario.scale.items())
    changed = changed.with_columns(value(name) + amount for name, amount in scenario.add.items())
    touched = {*scenario.set, *swept, *scenario.scale, *scenario.add}
    if "unit_cost" in touched and (breaks := portfolio.get(PriceBreakLines)):
        growth = (changed["unit_cost"] / rows["unit_cost"]).zip_with(rows["unit_cost"] > 0, pl.Series([1.0]))
        # Every break of a SKU that was free was free too, and takes the new cost.
        new_cost = changed["unit_cost"] * (rows["unit_cost"] == 0)
        costs = breaks.unit_cost * growth.to_numpy()[breaks.owner] + new_cost.to_numpy()[breaks.owner]
        portfolio = portfolio.without(PriceBreakLines).with_lines(replace(breaks, unit_cost=costs))
    portfolio = portfolio.with_rows(changed)
    return with_new_moments(portfolio, rows) if touched & {"demand_mean", "demand_std"} else portfolio


def scenario_results(base: Solution, config: RunConfig) -> ScenarioResults:
    scenarios, headers, timeline = config.settings.scenarios, config.settings.headers_for(SKUS), config.timeline
    quantity = base.column([batch.reported.quantity for batch in base.batches]) if scenarios else np.empty(0)
    profit = base.column([batch.reported.profit for batch in base.batches]) if scenarios else np.empty(0)
    tables, refusals = [], []
    counts: dict[str, dict[str, int]] = {"scenarios": {}}
    for scenario in scenarios:
        matched = _matching(base.portfolio, scenario, filter_columns(scenario, config.layout.carried, headers))
        rows = matched.rows
        counts["scenarios"][scenario.name] = rows.height
        adjusted = {*scenario.scale, *scenario.add} - {*SKUS.defaults, *scenario.set, *scenario.sweep}
        counts[blanks_in(scenario)] = {name: rows[name].null_count() for name in adjusted}
        for name, swept in _steps(scenario) if rows.height else ():
            valid, invalid = validate(with_markdown_steps(_changed(matched, scenario, swept), config), timeline.period)
            solution, unsolved = solve_valid(project_stock(valid, timeline))
            refused = pl.concat([invalid, unsolved]).sort(POSITION)
            message = pl.concat_str(pl.lit(f"Under scenario '{name}': "), pl.col("message"))
            refusals.append(refused.with_columns(scenario=pl.lit(name), message=message))
            if not solution.batches:
                continue
            indexes = base.rows[POSITION].search_sorted(solution.rows[POSITION]).to_numpy()
            found = decisions(solution, config.settings.defaults_for(SKUS)).drop("demand_mean", "demand_std")
            found = found.with_columns(
                *solution.rows.select(POSITION, *KEY),
                *(pl.lit(each).alias(column) for column, each in swept.items() if column != "distribution"),
                scenario=pl.lit(name),
                scenario_group=pl.lit(scenario.name),
                quantity_change=pl.col("order_quantity") - pl.Series(quantity[indexes]),
                profit_change=pl.col("expected_profit") - pl.Series(profit[indexes]),
            )
            tables.append(SCENARIOS.conform(found, POSITION))
    table = pl.concat(tables).sort(POSITION, maintain_order=True).drop(POSITION) if tables else SCENARIOS.empty()
    return ScenarioResults(table, pl.concat(refusals) if refusals else None, counts)
