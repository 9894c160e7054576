"""Writes input folders, runs commands on them, and reads back what was published."""

import json
import sys
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from newsvendor.cli.main import main
from support.rows import breaks_frame, frame

COMMAND = [sys.executable, "-m", "newsvendor"]
NO_GRIDS = "[evai]\nenabled = false\n[sensitivity]\norder_errors = []\nparameter_error = 0\n"


def write_input(folder, skus, settings=None, **tables):
    """`skus` is a frame, or rows that may hold `breaks`. Other tables are frames or lists of dicts."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(skus, list):
        if any("breaks" in row for row in skus):
            tables["price_breaks"] = breaks_frame(skus)
        skus = frame([{name: value for name, value in row.items() if name != "breaks"} for row in skus])
    for name, table in {"skus": skus, **tables}.items():
        pl.DataFrame(table, infer_schema_length=None).write_parquet(folder / f"{name}.parquet")
    if settings is not None:
        (folder / "newsvendor.toml").write_text(settings, encoding="utf-8")
    return folder


def cli(*words):
    return main([str(word) for word in words])


class Run:
    """The published run of an output folder, found as a dashboard would find it."""

    def __init__(self, out):
        self.folder = Path(out) / json.loads((Path(out) / "latest.json").read_text())["path"]
        self.manifest = json.loads((self.folder / "manifest.json").read_text())

    def __getitem__(self, table):
        return pl.concat(pl.read_parquet(part) for part in sorted((self.folder / table).iterdir())).drop("run_id")

    def policy(self, sku):
        return self["policies"].row(by_predicate=pl.col("sku") == sku, named=True)

    def rejection(self, sku):
        return self["rejected"].row(by_predicate=(pl.col("sku") == sku) & (pl.col("table") == "skus"), named=True)


def run(folder, skus, settings=NO_GRIDS, command="run", options=(), **tables):
    write_input(folder / "in", skus, settings, **tables)
    assert cli(command, folder / "in", "--out", folder / "out", "--direct", *options) == 0
    return Run(folder / "out")


def assert_same_tables(one, other):
    assert one.manifest["totals"] == other.manifest["totals"]
    for table in one.manifest["tables"]:
        ids = ["accepted_run_id", "acceptance"] if table == "order_book" else []  # They are random, as `run_id` is.
        assert_frame_equal(one[table].drop(ids), other[table].drop(ids), check_exact=True)
