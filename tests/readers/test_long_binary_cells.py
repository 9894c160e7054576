"""The limit on a cell's length holds whatever type the cell is stored as."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import discover
from newsvendor.inputs.readers.parquet import read_parquet

LIMIT = 32_767
COLUMNS = {
    "binary": lambda size: pa.array([b"a", b"x" * size]),
    "not text": lambda size: pa.array([b"a", b"\xff" * size]),
    "two bytes a character": lambda size: pa.array([b"a", "é".encode() * size]),
    "fixed": lambda size: pa.array([None, b"x" * size], pa.binary(size)),
    "list": lambda size: pa.array([[b"a", b"b"], [b"x" * size]]),
    "record": lambda size: pa.array([None, {"note": "x" * size}]),
    "map": lambda size: pa.array([[], [("note", b"x" * size)]], pa.map_(pa.string(), pa.binary())),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_at_the_limit_and_past_it(tmp_path, kind):
    def rows(size):
        pq.write_table(pa.table({"sku": ["a", "b"], "note": COLUMNS[kind](size)}), tmp_path / "skus.parquet")
        return sum(
            batch.height
            for batch in read_parquet(*discover(tmp_path).tables["skus"].files, "skus.parquet").batches(None)
        )

    assert rows(LIMIT) == 2
    with pytest.raises(InputError, match="row 2: a cell is longer"):
        rows(LIMIT + 1)
