"""Finds the header row, maps its headers to our columns, and warns of unused headers that may matter."""

import json
import re
from collections.abc import Collection, Iterable, Sequence

from newsvendor.errors import InputError, MissingColumnsError
from newsvendor.readers.forecast_columns import looks_like_quantile, prophet_columns, quantile_columns
from newsvendor.readers.layout import Layout
from newsvendor.readers.names import alphanumeric, likely_column, normalized
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import Table
from newsvendor.schemas.working_columns import WORKING_PREFIX
from newsvendor.settings import HistorySettings, Settings
from newsvendor.wording import listed

HEADER_SEARCH_ROWS = 100
_FORECASTING_TOOL_NAMES = {"uniqueid": "sku", "ds": "date", "timestamp": "date"}
# For each column of `skus`: a pattern of the headers that may hold it, and the condition on which one does.
_ORDERING_TERMS = {
    "lead_periods": (
        "leadtime|lead(days|weeks)|^lead$|^lt(days|weeks)$|deliverytime",
        "it counts whole periods of [history] period",
    ),
    "shelf_periods": (
        "shelflife|shelfdays|expir(y|ation|es)|bestbefore|^useby|^sellby|daystoexpire",
        "it counts the periods for which a unit sells",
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
_ON_ORDER = (
    "^(qty|quantity|units|stock)?(onorder|ordered|intransit|incoming|inbound)(qty|quantity|units|stock)?$"
    "|^(open|on)(po|purchaseorder|order)s?(qty|quantity|units)?$"
)
_REMARK = re.compile("notes?|comments?|remarks?|descriptions?")


class Vocabulary:
    """The headers that mean something for one table: our column names, and the entries under `[columns]`."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table = table
        self.renamed = settings.headers_for(table)
        self.defaults = settings.defaults_for(table)
        own = settings.columns.get(table.name)
        self._own_entries = {normalized(header) for header in own} if isinstance(own, dict) else set()
        self._entries = {normalized(header): name for header, name in self.renamed.items()}
        self._names = {normalized(name): name for name in table.dtypes}
        self._meanings = (_FORECASTING_TOOL_NAMES if table.name == "forecasts" else {}) | self._names | self._entries
        history = settings.history if table.name == "history" else HistorySettings()
        self._filled_down = {normalized(name) for name in history.fill_down}
        drivers = settings.history.drivers if table.name in ("history", "drivers") else ()
        self.named_in_settings = (*history.fill_down, *history.exclude, *history.returns, *drivers)
        self.named_in_settings += (history.line_id,) if history.line_id else ()

    def meaning(self, header: str) -> str | None:
        return self.renamed.get(header) or self._meanings.get(normalized(header))

    def is_renamed(self, header: str) -> bool:
        """Return whether `[columns]` gives the header its meaning."""
        return normalized(header) in self._entries

    def _priority(self, header: str) -> tuple[bool, ...]:
        """Rank a header. Of two with the same meaning, the higher is read."""
        name = normalized(header)
        return name in self._own_entries, name in self._entries, header in self.renamed, name in self._names

    def positions(self, name: str, headers: Sequence[str]) -> dict[str, int]:
        """Return the position among the headers of each of our columns that is there."""
        candidates: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if column := self.meaning(header):
                candidates.setdefault(column, []).append(position)
        for column, positions in candidates.items():
            positions.sort(key=lambda position: self._priority(headers[position]), reverse=True)
            first, *others = (headers[position] for position in positions)
            is_optional_date = (self.table.name, column) == ("forecasts", "date")
            if others and self._priority(first) == self._priority(others[0]) and not is_optional_date:
                raise InputError(
                    f"{name}: the headers '{first}' and '{others[0]}' both mean {column}. Delete or rename one."
                )
        return {column: positions[0] for column, positions in candidates.items()}

    def filled_down(self, headers: Sequence[str]) -> list[int]:
        """Return the positions of the headers that `[history] fill_down` names."""
        return [
            position
            for position, header in enumerate(headers)
            if self._filled_down & {normalized(header), normalized(self.meaning(header) or header)}
        ]

    def header_score(self, cells: Sequence[str]) -> tuple[int, int]:
        """Score a row as the header: first by the columns that it names, then by its filled cells."""
        named = {self.meaning(cell) for cell in cells if cell} - {None}
        if self.table.name == "forecasts" and named - {"date"}:
            named |= {"sku", *(cell for cell in cells if looks_like_quantile(cell) and cell[0].isalpha())}
        return len(named), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> int:
    """Return the index of the first row with the best score. The rows above it are titles."""
    return max(range(len(rows)), key=lambda index: vocabulary.header_score(rows[index]))


def skipped_rows_notice(name: str, rows: Sequence[Sequence[str]], header: int) -> tuple[str, ...]:
    """Warn of full rows above the header, which may be data that was sorted past it. Titles are shorter."""
    width = sum(map(bool, rows[header]))
    full = sum(sum(map(bool, row)) >= width for row in rows[:header])
    return (f"{name}: {full} full row(s) above the header were skipped as titles.",) if full else ()


def map_headers(name: str, headers: Sequence[str], vocabulary: Vocabulary) -> tuple[Layout, list[str]]:
    """Return the layout that the headers give, and any notices. Refuse a table without a required column."""
    table = vocabulary.table
    mapped = vocabulary.positions(name, headers)
    others = {
        position: header.strip()
        for position, header in enumerate(headers)
        if header.strip() and position not in mapped.values()
    }

    notices = []
    quantiles: tuple[tuple[float, int], ...] = ()
    if table.name == "forecasts" and not mapped.keys() & {"probability", "quantity"}:
        quantiles = quantile_columns(name, others)
        if not quantiles and (quantiles := prophet_columns(others)):
            notices.append(
                f"{name}: yhat_lower, yhat and yhat_upper were read as the 10th, 50th and 90th percentiles, which "
                "assumes Prophet's usual interval_width of 0.8. For another width rename them: p2.5, p50 and p97.5 "
                "for 0.95."
            )

    carried = _carried_names(others, table) if table.carries_other_columns else {}
    layout = Layout(
        table.name,
        _distinct(header or f"column {position + 1}" for position, header in enumerate(headers)),
        tuple(mapped.items()),
        tuple((output, position) for position, output in carried.items()),
        quantiles,
        tuple(vocabulary.defaults.items()),
    )
    missing = [column.name for column in table.columns if column.required and column.name not in layout.given]
    if missing:
        raise MissingColumnsError(_missing_message(name, table, missing, headers, list(others.values())))

    absent = [column for column in table.dtypes if column not in mapped]
    used = {position for _, position in quantiles}
    unused = [header for position, header in others.items() if position not in used]
    notices += [notice for header in unused if (notice := _unused_notice(name, header, layout, vocabulary))]
    named = {*map(normalized, vocabulary.named_in_settings)}
    unexplained = [header for header in unused if normalized(header) not in named]
    notices += _assumption_notices(name, table, layout.given, unexplained)
    notices += [
        f"{name}: the column '{others[position]}' comes out as '{output}', since its name is taken."
        for position, output in carried.items()
        if output != others[position]
    ]
    # A plain [columns] entry serves every table, so only `skus` can be expected to have it.
    notices += [
        f"{name} has no header '{header}', which [columns] maps to {column}."
        for header, column in vocabulary.renamed.items()
        if table.carries_other_columns and column in absent
    ]
    return layout, notices


def _quoted(header: str) -> str:
    return json.dumps(header, ensure_ascii=False)


def _unused_notice(name: str, header: str, layout: Layout, vocabulary: Vocabulary) -> str | None:
    mapped = dict(layout.mapped)
    if column := vocabulary.meaning(header):
        chosen = layout.headers[mapped[column]]
        notice = f"{name}: {column} is read from '{chosen}', as [columns] says, and not from '{header}'."
        return notice if vocabulary.is_renamed(chosen) else None
    if normalized(header) in map(normalized, vocabulary.named_in_settings):
        return None
    if advice := _advice_for(header, layout.table, mapped):
        return f"{name}: the column '{header}' is not used, so it changes no order. {advice}"
    held = {*mapped, *(("probability", "quantity") if layout.quantiles else ())}
    if column := likely_column(header, [column for column in vocabulary.table.dtypes if column not in held]):
        return (
            f"{name}: the header '{header}' is not one of ours, so it is not read. "
            f"If it means {column}, rename it or map it under [columns]."
        )
    return None


def _missing_message(name: str, table: Table, missing: list[str], headers: Sequence[str], others: list[str]) -> str:
    near = {column: header for header in reversed(others) if (column := likely_column(header, missing))}
    guessed = [column for column in missing if column in near]
    entries = [f'{_quoted(near.get(column, "Your header"))} = "{column}"' for column in guessed or missing[:1]]
    shown = listed([header[:40] for header in headers], 20)
    message = (
        f"{name} has no column for {', '.join(missing)}. Its headers are {shown or 'missing'}. "
        + "".join(f"Is '{near[column]}' the {column} column? " for column in guessed)
        + f"Rename the header, or map it in newsvendor.toml under [columns]: {' and '.join(entries)}"
    )
    if table.name == "history" and "quantity" in missing:
        message += ". If each line is one unit sold, set quantity = 1 under [defaults.history]."
    return message


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    seen: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in seen:
            copy += 1
            candidate = f"{name} ({copy})"
        seen[candidate] = None
    return tuple(seen)


def _carried_names(others: dict[int, str], table: Table) -> dict[int, str]:
    # BI tools and SQL engines ignore case in column names.
    taken = {*POLICIES.dtypes, *table.dtypes}
    names = {}
    for position, header in others.items():
        is_pattern = header == "*" or (header.startswith("^") and header.endswith("$"))
        name, copy = header, 0
        while name.lower() in taken or (name == header and (is_pattern or name.startswith(WORKING_PREFIX))):
            copy += 1
            name = f"input_{header}" if copy == 1 else f"input_{header}_{copy}"
        taken.add(name.lower())
        names[position] = name
    return names


def _advice_for(header: str, table: str, given: Collection[str]) -> str | None:
    """Return what to do about an unused header that a buyer would expect to change an order."""
    letters = alphanumeric(header)
    if table == "skus":
        for column, (pattern, condition) in _ORDERING_TERMS.items():
            if column not in given and re.search(pattern, letters):
                return f'If {condition}, map it under [columns]: {_quoted(header)} = "{column}".'
        if re.search(_ON_ORDER, letters):
            return "Give it as an open_orders table, with sku, quantity and date, or it is ordered again."
    if table in ("skus", "history") and re.search("promo|^on(sale|deal|offer)$|^campaign", letters):
        return (
            "To learn its effect, name it under [history] drivers, with its past values in history and its coming "
            "ones in a drivers table."
        )
    return None


def _assumption_notices(name: str, table: Table, given: Collection[str], unused: Sequence[str]) -> list[str]:
    """Warn that an unused header may hold an absent optional column, since that could go by any name."""
    suspects = [header for header in unused if not _REMARK.fullmatch(alphanumeric(header))]
    absent = [column for column in table.dtypes if column not in given]
    if not suspects or not absent:
        return []
    remedy = "rename it or map it under [columns]."
    if effect := table.unused_header_effect:
        means = listed(absent, quoted=False)
        return [f"{name}: {listed(suspects, 5)} went unused, and {effect}. If one means any of {means}, {remedy}"]
    return [
        f"{name} has no {column} column, {assumed}. If {listed(suspects, 5)} holds it, {remedy}"
        for column, assumed in table.assumed_without.items()
        if column in absent
    ]
