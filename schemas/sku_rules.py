"""The rules for a row of `skus`, beyond its numbers being present and finite."""

import polars as pl

from newsvendor.demand.registry import TIMING_FAMILIES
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


def _clash(code: str, selector: str, clashes: dict[str, pl.Expr]) -> Rule:
    names = [
        pl.when(clash).then(pl.format(f"{name} {{}}", pl.col(name) if name == "delivery_days" else shown(name)))
        for name, clash in clashes.items()
    ]
    return Rule(
        code,
        filled(selector) & pl.any_horizontal(clashes.values()),
        pl.format(
            f"{selector} selects a model that can't be combined with {{}}. Clear one side or the other.",
            pl.concat_str(names, separator=", ", ignore_nulls=True),
        ),
        (selector,),
    )


_SHELF_FEATURES = {
    "balk_threshold": terms.BALKING & (value("balk_threshold") > 0),
    "balk_sale_rate": terms.BALKING,
    "yield_rate": terms.RANDOM_YIELD,
    "opening_stock": value("opening_stock") > 0,
    "opening_stock_std": value("opening_stock_std") > 0,
    "order_cost": value("order_cost") > 0,
    "max_order": filled("max_order"),
    "lead_periods": value("lead_periods") > 0,
    "cover_periods": value("cover_periods") > 1,
    "delivery_days": filled("delivery_days"),
    "shelf_periods": terms.KEEPS,
}
_NOT_NEGATIVE = (
    *("price", "unit_cost", "shortage_penalty", "order_cost", "balk_threshold", "balk_penalty"),
    *("demand_mean", "demand_std", "demand_min", "demand_mode", "demand_max", "opening_stock_std"),
    *("early_discount", "holding_cost", "pack_size", "min_order", "max_order", "current_order", "fixed_order"),
)
_KNOWN_FAMILY = pl.col("distribution").is_in(DISTRIBUTIONS).fill_null(True)
_CUT_DISTANCE = pl.max_horizontal(
    pl.col("demand_min") - pl.col("demand_mean"), pl.col("demand_mean") - pl.col("demand_max")
)
_CHEAPEST_EARLY = pl.col("unit_cost") - pl.col("purchase_window") * (
    value("early_discount") - value("holding_cost")
).clip(0)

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
        & _KNOWN_FAMILY,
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

_MODEL_RULES = (
    _clash(
        "reservation_not_combinable",
        "reservation_curve",
        _SHELF_FEATURES
        | {
            "purchase_window": terms.PURCHASE_TIMING,
            "min_order": value("min_order") > 0,
            "min_fill_rate": pl.col("min_fill_rate") > 0,
        },
    ),
    _clash("timing_not_combinable", "purchase_window", _SHELF_FEATURES),
    Rule(
        "min_fill_rate_missing",
        terms.PURCHASE_TIMING & ~filled("min_fill_rate"),
        pl.lit("min_fill_rate is blank, and purchase_window needs it. Fill it in, for example with 0.95."),
        ("purchase_window",),
    ),
    Rule(
        "timing_distribution",
        terms.PURCHASE_TIMING & _KNOWN_FAMILY & ~pl.col("distribution").is_in(TIMING_FAMILIES),
        pl.format(
            f"distribution is '{{}}', which purchase_window can't use. Use one of {', '.join(TIMING_FAMILIES)}.",
            pl.col("distribution"),
        ),
        ("purchase_window", "distribution"),
    ),
    Rule(
        "timing_no_finite_optimum",
        exceeds(value("salvage"), _CHEAPEST_EARLY),
        pl.format(
            "salvage {} is above the lowest cost within purchase_window, {}, so there is no finite optimum. "
            "Lower salvage or early_discount.",
            shown(value("salvage")),
            shown(_CHEAPEST_EARLY),
        ),
        ("purchase_window",),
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
    *_MODEL_RULES,
)
