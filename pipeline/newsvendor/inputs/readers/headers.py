"""Finds the header row, and maps its headers to our columns."""

import re
from collections.abc import Iterable, Sequence

from newsvendor.common.wording import listed
from newsvendor.errors import InputError, MissingColumnsError
from newsvendor.inputs.readers import column_words
from newsvendor.inputs.readers.forecast_columns import (
    columns_of_model,
    looks_like_quantile,
    point_column,
    prophet_columns,
    quantile_columns,
)
from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.readers.names import likely_column, normalized
from newsvendor.inputs.readers.remedies import toml_text
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.sections import HistorySettings
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import Table
from newsvendor.schemas.working_columns import WORKING_PREFIX

HEADER_SEARCH_ROWS = 100
_FORECASTING_TOOL_NAMES = {"uniqueid": "sku", "skukey": "sku", "ds": "date", "timestamp": "date", "y": "actual"}
_PROBABILITY_WORDS = r"prob\w*|quantiles?|percentiles?|levels?|chance|[pq]"
# Where several headers hold a quantity, these words mark the one that a table needs.
_QUANTITY_WORDS = {
    "open_orders": column_words.OUTSTANDING,
    "goods_received": column_words.RECEIVED,
    "stock_counts": "on hand|[sq]oh|counted",
}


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
        self.history = history = settings.history if table.name == "history" else HistorySettings()
        self.model = settings.forecasts.model
        self.fill_down = [*settings.fill_down.get(table.name, ()), *history.fill_down]
        self.filter = settings.filter.get(table.name)
        self.derive = settings.derive.get(table.name, {})
        self._filled_down = {normalized(name) for name in self.fill_down}
        drivers = settings.history.drivers if table.name in ("history", "drivers") else ()
        # The settings use these headers or declare them unused, so they need no notice.
        self.explained = (*drivers, *settings.input.unused, *filter(None, [history.line_id]))
        quoted = re.findall('"([^"]+)"', " ".join([self.filter or "", *self.derive.values()]))
        self.named_in_settings = (*self.fill_down, *history.exclude, *history.returns, *quoted, *self.explained)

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
        """Return the positions of the headers that are filled down."""
        return [
            position
            for position, header in enumerate(headers)
            if self._filled_down & {normalized(header), normalized(self.meaning(header) or header)}
        ]

    def header_score(self, cells: Sequence[str]) -> tuple[int, int]:
        """Score how likely a row is to be the header. Return (known columns that it names, filled cells)."""
        named = {self.meaning(cell) for cell in cells if cell} - {None}
        if self.derive:
            named |= {cell for cell in cells if cell in self.named_in_settings}
        if self.table.name == "forecasts" and named - {"date"}:
            named |= {"sku", *(cell for cell in cells if looks_like_quantile(cell) and cell[0].isalpha())}
        return len(named), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> int:
    """Return the index of the first row with the best score. The rows above it are titles."""
    return max(range(len(rows)), key=lambda index: vocabulary.header_score(rows[index]))


def skipped_rows_notice(name: str, rows: Sequence[Sequence[str]], header: int) -> tuple[str, ...]:
    """Warn of full rows above the header, which may be data that a sort moved there. A real title has fewer cells."""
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

    notices: list[str] = []
    quantiles: tuple[tuple[float, int], ...] = ()
    if table.name == "forecasts" and "probability" not in (*mapped, *vocabulary.defaults, *vocabulary.derive):
        if "quantity" not in mapped:
            has_models = any(normalized(header) == "uniqueid" for header in headers)
            quantiles, notices = _wide_forecast(name, others, vocabulary.model, has_models=has_models)
        elif not any(column_words.has(_PROBABILITY_WORDS, header) for header in others.values()):
            quantiles = ((0.5, mapped.pop("quantity")),)  # It is a point forecast.

    carried = _carried_names(others, table) if table.carries_other_columns else {}
    layout = Layout(
        table.name,
        _distinct(header or f"column {position + 1}" for position, header in enumerate(headers)),
        tuple(mapped.items()),
        tuple((output, position) for position, output in carried.items()),
        quantiles,
        tuple(vocabulary.defaults.items()),
    )
    missing = [
        column.name
        for column in table.columns
        if column.required and column.name not in (*layout.given, *vocabulary.derive)
    ]
    if missing:
        raise MissingColumnsError(_missing_message(name, table, missing, headers, list(others.values())))

    absent = [column for column in table.dtypes if column not in (*mapped, *vocabulary.derive)]
    notices += [
        f"{name}: the column '{others[position]}' comes out as '{output}', since its name is taken."
        for position, output in carried.items()
        if output != others[position]
    ]
    # A plain [columns] entry applies to every table, so its header is only reported missing from `skus`.
    notices += [
        f"{name} has no header '{header}', which [columns] maps to {column}."
        for header, column in vocabulary.renamed.items()
        if table.carries_other_columns and column in absent
    ]
    return layout, notices


def _wide_forecast(
    name: str, headers: dict[int, str], model: str | None, *, has_models: bool
) -> tuple[tuple[tuple[float, int], ...], list[str]]:
    """Return the probability and position of each column of a forecast among these headers, and any notices."""
    headers = columns_of_model(name, headers, model) if model else headers
    if quantiles := quantile_columns(name, headers):
        return quantiles, []
    if quantiles := prophet_columns(headers):
        notice = (
            f"{name}: yhat_lower, yhat and yhat_upper were read as the 10th, 50th and 90th percentiles, which "
            "assumes Prophet's usual interval_width of 0.8. For another width rename them: p2.5, p50 and p97.5 "
            "for 0.95."
        )
        return quantiles, [notice]
    return point_column(name, headers, are_models=has_models or bool(model)), []


def _missing_message(name: str, table: Table, missing: list[str], headers: Sequence[str], others: list[str]) -> str:
    near = {column: header for header in reversed(others) if (column := likely_column(header, missing))}
    if "quantity" in missing and (pattern := _QUANTITY_WORDS.get(table.name)):
        amounts = [each for each in others if not column_words.has(f"{column_words.MONEY}|date|days?", each)]
        if marked := [each for each in amounts if column_words.has(pattern, each)]:
            near["quantity"] = marked[0]
    guessed = [column for column in missing if column in near]
    entries = [f'{toml_text(near.get(column, "Your header"))} = "{column}"' for column in guessed or missing[:1]]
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
        candidate = name
        copy = 1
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
        name = header
        copy = 0
        while name.lower() in taken or (name == header and (is_pattern or name.startswith(WORKING_PREFIX))):
            copy += 1
            name = f"input_{header}" if copy == 1 else f"input_{header}_{copy}"
        taken.add(name.lower())
        names[position] = name
    return names
