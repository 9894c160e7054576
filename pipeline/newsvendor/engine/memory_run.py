"""A run whose tables stay in memory. It goes through the same stages as one that is published."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import polars as pl

from newsvendor.common.runner import cores
from newsvendor.engine.checks.ended_sales import ended_sales
from newsvendor.engine.checks.failed_checks import old_sales
from newsvendor.engine.checks.notices import run_notices
from newsvendor.engine.execution.runners import DirectRunner
from newsvendor.engine.execution.tally import Tally, Totals, tally_of, tally_of_rest
from newsvendor.engine.stages.combine_risk import run_risk
from newsvendor.engine.stages.manifest import Heading, run_manifest
from newsvendor.engine.stages.read import read_input
from newsvendor.engine.stages.sequence import solve_portfolio
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.errors import InputError
from newsvendor.inputs.run_input import RunInput
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK
from newsvendor.schemas.manifest import RiskFacts, RunManifest
from newsvendor.schemas.outputs import RUN_TABLES
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.schemas.table import SKU_KEY, with_sku_key
from newsvendor.store.run_tables import RunTables, part_name
from newsvendor.store.scratch import MemoryScratch

RUN_ID = "in-memory"


class MemoryRun(RunTables):
    def __init__(self, run_input: RunInput) -> None:
        self._heading = Heading(RUN_ID, run_input.location)
        self._workers = run_input.settings.run.workers or cores()
        routed = read_input(run_input, MemoryScratch())
        solved, self._fitted = solve_portfolio(DirectRunner(self._workers), routed, _kept)
        self.partitions = {part_name(number): tables for number, tables in enumerate(solved)}
        self._plan = replace(routed.plan, scratch=MemoryScratch())  # This frees the input's memory.
        self._rest = {"rejected": routed.rejected_lines, SUPPLIERS.name: routed.suppliers, **self._fitted.tables}
        counts = Totals(Tally(counts=tables.counts, sums={}) for tables in solved)
        self._notices = run_notices(routed, counts, self._fitted)
        self._ended = counts.counts("ended")

    @property
    def run_id(self) -> str:
        return RUN_ID

    @property
    def notices(self) -> list[str]:
        return self._notices

    @property
    def failed_checks(self) -> list[str]:
        calendar = self._plan.config.history and self._plan.config.calendar
        settings = self._plan.settings
        old = old_sales(calendar.last_day, settings) if calendar and calendar.last_day else []
        return [*ended_sales(self._ended["true"], self._ended.total(), settings), *old]

    @cached_property
    def _totals(self) -> Totals:
        with ThreadPoolExecutor(self._workers) as pool:
            tallies = list(pool.map(lambda tables: tally_of(tables, tables.counts), self.partitions.values()))
        return Totals([*tallies, tally_of_rest(self._rest["rejected"])])

    @cached_property
    def _risk(self) -> tuple[pl.DataFrame, RiskFacts | None]:
        with ThreadPoolExecutor(self._workers) as pool:
            exposures = pool.map(lambda tables: tables.analyses.placed_risk.exposure, self.partitions.values())
            return run_risk(self._plan, filter(None, exposures), self._totals, self._fitted.fees)

    @cached_property
    def manifest(self) -> RunManifest:
        manifest = run_manifest(self._heading, self._plan, self._totals, self.notices, self._fitted, self._risk[1])
        manifest["failed_checks"] = self.failed_checks
        return manifest

    def parts(self, table: str) -> list[str]:
        if table not in RUN_TABLES:
            raise InputError(f"Only a backtest has a {table} table. Run `newsvendor backtest`, and open its folder.")
        if table == PORTFOLIO_RISK.name:
            return [part_name(0)]
        rest = [part_name(len(self.partitions))] if table in self._rest else []
        return rest if table in (SUPPLIERS.name, *self._fitted.tables) else [*self.partitions, *rest]

    def part(self, table: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        held = {table: self._risk[0]} if table == PORTFOLIO_RISK.name else self.partitions.get(name, self._rest)
        frame = held.get(table, RUN_TABLES[table].empty())
        frame = with_sku_key(frame) if columns is None or SKU_KEY in columns else frame
        return frame.with_columns(run_id=pl.lit(RUN_ID)).select(columns or pl.all())

    def table(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        with ThreadPoolExecutor(self._workers) as pool:  # Some tables are computed only now.
            return pl.concat(pool.map(lambda name: self.part(table, name, columns), self.parts(table)))


def _kept(solved: SolvedPartition, _partition: int) -> SolvedPartition:
    return solved
