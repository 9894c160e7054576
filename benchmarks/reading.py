"""Reading a clean CSV file into typed rows, against polars' own reader."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, seconds

from newsvendor.data.generator import normal_skus
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.formats import TableFile
from newsvendor.inputs.readers.tables import open_table
from newsvendor.inputs.settings import Settings

TARGET = 3


def _history(skus: int, days: int) -> pl.DataFrame:
    line = pl.int_range(skus * days)
    return pl.select(
        sku=pl.format("SKU-{}", (line % skus).cast(pl.String).str.zfill(6)),
        location=pl.format("Store {}", line % 20),
        date=(pl.lit(date(2025, 1, 1)).cast(pl.Int32) + line // skus).cast(pl.Date),
        quantity=np.random.default_rng(0).poisson(12, skus * days),
    )


def _typed_rows(source: TableFile) -> int:
    settings = Settings()
    opened = open_table(source, settings)
    return sum(convert(chunk, opened.layout).height for chunk in opened.chunks(100_000))


def _against_polars(work: str, table: str, rows: pl.DataFrame, folder: Path) -> Line:
    path = folder / f"{table}.csv"
    rows.write_csv(path)
    source = TableFile(table, (path,), path.name, "text")
    assert _typed_rows(source) == rows.height
    ours, other = seconds(partial(_typed_rows, source), 5), seconds(partial(pl.read_csv, path), 5)
    return Line(
        f"Reading a clean CSV, {work}",
        f"{ours:.2f} s",
        f"`polars.read_csv`, {other:.2f} s",
        f"{ours / other:.1f}× its time",
        f"{TARGET}×",
        ours / other <= TARGET,
    )


def clean_csv(folder: Path) -> Iterator[Line]:
    yield _against_polars("1M SKUs", "skus", normal_skus(1_000_000), folder)
    yield _against_polars("3M lines of history", "history", _history(10_000, 300), folder)
