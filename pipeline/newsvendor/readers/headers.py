"""Which row is the header, and which of our columns each header means."""

import json
from collections.abc import Iterable, Sequence

from newsvendor.errors import InputError
from newsvendor.readers.layout import Layout
from newsvendor.readers.names import resembled, squashed
from newsvendor.readers.quantile_headers import looks_like_quantile, prophet_columns, quantile_columns
from newsvendor.readers.unused_headers import advice_for, assumption_notices
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import Table
from newsvendor.schemas.working_columns import WORKING_PREFIX
from newsvendor.settings import HistorySettings, Settings
from newsvendor.wording import listed

HEADER_SEARCH_ROWS = 100
_FORECASTERS_NAMES = {"uniqueid": "sku", "ds": "date", "timestamp": "date"}


class Vocabulary:
    """The headers that mean something for one table."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table = table
        self.renamed = settings.headers_for(table)
        self.defaults = settings.defaults_for(table)
        own = settings.columns.get(table.name)
        self._own_entries = {squashed(header) for header in own} if isinstance(own, dict) else set()
        self._entries = {squashed(header): name for header, name in self.renamed.items()}
        self._names = {squashed(name): name for name in table.dtypes}
        self._meanings = (_FORECASTERS_NAMES if table.name == "forecasts" else {}) | self._names | self._entries
        history = settings.history if table.name == "history" else HistorySettings()
        self._filled_down = {squashed(name) for name in history.fill_down}
        drivers = settings.history.drivers if table.name in ("history", "drivers") else ()
        self.named_in_settings = (*history.fill_down, *history.exclude, *history.returns, *drivers)

    def meaning(self, header: str) -> str | None:
        return self.renamed.get(header) or self._meanings.get(squashed(header))

    def is_entry(self, header: str) -> bool:
        """Whether `[columns]` gives the header its meaning."""
        return squashed(header) in self._entries

    def _claim(self, header: str) -> tuple[bool, ...]:
        """Of two headers with one meaning, the one with the greater claim is read."""
        name = squashed(header)
        return name in self._own_entries, name in self._entries, header in self.renamed, name in self._names

    def positions(self, name: str, headers: Sequence[str]) -> dict[str, int]:
        """Where each of our columns is."""
        rivals: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if column := self.meaning(header):
                rivals.setdefault(column, []).append(position)
        for column, positions in rivals.items():
            positions.sort(key=lambda position: self._claim(headers[position]), reverse=True)
            first, *others = (headers[position] for position in positions)
            is_optional_date = (self.table.name, column) == ("forecasts", "date")
            if others and self._claim(first) == self._claim(others[0]) and not is_optional_date:
                raise InputError(
                    f"{name}: the headers '{first}' and '{others[0]}' both mean {column}. Delete or rename one."
                )
        return {column: positions[0] for column, positions in rivals.items()}

    def filled_down(self, headers: Sequence[str]) -> list[int]:
        """The positions that `[history] fill_down` names."""
        return [
            position
            for position, header in enumerate(headers)
            if self._filled_down & {squashed(header), squashed(self.meaning(header) or header)}
        ]

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like the header: by the columns that it names, then by its filled cells."""
        named = {self.meaning(cell) for cell in cells if cell} - {None}
        if self.table.name == "forecasts" and named - {"date"}:
            named |= {"sku", *(cell for cell in cells if looks_like_quantile(cell) and cell[0].isalpha())}
        return len(named), sum(map(bool, cells))


def find_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary) -> int:
    """The index of the first row that is likeliest; those above it are titles."""
    return max(range(len(rows)), key=lambda index: vocabulary.likeness(rows[index]))


def skipped_rows_notice(name: str, rows: Sequence[Sequence[str]], header: int) -> tuple[str, ...]:
    """Titles are short. A full row above the header may be data that was sorted past it."""
    width = sum(map(bool, rows[header]))
    full = sum(sum(map(bool, row)) >= width for row in rows[:header])
    return (f"{name}: {full} full row(s) above the header were skipped as titles.",) if full else ()


def map_headers(name: str, headers: Sequence[str], vocabulary: Vocabulary) -> tuple[Layout, list[str]]:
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
        raise InputError(_missing_message(name, table, missing, headers, list(others.values())))

    absent = [column for column in table.dtypes if column not in mapped]
    used = {position for _, position in quantiles}
    unused = [header for position, header in others.items() if position not in used]
    notices += [notice for header in unused if (notice := _unused_notice(name, header, layout, vocabulary))]
    named = {*map(squashed, vocabulary.named_in_settings)}
    notices += assumption_notices(name, table, layout.given, [each for each in unused if squashed(each) not in named])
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
        return notice if vocabulary.is_entry(chosen) else None
    if squashed(header) in map(squashed, vocabulary.named_in_settings):
        return None
    if advice := advice_for(header, _quoted(header), layout.table, mapped):
        return f"{name}: the column '{header}' is not used, so it changes no order. {advice}"
    held = {*mapped, *(("probability", "quantity") if layout.quantiles else ())}
    if column := resembled(header, [column for column in vocabulary.table.dtypes if column not in held]):
        return (
            f"{name}: the header '{header}' is not one of ours, so it is not read. "
            f"If it means {column}, rename it or map it under [columns]."
        )
    return None


def _missing_message(name: str, table: Table, missing: list[str], headers: Sequence[str], others: list[str]) -> str:
    near = {column: header for header in reversed(others) if (column := resembled(header, missing))}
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
