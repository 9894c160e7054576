"""Our codes and figures in a buyer's words, shared by the report and by `explain`."""

from datetime import date

from newsvendor.common.wording import money, percent, printable

NAME_LENGTH = 60
MESSAGE_LENGTH = 400

ESTIMATES = {
    "mean": "mean demand",
    "std": "spread of demand",
    "underage": "cost of one too few",
    "overage": "cost of one too many",
}
BUDGET_STATUSES = {"slack": "within its limit", "binding": "cut to its limit", "over_limit": "over its limit"}
LIMIT_STATUSES = {
    "over_limit": "over its maximum",
    "below_minimum": "below its minimum",
    "dropped": "not worth ordering",
    "pays_fee": "pays its fee",
    "binding": "orders moved to fit",
    "slack": "within its limits",
    "not_due": "not due yet",
}
SOURCES = {
    "columns": "Your mean and spread",
    "demand_tables": "Your demand tables",
    "forecasts": "Your forecasts",
    "history": "Sales history",
}
METHODS = {
    "policy": "Our orders",
    "forecasts": "Orders from your forecasts",
    "recent": "Past sales, weighted towards recent ones",
    "sample_quantile": "Plain quantile of past sales",
    "normal": "Normal fitted to past sales",
    "distribution_free": "Worst case from mean and spread",
    "mean": "Mean of past sales",
    **{f"up_to_plus_{extra}": f"Up to the mean demand of lead and cover, plus {extra}" for extra in range(3)},
}
FEATURES = {
    "balking": "customers who balk at a thin shelf",
    "yield": "defective units",
    "opening_stock": "stock on hand",
    "price_breaks": "price breaks",
    "reservation": "advance bookings",
    "purchase_timing": "an early-purchase discount",
    "shelf_life": "shelf life",
    "markdowns": "markdowns",
    "booked": "units already booked",
    "second_order": "a second order",
    "in_season": "the sales so far",
}
# The columns whose names don't say in plain words what they hold.
_COLUMNS = {
    "demand_mean": "mean demand",
    "demand_std": "spread of demand",
    "demand_min": "least demand",
    "demand_mode": "likeliest demand",
    "demand_max": "greatest demand",
    "demand_df": "degrees of freedom of demand",
    "distribution": "shape of demand",
    "salvage": "salvage value",
    "opening_stock_std": "spread of the opening stock",
    "min_fill_rate": "required fill rate",
    "min_order": "minimum order",
    "max_order": "maximum order",
    "max_second_order": "maximum second order",
    "lead_periods": "lead time",
    "lead_periods_std": "spread of the lead time",
    "cover_periods": "cover",
    "shelf_periods": "shelf life",
    "sku": "SKU",
}
_RULES = {
    "no_finite_optimum": "a leftover loses no money",
    "timing_no_finite_optimum": "a leftover bought early loses no money",
    "second_order_no_finite_optimum": "a leftover of the second order loses no money",
    "timing_distribution": "shape of demand doesn't suit a timed purchase",
    "timing_negative_demand": "demand is too spread for a timed purchase",
    "duplicate_key": "SKU is listed more than once",
    "unknown_sku": "SKU is unknown",
    "probabilities_not_one": "chances don't add up to 1",
    "solver_failed": "no order could be worked out",
    "not_finite": "a number is too large",
}
_FAULTS = {
    "missing": "is blank",
    "negative": "is negative",
    "not_finite": "is too large",
    "too_small": "is too small",
    "out_of_range": "is out of range",
    "unknown": "is not one that we know",
}
# Why price, cost and demand leave next to no order, in a few words and in a sentence.
CAUSES = {
    "no_demand": ("a lack of demand", "No demand is expected."),
    "no_margin": ("a lack of margin", "A sale earns no more than the unit costs."),
    "low_demand": ("low demand", "Less than one unit is expected to sell, and the first would not earn back its cost."),
    "erratic_demand": (
        "erratic demand",
        "Demand is mostly far below its average, which a few large sales make up, so more units would mostly be left.",
    ),
    "thin_margin": ("a thin margin", "The margin on a unit is too small for the chance that it is left over."),
}
# The steps of `order_steps`, as the page names them.
STEPS = {
    **{name: words for name, (words, _) in CAUSES.items()},
    "critical_ratio": "price, cost and demand",
    "opening_stock": "stock on hand and on order",
    **{name: FEATURES[name] for name in ("shelf_life", "yield", "balking", "booked", "markdowns", "reservation")},
    "holding": "the time for which units are held",
    "late_delivery": "the wait for the delivery",
    "second_order": "a second order to follow",
    "price_breaks": "a price break",
    "order_cost": "the order cost",
    "min_order": "the minimum order",
    "max_order": "the maximum order",
    "min_fill_rate": "the fill rate",
    "known_demand": "the fill rate",
    "purchase_timing": "the time of purchase",
    "caution": "caution against a bad season",
    "packs": "whole packs",
    "limit": "a limit",
}
SHAPES = {
    "distribution_free": "unknown",
    "empirical": "as in its history",
    "tabled": "as in your table",
    "forecast": "as in your forecast",
    "normal": "a bell curve (normal)",
    "truncated_normal": "a bell curve between limits",
    "student_t": "a bell curve with more extremes (student t)",
    "gamma": "a hump with a long upper tail (gamma)",
    "lognormal": "a hump with a very long upper tail (lognormal)",
    "uniform": "equally likely over a range (uniform)",
    "triangular": "a peak between limits (triangular)",
    "exponential": "mostly small, and sometimes large (exponential)",
    "poisson": "whole units at a steady rate (Poisson)",
    "negative_binomial": "whole units at an uneven rate (negative binomial)",
}


def clipped(text: str, length: int = NAME_LENGTH) -> str:
    """Shorten text by cutting its middle, because long codes often differ only at the end."""
    kept = length // 4
    return text if len(text) <= length else f"{text[: length - kept - 1]}…{text[-kept:]}"


def column_in_words(name: str) -> str:
    return _COLUMNS.get(name, name.replace("_", " "))


def rule_in_words(code: str) -> str:
    """Return what is wrong with a row that breaks this rule, as a clause."""
    if code in _RULES:
        return _RULES[code]
    for ending, fault in _FAULTS.items():
        if code.endswith(f"_{ending}"):
            return f"{column_in_words(code.removesuffix(f'_{ending}'))} {fault}"
    return " is above ".join(map(column_in_words, code.split("_above_")))


def sku_at(sku: str, location: str | None) -> str:
    return printable(sku if location is None else f"{sku} at {location}")


def units(quantity: float) -> str:
    """Format a quantity with two decimals, or more for a pack such as 0.125 or a quantity below one."""
    if abs(quantity - round(quantity, 4)) < 1e-9:  # Four decimals show it exactly, apart from rounding error.
        return f"{quantity:z,.4f}".rstrip("0").removesuffix(".")
    return f"{quantity:.3g}" if abs(quantity) < 1 else f"{quantity:,.2f}".rstrip("0").removesuffix(".")


def rough_units(quantity: float) -> str:
    return f"{quantity:z,.0f}" if abs(quantity) >= 100 else units(quantity)


def as_typed(number: float) -> str:
    """Format an input with the digits that its owner typed."""
    return f"{number:z,.10g}"


def share(fraction: float) -> str:
    """Format a setting such as 0.1 or 0.975 as a percentage, with no padding zeros."""
    return f"{100 * fraction:z.6g}%"


def chance(probability: float) -> str:
    """Format an estimated chance. It is never 0% or 100%, since the estimate may have missed a rare outcome."""
    return "under 0.1%" if probability < 0.001 else "over 99.9%" if probability > 0.999 else percent(probability)


def earn_or_lose(profit: float) -> str:
    return f"{'lose' if round(profit, 2) < 0 else 'earn'} {money(abs(profit))}"


def caution_trade(given_up: float, gain: float) -> str:
    """Say what `aversion` costs and gains, as a clause."""
    if max(abs(given_up), abs(gain)) < 0.005:
        return "caution changes no profit"
    return f"caution gives up {money(given_up)} of expected profit, and gains {money(gain)} in a bad season"


def signed(figure: str) -> str:
    return figure if figure.startswith("-") or not figure.strip("0.,%") else f"+{figure}"


def day(given: date | str) -> str:
    return f"{date.fromisoformat(str(given)):%a %Y-%m-%d}"


def days_covered(first: date | str, last: date | str) -> str:
    return day(first) if first == last else f"{day(first)} to {day(last)}"
