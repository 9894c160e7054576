"""The rules for lead times, covers, delivery days and shelf lives."""

import polars as pl

from newsvendor.common.size_limits import MAX_COVER_PERIODS, MAX_LEAD_PERIODS
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.table import Rule

_NAMES = "mon?|monday|tue?|tues(day)?|wed?|weds|wednesday|thu?|thurs?|thursday|fri?|friday|sat?|saturday|sun?|sunday"
WEEKDAY = f"(?:{_NAMES})"
DELIVERY_DAYS = rf"(?i)^\s*{WEEKDAY}\.?(?:(?:[\s,;/|+&]+|\s*[-–]\s*){WEEKDAY}\.?)*\s*$"
_LONGEST_FREE_SHELF = 100  # periods


def _whole_periods(name: str, least: int, most: float) -> Rule:
    periods = pl.col(name)
    bounds = f"from {least} to {most}" if most < float("inf") else f"{least} or more"
    return Rule(
        f"{name}_out_of_range",
        periods.is_finite() & ((periods != periods.floor()) | ~periods.is_between(least, most)),
        pl.format(
            f"{name} is {{}}. Give a whole number of periods, {bounds}, or set a shorter [history] period.", shown(name)
        ),
        (name,),
    )


COVER_RULES = (
    _whole_periods("lead_periods", 0, MAX_LEAD_PERIODS),
    _whole_periods("lead_working_days", 0, MAX_LEAD_PERIODS),
    _whole_periods("cover_periods", 1, MAX_COVER_PERIODS),
    _whole_periods("shelf_periods", 1, float("inf")),
    Rule(
        "delivery_days_unknown",
        ~pl.col("delivery_days").str.contains(DELIVERY_DAYS),
        pl.format("delivery_days is '{}'. Name weekdays in English, such as Mon Wed Fri or Mon-Sat.", "delivery_days"),
        ("delivery_days",),
    ),
    Rule(
        "holding_cost_missing",
        (pl.col("shelf_periods") > _LONGEST_FREE_SHELF) & (terms.value("holding_cost") == 0),
        pl.format(
            "{} and holding_cost is 0, so a spare unit costs nothing and no order is too large. "
            "Give the cost of holding one unit for one period, or leave it blank and {}.",
            pl.when(terms.NEVER_EXPIRES)
            .then(pl.lit("The goods keep without limit"))
            .otherwise(pl.format("shelf_periods is {}", shown("shelf_periods"))),
            pl.when(pl.col("unit_cost") == 0)
            .then(pl.lit("give a unit_cost above 0, of which [stock] yearly_holding_rate takes its share"))
            .otherwise(pl.lit("set yearly_holding_rate under [stock], such as 0.25 for 25% of unit_cost a year")),
        ),
        ("shelf_periods",),
    ),
)
