"""Advises on a column that says which lines count: a status, a flag, or a type of movement or document."""

from collections.abc import Collection

from newsvendor.common.wording import count_of, listed
from newsvendor.inputs.readers import column_words as words
from newsvendor.inputs.readers.column_words import has
from newsvendor.inputs.readers.remedies import Remedies, one_of, quoted, toml_text
from newsvendor.inputs.readers.survey import UnreadColumn

# Each table has a pattern of the statuses, besides cancellations, whose lines should be left out. The phrase says what
# such a line counts as if it is read.
_LEFT_OUT = {
    "history": (words.UNSENT, "as sales"),
    "open_orders": (f"{words.UNSENT}|{words.NOT_COMING}|{words.NOT_FOR_STOCK}", "as still to come"),
    "goods_received": (f"{words.UNSENT}|{words.RETURNED}|{words.LOST}|ready|waiting", "as received"),
    "stock_adjustments": (words.UNSENT, "as stock that moved"),
    "stock_counts": (words.UNSELLABLE, "as stock to sell"),
    "price_breaks": (f"{words.UNSENT}|{words.ENDED}|expired", "as on offer"),
    "drivers": (words.UNSENT, "as planned"),
}
_MOST_WORDS = 12


def status_advice(column: UnreadColumn, remedies: Remedies, *, is_filtered: bool = False) -> str | None:
    """Return advice on leaving out the lines with a doubtful status in this column, or None.

    `is_filtered` means that a setting already selects lines by the column. Statuses that we don't know are then
    trusted.
    """
    table = remedies.layout.table
    header = column.header
    is_status = has(f"{words.STATUS}|{words.MOVEMENT}", header) and not has(words.PAYMENT, header)
    is_label = has(f"{words.REMARK}|{words.SUPPLIER}|{words.PARTY}", header) and not is_status
    if table not in _LEFT_OUT or is_label:
        return None
    if cells := _flagged(column, table):
        return None if is_filtered else _leaving_out(column, cells, remedies)
    cells = _known(column, table, is_status)
    if is_status and not is_filtered and not cells:
        cells = _unknown(column, table)
    advice = [_leaving_out(column, cells, remedies)] if cells else []
    if table == "history" and header not in remedies.settings.history.returns:
        advice += _returns(column)
    return " ".join(advice) or None


def _flagged(column: UnreadColumn, table: str) -> list[str]:
    """Return the values that mark a line to leave out, where the header itself names a status, as in `Is Closed`."""
    header = column.header
    if has(words.CANCELLED, header) and (table == "history" or column.is_flag or not column.has_amounts):
        return column.affirmed
    is_counted = column.has_amounts and has(f"{words.RECEIVED}|{words.RESERVED}", header) and not has("is", header)
    if has(_LEFT_OUT[table][0], header) and column.is_flag and not is_counted:
        return column.affirmed
    if table != "history" and has(f"{words.ACTIVE}|^(is )?open$", header) and column.is_flag:
        return column.denied
    return []


def _known(column: UnreadColumn, table: str, is_status: bool) -> list[str]:
    """Return the cells whose words say that a line should not be read."""
    cells = column.holding(words.CANCELLED)
    if has(words.PAYMENT, column.header):
        return cells
    doubtful = column.holding(_LEFT_OUT[table][0])
    cells += [cell for cell in doubtful if has(words.FINAL, cell) or not has(words.PARTLY, cell)]
    if table == "history" and (is_status or column.holding("sales?|sold") or has("kind", column.header)):
        cells += column.holding(words.NO_SALE)
    return list(dict.fromkeys(cells))


def _unknown(column: UnreadColumn, table: str) -> list[str]:
    """Return the statuses that we don't recognise. If we recognise none, the commonest is assumed to be ordinary."""
    ordinary = column.holding(f"{words.ORDINARY}|{words.RETURNED}")
    is_region = has("^state$", column.header) and all(len(cell) == 2 for cell in column.filled)
    # In sales, such a header often gives a kind of product or a customer's state.
    is_vague = table == "history" and has("^type$|^state$|reason", column.header) and not column.holding("sales?")
    if is_region or is_vague:
        return []
    return [cell for cell in column.filled[0 if ordinary else 1 :] if cell not in ordinary][:_MOST_WORDS]


def _holds(column: UnreadColumn, cells: Collection[str], taken_for: str) -> str:
    return f"It holds {listed(list(cells), 3)} on {count_of(column.lines_with(cells), 'line')}, counted {taken_for}."


def _leaving_out(column: UnreadColumn, cells: list[str], remedies: Remedies) -> str:
    header = column.header
    has_blanks = "" in column.counts
    is_blank = f"{quoted(header)} IS NULL"
    is_any_mark = has(words.CANCELLED, header) and cells == column.filled
    if is_any_mark or len(cells) > _MOST_WORDS or column.has_dates:
        is_amount = column.has_amounts and not column.has_dates
        condition = f"{is_blank} OR {quoted(header)} = 0" if is_amount else is_blank
    else:
        condition = f"{is_blank} OR " * has_blanks + one_of(header, cells, "NOT ")
    _, taken_for = _LEFT_OUT[remedies.layout.table]
    advice = f"{_holds(column, cells, taken_for)} If that is wrong, {remedies.filtered(condition)}."
    if has_blanks and has(words.STATUS, header):
        advice += f" If only an order's first line has it, also, {remedies.filled_down(header)}."
    return advice


def _returns(column: UnreadColumn) -> list[str]:
    is_mark = has(words.RETURNED, column.header) and not has("policy|window|period|days", column.header)
    if not (cells := column.affirmed if is_mark else column.holding(words.RETURNED)):
        return []
    values = ", ".join(map(toml_text, ["*"] if is_mark else cells))
    return [
        f"{_holds(column, cells, 'as sales')} If those are returns, under [history], set returns = "
        f"{{ {toml_text(column.header)} = [{values}] }}. Write exclude in place of returns if such a line is the sale "
        "that was refunded."
    ]
