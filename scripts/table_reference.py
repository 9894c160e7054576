"""Rewrites the generated half of docs/tables.md from the schemas."""

from collections.abc import Iterator
from pathlib import Path

from newsvendor.schemas.analysis_tables import SCENARIOS
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.output_columns import DECISION_AND_OUTCOME
from newsvendor.schemas.outputs import OUTPUT_TABLES, RUNS
from newsvendor.schemas.record_tables import INPUTS
from newsvendor.schemas.table import KEY, Column, Table
from newsvendor.schemas.warnings import ADVICE

PAGE = Path(__file__).resolve().parent.parent / "docs" / "tables.md"
MARK = "<!-- scripts/table_reference.py writes everything below from the schemas. -->\n"
_TYPES = {"Float64": "number", "String": "text", "Int64": "integer", "Boolean": "boolean"}


def _type(column: Column) -> str:
    return "timestamp" if column.name == "finished_at" else _TYPES.get(str(column.dtype), "date")


def _meaning(column: Column) -> str:
    return column.description.replace("|", "\\|")


def _input(table: Table) -> Iterator[str]:
    yield f"\n### `{table.name}`\n\nOne row for each {table.grain}.\n"
    yield "| Column | Type | Default | Meaning |\n|---|---|---|---|"
    for column in table.columns:
        default = "required" if column.required else "" if column.default is None else str(column.default).lower()
        yield f"| `{column.name}` | {_type(column)} | {default} | {_meaning(column)} |"


def _output(table: Table) -> Iterator[str]:
    keys = [name for name in ("run_id", *KEY) if name in table.dtypes]
    borrowed, note = set(keys), ""
    if table is INPUTS:
        borrowed, note = borrowed | {column.name for column in PARAMETERS}, " every other column of `skus`,"
    if table is SCENARIOS:
        borrowed |= {column.name for column in (*PARAMETERS, *DECISION_AND_OUTCOME)}
        note = (
            f" the columns of `policies` from `{DECISION_AND_OUTCOME[0].name}` to `{DECISION_AND_OUTCOME[-1].name}`,"
            " one for each column of `skus` that can be swept (null unless it is),"
        )
    listed = ", ".join(f"`{name}`" for name in keys)
    yield f"\n### `{table.name}`\n\nOne row for each {table.grain}. It has {listed},{note} and:\n"
    yield "| Column | Type | Meaning |\n|---|---|---|"
    yield from (
        f"| `{each.name}` | {_type(each)} | {_meaning(each)} |" for each in table.columns if each.name not in borrowed
    )


def reference() -> str:
    lines = ["\n## Input tables", *(line for table in INPUT_TABLES.values() for line in _input(table))]
    lines += ["\n## Output tables", *(line for table in (*OUTPUT_TABLES.values(), RUNS) for line in _output(table))]
    lines += ["\n## Warnings\n\nA SKU with a warning is still solved.\n\n| Code | Meaning and remedy |\n|---|---|"]
    lines += [f"| `{code}` | {meaning} |" for code, meaning in ADVICE.items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + reference(), encoding="utf-8")
