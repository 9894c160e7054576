"""Reduces a table with several lines for each SKU to columns of the page's lines."""

import polars as pl

from newsvendor.schemas.table import KEY


def by_sku(keys: pl.DataFrame, lines: pl.DataFrame, **figures: pl.Expr) -> pl.DataFrame:
    """Return these figures of each SKU's lines, in the order of `keys`. A SKU with no line gets nulls."""
    found = lines.group_by(KEY).agg(**figures)
    return keys.select(KEY).join(found, on=KEY, how="left", nulls_equal=True, maintain_order="left").drop(KEY)


def as_one_text(days: pl.Expr) -> pl.Expr:
    """Return days as one text. Most SKUs have the same ones, so the page holds that text once."""
    return days.cast(pl.String).str.join(",")
