"""Chooses each row's demand family and moments, and builds the demand of a batch of rows."""

import math

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats
from newsvendor.maths.demand.base import Demand, Symmetric
from newsvendor.maths.demand.censored import Censored
from newsvendor.maths.demand.certain import Certain
from newsvendor.maths.demand.registry import FAMILIES, MOST_NEGATIVE_WEIGHT
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.lines import CoverDemand, DemandForecast, DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import named
from newsvendor.schemas.working_columns import CENSORED, MEAN, REPORTED_AS, SOLVED_AS, SOURCE, STD

# What `policies` calls the distribution of each source.
POINT_FAMILIES = {"demand_tables": "tabled", "forecasts": "forecast", "history": "empirical"}
_SOURCES = {family: source for source, family in POINT_FAMILIES.items()}
_NAMES = pl.Enum([*FAMILIES, *_SOURCES, "certain", "covered"])
_SYMMETRIC = [name for name, family in FAMILIES.items() if family.can_be_negative]
_SET_BY_MEAN = [name for name, family in FAMILIES.items() if family.parameters == ("mean",)]


def _is(*families: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(REPORTED_AS) == _name(family) for family in families)


def _name(family: str) -> pl.Expr:
    return pl.lit(family, _NAMES)


def takes_named_shape(portfolio: Portfolio) -> pl.Expr:
    """Return an expression that is true where the `distribution` column takes effect.

    It has none on a row with a cover and a forecast, whose periods keep their own shapes, unless it is
    `distribution_free`.
    """
    return ~portfolio.has(DemandForecast) | ~terms.HAS_COVER | named("distribution_free")


def describe_demand(portfolio: Portfolio) -> Portfolio:
    """Add the columns that describe each row's demand. They mean nothing on a row that breaks a rule.

    REPORTED_AS is the family that `policies` shows. SOLVED_AS is the one that is computed with, such as `certain` for a
    normal with no spread. MEAN and STD are its moments, and CENSORED marks a demand that is cut off at zero.
    """
    rows = portfolio.rows
    mean = pl.col("demand_mean")
    std = pl.col("demand_std").fill_null(0)
    name = pl.when(std <= mean / 2).then(_name("normal")).otherwise(_name("gamma"))
    if DemandPoints.table in portfolio.tables:
        own_shape = pl.col(SOURCE).replace_strict(POINT_FAMILIES, default=None).cast(_NAMES)
        name = pl.coalesce(pl.when(~terms.PURCHASE_TIMING & portfolio.has(DemandPoints)).then(own_shape), name)
    if not is_blank(rows, "distribution"):
        given = rows["distribution"]
        if given.eq_missing(given[:1]).all():
            # As a literal, the column is compared once by each rule, and not once for every row.
            rows = rows.with_columns(distribution=pl.lit(given[0]))
        chosen = pl.col("distribution").cast(_NAMES, strict=False)
        if DemandForecast.table in portfolio.tables:
            chosen = pl.when(takes_named_shape(portfolio)).then(chosen)
        name = pl.coalesce(chosen, name)
    rows = rows.with_columns(name.alias(REPORTED_AS))

    present = set(rows[REPORTED_AS].unique())
    if "triangular" in present and SOURCE in rows:
        rows = _with_fitted_range(rows)
    low = pl.col("demand_min").fill_null(0)
    high = pl.col("demand_max")
    # A normal truncated to so narrow a range is in effect uniform, and its own formulas would lose all precision.
    is_narrow = _is("truncated_normal") & (high - low < 1e-5 * std) if "truncated_normal" in present else pl.lit(False)
    if present & {"uniform", "triangular"}:
        # For a triangular row these only tell whether demand is certain.
        mean = pl.when(terms.SET_BY_RANGE).then((low + high) / 2).otherwise(mean)
        std = pl.when(terms.SET_BY_RANGE).then((high - low) / math.sqrt(12)).otherwise(std)
    if present.intersection(_SET_BY_MEAN):
        std = pl.when(_is(*_SET_BY_MEAN)).then(mean).otherwise(std)
    if "truncated_normal" in present:
        fixed = named("truncated_normal") & ((std == 0) | (low == high))
        within = pl.min_horizontal(pl.max_horizontal(mean, low), high)
        mean = pl.when(fixed).then(within).otherwise(mean)
        std = pl.when(fixed).then(0.0).otherwise(std)
        mean = pl.when(is_narrow).then((low + high) / 2).otherwise(mean)
        std = pl.when(is_narrow).then((high - low) / math.sqrt(12)).otherwise(std)
    rows = rows.with_columns(mean.alias(MEAN), std.alias(STD))

    mean = pl.col(MEAN)
    std = pl.col(STD)
    no_demand = (mean == 0) & ((std == 0) | ~_is("truncated_normal"))
    # A distribution-free row keeps its family even with no spread, since Scarf's bound also covers random stock.
    no_spread = (std <= 1e-12 * mean) & ~_is("distribution_free")
    family = (
        pl.when(no_demand | no_spread)
        .then(_name("certain"))
        .when(is_narrow)
        .then(_name("uniform"))
        .when(_is("negative_binomial") & (std * std <= mean * (1 + 1e-9)))
        .then(_name("poisson"))
        .otherwise(pl.col(REPORTED_AS))
    )
    rows = rows.with_columns(family.alias(SOLVED_AS))
    reported = pl.when(pl.col(SOLVED_AS) == _name("poisson")).then(pl.col(SOLVED_AS)).otherwise(pl.col(REPORTED_AS))
    censored = pl.Series(CENSORED, _too_negative(rows, present))
    return portfolio.with_rows(rows.with_columns(reported.alias(REPORTED_AS), censored))


def _with_fitted_range(rows: pl.DataFrame) -> pl.DataFrame:
    """Give triangular rows the range that matches their source's mean, and its std if a triangle can."""
    fitted = named("triangular") & pl.col(SOURCE).is_not_null()
    mean = pl.col("demand_mean")
    half_width = pl.col("demand_std") * 6**0.5
    # A triangle that would reach below zero starts there instead, and is skewed to the right.
    skew = (half_width**2 - 0.75 * mean**2).sqrt().clip(upper_bound=1.5 * mean)
    symmetric = half_width <= mean
    corners = {
        "demand_min": (mean - half_width, pl.lit(0.0)),
        "demand_mode": (mean, 1.5 * mean - skew),
        "demand_max": (mean + half_width, 1.5 * mean + skew),
    }
    return rows.with_columns(
        pl.when(~fitted).then(name).when(symmetric).then(even).otherwise(skewed).alias(name)
        for name, (even, skewed) in corners.items()
    )


def _too_negative(rows: pl.DataFrame, present: set[str]) -> Flags:
    flags = np.zeros(rows.height, dtype=bool)
    for family in present.intersection(_SYMMETRIC):
        # No family passes MOST_NEGATIVE_WEIGHT while σ is under half of μ, so only wider rows are checked.
        wide = rows.select((pl.col(SOLVED_AS) == _name(family)) & (pl.col(STD) > 0.49 * pl.col(MEAN))).to_series()
        if wide.any():
            indexes = wide.arg_true().to_numpy().astype(np.int64)
            with np.errstate(all="ignore"):
                demand = _symmetric(Columns(Portfolio(rows), indexes), family)
                flags[indexes] = demand.negative_weight() > MOST_NEGATIVE_WEIGHT
    return flags


def _parametric(columns: Columns, family: str) -> Demand:
    def parameter(name: str) -> Floats:
        column = {"mean": MEAN, "std": STD}.get(name, f"demand_{name}")
        return columns.numbers(column, np.inf if name == "max" else 0)

    return FAMILIES[family].build(parameter)


def _symmetric(columns: Columns, family: str) -> Symmetric:
    demand = _parametric(columns, family)
    assert isinstance(demand, Symmetric)
    return demand


def demand_of(columns: Columns, family: str, censored: bool) -> Demand:
    """Return the demand of rows that all have this `family` as SOLVED_AS, and this value of CENSORED."""
    if family == "certain":
        return Certain.of(columns.numbers(MEAN))
    if family == "covered":
        return columns.lines(CoverDemand).as_demand()
    if family in _SOURCES:
        return columns.lines(DemandPoints).as_demand(_SOURCES[family])
    return Censored.of(_symmetric(columns, family)) if censored else _parametric(columns, family)
