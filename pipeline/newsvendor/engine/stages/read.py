"""The read stage: streams the input into partitions, and does the checks that span them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Ints
from newsvendor.common.runner import cores
from newsvendor.common.wording import suggestion
from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.execution.routing import Directory, Router
from newsvendor.engine.stages.combine_risk import with_risk_groups
from newsvendor.engine.stages.read_aside import read_history_aside, read_past_forecasts
from newsvendor.engine.stages.read_book import earlier_lines, renamed_keys, with_book
from newsvendor.engine.stages.read_side_tables import all_lines, route_lines
from newsvendor.engine.stages.setting_notices import setting_notices
from newsvendor.errors import InputError, MissingColumnsError
from newsvendor.inputs.readers.conversion import blank_cells, convert, convert_keys
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig, StockOverview
from newsvendor.inputs.run_input import FrameInput, RunInput
from newsvendor.inputs.side_tables.drivers import named_drivers
from newsvendor.inputs.side_tables.limits import named_column
from newsvendor.inputs.side_tables.registry import SIDE_TABLES
from newsvendor.inputs.side_tables.stock import unmatched_closures, with_closed_days
from newsvendor.orders.book import OrderBook
from newsvendor.orders.numbers import order_columns
from newsvendor.orders.seen import SeenLines
from newsvendor.planning.analysis.scenarios import filter_columns
from newsvendor.planning.cycles.lengths import cycle_reach
from newsvendor.planning.forecast.demand_sources import DEMAND_COLUMNS
from newsvendor.planning.forecast.new_items import borrowers_among
from newsvendor.planning.limits.break_groups import NO_BREAKS
from newsvendor.planning.limits.groups import NO_LINES
from newsvendor.planning.portfolio import keys
from newsvendor.planning.portfolio.batches import BLOCK_ROWS
from newsvendor.planning.portfolio.keeping import with_stock_settings
from newsvendor.planning.portfolio.schedule import HORIZON
from newsvendor.schemas import sku_terms
from newsvendor.schemas.group_break_tables import GROUP_BREAKS
from newsvendor.schemas.inputs import (
    BUDGETS,
    CLOSED_DAYS,
    FORECASTS,
    HISTORY,
    MARKDOWN_STEPS,
    PRICE_BREAKS,
    SHARED_LIMITS,
    SKUS,
    STOCK_COUNTS,
)
from newsvendor.schemas.outputs import POLICIES, REJECTED
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.schemas.working_columns import POSITION, ROW
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.scratch import Scratch

DUPLICATES = "duplicates"  # routed like a side table: the rows that share a key
_FEW_SKUS = 3  # with no more, a warning on each is as easy to read as a notice
_SCENARIO_PERIODS = 28  # this many more are forecast if a scenario may lengthen a lead or a cover
_LINES_OF_COVER = 200
_FEATURE_COLUMNS = ("balk_sale_rate", "yield_rate", "opening_stock_std", "reservation_curve", "purchase_window")
_WORTH_PROCESSES = 20_000  # rows with mixed features, below which workers take longer to start than they save
_WORTH_WITH_HISTORY = 5_000  # A forecast steps through time in many small calls, which threads take in turns.
_LINES_WRITTEN = 1_500_000  # by one partition, over all tables: about 200 MB in memory
# The memory that a SKU's demand from a side table takes, counted in such lines. A history spans a few years.
_LINES_OF_DEMAND = {"day": 1_000, "week": 220, "month": 150}


@dataclass
class RoutedInput:
    """What the read stage returns. The rows and lines themselves are in the plan's scratch, by partition."""

    plan: PartitionPlan
    directory: Directory
    notices: list[str]
    whole: dict[str, pl.DataFrame] = field(default_factory=dict)  # the side tables that hold for the whole run
    rejected_lines: pl.DataFrame = field(default_factory=REJECTED.empty)
    suppliers: pl.DataFrame = field(default_factory=SUPPLIERS.empty)  # is set by the stage that learns lateness
    seen: SeenLines | None = None  # the deliveries and adjustments to keep with the order book
    earlier_lines: pl.DataFrame | None = None  # the book's, if a season's budget may have to count them

    @property
    def limits(self) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The lines of `shared_limits`, `budgets` and `group_breaks`. A table that was not given has none."""
        budgets = self.whole.get(BUDGETS.name, BUDGETS.empty())
        return (
            self.whole.get(SHARED_LIMITS.name, NO_LINES),
            budgets if "budget_group" in self.plan.layout.given else budgets.clear(),
            self.whole.get(GROUP_BREAKS.name, NO_BREAKS),
        )


def open_skus(run_input: RunInput) -> OpenTable:
    """Open `skus`, and raise for whatever is wrong with the table as a whole."""
    opened = run_input.open(SKUS)
    for scenario in run_input.settings.scenarios:
        filter_columns(scenario, opened.layout.carried, run_input.settings.headers_for(SKUS))
    orders = run_input.settings.orders
    carried = opened.layout.carried
    order_columns(orders.by, [*POLICIES.dtypes, *carried])
    for name in set(orders.columns) - set(carried):
        raise InputError(f"[orders] columns names '{name}', which skus doesn't carry.{suggestion(name, carried)}")
    return opened


def read_input(
    run_input: RunInput,
    scratch: Scratch,
    start_processes: Callable[[], None] | None = None,
    *,
    for_backtest: bool = False,
    folder: OutputFolder | None = None,
) -> RoutedInput:
    """Read every table that is needed into `scratch`. In a backtest every row takes its demand from history.

    `start_processes` is called as soon as the portfolio is seen to need them, so that they load meanwhile.
    With an output `folder`, the run sees its order book.
    """
    given = [each for each in SIDE_TABLES if run_input.has(each.schema) and (each.in_backtest or not for_backtest)]
    has_demand_table = any(each.gives_demand for each in given)
    skus = open_skus(run_input)
    directory = Directory(by_sku=bool(given))
    count = 0
    is_outranked = has_demand_table or "launch_mean" in skus.layout.given
    held_back = tuple(each for each in skus.layout.defaults if is_outranked and each[0] in DEMAND_COLUMNS)
    layout = replace(skus.layout, defaults=tuple(each for each in skus.layout.defaults if each not in held_back))
    horizon = 0
    longest_cycle = 0
    has_terms = any(each.schema in (PRICE_BREAKS, SHARED_LIMITS, GROUP_BREAKS) for each in given)
    borrowers = []
    counted = 0
    has_seasons = False
    # Sales move the stock even of a row that has its own demand.
    book = OrderBook.of(folder) if folder else None
    follows_stock = bool(book and book.has_lines) or any(each.schema is STOCK_COUNTS for each in given)
    has_history = any(each.schema is HISTORY for each in given)
    size = partition_rows(run_input, skus, has_demand_table)
    without_demand = int(for_backtest)
    for partition, raw in enumerate(skus.chunks(size)):
        if start_processes and partition and needs_processes(layout, count + raw.height, has_history):
            start_processes()
        scratch.put(chunk_name(SKUS.name, partition), raw)
        directory.add(convert_keys(raw, layout))
        if {"like_sku", "like_location"} & set(layout.given) and not for_backtest:
            borrowers.append(borrowers_among(convert(raw, layout), count))
        count += raw.height
        if (position := dict(layout.mapped).get("opening_stock")) is not None:
            counted += int((~blank_cells(raw[raw_name(position)])).sum())
        if _is_given("demand_from", layout) and not for_backtest:
            has_seasons |= bool(convert(raw, layout)["demand_from"].count())
        if _may_have_covers(run_input, layout):
            rows_read = with_stock_settings(convert(raw, layout), run_input.settings)
            horizon = max(horizon, rows_read.select((HORIZON * sku_terms.HAS_COVER).max()).item())
            if run_input.settings.orders.choose_cycle:
                reach = cycle_reach(rows_read, run_input.settings.history.period, has_terms=has_terms)
                horizon = max(horizon, reach.forecast)
                longest_cycle = max(longest_cycle, reach.longest)
        if has_demand_table and without_demand <= _FEW_SKUS:
            without_demand += convert(raw, layout).select((~sku_terms.HAS_OWN_DEMAND).sum()).item()
    settings = run_input.settings
    plan_periods = 0 if for_backtest else settings.plan_periods
    borrowing = pl.concat(borrowers) if borrowers else None
    config = RunConfig(
        settings,
        layout,
        frozenset(directory.locations),
        held_back,
        named_drivers(settings),
        without_demand > _FEW_SKUS,
        borrowing,
        settings.today(),
    )
    config = replace(
        config,
        horizon=horizon + _SCENARIO_PERIODS * config.scenarios_change_covers + plan_periods,
        plan_periods=plan_periods,
        longest_cycle=longest_cycle,
        has_seasons=has_seasons,
        season_by=None if for_backtest else named_column("[season] by", settings.season.by, config),
        stock=StockOverview(counted / count),
    )
    if book:
        config = replace(config, renamed=renamed_keys(book, directory, config))
    to_keep: dict[str, pl.DataFrame] = {}
    plan = PartitionPlan(scratch, config, count, size, {})
    routed = RoutedInput(_with_duplicates_routed(plan, directory), directory, [*run_input.notices, *skus.notices])
    moves_stock = follows_stock or has_seasons
    for table in given:
        if table.schema is HISTORY and not (without_demand or moves_stock):
            routed.plan, notices = read_history_aside(run_input, routed.plan, directory)
            routed.notices += notices
            continue
        if table.gives_demand and not without_demand and table.schema is not HISTORY:
            routed.notices.append(
                f"{table.name} was not used, because every SKU has its own demand_mean, which outranks it. "
                "Clear demand_mean and demand_std to use it."
            )
            continue
        if reason := table.unread_because(run_input.settings):
            routed.notices.append(f"{table.name} was not used, because {reason}")
            continue
        try:
            opened = run_input.open(table.schema)
        except MissingColumnsError as error:
            if not table.schema.needs_its_headers or isinstance(run_input, FrameInput):
                raise
            routed.notices.append(f"{table.name} was not used. {error}")
            continue
        notices = []
        if table.whole:
            routed.whole[table.name] = table.whole(opened.name, *all_lines(table, opened), routed.plan.config)
        else:
            collected = [table.schema.empty()]
            routed.plan, rejected, notices = route_lines(routed.plan, directory, table, opened, collected)
            to_keep[table.name] = pl.concat(collected, how="diagonal")
            routed.rejected_lines = pl.concat([routed.rejected_lines, rejected])
        routed.notices += [*opened.notices, *notices]
    if (steps := routed.whole.get(MARKDOWN_STEPS.name)) is not None:
        routed.plan = replace(routed.plan, config=replace(routed.plan.config, markdown_steps=steps))
        if steps.height and "markdown_plan" not in layout.given and "markdown_plan" not in dict(layout.defaults):
            routed.notices.append("markdown_steps changed no order: name a plan in the markdown_plan column of skus.")
    if (closures := routed.whole.get(CLOSED_DAYS.name)) is not None:
        config, notices = with_closed_days(routed.plan.config, CLOSED_DAYS.name, closures, for_backtest=for_backtest)
        assert config.closed_days is not None
        rows = (convert(plan.raw_rows(partition), layout) for partition in plan.partitions)
        notices += unmatched_closures(config.closed_days, rows)
        routed.plan = replace(routed.plan, config=config)
        routed.notices = [*routed.notices, *notices]
    if for_backtest and run_input.has(FORECASTS):
        routed.plan, notices = read_past_forecasts(run_input, routed.plan, directory)
        routed.notices += notices
    if not for_backtest:
        routed.plan, notices = with_risk_groups(routed.plan)
        routed.notices += notices
    if folder and book:
        routed.seen = SeenLines(book, routed.plan.config.timeline)
        routed.plan, notices = with_book(routed.plan, directory, routed.seen, to_keep, folder)
        routed.notices += notices
        if BUDGETS.name in routed.whole and (has_seasons or _is_given("share_so_far", layout)):
            routed.earlier_lines = earlier_lines(book, config)
    if run_input.settings.history.drivers and not (routed.plan.config.history and routed.plan.config.drivers):
        routed.notices.append('[history] drivers changed no order: they need a history, and method = "auto".')
    if settings.history.holidays and not (routed.plan.config.history and routed.plan.config.calendar.holidays):
        routed.notices.append('[history] holidays changed no order: they need a history, and method = "auto".')
    routed.notices += setting_notices(routed.plan)
    return routed


def _is_given(column: str, layout: Layout) -> bool:
    return column in layout.given or column in dict(layout.defaults)


def _may_have_covers(run_input: RunInput, layout: Layout) -> bool:
    return bool(run_input.settings.stock.keeps or set(sku_terms.COVER_COLUMNS) & set(layout.given))


def _with_duplicates_routed(plan: PartitionPlan, directory: Directory) -> PartitionPlan:
    def keys_at(positions: Ints) -> pl.DataFrame:
        partitions, indexes = np.divmod(positions, plan.partition_rows)
        found = []
        for partition in np.unique(partitions).tolist():
            raw = plan.raw_rows(partition)[indexes[partitions == partition]]
            found.append(convert_keys(raw, plan.layout).with_columns(raw[ROW]))
        return pl.concat(found)

    shared = keys.duplicates(np.concatenate(directory.key_hashes), keys_at)
    if shared.is_empty():
        return plan
    router = Router(plan.scratch, DUPLICATES, len(plan.partitions))
    router.send(shared, np.arange(shared.height), (shared[POSITION].to_numpy() // plan.partition_rows).astype(np.int32))
    return plan.with_lines(DUPLICATES, router.close())


def _has_mixed_features(layout: Layout) -> bool:
    """Mixed features split a partition into dozens of batches, each with a fixed cost in Python."""
    return sum(name in layout.given for name in _FEATURE_COLUMNS) > 1


def needs_processes(layout: Layout, rows: int, has_history: bool = False) -> bool:
    """Return whether a portfolio of two or more partitions is solved sooner in processes than in threads."""
    return (rows > _WORTH_PROCESSES and _has_mixed_features(layout)) or (has_history and rows > _WORTH_WITH_HISTORY)


def partition_rows(run_input: RunInput, skus: OpenTable, has_demand_table: bool) -> int:
    """Return the most rows whose results fit in memory, since each partition has a fixed cost."""
    settings = run_input.settings
    if settings.run.partition_rows:
        return settings.run.partition_rows
    if skus.rows_in_memory and not has_demand_table:
        return max(-(-skus.rows_in_memory // (settings.run.workers or cores())), BLOCK_ROWS)
    lines = 6 + 2 * settings.evai.enabled + len(settings.sensitivity.order_errors)
    lines += 24 * bool(settings.sensitivity.parameter_error) + 3 * sum(each.steps for each in settings.scenarios)
    lines += _LINES_OF_DEMAND[settings.history.period] * has_demand_table
    lines += 2 * settings.plan_periods
    lines += _LINES_OF_COVER * _may_have_covers(run_input, skus.layout)
    return max(int(_LINES_WRITTEN * (2.25 if _has_mixed_features(skus.layout) else 1) / lines), 100)
