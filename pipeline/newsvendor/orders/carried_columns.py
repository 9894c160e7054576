"""Finds the item's name and its supplier among the user's own columns of `policies`."""

import re

import polars as pl

from newsvendor.schemas.outputs import POLICIES


def carried_text(policies: pl.DataFrame) -> list[str]:
    return [name for name, dtype in policies.schema.items() if name not in POLICIES.dtypes and dtype == pl.String]


def _supplier_column(policies: pl.DataFrame) -> str | None:
    pattern = re.compile(r"(?i)(supplier|vendor).?(name)?")
    return next(filter(pattern.fullmatch, carried_text(policies)), None)


def is_a_name(header: str | None) -> bool:
    return bool(re.fullmatch(r"(?i)(item|product|sku|article)?.?(name|description|title)", header or ""))


def name_column(policies: pl.DataFrame) -> str | None:
    """Return the carried text column that is called a name or a description, or else the first."""
    others = [name for name in carried_text(policies) if name != _supplier_column(policies)]
    return next(filter(is_a_name, others), next(iter(others), None))


def name_to_send(policies: pl.DataFrame, ordered: pl.DataFrame) -> str | None:
    """Return the item's name column, unless it is a stand-in that holds figures, which may be margins."""
    named = name_column(policies)
    return named if named and (is_a_name(named) or ordered[named].str.contains(r"\p{L}{2}").any()) else None
