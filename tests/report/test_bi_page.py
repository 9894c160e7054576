import re
from datetime import date
from pathlib import Path

import duckdb
import polars as pl
import pytest

import newsvendor
from newsvendor.schemas.outputs import OUTPUT_TABLES, RUNS
from support.runs import cli

PAGE = (Path(__file__).parents[2] / "docs" / "bi.md").read_text(encoding="utf-8")
SETUP, *QUERIES = re.findall(r"```sql\n(.*?)```", PAGE, flags=re.S)
SCORED = "Promised and realised margin by period, once orders have been accepted"
CASH = "Cash by week of delivery and supplier, with the plan on"


def answers_here():
    """Return each query's result in the current folder, by the comment that opens it."""
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute(SETUP)
        return {
            query.splitlines()[0].removeprefix("-- "): pl.DataFrame(database.sql(query).to_arrow_table())
            for query in QUERIES
        }


@pytest.fixture
def answers(kinds, monkeypatch):
    monkeypatch.chdir(kinds.root.path.parents[2])
    return answers_here()


@pytest.fixture
def bakery(tmp_path, monkeypatch):
    """Accept an order for 9 March, and run again when 18 loaves have sold that day. Return both results."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/newsvendor.toml").write_text('[history]\nperiod = "day"\n[plan]\nperiods = 14\n')
    Path("in/skus.csv").write_text("sku,supplier,price,unit_cost,shelf_periods\nloaf,Mill,3,1,1\n")
    week = "sku,date,quantity\n" + "".join(f"loaf,2026-03-0{day},{17 + day}\n" for day in range(2, 9))
    Path("in/history.csv").write_text(week)
    newsvendor.run("in", "out", start="2026-03-09")
    first = newsvendor.accept("out", pl.DataFrame({"sku": ["loaf"], "order_quantity": 25}))
    Path("in/history.csv").write_text(week + "loaf,2026-03-09,18\n")
    return first, newsvendor.run("in", "out", start="2026-03-10")


def test_every_query_finds_rows(answers):
    assert len(answers) == len(QUERIES) >= 7
    # These need an acceptance or a plan, and the next tests cover them.
    assert {title for title, answer in answers.items() if answer.is_empty()} <= {SCORED, CASH}


def test_cash_by_week_adds_up_to_the_plan(bakery):
    cash = answers_here()[CASH]
    assert cash["week"].to_list() == [date(2026, 3, day) for day in (9, 16, 23)]
    assert cash["spend"].sum() == pytest.approx(bakery[1].manifest["plan"]["purchase_cost"])


def test_the_realised_margin_is_the_takings_less_the_order(bakery):
    assert answers_here()[SCORED].select("period", "realised").rows() == [(date(2026, 3, 9), 18 * 3 - 25)]


def test_a_rolled_back_run_is_left_out(bakery):
    first, second = (result.manifest["run_id"] for result in bakery)
    assert answers_here()["Totals of each run"].select("run_id", "accepted").rows() == [(first, True), (second, False)]
    assert cli("rollback", "out") == 0
    assert answers_here()["Totals of each run"]["run_id"].to_list() == [first]


def test_the_page_lists_the_columns_of_runs():
    cells = re.findall(r"^\| (`.*?) \|", PAGE.partition("### Across runs")[2], flags=re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == set(RUNS.dtypes)


def test_the_answers_agree_with_the_manifest(answers, kinds):
    totals = kinds.manifest["totals"]
    assert answers["Spend, profit and fill rate by supplier"]["spend"].sum() == pytest.approx(totals["purchase_cost"])
    assert answers["EVAI by supplier, with each SKU once"]["evai"].sum() == pytest.approx(totals["evai"])
    runs = answers["Totals of each run"]
    assert runs["run_id"].to_list() == [kinds.manifest["previous_run_id"], kinds.run_id]
    assert runs["profit"][-1] == pytest.approx(totals["expected_profit"])
    moved = answers["The orders that swing most from run to run"]
    assert moved.filter(pl.col("swing") > 0)["sku"].to_list() == ["plain"]


def test_the_page_lists_exactly_the_columns_that_may_be_summed():
    listed = {
        table: set(re.findall(r"`(\w+)`", columns))
        for table, columns in re.findall(r"^\| `(\w+)` \|([^|]*)\|[^|]*\|$", PAGE.partition("## Sums")[2], flags=re.M)
    }
    additive = {
        name: {column.name for column in table.columns if column.additive} for name, table in OUTPUT_TABLES.items()
    }
    decisions = additive["policies"] & additive["scenarios"]
    listed["scenarios"] = listed["scenarios"] - {"policies"} | decisions
    assert listed == {name: columns for name, columns in additive.items() if columns}
