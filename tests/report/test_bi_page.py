import re
from pathlib import Path

import duckdb
import polars as pl
import pytest

from newsvendor.schemas.outputs import OUTPUT_TABLES

PAGE = (Path(__file__).parents[2] / "docs" / "bi.md").read_text(encoding="utf-8")
SETUP, *QUERIES = re.findall(r"```sql\n(.*?)```", PAGE, flags=re.S)


@pytest.fixture
def answers(kinds, monkeypatch):
    """Each query's result, by the comment that opens it."""
    monkeypatch.chdir(kinds.root.path.parents[2])
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute(SETUP)
        return {
            query.splitlines()[0].removeprefix("-- "): pl.DataFrame(database.sql(query).to_arrow_table())
            for query in QUERIES
        }


def test_every_query_finds_rows(answers):
    assert len(answers) == len(QUERIES) >= 6
    assert [title for title, answer in answers.items() if answer.is_empty()] == []


def test_the_answers_agree_with_the_manifest(answers, kinds):
    totals = kinds.manifest["totals"]
    assert answers["Spend, profit and fill rate by supplier"]["spend"].sum() == pytest.approx(totals["purchase_cost"])
    assert answers["EVAI by supplier, with each SKU once"]["evai"].sum() == pytest.approx(totals["evai"])
    runs = answers["Totals of every kept run"]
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
