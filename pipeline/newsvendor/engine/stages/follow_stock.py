"""Works out each row's stock, open orders and past sell-outs from the till, the counts, receipts and the order book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.engine.stages.join import JoinedPartition
from newsvendor.inputs.history.periods import DAYS_IN, as_day
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.orders.edit_gains import edit_gains
from newsvendor.orders.receipts import with_book_orders, with_statuses
from newsvendor.orders.scorecard import scorecard
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.closed_days import closures_of, past_shop_closures
from newsvendor.planning.stock.counts import counts_of, with_stock, with_uncounted_flagged
from newsvendor.planning.stock.ledger import MOST_DAYS, Ledger
from newsvendor.planning.stock.movements import movements_of, sales_of, with_sell_outs
from newsvendor.schemas.book import FOLLOWED_DAYS, PROMISES
from newsvendor.schemas.inputs import GOODS_RECEIVED, HISTORY, STOCK_COUNTS
from newsvendor.schemas.outputs import ORDER_BOOK, SCORECARD
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import OWNER


@dataclass(frozen=True)
class StockedPartition:
    """Rows with tonight's stock, and with the book's open orders."""

    portfolio: Portfolio
    lines: dict[str, pl.DataFrame]  # as they were joined, but with the sell-outs marked in `history`
    closures: pl.DataFrame  # the rows' closed days


def follow_stock(joined: JoinedPartition, config: RunConfig) -> StockedPartition:
    """Bring each row's stock from its last count up to tonight, and settle the lines of the order book."""
    portfolio = joined.portfolio
    lines = joined.lines
    closures = closures_of(portfolio.rows, config)
    censored = [past_shop_closures(closures, config)]
    found = {}
    for table in (STOCK_COUNTS, GOODS_RECEIVED):
        if table.name in lines:
            portfolio, found[table.name] = matching.matched(portfolio, lines[table.name], table)
    for name in filter(lines.__contains__, (ORDER_BOOK.name, PROMISES)):
        owners = matching.keys_of(portfolio.rows)
        found[name] = lines[name].join(owners, on=KEY, nulls_equal=True, maintain_order="left").drop(KEY)
    is_counted = portfolio.rows["opening_stock"].is_not_null()
    if found:
        portfolio, sold_out, is_counted = _followed(portfolio, found, sales_of(portfolio.rows, lines, config), config)
        censored.append(sold_out)
    portfolio = with_uncounted_flagged(portfolio, is_counted, config)
    marks = pl.concat(censored)
    if marks.height and HISTORY.name in lines:
        lines = lines | {HISTORY.name: with_sell_outs(lines[HISTORY.name], marks, portfolio.rows)}
    return StockedPartition(portfolio, lines, closures)


def _followed(
    portfolio: Portfolio, found: Mapping[str, pl.DataFrame], sales: pl.DataFrame, config: RunConfig
) -> tuple[Portfolio, pl.DataFrame, pl.Series]:
    """Return the portfolio after the ledger, the OWNER and `day` of each sell-out, and which rows were counted."""
    period, start, _ = config.timeline
    rows = portfolio.rows
    book, receipts, promises = (found.get(name) for name in (ORDER_BOOK.name, GOODS_RECEIVED.name, PROMISES))
    arrived = [pl.DataFrame(schema={OWNER: pl.Int64, "day": pl.Int64, "quantity": pl.Float64})]
    if receipts is not None:
        receipts = receipts.filter(start + DAYS_IN[period] > DAY)
        arrived.append(receipts.select(OWNER, day=DAY, quantity="quantity"))
    if book is not None:
        book = with_statuses(book, receipts, portfolio, config)
        portfolio = with_book_orders(portfolio, book, config)
        earlier = book.filter(
            pl.col("received_on") < (config.stock.receipts_from or pl.col("received_on") + pl.duration(days=1))
        )
        arrived.append(earlier.select(OWNER, day=pl.col("received_on").cast(pl.Int64), quantity="received"))
    counts = counts_of(rows, found.get(STOCK_COUNTS.name), promises, config.timeline)
    deliveries = pl.concat(arrived)

    # Older receipts matter only to stock that was last counted before them.
    last_counts = counts.group_by(OWNER).agg(pl.col("day").max())["day"].to_numpy()
    events = min(counts["day"].to_numpy().min(initial=start), deliveries["day"].to_numpy().min(initial=start))
    first = min(
        int(max(events, start - (MOST_DAYS if config.stock.has_counts else FOLLOWED_DAYS[period]))),
        int(last_counts.min(initial=start)),
        start - 1,
    )
    movements = movements_of(rows, first, counts, deliveries, sales, book, config)
    ledger = Ledger(movements)
    if config.stock.opens_empty_on and (opening := as_day(config.stock.opens_empty_on) - first) in range(start - first):
        ledger.sold_out[:, opening] = False
    marked = sales.filter("sold_out", pl.col("day").is_between(first, start - 1))
    ledger.sold_out[marked[OWNER].to_numpy(), marked["day"].to_numpy() - first] = True

    portfolio, is_counted = with_stock(portfolio, ledger, counts, deliveries, config)
    salvaged = (ledger.waste * movements.is_salvaged)[:, -DAYS_IN[period] :]
    flag = pl.Series(np.asarray(salvaged.any(axis=1))) & rows["opening_stock"].is_null()
    portfolio = portfolio.with_rows(portfolio.rows.with_columns(flag.alias(Note.LEFTOVERS_SALVAGED.column)))
    last_sale = config.calendar.last_day if config.past_periods else None
    known_days = range(first, min(as_day(last_sale) + 1, start) if last_sale else first)
    if promises is not None:
        portfolio = _with_accepted_rows(portfolio, promises, start)
        if config.past_periods:
            portfolio = portfolio.with_table(
                SCORECARD.name, scorecard(promises, ledger, movements, first, known_days.stop - 1)
            )
    if book is not None:
        gains = (
            None
            if promises is None
            else edit_gains(book, promises, portfolio, ledger, movements, known_days, config.timeline)
        )
        portfolio = portfolio.with_table(
            ORDER_BOOK.name, book.drop("lapses").with_columns(edit_gain=pl.lit(gains, pl.Float64))
        )
    owner, day = np.nonzero(ledger.sold_out)
    return portfolio, pl.DataFrame({OWNER: owner, "day": first + day}), is_counted


def _with_accepted_rows(portfolio: Portfolio, promises: pl.DataFrame, start: int) -> Portfolio:
    """Fix at 0 the order of each row that was already accepted for the periods from this start."""
    accepted = promises.filter(pl.col("planned_from").cast(pl.Int64) == start).select(pl.col(OWNER).unique())
    return portfolio.with_values(
        accepted.with_columns(pl.lit(True).alias(Note.ALREADY_ACCEPTED.column), fixed_order=0.0)
    )
