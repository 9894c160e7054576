"""The rules for what each model needs, and for the features that it can't be combined with."""

import polars as pl

from newsvendor.common.size_limits import MAX_SEASON_DAYS
from newsvendor.maths.demand.registry import TIMING_FAMILIES
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.sku_rules import KNOWN_FAMILY, exceeds
from newsvendor.schemas.sku_terms import filled, named, value
from newsvendor.schemas.table import Rule

_TEXT = {column.name for column in PARAMETERS if column.dtype == pl.String}


def _with_value(name: str) -> pl.Expr:
    text = pl.format(f"{name} {{}}", pl.col(name) if name in _TEXT else shown(name))
    if name == "shelf_periods":
        return pl.when(terms.NEVER_EXPIRES).then(pl.lit("goods that keep without limit")).otherwise(text)
    return text


def _clash(code: str, selector: str, selected: pl.Expr, *reasons: tuple[str, dict[str, pl.Expr]]) -> Rule:
    """Return the rule against combining a selector with some columns. Each set of them comes with its reason."""

    def described(reason: str, clashes: dict[str, pl.Expr]) -> pl.Expr:
        names = (pl.when(clash).then(_with_value(name)) for name, clash in clashes.items())
        listed = pl.concat_str(*names, separator=", ", ignore_nulls=True)
        return pl.when(pl.any_horizontal(clashes.values())).then(pl.format(f"{{}}, since {reason}", listed))

    return Rule(
        code,
        selected & pl.any_horizontal(clash for _, clashes in reasons for clash in clashes.values()),
        pl.format(
            f"{selector} can't be combined with {{}}. Clear one side or the other.",
            pl.concat_str(*(described(*each) for each in reasons), separator="; nor with ", ignore_nulls=True),
        ),
        (selector,),
    )


_COVER = (
    "its demand is a whole season's, and not one period's",
    {
        "lead_periods": value("lead_periods") > 0,
        "lead_working_days": filled("lead_working_days"),
        "lead_periods_std": (pl.col("lead_periods_std") > 0).fill_null(False),
        "cover_periods": value("cover_periods") > 1,
        "delivery_days": filled("delivery_days"),
        "shelf_periods": terms.KEEPS,
    },
)
_SIGNAL = (
    "each says in its own way what is learnt before the season",
    {"second_unit_cost": terms.SECOND_ORDER, "share_so_far": terms.IN_SEASON},
)
_SHAPELESS = ("early sales can only revise a demand that has a shape", {"distribution": named("distribution_free")})
_EXPONENTIAL = pl.col("opening_stock_distribution").eq_missing("exponential")
_UNCERTAIN_SHELF = {
    "yield_rate": terms.RANDOM_YIELD,
    "opening_stock_std": (terms.STOCK_STD > 0) & ~_EXPONENTIAL,
    "opening_stock_distribution": (terms.STOCK_STD > 0) & _EXPONENTIAL,
}


def timing_no_finite_optimum(cost: pl.Expr, salvage: pl.Expr) -> Rule:
    """Return the rule that a leftover must lose money at any time. Pass the last price break's terms, if any."""
    cheapest = cost - pl.col("purchase_window") * (value("early_discount") - value("holding_cost")).clip(0)
    # Of goods that spoil, fewer are left to salvage, and only the solver can tell for the times between the ends.
    refund = salvage * value("yield_rate") * (-pl.col("early_decay").fill_null(0) * pl.col("purchase_window")).exp()
    return Rule(
        "timing_no_finite_optimum",
        exceeds(refund, cheapest) & ~filled("max_order"),
        pl.format(
            "salvage {} is above the lowest cost within purchase_window, {}, so no order is too large. "
            "Lower salvage or early_discount.",
            shown(salvage),
            shown(cheapest),
        ),
        ("purchase_window",),
    )


def second_order_no_finite_optimum(salvage: pl.Expr) -> Rule:
    return Rule(
        "second_order_no_finite_optimum",
        terms.SECOND_ORDER & ~exceeds(pl.col("second_unit_cost"), salvage) & ~filled("max_second_order"),
        pl.format(
            "salvage {} pays back the whole second_unit_cost {}, so no second order is too large. "
            "Raise that cost, or clear it for no second order.",
            shown(salvage),
            shown("second_unit_cost"),
        ),
        ("second_unit_cost",),
    )


_HAS_OWN_RULE = terms.RESERVATION | terms.PURCHASE_TIMING
MODEL_RULES = (
    _clash(
        "reservation_not_combinable",
        "reservation_curve",
        terms.RESERVATION,
        _COVER,
        (_SIGNAL[0], _SIGNAL[1] | {"purchase_window": terms.PURCHASE_TIMING}),
    ),
    _clash("timing_not_combinable", "purchase_window", terms.PURCHASE_TIMING, _COVER, _SIGNAL),
    _clash(
        "second_order_not_combinable",
        "second_unit_cost",
        terms.SECOND_ORDER,
        _COVER,
        _SHAPELESS,
        ("the second order must know what the first left on the shelf", _UNCERTAIN_SHELF),
    ),
    _clash("in_season_not_combinable", "share_so_far", terms.IN_SEASON, _COVER, _SHAPELESS),
    _clash(
        "late_order_not_combinable",
        "share_before_order",
        terms.ARRIVES_LATE,
        ("the sales before a delivery are worked out for a plain shelf", {"balk_sale_rate": terms.BALKING}),
        (
            "the sales before a delivery are worked out for a certain shelf",
            {name: clash & terms.IN_SEASON for name, clash in _UNCERTAIN_SHELF.items()},
        ),
    ),
    _clash(
        "markdowns_not_combinable",
        "markdown_plan",
        terms.MARKDOWNS,
        ("leftovers that keep are carried on, and not cleared", {"shelf_periods": terms.KEEPS}),
    ),
    _clash("season_not_combinable", "demand_from", terms.DATED & ~terms.USES_SIGNAL & ~_HAS_OWN_RULE, _COVER),
    *(
        Rule(
            f"{name}_missing",
            filled(other) & ~filled(name),
            pl.lit(f"{name} is blank, and {other} needs it. Give the season's first and last day, or neither."),
            (other,),
        )
        for name, other in (("demand_from", "demand_until"), ("demand_until", "demand_from"))
    ),
    Rule(
        "season_length",
        terms.DATED & ~terms.HAS_SEASON,
        pl.format(
            f"demand_from {{}} to demand_until {{}} is no season of 1 to {MAX_SEASON_DAYS} days. Correct the dates.",
            *(pl.col(name).cast(pl.Date) for name in ("demand_from", "demand_until")),
        ),
        ("demand_from", "demand_until"),
    ),
    Rule(
        "share_so_far_missing",
        (pl.col("sold_so_far") > 0) & ~terms.IN_SEASON,
        pl.lit(
            "sold_so_far needs a share_so_far above 0: the share of a season's demand that has usually come by now."
        ),
        ("sold_so_far",),
    ),
    Rule(
        "sold_so_far_missing",
        terms.IN_SEASON & ~filled("sold_so_far"),
        pl.lit("sold_so_far is blank, and share_so_far needs it. Fill it in, with 0 if nothing has sold."),
        ("share_so_far",),
    ),
    Rule(
        "order_arrives_in_the_past",
        (pl.col("share_before_order") > 0) & exceeds(pl.col("share_so_far"), pl.col("share_before_order")),
        pl.format(
            "share_before_order {} is below share_so_far {}. Count it from the start of the season to tonight's "
            "delivery, or clear it if that comes at once.",
            shown("share_before_order"),
            shown("share_so_far"),
        ),
        ("share_before_order", "share_so_far"),
    ),
    Rule(
        "timing_distribution",
        terms.PURCHASE_TIMING & KNOWN_FAMILY & ~pl.col("distribution").is_in(TIMING_FAMILIES),
        pl.format(
            f"distribution is '{{}}', which purchase_window can't use. Use one of {', '.join(TIMING_FAMILIES)}.",
            pl.col("distribution"),
        ),
        ("purchase_window", "distribution"),
    ),
    timing_no_finite_optimum(pl.col("unit_cost"), value("salvage")),
    second_order_no_finite_optimum(value("salvage")),
)
