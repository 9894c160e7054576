"""Works out each supplier's record from the counts of its deliveries, and how late its next ones may be."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.maths.demand.bins import LATE_DRAWS
from newsvendor.orders.deliveries import DELIVERY

FEWEST_DELIVERIES = 5
_PRIOR_DELIVERIES = 2  # Every supplier is credited with so many that came on time.
_HALF_LIFE_DAYS = 90
_LEAST_WAIT_DAYS = 7  # for which an open line is taken to be late, and not forgotten
_USUAL_DRAW = int(0.95 * LATE_DRAWS)
_DAYS = pl.col("days")
_CAME = pl.col("have_come")
_LINES = pl.col("lines")


def learn(counts: pl.DataFrame, start: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the suppliers' records, and the `days`, `planned_lateness` and `usual_lateness` of those that are late.

    `counts` are from `delivery_counts`, for all partitions and in any order.
    """
    names = counts.select(pl.col("supplier").unique().sort()).with_row_index("number")
    counts = counts.join(names, on="supplier", nulls_equal=True)
    delivery = ("number", *DELIVERY[1:])
    # The sums are of whole numbers, and the order is then fixed, so partitions change no result.
    cell = (*delivery, "days", "have_come")
    counts = counts.group_by(cell).agg(pl.sum("ordered", "delivered", "lines")).sort(cell)
    counts = counts.with_columns(delivery=pl.struct(delivery).rle_id())
    wait = (2 * _reached_twice(counts, _CAME, names.height)).clip(_LEAST_WAIT_DAYS)
    counts = counts.with_columns(
        is_awaited=(~_CAME & _DAYS.le(pl.Series(wait[counts["number"].to_numpy()]))).fill_null(False),
        is_begun=_CAME.any().over("delivery"),
    )
    records = names.hstack(_records(counts, names.height))
    days = _quantiles(counts.filter(_CAME | pl.col("is_awaited")), start, names.height)
    late = names.with_columns(
        days=pl.Series(days), planned_lateness=days.mean(axis=1), usual_lateness=days[:, _USUAL_DRAW]
    )
    return records.drop("number"), late.filter(
        records["deliveries"] >= FEWEST_DELIVERIES, pl.col("planned_lateness") > 0
    ).drop("number")


def _reached_twice(counts: pl.DataFrame, wanted: pl.Expr, suppliers: int) -> Ints:
    """Return by supplier the most days by which these lines were late for two due days, which no one slip can raise."""
    worst = counts.filter(wanted).group_by("number", "due").agg(_DAYS.max())
    second = worst.group_by("number").agg(_DAYS.top_k(2).min() * (pl.len() > 1))
    found = np.zeros(suppliers, dtype=np.int64)
    found[second["number"].to_numpy()] = second["days"].to_numpy()
    return found


def _records(counts: pl.DataFrame, suppliers: int) -> pl.DataFrame:
    """Return by supplier what happened, with every delivery weighing the same."""

    def total(values: pl.Expr) -> Floats:
        weights = counts.select(values.cast(pl.Float64).fill_nan(0).fill_null(0)).to_series().to_numpy()
        return np.bincount(counts["number"].to_numpy(), weights, suppliers).astype(float)

    share = _LINES * _CAME / (_LINES * _CAME).sum().over("delivery")
    is_first = pl.col("delivery").is_first_distinct()
    is_overdue = ~pl.col("is_begun") & _DAYS.is_not_null().any().over("delivery")
    is_settled = ~pl.col("is_awaited")
    with np.errstate(invalid="ignore"):
        columns = {
            "deliveries": total(is_first & pl.col("is_begun")).astype(np.int64),
            "on_time_share": total(share * (_DAYS == 0)) / total(share),
            "mean_lateness": total(share * _DAYS) / total(share),
            "delivered_share": total(pl.col("delivered") * is_settled) / total(pl.col("ordered") * is_settled),
            "overdue_deliveries": total(is_first & is_overdue).astype(np.int64),
        }
    return pl.DataFrame(columns, nan_to_null=True)


def _quantiles(counts: pl.DataFrame, start: int, suppliers: int) -> Floats:
    """Return by supplier LATE_DRAWS quantiles of the days late, by the Kaplan-Meier estimate."""
    # A line that is missing from a delivery which came may never follow, so it doesn't lengthen the tail.
    bound = _reached_twice(counts, _CAME | ~pl.col("is_begun"), suppliers)
    number = counts["number"].to_numpy().astype(np.int64)
    have_come = counts["have_come"].to_numpy()
    days = np.minimum(counts["days"].to_numpy(), bound[number])
    recency = 0.5 ** ((start - counts["due"].to_numpy()) / _HALF_LIFE_DAYS)
    weight = recency * counts.select(_LINES / _LINES.sum().over("delivery")).to_series().to_numpy()

    width = int(bound.max(initial=0)) + 1
    came, waiting = (
        np.bincount(number * width + days, weight * flags, suppliers * width).reshape(suppliers, width)
        for flags in (have_come, ~have_come)
    )
    # A line that is 3 days overdue is known to have missed days 0 to 2, and says nothing of day 3.
    at_risk = (came + waiting)[:, ::-1].cumsum(axis=1)[:, ::-1] - waiting
    later = np.cumprod(1 - came / np.maximum(at_risk, 1e-300), axis=1) * (np.arange(width) < bound[:, None])

    total, squares = (np.bincount(number, each, suppliers) for each in (weight, weight * recency))
    effective = total**2 / np.maximum(squares, 1e-300)
    later *= (effective / (effective + _PRIOR_DELIVERIES))[:, None]
    beyond = 1 - (np.arange(LATE_DRAWS) + 0.5) / LATE_DRAWS
    return np.stack([(later > chance).sum(axis=1) for chance in beyond], axis=1).astype(float)
