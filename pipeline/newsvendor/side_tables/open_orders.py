"""Gives each SKU row the stock that is on its way."""

import polars as pl

from newsvendor.history.periods import as_date
from newsvendor.readers.tables import OpenTable
from newsvendor.schemas.inputs import OPEN_ORDERS
from newsvendor.schemas.working_columns import LINE_PROBLEM, OPEN_DATE, OPEN_QUANTITY, OWNER, SPECIFIC, note, warning
from newsvendor.side_tables import lines as matching
from newsvendor.side_tables.side_table import Context, LineReader
from newsvendor.wording import count_of, listed


class OpenOrderReader(LineReader):
    def __init__(self, context: Context, table: OpenTable) -> None:
        super().__init__(context, table)
        self._strays = pl.Series("sku", [], pl.String)

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        return self.at_known_locations(lines)

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        self._strays = pl.concat([self._strays, lines["sku"].drop_nulls()])
        return lines

    def finished(self) -> Context:
        if len(self._strays):
            self.notices.append(
                f"open_orders has {count_of(len(self._strays), 'line')} for SKUs that are not in skus, which count for "
                f"nothing: {listed(self._strays.unique(maintain_order=True).to_list(), 5)}. Correct their keys."
            )
        return self.context


def with_open_orders(rows: pl.DataFrame, lines: pl.DataFrame, context: Context) -> pl.DataFrame:
    lines, start = matching.owned(lines, matching.keys_of(rows)), as_date(context.first_day)
    rows = matching.attach(rows, matching.line_problems(lines, OPEN_ORDERS.name, "bad_open_order"))
    day = pl.col("date").dt.date()
    lines = lines.filter(pl.col(LINE_PROBLEM).is_null(), pl.col("quantity") > 0).sort(OWNER, day, "quantity")
    lists = lines.group_by(OWNER, maintain_order=True).agg(
        pl.max_horizontal(day, pl.lit(start)).alias(OPEN_DATE),
        pl.col("quantity").alias(OPEN_QUANTITY),
        (day < start).any().alias(warning("overdue_open_order")),
        ((~pl.col(SPECIFIC)).any() & (len(context.locations) > 1)).alias(note("unplaced")),
    )
    return matching.attach(rows, lists)
