"""Revises the promises that an amendment touches, so that the scorecard holds a run to what was really to come."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ratio
from newsvendor.maths.demand.bins import EDGES
from newsvendor.orders.book import OrderBook
from newsvendor.orders.promises import gamma_demand, mean_flows
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.stock.simulator import Stock
from newsvendor.schemas.book import PROMISE_COLUMNS
from newsvendor.schemas.table import KEY

_FLOWS = ("expected_sales", "expected_waste", "expected_stock")
_SERIES = ("acceptance", *KEY)
_BLOCK_ROWS = 256


def revised_promises(book: OrderBook, amended: pl.DataFrame, inputs: pl.DataFrame) -> pl.DataFrame:
    """Return the promises of the `amended` lines' SKUs that change, each with its `acceptance`.

    Each figure moves by as much as a simulation does, from the deliveries as they were to those that are now due.
    A promise from a release that stored no deliveries with it stays as it is.
    """
    recent = book.since(amended.select(pl.min_horizontal(pl.min("was_due"), pl.min("arrives_on"))).item())
    found = (book.promises_of(each).join(amended, on=KEY, how="semi", nulls_equal=True) for each in recent.acceptances)
    empty = pl.DataFrame(schema=PROMISE_COLUMNS | {"acceptance": pl.String()})
    promises = book.amended(pl.concat([empty, *found])).drop_nulls("arrivals").sort(*_SERIES, "period")
    terms = inputs.select(*KEY, "shelf_periods", "yield_rate", cover=schedule.COVER)
    promises = promises.join(terms, on=KEY, nulls_equal=True, maintain_order="left").with_row_index("index")

    pairs = promises.select("index", *KEY, "period", "until", start="planned_from", promised="acceptance")
    pairs = pairs.join(amended, on=KEY, nulls_equal=True)
    start = pl.col("start")

    def falls_here(day: str) -> pl.Expr:
        return pl.max_horizontal(day, start).is_between("period", "until")

    # A run that started after the line's day expected only what was still counted on, and in its first period.
    gone = (
        pl.when(start <= pl.col("was_due")).then(pl.col("was_quantity") - pl.col("came_before")).otherwise("was_coming")
    )
    gone *= start >= pl.col("planned_from")
    change = (pl.col("coming") * falls_here("arrives_on") - gone * falls_here("was_due")).sum()
    is_cancelled = ((pl.col("promised") == pl.col("acceptance")) & (pl.col("quantity") == 0)).any()
    changes = pairs.group_by("index").agg(change=change, is_cancelled=is_cancelled)
    promises = promises.join(changes, on="index", maintain_order="left").filter(
        (pl.col("change") != 0).any().over(_SERIES)
    )
    promises = promises.with_columns(
        revised=(pl.col("arrivals") + pl.col("change") * pl.col("yield_rate")).clip(0),
        fees=pl.col("fees") * ~pl.col("is_cancelled"),
        periods=pl.len().over(_SERIES),
    )
    revised = [
        _resimulated(block, periods)
        for (periods,), alike in promises.partition_by("periods", as_dict=True).items()
        for block in alike.iter_slices(_BLOCK_ROWS * periods)
    ]
    return pl.concat([empty, *(each.select(empty.columns) for each in revised)])


def _resimulated(promises: pl.DataFrame, periods: int) -> pl.DataFrame:
    """Return promises of so many periods each, with the flows that their `revised` arrivals lead to."""
    first = promises.gather_every(periods)
    mean = promises["demand_mean"].to_numpy()
    demand = gamma_demand(mean, promises["demand_std"].fill_null(0).to_numpy(), EDGES).reshape(
        first.height, periods, -1
    )
    shelf_life = numbers(first, "shelf_periods", np.inf)
    on_hand = numbers(first, "opening_stock")

    def flows(arrivals: str) -> Floats:
        stock = Stock.empty(promises[arrivals].to_numpy().reshape(-1, periods), shelf_life)
        stock.on_hand = on_hand[:, None]
        stock.add_lots(np.arange(first.height), np.maximum(shelf_life - first["cover"].to_numpy(), 1) - 1, on_hand)
        sales, waste, carried = mean_flows(stock, demand, EDGES)
        # Goods with no shelf life are salvaged as the cover ends.
        waste[:, -1] += carried[:, -1] * np.isinf(shelf_life)
        carried[:, -1] *= np.isfinite(shelf_life)
        return np.reshape([sales, waste, carried], (3, -1))

    before = flows("arrivals")
    after = flows("revised")
    promised = promises.select(_FLOWS).to_numpy().T
    # An error of the stand-in shrinks with the figure, but doesn't grow with it.
    revised = np.maximum(after + (promised - before) * np.minimum(ratio(after, before, 1.0), 1), 0)
    return promises.with_columns(*map(pl.Series, _FLOWS, revised), arrivals="revised")
