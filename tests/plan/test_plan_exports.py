"""The plan and the levels as a buyer meets them: in exports, `explain` and the summary."""

import csv
import json
import shutil
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from support.days import STEADY
from support.runs import NO_GRIDS, Run, cli, run

DAILY = NO_GRIDS + '[run]\nstart = 2026-03-02\npartition_rows = 2\nworkers = 1\n[history]\nperiod = "day"\n'
KEEPS = STEADY | {"shelf_periods": 400, "holding_cost": 0.01, "lead_periods": 1, "opening_stock": 10.0}
SKUS = [
    KEEPS | {"sku": "007", "name": "=1+2", "supplier": "Acme"},
    KEEPS | {"sku": "full", "name": "Jam", "supplier": "Fee", "opening_stock": 2000.0, "demand_std": 3.0},
    STEADY | {"sku": "bread", "name": "Bread", "supplier": "Baker"},
]


def lines_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    skus = pl.DataFrame(SKUS).with_columns(margin=pl.lit("0.75"), reorder_point=pl.lit("5"))
    limits = [{"group_by": "supplier", "group": "Fee", "fee": 5.0}]
    run(folder, skus, DAILY + "[plan]\nperiods = 14\n", shared_limits=limits)
    return folder / "out"


def test_the_plan_is_by_week_of_delivery_without_margins(out, tmp_path):
    assert cli("export", out, "--to", tmp_path / "plan.csv", "--what", "plan") == 0
    header, *lines = lines_of(tmp_path / "plan.csv")
    assert header == ["sku", "location", "supplier", "name", "week", "quantity", "note"]
    assert lines[0][:4] == ["007", "", "Acme", "'=1+2"]
    assert [(line[4], float(line[5])) for line in lines if line[0] == "007"] == [
        ("2026-03-02", 60),
        ("2026-03-09", 70),
        ("2026-03-16", 10),
    ]
    assert {line[6] for line in lines} == {"Forecast, not an order"}
    assert sum(float(line[5]) for line in lines) == Run(out)["order_plan"]["quantity"].sum()


def test_each_supplier_gets_its_own_plan_with_accepted_edits(out, tmp_path):
    out = shutil.copytree(out, tmp_path / "out", symlinks=True)
    (tmp_path / "edits.csv").write_text("sku,order_quantity\n007,25\nfull,7\n")
    assert cli("accept", out, "--from", tmp_path / "edits.csv") == 0
    for name in ("plan.xlsx", "plan.csv"):
        assert cli("export", out, "--to", tmp_path / name, "--what", "plan", "--by", "supplier") == 0
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Acme", "Baker", "Fee"]
    assert [book["Acme"][cell].value for cell in ("A2", "D2", "F2")] == ["007", "=1+2", 75]
    assert book["Acme"]["D2"].data_type == "s"
    assert [float(line[5]) for line in lines_of(tmp_path / "plan - Fee.csv")[1:]] == [7]


def test_min_max_has_our_levels_for_what_keeps_and_warns_of_shared_fees(out, tmp_path, capsys):
    assert cli("export", out, "--to", tmp_path / "levels.csv", "--what", "min-max") == 0
    header, *lines = lines_of(tmp_path / "levels.csv")
    assert header == ["sku", "location", "supplier", "name", "reorder_point", "order_up_to", "pack_size"]
    levels = Run(out)["stock_levels"].select("sku", "reorder_point", "order_up_to").rows()
    assert [(line[0], float(line[4]), float(line[5])) for line in lines] == levels
    assert "applies to 1 SKU ('Fee')" in capsys.readouterr().err
    assert cli("export", out, "--to", tmp_path / "both.xlsx", "--what", "min-max", "--columns", "reorder_point") == 0
    header = next(openpyxl.load_workbook(tmp_path / "both.xlsx")["Min-max"].values)
    assert header[4:6] == ("input_reorder_point", "reorder_point")


def test_a_run_without_the_figures_gives_the_remedy(tmp_path, capsys):
    run(tmp_path, pl.DataFrame(SKUS[2:]), DAILY)
    formats = Path(__file__).parents[1] / "formats"
    stored = (path.parent for path in sorted(formats.rglob("manifest.json")))
    older = next(each for each in stored if json.loads((each / "manifest.json").read_bytes())["kind"] == "run")
    for folder, what, remedy in (
        (tmp_path / "out", "plan", "plan off, so it has no plan. Add a line [plan]"),
        (tmp_path / "out", "min-max", "set keeps = true"),
        (older, "plan", "earlier release"),
        (older, "min-max", "earlier release"),
    ):
        assert cli("export", folder, "--to", tmp_path / "none.csv", "--what", what) == 2
        assert remedy in capsys.readouterr().err
    assert not (tmp_path / "none.csv").exists()


def test_explain_looks_ahead_and_does_not_call_covered_demand_certain(out, capsys):
    assert cli("explain", out, "full") == 0
    text = capsys.readouterr().out
    assert "lasts about 200 days" in text and "1,100 won't sell" in text and "No later order is planned" in text
    assert "standard deviation 0" not in text
    assert cli("explain", out, "007") == 0
    assert "10 on Tue 2026-03-03, to arrive on Wed 2026-03-04" in capsys.readouterr().out


def test_the_manifest_totals_the_plan(out):
    plan = Run(out)["order_plan"]
    totals = {"until": "2026-03-15", "orders": plan.height, "purchase_cost": plan["purchase_cost"].sum()}
    assert Run(out).manifest["plan"] == totals
