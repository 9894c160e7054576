import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import polars as pl
import pytest

from newsvendor.report.charts import sweep_chart
from newsvendor.report.report_data import bin_counts, quantile, report_data
from support.rows import PLAIN
from support.runs import NO_GRIDS


def html_of(run):
    return (run.root / "report.html").read().decode()


def sections_of(run):
    return re.findall(r'<section id="(\w+)"', html_of(run))


def words_of(html):
    return " ".join(re.sub(r"<svg.*?</svg>|<style.*?</style>|<[^>]+>", "", html, flags=re.S).split())


def test_a_full_run_has_every_section_and_a_strict_policy(kinds):
    every = [
        "attention",
        "suppliers",
        "order_list",
        "moves",
        "budgets",
        "order_errors",
        "estimates",
        "evai",
        "scenarios",
    ]
    assert sections_of(kinds) == every
    html = html_of(kinds)
    assert """content="default-src 'none';""" in html
    ids = re.findall(r'\bid="([^"]+)"', html)
    assert len(ids) == len(set(ids))


def test_what_needs_attention_is_said_in_words(kinds):
    words = words_of(html_of(kinds))
    assert "2 SKUs got no order" in words
    assert "price is -1. Give 0 or more." in words
    assert "1 SKU moved" in words and "1 SKU gone or now rejected" in words
    assert "A filled column has no effect on this row" in words


def test_a_sweep_that_rejects_a_sku_midway_is_listed_rather_than_drawn(kinds):
    words = words_of(html_of(kinds))
    assert re.findall(r"Refundssalvage=(\d+) (\d)", words) == [("0", "2"), ("10", "2"), ("31", "1")]


def test_no_section_is_empty(tmp_path, publish):
    assert sections_of(publish(tmp_path / "bare", [{}], NO_GRIDS)) == ["order_list"]
    assert sections_of(publish(tmp_path / "idle", [{"demand_mean": 0, "demand_std": 0}])) == ["order_list"]


@pytest.mark.parametrize("errors", ["[0]", "[-1, 100]", "[0.1]"])
def test_any_allowed_order_errors_can_be_shown(tmp_path, publish, errors):
    run = publish(tmp_path, [{}], f"[sensitivity]\norder_errors = {errors}\n")
    assert ("order_errors" in sections_of(run)) == (errors != "[0]")


def test_no_loss_is_announced_for_an_error_that_gains_by_breaking_a_rule(tmp_path, publish):
    errors = "[sensitivity]\norder_errors = [-0.05]\n"
    assert "you would lose" in html_of(publish(tmp_path / "free", [{}], errors))
    assert "you would lose" not in html_of(publish(tmp_path / "bound", [{"min_fill_rate": 0.999}], errors))


def test_a_model_is_named_in_a_buyers_words(kinds):
    assert "Allows for customers who balk at a thin shelf, defective units, stock on hand." in html_of(kinds)


def test_a_report_with_no_chart_does_not_load_matplotlib(tmp_path, publish):
    publish(tmp_path, [{}], NO_GRIDS)
    arguments = ["run", str(tmp_path / "input"), "--out", str(tmp_path / "again"), "--direct"]
    code = "import sys; from newsvendor.cli.main import main"
    code += f"; sys.exit(main({arguments}) or 'matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0


def test_partitions_do_not_change_the_page(tmp_path, publish):
    rows = [
        {
            "demand_mean": 100 + place % 7 * 30,
            "price": -1 if place % 60 == 59 else 50,
            "balk_penalty": place % 2,
        }
        | {"distribution": "distribution_free" if place % 3 else None}
        for place in range(250)
    ]
    sweep = '[[scenarios]]\nname = "Penalty"\nsweep = { shortage_penalty = [0, 5, 9] }\n'
    whole = publish(tmp_path / "whole", rows, sweep)
    split = publish(tmp_path / "split", rows, f"[run]\npartition_rows = 100\n{sweep}")
    assert len(split.parts("policies")) == 3
    first, second = (words_of(html_of(run).partition("<main>")[2].partition("</main>")[0]) for run in (whole, split))
    assert first == second


def test_long_lists_and_names_are_cut_and_the_page_says_so(tmp_path, publish):
    names = [f"{'<' * 5_000}{place}" for place in range(30)]
    skus = pl.DataFrame([PLAIN | {"sku": name, "budget_group": name, "note": name} for name in names])
    settings = f"[sensitivity]\norder_errors = {[step / 100 for step in range(-50, 51)]}\n"
    for place in range(8):
        settings += f'[[scenarios]]\nname = "{names[place]}"\nsweep = {{ price = {list(range(40, 43))} }}\n'
    settings += '[[scenarios]]\nname = "Grid"\n'
    settings += f"sweep = {{ price = {list(range(40, 47))}, salvage = {list(range(5))} }}\n"
    run = publish(tmp_path, skus, settings, budgets={"budget_group": names, "limit": [4000.0] * 30})
    html = html_of(run)
    assert len(html.encode()) < 500_000
    assert html.count("<svg") == 1 + 6 + 4
    for cut in (
        "20 of 30 budgets",
        "4 of 30 budgets",
        "12 of 100 errors",
        "40 of 41 scenarios",
    ):
        assert f"Showing {cut}" in html


def test_report_data_is_plain_json(kinds):
    tables = {name: kinds.part(name, "part-00000.parquet") for name in kinds.manifest["tables"]}
    data = report_data(tables, 50)
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert report_data({name: tables[name].clear() for name in ("rejected", "changes")}, 0) == {}


def test_binned_quantiles_are_within_three_percent():
    values = np.random.default_rng(0).lognormal(-3, 2, 10_001)
    counts = bin_counts(np.append(values, np.nan))
    for probability in (0.25, 0.5, 0.75):
        assert quantile(counts, probability) == pytest.approx(np.quantile(values, probability), rel=0.03)
    assert quantile(bin_counts(np.array([-2.0, 0.0, 1e300])), 0.5) == 0


def test_charts_drawn_in_threads_match_and_leave_matplotlib_as_it_was():
    before = dict(dict.items(matplotlib.rcParams))

    def draw(_):
        return re.sub(r"-[pm][0-9a-f]{10}", "", sweep_chart(0, "price", [1, 2, 3], [5, 7, 6]))

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(draw, range(6)))) == 1
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_a_long_order_list_is_cut_to_size_and_says_so(tmp_path, publish):
    rows = [{"name": "<" * 90, "demand_mean": 100 + place} for place in range(3_500)]
    html = html_of(publish(tmp_path, rows, NO_GRIDS))
    assert len(html.encode()) < 3_000_000
    assert f"Showing the {html.count('<summary>'):,} of 3,500 SKUs" in html
    assert ">row-3499<" in html and ">row-0<" not in html
