"""Builds the tables `order_plan` and `stock_levels`."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import blocks
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.plan.excess import OUTLOOK_ROWS, coming_demand, excess_outlook, periods_to_sell
from newsvendor.planning.plan.levels import min_max
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.plan_tables import ORDER_PLAN, STOCK_LEVELS
from newsvendor.schemas.sku_terms import KEEPS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import CYCLE, CYCLE_REASON, NOT_DUE, POSITION, USUAL_CYCLE


def order_plan_table(
    positions: pl.Series, policies: pl.DataFrame, timed: pl.DataFrame, later: pl.DataFrame, config: RunConfig
) -> pl.DataFrame:
    """Return the orders in `policies`, and the `later` ones from `later_orders`. `timed` is `later_purchases`."""
    period, start, _ = config.timeline
    rows = policies.select(*KEY, "arrives_on", "purchase_cost", quantity="order_quantity").with_columns(positions)
    today = pl.lit(as_date(start))
    first = rows.filter(pl.col("quantity") > 0).join(timed.select(*KEY, "ordered_on"), KEY, "left", nulls_equal=True)
    first = first.with_columns(pl.col("ordered_on").fill_null(today))
    first = first.with_columns(arrives_on=pl.max_horizontal("arrives_on", "ordered_on"))
    later = later.join(rows.select(POSITION, *KEY), on=POSITION).with_columns(
        ordered_on=schedule.day_of(pl.col("night"), period, pl.lit(start)),
        arrives_on=schedule.day_of(pl.col("arrives"), period, pl.lit(start)),
    )
    return ORDER_PLAN.conform(pl.concat([first, later], how="diagonal").sort(POSITION, "ordered_on"))


def stock_levels_table(
    portfolio: Portfolio, policies: pl.DataFrame, plan: pl.DataFrame, config: RunConfig
) -> pl.DataFrame:
    """Return the long-run policy and the stock of each row that keeps. `plan` is the rows' `order_plan`."""
    if is_blank(portfolio.rows, "shelf_periods"):
        return STOCK_LEVELS.empty()
    owner = portfolio.indexes(KEEPS)
    policies = policies[owner]
    rows = portfolio.rows[owner]
    stock = numbers(rows, "opening_stock")
    expiring = np.minimum(policies["stock_to_expire"].to_numpy(), stock)
    is_ordered = pl.lit(policies["order_quantity"] > 0)
    reorder_point, order_up_to, demand, supply = np.zeros((4, len(owner)))
    for block in blocks(len(owner), OUTLOOK_ROWS):
        keeping = portfolio.take(owner[block])
        reorder_point[block], order_up_to[block] = min_max(keeping, config.timeline)
        outlook = excess_outlook(keeping, config)
        demand[block] = coming_demand(outlook, config)
        supply[block] = periods_to_sell(outlook, stock[block] - expiring[block])
    cover = schedule.deliveries(rows, config.timeline.period)["cover"]
    # A row may be left out of its supplier's order, or have a fixed order although none is due.
    reason_holds = pl.col(NOT_DUE) != is_ordered
    found = rows.select(
        *KEY,
        order_cycle=pl.coalesce(pl.when(~is_ordered).then(USUAL_CYCLE), cover) if CYCLE in rows else cover,
        cycle_reason=pl.when(reason_holds).then(CYCLE_REASON) if CYCLE in rows else None,
        reorder_point=reorder_point,
        order_up_to=order_up_to,
        stock_value=stock * numbers(rows, "unit_cost"),
        periods_of_supply=pl.Series(supply, nan_to_null=True),
        excess_stock=np.maximum(stock - demand, expiring),
    )
    first = plan.group_by(KEY).agg(next_order_on=pl.min("ordered_on"))
    return STOCK_LEVELS.conform(found.join(first, on=KEY, how="left", nulls_equal=True, maintain_order="left"))
