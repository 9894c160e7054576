"""Builds the `changes` table, which compares this run's orders with those of the run that it replaces."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from newsvendor.engine.execution.routing import Router
from newsvendor.engine.stages.read import RoutedInput
from newsvendor.errors import InputError
from newsvendor.planning.analysis.moves import BUDGET_PREFIX, OFF
from newsvendor.planning.portfolio.lines import DemandPoints, PeriodDemand
from newsvendor.planning.portfolio.portfolio import PACKED
from newsvendor.planning.portfolio.records import recorded_portfolio
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.outputs import CHANGES
from newsvendor.schemas.record_tables import INPUT_RECORDS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import SOURCE
from newsvendor.store.run_folder import RunFolder

PREVIOUS = "previous"  # routed like a side table: the rows of the run that this one replaces
_OUTCOME = ["order_quantity", "expected_profit", "moved_by"]
_COMPARED = ("inputs", *INPUT_RECORDS, DemandPoints.table, PeriodDemand.table)
_WENT = {
    "change": pl.lit("went"),
    "previous_quantity": pl.col("order_quantity"),
    "profit_change": -pl.col("expected_profit"),
}


def route_previous(routed: RoutedInput, previous: RunFolder) -> pl.DataFrame:
    """Send each partition its SKUs' previous rows, and return the changes for SKUs that no partition has."""
    plan = routed.plan
    gone = [CHANGES.empty()]
    router = Router(plan.scratch, PREVIOUS, len(plan.partitions))
    try:
        for name in previous.parts("policies"):
            rows = recorded_portfolio({table: previous.part(table, name) for table in _COMPARED}).packed()
            rows = rows.hstack(previous.part("policies", name, _OUTCOME))
            blank = [each.name for each in rows if each.name not in KEY and each.null_count() == rows.height > 0]
            rows = rows.drop(blank)
            indexes, partitions = routed.directory.exact(rows)
            router.send(rows, indexes, partitions)
            unmatched = np.bincount(indexes, minlength=rows.height) == 0
            gone.append(CHANGES.conform(rows.filter(unmatched).select(*KEY, **_WENT)))
    except InputError as error:
        routed.notices.append(f"The changes table is empty, because the previous run can't be read. {error}")
        return CHANGES.empty()
    routed.plan = plan.with_lines(PREVIOUS, router.close())
    return pl.concat(gone)


def _periods_differ(now: pl.Expr, before: pl.Expr) -> pl.Expr:
    """Compare the first, second and later periods of two forecasts, as far as both go and whatever their dates."""
    shared = pl.min_horizontal(now.list.len(), before.list.len())
    moments = pl.struct(pl.element().struct.field("demand_mean", "demand_std"))
    return (now.list.head(shared).list.eval(moments) != before.list.head(shared).list.eval(moments)).fill_null(False)


def changes_table(
    keys: pl.DataFrame, tables: Mapping[str, pl.DataFrame], previous: pl.DataFrame | None
) -> pl.DataFrame:
    """Return the changes among a partition's `keys`, given its `tables` and its SKUs' rows in the previous run."""
    now = recorded_portfolio({name: tables[name] for name in _COMPARED}).packed()
    now = now.hstack(tables["policies"].select(*_OUTCOME, "arrives_on", "covers_until"))
    before = now.clear() if previous is None else previous

    def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
        return left.join(right, on=KEY, how="left", nulls_equal=True, maintain_order="left", suffix="_before")

    orders = joined(joined(keys, now.select(*KEY, "order_quantity")), before.select(*KEY, "order_quantity"))
    new = pl.col("order_quantity")
    old = pl.col("order_quantity_before")
    moved = orders.filter(((new - old).abs() > 1e-9 * old).fill_null(new.is_null() != old.is_null())).select(KEY)
    if moved.is_empty():
        return CHANGES.empty()
    # Both sides get every column, since either may lack one that is blank throughout.
    layout = pl.concat([now.clear(), before.clear()], how="diagonal")
    both = joined(*(joined(moved, pl.concat([layout, side], how="diagonal")) for side in (now, before)))

    def differs(name: str) -> pl.Expr:
        return pl.col(name).ne_missing(pl.col(f"{name}_before")) if name in layout else pl.lit(False)

    demand_differs = differs(PACKED + DemandPoints.table)
    if (periods := PACKED + PeriodDemand.table) in layout:
        demand_differs |= _periods_differ(pl.col(periods), pl.col(f"{periods}_before"))
    price_breaks, *other_tables = (
        pl.when(differs(PACKED + name)).then(pl.lit(name.removeprefix("input_"))) for name in INPUT_RECORDS
    )
    moved_by = pl.coalesce("moved_by", "moved_by_before").replace(["fixed_order", "order_book"], None)
    causes = [
        *(pl.when(differs(column.name)).then(pl.lit(column.name)) for column in PARAMETERS),
        price_breaks,
        pl.when(demand_differs).then(pl.coalesce(SOURCE, f"{SOURCE}_before")),
        *other_tables,
        pl.when(moved_by.str.starts_with(BUDGET_PREFIX))
        .then(pl.lit("budget"))
        .when(moved_by.str.contains(f"{OFF} from ", literal=True))
        .then(pl.lit("group_breaks"))
        .when(moved_by.is_not_null())
        .then(pl.lit("shared_limits")),
    ]
    stayed = new.is_not_null() & old.is_not_null()
    changes = both.with_columns(
        change=pl.when(stayed).then(pl.lit("moved")).when(old.is_null()).then(pl.lit("came")).otherwise(pl.lit("went")),
        previous_quantity=old,
        profit_change=pl.col("expected_profit").fill_null(0) - pl.col("expected_profit_before").fill_null(0),
        changed_inputs=pl.when(stayed).then(pl.concat_str(causes, separator=",", ignore_nulls=True).replace("", None)),
    )
    return CHANGES.conform(changes)
