"""Names each unread column that could change an order, judging by its header and its values, with a remedy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from newsvendor.readers import column_words as words
from newsvendor.readers.column_words import has
from newsvendor.readers.headers import Vocabulary
from newsvendor.readers.names import alphanumeric, likely_column
from newsvendor.readers.remedies import Remedies, one_of, quoted, toml_text
from newsvendor.readers.sku_columns import SKU_ADVICE, misread_notices
from newsvendor.readers.survey import Survey, UnreadColumn
from newsvendor.wording import count_of, listed

# By table: the statuses of lines that should not be read, and what such a line is taken for.
_LEFT_OUT = {
    "history": (f"{words.CANCELLED}|{words.UNSENT}", "count as sales"),
    "open_orders": (f"{words.CANCELLED}|{words.UNSENT}|{words.NOT_COMING}", "count as still to come"),
    "goods_received": (
        f"{words.CANCELLED}|{words.UNSENT}|{words.RETURNED}|{words.LOST}|ready|waiting",
        "count as received",
    ),
    "stock_counts": (f"{words.CANCELLED}|{words.UNSELLABLE}", "count as stock to sell"),
    "price_breaks": (f"{words.CANCELLED}|{words.UNSENT}|{words.ENDED}|expired", "count as on offer"),
    "drivers": (f"{words.CANCELLED}|{words.UNSENT}", "count"),
}
_MOST_WORDS = 12
_LOOKS_LIKE_REMARK = re.compile("notes?|comments?|remarks?|descriptions?")


@dataclass(frozen=True)
class _Advisor:
    """Each method returns what to do about one kind of column, or None if this is not such a column."""

    survey: Survey
    remedies: Remedies
    vocabulary: Vocabulary

    @property
    def table(self) -> str:
        return self.remedies.layout.table

    def _other(self, pattern: str) -> UnreadColumn | None:
        """Return an unread column of amounts whose header matches."""
        found = (each for each in self.survey.columns.values() if has(pattern, each.header) and each.has_amounts)
        return next((each for each in found if not has(words.MONEY, each.header)), None)

    def _without(self, column: UnreadColumn, cells: list[str], taken_for: str) -> str:
        lines, header = count_of(sum(map(column.counts.__getitem__, cells)), "line"), column.header
        is_mark = has(words.CANCELLED, header) and cells == column.filled
        if len(cells) > _MOST_WORDS or column.has_dates or is_mark:
            condition = f"{quoted(header)} IS NULL" + f" OR {quoted(header)} = 0" * (
                not column.has_dates and column.has_amounts
            )
        else:
            condition = f"{quoted(header)} IS NULL OR " * ("" in column.counts) + one_of(header, cells, "NOT ")
        remedy = self.remedies.filtered(condition)
        advice = f"It holds {listed(cells, 3)} on {lines} that {taken_for}. If they shouldn't, {remedy}."
        if "" in column.counts and has(words.STATUS, header):
            advice += f" If only an order's first line has it, also, {self.remedies.filled_down(header)}."
        return advice

    def status(self, column: UnreadColumn) -> str | None:
        header, is_sales = column.header, self.table == "history"
        is_status = has(f"{words.STATUS}|{words.MOVEMENT}", header)
        if self.table not in _LEFT_OUT or (has(f"{words.REMARK}|{words.SUPPLIER}", header) and not is_status):
            return None
        pattern, taken_for = _LEFT_OUT[self.table]
        is_flag = all(cell.lower() in ("1", "true", "yes", "y", "x", "ja") for cell in column.affirmed)
        if (
            has(words.CANCELLED if not is_flag else pattern, header)
            and column.affirmed
            and (is_sales or is_flag or column.has_dates)
        ):
            return self._without(column, column.affirmed, taken_for)
        if (
            has(words.ACTIVE, header)
            and not is_sales
            and (denied := [*filter(lambda cell: cell not in column.affirmed, column.filled)])
        ):
            return self._without(column, denied, taken_for)
        cells = [cell for cell in column.holding(pattern) if has(words.CANCELLED, cell) or not has(words.PARTLY, cell)]
        if is_sales and (is_status or len(column.filled) > 1):
            cells += [cell for cell in column.holding(words.NO_SALE) if is_status or column.holding("sales?|sold")]
        if (
            not cells
            and is_status
            and len(column.filled) > 1
            and (not is_sales or not has("^type$|^state$|reason", header))
        ):
            # A status in words or codes that we don't know is named too, apart from the commonest.
            known = column.holding(f"{words.ORDINARY}|{words.RETURNED}")
            cells = [cell for cell in column.filled[0 if known else 1 :] if cell not in known][:_MOST_WORDS]
        advice = self._without(column, list(dict.fromkeys(cells)), taken_for) if cells else None
        return " ".join(filter(None, [advice, self._returns(column) if is_sales else None])) or None

    def _returns(self, column: UnreadColumn) -> str | None:
        is_flag = has(words.RETURNED, column.header)
        if column.header in self.vocabulary.history.returns or not (
            cells := column.affirmed if is_flag else column.holding(words.RETURNED)
        ):
            return None
        lines, values = count_of(sum(map(column.counts.__getitem__, cells)), "line"), ["*"] if is_flag else cells
        setting = f"{{ {toml_text(column.header)} = [{', '.join(map(toml_text, values))}] }}"
        return (
            f"It holds {listed(cells, 3)} on {lines} that count as sales. If those are returns, under [history], set "
            f"returns = {setting}. Write exclude in place of returns if such a line is the sale that was refunded."
        )

    def amount(self, column: UnreadColumn) -> str | None:
        header, quantity = column.header, self.remedies.value("quantity")
        if not quantity or has(words.MONEY, header) or column.has_dates or has("days?|date|time", header):
            return None
        less = self.remedies.derived(quantity=f"{quantity} - COALESCE({quoted(header)}, 0)")
        if self.table == "open_orders" and not has(f"{words.OUTSTANDING}|{words.RECEIVED}", quantity):
            is_zero = bool(column.filled) and not column.affirmed and "0" in column.filled[0]
            if has(words.OUTSTANDING, header) and (column.has_amounts or is_zero):
                return f"If it is what is still to come, {self.remedies.mapped(header, 'quantity')}."
            if (
                has(f"{words.RECEIVED}|{words.LOST}", header)
                and column.has_amounts
                and not self._other(words.OUTSTANDING)
            ):
                return f"If that part is not still to come, {less}."
        if (
            self.table == "goods_received"
            and column.has_amounts
            and not has(words.RECEIVED, quantity)
            and has(words.RECEIVED, header)
        ):
            return f"If it is what arrived, {self.remedies.mapped(header, 'quantity')}."
        lost = {"goods_received": words.LOST, "stock_counts": words.RESERVED}.get(self.table)
        if lost and has(lost, header) and column.has_amounts and not has(f"{words.AVAILABLE}|accepted", quantity):
            return f"If that part can't be sold, {less}."
        return None

    def unit(self, column: UnreadColumn) -> str | None:
        header, amount = column.header, "min_quantity" if self.table == "price_breaks" else "quantity"
        if not (quantity := self.remedies.value(amount)) or "*" in self.remedies.derivation(amount):
            return None
        conversion = self._other(words.CONVERSION)
        if conversion and any(not re.fullmatch(r"1([.,]0*)?", cell) for cell in conversion.filled):
            if column is not conversion:
                return None
            factor, condition = f"COALESCE({quoted(header)}, 1)", "If it turns a line's unit into the one that you sell"
        elif has(words.UNIT, header) and not column.has_amounts and not conversion:
            packs = column.holding(words.PACK) if self.table != "history" or column.mixed_skus else []
            packs = packs or column.filled[1:2] * bool(column.mixed_skus)
            if not packs:
                return None
            size = self._other(words.PACK_SIZE)
            units = quoted(size.header) if size else 12
            factor = f"CASE WHEN {one_of(header, packs if size else packs[:1])} THEN {units} ELSE 1 END"
            differs = f"It differs between the lines of {listed(column.mixed_skus, 5)}. " * bool(column.mixed_skus)
            condition = f"{differs}If {listed(packs[:1])} is not the unit that you sell" + ", and holds 12" * (not size)
        elif has(words.PACK_SIZE, header) and column.has_amounts and self.table != "history":
            if any(has(words.UNIT, each.header) and not each.has_amounts for each in self.survey.columns.values()):
                return None
            factor, condition = f"COALESCE({quoted(header)}, 1)", f"If {amount} counts packs of that size"
        else:
            return None
        expressions = {amount: f"{quantity} * {factor}"}
        if self.table == "price_breaks":
            expressions["unit_cost"] = f"{self.remedies.value('unit_cost')} / {factor}"
        return f"{condition}, {self.remedies.derived(**expressions)}."

    def date(self, column: UnreadColumn) -> str | None:
        header, name, own = column.header, quoted(column.header), self.remedies.value("date")
        if self.table in ("skus", "history") or not column.has_dates:
            return None
        is_dated, given = bool(re.search("[-/. ]", column.filled[0])), self.remedies.layout.given
        if self.table == "price_breaks" and has(f"{words.UNTIL}|{words.SINCE}|valid\\w*", header):
            is_start = has(words.SINCE, header) and not has(words.UNTIL, header)
            condition = f"{name} IS NULL OR {name} {'<=' if is_start else '>='} CURRENT_DATE"
            return f"If a price holds only {'from' if is_start else 'until'} then, {self.remedies.filtered(condition)}."
        if self.table in ("drivers", "closed_days") and has(words.UNTIL, header) and "until" not in given:
            return f"If it is a line's last day, {self.remedies.mapped(header, 'until')}."
        if self.table == "stock_counts" and has(words.EXPIRY, header) and "expires_on" not in given:
            return f"If it is the last day of sale, {self.remedies.mapped(header, 'expires_on')}."
        if self.table == "goods_received" and has(words.RECEIVED, header) and not has(words.RECEIVED, own):
            return f"If it is when the goods arrived, {self.remedies.mapped(header, 'date')}."
        if self.table != "open_orders" or not (is_dated or has(words.DUE, header)):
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
        is_code = has("sku|item|part|product|article|ref|reference", column.header)
        if self.table != "price_breaks" or not column.filled or not has(words.SUPPLIER, column.header) or is_code:
            return None
        remedy = self.remedies.filtered(one_of(column.header, column.filled[:1]))
        return f"Every price counts, whoever offers it: {listed(column.filled, 5)}. Name those you buy from: {remedy}."

    def currency(self, column: UnreadColumn) -> str | None:
        header, cost = column.header, self.remedies.value("unit_cost")
        if not (cost and column.filled and has(words.CURRENCY, header)) or column.has_amounts:
            return None
        others = (
            each for each in self.survey.columns.values() if each is not column and has(words.CURRENCY, each.header)
        )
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
        if self.table not in ("skus", "history") or not has(words.PROMOTION, column.header):
            return None
        return (
            "To learn its effect, name it under [history] drivers, with its past values in history and its coming "
            "ones in a drivers table."
        )


def column_notices(
    name: str, survey: Survey, remedies: Remedies, vocabulary: Vocabulary, filtered: set[str]
) -> Iterator[str]:
    """Yield the notices about a table's columns. The headers that are `filtered` on are judged only as statuses."""
    advisor, layout, unexplained = _Advisor(survey, remedies, vocabulary), remedies.layout, []
    kinds: list[Callable[[UnreadColumn], str | None]] = [advisor.status, advisor.amount, advisor.unit, advisor.date]
    kinds += [advisor.supplier, advisor.currency, advisor.promotion]
    absent = [column for column in layout.schema.dtypes if column not in layout.given]
    unmapped = [*absent, *(column for column, _ in layout.defaults if column not in dict(layout.mapped))]
    for column in survey.columns.values():
        header = column.header
        if header in filtered:
            if (advice := advisor.status(column)) and column.holding(_LEFT_OUT[layout.table][0] + "|" + words.RETURNED):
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
        if not advice and not _LOOKS_LIKE_REMARK.fullmatch(alphanumeric(header)):
            unexplained.append(header)
    yield from misread_notices(name, survey, remedies)
    if unexplained and absent:
        yield from _assumption_notices(name, vocabulary, absent, unexplained)


def _assumption_notices(name: str, vocabulary: Vocabulary, absent: list[str], unused: list[str]) -> Iterator[str]:
    """Warn that an unused header may hold an absent optional column, since that could go by any name."""
    remedy, headers = "rename it or map it under [columns].", listed(unused, 5)
    if effect := vocabulary.table.unused_header_effect:
        means = listed(absent, quoted=False)
        yield f"{name}: {headers} went unused, and {effect}. If one means any of {means}, {remedy}"
    for column, assumed in vocabulary.table.assumed_without.items():
        if column in absent:
            yield f"{name} has no {column} column, {assumed}. If {headers} holds it, {remedy}"
