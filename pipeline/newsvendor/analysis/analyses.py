"""EVAI, the grids and risk for one solution, each computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from newsvendor.analysis.evai import evai_table
from newsvendor.analysis.order_errors import order_errors
from newsvendor.analysis.parameter_errors import parameter_sensitivity_table, risk_table
from newsvendor.analysis.solution import Solution
from newsvendor.schemas.outputs import EVAI
from newsvendor.settings import Settings


@dataclass
class Analyses:
    solution: Solution
    settings: Settings

    @cached_property
    def evai(self) -> pl.DataFrame:
        return evai_table(self.solution, self.settings.evai.references) if self.settings.evai.enabled else EVAI.empty()

    @cached_property
    def _order_errors(self) -> tuple[pl.DataFrame, pl.Series | None]:
        return order_errors(self.solution, self.settings.sensitivity.order_errors)

    @property
    def order_sensitivity(self) -> pl.DataFrame:
        return self._order_errors[0]

    @cached_property
    def parameter_sensitivity(self) -> pl.DataFrame:
        return parameter_sensitivity_table(self.solution, self.settings.sensitivity.parameter_error)

    @cached_property
    def risk(self) -> pl.DataFrame:
        return risk_table(self.solution.rows, self._order_errors[1], self.parameter_sensitivity)
