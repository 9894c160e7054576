"""Assigns SKUs to groups. Groups that share SKUs are linked into one component, numbered in `problem`."""

import numpy as np
import polars as pl
from scipy import sparse

from newsvendor.common.wording import listed
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import parse_numbers
from newsvendor.inputs.readers.layout import DecimalMark
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.planning.limits.break_groups import as_limits, require_one_break
from newsvendor.planning.limits.committed import committed_amounts
from newsvendor.planning.portfolio.keys import loose
from newsvendor.schemas.inputs import SHARED_LIMITS, SKUS
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import POSITION, ROW

NO_LINES = SHARED_LIMITS.empty().with_columns(line=pl.lit(0, pl.Int64))
HAS_FIXED_TERMS = ((pl.col("minimum") > 0) | (pl.col("fee") > 0) | pl.col("is_break")).fill_null(False)
GROUP_KEY = ("limit_index", "group", "per_value")  # `limit_index` numbers the budgets and lines
_MEMBERS = {
    POSITION: pl.Int64,
    "limit_index": pl.Int64,
    "group": pl.String,
    "per_value": pl.String,
    "amount": pl.Float64,
    "committed": pl.Float64,
}
_BATCH_SKUS = 10_000
_VARIANTS_SHOWN = 5


def all_limits(lines: pl.DataFrame, budgets: pl.DataFrame, breaks: pl.DataFrame) -> pl.DataFrame:
    """Combine budgets, `shared_limits` lines and group breaks in one table, with `limit_index` and `layer`.

    A layer is a set of limits that share no SKU, such as lines that name different values of one column. Layers with
    only maximums come first, and all group breaks share the last layer. Budgets have a null `line`.
    """
    as_lines = budgets.select(
        group_by=pl.lit("budget_group"), group="budget_group", measure=pl.lit("spend"), maximum="limit"
    )
    limits = pl.concat([NO_LINES, as_lines, lines], how="diagonal").with_columns(limit_index=pl.int_range(pl.len()))
    kind = ("is_line", "group_by", "is_blank", "repeat")
    limits = limits.with_columns(is_line=pl.col("line").is_not_null(), is_blank=pl.col("group").is_null())
    limits = limits.with_columns(repeat=pl.int_range(pl.len()).over("is_line", "group_by", "group"))
    raises = ((pl.col("minimum") > 0) | (pl.col("fee") > 0)).any().over(kind)
    layer = pl.struct(raises=raises, first=pl.col("limit_index").min().over(kind)).rank("dense").cast(pl.Int64) - 1
    limits = limits.with_columns(layer=layer).select(*NO_LINES.columns, "layer", is_break=False)
    breaks = as_limits(breaks).with_columns(layer=pl.lit(limits.height, pl.Int64), is_break=True)
    return pl.concat([limits, breaks], how="diagonal").with_columns(limit_index=pl.int_range(pl.len()))


def _table(is_break: bool) -> str:
    return "group_breaks" if is_break else "shared_limits"


def _column(rows: pl.DataFrame, name: str) -> pl.Series:
    return rows.select(value(name)).to_series() if name in SKUS.defaults else rows[name]


def amounts_of(rows: pl.DataFrame, measure: str, decimal: DecimalMark) -> pl.Series:
    """Return one unit's amount of the measure: NaN for spend, and null where a row has none."""
    if measure in ("spend", "units"):
        return pl.repeat(np.nan if measure == "spend" else 1.0, rows.height, eager=True)
    cells = 1 / _column(rows, "pack_size") if measure == "packs" else _column(rows, measure)
    is_number = cells.dtype.is_numeric()
    amounts = cells.cast(pl.Float64) if is_number else parse_numbers(as_text(cells), decimal, percent=False)
    return amounts.set(~(amounts.is_finite() & (amounts >= 0)).fill_null(True), None)


def members_of(rows: pl.DataFrame, limits: pl.DataFrame, decimal: DecimalMark) -> pl.DataFrame:
    """Return one line for each of these valid rows in each of its groups."""
    found = [pl.DataFrame(schema=_MEMBERS).hstack(rows.select(ROW, "sku").clear())]
    for (group_by, per, measure), lines in limits.group_by("group_by", "per", "measure", maintain_order=True):
        amounts = amounts_of(rows, measure, decimal)
        skus = rows.select(POSITION, ROW, "sku").with_columns(
            group=as_text(_column(rows, group_by)),
            per_value=as_text(_column(rows, per)) if per else pl.lit(None, pl.String),
            amount=amounts,
            committed=committed_amounts(rows, amounts),
        )
        skus = skus.drop_nulls("group")
        named = lines.select("limit_index", "line", "is_break", "group")
        unnamed = named.filter(pl.col("group").is_null()).drop("group")
        members = pl.concat([skus.join(named, on="group"), skus.join(unnamed, how="cross")])
        if (bad := members.filter(pl.col("amount").is_null()).sort(POSITION, "limit_index")).height:
            needed = "a pack_size above 0" if measure == "packs" else f"a number of 0 or more under '{measure}'"
            raise InputError(
                f"{_table(bad['is_break'][0])}, row {bad['line'][0]}, measures in {measure}, so '{bad['sku'][0]}' "
                f"on row {bad[ROW][0]} of skus needs {needed}. Fill it in, or take the SKU out of the group."
            )
        found.append(members.select(found[0].columns))
    members = pl.concat(found)
    if limits["is_break"].any():
        require_one_break(members, limits)
    return members.select(list(_MEMBERS))


def spellings_of(rows: pl.DataFrame, limits: pl.DataFrame) -> pl.DataFrame:
    """Collect the group names in these rows that loosely match a line, to check them for variant spellings.

    The result has the columns `group_by`, `group` and `is_break`.
    """
    found = [limits.select("group_by", "group", "is_break").clear()]
    for (group_by, is_break), lines in limits.drop_nulls("line").group_by("group_by", "is_break", maintain_order=True):
        values = as_text(_column(rows, group_by)).unique().to_frame("group")
        if not lines["group"].has_nulls():
            values = values.filter(loose("group").is_in(lines.select(loose("group")).to_series().implode()))
        found.append(values.select(pl.lit(group_by).alias("group_by"), "group", is_break=is_break))
    return pl.concat(found)


def spelling_notices(spellings: pl.DataFrame, groups: pl.DataFrame) -> list[str]:
    """Return notices of variant spellings and blanks, either of which hides some of a group's SKUs from its limit."""
    split_by = groups.drop_nulls("per").select(
        pl.col("per").alias("group_by"), pl.col("per_value").alias("group"), "is_break"
    )
    values = pl.concat([spellings, split_by]).unique().sort("group_by", "group")
    return [each for is_break in (False, True) for each in _of_spellings(values.filter(is_break=is_break), is_break)]


def _of_spellings(values: pl.DataFrame, is_break: bool) -> list[str]:
    table = _table(is_break)
    term = "discount" if is_break else "limit"
    alike = values.group_by("group_by", loose=loose("group"), maintain_order=True).agg("group")
    variants = alike.filter(pl.col("group").list.len() > 1).head(_VARIANTS_SHOWN)
    partly_blank = values.filter(pl.col("group").is_null(), pl.len().over("group_by") > 1)["group_by"]
    return [
        f"skus spells one {column} as {listed(names)}, which {table} counts apart. Make them the same."
        for column, names in variants.select("group_by", "group").iter_rows()
    ] + [
        f"skus leaves {column} blank for some SKUs, so they count towards no {column}'s {term} in {table}. "
        "Fill it in if they should."
        for column in partly_blank
    ]


def numbered(members: pl.DataFrame, limits: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Number the groups, link them into components, and pack the components into batches.

    Return (members, groups with their terms). Both get the columns `number`, `problem` and `batch`.
    """
    from scipy.sparse.csgraph import connected_components

    groups = members.select(GROUP_KEY).unique().sort(GROUP_KEY).with_columns(number=pl.int_range(pl.len()))
    groups = groups.join(limits.drop("group"), on="limit_index", maintain_order="left")
    members = members.join(groups.select(*GROUP_KEY, "number", "layer"), on=GROUP_KEY, nulls_equal=True)
    members = members.drop(GROUP_KEY).sort(POSITION, "number")
    committed = np.bincount(members["number"], members["committed"], groups.height)
    groups = groups.with_columns(committed=pl.Series(committed) * ~pl.col("is_break"), has_fixed_terms=HAS_FIXED_TERMS)
    first = members.select(pl.col("number").first().over(POSITION)).to_series().to_numpy()
    links = sparse.coo_array((np.ones(len(first)), (first, members["number"].to_numpy())), shape=(groups.height,) * 2)
    component = connected_components(links, directed=False)[1].astype(np.int64)
    sizes = np.bincount(component[members.unique(POSITION)["number"].to_numpy()])
    batch = np.unique((np.cumsum(sizes) - sizes) // _BATCH_SKUS, return_inverse=True)[1]
    groups = groups.with_columns(problem=component, batch=batch[component])
    return members.hstack(groups.select("problem", "batch")[members["number"]]), groups
