"""Streams the result of a query on PostgreSQL into a Parquet file."""

import re
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from newsvendor.errors import InputError

try:
    from adbc_driver_postgresql import dbapi
except ImportError:
    raise InputError(
        'A PostgreSQL source needs its driver. Install the postgres extra: pip install ".[postgres]" in a checkout.'
    ) from None

_LAST_SEMICOLON = re.compile(r";(?:[\s;]|--[^\n']*+)*+$")
# The driver gives money as a count of the currency's smallest unit, and Parquet has no type for an interval.
_CASTS = {"money": "{0}::numeric AS {0}", "interval": "extract(epoch FROM {0}) / 86400 AS {0}"}
_DAYS_TO_2000 = 10_957  # PostgreSQL counts from 2000, and Arrow from 1970.
_DECIMAL_DIGITS = 38


@contextmanager
def connected(name: str, address: str) -> Iterator[Any]:
    """Yield a connection whose queries all see one state of the database, and can't change it."""
    with _failing_as(f"{name} can't reach its database", "Check that it is up, and the address, user and password."):
        connection = dbapi.connect(address)
    with connection:  # Closing rolls back.
        with _failing_as(f"{name} can't begin to read", "Check the database."), connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            # A large table is otherwise read from wherever the last scan stopped, and a run could not resume.
            cursor.execute("SET LOCAL synchronize_seqscans = off")
        yield connection


def copy_query(name: str, connection: Any, query: str, file: Path) -> None:
    """The query runs in a thread, so that Ctrl-C or SIGTERM is handled at once and cancels it."""
    with (
        _failing_as(f"The query of {name} failed", "Correct it, or check the database."),
        connection.cursor() as cursor,
        ThreadPoolExecutor(1) as pool,
    ):
        copying = pool.submit(_copy, name, cursor, query, file)
        try:
            copying.result()
        finally:
            if not copying.done():
                with suppress(dbapi.Error):  # The cause of the stop matters more.
                    cursor.adbc_cancel()


def _copy(name: str, cursor: Any, query: str, file: Path) -> None:
    # The driver puts the query in brackets, which a last semicolon or comment would break.
    cursor.execute(_LAST_SEMICOLON.sub("", query) + "\n")
    batches = cursor.fetch_record_batch()
    if not batches.schema.names:
        raise InputError(f"The query of {name} gives no columns. Write one SELECT.")
    empty = pa.record_batch([pa.nulls(0, each) for each in batches.schema.types], schema=batches.schema)
    with pq.ParquetWriter(file, _with_plain_types(name, empty).schema) as writer:
        for batch in batches:
            writer.write_batch(_with_plain_types(name, batch))


@contextmanager
def _failing_as(failure: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (dbapi.Error, pa.ArrowException, OSError) as error:
        # A query that fails midway is an OSError too, but without the errno of a full disk.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        cause = re.split(r"ERROR: +|Failed to connect: ", str(error), maxsplit=1)[-1].partition("\n")[0].rstrip(".")
        raise InputError(f"{failure}: {cause}. {remedy}") from None


def _with_plain_types(name: str, batch: Any) -> Any:
    columns = [_plain(name, field, cells) for field, cells in zip(batch.schema, batch.columns, strict=True)]
    return pa.record_batch(columns, names=batch.schema.names)


def _plain(name: str, field: Any, cells: Any) -> Any:
    """Return the column as it would be in a Parquet export."""
    kind = field.metadata.get(b"POSTGRESQL:type", b"").decode()
    if kind in _CASTS:
        cast = _CASTS[kind].format(f'"{field.name}"')
        raise InputError(f"{name} has the column '{field.name}' of type {kind}. Leave it out, or select {cast}.")
    if isinstance(cells.type, pa.BaseExtensionType):
        cells = cells.storage
    if pa.types.is_list(cells.type) and isinstance(cells.type.value_type, pa.BaseExtensionType):
        return cells.view(pa.list_(cells.type.value_type.storage_type))
    if kind == "numeric":
        return cells.cast(_numeric_type(int(field.metadata.get(b"POSTGRESQL:typmod", -1))))
    if kind == "bpchar":  # PostgreSQL pads `char(n)` with spaces, and ignores them when it compares.
        return pc.utf8_rtrim(cells, " ")
    if kind == "uuid":
        codes = cells.dictionary_encode()
        texts = [str(uuid.UUID(bytes=each)) for each in codes.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(codes.indices)
    if pa.types.is_date32(cells.type):
        return _with_infinity(cells, pa.int32(), _DAYS_TO_2000)
    if pa.types.is_timestamp(cells.type):
        return _with_infinity(cells, pa.int64(), _DAYS_TO_2000 * 86_400 * 10**6)
    return cells


def _numeric_type(modifier: int) -> Any:
    """Return the type for a NUMERIC, which arrives as text. One with no decimals may be a code, so it stays exact."""
    precision, scale = divmod(modifier - 4, 2**16)
    return pa.decimal128(precision, 0) if scale == 0 and 0 < precision <= _DECIMAL_DIGITS else pa.float64()


def _with_infinity(cells: Any, integer: Any, shift: int) -> Any:
    """Restore `infinity`, which overflows into the far past as the driver adds `shift` to it."""
    largest = 2 ** (integer.bit_width - 1) - 1
    counts = cells.view(integer)
    return pc.if_else(pc.equal(counts, shift - largest - 2), pa.scalar(largest, integer), counts).view(cells.type)
