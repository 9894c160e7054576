"""Rules that span tables: for a row of `skus` once its side tables have joined it, and for keys."""

from dataclasses import replace

import polars as pl

from newsvendor.common.size_limits import MAX_PRICE_BREAKS
from newsvendor.schemas import sku_terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.model_rules import second_order_no_finite_optimum, timing_no_finite_optimum
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.sku_rules import OWN_DEMAND_CODES, exceeds, no_finite_optimum, salvage_above_price
from newsvendor.schemas.table import KEY, Rule
from newsvendor.schemas.working_columns import (
    CENSORED,
    FORECAST_PERIODS,
    MEAN,
    REPORTED_AS,
    ROW,
    SOURCE,
    STD,
    WORKING_PREFIX,
)

# What the rules need to know of a SKU's lines: by table, aggregations that each become a column of its row.
_BREAKS, _FIRST_COST, _LAST_COST, _LAST_SALVAGE, _TOP_SALVAGE, _STEPS = (
    f"{WORKING_PREFIX}line_summary_{number}" for number in range(6)
)
LINE_SUMMARIES = {
    "input_price_breaks": {
        _BREAKS: pl.len(),
        _FIRST_COST: pl.col("unit_cost").first(),
        _LAST_COST: pl.col("unit_cost").last(),
        _LAST_SALVAGE: pl.col("salvage").last(),
        _TOP_SALVAGE: pl.col("salvage").max(),
    },
    "input_markdown_steps": {_STEPS: pl.len()},
}
_OWN_SALVAGE = sku_terms.value("salvage")

# Those that share a code with a rule of `skus` replace it.
_BREAK_RULES = (
    no_finite_optimum(pl.coalesce(_LAST_COST, "unit_cost"), pl.coalesce(_LAST_SALVAGE, _OWN_SALVAGE)),
    salvage_above_price(pl.max_horizontal(_TOP_SALVAGE, _OWN_SALVAGE)),
    Rule(
        "price_break_above_unit_cost",
        exceeds(pl.col(_FIRST_COST), pl.col("unit_cost")),
        pl.format(
            "The first price break has unit_cost {}, above the SKU's own {}. A higher break must not be dearer.",
            shown(_FIRST_COST),
            shown("unit_cost"),
        ),
    ),
    Rule(
        "too_many_price_breaks",
        pl.col(_BREAKS) > MAX_PRICE_BREAKS,
        pl.lit(f"price_breaks has more lines for this SKU than the limit of {MAX_PRICE_BREAKS}. Keep fewer."),
    ),
    timing_no_finite_optimum(pl.coalesce(_LAST_COST, "unit_cost"), pl.coalesce(_LAST_SALVAGE, _OWN_SALVAGE)),
    second_order_no_finite_optimum(pl.max_horizontal(_TOP_SALVAGE, _OWN_SALVAGE)),
)
_TIMING_NEGATIVE = Rule(
    "timing_negative_demand",
    sku_terms.PURCHASE_TIMING & pl.col(CENSORED) & (pl.col(MEAN) > 0),
    pl.format(
        "distribution {} with demand_mean {} and demand_std {} puts over 2.5% of its weight below zero, "
        "which purchase_window can't use. Use gamma or lognormal.",
        *(pl.col(REPORTED_AS).cast(pl.String), shown(MEAN), shown(STD)),
    ),
    ("purchase_window",),
)
_UNKNOWN_PLAN = Rule(
    "markdown_plan_unknown",
    sku_terms.MARKDOWNS & ~sku_terms.filled(_STEPS),
    pl.format(
        "markdown_plan is '{}', and markdown_steps has no line for it. Add its steps there, or correct the name, "
        "which is case-sensitive.",
        "markdown_plan",
    ),
    ("markdown_plan",),
)


def forecast_too_short(period: str, periods_needed: pl.Expr, first_missing: pl.Expr) -> Rule:
    return Rule(
        "forecast_too_short",
        sku_terms.HAS_COVER & (pl.col(FORECAST_PERIODS) < periods_needed),
        pl.format(
            "forecasts has no usable quantiles for the {} from {}, and the order needs each until its cover ends. "
            "Give two or more for one date in each, or check [history] period and [run] start.",
            *(pl.lit(period), first_missing),
        ),
    )


_SEASON_WITHOUT_PLAN = Rule(
    "season_without_plan",
    sku_terms.DATED & pl.col(SOURCE).is_in(["history", "forecasts"]),
    pl.lit("demand_mean is blank, and demand_from needs the whole season's. Fill it in, or clear the dates."),
    ("demand_from",),
)


def _daily_deliveries(period: str) -> Rule:
    message = f"delivery_days is for daily periods, and ours are {period}s. "
    return Rule(
        "delivery_days_not_daily",
        sku_terms.filled("delivery_days") & (period != "day"),
        pl.lit(message + 'Set period = "day" under [history], or clear it.'),
        ("delivery_days",),
    )


def rules_for(rows: pl.DataFrame, period: str) -> list[Rule]:
    """Return every rule for these rows of `skus`, which have their LINE_SUMMARIES."""
    breaks = () if is_blank(rows, _BREAKS) else _BREAK_RULES
    rules = {
        rule.code: rule for rule in (*SKUS.rules, _TIMING_NEGATIVE, *breaks, _daily_deliveries(period), _UNKNOWN_PLAN)
    }
    if SOURCE in rows:
        rules[_SEASON_WITHOUT_PLAN.code] = _SEASON_WITHOUT_PLAN
        # A row whose source failed has been told why.
        for code in OWN_DEMAND_CODES:
            rules[code] = replace(rules[code], broken=rules[code].broken & pl.col(SOURCE).is_null())
    return list(rules.values())


_THE_KEY = pl.format("sku '{}'{}", pl.col("sku"), pl.format(" at location '{}'", pl.col("location")).fill_null(""))
DUPLICATE_KEY = Rule(
    "duplicate_key",
    pl.col("sku").is_not_null() & (pl.len().over(KEY) > 1),
    pl.format(
        "{} is on {} rows, from row {} to row {}. Keep one. If they are for several shops, give each its location; "
        "if they are lots or bins, list their stock in stock_counts.",
        *(_THE_KEY, pl.len().over(KEY), pl.col(ROW).min().over(KEY), pl.col(ROW).max().over(KEY)),
    ),
)
# For the lines of a side table that matched no row of `skus`.
UNKNOWN_SKU = Rule(
    "unknown_sku",
    pl.col("sku").is_not_null(),
    pl.format("{} is not in skus. Add it there, or correct the key, which is case-sensitive.", _THE_KEY),
)
# For rows that the solver could not finish. ENDLESS marks those whose best order is infinite.
ENDLESS = WORKING_PREFIX + "endless"
FILL_RATE_IMPOSSIBLE = Rule(
    "fill_rate_impossible",
    pl.col(ENDLESS) & (pl.col("min_fill_rate") > 0) & ((pl.col("yield_rate") < 1) | sku_terms.ARRIVES_LATE),
    pl.when(sku_terms.ARRIVES_LATE)
    .then(pl.lit("min_fill_rate is out of reach, as too much is lost before the order arrives. Lower or clear it."))
    .otherwise(
        pl.lit(
            "min_fill_rate can't be guaranteed by any order, because yield_rate adds spread as the order grows. "
            "Lower min_fill_rate, name a distribution or set max_order."
        )
    ),
)
PAID = WORKING_PREFIX + "paid"
PRICE_BELOW_ZERO = Rule(
    "negative_unit_cost",
    pl.col(PAID) < 0,
    pl.format("early_discount takes the price paid down to {}. Check that it is for one period.", shown(PAID)),
)
SOLVER_FAILED = Rule(
    "solver_failed",
    pl.lit(True),
    pl.lit("The solver found no finite order and profit. Check this row for extreme values, or set max_order."),
)
