"""The second step in preparing a partition: settles the order book's lines, and works out tonight's stock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, sum_by_row
from newsvendor.engine.stages.join import JoinedPartition
from newsvendor.engine.stages.read_book import BOOK_LINES, kept_name
from newsvendor.inputs.history.periods import DAYS_IN, Timeline, as_day
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.orders import order_findings
from newsvendor.orders.edit_gains import edit_gains
from newsvendor.orders.line_status import DUE, assumed_deliveries, with_statuses
from newsvendor.orders.scorecard import with_scorecard
from newsvendor.orders.season_review import SeasonRecords
from newsvendor.orders.suppliers import usual_lateness, with_lateness
from newsvendor.planning.forecast.from_tables import with_table_means
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import OpenOrders, OverdueOrders
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.closed_days import closures_of, past_shop_closures
from newsvendor.planning.stock.counts import with_uncounted_flagged
from newsvendor.planning.stock.findings import NO_FINDINGS, with_findings
from newsvendor.planning.stock.following import FollowedStock, StockRecords
from newsvendor.planning.stock.movements import EXPIRES, TIME, moves_of
from newsvendor.planning.stock.till import sales_of, with_sell_outs
from newsvendor.planning.stock.tonight import with_stock
from newsvendor.schemas.book import AMENDED_COLUMNS, KEPT_TABLES, PROMISE_COLUMNS, PROMISES
from newsvendor.schemas.inputs import DEMAND_TABLES, GOODS_RECEIVED, HISTORY, STOCK_ADJUSTMENTS, STOCK_COUNTS
from newsvendor.schemas.movements import Movement
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.record_tables import STOCK_MOVEMENTS
from newsvendor.schemas.sku_terms import SEASON_FIRST
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Finding, Note, RowWarning
from newsvendor.schemas.working_columns import (
    COMMITTED_SPEND,
    COMMITTED_UNITS,
    DROPPED,
    FORMER_KEY,
    LINE_PROBLEM,
    OWNER,
    ROW,
)

_QUANTITY = pl.col("quantity")


@dataclass(frozen=True)
class StockedPartition:
    """Rows with tonight's stock, the book's open orders and their suppliers' lateness."""

    portfolio: Portfolio
    lines: dict[str, pl.DataFrame]  # as they were joined, but with the sell-outs marked in `history`
    closures: pl.DataFrame  # the rows' closed days
    season_records: SeasonRecords | None = None


@dataclass(frozen=True)
class _Records:
    """A partition's lines about stock, each with its OWNER. A table that wasn't given has no lines."""

    counts: pl.DataFrame | None
    receipts: pl.DataFrame
    adjustments: pl.DataFrame
    book: pl.DataFrame
    promises: pl.DataFrame | None


def follow_stock(joined: JoinedPartition, config: RunConfig) -> StockedPartition:
    """Bring each row's stock from its last count up to tonight, and settle the lines of the order book."""
    portfolio = joined.portfolio
    lines = joined.lines
    if config.has_seasons and DEMAND_TABLES.name in lines:
        portfolio = with_table_means(portfolio, lines[DEMAND_TABLES.name])
    closures = closures_of(portfolio.rows, config)
    sell_outs = past_shop_closures(closures, config)
    is_counted = portfolio.rows["opening_stock"].is_not_null()
    of_seasons = None
    if lines.keys() & {STOCK_COUNTS.name, *(table.name for table in KEPT_TABLES), *BOOK_LINES}:
        portfolio, records = _records(portfolio, lines)
        sales = sales_of(portfolio.rows, lines.get(HISTORY.name), config)
        book, stock, found = _settled(portfolio, records, sales, config)
        counted_on = portfolio.aligned(stock.last_counts.filter("is_real").select(OWNER, "closed"))["closed"]
        is_counted = counted_on.is_not_null()
        portfolio, displaced = _with_coming(portfolio, book, stock, config)
        portfolio = _with_notes(portfolio, records, stock, config.timeline)
        portfolio = with_stock(portfolio, stock.ledger, stock.last_counts, config.timeline.first_day)
        portfolio = with_findings(portfolio, pl.concat([found, displaced]), counted_on)
        portfolio = _with_results(portfolio, book, records.promises, stock, config)
        sell_outs = pl.concat([sell_outs, stock.sell_outs])
        of_seasons = _season_records(records, book, stock) if config.has_seasons else None
    portfolio = with_uncounted_flagged(portfolio, is_counted, config)
    if sell_outs.height and HISTORY.name in lines:
        lines = lines | {HISTORY.name: with_sell_outs(lines[HISTORY.name], sell_outs, portfolio.rows)}
    return StockedPartition(with_lateness(portfolio, config), lines, closures, of_seasons)


def _season_records(records: _Records, book: pl.DataFrame, stock: FollowedStock) -> SeasonRecords:
    returns = records.receipts.filter(_QUANTITY < 0).with_columns(is_return=True)
    moves = (returns, records.adjustments.with_columns(is_return=False))
    no_promises = pl.DataFrame(schema=PROMISE_COLUMNS | {OWNER: pl.Int64})
    return SeasonRecords(
        book,
        no_promises if records.promises is None else records.promises,
        pl.concat(each.select(OWNER, "day", "quantity", "is_return") for each in moves),
        stock,
    )


def _records(portfolio: Portfolio, lines: Mapping[str, pl.DataFrame]) -> tuple[Portfolio, _Records]:
    """Match the lines to the rows. A row that has a rejected line gets a problem."""
    found = {}
    for table in (STOCK_COUNTS, *KEPT_TABLES):
        given = (lines[name] for name in (table.name, kept_name(table)) if name in lines)
        working = {ROW: pl.Int64, LINE_PROBLEM: pl.String, FORMER_KEY: pl.Boolean, DROPPED: pl.Boolean}
        both = pl.concat([pl.DataFrame(schema=table.dtypes | working), *given], how="diagonal")
        portfolio, found[table.name] = matching.matched(portfolio, both, table)
    book = lines.get(ORDER_BOOK.name, pl.DataFrame(schema=AMENDED_COLUMNS | {FORMER_KEY: pl.Boolean}))

    def owned(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.join(matching.keys_of(portfolio.rows), on=KEY, nulls_equal=True, maintain_order="left").drop(KEY)

    return portfolio, _Records(
        counts=found[STOCK_COUNTS.name] if STOCK_COUNTS.name in lines else None,
        receipts=found[GOODS_RECEIVED.name].with_columns(day=DAY, time=TIME, expires=EXPIRES),
        adjustments=found[STOCK_ADJUSTMENTS.name].with_columns(day=DAY, time=TIME),
        book=owned(book),
        promises=owned(lines[PROMISES]) if PROMISES in lines else None,
    )


def _settled(
    portfolio: Portfolio, records: _Records, sales: pl.DataFrame, config: RunConfig
) -> tuple[pl.DataFrame, FollowedStock, pl.DataFrame]:
    """Return the book's lines with their statuses, the stock that follows, and the findings about both."""
    rows = portfolio.rows
    season_begins = rows.select(SEASON_FIRST).to_series()

    def settle(receipts: pl.DataFrame) -> tuple[pl.DataFrame, FollowedStock, pl.DataFrame]:
        book, unmatched = with_statuses(
            records.book,
            receipts,
            rows["shelf_periods"],
            config.timeline,
            config.stock.untracked,
            back_orders=config.settings.orders.back_orders,
            still_listed=_overdue_own_orders(portfolio, config.timeline.first_day),
            usual_lateness=usual_lateness(rows, config),
        )
        moves = moves_of(receipts, assumed_deliveries(book), records.adjustments)
        cover_ends = book.select(OWNER, day=pl.col("covers_until").cast(pl.Int64))
        # What a dated season leaves stays in stock, for its markdowns and its review.
        cover_ends = cover_ends.filter((pl.col("day") < season_begins.gather(book[OWNER])).fill_null(True))
        stock = FollowedStock.of(rows, StockRecords(records.counts, records.promises, moves, sales, cover_ends), config)
        return book, stock, order_findings.delivery_findings(book, receipts, unmatched)

    receipts, repeats = order_findings.without_repeats(records.receipts.drop_nulls("quantity"), records.book)
    book, stock, found = settle(receipts)
    # A delivery whose quantity is its order's number of packs is read as packs if the sales prove that more came.
    packs = order_findings.in_packs(receipts, records.book, pl.Series(numbers(rows, "pack_size")))
    oversold = stock.findings.filter(finding=Finding.SOLD_MORE_THAN_STOCK.code)[OWNER]
    packs = packs.with_columns(is_converted=pl.col(OWNER).is_in(oversold.implode()))
    if (converted := packs.filter("is_converted")).height:
        units = receipts["quantity"].clone().scatter(converted["index"], converted["units"])
        book, stock, found = settle(receipts.with_columns(units))
    all_found = [
        *(found, repeats, stock.findings),
        order_findings.pack_findings(packs),
        order_findings.kept_findings(records.receipts, GOODS_RECEIVED.name),
        order_findings.kept_findings(records.adjustments, STOCK_ADJUSTMENTS.name),
        order_findings.line_findings(book, config.timeline),
    ]
    return book, stock, pl.concat(all_found)


def _overdue_own_orders(portfolio: Portfolio, start: int) -> Floats | None:
    """Return by row the overdue units in the user's own `open_orders`."""
    orders = portfolio.get(OpenOrders)
    late = RowWarning.OVERDUE_OPEN_ORDER.column
    if orders is None or late not in portfolio.rows:
        return None
    waiting = sum_by_row(orders.owner, orders.quantity * (orders.date.astype(np.int64) == start), portfolio.rows.height)
    return np.asarray(waiting * portfolio.rows[late].fill_null(False).to_numpy())


def _with_coming(
    portfolio: Portfolio, book: pl.DataFrame, stock: FollowedStock, config: RunConfig
) -> tuple[Portfolio, pl.DataFrame]:
    """Give the rows what is still to come. If the user's own `open_orders` outranks that, return findings of it."""
    period, start, _ = config.timeline
    coming = stock.coming.filter(_QUANTITY > 0)
    found = NO_FINDINGS
    if config.stock.has_open_orders:
        own = portfolio.get(OpenOrders)
        count = portfolio.rows.height
        found = order_findings.displaced_findings(
            book, sum_by_row(own.owner, own.quantity, count) if own else np.zeros(count)
        )
        coming = coming.filter(
            (pl.col("day") < start + DAYS_IN[period]) | (pl.col("kind") == Movement.ADJUSTMENT.value)
        )
    else:
        lines = book.filter(pl.col("coming") > 0).select(OWNER, day=DUE.clip(start), quantity="coming")
        coming = pl.concat([lines, coming.select(lines.columns)])
        overdue = book.filter(pl.col("coming") > 0, start > DUE).select(
            OWNER, days_late=(start - DUE).cast(pl.Float64), quantity="coming"
        )
        portfolio = portfolio.with_lines(OverdueOrders.from_table(overdue))
        is_overdue = (pl.col("status") == "overdue").any().alias(RowWarning.OVERDUE_OPEN_ORDER.column)
        portfolio = portfolio.with_values(book.group_by(OWNER).agg(is_overdue))
    orders = coming.with_columns(date=pl.col("day").cast(pl.Date)).sort(OWNER, maintain_order=True)
    return portfolio.with_lines(OpenOrders.from_table(orders)), found


def _with_notes(portfolio: Portfolio, records: _Records, stock: FollowedStock, timeline: Timeline) -> Portfolio:
    """Note what the ledger assumed or left out. Fix at 0 each order that was already accepted for this start."""
    rows = portfolio.rows

    def owns(*lines: pl.DataFrame) -> pl.Series:
        return pl.Series(np.isin(np.arange(rows.height), pl.concat(each[OWNER] for each in lines).to_numpy()))

    salvaged = (stock.ledger.waste * stock.movements.is_salvaged)[:, -DAYS_IN[timeline.period] :]
    past = (each.filter(pl.col("day") < timeline.first_day) for each in (records.receipts, records.adjustments))
    notes = {
        Note.LEFTOVERS_SALVAGED: pl.Series(np.asarray(salvaged.any(axis=1))) & rows["opening_stock"].is_null(),
        Note.MOVEMENTS_WITHOUT_COUNT: owns(*past) & pl.Series(~stock.ledger.is_known),
        Note.MOVEMENT_NOT_YET: owns(stock.coming.filter((_QUANTITY < 0) | pl.col("expires").is_not_null())),
    }
    portfolio = portfolio.with_rows(rows.with_columns(flags.alias(note.column) for note, flags in notes.items()))
    is_tonights = pl.col("planned_from").cast(pl.Int64) == timeline.first_day
    committed = (
        records.book.filter(is_tonights)
        .group_by(OWNER)
        .agg(
            _QUANTITY.sum().alias(COMMITTED_UNITS), (_QUANTITY * pl.col("unit_cost_paid")).sum().alias(COMMITTED_SPEND)
        )
    )
    portfolio = portfolio.with_values(committed)
    if records.promises is None:
        return portfolio
    accepted = records.promises.filter(is_tonights).select(pl.col(OWNER).unique())
    return portfolio.with_values(
        accepted.with_columns(pl.lit(True).alias(Note.ALREADY_ACCEPTED.column), fixed_order=0.0)
    )


def _with_results(
    portfolio: Portfolio, book: pl.DataFrame, promises: pl.DataFrame | None, stock: FollowedStock, config: RunConfig
) -> Portfolio:
    """Give the rows their lines of `stock_movements`, `scorecard` and `order_book`."""
    last_sale = config.calendar.last_day if config.past_periods else None
    stop = min(as_day(last_sale) + 1, config.timeline.first_day) if last_sale else stock.first
    gains = None
    if promises is not None:
        promises = promises.drop_nulls("expected_sales")  # An older acceptance gives only its opening stock.
        portfolio = with_scorecard(portfolio, promises, stock, stop - 1)
        known_days = range(stock.first, stop)
        gains = edit_gains(book, promises, portfolio, stock.ledger, stock.movements, known_days, config.timeline)
    # A season's markdowns and second order would change what an edit gained.
    is_dated = portfolio.rows["demand_from"].is_not_null().gather(book[OWNER])
    book = book.with_columns(edit_gain=pl.when(~is_dated).then(pl.lit(gains, pl.Float64)))
    lines = book.select(OWNER, *(name for name in ORDER_BOOK.dtypes if name in book))
    return portfolio.with_table(ORDER_BOOK.name, lines).with_table(STOCK_MOVEMENTS.name, stock.statement)
