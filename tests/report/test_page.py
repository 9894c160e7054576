import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from decimal import Decimal

import matplotlib
import numpy as np
import polars as pl
import pytest

from newsvendor.data.generator import normal_skus
from newsvendor.orders.book import OrderBook
from newsvendor.outputs.report.charts import sweep_chart
from newsvendor.outputs.report.page import render_report
from newsvendor.outputs.report.report_data import bin_counts, quantile, report_data
from newsvendor.store.run_folder import RunFolder
from support.rows import PLAIN, frame, solve
from support.runs import NO_GRIDS

pytestmark = pytest.mark.report


def html_of(run):
    return (run.root / "report.html").read().decode()


def lines_of(run):
    """Return the page's lines by column. Those that are stored as codes are looked up."""
    table = json.loads(re.search(r'id="order-data">(.*?)</script>', html_of(run), re.S)[1])["lines"]

    def cells(column):
        if isinstance(column, list):
            return column
        codes = column["codes"] if isinstance(column["codes"], list) else [column["codes"]] * table["count"]
        return [column["values"][code] for code in codes]

    return {name: cells(column) for name, column in table["columns"].items()}


def sections_of(run):
    return re.findall(r'<section id="(\w+)"', html_of(run))


def words_of(html):
    return " ".join(
        re.sub(r"<svg.*?</svg>|<style.*?</style>|<script.*?</script>|<[^>]+>", "", html, flags=re.S).split()
    )


def test_a_full_run_has_every_section_and_a_strict_policy(kinds):
    assert sections_of(kinds) == ["moves", "budgets", "order_errors", "estimates", "evai", "scenarios"]
    html = html_of(kinds)
    assert """content="default-src 'none';""" in html
    ids = re.findall(r'\bid="([^"]+)"', html)
    assert len(ids) == len(set(ids))


def test_what_needs_attention_is_said_in_words(kinds):
    words = words_of(html_of(kinds))
    assert "2 SKUs got no order" in words
    assert "price is -1. Give 0 or more." in words
    assert "1 SKU moved" in words and "1 SKU gone or now rejected" in words


def test_a_sweep_that_rejects_a_sku_midway_is_listed_rather_than_drawn(kinds):
    words = words_of(html_of(kinds))
    assert re.findall(
        r"Refunds Salvage value is (\d+), for SKUs whose code is plain or refund. ordered again (\d)", words
    ) == [("0", "2"), ("10", "2"), ("31", "1")]


def test_no_section_is_empty(tmp_path, publish):
    assert sections_of(publish(tmp_path / "bare", [{}], NO_GRIDS)) == []
    assert sections_of(publish(tmp_path / "idle", [{"demand_mean": 0, "demand_std": 0}])) == []


@pytest.mark.parametrize("errors", ["[0]", "[-1, 100]", "[0.1]"])
def test_any_allowed_order_errors_can_be_shown(tmp_path, publish, errors):
    run = publish(tmp_path, [{}], f"[sensitivity]\norder_errors = {errors}\n")
    assert ("order_errors" in sections_of(run)) == (errors != "[0]")


def test_no_loss_is_announced_for_an_error_that_gains_by_breaking_a_rule(tmp_path, publish):
    errors = "[sensitivity]\norder_errors = [-0.05]\n"
    assert "you would lose" in html_of(publish(tmp_path / "free", [{}], errors))
    assert "you would lose" not in html_of(publish(tmp_path / "bound", [{"min_fill_rate": 0.999}], errors))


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
    assert lines_of(whole) == lines_of(split)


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
    assert len(re.sub(r"<script.*?</script>| data-key='.*?'", "", html, flags=re.S).encode()) < 500_000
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
    data = report_data(tables)
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert report_data({name: tables[name].clear() for name in ("rejected", "changes")}) == {}


def test_binned_quantiles_are_within_three_percent():
    values = np.random.default_rng(0).lognormal(-3, 2, 10_001)
    counts = bin_counts(np.append(values, np.nan))
    for probability in (0.25, 0.5, 0.75):
        assert quantile(counts, probability) == pytest.approx(np.quantile(values, probability), rel=0.03)
    assert quantile(bin_counts(np.array([-2.0, 0.0, 1e300])), 0.5) == 0


def test_charts_drawn_in_threads_match_and_leave_matplotlib_as_it_was():
    before = dict(dict.items(matplotlib.rcParams))

    def draw(_):
        return re.sub(r"-[pm][0-9a-f]{10}", "", sweep_chart(0, "price", "Units ordered", [1, 2, 3], [5, 7, 6]))

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(draw, range(6)))) == 1
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.slow
def test_twenty_thousand_skus_fit_with_the_rejected_ones(tmp_path, publish):
    number = pl.int_range(pl.len())
    skus = normal_skus(20_000).with_columns(
        name=pl.format("Organic product number {}, 500 g", number),
        price=pl.when(number % 100 == 0).then(-1).otherwise("price"),
    )
    run = publish(tmp_path, skus, NO_GRIDS)
    lines = lines_of(run)
    assert len(html_of(run).encode()) < 10_000_000 and "This page holds" not in html_of(run)
    assert sorted(zip(lines["sku"], lines["carried:name"], strict=True)) == sorted(skus.select("sku", "name").rows())
    assert sum(reason is not None for reason in lines["rejection"]) == 200


@pytest.mark.slow
def test_a_page_with_no_room_keeps_the_largest_orders_and_says_so(tmp_path, publish):
    rows = [{"sku": f"{place}{'<' * 500}", "demand_mean": 100 + place} for place in range(3_500)]
    run = publish(tmp_path, rows, NO_GRIDS)
    html, held = html_of(run), lines_of(run)["sku"]
    assert len(html.encode()) < 10_000_000
    assert f"holds the {len(held):,} of 3,500 SKUs" in html
    assert held == [row["sku"] for row in rows[-len(held) :]]


ODD_COLUMNS = {
    "day": [date(2020, 1, 1), None, date(2020, 1, 2)],
    "list": [[1], [2], [3]],
    "bytes": [b"\xff", b"a", b"c"],
    "span": [timedelta(1), timedelta(2), None],
    "decimal": [Decimal("1.50"), Decimal("2"), None],
    "nothing": [None] * 3,
    **{name: ["a", "b", "c"] for name in ("index", "row", "order_number", "__proto__", "amount", 'a"b')},
}


@pytest.mark.parametrize(
    ("by", "count"), [([], 1), (["location", "location"], 1), (["sku"], 2), (["run_id"], 1), (list(ODD_COLUMNS), 2)]
)
def test_any_columns_can_tell_purchase_orders_apart(tmp_path, publish, by, count):
    skus = frame([PLAIN, PLAIN, PLAIN | {"price": -1}]).hstack(pl.DataFrame(ODD_COLUMNS))
    settings = f"{NO_GRIDS}[orders]\nby = {json.dumps(by)}\ncolumns = {json.dumps(list(ODD_COLUMNS))}"
    lines = lines_of(publish(tmp_path, skus, settings))
    assert len(set(lines["order_number"][:2])) == count and lines["carried:order_number"] == ["a", "b", "c"]


def test_a_fault_in_the_page_leaves_a_short_one_and_a_warning(kinds):
    lacking = RunFolder(kinds.root, {name: value for name, value in kinds.manifest.items() if name != "rows_in"})
    with pytest.warns(RuntimeWarning, match="could not be made.*rows_in"):
        words = words_of(render_report(lacking, OrderBook(kinds.root, ()), [], {}))
    assert "The run is published" in words and "newsvendor export" in words


def test_terms_are_explained_and_an_assumed_shape_is_no_gain(kinds):
    words = words_of(html_of(kinds))
    assert "economic order quantity (EOQ)" in words and "reference shape" not in words
    assert re.findall(r"[^-]gamma", words) == ["(gamma"] and "a hump with a long upper tail (gamma)" in words
    free = kinds.table("policies").filter(distribution="distribution_free")
    worth = kinds.table("evai").group_by("sku", "location").agg(pl.mean("evai"))
    to_gain = worth.filter(pl.col("sku").is_in(free["sku"].implode()))["evai"].sum()
    assert f"You could gain about {to_gain:,.2f} " in words
    assert f"{worth['evai'].sum() - to_gain:,.2f} is already in the expected profit" in words


def test_limits_keep_money_apart_from_packs_and_own_up_to_a_fee(tmp_path, publish):
    limits = [
        {"group_by": "supplier", "measure": "spend", "fee": 15.0, "free_from": 1e6},
        {"group_by": "supplier", "measure": "packs", "maximum": 99.0},
    ]
    run = publish(tmp_path, [{"supplier": "Acme", "pack_size": 12}], NO_GRIDS, shared_limits=limits)
    money, packs = words_of(html_of(run)).partition("Limits on money")[2].split("Limits on quantities")
    assert "Pays its fee" in money and "5,760.0015.00" in money and "packs" not in money and "Within" not in money
    assert "Within its limits · maximum 99 packs 16 packs" in packs


def test_the_cost_of_a_wrong_order_is_about_the_orders_that_a_budget_left(tmp_path, publish):
    rows = [{"budget_group": "all", "pack_size": 0, "demand_mean": mean} for mean in (200, 300)]
    run = publish(tmp_path, rows, budgets={"budget_group": ["all"], "limit": [9000.0]})
    placed, words = run.table("policies"), words_of(html_of(run))

    def profit_at(factor):
        fixed = [
            PLAIN | row | {"fixed_order": factor * order}
            for row, order in zip(rows, placed["order_quantity"], strict=True)
        ]
        return solve(fixed).policies["expected_profit"].sum()

    assert f"Orders 20% larger would earn {profit_at(1.2) - profit_at(1):,.2f} more" in words
    assert f"20% too small, you would lose {profit_at(1) - profit_at(0.8):,.2f}" in words
