"""Names each unread column that could change an order, judging by its header and its values, with a remedy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from newsvendor.common.wording import listed
from newsvendor.inputs.readers import column_words as words
from newsvendor.inputs.readers.column_words import has
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.names import alphanumeric, likely_column
from newsvendor.inputs.readers.remedies import Remedies, one_of, pack_sizes, quoted
from newsvendor.inputs.readers.sku_columns import SKU_ADVICE, misread_notices
from newsvendor.inputs.readers.statuses import status_advice
from newsvendor.inputs.readers.survey import Survey, UnreadColumn


def _is_remark(header: str) -> bool:
    return re.fullmatch("notes?|comments?|remarks?|descriptions?", alphanumeric(header)) is not None


@dataclass(frozen=True)
class _Advisor:
    """Each method returns what to do about one kind of column, or None if this is not such a column."""

    survey: Survey
    remedies: Remedies

    @property
    def table(self) -> str:
        return self.remedies.layout.table

    def _amounts(self, pattern: str) -> UnreadColumn | None:
        """Return the first unread column of quantities whose header matches."""
        found = (each for each in self.survey.columns.values() if has(pattern, each.header) and each.has_amounts)
        return next((each for each in found if not has(words.MONEY, each.header)), None)

    def status(self, column: UnreadColumn) -> str | None:
        return status_advice(column, self.remedies)

    def amount(self, column: UnreadColumn) -> str | None:
        header = column.header
        quantity = self.remedies.value("quantity")
        is_time = has("days?|(?<!to )date|time", header) or column.has_dates
        if not quantity or is_time or self.table not in ("open_orders", "goods_received", "stock_counts"):
            return None
        if self.table == "open_orders":
            return self._still_to_come(column, quantity)
        if has(words.MONEY, header) or has(f"{words.AVAILABLE}|accepted", quantity) or not column.has_amounts:
            return None
        if has(words.RESERVED if self.table == "stock_counts" else words.LOST, header):
            return f"If that part can't be sold, {self._less(header)}."
        if self.table == "goods_received" and has(words.RECEIVED, header) and not has(words.RECEIVED, quantity):
            return f"If it is what arrived, {self.remedies.mapped(header, 'quantity')}."
        is_settled = self.remedies.derivation("quantity") or self._amounts(words.RESERVED)
        if self.table == "stock_counts" and has(words.AVAILABLE, header) and not is_settled:
            return f"If it is what is free to sell, {self.remedies.mapped(header, 'quantity')}."
        return None

    def _less(self, header: str) -> str:
        rest = f"{self.remedies.value('quantity')} - COALESCE({quoted(header)}, 0)"
        # Below 0, a delivery is a return, and a count comes off the SKU's other lots. Only an order stops at 0.
        return self.remedies.derived(quantity=f"GREATEST({rest}, 0)" if self.table == "open_orders" else rest)

    def _still_to_come(self, column: UnreadColumn, quantity: str) -> str | None:
        header = column.header
        if has(f"{words.OUTSTANDING}|{words.RECEIVED}", quantity):
            return None
        if has(words.RECEIVED, header) and ("%" in header or has("per|percent|pct", header)) and column.has_amounts:
            whole = "" if "%" in column.affirmed[0] else " / 100"
            remedy = self.remedies.derived(
                quantity=f"{quantity} * GREATEST(1 - COALESCE({quoted(header)}, 0){whole}, 0)"
            )
            return f"If it is the percentage of the line that has arrived, {remedy}."
        if has(words.MONEY, header):
            return None
        outstanding = self._amounts("outstanding") or self._amounts(words.OUTSTANDING)
        if has(words.OUTSTANDING, header) and (column is outstanding or (column.has_zeros and not outstanding)):
            return f"If it is what is still to come, {self.remedies.mapped(header, 'quantity')}."
        if outstanding or not column.has_amounts:
            return None
        if has(f"{words.RECEIVED}|{words.LOST}", header):
            return f"If that part is not still to come, {self._less(header)}."
        # Columns of received quantities have many names, but they usually hold 0 on some line.
        is_settled = "-" in self.remedies.derivation("quantity") or self._amounts(words.RECEIVED)
        is_other = has(f"{words.OTHER_NUMBER}|{words.CONVERSION}|{words.PACK_SIZE}", header) or "%" in header
        if (column.has_zeros or has(words.QUANTITY, header)) and not (is_settled or is_other or column.is_flag):
            return (
                f"If it is what has already arrived, {self._less(header)}. "
                f"If it is what is still to come, {self.remedies.mapped(header, 'quantity')}."
            )
        return None

    def unit(self, column: UnreadColumn) -> str | None:
        amount = "min_quantity" if self.table == "price_breaks" else "quantity"
        quantity = self.remedies.value(amount)
        is_converted = "*" in self.remedies.derivation(amount)
        if not quantity or is_converted or not (found := self._unit_factor(column, amount)):
            return None
        condition, factor = found
        expressions = {amount: f"{quantity} * {factor}"}
        if self.table == "price_breaks":
            expressions["unit_cost"] = f"{self.remedies.value('unit_cost')} / {factor}"
        return f"{condition}, {self.remedies.derived(**expressions)}."

    def _unit_factor(self, column: UnreadColumn, amount: str) -> tuple[str, str] | None:
        """Return (the notice's "If ..." clause, SQL for the unit's size) if the lines may count in another unit."""
        own_value = f"COALESCE({quoted(column.header)}, 1)"
        conversion = self._amounts(words.CONVERSION)
        if conversion:
            is_needed = column is conversion and not column.is_all_ones
            return ("If it turns a line's unit into the one that you sell", own_value) if is_needed else None
        if column.names_units:
            return self._pack_factor(column)
        is_size = has(words.PACK_SIZE, column.header) and column.has_amounts and not column.is_all_ones
        if is_size and self.table != "history" and not any(each.names_units for each in self.survey.columns.values()):
            return f"If {amount} counts packs of that size", own_value
        return None

    def _pack_factor(self, column: UnreadColumn) -> tuple[str, str] | None:
        mixed = column.mixed_skus
        packs = column.holding(words.PACK) if mixed or self.table != "history" else []
        if mixed and not packs:
            packs = [cell for cell in column.filled if not has(words.SINGLE, cell)][-1:]
        if not packs:
            return None
        condition = f"It differs between the lines of {listed(mixed, 5)}. " if mixed else ""
        condition += f"If {listed(packs, 3)} is not the unit that you sell"
        if size := self._amounts(words.PACK_SIZE):
            return condition, f"CASE WHEN {one_of(column.header, packs)} THEN {quoted(size.header)} ELSE 1 END"
        return f"{condition}, then with your own sizes", pack_sizes(column.header, packs)

    def price_terms(self, column: UnreadColumn) -> str | None:
        name = quoted(column.header)
        cost = self.remedies.value("unit_cost")
        if self.table != "price_breaks" or not column.has_amounts:
            return None
        if has("price (unit|per|basis)|^per$|preiseinheit", column.header) and not column.is_all_ones:
            is_basis = all(re.fullmatch("10*", cell) for cell in column.filled)
            remedy = self.remedies.derived(unit_cost=f"{cost} / COALESCE({name}, 1)")
            return f"If unit_cost is for so many units, {remedy}." if is_basis else None
        if has("discount|disc|rabatt|remise", column.header) and not has("price|cost|amount", column.header):
            whole = "" if "%" in column.affirmed[0] else " / 100"
            remedy = self.remedies.derived(unit_cost=f"{cost} * (1 - COALESCE({name}, 0){whole})")
            return f"If it is a percentage still to be taken off unit_cost, {remedy}."
        return None

    def date(self, column: UnreadColumn) -> str | None:
        header = column.header
        name = quoted(column.header)
        own = self.remedies.value("date")
        if self.table in ("skus", "history") or not column.has_dates:
            return None
        is_dated = bool(re.search("[-/. ]", column.filled[0]))
        given = self.remedies.layout.given
        if self.table == "price_breaks" and has(f"{words.UNTIL}|{words.SINCE}|valid\\w*", header):
            is_start = has(words.SINCE, header) and not has(words.UNTIL, header)
            condition = f"{name} IS NULL OR {name} {'<=' if is_start else '>='} CURRENT_DATE"
            return f"If a price holds only {'from' if is_start else 'until'} then, {self.remedies.filtered(condition)}."
        if self.table in ("drivers", "closed_days") and has(words.UNTIL, header) and "until" not in given:
            return f"If it is a line's last day, {self.remedies.mapped(header, 'until')}."
        if self.table in ("stock_counts", "goods_received") and has(words.EXPIRY, header) and "expires_on" not in given:
            return f"If it is the last day of sale, {self.remedies.mapped(header, 'expires_on')}."
        if self.table == "goods_received" and has(words.RECEIVED, header) and not has(words.RECEIVED, own):
            return f"If it is when the goods arrived, {self.remedies.mapped(header, 'date')}."
        if self.table == "goods_received" and has("promised?|due", header) and "promised_on" not in given:
            return f"If it is the day that the goods were due, {self.remedies.mapped(header, 'promised_on')}."
        if self.table != "open_orders" or not (is_dated or has(words.DUE, header)):
            return None
        if has("last (updated?|modified)|updated (at|on)", header) or _is_remark(header):
            return None
        if has(words.PLACED, header) and not has(words.DUE, header):
            if own or any(has(words.DUE, each.header) for each in self.survey.columns.values()):
                return None
            remedy = self.remedies.derived(date=f"({name} + INTERVAL '7 days')")
            return (
                f"So every line counts as on the shelf from the first period. If goods take 7 days from then, {remedy}."
            )
        if has(words.REVISED, header) and own and not has(words.REVISED, own):
            return f"If it replaces the date, {self.remedies.derived(date=f'COALESCE({name}, {own})')}."
        if not has(words.DUE, own) and not has(words.EXPIRY, header):
            return f"If it is when the goods reach the shelf, {self.remedies.mapped(header, 'date')}."
        return None

    def supplier(self, column: UnreadColumn) -> str | None:
        is_code = has("sku|item|part|product|article", column.header)
        is_source = has("source|company|price ?list|contract|agreement", column.header) and len(column.filled) > 1
        is_supplier = (has(words.SUPPLIER, column.header) or is_source) and not is_code
        if self.table != "price_breaks" or not column.filled or not is_supplier:
            return None
        remedy = self.remedies.filtered(one_of(column.header, column.filled[:1]))
        return f"Every price counts, whoever offers it: {listed(column.filled, 5)}. Name those you buy from: {remedy}."

    def currency(self, column: UnreadColumn) -> str | None:
        header = column.header
        cost = self.remedies.value("unit_cost")
        if not (cost and column.filled and column.names_currencies) or column.has_amounts:
            return None
        others = (each for each in self.survey.columns.values() if each is not column and each.names_currencies)
        selling = next((each.filled for each in others if not has(words.BUYING, each.header)), [])
        is_buying = self.table != "skus" or has(words.BUYING, header)
        foreign = [cell for cell in column.filled if cell not in selling] if is_buying else column.filled[1:]
        if not foreign or has("sell\\w*|sales?|retail", header):
            return None
        remedy = self.remedies.derived(
            unit_cost=f"{cost} * CASE WHEN {one_of(header, foreign[-1:])} THEN 1.1 ELSE 1 END"
        )
        return (
            f"It holds {listed(column.filled, 5)}, and no currency is converted. If a cost in {foreign[-1]} is not in "
            f"the price's currency, then with your own rate for 1.1, {remedy}."
        )

    def promotion(self, column: UnreadColumn) -> str | None:
        if self.table not in ("skus", "history") or not has(words.PROMOTION, column.header) or not column.affirmed:
            return None
        return (
            "To learn its effect, name it under [history] drivers, with its past values in history and its coming "
            "ones in a drivers table."
        )


def column_notices(
    name: str, survey: Survey, remedies: Remedies, vocabulary: Vocabulary, filtered: set[str]
) -> Iterator[str]:
    """Yield the notices about a table's columns.

    `filtered` has the headers by which the settings select lines. Those are checked only for doubtful statuses.
    """
    advisor = _Advisor(survey, remedies)
    layout = remedies.layout
    unexplained = []
    kinds: list[Callable[[UnreadColumn], str | None]] = [advisor.status, advisor.amount, advisor.unit, advisor.date]
    kinds += [advisor.price_terms, advisor.currency, advisor.supplier, advisor.promotion]
    absent = [column for column in layout.schema.dtypes if column not in layout.given]
    unmapped = [*absent, *(column for column, _ in layout.defaults if column not in dict(layout.mapped))]
    for column in survey.columns.values():
        header = column.header
        if header in filtered:
            if advice := status_advice(column, remedies, is_filtered=True):
                yield f"{name}: the settings keep some doubtful lines by '{header}'. {advice}"
            continue
        found = [kind(column) for kind in kinds] + [
            kind(column, remedies) for kind in SKU_ADVICE if layout.table == "skus"
        ]
        if advice := next(filter(None, found), None):
            yield f"{name}: the column '{header}' is not used, so it changes no order. {advice}"
        elif (meaning := vocabulary.meaning(header)) and vocabulary.is_renamed(chosen := remedies.header(meaning)):
            yield f"{name}: {meaning} is read from '{chosen}', as [columns] says, and not from '{header}'."
        elif not meaning and (meant := likely_column(header, unmapped)):
            yield (
                f"{name}: the header '{header}' is not one of ours, so it is not read. "
                f"If it means {meant}, rename it or map it under [columns]."
            )
        if not advice and not _is_remark(header):
            unexplained.append(header)
    yield from misread_notices(name, survey, remedies)
    if unexplained and absent:
        yield from _assumption_notices(name, vocabulary, absent, unexplained)


def _assumption_notices(name: str, vocabulary: Vocabulary, absent: list[str], unused: list[str]) -> Iterator[str]:
    """Warn that an unused header may hold one of the optional columns that are absent, under a name we don't know."""
    remedy = "rename it or map it under [columns]."
    headers = listed(unused, 5)
    if effect := vocabulary.table.unused_header_effect:
        means = listed(absent, quoted=False)
        yield f"{name}: {headers} went unused, and {effect}. If one means any of {means}, {remedy}"
    for column, assumed in vocabulary.table.assumed_without.items():
        if column in absent:
            yield f"{name} has no {column} column, {assumed}. If {headers} holds it, {remedy}"
