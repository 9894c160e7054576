"""Each partition gets its own lines, in order, however they are split on the way."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from newsvendor.engine.execution import routing
from newsvendor.engine.execution.partitions import chunk_name
from newsvendor.engine.stages import read_side_tables
from newsvendor.store.scratch import MemoryScratch
from support.sales import dates, history_of, items, solved


@pytest.mark.parametrize("buffer_bytes", [1, 10**6])
def test_a_router_keeps_each_partitions_lines_in_order(monkeypatch, buffer_bytes):
    monkeypatch.setattr(routing, "_BUFFER_BYTES", buffer_bytes)
    draw, scratch = np.random.default_rng(0), MemoryScratch()
    router, expected = routing.Router(scratch, "lines", 4), [[], [], [], []]
    for first, count in ((0, 30), (20, 0), (40, 2), (60, 30)):
        indexes, partitions = np.sort(draw.integers(0, 20, count)), draw.choice([0, 1, 3], count).astype(np.int32)
        router.send(pl.DataFrame({"line": first + np.arange(20)}), indexes, partitions)
        for index, partition in zip(indexes, partitions, strict=True):
            expected[partition].append(first + index)
    found = [
        [line for number in range(chunks) for line in scratch.get(chunk_name("lines", partition, number))["line"]]
        for partition, chunks in enumerate(router.close())
    ]
    assert found == expected


def test_a_driver_for_all_locations_equals_a_line_for_each(monkeypatch):
    monkeypatch.setattr(read_side_tables, "_MOST_COPIES", 100)
    draw, days = np.random.default_rng(0), dates(20, 1)
    shops = pl.DataFrame({"location": ["north", "south", "west"]})
    promoted = draw.random((3, 21)) < 0.3
    general = history_of(promoted, days).rename({"quantity": "promotion"})
    history = history_of(draw.poisson(30 + 40 * promoted[:, :-1]), days).join(shops, how="cross")
    # One shop has a line of its own, which outranks the line for all.
    own = general.tail(1).with_columns(promotion=0.0, location=pl.lit("south"))
    spelt_out = general.join(shops, how="cross").join(own, on=["sku", "date", "location"], how="anti")
    skus = shops.join(items(3).reverse(), how="cross")
    tables = ({"drivers": pl.concat([lines, own], how="diagonal")} for lines in (general, spelt_out))
    short, long = (solved(skus, history, tables=each, rows=5, drivers=["promotion"]) for each in tables)
    assert_frame_equal(short.demand_factors, long.demand_factors, check_exact=True)
    assert short.demand_factors.filter(factor="promotion")["quantity"].abs().max() > 10
