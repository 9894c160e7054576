"""Derives, for valid rows, the single order that their lead, cover, shelf life and open orders come to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Ints, blocks, ratio
from newsvendor.cover import draws, schedule
from newsvendor.cover.projection import FINE_EDGES, Supply, Timing, project
from newsvendor.demand.families.gamma import Gamma
from newsvendor.demand.registry import FAMILIES
from newsvendor.history.bins import DRAWS, EDGES, MASSES
from newsvendor.portfolio.columns import Columns, numbers
from newsvendor.portfolio.demand_columns import demand_of
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas import working_columns as working
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER, note, warning
from newsvendor.side_tables import lines as matching
from newsvendor.side_tables import points

_BLOCK_ROWS = 96  # whose paths stay in cache
_BATCH_CELLS = 4_000_000
_LATER_ORDERS = 0.2  # what each period of lead adds to a spare unit's stay, as later orders are already on their way
_DERIVED = (
    *(working.COVER_QUANTITY, working.COVER_PROBABILITY, working.SHELF_QUANTITY, working.SHELF_PROBABILITY),
    *(working.COVER_STOCK, working.SPARE_STOCK, working.CARRY_COST, working.NO_DELIVERY, working.STOCK_AT_ARRIVAL),
    *(*working.PROJECTION.values(), working.ARRIVES_ON, working.COVERS_UNTIL, working.RUNNING_OUT),
    *map(warning, ("shelf_shorter_than_cover", "opening_stock_expires", "fixed_order_undelivered")),
    note("repeated"),
)


def with_covers(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that have been through this before, as in a scenario, are derived afresh."""
    if working.FIRST_DAY not in rows or rows.is_empty():
        return rows
    rows = rows.drop(_DERIVED, strict=False)
    has_orders = pl.col(working.OPEN_DATE).is_not_null() if working.OPEN_DATE in rows else pl.lit(False)
    # In one period, open orders only add to the stock, and the row's own family stays exact.
    is_followed = terms.HAS_COVER | (has_orders & (terms.STOCK_STD > 0))
    rows = rows.with_columns(
        pl.when(~pl.col(working.UNDATED) | has_orders).then(day).alias(name)
        for name, day in (
            (working.ARRIVES_ON, pl.col(working.FIRST_DAY).cast(pl.Date)),
            (working.COVERS_UNTIL, schedule.day_of(pl.lit(1)) - pl.duration(days=1)),
        )
    )
    if working.OPEN_DATE in rows:
        stock = pl.Series(numbers(rows, "opening_stock") + _arrivals(rows, 1)[:, 0])
        rows = rows.with_columns(
            pl.when(has_orders).then(stock).alias(name) for name in (working.COVER_STOCK, working.STOCK_AT_ARRIVAL)
        )
    followed = rows.with_columns(pl.int_range(pl.len()).alias(OWNER)).filter(is_followed)
    if followed.is_empty():
        return rows
    rows = rows.with_columns(pl.when(~is_followed).then(pl.col(working.ARRIVES_ON, working.COVERS_UNTIL)))
    return matching.attach(rows, pl.concat(_derived(followed), how="diagonal"))


def _derived(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    rows = rows.select(pl.col("^__nv_.*$"), *(name for name in SKUS.dtypes if name not in KEY))
    rows = rows.hstack(schedule.deliveries(rows).select("lead", "cover", "delivered"))
    has_outlook = pl.col(working.OUTLOOK).is_not_null() if working.OUTLOOK in rows else pl.lit(False)
    correlation = pl.col(working.CORRELATION).fill_null(0) if working.CORRELATION in rows else pl.lit(0.0)
    rows = rows.with_columns(
        served=pl.min_horizontal("cover", "shelf_periods").cast(pl.Int64),
        followed=schedule.followed(pl.col("cover")),
        keeps=terms.KEEPS,
        correlation=correlation,
        has_outlook=has_outlook,
    )
    shared = [*Timing._fields, "correlation", "has_outlook", working.SOLVED_AS, working.CENSORED]
    for alike in rows.partition_by(shared):
        timing = Timing(*alike.select(Timing._fields).row(0))
        for batch in alike.iter_slices(max(_BATCH_CELLS // (len(FINE_EDGES) * (timing.lead + timing.followed + 8)), 1)):
            yield _batch(batch, timing)


def _batch(rows: pl.DataFrame, timing: Timing) -> pl.DataFrame:
    periods, end = timing.lead + timing.followed, timing.lead + timing.served
    edges = EDGES if rows["has_outlook"][0] else FINE_EDGES
    masses, shelf, cover = np.diff(edges) / DRAWS, numbers(rows, "shelf_periods", np.inf), rows["cover"].to_numpy()
    demand = _outlook(rows, periods) if rows["has_outlook"][0] else _one_period(rows)[:, None]
    supply = Supply(
        np.broadcast_to(demand, (rows.height, periods, len(masses))),
        _opening_stock(rows),
        _arrivals(rows, periods),
        shelf,
        np.maximum(shelf - cover, 1),
        rows.select(terms.BALKING | ~terms.KEEPS).to_series().to_numpy(),
    )
    parts = [
        project(supply.take(block), timing, edges, rows["correlation"][0]) for block in blocks(rows.height, _BLOCK_ROWS)
    ]
    cover_demand, shelf_demand, stock, spare, flows = (np.concatenate(each) for each in zip(*parts, strict=True))

    lingering = numbers(rows, working.LINGERING, 1) if working.LINGERING in rows else 1.0
    days = rows.select(schedule.day_of(pl.lit(period)).alias(str(period)) for period in range(end + 1))
    shown = days.to_numpy()[:, :end], flows[..., 0], supply.arrivals[:, :end], *np.moveaxis(flows[..., 1:], -1, 0)
    found = rows.select(
        OWNER,
        pl.Series(working.COVER_STOCK, stock),
        pl.Series(working.SPARE_STOCK, spare),
        pl.Series(working.STOCK_AT_ARRIVAL, flows[:, timing.lead, 0] + supply.arrivals[:, timing.lead]),
        (~pl.col("delivered")).alias(working.NO_DELIVERY),
        pl.when("delivered").then(days[str(timing.lead)]).alias(working.ARRIVES_ON),
        pl.when("delivered").then(pl.lit(days[str(end)]) - pl.duration(days=1)).alias(working.COVERS_UNTIL),
        (pl.col("served") < pl.col("cover")).alias(warning("shelf_shorter_than_cover")),
        (~pl.col("delivered") & (pl.col("fixed_order") > 0)).alias(warning("fixed_order_undelivered")),
        *(
            points.rows_as_lists(each).alias(name)
            for name, each in zip(working.PROJECTION.values(), shown, strict=True)
        ),
        *_as_lists(cover_demand, masses, working.COVER_QUANTITY, working.COVER_PROBABILITY),
    )
    if not timing.keeps:
        return found
    stay = lingering * (cover + _LATER_ORDERS * timing.lead)
    return found.with_columns(
        *_doubts(rows, timing, supply, flows),
        pl.Series(working.CARRY_COST, stay * numbers(rows, "holding_cost")),
        *_as_lists(shelf_demand, masses, working.SHELF_QUANTITY, working.SHELF_PROBABILITY),
    )


def _doubts(rows: pl.DataFrame, timing: Timing, supply: Supply, flows: Floats) -> Iterator[pl.Series]:
    """For goods that keep: the rows on which an assumption weighs enough to be told."""
    _, demand, sales, expired = np.moveaxis(flows, -1, 0)
    # Stock that expires as the cover ends has already served it.
    is_last_day = np.arange(expired.shape[1] - 1) == supply.opening_life[:, None] - 1
    written_off = (expired[:, :-1] * is_last_day).sum(axis=1)
    may_be_fresher = supply.opening_life < supply.shelf
    yield pl.Series(
        warning("opening_stock_expires"), may_be_fresher & (written_off > supply.opening.mean(axis=1) / 2 + 1e-9)
    )
    needed, served = demand[:, timing.lead :].sum(axis=1), sales[:, timing.lead :].sum(axis=1)
    outlasts = (supply.shelf > rows["cover"].to_numpy()) & rows["delivered"].to_numpy()
    yield pl.Series(working.RUNNING_OUT, outlasts & (served < needed / 2))
    if working.FORECAST_PERIODS in rows:
        yield (rows[working.FORECAST_PERIODS] < timing.lead + timing.followed).alias(note("repeated"))


def _as_lists(quantities: Floats, masses: Floats, quantity: str, probability: str) -> list[pl.Series]:
    lists = points.as_lists(points.merged_points(np.arange(len(quantities)), quantities, masses))
    return [lists[working.POINT_QUANTITY].alias(quantity), lists[working.POINT_PROBABILITY].alias(probability)]


def _one_period(rows: pl.DataFrame) -> Floats:
    family = rows[working.SOLVED_AS][0]
    demand = demand_of(Columns(rows), family, rows[working.CENSORED][0])
    if family != "distribution_free":
        return draws.bin_means(demand, FINE_EDGES)
    # A bound has no paths. A gamma stands in, for the mean and the spread that the bound then takes.
    return draws.bin_means(Gamma(demand.mean, np.maximum(demand.std, 1e-6 * demand.mean)), FINE_EDGES)


def _outlook(rows: pl.DataFrame, periods: int) -> Floats:
    """By SKU, period and bin. Beyond what is known, the last week of periods repeats."""
    lists = rows[working.OUTLOOK]
    known = lists.list.len().to_numpy().astype(np.int64)[:, None] // len(MASSES)
    period, week = np.arange(periods), np.minimum(known, 7)
    period = np.where(period < known, period, known - week + (period - known) % week)
    outlook = points.flat(lists).reshape(-1, len(MASSES))[np.cumsum(known)[:, None] - known + period]
    mean, std, was_mean, was_std = (
        numbers(rows, name)[:, None, None]
        for name in ("demand_mean", "demand_std", working.OUTLOOK_MEAN, working.OUTLOOK_STD)
    )
    if not (changed := (mean != was_mean) | (std != was_std)).any():
        return np.asarray(outlook)
    # A scenario has changed the first period's demand, and the others follow in proportion.
    means = (outlook * MASSES).sum(axis=2, keepdims=True)
    moved = np.where(was_mean > 0, means * ratio(mean, was_mean), means + mean)
    stretched = np.maximum(moved + (outlook - means) * ratio(std, was_std, 1.0), 0)
    return np.where(changed, stretched * ratio(moved, (stretched * MASSES).sum(axis=2, keepdims=True), 1.0), outlook)


def _opening_stock(rows: pl.DataFrame) -> Floats:
    mean, std = numbers(rows, "opening_stock"), rows.select(terms.STOCK_STD).to_series().to_numpy()
    if not std.any():
        return mean[:, None]
    shapes = rows.select(terms.value("opening_stock_distribution")).to_series().to_numpy()
    stock, bins = np.repeat(mean[:, None], DRAWS, axis=1), np.searchsorted(FINE_EDGES, draws.stock_ranks(), "right") - 1
    for shape in np.unique(shapes[std > 0]):
        unsure: Ints = np.flatnonzero((shapes == shape) & (std > 0))
        law = FAMILIES[shape].build({"mean": mean[unsure], "std": std[unsure]}.__getitem__)
        stock[unsure] = draws.bin_means(law, FINE_EDGES)[:, bins]
    return stock


def _arrivals(rows: pl.DataFrame, periods: int) -> Floats:
    arrivals = np.zeros((rows.height, periods))
    if not is_blank(rows, working.OPEN_DATE):
        lists = [working.OPEN_DATE, working.OPEN_QUANTITY]
        lines = (
            rows.select(*lists, working.FIRST_DAY, working.PERIOD)
            .with_row_index("row")
            .drop_nulls(lists)
            .explode(lists)
        )
        lines = lines.with_columns(period=schedule.period_of(pl.col(working.OPEN_DATE)).clip(0)).filter(
            pl.col("period") < periods
        )
        np.add.at(
            arrivals, (lines["row"].to_numpy(), lines["period"].to_numpy()), lines[working.OPEN_QUANTITY].to_numpy()
        )
    return arrivals
