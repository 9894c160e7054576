"""The input and output tables of discounts on a whole group of SKUs."""

import polars as pl

from newsvendor.schemas.output_columns import RUN, amount, output_table
from newsvendor.schemas.rule_kinds import finite, not_negative, required, share
from newsvendor.schemas.table import Column, Table, fraction, number, text

GROUP_BREAKS = Table(
    "group_breaks",
    "tier of a discount on a group of SKUs",
    (
        text("group_by", "The column of `skus` that forms the groups, such as `style`", required=True),
        text("group", "One of its values. Blank gives each value its own group"),
        text("per", "A second column of `skus`, such as `location`, which splits the groups further"),
        text(
            "measure", "`spend`, `units`, `packs`, or a column of `skus` with an amount for one unit", default="spend"
        ),
        number("minimum", "The total that earns the discount. Spend is counted before the discount", required=True),
        fraction("discount", "Share off the cost of every unit in the group", required=True),
    ),
    (
        *map(required, ("group_by", "minimum", "discount")),
        *map(finite, ("minimum", "discount")),
        not_negative("minimum"),
        share("discount", one=False),
    ),
    needs_its_headers=True,
    unused_header_effect="set no discount",
)

_GROUP = (
    text("group_by", "As given", required=True),
    text("group", "The group's value of that column", required=True),
    text("per", "As given"),
    text("per_value", "The group's value of that column"),
    text("measure", "As given", required=True),
)

GROUP_BREAK_RESULTS = output_table(
    "group_breaks",
    "group that the lines of `group_breaks` make",
    RUN,
    *_GROUP,
    number("total", "The total of the group's orders, in `measure`. Spend is before the discount", required=True),
    number("unconstrained_total", "What it would be with no discount and no limit", required=True),
    Column("tier", pl.Int64(), "The tier reached: 0 for none, and 1 for the mildest", required=True),
    number("minimum", "That tier's minimum; null for none"),
    number("discount", "That tier's discount; 0 for none", required=True),
    amount("saving", "What the discount takes off the group's `purchase_cost`", required=True),
    number("next_minimum", "The next tier's minimum; null if there is none"),
    number("next_discount", "The next tier's discount"),
    number("short_of_next", "`next_minimum` less `total`"),
    Column("problem", pl.Int64(), "A number shared by groups and limits that are solved together", required=True),
    number("gap", "The most profit, after fees, that any other orders could add to that problem", required=True),
)

GROUP_TIERS = output_table(
    "group_tiers",
    "tier that a group of `group_breaks` is offered",
    RUN,
    *_GROUP,
    Column("tier", pl.Int64(), "1 for the mildest. A line that another makes pointless has no tier", required=True),
    number("minimum", "As given", required=True),
    number("discount", "As given", required=True),
)
