"""Finds the stock that won't sell in time, and the shops that are about to buy what another has too much of."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, blocks, ignore_float_errors
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.findings import findings, units_text, with_findings
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Finding
from newsvendor.schemas.working_columns import CYCLE, OWNER

NO_EXCESS = pl.DataFrame(schema={"sku": pl.String, "location": pl.String, "units": pl.Float64})
_BLOCK_ROWS = 4_096


def excess_periods(config: RunConfig) -> float:
    return config.settings.stock.excess_after_days / config.timeline.mean_days


@ignore_float_errors
def coming_demand(portfolio: Portfolio, config: RunConfig) -> Floats:
    """Return each row's mean demand from the start until its stock counts as excess."""
    periods = excess_periods(config)
    found = np.zeros(portfolio.rows.height)
    for block in blocks(len(found), _BLOCK_ROWS):
        rows = portfolio.take(np.arange(len(found))[block])
        outlook = Outlook.of(rows, config.timeline, int(periods) + 1, config.plan_periods)
        found[block] = outlook.until(periods - outlook.lead).mean[:, 0]
    return np.round(found, 8)


def with_excess(portfolio: Portfolio, config: RunConfig) -> tuple[Portfolio, pl.DataFrame]:
    """Warn of the rows with more excess than their own orders would leave, and return their keys and `units`.

    Goods that expire sooner than stock counts as excess are left to the warning `stock_will_expire`.
    """
    periods = excess_periods(config)
    if is_blank(portfolio.rows, "shelf_periods"):
        return portfolio, NO_EXCESS
    owner = portfolio.indexes((pl.col("shelf_periods") > periods) & (terms.value("opening_stock") > 0))
    stocked = portfolio.take(owner)
    rows = stocked.rows
    demand = coming_demand(stocked, config)
    excess = numbers(rows, "opening_stock") - demand
    # A long cycle, a pack or a minimum leaves that much on purpose.
    cycle = np.fmax(numbers(rows, CYCLE) if CYCLE in rows else 0, numbers(rows, "cover_periods"))
    meant = np.maximum(numbers(rows, "pack_size"), numbers(rows, "min_order")) * (demand > 0)
    meant = np.maximum(meant + 2 * np.sqrt(demand), demand * (1.25 * cycle / periods - 1))
    lines = rows.select("sku", "location", units=excess).with_columns(pl.Series(OWNER, owner))
    lines = lines.filter(excess >= np.maximum(meant, 1))
    days = config.settings.stock.excess_after_days
    detail = pl.format(f"{{}} units won't sell within {days:,} days", units_text(pl.col("units").round()))
    return with_findings(portfolio, findings(lines, Finding.EXCESS_STOCK, "units", detail)), lines.drop(OWNER)


def with_excess_elsewhere(portfolio: Portfolio, ordered: Floats, excess: pl.DataFrame) -> Portfolio:
    """Note the rows that order a SKU of which another location has an `excess`, which is from `with_excess`."""
    most = excess.sort("units", "location").unique("sku", keep="last").rename({"location": "elsewhere"})
    buying = portfolio.rows.select(pl.int_range(pl.len()).alias(OWNER), "sku", "location", ordered=ordered)
    lines = buying.filter(ordered > 0).join(most, on="sku", maintain_order="left")
    lines = lines.filter(pl.col("location") != pl.col("elsewhere"))
    detail = pl.format(
        "it orders {}, and {} has {} in excess", units_text("ordered"), "elsewhere", units_text(pl.col("units").round())
    )
    return with_findings(
        portfolio, findings(lines, Finding.EXCESS_ELSEWHERE, pl.min_horizontal("ordered", "units"), detail)
    )
