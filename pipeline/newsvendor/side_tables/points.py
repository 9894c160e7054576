"""Gives SKU rows a demand that is a list of points, with its mean and std in the rows' own columns."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.arrays import Floats, Ints, ratio
from newsvendor.demand.quantiles import Quantiles
from newsvendor.demand.tabled import Tabled
from newsvendor.schemas import sku_terms
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import (
    LINE_PROBLEM,
    OUTLOOK_MEAN,
    OUTLOOK_STD,
    OWNER,
    POINT_PROBABILITY,
    POINT_QUANTITY,
    SOURCE,
    note,
)
from newsvendor.side_tables import lines as matching

# What `policies` calls the distribution of each source.
POINT_FAMILIES = {"demand_tables": "tabled", "forecasts": "forecast", "history": "empirical"}


def without_demand(rows: pl.DataFrame) -> pl.DataFrame:
    """The keys of rows that neither their own columns nor an earlier source has given a demand."""
    unclaimed = pl.col(SOURCE).is_null() if SOURCE in rows else pl.lit(True)
    return matching.keys_of(rows, ~sku_terms.HAS_OWN_DEMAND & unclaimed)


def claim(rows: pl.DataFrame, lines: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, pl.DataFrame]:
    return sound(*claimed(rows, lines, table), table)


def claimed(rows: pl.DataFrame, lines: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Marks the rows that take their demand from this table, and returns their lines."""
    own = matching.keys_of(rows, sku_terms.HAS_OWN_DEMAND)
    if own.height:
        outranked = matching.owned(lines.select(KEY).unique(), own).select(pl.col(OWNER).unique())
        rows = matching.attach(rows, outranked.with_columns(pl.lit(True).alias(note(f"outranks {table.name}"))))
    lines = matching.most_specific(matching.owned(lines, without_demand(rows)))
    owners = lines.select(pl.col(OWNER).unique()).with_columns(pl.lit(table.name).alias(SOURCE))
    partly = rows["demand_std"].is_not_null().gather(owners[OWNER]).alias(note("std replaced"))
    return matching.attach(rows, owners.with_columns(partly)), lines


def sound(rows: pl.DataFrame, lines: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns the lines of the rows whose lines are good. The others are rejected, and never fall to a later table."""
    rows = matching.attach(rows, matching.line_problems(lines, table.name, "bad_demand_line"))
    if lines[LINE_PROBLEM].null_count() < lines.height:
        lines = lines.filter(pl.col(LINE_PROBLEM).is_null().all().over(OWNER))
    for rule in table.joint_rules:
        bad = matching.joint_problems(lines, rule)
        rows, lines = matching.attach(rows, bad), lines.join(bad, on=OWNER, how="anti", maintain_order="left")
    return rows, lines


def flat(lists: pl.Series) -> Floats:
    return lists.explode(empty_as_null=False, keep_nulls=False).to_numpy()


def as_demand(lists: pl.DataFrame, source: str) -> Tabled | Quantiles:
    counts = lists[POINT_QUANTITY].list.len().to_numpy().astype(np.int64)
    family = Quantiles if source == "forecasts" else Tabled
    return family.from_points(counts, flat(lists[POINT_QUANTITY]), flat(lists[POINT_PROBABILITY]))


def tabled(lists: pl.DataFrame) -> Tabled:
    """From a column of quantities and one of their probabilities."""
    quantity, probability = lists
    return Tabled.from_points(quantity.list.len().to_numpy().astype(np.int64), flat(quantity), flat(probability))


def as_lists(points: pl.DataFrame) -> pl.DataFrame:
    return points.group_by(OWNER, maintain_order=True).agg(
        pl.col("quantity").alias(POINT_QUANTITY), pl.col("probability").alias(POINT_PROBABILITY)
    )


def rows_as_lists(matrix: NDArray[Any]) -> pl.Series:
    """With null for NaN."""
    return pl.Series(np.ravel(matrix), nan_to_null=True).reshape(matrix.shape).arr.to_list()


def merged_points(owner: Ints, quantity: Floats, masses: Floats) -> pl.DataFrame:
    """The `points` of rows of ascending quantities, in which equal ones become one."""
    last = np.ones(quantity.shape, dtype=bool)
    last[:, :-1] = quantity[:, :-1] != quantity[:, 1:]
    rows, places = np.nonzero(last)
    reached = np.cumsum(masses)[places]
    mass = reached - np.where(np.diff(rows, prepend=-1) > 0, 0, np.roll(reached, 1))
    return pl.DataFrame({OWNER: owner[rows], "quantity": quantity[rows, places], "probability": mass})


def with_points(rows: pl.DataFrame, points: pl.DataFrame, source: str) -> pl.DataFrame:
    """`points` holds OWNER, `quantity` and `probability`, in that order of sorting."""
    if points.is_empty():
        return rows
    lists = as_lists(points)
    demand = as_demand(lists, source)
    return matching.attach(rows, lists.with_columns(demand_mean=demand.mean, demand_std=demand.std))


def with_outlook(rows: pl.DataFrame, outlooks: pl.DataFrame) -> pl.DataFrame:
    """`outlooks` holds OWNER and OUTLOOK, for rows that already have their first period's points."""
    moments = rows.select(pl.col("demand_mean").alias(OUTLOOK_MEAN), pl.col("demand_std").alias(OUTLOOK_STD))
    return matching.attach(rows, outlooks.hstack(moments[outlooks[OWNER]]))


def with_fitted_range(rows: pl.DataFrame) -> pl.DataFrame:
    """A triangular family is set by its range. This one has the source's mean, and its std if a triangle can."""
    fitted = sku_terms.named("triangular") & pl.col(SOURCE).is_not_null()
    mean, half_width = pl.col("demand_mean"), pl.col("demand_std") * 6**0.5
    # A triangle that would reach below zero starts there instead, and leans left.
    lean = (half_width**2 - 0.75 * mean**2).sqrt().clip(upper_bound=1.5 * mean)
    symmetric = half_width <= mean
    corners = {
        "demand_min": (mean - half_width, pl.lit(0.0)),
        "demand_mode": (mean, 1.5 * mean - lean),
        "demand_max": (mean + half_width, 1.5 * mean + lean),
    }
    return rows.with_columns(
        pl.when(~fitted).then(name).when(symmetric).then(even).otherwise(leaning).alias(name)
        for name, (even, leaning) in corners.items()
    )


def with_new_moments(before: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Stretches each row's points from the mean and std that they had `before` to those in `rows`.

    Points are cut at zero and then scaled back to the mean, so the std gives way where both can't hold.
    """
    stretch = (rows["demand_std"] / before["demand_std"]).zip_with(before["demand_std"] > 0, pl.Series([1.0]))
    moved = (pl.col(POINT_QUANTITY) - before["demand_mean"]) * stretch + pl.col("demand_mean")
    # A single point has no shape to keep, so with a spread it becomes a family chosen by that spread.
    shapeless = (before["demand_std"] == 0) & (rows["demand_std"] > 0)
    rows = rows.with_columns(pl.when(~shapeless).then(moved.list.eval(pl.element().clip(0))).alias(POINT_QUANTITY))
    factor = np.ones(rows.height)
    for source in POINT_FAMILIES:
        places = rows.select(pl.arg_where((pl.col(SOURCE) == source) & pl.col(POINT_QUANTITY).is_not_null()))
        if found := places.to_series().to_list():
            with np.errstate(all="ignore"):  # validation comes next
                factor[found] = ratio(rows["demand_mean"].to_numpy()[found], as_demand(rows[found], source).mean, 1.0)
    return rows.with_columns(pl.col(POINT_QUANTITY) * pl.Series(factor))
