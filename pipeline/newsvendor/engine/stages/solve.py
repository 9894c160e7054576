"""The solve stage: computes one partition's orders, and its rows of every table that is about SKUs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import counted, later_counts, named_warnings, stock_findings, stock_risks
from newsvendor.engine.stages.accuracy import accuracy_table, earlier_forecasts, open_table
from newsvendor.engine.stages.changes import PREVIOUS, changes_table
from newsvendor.engine.stages.fit_limits import MovedOrders
from newsvendor.engine.stages.prepare import invalid_rows, valid_rows
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.readers.conversion import convert_keys
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.settings import Settings
from newsvendor.planning.accuracy.forecasts import tonights_forecasts
from newsvendor.planning.analysis.evai import evai_table
from newsvendor.planning.analysis.markdowns import markdowns_table
from newsvendor.planning.analysis.policies import policies_table
from newsvendor.planning.analysis.scenarios import scenario_results
from newsvendor.planning.analysis.sensitivity import order_errors, parameter_sensitivity_table, risk_table
from newsvendor.planning.analysis.solution import Solution, solve_valid, without_caution
from newsvendor.planning.plan.excess import with_excess_elsewhere
from newsvendor.planning.plan.later_orders import Tonight, later_orders
from newsvendor.planning.plan.tables import order_plan_table, stock_levels_table
from newsvendor.planning.portfolio.lines import SalesSummary
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.records import RECORD_TABLES, recorded_tables
from newsvendor.planning.portfolio.rejections import rejected_rows
from newsvendor.planning.risk.placed_risk import PlacedRisk, own_risk, placed_risk
from newsvendor.planning.season.later_purchases import later_purchases_table
from newsvendor.schemas.analysis_tables import EVAI
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.outputs import CHANGES, REJECTED
from newsvendor.schemas.plan_tables import ORDER_PLAN
from newsvendor.schemas.sku_terms import SECOND_ORDER
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import NOTE_PREFIX, Note
from newsvendor.schemas.working_columns import FIRST_ORDER_PLACED, NO_ORDER_REASON, POSITION, REPEAT, SECOND_ORDER_PRICE

_ANALYSES = ("parameter_sensitivity", "order_sensitivity", "risk", "evai")  # the largest first, to be written meanwhile
_ON_DEMAND = ("order_plan", "stock_levels", "open_forecasts")
_LAST_TABLES = ("scenarios", "changes", "markdowns", "later_purchases", "forecast_accuracy", *_ON_DEMAND)


@dataclass
class Analyses:
    """EVAI, the sensitivity grids and risk for one solution, each computed when first asked for."""

    solution: Solution
    placed: Solution
    config: RunConfig

    @property
    def settings(self) -> Settings:
        return self.config.settings

    @cached_property
    def _neutral(self) -> Solution:
        """EVAI and the grids are about the order with the most expected profit, which a cautious one is not."""
        return without_caution(self.solution)

    @cached_property
    def evai(self) -> pl.DataFrame:
        return evai_table(self._neutral, self.settings.evai.references) if self.settings.evai.enabled else EVAI.empty()

    @cached_property
    def _order_errors(self) -> tuple[pl.DataFrame, pl.Series | None]:
        return order_errors(self._neutral, self.settings.sensitivity.order_errors)

    @property
    def order_sensitivity(self) -> pl.DataFrame:
        return self._order_errors[0]

    @cached_property
    def parameter_sensitivity(self) -> pl.DataFrame:
        return parameter_sensitivity_table(self._neutral, self.settings.sensitivity.parameter_error)

    @cached_property
    def placed_risk(self) -> PlacedRisk:
        if self.settings.risk is None:
            return PlacedRisk([], None)
        groups = self.config.risk_by, list(self.config.risk_groups)
        return placed_risk(self.placed, self.settings.risk, *groups, self.settings.season.correlation)

    @cached_property
    def risk(self) -> pl.DataFrame:
        grid = self.parameter_sensitivity
        further = self.placed_risk.columns
        if further:
            further = [
                *further,
                *own_risk(self.solution, self._neutral, grid, self.settings.sensitivity.parameter_error),
            ]
        return risk_table(self.solution.rows, self._order_errors[1], grid, further)


class SolvedPartition(Mapping[str, pl.DataFrame]):
    """The partition's tables by name. The analyses and the record of the inputs are made when first asked for."""

    def __init__(self, plan: PartitionPlan, moved: MovedOrders, partition: int) -> None:
        settings = plan.settings
        carried = plan.layout.carried
        defaults = plan.settings.defaults_for(SKUS)
        solution, unsolved = solve_valid(Portfolio.unpacked(valid_rows(plan, partition)))
        refused = pl.concat([invalid_rows(plan, partition), unsolved])
        limited, causes = moved.applied(plan, partition, solution)
        if plan.excess is not None and plan.excess.height:
            ordered = (limited or solution).quantities
            solution = replace(solution, portfolio=with_excess_elsewhere(solution.portfolio, ordered, plan.excess))
        self._shared_later_orders = moved.planned(plan, partition)
        self._earlier_forecasts = earlier_forecasts(plan, partition)
        self._keys = convert_keys(plan.raw_rows(partition), plan.layout) if self._earlier_forecasts.height else None
        scenarios = scenario_results(solution, limited or solution, causes, plan.config)
        # The run's notices are drawn from these counts.
        notes = solution.rows.select(pl.selectors.starts_with(NOTE_PREFIX))
        sales = solution.portfolio.get(SalesSummary)
        self.counts = {
            "budget_groups": counted(solution.rows["budget_group"]),
            "notes": {each.name: int(each.sum()) for each in notes},
            "ended": counted(_has_ended(solution.rows, plan.config).cast(pl.String)),
            "stopped": counted(pl.Series(sales.stopped).cast(pl.String)) if sales else {},
            "reorders": {"possible": _count_reorderable(solution.rows)},
            **scenarios.counts,
            **stock_findings(solution.portfolio),
        }
        self.placed = limited or solution
        self.analyses = Analyses(solution, self.placed, plan.config)
        self._tables = {
            "policies": policies_table(solution, carried, defaults, limited, causes),
            "markdowns": markdowns_table(self.placed),
            "rejected": _rejected(plan, partition, refused, scenarios.refused),
            "scenarios": scenarios.table,
            "changes": CHANGES.empty(),
            "forecast_accuracy": accuracy_table(self._earlier_forecasts, self._keys),
        }
        self._tables["later_purchases"] = later_purchases_table(
            solution.rows, self._tables["policies"], plan.config.timeline
        )
        self.counts |= later_counts(self._tables["later_purchases"], solution.rows)
        for count in (stock_risks, named_warnings):
            self.counts |= count(self._tables["policies"], solution.rows)
        if settings.risk:
            policies = self._tables["policies"]
            shapeless = int((policies["distribution"] == "distribution_free").sum())
            self.counts["risk"] = {"distribution_free": shapeless, "cheapest": policies["expected_cost"].count()}
            self.counts["risk"]["timed"] = int((policies["purchase_time"] > 0).sum())
        if PREVIOUS in plan.routed:
            # A row that is rejected tonight has lost its order too.
            given = (solution.rows, refused.filter(pl.col(REPEAT).ne_missing(True)))
            keys = pl.concat(rows.select(POSITION, *KEY) for rows in given).sort(POSITION).select(KEY)
            self._tables["changes"] = changes_table(keys, self, plan.lines(PREVIOUS, partition))

    @cached_property
    def order_plan(self) -> pl.DataFrame:
        config = self.analyses.config
        if not config.plan_periods:
            return ORDER_PLAN.empty()
        portfolio = self.analyses.solution.portfolio
        shared = self._shared_later_orders
        alone = portfolio.indexes(~pl.col(POSITION).is_in(shared[POSITION].implode()))
        later = later_orders(
            portfolio.take(alone), Tonight.of(self.analyses.solution, self.placed).take(alone), None, config
        )
        later = pl.concat([later, shared.drop_nulls("night")])
        return order_plan_table(portfolio.rows[POSITION], self["policies"], self["later_purchases"], later, config)

    @cached_property
    def stock_levels(self) -> pl.DataFrame:
        portfolio = self.analyses.solution.portfolio
        return stock_levels_table(portfolio, self["policies"], self.order_plan, self.analyses.config)

    @cached_property
    def open_forecasts(self) -> pl.DataFrame:
        tonight = tonights_forecasts(self.analyses.solution.portfolio, self.analyses.config.timeline)
        return open_table(self._earlier_forecasts, tonight, self._keys)

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name in _ON_DEMAND:
            own: pl.DataFrame = getattr(self, name)
            return own
        if name in _ANALYSES:
            table: pl.DataFrame = getattr(self.analyses, name)
            return table
        if name in RECORD_TABLES and name not in self._tables:
            portfolio = self.analyses.solution.portfolio
            prices = self.placed.rows.select(pl.selectors.by_name(SECOND_ORDER_PRICE, require_all=False))
            self._tables |= recorded_tables(portfolio.with_rows(portfolio.rows.with_columns(*prices)))
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(("policies", "rejected", *RECORD_TABLES, *_ANALYSES, *_LAST_TABLES))

    def __len__(self) -> int:
        return len(list(iter(self)))


def _rejected(
    plan: PartitionPlan, partition: int, refused: pl.DataFrame, by_scenarios: pl.DataFrame | None
) -> pl.DataFrame:
    if by_scenarios is not None:
        refused = pl.concat([refused, by_scenarios], how="diagonal")
    if refused.is_empty():
        return REJECTED.empty()
    return rejected_rows(refused.sort(POSITION, maintain_order=True), SKUS.name, plan.raw_rows(partition), plan.layout)


def _count_reorderable(rows: pl.DataFrame) -> int:
    """Count the rows that may have a second order. Within a season, its cost has become their `unit_cost`."""
    if FIRST_ORDER_PLACED not in rows:
        return rows["second_unit_cost"].count()
    is_open = pl.col(FIRST_ORDER_PLACED) & ~pl.col(Note.NO_SECOND_ORDER.column) & pl.col(NO_ORDER_REASON).is_null()
    return int(rows.select(is_open | pl.col(Note.SECOND_ORDER_NOT_DUE.column) | SECOND_ORDER).to_series().sum())


def _has_ended(rows: pl.DataFrame, config: RunConfig) -> pl.Series:
    """Flag the rows whose `last_sale_date` is before the start or, if no start is set, before today."""
    day = config.settings.run.start or max(as_date(config.timeline.first_day), config.today)
    return (rows["last_sale_date"].dt.date() < day).fill_null(False)
