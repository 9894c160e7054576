"""Opens the files and frames that a buyer gives to `accept`, `export` and `amend`, and refuses wrong ones whole."""

from pathlib import Path

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import TableFile, format_of, translate_os_errors
from newsvendor.inputs.readers.tables import OpenTable, open_frame, open_table
from newsvendor.inputs.readers.xlsx.workbook import list_sheets
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.sections import InputSettings
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import OWNER, ROW
from newsvendor.store.run_folder import RunFolder

_LINES_SHOWN = 10
_FORMULA = r"^(\s*[=+\-@＝＋－＠])"  # `export` puts an apostrophe before text that looks like a formula.
# `export` ends a purchase order with these rows.
IS_TOTAL = (
    pl.col("sku").str.contains("^(Goods|Fee|Fee, which also covers other orders|Total)$")
    & pl.col("order_quantity").is_null()
).fill_null(False)


def _is_our_csv(file: Path) -> bool:
    """Return whether the file has the header that `export` writes. The input's `[input]` settings don't describe it."""
    with file.open("rb") as content:
        header = content.readline(2**20).replace(b'"', b"")
    return b",order_quantity," in header and b",purchase_cost," in header


def opened(given: object, table: Table, run: RunFolder) -> list[OpenTable]:
    """Open a frame, a file, or each sheet of a workbook. Text is read by the `[input]` settings of the run."""
    settings = Settings(input=InputSettings.model_validate(run.manifest["settings"]["input"]))
    if not isinstance(given, Path):
        return [open_frame(given, table, settings)]
    with translate_os_errors(str(given)):
        kind = format_of(given)
        if kind != "workbook":
            settings = Settings() if _is_our_csv(given) else settings
            return [open_table(TableFile(table.name, (given,), given.name, kind), settings)]
        sheets = (sheet for sheet, in_use in list_sheets(given).items() if in_use)
        files = (
            TableFile(table.name, (given,), f"{given.name}, sheet {sheet}", kind, sheets=(sheet,)) for sheet in sheets
        )
        return [open_table(file, settings) for file in files]


def with_owners(lines: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with the index of their key among `keys` as OWNER, which is null for an unknown one."""
    keys = keys.select(*KEY, pl.int_range(pl.len()).alias(OWNER))
    escaped = keys.with_columns(pl.col(KEY).str.replace(_FORMULA, "'${1}"))
    keys = pl.concat([keys, escaped]).unique(KEY, keep="first")
    # A line needs no location if its SKU has only one.
    alone = keys.filter(pl.col(OWNER).n_unique().over("sku") == 1).with_columns(location=pl.lit(None, pl.String))
    return lines.join(pl.concat([keys, alone]).unique(KEY), on=KEY, how="left", nulls_equal=True, maintain_order="left")


def refuse_problems(lines: pl.DataFrame, problem: pl.Expr, what: str) -> None:
    """Raise if any line has a problem. Each has its `file` and ROW."""
    if (
        bad := lines.select("file", ROW, problem=problem)
        .drop_nulls()
        .unique(["file", ROW], keep="first", maintain_order=True)
    ).height:
        shown = (f"{file}, row {row}: {message}" for file, row, message in bad.head(_LINES_SHOWN).rows())
        raise InputError(f"The {what} were refused, because of {count_of(bad.height, 'line')}. {' '.join(shown)}")
