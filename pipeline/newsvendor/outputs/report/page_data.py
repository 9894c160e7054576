"""Writes the JSON from which the page's script draws the orders."""

import json
from dataclasses import dataclass

import polars as pl

from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.orders.book import OrderBook
from newsvendor.orders.carried_columns import carried_text, is_a_name, name_column, name_to_send
from newsvendor.orders.group_totals import groups_of
from newsvendor.orders.numbers import order_columns, order_numbers
from newsvendor.outputs.explain import phrases
from newsvendor.outputs.report.order_lines import CARRIED, rejected_lines, solved_lines
from newsvendor.outputs.report.stock_lines import STOCK_CHART
from newsvendor.outputs.report.weeks_ahead import plan_end
from newsvendor.planning.limits.problem import CHECK_TOLERANCE
from newsvendor.schemas.manifest import RunManifest
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import ADVICE
from newsvendor.store.run_folder import RunFolder, planned_from

_MOST_BYTES = 9_000_000  # This leaves room for the charts within 10 MB.
_MOST_TAGS = 6
_TAG_LENGTH = 250
_SALES_CHART = ("sales", "sales_periods", "sold_out", "forecast", "forecast_periods")
_TERMS = (
    "group_by",
    "group",
    "per_value",
    "measure",
    "minimum",
    "maximum",
    "fee",
    "free_from",
    "total",
    "fee_paid",
    "status",
    "discount",
    "minimums",
    "discounts",
)


@dataclass(frozen=True)
class PageData:
    json: str
    lines: int


def _most_lines(rows_in: int) -> int:
    """Return how many lines the page holds. One that can't have them all has few, and leaves the run quick."""
    return 20_000 if rows_in <= 20_000 else 3_000 if rows_in <= 200_000 else 300


def _column_json(column: pl.Series) -> str:
    """Return a column as an array. One that repeats becomes its distinct `values`, and `codes` that index them."""

    def array(values: pl.Series) -> str:
        text = values.implode().to_frame("a").write_ndjson()[len('{"a":') : -len("}\n")]
        return text if values.dtype == pl.String else text.replace(".0,", ",").replace(".0]", "]")

    if column.dtype.is_nested() or column.n_unique() > len(column) / 4:
        return array(column)
    values = column.drop_nulls().unique().sort().extend_constant(None, 1)
    codes = (column.rank("dense") - 1).fill_null(len(values) - 1)
    return f'{{"values":{array(values)},"codes":{array(codes) if column.n_unique() > 1 else codes[0]}}}'


def _columns_json(frame: pl.DataFrame) -> dict[str, str]:
    return {column.name: f"{json.dumps(column.name)}:{_column_json(column)}" for column in frame if column.count()}


def _table_json(count: int, columns: dict[str, str], without: tuple[str, ...] = ()) -> str:
    kept = (text for name, text in columns.items() if name not in without)
    return f'{{"count":{count},"columns":{{{",".join(kept)}}}}}'


def _line_column(name: str) -> str:
    return name if name in KEY else CARRIED + name


def _shown_columns(manifest: RunManifest, policies: pl.DataFrame) -> dict[str, list[str]]:
    """Return the columns that name an item, tell purchase orders apart, are printed on them, and are filtered by."""
    settings = manifest["settings"].get("orders", {})
    named = name_column(policies)
    whole = [name for name, dtype in policies.schema.items() if name not in POLICIES.dtypes and dtype.is_integer()]
    by = order_columns(settings.get("by"), policies.columns)
    tags = [name for name in (*carried_text(policies), *whole) if name != named or not is_a_name(name)][:_MOST_TAGS]
    further = [name for name in settings.get("columns", []) if name in policies.columns]
    return {
        "name": [named] if named and is_a_name(named) else [],
        "by": by,
        "sent": list(
            dict.fromkeys(
                [*filter(None, [name_to_send(policies, policies.filter(pl.col("order_quantity") > 0))]), *further]
            )
        ),
        "tags": list(dict.fromkeys([*by, "location", *tags, *further])),
    }


def _export_ranks(lines: pl.DataFrame, by: list[str]) -> pl.Series:
    """Return the rank of each line's purchase order in `export`, which puts a shared fee on the first."""
    in_order = lines.sort(by, nulls_last=True) if by else lines
    numbers = in_order["order_number"].unique(maintain_order=True)
    return lines["order_number"].replace_strict(numbers, range(len(numbers))).alias("export_rank")


def _lines(
    run: RunFolder, book: OrderBook, groups: pl.DataFrame, shown: dict[str, list[str]], count: int
) -> pl.DataFrame:
    carried = sorted({name for names in shown.values() for name in names} - set(KEY))
    by = [_line_column(name) for name in shown["by"]]
    is_whole = run.manifest["rows_in"] <= count
    rejected = rejected_lines(run, carried, count if is_whole else count // 10)
    lines = solved_lines(run, groups, carried, count - rejected.height)
    if is_whole:
        lines = lines.with_columns(pl.concat(order_numbers(run, book).values()))
        lines = lines.with_columns(_export_ranks(lines, by))
    changes = run.table("changes", [*KEY, "change", "previous_quantity", "profit_change"]).unique(KEY)
    lines = lines.join(changes, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    own = [as_text(lines[CARRIED + name]).alias(CARRIED + name) for name in carried]
    lines = lines.with_columns(*own, pl.col("profit_change").round(2))
    return pl.concat([lines, rejected], how="diagonal").with_columns(
        # A cut in the `by` columns could merge two purchase orders.
        pl.selectors.starts_with(CARRIED).exclude(by).str.head(_TAG_LENGTH),
        pl.col("moved_by", "move_reason", "rejection").str.head(phrases.MESSAGE_LENGTH * 2),
    )


def page_data(run: RunFolder, book: OrderBook) -> PageData:
    """Return the run's lines and groups. If they take too much room, charts go first, and then lines."""
    manifest = run.manifest
    assert manifest["kind"] == "run"
    groups = groups_of(run)
    count = _most_lines(manifest["rows_in"])
    shown = _shown_columns(manifest, run.part("policies", run.parts("policies")[0]))
    warned = manifest["rows_by_warning"]
    facts = {
        "run_id": run.run_id,
        "rows": manifest["rows_in"],
        "planned_from": str(planned_from(run)),
        "plan_end": (end := plan_end(run)) and str(end),
        "period": manifest["settings"]["history"]["period"],
        "tail": (manifest["settings"].get("risk") or {}).get("tail"),
        "tolerance": CHECK_TOLERANCE,
        "buyer": manifest["settings"].get("buyer", {}),
        "has_decimal_comma": manifest["settings"]["input"]["decimal"] == ",",
        "columns": {use: [[_line_column(name), name] for name in names] for use, names in shown.items()},
        "warnings": {code: {"text": ADVICE[code], "count": count} for code, count in warned.items()},
        "features": phrases.FEATURES,
        "steps": phrases.STEPS,
        "causes": {name: sentence for name, (_, sentence) in phrases.CAUSES.items()},
        "rules": {code: phrases.rule_in_words(code) for code in manifest["rejected_by_rule"]},
    }
    while True:
        lines = _lines(run, book, groups, shown, count)
        held = groups.filter(pl.col("number").is_in(lines["groups"].explode().implode())).select("number", *_TERMS)
        head = f'"run":{json.dumps(facts)},"groups":{_table_json(held.height, _columns_json(held))}'
        columns = _columns_json(lines)
        for dropped in ((), STOCK_CHART, (*STOCK_CHART, *_SALES_CHART)):
            text = f'{{{head},"lines":{_table_json(lines.height, columns, dropped)}}}'
            text = text.replace("<", "\\u003c")  # No text of the user's can then end the script element.
            if len(text.encode()) <= _MOST_BYTES or count == 1:
                return PageData(text, lines.height)
        count = max(min(count, lines.height) // 2, 1)
