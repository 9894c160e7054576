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
OUTLOOK_ROWS = 4_096  # the most rows in one outlook, which bounds its memory
_HALVINGS = 2.0 ** np.arange(20, -10, -1)  # periods
_WITH_SAFETY_STOCK = 1.25  # the most that an order leaves, as a multiple of its cycle's demand


@ignore_float_errors
def coming_demand(outlook: Outlook, config: RunConfig) -> Floats:
    """Return each row's mean demand from the start until its stock counts as excess."""
    return np.round(outlook.mean_until(config.excess_periods - outlook.lead)[:, 0], 8)


@ignore_float_errors
def periods_to_sell(outlook: Outlook, units: Floats) -> Floats:
    """Return the periods that each row's mean demand takes to sell so many units, or NaN if it never does."""
    wanted = units[:, None] * (1 - 1e-9)
    time = np.zeros_like(wanted)
    for step in _HALVINGS:
        time += step * (outlook.mean_until(time + step - outlook.lead) < wanted)
    found: Floats = np.where(time < _HALVINGS[0], time, np.nan)[:, 0]
    return np.round(found, 2)


@ignore_float_errors
def excess_outlook(portfolio: Portfolio, config: RunConfig) -> Outlook:
    """Return an outlook that reaches to when stock counts as excess."""
    return Outlook.of(portfolio, config.timeline, int(config.excess_periods) + 1)


def with_excess(portfolio: Portfolio, config: RunConfig) -> tuple[Portfolio, pl.DataFrame]:
    """Warn of the rows with more excess than their own orders would leave, and return their keys and `units`.

    Goods that expire sooner than stock counts as excess are left to the warning `stock_will_expire`.
    """
    periods = config.excess_periods
    if is_blank(portfolio.rows, "shelf_periods"):
        return portfolio, NO_EXCESS
    owner = portfolio.indexes((pl.col("shelf_periods") > periods) & (terms.value("opening_stock") > 0))
    rows = portfolio.rows[owner]
    demand = np.zeros(len(owner))
    for block in blocks(len(owner), OUTLOOK_ROWS):
        demand[block] = coming_demand(excess_outlook(portfolio.take(owner[block]), config), config)
    excess = numbers(rows, "opening_stock") - demand
    # The run's own orders may leave a pack or a minimum over, with two stds of chance, or a long cycle's stock.
    cycle = np.fmax(numbers(rows, CYCLE) if CYCLE in rows else 0, numbers(rows, "cover_periods"))
    one_lot = np.maximum(numbers(rows, "pack_size"), numbers(rows, "min_order")) * (demand > 0)
    on_purpose = np.maximum(one_lot + 2 * np.sqrt(demand), demand * (_WITH_SAFETY_STOCK * cycle / periods - 1))
    lines = rows.select("sku", "location", units=excess).with_columns(pl.Series(OWNER, owner))
    lines = lines.filter(excess >= np.maximum(on_purpose, 1))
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
