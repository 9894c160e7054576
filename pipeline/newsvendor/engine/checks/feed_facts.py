"""Gathers the manifest's `feed`: the figures that the checks of later runs compare."""

import polars as pl

from newsvendor.engine.execution.tally import Totals, summed
from newsvendor.engine.stages.read import RoutedInput
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.lines import OpenOrders, ShopClosures
from newsvendor.schemas.inputs import CLOSED_DAYS, DRIVERS, GOODS_RECEIVED, OPEN_ORDERS, STOCK_ADJUSTMENTS
from newsvendor.schemas.manifest import FeedFacts, SalesFacts
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.sku_terms import filled, value
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import (
    FIRST_CLOSED,
    FIRST_ORDER_PLACED,
    LAST_CLOSED,
    NO_ORDER_REASON,
    NOT_DUE,
    SEASON_PLAN,
    SHOP_CLOSED,
    STRETCH,
)

_FEED = "feed "  # The prefix of these sums' names among the run's totals.


def feed_sums(solved: SolvedPartition, period: str) -> dict[str, list[float]]:
    """Return a partition's share of the sums in `feed`.

    A row is "due" if it can order tonight: it has a delivery or a fixed order, and its order is neither already
    accepted nor put off by its cycle.
    """
    portfolio = solved.analyses.solution.portfolio
    policies = solved["policies"]
    rows = portfolio.rows
    orders = portfolio.get(OpenOrders)
    timing = schedule.deliveries(rows, period)
    has_days = filled("delivery_days")
    cover = pl.lit(timing["cover"])
    delivered = pl.lit(timing["delivered"])
    demand = pl.lit(policies["demand_mean"])
    is_placed = pl.lit(False)
    if SEASON_PLAN in rows:  # A season's demand dwindles, and its later orders are nothing like its first.
        demand = pl.coalesce(SEASON_PLAN, demand)
        is_placed = pl.col(FIRST_ORDER_PLACED) | pl.col(NO_ORDER_REASON).is_not_null()
    is_accepted = (
        pl.col(Note.ALREADY_ACCEPTED.column).fill_null(False) if Note.ALREADY_ACCEPTED.column in rows else pl.lit(False)
    )
    is_waiting = pl.col(NOT_DUE).fill_null(False) if NOT_DUE in rows else pl.lit(False)
    is_due = (delivered | filled("fixed_order")) & ~is_accepted & ~is_waiting & ~is_placed
    is_shut = (portfolio.has(ShopClosures) | ~delivered) & (demand == 0)
    rate = demand / pl.min_horizontal(cover, "shelf_periods")
    cost = pl.col("unit_cost")
    margin = (pl.col("price") - pl.col("unit_cost")).abs()
    smallest_order = cost * pl.max_horizontal(value("pack_size"), value("min_order"))
    usual_cover = pl.when(has_days).then(pl.Series(7 / schedule.delivery_weekdays(rows).sum(axis=1)))
    stock = value("opening_stock")
    figures = {
        "due_rows": is_due,
        "open_rows": ~is_shut,
        "uneven_rows": has_days | ~is_due | is_shut,
        "cover": usual_cover.otherwise(pl.lit(timing["usual_cover"]) - (pl.col(STRETCH) if STRETCH in rows else 0)),
        "period_demand": rate,
        "period_cost": rate * cost,
        "period_margin": rate * margin,
        "due_cost": demand * cost * is_due,
        "due_margin": demand * margin * is_due,
        "due_profit": pl.lit(policies["expected_margin"]) * is_due,
        "reorder_spend": pl.lit(policies["purchase_cost"]) * is_placed,
        "smallest_orders": smallest_order,
        "due_smallest_orders": smallest_order * is_due,
        "stock_cost": stock * cost,
        "known_stock_rows": filled("opening_stock"),
        "rows_in_stock": stock > 0,
        "stock_hash": pl.struct(*KEY, stock).hash() % 2**24 * (stock > 0),
    }
    found = rows.select(each.cast(pl.Float64).fill_nan(0).alias(name) for name, each in figures.items())
    on_order = rows["unit_cost"].gather(orders.owner) * pl.Series(orders.quantity) if orders else pl.Series([0.0])
    return {_FEED + each.name: summed(each) for each in (*found, on_order.alias("on_order_cost"))}


def feed_facts(routed: RoutedInput, totals: Totals) -> FeedFacts:
    config = routed.plan.config
    may_be_empty = [OPEN_ORDERS.name, GOODS_RECEIVED.name, STOCK_ADJUSTMENTS.name, CLOSED_DAYS.name]
    may_be_empty += [DRIVERS.name] * all(each.in_history for each in config.drivers)
    return {
        "sums": {name.removeprefix(_FEED): total for name, total in totals.sums().items() if name.startswith(_FEED)},
        "lines": dict(routed.plan.usable_lines) | {name: lines.height for name, lines in routed.whole.items()},
        "may_be_empty": may_be_empty,
        "open_orders_due": {day.isoformat(): count for day, count in config.stock.open_orders_due},
        "opening_stock_share": config.stock.counted_share,
        "has_undated_stock": config.stock.counted_share > 0 or config.stock.has_undated_counts,
        "has_order_book": ORDER_BOOK.name in routed.plan.routed,
        "sales": _sales_facts(config),
    }


def _sales_facts(config: RunConfig) -> SalesFacts | None:
    if config.history is None:
        return None
    recent = config.history.recent
    repeated = config.history.repeated
    # A location matters if it is ordered for, or if one order covers the whole chain.
    names = [name for name in recent.last_days if name in config.locations or "location" not in config.layout.given]
    return {
        "units": {str(as_date(day)): round(units, 6) for day, units in recent.units.items()},
        "last_days": {name: str(as_date(day)) for name, day in recent.last_days.items()},
        "silent": [
            name
            for name in names
            if name in recent.missed and _open_days(config, name, recent.missed[name]) >= recent.fewest_missed
        ],
        "ordered_for": sorted(config.locations) if "location" in config.layout.given else None,
        "repeated_days": [str(as_date(day)) for day in repeated.days],
    }


def _open_days(config: RunConfig, location: str, days: list[int]) -> int:
    """Count the given days on which `closed_days` doesn't list the location as closed."""
    if config.closed_days is None:
        return len(days)
    is_here = (pl.col("location") == location).fill_null(True)
    spans = config.closed_days.filter(SHOP_CLOSED, is_here, pl.col("sku").is_null())[FIRST_CLOSED, LAST_CLOSED].rows()
    return sum(not any(first <= day <= last for first, last in spans) for day in days)
