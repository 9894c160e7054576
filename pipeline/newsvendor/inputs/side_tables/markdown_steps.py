"""Checks the lines of `markdown_steps`."""

import polars as pl

from newsvendor.common.size_limits import MAX_EXTRA_DEMAND, MAX_MARKDOWN_STEPS
from newsvendor.errors import InputError
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.limits import require_good_lines
from newsvendor.schemas.inputs import MARKDOWN_STEPS
from newsvendor.schemas.working_columns import ROW


def markdown_lines(name: str, lines: pl.DataFrame, refused: pl.DataFrame, _config: RunConfig) -> pl.DataFrame:
    """Return the steps of each plan, smallest discount first.

    A bad step raises, since every order under its plan would be wrong without it.
    """
    require_good_lines(name, refused)
    faults = {
        "has this discount twice. Keep one": pl.len().over(MARKDOWN_STEPS.unique) > 1,
        f"has over {MAX_MARKDOWN_STEPS} steps. Keep fewer": pl.len().over("markdown_plan") > MAX_MARKDOWN_STEPS,
        f"has an extra_demand above {MAX_EXTRA_DEMAND}. Give a share of the demand at full price, such as 0.25": (
            pl.col("extra_demand") > MAX_EXTRA_DEMAND
        ),
    }
    for fault, is_found in faults.items():
        if (found := lines.filter(is_found)).height:
            raise InputError(f"{name}, row {found[ROW][-1]}: the plan '{found['markdown_plan'][-1]}' {fault}.")
    return lines.select(*MARKDOWN_STEPS.dtypes).sort(MARKDOWN_STEPS.unique)
