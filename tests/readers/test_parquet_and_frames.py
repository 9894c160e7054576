import json
import math
import uuid
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from newsvendor.common.size_limits import MAX_CELL_LENGTH, MAX_COLUMNS
from newsvendor.errors import InputError

BASE = {"sku": ["A", "B"], "price": [2.0, 3.0], "unit_cost": [1.0, 1.0]}


@pytest.fixture(params=["file", "memory"])
def read_arrow(request, read, tmp_path):
    def read_arrow(columns, table="skus"):
        arrow = pa.table(columns)
        pq.write_table(arrow, tmp_path / "table.parquet")
        return read(tmp_path / "table.parquet" if request.param == "file" else arrow, table, rows=1)

    return read_arrow


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([0.1, None], pa.float32()),
        pa.array([Decimal("0.10"), None], pa.decimal128(10, 2)),
        pa.array([Decimal("0.1"), None], pa.decimal256(76, 38)),
        pa.array(["0,10 €", " "]).dictionary_encode(),
    ],
)
def test_numbers_of_any_type(read_arrow, cells):
    result = read_arrow(BASE | {"salvage": cells, "max_order": pa.nulls(2), "min_order": pa.array([1, 2], "u1")})
    assert (result["salvage"], result["max_order"], result["min_order"]) == ([0.1, None], [None] * 2, [1, 2])
    assert result.bad_rows == []


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (pa.array([7, 2**62]), ["7", str(2**62)]),
        (pa.array([7.0, math.nan]), ["7", None]),
        (pa.array([7.5, 1e17]), ["7.5", None]),
        (pa.array([Decimal(7), None], pa.decimal128(38, 0)), ["7", None]),
        (pa.array([b"007", b"\xff"]), ["007", "ff"]),
        (pa.array([" A", "\u00a0"]), [" A", None]),
        (pa.array([uuid.UUID(int=1).bytes, None], pa.uuid()), [str(uuid.UUID(int=1)), None]),
    ],
)
def test_keys_of_any_type(read_arrow, cells, expected):
    assert read_arrow(BASE | {"sku": cells})["sku"] == expected


def test_wrong_types_are_unreadable_and_nan_stays(read_arrow):
    result = read_arrow(BASE | {"price": [True, None], "unit_cost": [1.0, math.nan]})
    assert result.bad_rows == [1]
    assert math.isnan(result["unit_cost"][1])
    assert json.loads(result.given[1])["unit_cost"] == "NaN"


def test_carried_columns_are_flat(read_arrow):
    moment = datetime(2024, 1, 1, 23, tzinfo=ZoneInfo("America/New_York"))
    carried = {
        "small": (pa.array([1, None], "u2"), pl.Int64, 1),
        "ratio": (pa.array([0.1, math.inf], "f4"), pl.Float64, 0.1),
        "nothing": (pa.nulls(2), pl.String, None),
        "tags": (pa.array([["a", "b"], None]), pl.String, '["a","b"]'),
        "size": (pa.array([{"w": 1}, None]), pl.String, '{"w":1}'),
        "day": (pa.array([date(2024, 1, 1), None]), pl.Date, date(2024, 1, 1)),
        "seen": (
            # From a number, because importing pandera makes pyarrow ignore a datetime's zone.
            pa.array([int(moment.timestamp()) * 10**9, None], pa.timestamp("ns", "America/New_York")),
            pl.Datetime("us"),
            datetime(2024, 1, 1, 23),
        ),
        "cutoff": (pa.array([time(9, 30), None]), pl.String, "09:30:00"),
        "lead": (pa.array([timedelta(days=2), None]), pl.String, "P2D"),
        "labels": (pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int8())), pl.String, '{"k": 1}'),
    }
    result = read_arrow(BASE | {name: cells for name, (cells, _, _) in carried.items()})
    for name, (_, dtype, first) in carried.items():
        assert (result.typed.schema[name], result[name]) == (dtype, [first, None])


def test_history_types(read_arrow):
    result = read_arrow({"sku": ["A"], "date": [20240305], "quantity": [1], "sold_out": [1]}, "history")
    assert (result["date"], result["sold_out"]) == ([datetime(2024, 3, 5)], [True])


def test_hive_partitions_stay_text(read, tmp_path):
    rows = "(values ('A', '007', 2.50, 1), ('B', 'a/b c', 3.00, 1), ('C', null, 4.00, 1))"
    query = f"select * from {rows} t(sku, location, price, unit_cost)"
    duckdb.sql(f"copy ({query}) to '{tmp_path / 'export'}' (format parquet, partition_by location)")
    result = read(tmp_path / "export", rows=2)
    rows = result.typed.select("sku", "location", "price").sort("sku").rows()
    assert rows == [("A", "007", 2.5), ("B", "a/b c", 3), ("C", None, 4)]
    assert result["row"] == [1, 2, 3]


def test_parts_may_differ_in_types_and_in_carried_columns(read, tmp_path):
    first = {"sku": [1], "price": [2], "unit_cost": pa.array([0.1], "f4"), "shelf": pa.nulls(1)}
    pq.write_table(pa.table(first), tmp_path / "part-0.parquet")
    second = {"shelf": [5], "sku": ["B"], "price": [2.5], "unit_cost": [0.2]}
    pq.write_table(pa.table(second), tmp_path / "part-1.parquet")
    rows = read(tmp_path).typed.select("sku", "price", "unit_cost", "shelf").rows()
    assert rows == [("1", 2, 0.1, None), ("B", 2.5, 0.2, 5)]
    pq.write_table(pa.table(BASE), tmp_path / "part-2.parquet")
    assert "only one has the column 'shelf'. It is blank where it is missing" in read(tmp_path).notices


@pytest.mark.parametrize("damage", ["cut", "page"])
def test_a_damaged_file(read, tmp_path, damage):
    path = tmp_path / "skus.parquet"
    pq.write_table(pa.table(BASE), path, row_group_size=1)
    content = path.read_bytes()
    start = pq.read_metadata(path).row_group(1).column(1).data_page_offset
    path.write_bytes(content[:-20] if damage == "cut" else content[:start] + b"\xff" * 9 + content[start + 9 :])
    with pytest.raises(InputError, match="damaged"):
        read(path)


@pytest.mark.slow
def test_limits(read_arrow):
    with pytest.raises(InputError, match="row 2: a cell is longer"):
        read_arrow(BASE | {"note": ["é" * MAX_CELL_LENGTH, "x" * (MAX_CELL_LENGTH + 1)]})
    with pytest.raises(InputError, match="more columns"):
        read_arrow(BASE | {f"c{number}": [1, 2] for number in range(MAX_COLUMNS)})


def test_a_giant_cell_is_refused_before_it_is_unpacked(read, tmp_path):
    giant = pa.table(BASE | {"note": ["x" * 2**26, ""]})
    pq.write_table(giant, tmp_path / "skus.parquet", write_statistics=False)
    with pytest.raises(InputError, match="column 'note': a cell is longer"):
        read(tmp_path / "skus.parquet")


def test_pandas(read, tmp_path):
    frame = pd.DataFrame(BASE | {"sku": [7.0, 8.0], "salvage": [math.nan, 0.5], "kind": pd.Categorical(["x", "y"])})
    frame.set_index("sku").to_parquet(tmp_path / "indexed.parquet")
    frame.set_axis([5, 3]).to_parquet(tmp_path / "filtered.parquet")
    for given in (frame, frame.set_index("sku"), tmp_path / "indexed.parquet", tmp_path / "filtered.parquet"):
        result = read(given)
        assert (result["sku"], result["salvage"], result["kind"]) == (["7", "8"], [None, 0.5], ["x", "y"])
        assert result.layout.carried == ("kind",)


def test_pandas_columns_that_mix_text_and_numbers(read):
    result = read(pd.DataFrame({"sku": [7.0, "007", None], "price": [1.234, "2,5", math.nan], "unit_cost": 1}))
    assert (result["sku"], result["price"]) == (["7", "007", None], [1.234, 2.5, None])


def test_polars(read):
    frame = pl.DataFrame(BASE | {"*": [1, 2]}, schema_overrides={"sku": pl.Categorical})
    for given in (frame, frame.lazy()):
        result = read(given)
        assert (result["sku"], result["input_*"], result["row"]) == (["A", "B"], [1, 2], [1, 2])
    with pytest.raises(InputError, match="polars, pandas or Arrow"):
        read([1, 2])
    with pytest.raises(InputError, match="no column for sku"):
        read(pl.DataFrame())


def test_stored_numbers_keep_their_value_beside_a_part_with_decimal_commas(read, tmp_path):
    (tmp_path / "skus").mkdir()
    for part, prices in enumerate(([1.125], ["2,5"] * 12)):
        rows = pl.DataFrame({"price": prices}).with_columns(sku=pl.lit("A"), unit_cost=1)
        rows.write_parquet(tmp_path / "skus" / f"{part}.parquet")
    assert read(tmp_path / "skus")["price"] == [1.125] + [2.5] * 12


def test_skus_that_pandas_stored_as_a_range(read, tmp_path):
    skus = pd.DataFrame({"price": 2, "unit_cost": 1}, index=pd.RangeIndex(100, 130, 10, name="sku"))
    skus.to_parquet(tmp_path / "skus.parquet", row_group_size=2)
    assert read(tmp_path / "skus.parquet")["sku"] == ["100", "110", "120"]
