"""Reads the result of a query on SQLite, where any cell may have any type."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from types import NoneType

import polars as pl

from newsvendor.common.passwords import without_passwords
from newsvendor.errors import InputError

_BATCH_ROWS = 2**15
# It matches text, comments and quoted names whole. Its group holds a name that is in double quotes.
_QUOTED = re.compile(r"""'[^']*'|--[^\n]*|/\*.*?\*/|`[^`]*`|\[[^]]*]|"((?:[^"]|"")*)\"""", re.DOTALL)
# The first entry that has every kind of value in a column gives its type.
_TYPES: list[tuple[set[type], type[pl.DataType]]] = [
    ({NoneType}, pl.Null),
    ({NoneType, int}, pl.Int64),
    ({NoneType, int, float}, pl.Float64),
    ({NoneType, str}, pl.String),
    ({NoneType, bytes}, pl.Binary),
]


@contextmanager
def connected(name: str, path: Path) -> Iterator[sqlite3.Connection]:
    """Yield a connection whose queries all see one state of the database, and can't change it."""
    failure = f"{name} can't read {without_passwords(str(path))}"
    with _failing_as(failure, "Check the path and its permissions."):
        connection = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, isolation_level=None)
    with closing(connection):
        connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)  # An attached database would be writable.
        with _failing_as(failure, "Check the file, and that no program is writing it."):
            connection.executescript("BEGIN; SELECT count(*) FROM sqlite_master")
        yield connection


def read_query(name: str, connection: sqlite3.Connection, query: str) -> pl.DataFrame:
    with _failing_as(f"The query of {name} failed", "Correct it, or check the database. Text goes in single quotes."):
        cursor = connection.execute(_with_strict_names(query))
        if not cursor.description:
            raise InputError(f"The query of {name} gives no columns. Write one SELECT.")
        columns: dict[str, list[pl.Series]] = {}
        for header, *_ in cursor.description:
            if header in columns:
                raise InputError(f"{name} has two columns named '{header}'. Delete or rename one.")
            columns[header] = [_series(())]
        while rows := cursor.fetchmany(_BATCH_ROWS):
            for chunks, cells in zip(columns.values(), zip(*rows, strict=True), strict=True):
                chunks.append(_series(cells))
    return pl.DataFrame({header: _joined(chunks) for header, chunks in columns.items()})


def _with_strict_names(query: str) -> str:
    """Put double-quoted names in backticks. SQLite would take a misspelt "name" for text, and so report no error."""

    def strict(match: re.Match[str]) -> str:
        return match[0] if match[1] is None else "`{}`".format(match[1].replace('""', '"').replace("`", "``"))

    return _QUOTED.sub(strict, query)


@contextmanager
def _failing_as(failure: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise InputError(f"{failure}: {str(error).rstrip('.')}. {remedy}") from None


def _series(cells: Sequence[object]) -> pl.Series:
    """Return the cells with their one type or, if they mix numbers with text, as they are."""
    kinds = set(map(type, cells))
    return pl.Series(cells, dtype=next((dtype for held, dtype in _TYPES if kinds <= held), pl.Object))


def _joined(chunks: list[pl.Series]) -> pl.Series:
    dtypes = {chunk.dtype for chunk in chunks} - {pl.Null()}
    if pl.Object() in dtypes or (len(dtypes) > 1 and not all(dtype.is_numeric() for dtype in dtypes)):
        return _series([cell for chunk in chunks for cell in chunk.to_list()])
    return pl.concat([chunk.to_frame() for chunk in chunks], how="vertical_relaxed").to_series()
