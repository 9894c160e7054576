"""The stage that learns how late each supplier is. A supplier's SKUs span partitions, so it comes before the rest."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import polars as pl

from newsvendor.common.runner import LEARN_LATENESS, Runner
from newsvendor.common.wording import count_of, listed
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.stages.read import RoutedInput
from newsvendor.engine.stages.read_book import kept_name
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.readers.conversion import convert_keys, read_column
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.stored_types import as_flat
from newsvendor.orders.deliveries import delivery_counts
from newsvendor.orders.lateness import learn
from newsvendor.orders.line_status import with_statuses
from newsvendor.orders.numbers import supplier_column
from newsvendor.orders.seen import ALWAYS_UNTRACKED
from newsvendor.orders.suppliers import suppliers_of
from newsvendor.planning.portfolio import matching
from newsvendor.schemas.book import AMENDED_COLUMNS
from newsvendor.schemas.inputs import GOODS_RECEIVED, OPEN_ORDERS
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import LINE_PROBLEM

_NAMES_SHOWN = 3


def learn_lateness(runner: Runner, routed: RoutedInput) -> None:
    """Give the input its `suppliers` table, and its plan the lateness to allow for."""
    plan = routed.plan
    config = plan.config
    follows_book = ORDER_BOOK.name in plan.routed and config.stock.untracked != ALWAYS_UNTRACKED
    if not (follows_book or config.stock.has_promised_days):
        return
    found = runner.map(LEARN_LATENESS, partial(_count, plan), plan.partitions)
    counts, skus = (pl.concat(each) for each in zip(*found, strict=True))
    if counts.is_empty():
        return
    records, late = learn(counts, config.timeline.first_day)
    late = late if config.settings.orders.learn_lateness else late.clear()
    table = records.join(late.drop("days"), on="supplier", how="left", nulls_equal=True, maintain_order="left")
    routed.suppliers = SUPPLIERS.conform(table)
    if late.height:
        routed.plan = replace(plan, config=replace(config, lateness=late.drop("planned_lateness")))
        routed.notices += _notices(late, skus)


def _count(plan: PartitionPlan, partition: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the partition's `delivery_counts`, and by supplier the number of `skus` that would take its lateness."""
    config = plan.config
    rows = _rows(plan, partition)
    keys = matching.keys_of(rows)

    def owned(table: Table, *kinds: str) -> pl.DataFrame:
        given = (lines for kind in kinds if (lines := plan.lines(kind, partition)) is not None)
        lines = pl.concat([pl.DataFrame(schema=table.dtypes | {LINE_PROBLEM: pl.String}), *given], how="diagonal")
        good = lines.filter(pl.col(LINE_PROBLEM).is_null()).select(*table.dtypes).drop_nulls(["date", "quantity"])
        return matching.owned(good, keys).with_columns(day=DAY)

    receipts = owned(GOODS_RECEIVED, GOODS_RECEIVED.name, kept_name(GOODS_RECEIVED))
    book = plan.lines(ORDER_BOOK.name, partition)
    book = pl.DataFrame(schema=AMENDED_COLUMNS) if book is None else book
    book = book.join(keys, on=KEY, nulls_equal=True, maintain_order="left").drop(KEY)
    book, _ = with_statuses(
        book,
        receipts if book.height else receipts.clear(),
        rows["shelf_periods"],
        config.timeline,
        config.stock.untracked,
        back_orders=config.settings.orders.back_orders,
    )
    open_orders = owned(OPEN_ORDERS, OPEN_ORDERS.name) if config.stock.has_open_orders else None
    skus = rows.filter(pl.col("lead_periods_std").is_null()).group_by("supplier").agg(skus=pl.len())
    return delivery_counts(rows, book, receipts, open_orders, config.timeline), skus


def _rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return the few columns of `skus` that the stage needs."""
    raw = plan.raw_rows(partition)
    layout = plan.layout
    named = supplier_column(layout.carried)
    rows = convert_keys(raw, layout).with_columns(
        *(read_column(raw, name, layout).values.alias(name) for name in ("shelf_periods", "lead_periods_std")),
        *(
            as_flat(raw[raw_name(position)]).alias("supplier")
            for name, position in layout.carried_from
            if name == named
        ),
    )
    return rows.with_columns(suppliers_of(rows))


def _notices(late: pl.DataFrame, skus: pl.DataFrame) -> list[str]:
    """Return a notice that names the latest suppliers, if any row takes their lateness."""
    late = late.join(skus.group_by("supplier").sum(), on="supplier", nulls_equal=True)
    if late.is_empty():
        return []
    late = late.sort("planned_lateness", "supplier", descending=[True, False])
    names = [
        f"{'those with no supplier named' if name is None else repr(name)} by {max(days, 0.1):.1f} days"
        for name, days in late.select("supplier", "planned_lateness").iter_rows()
    ]
    return [
        f"The leads of {count_of(int(late['skus'].sum()), 'SKU')} allow for late deliveries, on average: "
        f"{listed(names, _NAMES_SHOWN, quoted=False)}. The suppliers table has each one's record. "
        "To take every lead as given, set learn_lateness = false under [orders]."
    ]
