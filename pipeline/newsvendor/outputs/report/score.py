"""Sums up the scorecard and the buyer's edits, for the `score` command and the report."""

import polars as pl

from newsvendor.common.wording import aligned, count_of, money, percent, printable
from newsvendor.schemas.table import KEY, SKU_NAME

_SHOWN = 5


def without_seasons(scorecard: pl.DataFrame, review: pl.DataFrame) -> pl.DataFrame:
    """Leave out the dated seasons, which their review shows."""
    return scorecard.join(review, on=KEY, how="anti", nulls_equal=True, maintain_order="left")


def score_text(scorecard: pl.DataFrame, book: pl.DataFrame) -> str:
    behind = furthest_below(scorecard).select("name", "expected_margin", "margin").rows()
    rows = [[printable(name), money(promised), money(realised)] for name, promised, realised in behind]
    below = aligned([["Furthest below its promise", "Promised margin", "Realised"], *rows]) if rows else ""
    blocks = scope(scorecard), aligned(totals(scorecard)), below, edits_text(book)
    return "\n\n".join(filter(None, blocks))


def scope(scorecard: pl.DataFrame) -> str:
    periods = scorecard["period"]
    skus = scorecard.select("sku", "location").n_unique()
    return (
        f"{count_of(skus, 'SKU')} over {count_of(periods.n_unique(), 'period')}, from {periods.min()!s} to "
        f"{periods.max()!s}. {percent(int(scorecard['sold_out'].sum()) / scorecard.height)} of their periods sold out."
        + _season_caveat(scorecard)
    )


def _season_caveat(scorecard: pl.DataFrame) -> str:
    """Warn of SKUs that wasted most of their stock, which is how the first days of a season with no dates look."""
    by_sku = scorecard.group_by(KEY).agg(pl.sum("sales", "expected_sales", "waste"))
    slow = by_sku.filter(pl.col("sales") < pl.col("expected_sales") / 2, pl.col("waste") > pl.col("sales"))
    if slow.is_empty():
        return ""
    return (
        f" {count_of(slow.height, 'SKU')} sold under half of what was promised, and the rest counts as waste. If that "
        "was bought for a whole season, these figures are wrong: a season needs demand_from and demand_until."
    )


def totals(scorecard: pl.DataFrame) -> list[list[str]]:
    """Return the promised and realised sales, waste and margin as a table, with its header first."""
    lines = [["", "Promised", "Realised", "Difference"]]
    for name, shown in (("sales", "{:z,.0f}".format), ("waste", "{:z,.0f}".format), ("margin", money)):
        promised, realised = scorecard.select(f"expected_{name}", name).sum().row(0)
        lines.append([name.capitalize(), shown(promised), shown(realised), shown(realised - promised)])
    return lines


def furthest_below(scorecard: pl.DataFrame) -> pl.DataFrame:
    """Return the few SKUs whose margin fell furthest below its promise."""
    by_sku = scorecard.group_by(KEY).agg(pl.col("expected_margin", "margin").sum()).with_columns(name=SKU_NAME)
    difference = pl.col("margin") - pl.col("expected_margin")
    return by_sku.filter(difference < -0.005).sort(difference, "name").head(_SHOWN)


def edits_text(book: pl.DataFrame) -> str:
    edits = book.filter(pl.coalesce("accepted_quantity", "quantity") != pl.col("suggested_quantity"))
    gains = edits["edit_gain"].drop_nulls()
    sentences = [f"You edited {count_of(edits.height, 'line')}."]
    if len(gains):
        sentences.append(
            f"Of those whose days are over, {(gains > 0).sum():,} gained and {(gains < 0).sum():,} lost, "
            f"for an estimated {money(float(gains.sum()))} in all."
        )
    if edits.height > len(gains):
        sentences.append(f"It is too soon, or too late, to judge {edits.height - len(gains):,}.")
    return " ".join(sentences) if edits.height else ""
