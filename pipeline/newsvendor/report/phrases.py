"""Our codes and figures in a buyer's words, shared by the report and by `explain`."""

from datetime import date

from newsvendor.wording import printable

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
    "binding": "orders moved to fit",
    "slack": "within its limits",
}
METHODS = {
    "policy": "Our orders",
    "recent": "Past sales, weighted towards recent ones",
    "sample_quantile": "Plain quantile of past sales",
    "normal": "Normal fitted to past sales",
    "distribution_free": "Worst case from mean and spread",
    "mean": "Mean of past sales",
    **{f"up_to_plus_{extra}": f"Up to the mean demand of lead and cover, plus {extra}" for extra in range(3)},
}
_FEATURES = {
    "balking": "customers who balk at a thin shelf",
    "yield": "defective units",
    "opening_stock": "stock on hand",
    "price_breaks": "price breaks",
    "reservation": "advance bookings",
    "purchase_timing": "an early-purchase discount",
    "shelf_life": "shelf life",
}


def features(model: str) -> str:
    """Return in words what a model such as `balking+yield` allows for. A cover is shown by its dates instead."""
    return ", ".join(_FEATURES[feature] for feature in model.split("+") if feature in _FEATURES)


def clipped(text: str, length: int = NAME_LENGTH) -> str:
    """Shorten text by cutting its middle, because long codes often differ only at the end."""
    kept = length // 4
    return text if len(text) <= length else f"{text[: length - kept - 1]}…{text[-kept:]}"


def sku_at(sku: str, location: str | None) -> str:
    return printable(sku if location is None else f"{sku} at {location}")


def units(quantity: float) -> str:
    """Format a quantity with two decimals, or more for a pack such as 0.125 or a quantity below one."""
    if abs(quantity - round(quantity, 4)) < 1e-9:  # rounding error is no quantity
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


def signed(figure: str) -> str:
    return figure if figure.startswith("-") or not figure.strip("0.,%") else f"+{figure}"


def day(given: date | str) -> str:
    return f"{date.fromisoformat(str(given)):%a %Y-%m-%d}"


def days_covered(first: date | str, last: date | str) -> str:
    return day(first) if first == last else f"{day(first)} to {day(last)}"
