"""Turns the lines of `group_breaks` into groups with tiers, and reports the tier that each group reached."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.schemas.group_break_tables import GROUP_BREAK_RESULTS, GROUP_BREAKS, GROUP_TIERS
from newsvendor.schemas.working_columns import POSITION, ROW

NO_BREAKS = GROUP_BREAKS.empty().with_columns(line=pl.lit(0, pl.Int64))
_KIND = ("group_by", "per", "measure")  # lines that agree on these form the same groups


def as_limits(lines: pl.DataFrame) -> pl.DataFrame:
    """Return one limit line for each set of groups. A line with a blank `group` absorbs similar lines that name one."""
    group = pl.when(~pl.col("group").has_nulls().over(_KIND)).then("group")
    return lines.select(*_KIND, "line", group=group).unique([*_KIND, "group"], keep="first", maintain_order=True)


def require_one_break(members: pl.DataFrame, limits: pl.DataFrame) -> None:
    """Raise if one of these members is in two group breaks, since nothing says how their discounts combine."""
    members = members.join(limits.filter("is_break").select("limit_index", "line"), on="limit_index")
    if (twice := members.filter(pl.len().over(POSITION) > 1).sort(POSITION, "line")).height:
        raise InputError(
            f"group_breaks, rows {twice['line'][0]} and {twice['line'][1]}, put '{twice['sku'][0]}' on row "
            f"{twice[ROW][0]} of skus in two groups, and a SKU can earn the discount of only one. Give its lines the "
            "same group_by, per and measure, or name groups that don't overlap."
        )


def with_tiers(groups: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Add each group's tiers, as ascending lists of `minimums` and `discounts`. An ordinary limit gets empty lists."""
    own = groups.filter("is_break").select("number", *_KIND, "group")
    offered = lines.drop("line")
    named = own.join(offered, on=[*_KIND, "group"], nulls_equal=True)
    unnamed = own.join(offered.filter(pl.col("group").is_null()).drop("group"), on=_KIND, nulls_equal=True)
    tiers = pl.concat([named, unnamed]).sort("number", "minimum", "discount", descending=[False, False, True])
    tiers = tiers.filter(pl.col("discount") > pl.col("discount").cum_max().shift(fill_value=0).over("number"))
    tiers = tiers.group_by("number").agg(minimums="minimum", discounts="discount")
    groups = groups.join(tiers, on="number", how="left", maintain_order="left")
    return groups.with_columns(pl.col("minimums", "discounts").fill_null([]))


def idle_lines(lines: pl.DataFrame, groups: pl.DataFrame) -> list[int]:
    """Return the numbers of the lines that match none of these groups."""
    idle = lines.join(groups, on=[*_KIND, "group"], how="anti", nulls_equal=True)
    unnamed = idle.filter(pl.col("group").is_null()).join(groups, on=_KIND, how="anti", nulls_equal=True)
    return sorted([*idle.drop_nulls("group")["line"], *unnamed["line"]])


def break_tables(groups: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return `group_breaks` and `group_tiers`, given the solved groups with their `tier`, `total` and `saving`."""
    tier = pl.col("tier")
    reached = groups.with_columns(
        minimum=pl.when(tier > 0).then(pl.col("minimums").list.get(tier - 1, null_on_oob=True)),
        next_minimum=pl.col("minimums").list.get(tier, null_on_oob=True),
        next_discount=pl.col("discounts").list.get(tier, null_on_oob=True),
    ).with_columns(short_of_next=pl.col("next_minimum") - pl.col("total"))
    offered = groups.filter(pl.col("minimums").list.len() > 0).with_columns(
        minimum="minimums", discount="discounts", tier=pl.int_ranges(1, pl.col("minimums").list.len() + 1)
    )
    return GROUP_BREAK_RESULTS.conform(reached), GROUP_TIERS.conform(offered.explode("minimum", "discount", "tier"))
