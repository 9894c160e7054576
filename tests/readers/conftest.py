from dataclasses import dataclass, replace

import polars as pl
import pytest

from newsvendor.inputs.readers.conversion import as_given, convert, convert_keys
from newsvendor.inputs.readers.discovery import discover
from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.readers.tables import open_frame, open_table
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.working_columns import ROW, UNREADABLE


@dataclass
class Read:
    typed: pl.DataFrame
    given: list[str]
    layout: Layout
    notices: str

    def __getitem__(self, column):
        return self.typed[{"row": ROW, "unreadable": UNREADABLE}.get(column, column)].to_list()

    @property
    def bad_rows(self):
        return self.typed.filter(pl.col(UNREADABLE).is_not_null())[ROW].to_list()


@pytest.fixture(params=["csv", "xlsx", "parquet", "frame"])
def stored(request, tmp_path):
    """A frame as each kind of input."""

    def stored(frame, table="history"):
        if request.param == "frame":
            return frame
        path = tmp_path / f"{table}.{request.param}"
        {"csv": frame.write_csv, "xlsx": frame.write_excel, "parquet": frame.write_parquet}[request.param](path)
        return path

    stored.first_row = 2 if request.param in ("csv", "xlsx") else 1
    return stored


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes, a path or a frame as a run does: in chunks that pass through Parquet."""

    def read(given, table="skus", rows=1_000, **settings):
        settings = Settings.model_validate(settings)
        if isinstance(given, str | bytes):
            content, given = given, tmp_path / f"{table}.csv"
            given.write_bytes(content.encode() if isinstance(content, str) else content)
        if isinstance(given, type(tmp_path)):
            sources = discover(given).tables
            opened = open_table(sources.get(table) or replace(sources["skus"], table=table), settings)
        else:
            opened = open_frame(given, INPUT_TABLES[table], settings)

        raws = list(opened.chunks(rows))
        assert all(raw.schema == raws[-1].schema for raw in raws)
        # Only the lines of one row of a wide history may run past a chunk's size.
        assert all(raw[ROW].slice(rows - 1).n_unique() == 1 for raw in raws[:-1])
        typed, shown = [], []
        for raw in raws:
            raw.write_parquet(tmp_path / ".chunk")
            raw = pl.read_parquet(tmp_path / ".chunk")
            typed.append(convert(raw, opened.layout))
            shown += as_given(raw, opened.layout).to_list()
            if "sku" in typed[-1] and not opened.layout.quantiles:
                assert convert_keys(raw, opened.layout).equals(typed[-1].select("sku", "location"))
        frame = pl.concat(typed) if typed else INPUT_TABLES[table].empty()
        assert dict(list(frame.schema.items())[: len(INPUT_TABLES[table].dtypes)]) == INPUT_TABLES[table].dtypes
        return Read(frame, shown, opened.layout, "\n".join(opened.notices))

    return read
