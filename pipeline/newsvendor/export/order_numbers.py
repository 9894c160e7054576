"""Numbers a run's purchase orders, and applies any accepted edits, so that `export` and the order book agree."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.readers.names import normalized
from newsvendor.readers.stored_types import as_text
from newsvendor.schemas.table import KEY
from newsvendor.store.order_book import OrderBook, planned_from
from newsvendor.store.run_folder import RunFolder
from newsvendor.wording import suggestion

_SUPPLIER_NAMES = ("supplier", "vendor", "suppliername", "vendorname", "supplierid", "vendorid")


def order_numbers(run: RunFolder) -> dict[str, pl.Series]:
    """Return each row's purchase order number, by part. It depends only on the day planned and `[orders] by`."""
    names = run.parts("policies")
    columns = run.part("policies", names[0]).columns
    by = run.manifest["settings"].get("orders", {}).get("by")
    if by is None:
        known = {normalized(name): name for name in columns}
        by = [*[known[name] for name in _SUPPLIER_NAMES if name in known][:1], "location"]
    for name in set(by) - set(columns):
        raise InputError(
            f"[orders] by names '{name}', which the run doesn't have.{suggestion(name, columns)} "
            "Correct it, and run again."
        )
    parts = [run.part("policies", name, list(dict.fromkeys([*by, "sku"]))) for name in names]
    rows = pl.concat(parts)
    rank = pl.struct(as_text(rows[name]).alias(name) for name in by).rank("dense") if by else pl.repeat(1, pl.len())
    numbers = rows.select(pl.format(f"PO-{planned_from(run):%y%m%d}-{{}}", rank).alias("order_number")).to_series()
    ends = pl.Series([part.height for part in parts]).cum_sum()
    return {
        name: numbers.slice(end - part.height, part.height) for name, part, end in zip(names, parts, ends, strict=True)
    }


def as_sent(policies: pl.DataFrame, pack_size: pl.Series, numbers: pl.Series, sent: pl.DataFrame) -> pl.DataFrame:
    """Return a part of `policies` with its `order_number`, and with the quantities of the lines that were `sent`."""
    if "order_number" in policies:
        policies = policies.rename({"order_number": "input_order_number"})
    own = policies.select(KEY).join(sent, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    is_edited = (own["quantity"] != policies["order_quantity"]).fill_null(False)
    edited = {
        "order_quantity": own["quantity"],
        "order_packs": (own["quantity"] / pack_size).round(9).set(pack_size == 0, None),
        "unit_cost_paid": own["unit_cost_paid"],
        "purchase_cost": own["quantity"] * own["unit_cost_paid"],
        "arrives_on": own["arrives_on"],
    }
    return policies.with_columns(
        *(values.zip_with(is_edited, policies[name]).alias(name) for name, values in edited.items()), numbers
    )


def sent_lines(book: OrderBook, run: RunFolder) -> pl.DataFrame:
    """Return the lines of this run that were accepted."""
    own = tuple(each for each in book.acceptances if each["run_id"] == run.run_id)
    return OrderBook(book.root, own).lines().unique(KEY, keep="last")
