"""Works out what a stored run expects of each SKU in each period, with the quantities that the buyer accepted."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ignore_float_errors
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.maths.demand.bins import EDGES, bin_means
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.lines import PeriodDemand, StockLots, StockProjection
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.projection import Timing, project
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.book import PROMISE_COLUMNS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import FIRST_DAY, OWNER

_BLOCK_ROWS = 512


@ignore_float_errors
def promises_of(portfolio: Portfolio, orders: pl.DataFrame, timeline: Timeline) -> tuple[pl.DataFrame, Floats]:
    """Return the promises of a recorded portfolio, and each row's unit cost at its accepted quantity.

    `orders` has the rows' `policies`, with the accepted `quantity` and an `arrives_on` for each.
    """
    rows = portfolio.rows.with_columns(pl.lit(timeline.first_day, pl.Int64).alias(FIRST_DAY))
    portfolio = describe_demand(portfolio.with_rows(rows))
    sales, leftover, cost = np.zeros((3, rows.height))
    for batch in batches_of(portfolio):
        model = model_of(batch.items)
        own = orders[batch.rows]
        suggested = Decision.from_columns({name: own[name].to_numpy() for name in DECISION_COLUMNS})
        order = model.resized(batch.items, suggested, own["quantity"].to_numpy())
        outcome = model.evaluate(batch.items, order, capped=True)
        sales[batch.rows] = outcome.sales
        leftover[batch.rows] = outcome.leftover
        cost[batch.rows] = outcome.unit_cost_paid

    projected = portfolio.get(StockProjection)
    periods = (
        np.bincount(projected.owner, minlength=rows.height) if projected else np.zeros(rows.height, dtype=np.int64)
    )
    single = orders.select(
        pl.int_range(pl.len()).alias(OWNER),
        "demand_std",
        period="arrives_on",
        expected_sales=sales,
        expected_waste=leftover,
        expected_stock=0.0,
    )
    found = [single.filter(periods == 0)]
    for count in np.unique(periods[periods > 0]).tolist():
        alike = np.flatnonzero(periods == count)
        for owner in np.array_split(alike, -(-len(alike) // _BLOCK_ROWS)):
            found.append(_by_period(portfolio.take(owner), orders[owner], owner, count, timeline.period))
    lines = pl.concat(found, how="diagonal").sort(OWNER, "period")

    is_counted = np.array(~portfolio.rows["opening_stock"].is_null() & (portfolio.rows["opening_stock"] > 0))
    if lots := portfolio.get(StockLots):
        is_counted[lots.owner] = lots.counted_on >= np.datetime64(as_date(timeline.first_day - 1))
    terms_of_rows = rows.select(
        *KEY,
        "opening_stock",
        "price",
        "salvage",
        pl.col("holding_cost") * terms.KEEPS,
        unit_cost=cost / numbers(rows, "yield_rate"),
        is_counted=is_counted,
    )
    lines = lines.hstack(terms_of_rows[lines[OWNER]]).with_columns(
        planned_from=as_date(timeline.first_day),
        until=schedule.day_of(pl.lit(1), timeline.period, pl.col("period").cast(pl.Int64)) - pl.duration(days=1),
    )
    return lines.select(*PROMISE_COLUMNS).cast(pl.Schema(PROMISE_COLUMNS)), cost


def _by_period(batch: Portfolio, orders: pl.DataFrame, owner: Ints, periods: int, period: str) -> pl.DataFrame:
    """Project the stock again, now with the order. A gamma stands in for each period's demand."""
    rows = batch.rows
    shown = batch.get(StockProjection)
    forecast = batch.get(PeriodDemand)
    assert shown is not None
    std = np.repeat(np.nan_to_num(numbers(rows, "demand_std")), periods)
    if forecast:
        lines = pl.DataFrame({OWNER: shown.owner, "period": shown.period}).join(
            forecast.to_table(), on=[OWNER, "period"], how="left", maintain_order="left"
        )
        std = lines["demand_std"].fill_null(pl.Series(std)).to_numpy()
    mean = np.maximum(shown.demand, 1e-9)
    demand = bin_means(Gamma(mean, np.clip(std, 1e-6 * mean, 10 * mean)), EDGES).reshape(rows.height, periods, -1)

    position = StockPosition.of(batch, period, periods, rows.select(schedule.COVER).to_series().to_numpy())
    step = rows.select(schedule.step_of(pl.lit(orders["arrives_on"]), period)).to_series().to_numpy()
    due = np.flatnonzero(step < periods)
    position.arrivals[due, step[due]] += (orders["quantity"].to_numpy() * numbers(rows, "yield_rate"))[due]
    nets_stock = np.zeros(rows.height, dtype=bool)
    last_period = np.full(rows.height, periods - 1.0)
    flows = project(demand, position, nets_stock, last_period, Timing(0, periods, periods, True), EDGES, 0.0).flows
    stock, _, sales, waste = np.moveaxis(flows, -1, 0)
    left = np.maximum(stock + position.arrivals - sales - waste, 0)
    # Without a shelf life, what is left as the cover ends is salvaged.
    waste[:, -1] += left[:, -1] * np.isinf(position.shelf_life)
    figures = {"demand_std": std, "expected_sales": sales, "expected_waste": waste, "expected_stock": left}
    return pl.DataFrame(
        {OWNER: owner[shown.owner], "period": shown.period} | {name: each.ravel() for name, each in figures.items()}
    )
