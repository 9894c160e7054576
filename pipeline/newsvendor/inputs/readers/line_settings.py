"""Applies what the settings say about a table's lines: `[fill_down]`, then `[filter]`, then `[derive]`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import polars as pl

from newsvendor.common.wording import count_of, listed, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.expressions import Expression, prepare
from newsvendor.inputs.readers.fill_down import FillDown
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.names import header_position
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.sql.terms import FLAG, NUMBER, TEXT, Input
from newsvendor.inputs.readers.stored_types import as_text, blanks
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.values import Value
from newsvendor.schemas.working_columns import UNREADABLE

NOTHING = ("", "0", "0.0", "0.00", "0,0", "0,00", "false", "no", "n", "na", "null", "none", "nan", "nein", "falsch")
_SAMPLE_ROWS = 2_000


def words_of(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.strip_chars().str.to_lowercase().fill_null("")


class LineSettings:
    """Applies one table's `[fill_down]`, `[filter]` and `[derive]`, and `[history] exclude`, to its batches."""

    def __init__(self, raw: RawTable, layout: Layout, vocabulary: Vocabulary, settings: Settings) -> None:
        self._name = raw.name
        self._layout = layout
        table = vocabulary.table
        self.filled = [self._position("fill_down", name) for name in vocabulary.fill_down]
        self.excluded, self.returned = (
            {self._position(f"[history] {setting}", name): _setting_words(each) for name, each in entries.items()}
            for setting, entries in (("exclude", vocabulary.history.exclude), ("returns", vocabulary.history.returns))
        )
        self.filter: Expression | None = None
        self.derived: dict[str, Expression] = {}
        if vocabulary.filter or vocabulary.derive:
            context = _sample(raw, vocabulary.named_in_settings), layout, settings.run.start or settings.today()
            if vocabulary.filter:
                self.filter = prepare(f"[filter] {table.name}", vocabulary.filter, FLAG, *context)
            for name, sql in vocabulary.derive.items():
                wanted = table.dtypes.get(name, NUMBER)
                self.derived[name] = prepare(f"[derive.{table.name}] {name}", sql, wanted, *context)
        self._own = [column.name for column in table.columns if column.required and column.name != "date"]
        self.start()

    def start(self) -> None:
        """Forget the lines seen so far, before the table is read from its top."""
        self._fill_down = FillDown(self.filled)
        self._counts = Counter[str]()
        self._blank_inputs: dict[str, set[int]] = {}
        self._other_spellings: dict[str, int] = {}
        self._matched: set[int] = set()

    def _position(self, setting: str, column: str) -> int:
        """Find a column by the file's header, or by our name for it."""
        headers = self._layout.headers
        mapped = dict(self._layout.mapped)
        names = [*mapped, *headers]
        if (found := header_position(column, names)) is None:
            advice = suggestion(column, headers) or f" Name one of {listed(list(headers), 20)}."
            raise InputError(f"{setting} names '{column}', but {self._name} has no such column.{advice}")
        return [*mapped.values(), *range(len(headers))][found]

    @property
    def inputs(self) -> list[Input]:
        expressions = filter(None, [self.filter, *self.derived.values()])
        return [each for expression in expressions for each in expression.inputs]

    @property
    def tested(self) -> list[int]:
        """The positions of the columns that decide whether a line is kept, or is a return."""
        return [
            *self.excluded,
            *self.returned,
            *(each.position for each in (self.filter.inputs if self.filter else ())),
        ]

    def sources(self, name: str) -> list[int]:
        """Return the positions of the file's columns that one of ours comes from."""
        if name in self.derived:
            return [each.position for each in self.derived[name].inputs]
        return [position for column, position in self._layout.mapped if column == name]

    def with_derived(self, layout: Layout) -> Layout:
        """Return the layout in which the derived columns follow the file's own."""
        derived = {name: len(layout.headers) + index for index, name in enumerate(self.derived)}
        ours = {name: position for name, position in derived.items() if name in layout.schema.dtypes}
        return replace(layout, mapped=tuple((dict(layout.mapped) | ours).items()), derived=tuple(derived.items()))

    def applied(self, batch: pl.DataFrame, layout: Layout) -> pl.DataFrame:
        """Return the lines to read, with their derived columns. Batches must come in order."""
        if self.filled:
            batch = self._fill_down.applied(batch).filter(~self._are_headings(batch))
        if (self.filter or self.derived) and UNREADABLE not in batch:
            batch = batch.with_columns(blanks(pl.String, batch.height).alias(UNREADABLE))
        if self.excluded:
            batch = batch.filter(~self.matching(batch, self.excluded))
        if self.filter:
            batch = self._filtered(batch, self.filter, layout)
        for name, position in layout.derived:
            batch = self._with_derived(batch, name, position, layout)
        return batch

    def _are_headings(self, batch: pl.DataFrame) -> pl.Series:
        """Flag the heading lines, which only supply values to fill down.

        A heading is blank in all the required columns other than the date, or in all the columns that are read but not
        filled down.
        """
        own = {position for name in self._own for position in self.sources(name)}
        read = own | {position for _, position in (*self._layout.mapped, *self._layout.quantiles)}
        found = pl.repeat(False, batch.height, eager=True)
        for positions in filter(None, (own, read - set(self.filled))):
            found |= pl.select(pl.all_horizontal(batch[raw_name(each)].is_null() for each in positions))[:, 0]
        return found & batch[UNREADABLE].is_null() if UNREADABLE in batch else found

    def matching(self, batch: pl.DataFrame, wanted: Mapping[int, list[str]]) -> pl.Series:
        """Flag the lines that hold a wanted word. `wanted` maps column positions to words.

        The word `*` matches any cell except a blank, a 0 or a "no".
        """
        found = pl.repeat(False, batch.height, eager=True)
        for position, values in wanted.items():
            words = words_of(batch[raw_name(position)])
            matches = ~words.is_in(NOTHING) if "*" in values else words.is_in(values)
            if matches.any():
                self._matched.add(position)
            found |= matches
        # The cells of a broken line may be under the wrong headers, so it must be rejected rather than dropped.
        return found & batch[UNREADABLE].is_null() if UNREADABLE in batch else found

    def _filtered(self, batch: pl.DataFrame, condition: Expression, layout: Layout) -> pl.DataFrame:
        inputs, problems = condition.read(batch, layout, "A cell of the filter")
        batch = batch.with_columns(batch[UNREADABLE].fill_null(problems))
        holds = condition.evaluate(inputs)
        is_broken = batch[UNREADABLE].is_not_null()
        self._note_blanks(condition, inputs, holds.is_null() & ~is_broken)
        for name, position, dtype in condition.inputs:
            if dtype == TEXT and (column := inputs[name]).count():
                is_alike = column.str.to_lowercase().is_in([text.lower() for text in condition.texts])
                # Only a spelling that changes the outcome matters.
                spelt = inputs.with_columns(
                    column.str.to_lowercase()
                    .replace({t.lower(): t for t in condition.texts})
                    .zip_with(is_alike, column)
                )
                for word in column.filter(condition.evaluate(spelt).ne_missing(holds)).head(1):
                    self._other_spellings[word] = position
        kept = batch.filter(holds.fill_null(True) | is_broken)
        self._counts.update(lines=batch.height, kept=kept.height)
        return kept

    def _with_derived(self, batch: pl.DataFrame, name: str, position: int, layout: Layout) -> pl.DataFrame:
        expression = self.derived[name]
        inputs, problems = expression.read(batch, layout, name)
        values = expression.evaluate(inputs)
        values = values.cast(pl.String) if values.dtype == pl.Null else values
        if values.has_nulls() and len(amounts := [each.name for each in expression.inputs if each.dtype == NUMBER]) > 1:
            # One blank term makes a whole sum blank. Count the lines where reading it as 0 would have given a result.
            is_partial = inputs.select(pl.any_horizontal(pl.col(amounts).fill_null(0) != 0))[:, 0] & problems.is_null()
            as_zeros = expression.evaluate(inputs.with_columns(pl.col(amounts).fill_null(0)))
            self._note_blanks(expression, inputs, is_partial & values.is_null() & as_zeros.is_not_null())
        return batch.with_columns(values.alias(raw_name(position)), batch[UNREADABLE].fill_null(problems))

    def _note_blanks(self, expression: Expression, inputs: pl.DataFrame, are_undecided: pl.Series) -> None:
        if count := int(are_undecided.sum()):
            self._counts[expression.setting] += count
            blank = (each.position for each in expression.inputs if inputs[each.name].filter(are_undecided).has_nulls())
            self._blank_inputs.setdefault(expression.setting, set()).update(blank)

    def notices(self) -> Iterator[str]:
        """Yield notices about how the settings applied to the lines read so far."""
        headers = self._layout.headers
        by_words = self.excluded | self.returned
        for position in sorted(by_words.keys() - self._matched):
            yield f"No line of {self._name} has {listed(by_words[position])} under '{headers[position]}'."
        if self.filter and self._counts["lines"] and not self._counts["kept"]:
            yield f"{self.filter.setting} leaves out every line of {self._name}. Check that this is meant."
        for word, position in list(self._other_spellings.items())[:3]:
            yield (
                f"{self._name} has '{word}' under '{headers[position]}', which [filter] spells in another case and so "
                "doesn't match. Add that spelling, or compare LOWER() of the column."
            )
        for setting, positions in self._blank_inputs.items():
            lines = count_of(self._counts[setting], "line")
            names = listed([headers[at] for at in sorted(positions)])
            if setting.startswith("[filter]"):
                yield (
                    f"{setting} can't decide {lines} with a blank under {names}, so they were kept. Decide them with "
                    "IS NULL or IS NOT NULL, or use [fill_down] if a blank repeats the line above."
                )
            else:
                yield f"{setting} is blank on {lines} with a blank under {names}. For 0, use COALESCE(..., 0)."


def _setting_words(values: Value | list[Value]) -> list[str]:
    given = values if isinstance(values, list) else [values]
    return [str(each).strip().lower().removesuffix(".0" * isinstance(each, float)) for each in given]


def _sample(raw: RawTable, named: Iterable[str]) -> pl.DataFrame:
    """Return the first rows, and for each named column that is blank in them, the first rows that fill it."""
    sample = pl.DataFrame(schema={raw_name(position): dtype for position, dtype in enumerate(raw.dtypes)})
    blank = {raw_name(at) for name in named if (at := header_position(name, raw.headers)) is not None}
    for batch in raw.batches(None):
        first = [batch.head(_SAMPLE_ROWS)] if sample.height < _SAMPLE_ROWS else []
        later = [
            batch.drop_nulls(name).head(_SAMPLE_ROWS) for name in sorted(blank) if batch[name].has_nulls() or not first
        ]
        sample = pl.concat([sample, *first, *later], how="diagonal_relaxed")
        blank = {name for name in blank if not sample[name].count()}
        if sample.height >= _SAMPLE_ROWS and not blank:
            break
    return sample
