"""Splits a run's orders into purchase orders, each with its totals and fee, and a name that is safe to save under."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from newsvendor.common.wording import suggestion
from newsvendor.errors import InputError
from newsvendor.orders.book import OrderBook
from newsvendor.orders.carried_columns import name_to_send
from newsvendor.orders.group_totals import fees_due, group_totals
from newsvendor.orders.numbers import as_sent, number_column, order_numbers
from newsvendor.orders.safe_names import safe_name
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.run_tables import with_inputs

_COLUMNS = ("order_packs", "pack_size", "order_quantity", "arrives_on", "unit_cost_paid", "purchase_cost")
_NUMBER = "\0number"  # This column numbers the purchase orders, under a name that no user's column has.


class PurchaseOrder(NamedTuple):
    name: str
    lines: pl.DataFrame
    totals: pl.DataFrame  # It has the same columns, with a label under `sku`.
    has_one_number: bool


def ordered_lines(run: RunFolder, book: OrderBook, sent: pl.DataFrame) -> pl.DataFrame:
    """Return the policies and inputs of the SKUs that are ordered, with the quantities that were `sent`."""
    parts = []
    for name, numbers in order_numbers(run, book).items():
        inputs = run.part("inputs", name)
        policies = as_sent(run, name, inputs["pack_size"], numbers, sent)
        whole = with_inputs(policies, inputs)
        parts.append(whole.filter(pl.col("order_quantity") > 0))
    return pl.concat(parts, how="diagonal_relaxed")


def _fees(run: RunFolder, lines: pl.DataFrame) -> pl.DataFrame:
    """Return the fees paid. Each goes on the first purchase order of its group, so that it is counted once."""
    groups = group_totals(run, lines, pl.col(_NUMBER).min(), (pl.col(_NUMBER).n_unique() > 1).alias("is_shared"))
    return groups.select(_NUMBER, "is_shared", fee_paid=fees_due(groups)).filter(pl.col("fee_paid") > 0)


def to_the_cent(amount: pl.Expr) -> pl.Expr:
    """Round half a cent up, whatever error the arithmetic has left. The report's script does the same."""
    return (((amount * 1e6).round() + 5_000) // 10_000 / 100).round(2)


def check_columns(by: list[str], further: list[str], allowed: list[str]) -> None:
    for option, name in (*(("--by", name) for name in by), *(("--columns", name) for name in further)):
        if name not in allowed:
            remedy = f"{suggestion(name, allowed)} Choose from {', '.join(allowed)}."
            raise InputError(f"{option} names '{name}', which this run doesn't have.{remedy}")


def purchase_orders(
    run: RunFolder, ordered: pl.DataFrame, by: list[str], further: list[str]
) -> Iterator[PurchaseOrder]:
    """Yield a purchase order for each value of the columns `by`, which also shows the `further` columns."""
    policies = run.part("policies", run.parts("policies")[0])
    carried = [name for name in policies.columns if name not in POLICIES.dtypes]
    numbered = number_column(policies.columns)
    check_columns(by, further, [*carried, *KEY, "budget_group", "arrives_on", numbered])
    ordered = ordered.sort(by, nulls_last=True, maintain_order=True).with_columns(pl.struct(by).rle_id().alias(_NUMBER))
    fees = _fees(run, ordered)
    # A total is the sum of the lines as they are shown.
    ordered = ordered.with_columns(to_the_cent(pl.col("purchase_cost")))
    where = ["location"] if ordered["location"].count() else []
    named = filter(None, [name_to_send(policies, ordered)])
    columns = list(dict.fromkeys(["sku", *named, *further, *by, *where, *_COLUMNS, numbered]))
    taken = {"history"}  # Excel keeps that sheet name for itself.
    for lines in ordered.partition_by(_NUMBER):
        own = fees.filter(pl.col(_NUMBER) == lines[_NUMBER][0])
        goods = float(lines["purchase_cost"].sum())
        fee = own.select(to_the_cent(pl.sum("fee_paid"))).item()
        label = "Fee, which also covers other orders" if own["is_shared"].any() else "Fee"
        totals = pl.DataFrame({"sku": ["Goods", label, "Total"], "purchase_cost": [goods, fee, goods + fee]})
        shown = lines.select(columns).with_columns(pl.col("unit_cost_paid").round(6))
        totals = pl.concat([shown.clear(), totals.with_columns(pl.col("purchase_cost").round(2))], how="diagonal")
        yield PurchaseOrder(safe_name(lines.select(by).row(0), taken), shown, totals, lines[numbered].n_unique() == 1)
