"""Works out what a published run expects of each SKU in each period, with the quantities that the buyer accepted.

The totals are the run's own: its projection before the order arrives, and its model's outcome over the cover. The
simulator only shares the cover's totals among its periods.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, blocks, ignore_float_errors, ratio
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.maths.demand.bins import DRAWS, FINE_EDGES, bin_means
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import PeriodDemand, StockLots, StockProjection
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.period_demand import moments_of, one_period_demand
from newsvendor.planning.stock.projection import demand_paths
from newsvendor.planning.stock.simulator import Stock, simulate
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.book import PROMISE_COLUMNS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import CENSORED, FIRST_DAY, OWNER, SOLVED_AS

_BLOCK_ROWS = 256
_MASSES = np.diff(FINE_EDGES) / DRAWS


@ignore_float_errors
def promises_of(portfolio: Portfolio, orders: pl.DataFrame, timeline: Timeline) -> pl.DataFrame:
    """Return the promises of a published portfolio.

    `orders` has the rows' `policies`. Each has its accepted `quantity`, an `arrives_on`, and the figures that the
    model gives for that quantity.
    """
    rows = portfolio.rows.with_columns(pl.lit(timeline.first_day, pl.Int64).alias(FIRST_DAY))
    portfolio = portfolio.with_rows(rows)
    lines = pl.concat(_flows(portfolio, orders, timeline.period), how="diagonal").sort(OWNER, "period")

    is_counted = np.array((rows["opening_stock"] > 0).fill_null(False))
    if lots := portfolio.get(StockLots):
        is_counted[lots.owner] = lots.counted_on >= np.datetime64(as_date(timeline.first_day - 1))
    of_rows = rows.select(
        *KEY,
        "opening_stock",
        "price",
        "salvage",
        pl.col("holding_cost") * terms.KEEPS,
        unit_cost=orders["unit_cost_paid"] / numbers(rows, "yield_rate"),
        fees=pl.col("order_cost") * (orders["quantity"] > 0),
        is_counted=is_counted,
        season_end="demand_until",
        marked_down=orders["marked_down"],
        season_margin=pl.when(terms.DATED).then(
            orders["profit"] - pl.col("unit_cost") * orders["expected_stock_at_arrival"]
        ),
    )
    lines = lines.hstack(of_rows[lines[OWNER]]).with_columns(
        planned_from=as_date(timeline.first_day),
        until=schedule.day_of(pl.lit(1), timeline.period, pl.col("period").cast(pl.Int64)) - pl.duration(days=1),
        # The fee is charged in the first period, as a later run's promise may replace any other.
        fees=pl.col("fees") * pl.col(OWNER).is_first_distinct(),
    )
    # A season's promise runs from tonight to its end. It has no `arrivals`, so an amendment leaves it as it was made.
    is_season = pl.col("season_margin").is_not_null()
    lines = lines.with_columns(
        period=pl.when(is_season).then("planned_from").otherwise("period"),
        until=pl.when(is_season).then(pl.max_horizontal("season_end", "planned_from")).otherwise("until"),
        expected_sales=pl.col("expected_sales") + pl.col("marked_down") * is_season,
        arrivals=pl.when(~is_season).then("arrivals"),
    )
    return lines.select(*PROMISE_COLUMNS).cast(pl.Schema(PROMISE_COLUMNS))


def _flows(portfolio: Portfolio, orders: pl.DataFrame, period: str) -> Iterator[pl.DataFrame]:
    """Yield the expected sales, waste and stock by OWNER and period, for some rows at a time."""
    projected = portfolio.get(StockProjection)
    count = portfolio.rows.height
    periods = np.bincount(projected.owner, minlength=count) if projected else np.zeros(count, dtype=np.int64)
    yield orders.select(
        pl.int_range(pl.len()).alias(OWNER),
        "demand_mean",
        "demand_std",
        arrivals=pl.col("expected_stock_at_arrival")
        - numbers(portfolio.rows, "opening_stock")
        + pl.col("quantity") * numbers(portfolio.rows, "yield_rate"),
        period="arrives_on",
        expected_sales="sales",
        expected_waste="leftover",
        expected_stock=0.0,
    ).filter(periods == 0)
    kinds = portfolio.rows.select(SOLVED_AS, CENSORED, has_forecast=portfolio.has(PeriodDemand), periods=periods)
    for alike in kinds.with_row_index(OWNER).filter(periods > 0).partition_by(kinds.columns):
        for block in blocks(alike.height, _BLOCK_ROWS):
            owner: Ints = alike[OWNER][block].to_numpy().astype(np.int64)
            found = _by_period(portfolio.take(owner), orders[owner], alike["periods"][0], period)
            yield found.with_columns(pl.Series(OWNER, owner.repeat(alike["periods"][0])))


def gamma_demand(mean: Floats, std: Floats, edges: Ints) -> Floats:
    """Return by line and bin a demand with these moments, to stand in for one whose shape was not recorded."""
    mean = np.maximum(mean, 1e-9)
    return bin_means(Gamma(mean, np.clip(std, 1e-6 * mean, 10 * mean)), edges)


def mean_flows(stock: Stock, demand: Floats, edges: Ints) -> Floats:
    """Return the mean sales, waste and stock carried, by SKU and period. `demand` is by SKU, period and bin."""
    means = [
        [each.mean(axis=1) for each in (flows.sales, flows.waste, flows.carried)]
        for flows in simulate(stock, demand_paths(demand, edges, 0.0))
    ]
    return np.transpose(means, (1, 2, 0))


def _demand(batch: Portfolio, shown: StockProjection) -> Floats:
    """Return the demand by row, period and bin. A forecast's shape is not recorded, so a gamma stands in for it."""
    if forecast := batch.get(PeriodDemand):
        periods = pl.DataFrame({OWNER: shown.owner, "period": shown.period})
        std = periods.join(forecast.to_table(), on=[OWNER, "period"], how="left", maintain_order="left")["demand_std"]
        return gamma_demand(shown.demand, std.fill_null(0).to_numpy(), FINE_EDGES).reshape(
            batch.rows.height, -1, len(_MASSES)
        )
    usual = one_period_demand(batch)
    # Closed days and the end of selling take a share off some periods.
    share = ratio(shown.demand.reshape(len(usual), -1), moments_of(usual, _MASSES)[0][:, None], 0.0)
    return usual[:, None] * share[..., None]


def _by_period(batch: Portfolio, orders: pl.DataFrame, periods: int, period: str) -> pl.DataFrame:
    """Return the flows of rows whose projections have the same number of periods, now with the order."""
    rows = batch.rows
    shown = batch.get(StockProjection)
    assert shown is not None
    demand = _demand(batch, shown)
    position = StockPosition.of(batch, period, periods, rows.select(schedule.COVER).to_series().to_numpy())
    lead = rows.select(schedule.step_of(pl.lit(orders["arrives_on"]), period)).to_numpy()
    stock = position.stock()
    stock.pipeline += (np.arange(periods) == lead) * (orders["quantity"].to_numpy() * numbers(rows, "yield_rate"))[
        :, None
    ]
    sales, waste, carried = mean_flows(stock, demand, FINE_EDGES)

    is_covered = np.arange(periods) >= lead
    weights = is_covered * (sales + 1e-12)
    sales = orders["sales"].to_numpy()[:, None] * ratio(weights, weights.sum(axis=1, keepdims=True), 0.0)
    # What is left as the cover ends is salvaged if the goods have no shelf life.
    expiring = np.where(np.isinf(position.shelf_life), 1, ratio(waste[:, -1], waste[:, -1] + carried[:, -1], 1.0))
    waste[:, -1] = orders["leftover"].to_numpy() * expiring
    carried[:, -1] = orders["leftover"].to_numpy() * (1 - expiring)
    # An order that expires as the cover ends has its waste from the model, and older stock from the projection.
    has_expired = position.shelf_life <= periods - lead[:, 0]
    waste[has_expired, -1] = (orders["expired"].to_numpy() + shown.expired[periods - 1 :: periods])[has_expired]

    is_covered = is_covered.ravel()
    projected_stock = np.maximum(shown.stock + shown.arrivals - shown.sales - shown.expired, 0)
    return pl.DataFrame(
        {
            "period": shown.period,
            "arrivals": stock.pipeline.ravel(),
            "demand_mean": shown.demand,
            "demand_std": moments_of(demand, _MASSES)[1].ravel(),
            "expected_sales": np.where(is_covered, sales.ravel(), shown.sales),
            "expected_waste": np.where(is_covered, waste.ravel(), shown.expired),
            "expected_stock": np.where(is_covered, carried.ravel(), projected_stock),
        }
    )
