"""Reads the quantities that a buyer sets in place of a run's, and refuses them all if any line is wrong."""

import polars as pl

from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.orders.buyer_files import IS_TOTAL, opened, refuse_problems, with_owners
from newsvendor.planning.portfolio.rejections import checked_lines
from newsvendor.schemas.inputs import ORDER_EDITS
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, ROW
from newsvendor.store.run_folder import RunFolder

_ORDER_NUMBER = r"^(PO-\d{6}-\d+)$"


def _numbers(raw: pl.DataFrame, table: OpenTable) -> pl.DataFrame:
    """Return each ROW's `number`, where it is one that `export` wrote. A purchase order has no `run_id` to check."""
    columns = [raw_name(at) for at, header in enumerate(table.layout.headers) if header.endswith("order_number")]
    cells = as_text(raw[columns[-1]]) if columns else pl.repeat(None, raw.height, dtype=pl.String, eager=True)
    return raw.select(ROW, number=cells.str.extract(_ORDER_NUMBER))


def read_edits(given: object, keys: pl.DataFrame, run: RunFolder) -> pl.DataFrame:
    """Return for each line of a file or a frame its OWNER among `keys`, its `order_quantity` and `names_run`."""
    frames = [
        ORDER_EDITS.empty().with_columns(
            pl.lit(0, pl.Int64).alias(ROW), pl.lit("").alias(LINE_PROBLEM), file=pl.lit(""), number=pl.lit("")
        )
    ]
    for table in opened(given, ORDER_EDITS, run):
        for raw in table.chunks(2**40):
            lines = checked_lines(convert(raw, table.layout), ORDER_EDITS)[0].filter(~IS_TOTAL)
            lines = lines.join(_numbers(raw, table), on=ROW, how="left", maintain_order="left")
            frames.append(lines.with_columns(file=pl.lit(table.name)).select(frames[0].columns))
    lines = with_owners(pl.concat(frames), keys)
    numbers = keys["order_number"]
    where = pl.format(" at location '{}'", "location").fill_null("")
    problem = pl.coalesce(
        LINE_PROBLEM,
        pl.when(pl.col("run_id") != run.run_id).then(
            pl.format("It is from run {}, and the published one is {}. Export again.", "run_id", pl.lit(run.run_id))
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
    refuse_problems(lines, problem, "edits")
    return lines.select(OWNER, "order_quantity", names_run=pl.col("run_id").is_not_null())
