"""The part of the read stage that sends each partition its SKUs' lines from the order book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from newsvendor.common.size_limits import MAX_COUNT_AGE_DAYS
from newsvendor.common.wording import count_of, listed, money
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.routing import Directory, Router
from newsvendor.inputs.history.periods import as_date, as_day
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.stock import under_current_keys, with_new_keys
from newsvendor.orders.book import OrderBook
from newsvendor.orders.line_status import statuses_by_key
from newsvendor.orders.seen import SeenLines
from newsvendor.planning.portfolio.keys import key_hashes
from newsvendor.planning.stock.count_lines import LOOK_BACK_DAYS
from newsvendor.planning.stock.findings import units_text
from newsvendor.schemas.book import FOLLOWED_DAYS, KEPT_TABLES, LINE_ID, PROMISES
from newsvendor.schemas.inputs import GOODS_RECEIVED
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.table import KEY, SKU_NAME, Table
from newsvendor.schemas.working_columns import FORMER_KEY
from newsvendor.store.output_folder import OutputFolder

_NAMES_SHOWN = 5


def kept_name(table: Table) -> str:
    """Return the name under which the lines that only earlier runs saw are routed."""
    return f"kept_{table.name}"


BOOK_LINES = (ORDER_BOOK.name, PROMISES, *map(kept_name, KEPT_TABLES))


def _is_in_skus(directory: Directory, keys: pl.DataFrame) -> pl.Series:
    return pl.Series(np.isin(np.arange(keys.height), directory.exact(keys)[0]))


def renamed_keys(book: OrderBook, directory: Directory, config: RunConfig) -> pl.DataFrame | None:
    """Return `RunConfig.renamed`: the book's keys that have left `skus`, and that one row has as `like_sku`."""
    if config.borrowers is None or not book.has_lines:
        return None
    links = config.borrowers.select(sku="like_sku", location="like_location", new_sku="sku", new_location="location")
    links = links.filter(pl.col("location").eq_missing(pl.col("new_location")), pl.len().over(KEY) == 1)
    links = links.filter(~_is_in_skus(directory, links))
    if links.height:
        recent = book.since(as_date(config.timeline.first_day - FOLLOWED_DAYS[config.timeline.period]))
        links = links.join(recent.lines(), on=KEY, how="semi", nulls_equal=True)
    return links if links.height else None


def with_book(
    plan: PartitionPlan, directory: Directory, seen: SeenLines, given: Mapping[str, pl.DataFrame], folder: OutputFolder
) -> tuple[PartitionPlan, list[str]]:
    """Return the plan with the book's lines routed, and notices.

    `given` has the lines of tonight's KEPT_TABLES.
    """
    book = seen.book
    config = plan.config
    start = config.timeline.first_day
    inferred, notices = seen.track(given.get(GOODS_RECEIVED.name), folder)
    promises, since = _promises(book, directory, config)
    lines = book.since(as_date(since)).lines()
    routed = {ORDER_BOOK.name: with_new_keys(lines, config.renamed), PROMISES: promises} if book.has_lines else {}
    receipts = [given.get(GOODS_RECEIVED.name, GOODS_RECEIVED.empty())]
    for table in KEPT_TABLES:
        first = as_date(min(since, start - LOOK_BACK_DAYS))
        kept = seen.kept(table, given.get(table.name), first, inferred if table is GOODS_RECEIVED else None)
        routed |= {kept_name(table): under_current_keys(kept, config)} if kept.height else {}
        receipts += [kept] * (table is GOODS_RECEIVED)
    for name, found in routed.items():
        router = Router(plan.scratch, name, len(plan.partitions))
        router.send(
            found, *(directory.exact(found) if name in (ORDER_BOOK.name, PROMISES) else directory.holding(found))
        )
        plan = plan.with_lines(name, router.close())
    has_committed = bool((lines["planned_from"] == as_date(start)).any())
    has_promised = any(each["promised_on"].count() for each in receipts)
    stock = replace(config.stock, untracked=seen.untracked, has_committed=has_committed, has_promised_days=has_promised)
    config = replace(config, stock=stock)
    if book.has_lines:
        lines = routed[ORDER_BOOK.name]
        notices += _orphans(lines.filter(~_is_in_skus(directory, lines)), pl.concat(receipts, how="diagonal"), config)
    if book.has_lines and config.stock.has_open_orders:
        notices.append(
            "open_orders outranks the order book, so only its lines count as coming. Remove it to use the book's."
        )
    return replace(plan, config=config), notices


def earlier_lines(book: OrderBook, config: RunConfig) -> pl.DataFrame:
    """Return the recent lines that were ordered for an earlier start."""
    period, start, _ = config.timeline
    lines = book.since(as_date(start - FOLLOWED_DAYS[period])).lines()
    return with_new_keys(lines.filter(pl.col("planned_from") < as_date(start)), config.renamed)


def _promises(book: OrderBook, directory: Directory, config: RunConfig) -> tuple[pl.DataFrame, int]:
    """Return the recent promises, and the first day from which the book's lines bear on tonight's stock.

    A SKU with no count and no recent promise starts from the opening stock of its last acceptance, however old.
    """
    period, start, _ = config.timeline
    since = start - FOLLOWED_DAYS[period]
    recent = book.since(as_date(since))
    found = [with_new_keys(recent.promises(), config.renamed)]
    if config.has_seasons:  # A season's deliveries may be as old as its first order.
        since = min([since, *(as_day(date.fromisoformat(each["planned_from"])) for each in recent.acceptances)])
    waiting = np.concatenate(directory.key_hashes)
    waiting = waiting[~np.isin(waiting, key_hashes(found[0]))]
    if (counts := config.stock.last_counts) is not None:
        waiting = np.setdiff1d(waiting, key_hashes(counts))
        since = min(since, counts["day"].to_numpy()[np.unique(directory.holding(counts)[0])].min(initial=since))
    older = [each for each in book.acceptances if each not in recent.acceptances and config.stock.counted_share < 1]
    for acceptance in reversed(older):
        day = as_day(date.fromisoformat(acceptance["planned_from"]))
        if not waiting.size or day < start - MAX_COUNT_AGE_DAYS:
            break
        opening = with_new_keys(book.promises_of(acceptance).unique(KEY, keep="first"), config.renamed)
        opening = opening.filter(np.isin(key_hashes(opening), waiting))
        if opening.height:
            found.append(opening.with_columns(expected_sales=pl.lit(None, pl.Float64), period="planned_from"))
            waiting = np.setdiff1d(waiting, key_hashes(opening))
            since = min(since, day)
    promises = (
        pl.concat(found)
        .sort(FORMER_KEY, maintain_order=True)
        .unique([*KEY, "period"], keep="first", maintain_order=True)
    )
    return promises, int(max(since, start - MAX_COUNT_AGE_DAYS))


def _orphans(lines: pl.DataFrame, receipts: pl.DataFrame, config: RunConfig) -> list[str]:
    """Return a notice of the lines that are still to come, and whose key is no longer in `skus`."""
    if lines.is_empty():
        return []
    no_shelf_life = pl.DataFrame(schema=dict.fromkeys(KEY, pl.String) | {"shelf_periods": pl.Float64})
    settled = statuses_by_key(
        lines,
        receipts,
        no_shelf_life,
        config.timeline,
        config.stock.untracked,
        back_orders=config.settings.orders.back_orders,
    )
    units = pl.col("coming") + pl.col("announced")
    coming = settled.filter(units > 0).with_columns(money=units * pl.col("unit_cost_paid"))
    if coming.is_empty():
        return []
    names = pl.format("{} of {} on {}", units_text(units), SKU_NAME, "order_number")
    shown = coming.sort("money", *LINE_ID, descending=[True, *[False] * len(LINE_ID)]).select(names).to_series()
    return [
        f"The order book has {count_of(coming.height, 'open line')} for SKUs that are no longer in skus, worth "
        f"{money(float(coming['money'].sum()))}: {listed(shown.to_list(), _NAMES_SHOWN, quoted=False)}. "
        "If a SKU has a new code, give that row the old one as like_sku. Otherwise cancel the line with `amend`."
    ]
