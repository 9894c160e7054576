"""Reads the quantities that a buyer sets in place of a run's, and refuses them all if any line is wrong."""

from pathlib import Path

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.formats import TableFile, format_of, translate_os_errors
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable, open_frame, open_table
from newsvendor.inputs.readers.xlsx.workbook import list_sheets
from newsvendor.inputs.settings import Settings
from newsvendor.planning.portfolio.rejections import checked_lines
from newsvendor.schemas.inputs import ORDER_EDITS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, ROW

_LINES_SHOWN = 10
# `export` ends a purchase order with these rows, and puts an apostrophe before text that looks like a formula.
_IS_TOTAL = (
    pl.col("sku").str.contains("^(Goods|Fee|Fee, which also covers other orders|Total)$")
    & pl.col("order_quantity").is_null()
)
_ORDER_NUMBER = r"^(PO-\d{6}-\d+)$"
_FORMULA = r"^(\s*[=+\-@＝＋－＠])"


def _is_our_csv(file: Path) -> bool:
    """Return whether the file has the header that `export` writes. The input's `[input]` settings don't describe it."""
    with file.open("rb") as content:
        header = content.readline(2**20).replace(b'"', b"")
    return b",order_quantity," in header and b",purchase_cost," in header


def _opened(given: object, settings: Settings) -> list[OpenTable]:
    if not isinstance(given, Path):
        return [open_frame(given, ORDER_EDITS, settings)]
    with translate_os_errors(str(given)):
        kind = format_of(given)
        if kind != "workbook":
            settings = Settings() if _is_our_csv(given) else settings
            return [open_table(TableFile(ORDER_EDITS.name, (given,), given.name, kind), settings)]
        sheets = (sheet for sheet, in_use in list_sheets(given).items() if in_use)
        files = (
            TableFile(ORDER_EDITS.name, (given,), f"{given.name}, sheet {sheet}", kind, sheets=(sheet,))
            for sheet in sheets
        )
        return [open_table(file, settings) for file in files]


def _numbers(raw: pl.DataFrame, table: OpenTable) -> pl.DataFrame:
    """Return each ROW's `number`, where it is one that `export` wrote. A purchase order has no `run_id` to check."""
    columns = [raw_name(at) for at, header in enumerate(table.layout.headers) if header.endswith("order_number")]
    cells = as_text(raw[columns[-1]]) if columns else pl.repeat(None, raw.height, dtype=pl.String, eager=True)
    return raw.select(ROW, number=cells.str.extract(_ORDER_NUMBER))


def read_edits(given: object, keys: pl.DataFrame, run_id: str, settings: Settings) -> pl.DataFrame:
    """Return for each line of a file or a frame its OWNER among `keys`, its `order_quantity` and `names_run`."""
    frames = [
        ORDER_EDITS.empty().with_columns(
            pl.lit(0, pl.Int64).alias(ROW), pl.lit("").alias(LINE_PROBLEM), file=pl.lit(""), number=pl.lit("")
        )
    ]
    for table in _opened(given, settings):
        for raw in table.chunks(2**40):
            lines = checked_lines(convert(raw, table.layout), ORDER_EDITS)[0].filter(~_IS_TOTAL.fill_null(False))
            lines = lines.join(_numbers(raw, table), on=ROW, how="left", maintain_order="left")
            frames.append(lines.with_columns(file=pl.lit(table.name)).select(frames[0].columns))
    lines = pl.concat(frames)
    numbers = keys["order_number"]
    keys = keys.select(*KEY, pl.int_range(pl.len()).alias(OWNER))
    escaped = keys.with_columns(pl.col(KEY).str.replace(_FORMULA, "'${1}"))
    keys = pl.concat([keys, escaped]).unique(KEY, keep="first")
    # A line needs no location if its SKU has only one.
    alone = keys.filter(pl.col(OWNER).n_unique().over("sku") == 1).with_columns(location=pl.lit(None, pl.String))
    lines = lines.join(
        pl.concat([keys, alone]).unique(KEY), on=KEY, how="left", nulls_equal=True, maintain_order="left"
    )

    where = pl.format(" at location '{}'", "location").fill_null("")
    problem = pl.coalesce(
        LINE_PROBLEM,
        pl.when(pl.col("run_id") != run_id).then(
            pl.format("It is from run {}, and the published one is {}. Export again.", "run_id", pl.lit(run_id))
        ),
        pl.when(pl.col(OWNER).is_null()).then(
            pl.format(
                "The run has no order for sku '{}'{}. Correct the key, with its location, or remove the line.",
                "sku",
                where,
            )
        ),
        pl.when(pl.col("number") != pl.lit(numbers).gather(pl.col(OWNER))).then(
            pl.format(
                "It is from purchase order {}, which is not this SKU's in the published run. Export again.", "number"
            )
        ),
        pl.when(pl.len().over(OWNER) > 1).then(pl.format("sku '{}'{} is on several lines. Keep one.", "sku", where)),
    )
    if (bad := lines.select("file", ROW, problem=problem).drop_nulls()).height:
        shown = (f"{file}, row {row}: {message}" for file, row, message in bad.head(_LINES_SHOWN).rows())
        raise InputError(f"The edits were refused, because of {count_of(bad.height, 'line')}. {' '.join(shown)}")
    return lines.select(OWNER, "order_quantity", names_run=pl.col("run_id").is_not_null())
