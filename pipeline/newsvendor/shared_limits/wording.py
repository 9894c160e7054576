"""Names the limit that moved an order."""

import numpy as np
import polars as pl

from newsvendor.analysis.moves import CAUSES, budget_named
from newsvendor.arrays import Flags
from newsvendor.schemas.rule_kinds import shown
from newsvendor.shared_limits.problem import Layer


def _named(term: str, amount: str) -> pl.Expr:
    """Such as `Acme's minimum of 300 at North`."""
    unit = (
        pl.when((pl.col("measure") != "spend") & (amount != "fee")).then(" " + pl.col("measure")).otherwise(pl.lit(""))
    )
    where = (" at " + pl.col("per_value")).fill_null("")
    return pl.format(f"{{}}'s {term} {{}}{{}}{{}}", "group", shown(amount), unit, where)


def causes_of(groups: pl.DataFrame, layers: list[Layer], is_raised: Flags) -> pl.DataFrame:
    """The CAUSES of orders that moved. A group that was dropped comes first, then one that pushed that way."""
    is_dropped, loss = pl.col("status") == "dropped", shown(pl.col("shortfall").clip(0).round_sig_figs(3))
    has_minimum = (pl.col("minimum") > 0).fill_null(False)
    minimum, fee, free = (
        _named("minimum of", "minimum"),
        _named("fee of", "fee"),
        _named("free delivery from", "free_from"),
    )
    maximum = pl.when(pl.col("line").is_null()).then(budget_named("group")).otherwise(_named("maximum of", "maximum"))
    aims_up = ~pl.col("is_cut") & (pl.col("goes_free") | has_minimum) | pl.col("maximum").is_null()
    name = (
        pl.when(is_dropped)
        .then(pl.when(has_minimum).then(minimum).otherwise(fee))
        .when(aims_up)
        .then(pl.when(pl.col("goes_free")).then(free).when(has_minimum).then(minimum).otherwise(fee))
        .otherwise(maximum)
    )
    verdict = (
        pl.when(~pl.col("shortfall").is_finite())
        .then(pl.format("dropped, because {} can't be reached", name))
        .when(pl.col("shortfall") < 0.005)
        .then(pl.format("dropped, because other limits leave no room for {}", name))
        .otherwise(
            pl.format(
                "dropped, because {} {} would lose {}",
                pl.when(has_minimum).then(pl.lit("reaching")).otherwise(pl.lit("paying")),
                name,
                loss,
            )
        )
    )
    purpose = pl.when(aims_up).then("to reach " + name).otherwise("to stay within " + name)
    worded = groups.select(moved_by=name, purpose=purpose, verdict=pl.when(is_dropped).then(verdict))

    dropped, raises, cuts = (
        np.append(each, False) for each in groups.select(is_dropped, "is_raised", "is_cut").to_numpy().T
    )
    price = np.append(np.abs(groups["price"].to_numpy()), 0)
    claims = [
        (each.group < groups.height)
        + 8 * dropped[each.group]
        + 4 * np.where(is_raised, raises[each.group], cuts[each.group])
        + 2 * (raises | cuts)[each.group]
        + np.tanh(price[each.group]) / 2
        for each in layers
    ]
    group = np.array([each.group for each in layers])[np.argmax(claims, axis=0), np.arange(len(is_raised))]
    return worded.select(pl.col(CAUSES).gather(np.minimum(group, groups.height - 1)))
