"""Checks the lines of `markdown_steps`, and gives each row of `skus` the steps of its plan."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.portfolio.lines import MarkdownSteps
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.run_config import RunConfig
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import MARKDOWN_STEPS
from newsvendor.schemas.working_columns import OWNER, ROW
from newsvendor.side_tables.limits import require_good_lines
from newsvendor.size_limits import MAX_EXTRA_DEMAND, MAX_MARKDOWN_STEPS


def markdown_lines(name: str, lines: pl.DataFrame, refused: pl.DataFrame, _config: RunConfig) -> pl.DataFrame:
    """Return the steps, mildest first. A bad one raises, since every order of its plan would be wrong without it."""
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


def with_markdown_steps(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Return the portfolio with the steps that its rows' plans name, in place of any that it had."""
    portfolio = portfolio.without(MarkdownSteps)
    if config.markdown_steps is None or is_blank(portfolio.rows, "markdown_plan"):
        return portfolio
    plans = portfolio.rows.select(pl.int_range(pl.len()).alias(OWNER), "markdown_plan")
    steps = plans.join(config.markdown_steps, on="markdown_plan", maintain_order="left_right")
    return portfolio.with_table(MarkdownSteps.table, steps)
