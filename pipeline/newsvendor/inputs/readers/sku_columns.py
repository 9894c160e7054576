"""Advises on columns of `skus` that are unread but look as if they should change an order, or may be misread."""

import re
from collections.abc import Iterator

from newsvendor.common.wording import count_of, listed
from newsvendor.inputs.readers import column_words as words
from newsvendor.inputs.readers.column_words import has
from newsvendor.inputs.readers.names import alphanumeric
from newsvendor.inputs.readers.remedies import Remedies, one_of, pack_sizes, quoted
from newsvendor.inputs.readers.survey import Survey, UnreadColumn

# Each column of `skus` has a pattern of the headers that may hold it, and the condition that the notice puts to the
# user.
_ORDERING_TERMS = {
    "lead_periods": (
        "leadtime|lead(days|weeks)|^lead$|^lt(days|weeks)$|deliv(ery)?time|supplierlead|daystodeliver|lieferzeit|^delay$",
        "it counts whole {}s",
    ),
    "shelf_periods": (
        "shelflife|shelfdays|expir(y|ation|es)|bestbefore|^useby|^sellby|daystoexpire",
        "it counts whole {}s",
    ),
    "min_fill_rate": (
        "servicelevel|^(target)?fillrate(target)?$|^csl$|^servicetarget$",
        "it is a fill rate, the share of demand to serve, written as 0.95 or 95%",
    ),
    "opening_stock": (
        "^(stock|inventory|qty|quantity|units)?onhand(qty|quantity|units|stock|inventory)?$|^[sq]oh$"
        "|^(current|available|actual|in|variant)?(stock|inventory)(level|qty|quantity)?$"
        "|^(available|actual)(qty|quantity)$|^(qty|quantity|units)(available|instock)$",
        "it is the stock when the period starts",
    ),
    "min_order": (
        "^moq$|^minimumorder(qty|quantity|units)?$|^min(order)?(qty|quantity)$",
        "it is the least that can be ordered, in units",
    ),
}
_DURATIONS = ("lead_periods", "cover_periods", "shelf_periods")
_UNITS = {
    "day": "days?|d|tage?n?|jours?|días|dagar",
    "week": "weeks?|wks?|wochen|semaines?",
    "month": "months?|monate|mois",
}
_DAYS = {"day": 1, "week": 7, "month": 30}
_WORKING_DAYS = "(working|work|business) ?days?|weekdays|arbeitstagen?|werktagen?|ouvr(é|e|able)s"
_AS_STOCK_COUNTS = (
    "Save a copy of the file as stock_counts, whose lines add up, and map {} under [columns.stock_counts]."
)


def _in_periods(header: str, column: str, remedies: Remedies, unit: str | None = None) -> str | None:
    """Return advice on converting a duration to periods, or None unless its header or `unit` names another unit."""
    period = remedies.settings.history.period
    if column == "lead_periods" and has(_WORKING_DAYS, header):
        remedy = remedies.mapped(header, "lead_working_days")
        return f"If it counts working days, {remedy}" + " in place of its line for lead_periods" * (
            remedies.header(column) == header
        )
    unit = next((unit for unit, pattern in _UNITS.items() if has(pattern, header)), unit)
    if unit in (None, period):
        return None
    assert unit is not None
    length = quoted(header) + f" * {_DAYS[unit]}" * (unit != "day") + f" / {_DAYS[period]}" * (period != "day")
    return f"If it counts {unit}s, {_whole_periods(length, column, remedies)}"


def _whole_periods(length: str, column: str, remedies: Remedies) -> str:
    """Return a `[derive]` setting that rounds `length` to whole periods: down for a shelf life, and otherwise up."""
    if column == "shelf_periods":
        sql = f"CASE WHEN {length} >= 1 THEN FLOOR({length}) WHEN {length} > 0 THEN 1 END"
        return remedies.derived(shelf_periods=sql)
    return remedies.derived(**{column: f"CEIL({length})"})


def _spelt_length(header: str, period: str) -> str:
    """Return SQL that converts cells such as `14 days` or `2W` to a number of periods."""
    text = f"LOWER({quoted(header)})"
    days = f"CASE WHEN {text} LIKE '%w%' THEN 7 WHEN {text} LIKE '%m%' THEN 30 ELSE 1 END"
    return f"CAST(RTRIM({text}, ' adehkmnostwy') AS DOUBLE) * {days} / {_DAYS[period]}"


def _ended_cells(column: UnreadColumn) -> list[str]:
    """Return the cells that say that an item is not bought any more."""
    header = column.header
    is_status = has(words.STATUS, column.header)
    if has(words.ENDED, header) and len(column.filled) <= 3:
        return column.affirmed
    if has(words.ACTIVE, header) and column.is_flag and not has(f"{words.MONEY}|ingredients?", header):
        return column.denied
    if not is_status:
        return [] if has(f"{words.REMARK}|{words.PARTY}", header) else column.holding(words.ENDED)
    return column.holding(f"{words.ENDED}|{words.CANCELLED}|disc|draft|closed|suspended|stopped|clearance")


def _ended(column: UnreadColumn, remedies: Remedies) -> str | None:
    header = column.header
    name = quoted(column.header)
    if has(words.REPLACED, header) and not has(words.MONEY, header) and column.affirmed:
        lines = count_of(column.lines_with(column.affirmed), "row")
        found = f"It is filled on {lines}, and like_sku would pass their sales on"
        condition = f"{name} IS NOT NULL"
    elif has(words.ENDED, header) and column.has_dates and not remedies.value("last_sale_date"):
        return f"If nothing sells after it, {remedies.mapped(header, 'last_sale_date')}."
    else:
        if not (cells := _ended_cells(column)):
            return None
        lines = count_of(column.lines_with(cells), "row")
        found = f"It holds {listed(cells, 3)} on {lines}"
        condition = one_of(header, cells)
    otherwise = f" ELSE {fixed}" if (fixed := remedies.value("fixed_order")) else ""
    remedy = remedies.derived(fixed_order=f"CASE WHEN {condition} THEN 0{otherwise} END")
    return f"{found}. To order none of those, {remedy}."


def _stock(column: UnreadColumn, remedies: Remedies) -> str | None:
    header = column.header
    stock = remedies.value("opening_stock")
    amount = f"COALESCE({quoted(header)}, 0)"
    if has(words.LOT, header) and (skus := column.mixed_skus):
        advice = _AS_STOCK_COUNTS.format("its stock to quantity")
        return f"It gives {listed(skus, 3)} a row for each lot. {advice} Then keep one row for each SKU here."
    if has(words.EXPIRY, header) and column.has_dates and not column.has_amounts:
        advice = _AS_STOCK_COUNTS.format("its stock to quantity and this to expires_on")
        return f"So expired stock counts as fresh. {advice}"
    if has(words.ON_ORDER, header) and not (column.filled and not column.affirmed):
        return "Give it as an open_orders table, with sku, quantity and date, or it is ordered again."
    if has(words.MONEY, header) or not column.has_amounts:
        return None
    if has(words.RESERVED, header) and stock and not has(words.AVAILABLE, stock):
        return f"If that part of the stock can't be sold, {remedies.derived(opening_stock=f'{stock} - {amount}')}."
    is_free_stock = has("^((qty|quantity) )?(available|free( to use)?)( qty| quantity| stock)?$", header)
    if is_free_stock and remedies.header("opening_stock") and not has(words.AVAILABLE, stock):
        return f"If it is the stock that is free to sell, {remedies.mapped(header, 'opening_stock')}."
    if has(words.BACKORDERED, header):
        mean = remedies.value("demand_mean")
        if mean and not any(map(remedies.value, (*_DURATIONS, "delivery_days"))):
            return f"If customers are owed these units, {remedies.derived(demand_mean=f'{mean} + {amount}')}."
        remedy = remedies.derived(opening_stock=f"{stock or 0} - {amount}")
        return f"If customers are owed these units, {remedy}, and add to the order whatever the stock can't cover."
    return None


def _purchase_unit(column: UnreadColumn, remedies: Remedies) -> str | None:
    header = column.header
    cost = remedies.value("unit_cost")
    if "/" in remedies.derivation("unit_cost") or not cost:
        return None
    if has(words.CONVERSION, header) and column.has_amounts and not column.is_all_ones:
        remedy = remedies.derived(unit_cost=f"{cost} / COALESCE({quoted(header)}, 1)")
        return f"If unit_cost is for so many of the units that you sell, {remedy}."
    if has(words.UNIT, header) and has(f"{words.BUYING}|order", header) and (packs := column.holding(words.PACK)):
        remedy = remedies.derived(unit_cost=f"{cost} / {pack_sizes(header, packs)}")
        return f"If unit_cost is for a whole {listed(packs[:1])}, then with your own sizes, {remedy}."
    return None


def _ordering_term(column: UnreadColumn, remedies: Remedies) -> str | None:
    header = column.header
    period = remedies.settings.history.period
    given = remedies.layout.given
    for name, (pattern, condition) in _ORDERING_TERMS.items():
        if (
            name in given
            or not re.search(pattern, alphanumeric(header))
            or (name == "lead_periods" and "lead_working_days" in given)
        ):
            continue
        if name in _DURATIONS and has("has|is", header):
            continue
        if name in _DURATIONS and column.holding(r"^\d+ ?(d|days?|w|wks?|weeks?|m|months?)$"):
            return f"To read it, {_whole_periods(_spelt_length(header, period), name, remedies)}."
        if name in _DURATIONS and (advice := _in_periods(header, name, remedies)):
            return f"{advice}."
        advice = f"If {condition.format(period)}, {remedies.mapped(header, name)}."
        if (
            name in _DURATIONS
            and not has(_UNITS[period], header)
            and (in_days := _in_periods(header, name, remedies, "day"))
        ):
            return f"{in_days}. {advice}"
        return advice
    return None


SKU_ADVICE = (_ended, _stock, _purchase_unit, _ordering_term)


def misread_notices(name: str, survey: Survey, remedies: Remedies) -> Iterator[str]:
    """Yield the notices about columns that are read, but may not mean what they are taken to."""
    period = remedies.settings.history.period
    unused = remedies.settings.input.unused
    for column in _DURATIONS:
        if (header := remedies.header(column)) not in unused and (advice := _in_periods(header, column, remedies)):
            yield f"{name}: '{header}' is read as {column}, and so as {period}s. {advice}."
    if remedies.layout.table == "open_orders" and (header := remedies.header("date")) and header not in unused:
        if 0 < survey.undated < survey.lines:
            yield (
                f"{name}: '{header}' is blank on {count_of(survey.undated, 'line')}, taken to arrive in the first "
                f"period. If a blank repeats the date above, {remedies.filled_down(header)}."
            )
        if has(words.PLACED, header) and not has(words.DUE, header):
            yield (
                f"{name}: '{header}' is read as the day on which the goods reach the shelf. "
                "If it isn't, map that day to date."
            )
    if survey.two_currencies:
        _, column, own, other = survey.two_currencies[0]
        rows = listed([f"row {row}" for row, *_ in survey.two_currencies], 5, quoted=False)
        yield f"{name}: {column} is in {own} and price in {other}, on {rows}. {_conversion(column, own, remedies)}"
    elif len(survey.currencies) > 1 and remedies.layout.table != "skus":
        currencies = [currency for currency, _ in survey.currencies.most_common()]
        yield f"{name}: unit_cost is in {listed(currencies)}. {_conversion('unit_cost', currencies[-1], remedies)}"


def _conversion(column: str, currency: str, remedies: Remedies) -> str:
    value = remedies.value(column)
    signs = {"EUR": "€", "GBP": "£"}
    condition = " OR ".join(f"{value} LIKE '%{sign}%'" for sign in filter(None, [currency, signs.get(currency)]))
    remedy = remedies.derived(**{column: f"{value} * CASE WHEN {condition} THEN 1.1 ELSE 1 END"})
    return f"No currency is converted. With your own rate for 1.1, {remedy}."
