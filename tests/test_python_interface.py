"""`solve`, `run` and `open_run` are one engine, and a result teaches its own use."""

import inspect
import pickle
import pydoc
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.inputs.side_tables.registry import SIDE_TABLES
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.outputs import OUTPUT_TABLES, RUN_TABLES
from support.runs import write_input

ROOT = Path(__file__).parent.parent
ROSES = pl.DataFrame({"sku": ["roses"], "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 20})
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def history_folder(folder):
    draw, weeks = np.random.default_rng(0), pl.date_range(date(2025, 1, 6), date(2025, 9, 1), "1w", eager=True)
    skus = pl.DataFrame({"sku": [f"item-{n}" for n in range(30)], "price": 5.0, "unit_cost": draw.uniform(1, 4, 30)})
    skus = skus.join(pl.DataFrame({"location": ["north", "south"]}), how="cross").with_columns(budget_group="location")
    lines = skus.select("sku", "location").join(weeks.to_frame("date"), how="cross")
    lines = lines.with_columns(quantity=draw.poisson(20, lines.height), sold_out=draw.random(lines.height) < 0.05)
    settings = '[run]\npartition_rows = 25\n[[scenarios]]\nname = "dearer"\nscale = { unit_cost = 1.1 }\n'
    return write_input(folder, skus, settings, history=lines, budgets={"budget_group": ["north"], "limit": [900.0]})


@pytest.mark.parametrize("source", [lambda _: ROOT / "data" / "example", history_folder], ids=["example", "history"])
@pytest.mark.slow
def test_solve_and_run_give_equal_tables(tmp_path, source):
    folder = source(tmp_path / "in")
    settings = tomllib.loads((folder / "newsvendor.toml").read_text())
    settings["run"].pop("partition_rows", None)
    frames = {file.stem: pl.read_parquet(file) for file in folder.glob("*.parquet")}
    solved, published = newsvendor.solve(**frames, settings=settings), newsvendor.run(folder, tmp_path / "out")
    assert solved.budgets.height and solved.scenarios.height
    for name in RUN_TABLES:
        assert_frame_equal(*(getattr(each, name).drop("run_id") for each in (solved, published)), check_exact=True)
    assert solved.manifest["totals"] == published.manifest["totals"]
    key = solved.policies.select("sku", "location").row(0)
    assert solved.explain(*key) == published.explain(*key).replace(published.manifest["run_id"], "in-memory")
    assert newsvendor.open_run(tmp_path / "out").policies.equals(published.policies)


def test_one_stores_price_breaks_are_not_given_to_every_store():
    skus = pl.concat([ROSES.with_columns(location=pl.lit(name)) for name in ("north", "south")])
    breaks = pl.DataFrame({"sku": "roses", "store": "north", "min_quantity": [120], "unit_cost": 0.5})
    with pytest.raises(newsvendor.InputError, match="If 'store' is the location"):
        newsvendor.solve(skus, breaks)


def test_a_budget_group_is_applied_or_warned_of():
    skus = ROSES.with_columns(budget_group=pl.lit("flowers"))
    with pytest.warns(UserWarning, match="No limit is set for budget_group 'flowers'"):
        assert newsvendor.solve(skus).policies["order_quantity"].item() == 113
    budgets = pl.DataFrame({"budget_group": ["flowers"], "limit": 80})
    assert newsvendor.solve(skus, budgets=budgets).policies["order_quantity"].item() == 80


def test_every_table_is_a_keyword_or_an_attribute_and_help_teaches_it():
    result = newsvendor.solve(ROSES)
    assert set(inspect.signature(newsvendor.solve).parameters) == {*INPUT_TABLES, "settings"}
    assert {table.name for table in SIDE_TABLES} == set(INPUT_TABLES) - {"skus"}
    assert {*RUN_TABLES, "explain", "plot", "to_pandas"} <= set(dir(result))
    assert all(name in pydoc.plain(pydoc.render_doc(newsvendor.Result)) for name in OUTPUT_TABLES)
    taught = pydoc.render_doc(newsvendor.solve)
    assert all(column in taught for table in INPUT_TABLES.values() for column in table.dtypes)
    assert {"solve", "run", "open_run"} <= set(dir(newsvendor))


def test_a_result_in_a_notebook_and_in_pandas():
    result = newsvendor.solve(ROSES.with_columns(sku=pl.lit(7), **{"<b>Price</b>": 1, "Min ordr": 3}))
    assert "113.00 on 1 order" in result._repr_html_() and "&#x27;Min ordr&#x27;" in result._repr_html_()
    assert result.to_pandas()["order_quantity"].tolist() == [113] and len(result.to_pandas("order_sensitivity")) == 8
    assert repr(result.explain(7)).startswith("7: order 113\n")
    assert result.plot(7)._repr_png_().startswith(b"\x89PNG")
    assert pickle.loads(pickle.dumps(result)).evai.equals(result.evai)


def test_a_blocked_run_raises(tmp_path):
    with pytest.raises(newsvendor.BlockedError, match="1 of 1 rows"):
        newsvendor.run(write_input(tmp_path / "in", ROSES.with_columns(price=-1)), tmp_path / "out")
