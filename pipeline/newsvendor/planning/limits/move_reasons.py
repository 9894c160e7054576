"""Names the limit that moved an order, and warns of groups whose orders a buyer is unlikely to want."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags
from newsvendor.common.wording import listed
from newsvendor.planning.analysis.moves import CAUSES, OFF, budget_named
from newsvendor.planning.limits.problem import Layer
from newsvendor.schemas.rule_kinds import shown

# Columns of a batch's groups.
FORCED_LOSS = "forced_loss"  # the expected loss of a group that can't be dropped, and so is topped up to its minimum
# The group was dropped because of its fee, although its goods keep and are running out.
EMPTIES_SHELF = "empties_shelf"
IN_DOUBT = "in_doubt"  # The group was dropped by a search that may have missed much better orders.
LEAST_LOSS = 0.005  # If ordering would lose less than this, the group must have been dropped because of another limit.


def costly_group_notices(groups: pl.DataFrame) -> list[str]:
    groups = groups.with_columns(name=pl.concat_str("group", "per_value", separator=" at ", ignore_nulls=True))
    notices = []
    if (forced := groups.filter(pl.col(FORCED_LOSS) > 0)).height:
        notices.append(
            f"Reaching the minimum of {listed(forced['name'].unique(maintain_order=True).to_list())} is expected to "
            f"lose {forced[FORCED_LOSS].sum():,.2f}, but a fixed_order, min_fill_rate or timed purchase forces an "
            "order. Clear that to let the group be dropped."
        )
    if (emptied := groups.filter(EMPTIES_SHELF)).height:
        notices.append(
            f"Nothing is ordered from {listed(emptied['name'].unique(maintain_order=True).to_list())}, though goods "
            "that keep are running out. No order would earn back the fee, so check that. With "
            "choose_cycle = false, try a longer cover."
        )
    if (doubtful := groups.filter(IN_DOUBT)).height:
        notices.append(
            f"Nothing is ordered from {listed(doubtful['name'].unique(maintain_order=True).to_list())}, but other "
            f"orders might earn up to {doubtful.unique('problem')['gap'].sum():,.2f} more. The limits overlap "
            "too much for a full search. Use groups that overlap less, such as a budget for each supplier."
        )
    return notices


def _named(term: str, amount: str, *figures: pl.Expr) -> pl.Expr:
    """Return the name of a term, such as `Acme's minimum of 300 at North`. `figures` fill the term's braces."""
    has_unit = (pl.col("measure") != "spend") & (amount != "fee")
    unit = pl.when(has_unit).then(" " + pl.col("measure")).otherwise(pl.lit(""))
    where = (" at " + pl.col("per_value")).fill_null("")
    return pl.format(f"{{}}'s {term} {{}}{{}}{{}}", "group", *figures, shown(amount), unit, where)


def causes_of(groups: pl.DataFrame, layers: list[Layer], is_raised: Flags, is_unlimited: Flags) -> pl.DataFrame:
    """Return the `CAUSES` columns, which name the limit that moved each order.

    If a SKU is in several groups, a dropped group is named first, then one that pushed the order in the direction it
    moved. An order that `is_unlimited` would be the same with no limits, so its group break is named.
    """
    groups = groups.with_columns(reached=pl.col("minimums").list.get(pl.col("tier") - 1, null_on_oob=True))
    is_break = pl.col("is_break")
    would_earn = pl.col("ordering_loss") < LEAST_LOSS
    is_dropped = pl.col("status") == "dropped"
    loss = shown(pl.col("ordering_loss").clip(0).round_sig_figs(3))
    has_minimum = (pl.col("minimum") > 0).fill_null(False)
    minimum = _named("minimum of", "minimum")
    fee = _named("fee of", "fee")
    free = _named("free delivery from", "free_from")
    maximum = pl.when(pl.col("line").is_null()).then(budget_named("group")).otherwise(_named("maximum of", "maximum"))
    aims_up = ~pl.col("is_cut") & (pl.col("goes_free") | has_minimum) | pl.col("maximum").is_null()
    tier = _named("{} from", "reached", shown(100 * pl.col("discount")) + OFF)
    name = (
        pl.when(is_break)
        .then(pl.when(pl.col("tier") > 0).then(tier).otherwise(pl.format("{}'s discounts", "group")))
        .when(is_dropped)
        .then(pl.when(has_minimum).then(minimum).otherwise(fee))
        .when(aims_up)
        .then(pl.when(pl.col("goes_free")).then(free).when(has_minimum).then(minimum).otherwise(fee))
        .otherwise(maximum)
    )
    action = pl.when(has_minimum).then(pl.lit("reaching")).otherwise(pl.lit("paying"))
    crowded_by = maximum.gather(pl.when(pl.col("crowded_by") >= 0).then("crowded_by"))
    room = pl.format("{} leaves", crowded_by).fill_null("other limits leave")
    costs = pl.when("has_breaks").then(pl.lit(" before any discount")).otherwise(pl.lit(""))
    verdict = (
        pl.when(~pl.col("ordering_loss").is_finite())
        .then(pl.format("dropped, because {} can't be reached", name))
        .when(would_earn)
        .then(pl.format("dropped, because {} no room for {}", room, name))
        .otherwise(pl.format("dropped, because {} {} would lose {}{}", action, name, loss, costs))
    )
    purpose = pl.when(aims_up).then("to reach " + name).otherwise("to stay within " + name)
    is_anyway = pl.col("unconstrained_total") >= pl.col("reached")
    of_break = pl.when(pl.col("tier") == 0).then("in view of " + name).when(is_anyway).then("to make use of " + name)
    purpose = pl.when(is_break).then(of_break.otherwise("to reach " + name)).otherwise(purpose)
    worded = groups.select(
        moved_by=pl.coalesce(crowded_by, name), purpose=purpose, verdict=pl.when(is_dropped).then(verdict)
    )

    flags = groups.select(is_dropped, (is_dropped & ~would_earn).alias("loses"), "is_raised", "is_cut", "is_break")
    dropped, loses, raises, cuts, breaks = (np.append(each, False) for each in flags)
    price = np.append(np.abs(groups["price"].to_numpy()), 0)
    claims = [
        (each.group < groups.height)
        - 0.75 * breaks[each.group]
        + 32 * (breaks[each.group] & is_unlimited)
        + 16 * loses[each.group]
        + 8 * dropped[each.group]
        + 4 * np.where(is_raised, raises[each.group], cuts[each.group])
        + 2 * (raises | cuts)[each.group]
        + np.tanh(price[each.group]) / 2
        for each in layers
    ]
    group = np.array([each.group for each in layers])[np.argmax(claims, axis=0), np.arange(len(is_raised))]
    return worded.select(pl.col(CAUSES).gather(np.minimum(group, groups.height - 1)))
