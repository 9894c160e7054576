"""Lists the excess stock with the most money in it, and the other shops that are about to buy the same SKUs."""

import polars as pl

from newsvendor.orders.carried_columns import is_a_name, name_column
from newsvendor.outputs.report.sections import Section
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Finding
from newsvendor.store.run_folder import RunFolder, planned_from

_MOST_LINES = 50
_MOST_BUYERS = 3
_KEY_LENGTH = 250


def _largest(excess: pl.DataFrame) -> pl.DataFrame:
    return excess.sort("money", *KEY, descending=[True, False, False]).head(_MOST_LINES)


def _described(run: RunFolder, part: str, excess: pl.DataFrame, named: str | None) -> pl.DataFrame:
    """Add to these lines of one part their periods of supply, and the item's name as `note`."""
    names = run.part("policies", part, [*KEY, *filter(None, [named])]).select(*KEY, note=named)
    for more in (names, run.part("stock_levels", part, [*KEY, "periods_of_supply"])):
        excess = excess.join(more, on=KEY, how="left", nulls_equal=True)
    return excess


def _orders_of(run: RunFolder, part: str, skus: pl.Series) -> pl.DataFrame:
    """Return the orders of these SKUs: tonight's, which need no plan, and the planned ones."""
    tonight = run.part("policies", part, [*KEY, "order_quantity"]).select(
        *KEY, ordered_on=pl.lit(planned_from(run)), quantity="order_quantity"
    )
    orders = pl.concat([tonight, run.part("order_plan", part, tonight.columns)])
    return orders.filter(pl.col("sku").is_in(skus.implode()), pl.col("quantity") > 0)


def _with_buyers(run: RunFolder, lines: pl.DataFrame) -> pl.DataFrame:
    """Add each line's `buyers`, which are the first orders of its SKU at other locations, the soonest first."""
    orders = pl.concat(_orders_of(run, part, lines["sku"]) for part in run.parts("policies"))
    orders = orders.sort("ordered_on", "quantity", "location", descending=[False, True, False])
    firsts = orders.unique(KEY, keep="first", maintain_order=True).rename({"location": "shop"})
    pairs = lines.select(KEY).join(firsts, on="sku", maintain_order="right")
    buyers = (
        pairs.filter(pl.col("shop").ne_missing(pl.col("location")))
        .group_by(KEY)
        .agg(buyers=pl.struct("shop", "ordered_on", "quantity").head(_MOST_BUYERS), buyer_count=pl.len())
    )
    return lines.join(buyers, on=KEY, how="left", nulls_equal=True, maintain_order="left")


def excess_section(run: RunFolder) -> Section:
    """Return the run's excess stock, which is empty if it has none."""
    found = {
        part: run.part("stock_findings", part).filter(finding=Finding.EXCESS_STOCK.code)
        for part in run.parts("stock_findings")
    }
    excess = pl.concat(lines.with_columns(part=pl.lit(part)) for part, lines in found.items())
    if excess.is_empty():
        return {}
    named = name_column(run.part("policies", run.parts("policies")[0]))
    lines = pl.concat(
        _described(run, own["part"][0], own, named if is_a_name(named) else None)
        for own in _largest(excess).partition_by("part")
    )
    lines = _with_buyers(run, _largest(lines)).with_columns(pl.col(KEY).str.head(_KEY_LENGTH))
    return {
        "lines": lines.to_dicts(),
        "count": excess.height,
        "money": excess["money"].sum(),
        "start": planned_from(run),
    }
