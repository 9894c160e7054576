"""Gives SKU rows a demand that is a list of points, with its mean and std in the rows' own columns."""

import numpy as np
import polars as pl

from newsvendor.arrays import Floats
from newsvendor.demand.quantiles import Quantiles
from newsvendor.demand.tabled import Tabled
from newsvendor.limits import MAX_DEMAND_POINTS
from newsvendor.schemas import sku_terms
from newsvendor.schemas.checking import problem
from newsvendor.sources import lines as matching
from newsvendor.sources.lines import LINE_PROBLEM, OWNER, POINT_PROBABILITY, POINT_QUANTITY, SOURCE

# What `policies` calls the distribution of each source.
POINT_FAMILIES = {"demand_tables": "tabled", "forecasts": "forecast", "history": "empirical"}


def without_demand(rows: pl.DataFrame) -> pl.DataFrame:
    """The keys of rows that neither their own columns nor an earlier source has given a demand."""
    unclaimed = pl.col(SOURCE).is_null() if SOURCE in rows else pl.lit(True)
    return matching.keys_of(rows, ~sku_terms.HAS_OWN_DEMAND & unclaimed)


def claim(rows: pl.DataFrame, lines: pl.DataFrame, source: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Marks the rows that have lines in this source, and returns the lines of those whose lines are all good.

    A row with bad lines is rejected; it never falls through to a later source.
    """
    rows = matching.attach(rows, lines.select(pl.col(OWNER).unique(), pl.lit(source).alias(SOURCE)))
    rows = matching.attach(rows, matching.line_problems(lines, source, "bad_demand_line"))
    if lines[LINE_PROBLEM].null_count() < lines.height:
        lines = lines.filter(pl.col(LINE_PROBLEM).is_null().all().over(OWNER))
    return rows, lines


def refuse(
    rows: pl.DataFrame, lines: pl.DataFrame, code: str, broken: pl.Expr, message: pl.Expr
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rejects the SKUs whose lines, taken together, are `broken`, and drops those lines."""
    bad = lines.filter(broken.over(OWNER)).group_by(OWNER).agg(message.alias(problem(code)))
    return matching.attach(rows, bad), lines.join(bad, on=OWNER, how="anti", maintain_order="left")


def refuse_too_many(rows: pl.DataFrame, lines: pl.DataFrame, source: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    message = f"{source} has {{}} lines for this SKU, past the limit of {MAX_DEMAND_POINTS:,}. Merge some."
    return refuse(rows, lines, "too_many_demand_points", pl.len() > MAX_DEMAND_POINTS, pl.format(message, pl.len()))


def flat(lists: pl.Series) -> Floats:
    return lists.explode(empty_as_null=False, keep_nulls=False).to_numpy()


def demand_of(lists: pl.DataFrame, source: str) -> Tabled | Quantiles:
    counts = lists[POINT_QUANTITY].list.len().to_numpy().astype(np.int64)
    family = Quantiles if source == "forecasts" else Tabled
    return family.from_points(counts, flat(lists[POINT_QUANTITY]), flat(lists[POINT_PROBABILITY]))


def as_lists(points: pl.DataFrame) -> pl.DataFrame:
    return points.group_by(OWNER, maintain_order=True).agg(
        pl.col("quantity").alias(POINT_QUANTITY), pl.col("probability").alias(POINT_PROBABILITY)
    )


def with_points(rows: pl.DataFrame, points: pl.DataFrame, source: str) -> pl.DataFrame:
    """`points` holds OWNER, `quantity` and `probability`, in that order of sorting."""
    if points.is_empty():
        return rows
    lists = as_lists(points)
    demand = demand_of(lists, source)
    lists = lists.with_columns(demand_mean=demand.mean, demand_std=demand.std)

    # A triangular family is set by its range, so it is fitted to the range and the mean.
    triangular = rows["distribution"].gather(lists[OWNER]).eq_missing("triangular")
    low, high = (pl.when(triangular).then(pl.col(POINT_QUANTITY).list.get(end)) for end in (0, -1))
    mode = (3 * pl.col("demand_mean") - low - high).clip(low, high)
    return matching.attach(rows, lists.with_columns(demand_min=low, demand_mode=mode, demand_max=high))
