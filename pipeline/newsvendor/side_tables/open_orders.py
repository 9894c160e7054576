"""Gives each SKU row the stock that is on its way."""

import polars as pl

from newsvendor.history.periods import as_date
from newsvendor.portfolio.lines import OpenOrders
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.readers.tables import OpenTable
from newsvendor.run_config import RunConfig
from newsvendor.schemas.inputs import OPEN_ORDERS
from newsvendor.schemas.working_columns import OWNER, SPECIFIC, note, warning
from newsvendor.side_tables import matching
from newsvendor.side_tables.side_table import LineReader
from newsvendor.wording import count_of, listed


class OpenOrderReader(LineReader):
    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._unmatched = pl.Series("sku", [], pl.String)

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        return self.at_known_locations(lines)

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        self._unmatched = pl.concat([self._unmatched, lines["sku"].drop_nulls()])
        return lines

    def finished(self) -> RunConfig:
        if len(skus := self._unmatched):
            self.notices.append(
                f"open_orders has {count_of(len(skus), 'line')} for SKUs that are not in skus, which count for "
                f"nothing: {listed(skus.unique(maintain_order=True).to_list(), 5)}. Correct their keys."
            )
        return self.config


def with_open_orders(portfolio: Portfolio, lines: pl.DataFrame, config: RunConfig) -> Portfolio:
    portfolio, lines = matching.matched(portfolio, lines, OPEN_ORDERS)
    day, start = pl.col("date").dt.date(), as_date(config.timeline.first_day)
    lines = lines.filter(pl.col("quantity") > 0).sort(OWNER, day, "quantity")
    flags = lines.group_by(OWNER).agg(
        (day < start).any().alias(warning("overdue_open_order")),
        ((~pl.col(SPECIFIC)).any() & (len(config.locations) > 1)).alias(note("unplaced")),
    )
    orders = OpenOrders.from_table(lines.with_columns(date=pl.max_horizontal(day, pl.lit(start))))
    return portfolio.with_values(flags).with_lines(orders)
