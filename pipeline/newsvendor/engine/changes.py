"""The `changes` table: this run's orders against those of the run that it replaces."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from newsvendor.analysis.moves import BUDGET_PREFIX
from newsvendor.engine.reading import RoutedInput
from newsvendor.engine.routing import Router
from newsvendor.errors import InputError
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.outputs import CHANGES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import (
    BREAK_COST,
    BREAK_QUANTITY,
    BREAK_SALVAGE,
    OPEN_DATE,
    OPEN_QUANTITY,
    POINT_PROBABILITY,
    POINT_QUANTITY,
    SOURCE,
)
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.run_tables import LIST_TABLES, with_lists

PREVIOUS = "previous"  # routed like a side table: the rows of the run that this one replaces
_OUTCOME = ["order_quantity", "expected_profit", "moved_by"]
_WENT = {
    "change": pl.lit("went"),
    "previous_quantity": pl.col("order_quantity"),
    "profit_change": -pl.col("expected_profit"),
}


def route_previous(routed: RoutedInput, previous: RunFolder) -> pl.DataFrame:
    """Sends each partition its SKUs' previous rows. Returns the changes for SKUs that no partition has."""
    plan, gone = routed.plan, [CHANGES.empty()]
    router = Router(plan.scratch, PREVIOUS, len(plan.partitions))
    try:
        for name in previous.parts("policies"):
            rows = previous.solved_rows(name).hstack(previous.part("policies", name, _OUTCOME))
            rows = rows.drop(
                each.name for each in rows if each.name not in KEY and each.null_count() == rows.height > 0
            )
            places, partitions = routed.directory.exact(rows)
            router.send(rows, places, partitions)
            unmatched = np.bincount(places, minlength=rows.height) == 0
            gone.append(CHANGES.conform(rows.filter(unmatched).select(*KEY, **_WENT)))
    except InputError as error:
        routed.notices.append(f"The changes table is empty, because the previous run can't be read. {error}")
        return CHANGES.empty()
    routed.plan = plan.with_lines(PREVIOUS, router.close())
    return pl.concat(gone)


def changes_table(
    keys: pl.DataFrame, tables: Mapping[str, pl.DataFrame], previous: pl.DataFrame | None
) -> pl.DataFrame:
    """The changes among a partition's `keys`, given its `tables` and its SKUs' rows in the previous run."""
    now = with_lists({name: tables[name] for name in ("inputs", *LIST_TABLES)}).hstack(
        tables["policies"].select(*_OUTCOME, "arrives_on", "covers_until")
    )
    before = now.clear() if previous is None else previous

    def joined(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
        return left.join(right, on=KEY, how="left", nulls_equal=True, maintain_order="left", suffix="_before")

    orders = joined(joined(keys, now.select(*KEY, "order_quantity")), before.select(*KEY, "order_quantity"))
    new, old = pl.col("order_quantity"), pl.col("order_quantity_before")
    moved = orders.filter(((new - old).abs() > 1e-9 * old).fill_null(new.is_null() != old.is_null())).select(KEY)
    if moved.is_empty():
        return CHANGES.empty()
    # Both sides get every column, since either may lack one that is blank throughout.
    layout = pl.concat([now.clear(), before.clear()], how="diagonal")
    both = joined(*(joined(moved, pl.concat([layout, side], how="diagonal")) for side in (now, before)))

    def differs(*names: str) -> pl.Expr:
        present = [name for name in names if name in layout]
        return pl.any_horizontal(False, *(pl.col(name).ne_missing(pl.col(f"{name}_before")) for name in present))

    moved_by = pl.coalesce("moved_by", "moved_by_before").replace("fixed_order", None)
    causes = [
        *(pl.when(differs(column.name)).then(pl.lit(column.name)) for column in PARAMETERS),
        pl.when(differs(BREAK_QUANTITY, BREAK_COST, BREAK_SALVAGE)).then(pl.lit("price_breaks")),
        pl.when(differs(POINT_QUANTITY, POINT_PROBABILITY)).then(pl.coalesce(SOURCE, f"{SOURCE}_before")),
        pl.when(differs(OPEN_DATE, OPEN_QUANTITY)).then(pl.lit("open_orders")),
        pl.when(moved_by.str.starts_with(BUDGET_PREFIX))
        .then(pl.lit("budget"))
        .when(moved_by.is_not_null())
        .then(pl.lit("shared_limits")),
    ]
    stayed = new.is_not_null() & old.is_not_null()
    return CHANGES.conform(
        both.with_columns(
            change=pl.when(stayed)
            .then(pl.lit("moved"))
            .when(old.is_null())
            .then(pl.lit("came"))
            .otherwise(pl.lit("went")),
            previous_quantity=old,
            profit_change=pl.col("expected_profit").fill_null(0) - pl.col("expected_profit_before").fill_null(0),
            changed_inputs=pl.when(stayed).then(
                pl.concat_str(causes, separator=",", ignore_nulls=True).replace("", None)
            ),
        )
    )
