"""Builds rows of the `rejected` table."""

import polars as pl

from newsvendor.inputs.readers.conversion import as_given, convert
from newsvendor.inputs.readers.layout import Layout
from newsvendor.schemas.checking import INDEX, broken_rules
from newsvendor.schemas.cross_table_rules import UNKNOWN_SKU
from newsvendor.schemas.outputs import REJECTED
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import LINE_PROBLEM, ROW, UNREADABLE

_MOST_MESSAGES = 10  # a row of a wide history may have thousands of bad cells


def rejected_rows(refused: pl.DataFrame, table: str, raw: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Return rows of `rejected`. `refused` has ROW (in the file), `rules`, `message`, and any key or `scenario`."""
    if refused.is_empty():
        return REJECTED.empty()
    raw = raw.join(refused.select(ROW), on=ROW, how="semi")
    if raw[ROW].is_duplicated().any():
        # A row of a wide history became several lines. It is shown by the first that could not be read.
        raw = raw.sort(convert(raw, layout)[UNREADABLE].is_null(), maintain_order=True).unique(ROW, keep="first")
    given = raw.select(ROW).with_columns(given=as_given(raw, layout))
    found = refused.join(given, on=ROW, how="left", maintain_order="left").with_columns(row=pl.col(ROW))
    origin = pl.lit(table)
    if "scenario" in found:
        origin = pl.when(pl.col("scenario").is_null()).then(origin).otherwise(pl.lit("scenarios"))
    return REJECTED.conform(found.with_columns(table=origin))


def checked_lines(lines: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return a side table's lines, with a message in LINE_PROBLEM on the bad ones, and the refusals of those."""
    broken = broken_rules(lines, table)
    problems = pl.repeat(None, lines.height, dtype=pl.String, eager=True).alias(LINE_PROBLEM)
    if not broken.is_empty():
        problems = problems.scatter(broken[INDEX], broken["message"])
    keys = [name for name in KEY if name in lines]
    refused = lines.select(ROW, *keys)[broken[INDEX]].with_columns(broken["rules"], broken["message"])
    return lines.drop(UNREADABLE).with_columns(problems), refused


def unknown_skus(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the refusals of lines that match no row of `skus`."""
    rule = UNKNOWN_SKU
    return lines.filter(rule.broken).select(ROW, *KEY, rules=pl.lit(rule.code), message=rule.message)


def merged(*refusals: pl.DataFrame) -> pl.DataFrame:
    """Return one refusal for each ROW, in order, with every rule that it broke."""
    lines = pl.concat(refusals).unique(maintain_order=True).sort(ROW, maintain_order=True)
    return lines.group_by(ROW, maintain_order=True).agg(
        *(pl.col(name).first() for name in KEY if name in lines),
        pl.col("rules").str.split(",").explode().unique(maintain_order=True).str.join(","),
        pl.col("message").unique(maintain_order=True).head(_MOST_MESSAGES).str.join(" "),
    )
