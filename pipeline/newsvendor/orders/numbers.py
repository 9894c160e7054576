"""Numbers a run's purchase orders, and applies any accepted edits, so that `export` and the order book agree."""

from collections.abc import Container, Iterable

import polars as pl

from newsvendor.common.wording import suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.orders.book import OrderBook
from newsvendor.orders.tonight import later_days, ordered_keys, tonights_policies
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder, planned_from

_SUPPLIER_NAMES = ("supplier", "vendor", "suppliername", "vendorname", "supplierid", "vendorid")


def number_column(columns: Container[str]) -> str:
    """Return the header of our numbers beside these columns of `policies`. A user's `order_number` keeps its name."""
    name = "order_number"
    while name in columns:
        name = f"book_{name}"
    return name


def supplier_column(columns: Iterable[str]) -> str | None:
    """Return the user's column that names each row's supplier, if these have one."""
    known = {normalized(name): name for name in columns}
    return next((known[name] for name in _SUPPLIER_NAMES if name in known), None)


def order_columns(by: list[str] | None, columns: list[str]) -> list[str]:
    """Return the columns of `policies` that tell purchase orders apart, given the setting `[orders] by`."""
    if by is None:
        return [*filter(None, [supplier_column(columns)]), "location"]
    for name in set(by) - set(columns):
        raise InputError(f"[orders] by names '{name}', which is no column of skus.{suggestion(name, columns)}")
    return list(dict.fromkeys(by))


def order_numbers(run: RunFolder, book: OrderBook) -> dict[str, pl.Series]:
    """Return each row's purchase order number, by part: the day planned, and its rank among the `[orders] by` values.

    A number that the book holds for another run is passed over. Accepting this run changes none of its own.
    """
    names = run.parts("policies")
    columns = run.part("policies", names[0]).columns
    by = order_columns(run.manifest["settings"].get("orders", {}).get("by"), columns)
    parts = [run.part("policies", name, list(dict.fromkeys([*by, *KEY]))) for name in names]
    rows = pl.concat(parts)
    rank = pl.struct(as_text(rows[name]).alias(name) for name in by).rank("dense") if by else pl.repeat(1, pl.len())
    ranks = rows.select(rank.cast(pl.Int64)).to_series()
    days = pl.concat(later_days(run, name, part) for name, part in zip(names, parts, strict=True))
    if days.count():
        # A purchase order that has only later purchases comes last, so that tonight's numbers have no gap.
        is_later = pl.col("ordered_on").is_not_null().all().over("rank")
        ranks = days.to_frame().with_columns(rank=ranks).select(pl.col("rank") + is_later * pl.len()).to_series()
        ranks = ranks.rank("dense").cast(pl.Int64)
    start = planned_from(run)
    prefix = f"PO-{start:%y%m%d}-"
    count = ranks.n_unique()
    taken = _of_other_runs(book, run)["order_number"].str.strip_prefix(prefix).cast(pl.Int64).unique()
    while (is_taken := ranks.is_in(taken.implode())).any():
        ranks += is_taken.cast(pl.Int64) * count
    numbers = (prefix + ranks.cast(pl.String)).alias("order_number")
    ends = pl.Series([part.height for part in parts]).cum_sum()
    return {
        name: numbers.slice(end - part.height, part.height) for name, part, end in zip(names, parts, ends, strict=True)
    }


def as_sent(run: RunFolder, part: str, pack_size: pl.Series, numbers: pl.Series, sent: pl.DataFrame) -> pl.DataFrame:
    """Return a part of tonight's policies with its numbers last, and with the quantities and costs of the lines `sent`.

    A later purchase has no number, unless it was sent.
    """
    policies = tonights_policies(run, part)
    own = policies.select(KEY).join(sent, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    is_edited = (own["quantity"] != policies["order_quantity"]).fill_null(False)
    is_edited |= (own["first_due"] != own["arrives_on"]).fill_null(False)
    is_repriced = is_edited | (own["group_discount"] != policies["group_discount"]).fill_null(False)
    is_waiting = later_days(run, part, policies).is_not_null() & own["quantity"].is_null()
    edited = {
        "order_quantity": own["quantity"],
        "order_packs": (own["quantity"] / pack_size).round(9).set(pack_size == 0, None),
        "unit_cost_paid": own["unit_cost_paid"],
        "purchase_cost": own["quantity"] * own["unit_cost_paid"],
        "arrives_on": own["arrives_on"].zip_with(is_edited, policies["arrives_on"]),
    }
    return policies.with_columns(
        *(values.zip_with(is_repriced, policies[name]).alias(name) for name, values in edited.items()),
        numbers.set(is_waiting, None).alias(number_column(policies.columns)),
    )


def _of_other_runs(book: OrderBook, run: RunFolder) -> pl.DataFrame:
    """Return the accepted lines of other runs that planned from the same day."""
    start = str(planned_from(run))
    return book.accepted_lines(lambda each: each["planned_from"] == start and each["run_id"] != run.run_id)


def repeated_lines(book: OrderBook, run: RunFolder) -> int:
    """Return how many of the run's orders are for SKUs that another run already ordered, as after a rollback."""
    ordered = _of_other_runs(book, run).filter(pl.col("quantity") > 0)
    if ordered.is_empty():
        return 0
    return ordered_keys(run).join(ordered, on=KEY, how="semi", nulls_equal=True).height


def sent_lines(book: OrderBook, run: RunFolder) -> pl.DataFrame:
    """Return the lines of this run that were accepted, with any amendments."""
    return book.accepted_lines(lambda each: each["run_id"] == run.run_id).unique(KEY, keep="last")
