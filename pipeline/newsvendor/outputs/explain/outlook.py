"""Works out each SKU's likely demand, and what becomes of its stock before the delivery, for the page and `explain`."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import ignore_float_errors
from newsvendor.maths.models.items import Items
from newsvendor.schemas.table import KEY


@ignore_float_errors
def likely_demand(items: Items, policies: pl.DataFrame, inputs: pl.DataFrame) -> pl.DataFrame:
    """Return the 10th and 90th percentiles of the demand that each order is for, which are null if it has no shape.

    Where other stock serves part of a cover, they are `need_low` and `need_high`, of the demand that it leaves.
    Elsewhere they are `demand_low` and `demand_high`.
    """
    served = inputs["cover_stock"].fill_null(0).to_numpy()
    is_net = served >= 0.05
    has_shape = (policies["distribution"] != "distribution_free").to_numpy()
    ends = {
        end: np.maximum(items.demand.inverse_survival(np.full(len(items), tail)) - served * is_net, 0)
        for end, tail in (("low", 0.9), ("high", 0.1))
    }
    return pl.DataFrame(
        pl.Series(f"{kind}_{end}", np.where(rows & has_shape, units, np.nan), nan_to_null=True)
        for kind, rows in (("demand", ~is_net), ("need", is_net))
        for end, units in ends.items()
    )


def first_period_demand(policies: pl.DataFrame, forecasts: pl.DataFrame) -> pl.DataFrame:
    """Return the same percentiles of all demand in the period in which each order arrives, given `open_forecasts`."""
    ranges = forecasts.select(*KEY, arrives_on="period", first_low="forecast_p10", first_high="forecast_p90")
    on = [*KEY, "arrives_on"]
    return policies.select(on).join(ranges.unique(on), on, "left", nulls_equal=True, maintain_order="left").drop(on)


def before_delivery(policies: pl.DataFrame, projection: pl.DataFrame) -> pl.DataFrame:
    """Return the units of other stock that sell and that expire before each order arrives, given `stock_projection`."""
    days = policies.select(*KEY, "arrives_on")
    before = projection.join(days, KEY, nulls_equal=True).filter(pl.col("period") < pl.col("arrives_on"))
    sums = before.group_by(KEY).agg(sold_by_delivery=pl.sum("sales"), expired_by_delivery=pl.sum("expired"))
    return days.join(sums, KEY, "left", nulls_equal=True, maintain_order="left").drop(days.columns)
