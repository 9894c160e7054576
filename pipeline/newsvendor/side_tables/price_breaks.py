"""Gives each SKU row its price breaks."""

import polars as pl

from newsvendor.portfolio.lines import PriceBreakLines
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.run_config import RunConfig
from newsvendor.schemas.inputs import PRICE_BREAKS
from newsvendor.schemas.working_columns import OWNER, ROW
from newsvendor.side_tables import matching


def with_price_breaks(portfolio: Portfolio, lines: pl.DataFrame, _config: RunConfig) -> Portfolio:
    portfolio, lines = matching.matched(portfolio, lines, PRICE_BREAKS)
    lines = matching.most_specific(lines, "min_quantity").sort(OWNER, "min_quantity", ROW)

    # The rules are slow to apply, and breaks that only rise in quantity and fall in cost can't fail them.
    is_odd = (pl.col(OWNER).diff() == 0) & ((pl.col("min_quantity").diff() == 0) | (pl.col("unit_cost").diff() > 0))
    doubtful = lines.filter(pl.col(OWNER).is_in(pl.col(OWNER).filter(is_odd).implode()))
    for rule in PRICE_BREAKS.joint_rules:
        portfolio = portfolio.with_values(matching.joint_problems(doubtful, rule))
    return portfolio.with_lines(PriceBreakLines.from_table(lines))
