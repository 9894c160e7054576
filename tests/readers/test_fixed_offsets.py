from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from newsvendor.inputs.readers.frames import from_arrow


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(("zone", "minutes"), [("+05:30", 330), ("-03:30", -210), ("-13:00", -780), ("+02:00", 120)])
def test_a_stamp_keeps_its_wall_clock_time(read, tmp_path, unit, zone, minutes):
    clock = datetime(2025, 1, 31, 23, 45, 10)
    stamps = pa.array([clock - timedelta(minutes=minutes), None], pa.timestamp(unit, zone))
    table = pa.table({"sku": ["A", "B"], "date": stamps, "quantity": [1, 2]})
    nested = table.append_column("log", pa.ListArray.from_arrays([0, 1, 2], stamps))
    pq.write_table(nested, tmp_path / "history.parquet")
    for given in (tmp_path / "history.parquet", nested, table.to_pandas()):
        assert read(given, "history")["date"] == [clock, None]
        in_utc = read(given, "history", history={"timezone": "UTC"})
        assert in_utc["date"] == [clock - timedelta(minutes=minutes), None]


def test_an_offset_without_a_zone_keeps_the_instant():
    stamps = pa.array([0, 1_500, 2**63 - 1, 1 - 2**63], pa.timestamp("ms", "+05:30"))
    assert from_arrow(stamps).to_list() == [
        "1970-01-01T05:30:00+05:30",
        "1970-01-01T05:30:01.500+05:30",
        "infinity",
        "-infinity",
    ]
