"""What a row of `skus` means, as expressions that the rules and the solvers share."""

import polars as pl

from newsvendor.common.size_limits import MAX_SEASON_DAYS
from newsvendor.maths.demand.registry import FAMILIES, families_that_read
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.working_columns import TABLE_MEAN

_DEFAULTS = {column.name: column.default for column in PARAMETERS}


def value(name: str) -> pl.Expr:
    """Return a column with its default in place of blanks."""
    return pl.col(name) if _DEFAULTS[name] is None else pl.col(name).fill_null(_DEFAULTS[name])


def filled(name: str) -> pl.Expr:
    return pl.col(name).is_not_null()


def named(*families: str) -> pl.Expr:
    """Return where `distribution` names one of these families."""
    return pl.any_horizontal(pl.col("distribution").eq_missing(family) for family in families)


SET_BY_RANGE = named("triangular") | (named("uniform") & filled("demand_min") & filled("demand_max"))
DERIVES_STD = SET_BY_RANGE | named(*(name for name in FAMILIES if name not in families_that_read("std")))
HAS_OWN_DEMAND = filled("demand_mean") | (SET_BY_RANGE & filled("demand_min") & filled("demand_max"))

STOCK_STD = (
    pl.when(pl.col("opening_stock_distribution").eq_missing("exponential"))
    .then(value("opening_stock"))
    .otherwise(value("opening_stock_std"))
)

# With no threshold, a sale rate below 1 still decides which of the two penalties a lost sale pays.
BALKING = (value("balk_sale_rate") < 1) & (
    (value("balk_threshold") > 0) | (value("balk_penalty") != value("shortage_penalty"))
)
RANDOM_YIELD = value("yield_rate") < 1
OPENING_STOCK = (value("opening_stock") > 0) | (STOCK_STD > 0)
RESERVATION = filled("reservation_curve")
PURCHASE_TIMING = filled("purchase_window")

COVER_COLUMNS = (
    "lead_periods",
    "cover_periods",
    "delivery_days",
    "shelf_periods",
    "lead_working_days",
    "lead_periods_std",
)
KEEPS = filled("shelf_periods")
UNLIMITED_SHELF = 1e6  # These periods stand for a shelf life with no limit.
NEVER_EXPIRES = pl.col("shelf_periods") >= UNLIMITED_SHELF
HAS_COVER = (
    (value("lead_periods") > 0)
    | (value("cover_periods") > 1)
    | filled("delivery_days")
    | filled("lead_working_days")
    | (pl.col("lead_periods_std") > 0).fill_null(False)
    | KEEPS
)
# A minimum of one pack is no minimum.
HAS_ORDER_TERMS = (value("order_cost") > 0) | (value("min_order") > value("pack_size"))

MARKDOWNS = filled("markdown_plan")
# Before any of the season has passed, a share of 0 still asks for the first order.
IN_SEASON = (pl.col("share_so_far") > 0).fill_null(False)
SECOND_ORDER = filled("second_unit_cost") & ~IN_SEASON
USES_SIGNAL = IN_SEASON | SECOND_ORDER
ARRIVES_LATE = USES_SIGNAL & (pl.col("share_before_order").fill_null(0) > pl.col("share_so_far").fill_null(0))
DATED = filled("demand_from") & filled("demand_until")
# The first and last day of a dated season, counted from 1970.
SEASON_FIRST = pl.col("demand_from").cast(pl.Date).cast(pl.Int64)
SEASON_LAST = pl.col("demand_until").cast(pl.Date).cast(pl.Int64)
# A row with any other dates is rejected.
HAS_SEASON = (SEASON_LAST - SEASON_FIRST).is_between(0, MAX_SEASON_DAYS - 1).fill_null(False)
PLANNED_DEMAND = pl.coalesce(
    "demand_mean",
    pl.mean_horizontal("demand_min", "demand_mode", "demand_max"),
    pl.selectors.by_name(TABLE_MEAN, require_all=False),
)
# The other rows are about one whole season, which no calendar shortens.
FOLLOWS_CALENDAR = ~RESERVATION & ~PURCHASE_TIMING & ~USES_SIGNAL & ~DATED
MAY_KEEP = FOLLOWS_CALENDAR & ~MARKDOWNS  # The row's model mixes with a shelf life.


UNDERAGE_COST = underage_cost(pl.col("price"), value("shortage_penalty"), pl.col("unit_cost"))
OVERAGE_COST = overage_cost(pl.col("unit_cost"), value("salvage"))
