"""The rules for a row of `skus`, beyond its numbers being present and finite."""

import polars as pl

from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.input_columns import CHOICES, DISTRIBUTIONS
from newsvendor.schemas.rule_kinds import above, not_negative, one_of, share, shown
from newsvendor.schemas.sku_terms import filled, named, value
from newsvendor.schemas.table import Rule

_ROUNDING = 1e-12


def exceeds(left: pl.Expr, right: pl.Expr) -> pl.Expr:
    """Return where `left` is above `right` by more than rounding. A number that is not finite has its own rule."""
    return (left - right > _ROUNDING * right.abs()) & (left - right).is_finite()


def no_finite_optimum(cost: pl.Expr, salvage: pl.Expr) -> Rule:
    """Return the rule that a leftover must lose money. Pass the last price break's terms, if there is one."""
    refund = salvage * value("yield_rate").clip(0, 1)
    return Rule(
        "no_finite_optimum",
        ~exceeds(cost, refund)
        & (cost - refund).is_finite()
        & (cost >= 0)
        & ~filled("max_order")
        & ~terms.PURCHASE_TIMING,
        pl.format(
            "salvage {} pays back the whole unit_cost {}, so no order is too large. "
            "Lower salvage, raise unit_cost or set max_order.",
            shown(salvage),
            shown(cost),
        ),
    )


def salvage_above_price(salvage: pl.Expr) -> Rule:
    worth = pl.col("price") + value("shortage_penalty")
    return Rule(
        "salvage_above_price",
        exceeds(salvage, worth) & (worth >= 0),
        pl.format(
            "salvage {} is above price plus shortage_penalty, {}, so a leftover would beat a sale. "
            "Lower salvage or raise price.",
            shown(salvage),
            shown(worth),
        ),
    )


def _ordered(lower: str, upper: str, applies: pl.Expr, code: str) -> Rule:
    return Rule(
        code,
        applies & (pl.col(lower) > pl.col(upper)) & pl.col(lower).is_finite(),
        pl.format(f"{lower} {{}} is above {upper} {{}}. Correct one of them.", shown(lower), shown(upper)),
        (lower, upper),
    )


_NOT_NEGATIVE = (
    *("price", "unit_cost", "shortage_penalty", "order_cost", "balk_threshold", "balk_penalty"),
    *("demand_mean", "demand_std", "demand_min", "demand_mode", "demand_max", "opening_stock_std"),
    *("early_discount", "holding_cost", "pack_size", "min_order", "max_order", "current_order", "fixed_order"),
    "lead_periods_std",
    *("second_unit_cost", "max_second_order", "sold_so_far", "booked_so_far", "early_decay"),
)
KNOWN_FAMILY = pl.col("distribution").is_in(DISTRIBUTIONS).fill_null(True)
_CUT_DISTANCE = pl.max_horizontal(
    pl.col("demand_min") - pl.col("demand_mean"), pl.col("demand_mean") - pl.col("demand_max")
)

# The rules that hold only for a row that takes its demand from its own columns.
OWN_DEMAND_CODES = ("demand_mean_missing", "demand_min_missing", "demand_mode_missing", "demand_max_missing")
_DEMAND_RULES = (
    Rule(
        "demand_mean_missing",
        ~filled("demand_mean") & ~terms.SET_BY_RANGE,
        pl.lit("demand_mean is blank. Fill it in, or give the SKU lines in demand_tables, forecasts or history."),
    ),
    Rule(
        "demand_std_missing",
        ~filled("demand_std")
        & ((pl.col("demand_mean") > 0) | named("truncated_normal") & filled("demand_mean"))
        & ~terms.DERIVES_STD
        & KNOWN_FAMILY,
        pl.lit(
            "demand_std is blank. Fill it in (0 for certain demand), or set distribution to poisson. "
            "To use history or a forecast, clear demand_mean too."
        ),
    ),
    *(
        Rule(
            f"{name}_missing",
            named("triangular") & ~filled(name),
            pl.lit(f"{name} is blank, and a triangular distribution needs it. Fill it in."),
            ("distribution",),
        )
        for name in ("demand_min", "demand_mode", "demand_max")
    ),
    _ordered("demand_min", "demand_max", named("uniform", "triangular", "truncated_normal"), "demand_min_above_max"),
    _ordered("demand_min", "demand_mode", named("triangular"), "demand_mode_below_min"),
    _ordered("demand_mode", "demand_max", named("triangular"), "demand_mode_above_max"),
    Rule(
        "demand_range_too_far",
        named("truncated_normal") & (pl.col("demand_std") > 0) & exceeds(_CUT_DISTANCE, 30 * pl.col("demand_std")),
        pl.format(
            "demand_min {} and demand_max {} lie over 30 standard deviations from demand_mean {}. Correct them.",
            shown("demand_min"),
            shown("demand_max"),
            shown("demand_mean"),
        ),
        ("distribution",),
    ),
)

SKU_RULES = (
    *(not_negative(name) for name in _NOT_NEGATIVE),
    *(one_of(name, choices) for name, choices in CHOICES.items()),
    not_negative("like_factor"),
    not_negative("launch_mean"),
    above("demand_df", 2),
    above("reservation_shape", 0),
    above("purchase_window", 0),
    share("balk_sale_rate"),
    share("yield_rate", zero=False),
    share("min_fill_rate", one=False),
    share("share_before_order", one=False),
    share("share_so_far", one=False),
    share("signal_correlation"),
    *_DEMAND_RULES,
    Rule(
        "opening_stock_too_small",
        pl.col("opening_stock_distribution").is_in(["gamma", "lognormal"])
        & (pl.col("opening_stock_std") > 0)
        & (value("opening_stock") == 0),
        pl.format(
            "opening_stock is 0, so a {} stock can't have opening_stock_std {}. Give the mean, or clear the std.",
            pl.col("opening_stock_distribution"),
            shown("opening_stock_std"),
        ),
        ("opening_stock_distribution", "opening_stock_std"),
    ),
    _ordered("min_order", "max_order", pl.lit(True), "min_order_above_max_order"),
    no_finite_optimum(pl.col("unit_cost"), value("salvage")),
    salvage_above_price(value("salvage")),
)
