"""Writes the parts of output tables, and audits them before they are published."""

import io
from functools import lru_cache

import polars as pl

from newsvendor.errors import RunError
from newsvendor.schemas.checking import broken_rules
from newsvendor.schemas.manifest import PartFacts
from newsvendor.schemas.outputs import OUTPUT_TABLES
from newsvendor.schemas.table import with_sku_key
from newsvendor.store.paths import StoragePath, as_parquet
from newsvendor.store.run_tables import part_name

Written = dict[str, dict[str, PartFacts]]  # The keys are the table, then the part.


def audited(run_id: str, table: str, frame: pl.DataFrame) -> pl.DataFrame:
    """Return the frame with its `run_id`, once it has passed its table's schema."""
    frame = with_sku_key(frame).with_columns(run_id=pl.lit(run_id))
    if frame.is_empty() and frame.schema == OUTPUT_TABLES[table].dtypes:
        return frame  # Most runs leave most tables empty, and no rule can be broken there.
    broken = broken_rules(frame, OUTPUT_TABLES[table])
    if broken.height:
        raise RunError(f"The {table} table failed its audit: {broken['message'][0]}. Please report this fault.")
    return frame


@lru_cache(maxsize=128)
def _empty_part(table: str, columns: tuple[tuple[str, pl.DataType], ...]) -> bytes:
    """Return the content of a part with no rows, which is the same in every run."""
    return as_parquet(audited("", table, pl.DataFrame(schema=dict(columns))))


def write_part(run: StoragePath, run_id: str, table: str, number: int, frame: pl.DataFrame) -> Written:
    """Audit and write one part of a table. An empty part is written only if it is the first."""
    if frame.is_empty() and number > 0:
        return {}
    if frame.is_empty():
        content = _empty_part(table, tuple(frame.schema.items()))
    else:
        content = as_parquet(audited(run_id, table, frame))
    (run / table / part_name(number)).write(content)
    return {table: {part_name(number): PartFacts(rows=frame.height, bytes=len(content))}}


def combined(*writings: Written) -> Written:
    whole: Written = {}
    for written in writings:
        for table, parts in written.items():
            whole.setdefault(table, {}).update(parts)
    return {table: dict(sorted(parts.items())) for table, parts in whole.items()}


def is_intact(run: StoragePath, written: Written) -> bool:
    files = ((run / table / name, facts) for table, parts in written.items() for name, facts in parts.items())
    return all(file.size() == facts["bytes"] for file, facts in files)


def audit(run: StoragePath, written: Written) -> None:
    """Read back every part's footer, check its rows and types, and remove any file that is not in `written`."""
    import pyarrow.parquet as parquet

    for table, parts in written.items():
        for stray in set((run / table).names()) - set(parts):
            (run / table / stray).remove()
        schemas = []
        for name, facts in parts.items():
            file = run / table / name
            ending = file.tail(8) if file.size() == facts["bytes"] else b""
            if not ending.endswith(b"PAR1"):
                raise RunError(f"{file} is missing or cut short. Check the disk, and that every worker shares it.")
            footer = b"PAR1" + file.tail(int.from_bytes(ending[:4], "little") + 8)
            if parquet.read_metadata(io.BytesIO(footer)).num_rows != facts["rows"]:
                raise RunError(f"{file} doesn't hold the {facts['rows']:,} rows that were written. Check the disk.")
            schemas.append(list(pl.read_parquet_schema(io.BytesIO(footer)).items()))
        fixed = list(OUTPUT_TABLES[table].dtypes.items())
        if any(schema != schemas[0] or schema[: len(fixed)] != fixed for schema in schemas):
            raise RunError(f"The {table} table doesn't have its schema's columns. Please report this fault.")
