"""Sums up `season_review`, for the `score` command and the report."""

from dataclasses import dataclass

import polars as pl

from newsvendor.common.wording import aligned, count_of, money, percent, printable
from newsvendor.schemas.table import KEY, SKU_NAME

_SHOWN = 5


@dataclass(frozen=True)
class Review:
    """The review in words. Each table has its header first, and is empty if no season could be scored."""

    scope: str
    unscored: list[str]
    totals: list[list[str]]
    left: list[list[str]]  # the SKUs that are the most units behind their plans
    keys_left: list[dict[str, str]]

    def __str__(self) -> str:
        left = [[printable(name), *figures] for name, *figures in self.left]
        tables = (aligned(each) for each in (self.totals, left) if each)
        return "\n\n".join(filter(None, [self.scope, *tables, "\n".join(self.unscored)]))


def _units(quantity: float) -> str:
    return f"{quantity:z,.0f}"


def review_of(review: pl.DataFrame, markdown_sales: pl.DataFrame) -> Review:
    reasons = review["unscored"].drop_nulls().value_counts().sort("unscored").rows()
    unscored = [f"The season of {count_of(count, 'SKU')} can't be scored, as {reason}." for reason, count in reasons]
    scored = review.filter(pl.col("unscored").is_null())
    if scored.is_empty():
        return Review("", unscored, [], [], [])
    over = int(scored["is_over"].sum())
    state = "It is over." if over == scored.height else f"It is over for {over:,}." if over else "It is under way."
    days = f"{scored['demand_from'].min()!s} to {scored['demand_until'].max()!s}"
    scope = f"The season of {count_of(scored.height, 'SKU')}, from {days}. {state}"
    return Review(scope, unscored, _totals(scored, markdown_sales), *_furthest_behind(scored))


def _totals(scored: pl.DataFrame, markdown_sales: pl.DataFrame) -> list[list[str]]:
    planned = pl.col("planned_sell_through") * pl.col("bought")
    total = scored.select(pl.col(pl.Float64), planned=planned).sum().row(0, named=True)
    steps = (
        markdown_sales.filter(pl.col("quantity") != 0)
        .group_by("discount")
        .agg(pl.sum("quantity"))
        .sort("discount")
        .rows()
    )
    lines = [
        ["", "So far", "Plan"],
        ["Bought", _units(total["bought"]), ""],
        ["Sold at full price", _units(total["sold"]), ""],
        *([f"Sold at {100 * discount:g}% off", _units(sold), ""] for discount, sold in steps),
        ["Left", _units(total["left"]), ""],
    ]
    if bought := total["bought"]:
        gone = total["sold"] + total["marked_down"]
        lines.append(["Sell-through", percent(gone / bought), percent(total["planned"] / bought)])
    if not scored["is_over"].all():
        return [*lines, ["Margin so far", money(total["margin"]), ""]]
    promised = "" if scored["expected_margin"].has_nulls() else money(total["expected_margin"])
    return [*lines, ["Margin, with what is left salvaged", money(total["closing_margin"]), promised]]


def _furthest_behind(scored: pl.DataFrame) -> tuple[list[list[str]], list[dict[str, str]]]:
    behind = (pl.col("planned_sell_through") - pl.col("sell_through")) * pl.col("bought")
    behind = behind.clip(upper_bound="left")  # Units that went to another shop are no longer this one's to sell.
    found = scored.filter(behind >= 1).with_columns(name=SKU_NAME).sort(-behind, "name").head(_SHOWN)
    lines = [
        [name, percent(sold), percent(planned), _units(left)]
        for name, sold, planned, left in found.select("name", "sell_through", "planned_sell_through", "left").rows()
    ]
    header = ["Furthest behind its plan", "Sell-through", "Plan", "Left"]
    return [header, *lines] if lines else [], found.select(KEY).to_dicts()
