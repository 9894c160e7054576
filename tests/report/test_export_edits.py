"""Purchase orders follow a buyer's edits, before and after they are accepted."""

import polars as pl
import pytest

import newsvendor
from support.runs import NO_GRIDS, cli, run

ITEM = {"price": 5, "unit_cost": 2, "demand_mean": 30, "demand_std": 0, "supplier": "Acme", "budget_group": "all"}
ROWS = [ITEM | {"sku": "a", "colour": "=red", "breaks": [(100, 1.5, None)]}, ITEM | {"sku": "b", "colour": "blue"}]
TABLES = {
    "shared_limits": [{"group_by": "supplier", "minimum": 70.0, "fee": 3.0, "free_from": 100.0}],
    "budgets": [{"budget_group": "all", "limit": 200.0}],
}


@pytest.mark.parametrize(
    ("quantity", "totals", "warning"),
    [(10, [80, 3, 83], ""), (0, [60, 3, 63], "below its minimum"), (100, [210, 0, 210], "above its maximum")],
)
def test_costs_fees_and_limits_follow_an_edit(tmp_path, capsys, quantity, totals, warning):
    run(tmp_path, ROWS, f'{NO_GRIDS}[orders]\ncolumns = ["colour"]', **TABLES)
    out, edits = tmp_path / "out", tmp_path / "edits.csv"
    edits.write_text(f"sku,order_quantity\na,{quantity}\n")
    export = ("export", out, "--to", tmp_path / "po.csv", "--by", "supplier")
    capsys.readouterr()
    assert cli(*export, "--from", edits) == 0 and newsvendor.open_run(out).order_book.is_empty()
    said, written = capsys.readouterr().err, pl.read_csv(tmp_path / "po - Acme.csv")
    assert warning in said and bool(said) == bool(warning)
    assert written["purchase_cost"].tail(3).to_list() == totals
    assert written["colour"].drop_nulls().to_list() == ["'=red", "blue"][quantity == 0 :]
    assert cli("accept", out, "--from", edits) == cli(*export) == cli(*export, "--from", edits) == 0
    assert pl.read_csv(tmp_path / "po - Acme.csv").equals(written)


def test_an_ambiguous_quantity_is_refused_with_a_remedy_that_works(tmp_path, capsys):
    run(tmp_path, ROWS, NO_GRIDS)
    edits, written = tmp_path / "edits.csv", tmp_path / "orders.csv"
    for typed, quantity in (('"21,375"', None), ("21375", 21_375), ("21.3750", 21.375)):
        edits.write_text(f"sku,order_quantity\na,{typed}\n")
        assert cli("export", tmp_path / "out", "--to", written, "--from", edits) == (0 if quantity else 2)
        if quantity:
            assert pl.read_csv(written)["order_quantity"][0] == quantity
        else:
            assert "as in 21375 or 21.3750" in capsys.readouterr().err


def test_an_edit_that_repeats_an_accepted_order_counts_only_if_it_names_this_run(tmp_path):
    settings, out = f"{NO_GRIDS}[run]\nstart = 2026-03-02", tmp_path / "out"
    run(tmp_path, ROWS, settings)
    newsvendor.accept(out)
    run(tmp_path, ROWS, settings)
    edit = pl.DataFrame({"sku": ["b"], "order_quantity": 30})
    for orders, in_all in ((edit, 30), (edit.with_columns(newsvendor.open_run(out).policies["run_id"][:1]), 60)):
        newsvendor.accept(out, orders)
        assert newsvendor.open_run(out).order_book.filter(sku="b")["quantity"].sum() == in_all
