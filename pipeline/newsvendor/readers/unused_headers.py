"""Headers that a buyer would expect to change an order, and what to do since they don't."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from newsvendor.readers.names import bare
from newsvendor.schemas.table import Table
from newsvendor.wording import listed


@dataclass(frozen=True)
class _Concern:
    pattern: str  # sought in the header's letters and digits, in lower case
    advice: str
    tables: tuple[str, ...] = ("skus",)
    met_by: str | None = None  # our column; a table that has it needs no notice


_CONCERNS = (
    _Concern(
        "leadtime|lead(days|weeks)|^lead$|^lt(days|weeks)$|deliverytime",
        'If it counts whole periods of [history] period, map it under [columns]: {header} = "lead_periods".',
        met_by="lead_periods",
    ),
    _Concern(
        "shelflife|shelfdays|expir(y|ation|es)|bestbefore|^useby|^sellby|daystoexpire",
        'If it counts the periods for which a unit sells, map it under [columns]: {header} = "shelf_periods".',
        met_by="shelf_periods",
    ),
    _Concern(
        "^(qty|quantity|units|stock)?(onorder|ordered|intransit|incoming|inbound)(qty|quantity|units|stock)?$"
        "|^(open|on)(po|purchaseorder|order)s?(qty|quantity|units)?$",
        "Give it as an open_orders table, with sku, quantity and date, or it is ordered again.",
    ),
    _Concern(
        "servicelevel|^(target)?fillrate(target)?$|^csl$|^servicetarget$",
        "If it is a fill rate, the share of demand to serve, written as 0.95 or 95%, map it under [columns]: "
        '{header} = "min_fill_rate".',
        met_by="min_fill_rate",
    ),
    _Concern(
        "^(stock|inventory|qty|quantity|units)?onhand(qty|quantity|units|stock|inventory)?$|^[sq]oh$"
        "|^(current|available|actual|in|variant)?(stock|inventory)(level|qty|quantity)?$"
        "|^(available|actual)(qty|quantity)$|^(qty|quantity|units)(available|instock)$",
        'If it is the stock when the period starts, map it under [columns]: {header} = "opening_stock".',
        met_by="opening_stock",
    ),
    _Concern(
        "^moq$|^minimumorder(qty|quantity|units)?$|^min(order)?(qty|quantity)$",
        'If it is the least that can be ordered, in units, map it under [columns]: {header} = "min_order".',
        met_by="min_order",
    ),
    _Concern(
        "promo|^on(sale|deal|offer)$|^campaign",
        "To learn its effect, name it under [history] drivers, with its past values in history and its coming ones in "
        "a drivers table.",
        tables=("skus", "history"),
    ),
)


def advice_for(header: str, quoted: str, table: str, given: Collection[str]) -> str | None:
    """What to do about an unused header that plainly matters. `quoted` is the header as a key in TOML."""
    letters = bare(header)
    for concern in _CONCERNS:
        if table in concern.tables and concern.met_by not in given and re.search(concern.pattern, letters):
            return concern.advice.format(header=quoted)
    return None


_REMARK = re.compile("notes?|comments?|remarks?|descriptions?")


def assumption_notices(name: str, table: Table, given: Collection[str], unused: Sequence[str]) -> list[str]:
    """An unused header may hold an optional column under any name, so no list of other names can rule that out."""
    doubtful = [header for header in unused if not _REMARK.fullmatch(bare(header))]
    absent = [column for column in table.dtypes if column not in given]
    if not doubtful or not absent:
        return []
    remedy = "rename it or map it under [columns]."
    if effect := table.unused_header_effect:
        means = listed(absent, quoted=False)
        return [f"{name}: {listed(doubtful, 5)} went unused, and {effect}. If one means any of {means}, {remedy}"]
    return [
        f"{name} has no {column} column, {assumed}. If {listed(doubtful, 5)} holds it, {remedy}"
        for column, assumed in table.assumed_without.items()
        if column in absent
    ]
