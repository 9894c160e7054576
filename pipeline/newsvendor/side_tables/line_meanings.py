"""Decides which lines of an export are sales, by `[history] fill_down`, `exclude` and `returns`."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

import polars as pl

from newsvendor.errors import InputError
from newsvendor.readers.layout import Layout, raw_name, stored_number_name
from newsvendor.readers.names import normalized
from newsvendor.readers.stored_types import as_text
from newsvendor.schemas.working_columns import UNREADABLE
from newsvendor.settings import HistorySettings, Value
from newsvendor.wording import count_of, listed, suggestion

_ANY = "*"
_CANCELLED, _RETURNED = r"\b(void(ed)?|cancel+(ed|ation)?|storn\w+)\b", r"\b(refund(ed|s)?|return(ed|s)?)\b"
_STATUS_LENGTH = 24  # a longer text is a description, in which such a word means nothing
_NOTHING = ("", "0", "0.0", "0.00", "false", "no", "n", "na", "null", "none", "nan")
_UNIT_HEADER = re.compile(
    r"(stock|sales?|base|order|product|item)?(uom|units?|unitsofmeasure|unitofmeasure)(code|name)?"
)


def _words(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.strip_chars().str.to_lowercase().fill_null("")


def _setting_words(values: Value | list[Value]) -> list[str]:
    given = values if isinstance(values, list) else [values]
    return [str(each).strip().lower().removesuffix(".0" * isinstance(each, float)) for each in given]


class LineMeanings:
    """Applies those settings to a history's raw chunks, which must come in order."""

    def __init__(self, name: str, layout: Layout, settings: HistorySettings) -> None:
        self._name, self._layout = name, layout
        self._filled = [self._position("fill_down", column) for column in settings.fill_down]
        self._excluded, self._returned = (
            {self._position(setting, column): _setting_words(values) for column, values in entries.items()}
            for setting, entries in (("exclude", settings.exclude), ("returns", settings.returns))
        )
        mapped = dict(layout.mapped).values()
        self._others = [position for position in range(len(layout.headers)) if position not in mapped]
        self._above: pl.DataFrame | None = None
        self._matched: set[int] = set()
        self._doubtful: Counter[tuple[int, str, str]] = Counter()  # by column, setting and word
        self._units: dict[int, pl.DataFrame] = {}

    def _position(self, setting: str, column: str) -> int:
        headers = self._layout.headers
        loose = {normalized(header): position for position, header in enumerate(headers)}
        known = loose | {normalized(name): position for name, position in self._layout.mapped}
        exact = {header: position for position, header in enumerate(headers)} | dict(self._layout.mapped)
        position = exact.get(column, known.get(normalized(column)))
        if position is None:
            raise InputError(
                f"[history] {setting} names '{column}', but {self._name} has no such column."
                + (suggestion(column, headers) or f" Name one of {listed(list(headers), 20)}.")
            )
        return position

    def kept(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Return the chunk with its blanks filled down, and without the excluded lines."""
        if self._filled:
            # A line with neither a SKU nor a quantity of its own is only a heading for those below.
            own = [raw[raw_name(at)].is_not_null() for name, at in self._layout.mapped if name in ("sku", "quantity")]
            is_line = pl.any_horizontal(not own, *own, *([raw[UNREADABLE].is_not_null()] if UNREADABLE in raw else []))
            raw = self._filled_down(raw).filter(is_line)
        return raw.filter(~self._matching(raw, self._excluded)) if self._excluded else raw

    def are_returns(self, raw: pl.DataFrame) -> pl.Series:
        return self._matching(raw, self._returned)

    def _filled_down(self, raw: pl.DataFrame) -> pl.DataFrame:
        lines = raw if self._above is None else pl.concat([self._above, raw], how="diagonal_relaxed")
        for name in map(raw_name, self._filled):
            source = pl.when(_words(lines[name]) != "").then(pl.int_range(pl.len())).forward_fill()
            lines = lines.with_columns(
                pl.col(each).gather(source) for each in (name, stored_number_name(name)) if each in lines
            )
        self._above = lines.tail(1)
        return lines.tail(raw.height)

    def _matching(self, raw: pl.DataFrame, wanted: Mapping[int, list[str]]) -> pl.Series:
        found = pl.repeat(False, raw.height, eager=True)
        for position, values in wanted.items():
            words = _words(raw[raw_name(position)])
            matches = ~words.is_in(_NOTHING) if _ANY in values else words.is_in(values)
            if matches.any():
                self._matched.add(position)
            found |= matches
        # The cells of a broken line may be under the wrong headers, so it must be rejected rather than dropped.
        return found & raw[UNREADABLE].is_null() if UNREADABLE in raw else found

    def survey(self, raw: pl.DataFrame, lines: pl.DataFrame) -> None:
        """Search the unread columns for signs of cancelled or returned lines, and of mixed units."""
        counted = (lines["quantity"] > 0).fill_null(False)
        for position in self._others:
            header, cells = self._layout.headers[position], raw[raw_name(position)]
            spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header).lower()
            flags = {"exclude": _CANCELLED, "returns": _RETURNED}
            flagged = next((setting for setting, pattern in flags.items() if re.search(pattern, spaced)), None)
            if flagged:
                self._doubtful[position, flagged, _ANY] += int((~_words(cells).is_in(_NOTHING) & counted).sum())
            elif cells.dtype == pl.String:
                self._survey_words(position, cells.filter(counted), flags)
                if _UNIT_HEADER.fullmatch(normalized(header)):
                    seen = lines.select("sku", unit=_words(cells)).filter(counted, pl.col("unit") != "")
                    self._units[position] = pl.concat([self._units.get(position, seen.clear()), seen]).unique()

    def _survey_words(self, position: int, cells: pl.Series, patterns: Mapping[str, str]) -> None:
        if not cells.str.contains_any(["void", "cancel", "storn", "re"], ascii_case_insensitive=True).any():
            return
        words = cells.filter(cells.str.len_bytes() <= _STATUS_LENGTH).rename("word").value_counts()
        for setting, pattern in patterns.items():
            spaced = pl.col("word").str.replace_all("_", " ")
            for word, count in words.filter(spaced.str.contains(f"(?i){pattern}")).head(20).iter_rows():
                self._doubtful[position, setting, word] += count

    def notices(self) -> Iterator[str]:
        headers, is_set = self._layout.headers, self._excluded | self._returned
        for position in sorted(is_set.keys() - self._matched):
            yield f"No line of {self._name} has {listed(is_set[position])} under '{headers[position]}'."
        found: dict[int, list[tuple[str, str, int]]] = {}
        for (position, setting, word), count in self._doubtful.most_common():
            if count:
                found.setdefault(position, []).append((setting, word, count))
        for position, entries in sorted(found.items()):
            header, (setting, word, _) = headers[position], entries[0]
            held = "is filled" if word == _ANY else f"holds {listed([each for _, each, _ in entries], 3)}"
            other = ", or exclude in its place if the line is the sale that was refunded" * (setting == "returns")
            yield (
                f"{self._name}: '{header}' {held} on {count_of(sum(count for *_, count in entries), 'line')} that "
                f'count as sales. If they are not, set {setting} = {{ "{header}" = ["{word}"] }} under [history]'
                f"{other}. "
                "Add the column to fill_down if only an order's first line has it."
            )
        for position, seen in self._units.items():
            mixed = seen.filter(pl.len().over("sku") > 1).drop_nulls().sort("sku", "unit")
            if mixed.height:
                skus = mixed["sku"].unique(maintain_order=True).to_list()
                yield (
                    f"{self._name}: '{headers[position]}' differs between the lines of {listed(skus, 5)}, as in "
                    f"{listed(mixed.filter(sku=skus[0])['unit'].to_list(), 3)}, and their quantities "
                    "were added as they are. Export quantities in the unit that price and unit_cost are for."
                )
