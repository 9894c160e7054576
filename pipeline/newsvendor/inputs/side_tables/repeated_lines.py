"""Warns of sales lines that were exported more than once."""

import json
import re
from collections.abc import Iterator

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.inputs.history.repeats import RepeatedDays, RepeatSurvey
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.names import alphanumeric
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.side_tables.line_ids import LineIds, ids_in

_LINE_ID = re.compile(r"(?!product).*(line|row|record|entry|move)(item)?(id|uid|key)|(uu)?id")
_MOST_REPEATS = 0.5  # A column is not a line id if more than this share of a chunk's lines repeat a value in it.


class RepeatedLines:
    """Drops repeated lines if `line_id` is set, and looks for repeats among the lines that remain."""

    def __init__(self, table: OpenTable, line_id: str | None) -> None:
        self._name = table.name
        self._survey = RepeatSurvey()
        self._ids = LineIds(table, line_id) if line_id else None
        mapped = dict(table.layout.mapped).values()
        likely = (
            (header, raw_name(position))
            for position, header in enumerate(table.layout.headers)
            if position not in mapped and _LINE_ID.fullmatch(alphanumeric(header))
        )
        self._likely_id = None if line_id else next(likely, None)
        self._same_id = 0  # The number of lines that repeat another in their chunk, even in the likely id column.

    def counted(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        """Return a chunk's lines without those that repeat a `line_id`, and record them for the search for repeats."""
        if self._ids:
            lines = self._ids.without_repeats(lines, raw)
        elif self._likely_id:
            named = lines.select("sku", "location", "date", "quantity", id=ids_in(raw[self._likely_id[1]]))
            named = named.drop_nulls("id")
            if named["id"].n_unique() >= (1 - _MOST_REPEATS) * named.height:
                self._same_id += named.height - named.n_unique()
            else:
                self._likely_id = None
        self._survey.add(lines)
        return lines

    def finished(self) -> tuple[RepeatedDays, list[str]]:
        """Return the days that were exported more than once, and notices."""
        repeated = self._survey.repeated_days()
        return repeated, [*(self._ids.notices() if self._ids else ()), *self._notices(repeated)]

    def _notices(self, repeated: RepeatedDays) -> Iterator[str]:
        remedy = "Export each day once."
        if self._likely_id and self._same_id:
            header = json.dumps(self._likely_id[0], ensure_ascii=False)
            remedy = f"To count each once, set line_id = {header} under [history]."
        elif not self._ids:
            remedy = "Export each day once, or name a column that identifies a line as line_id under [history]."
        if repeated.days:
            yield f"{self._name}: nearly every line is repeated {repeated}, and each copy counts as a sale. {remedy}"
        elif self._likely_id and self._same_id:
            yield (
                f"{self._name} has {count_of(self._same_id, 'repeated line')}, the same even in "
                f"'{self._likely_id[0]}', and each copy counts as a sale. {remedy}"
            )
