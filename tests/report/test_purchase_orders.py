"""`export --by`: one purchase order for each supplier, which add up to the run."""

import openpyxl
import polars as pl
import pytest

from support.rows import PLAIN
from support.runs import cli, run

SUPPLIERS = ["A/B", "A:B", "a?b", "History", "../up", "'", "x" * 40 + "1" + "x" * 40, "x" * 40 + "2" + "x" * 40, "=1+2"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orders")
    rows = [
        PLAIN | {"sku": f"0{place}", "location": store, "supplier": supplier, "name": "=Loaf", "pack_size": 12}
        for place, supplier in enumerate([*SUPPLIERS, None])
        for store in ("01", "02")
    ]
    rows.append(rows[0] | {"sku": "idle", "demand_mean": 0, "demand_std": 0})
    fees = [
        {"group_by": "supplier", "group": "A/B", "per": "location", "fee": 15},
        {"group_by": "supplier", "group": "A:B", "per": None, "fee": 40},
    ]
    run(folder, rows, shared_limits=pl.DataFrame(fees))
    return folder / "out"


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(("by", "count"), [("supplier", 10), ("supplier,location", 20)])
def test_they_are_distinct_and_add_up_with_each_fee_once(out, tmp_path, kind, by, count):
    assert cli("export", out, "--to", tmp_path / f"po.{kind}", "--by", by) == 0
    if kind == "csv":
        orders = [pl.read_csv(file, infer_schema=False) for file in tmp_path.iterdir()]
    else:
        orders = [list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "po.xlsx")]
        orders = [pl.DataFrame(rows, dict.fromkeys(header, pl.String), orient="row") for header, *rows in orders]
    every = pl.concat(orders).cast(dict.fromkeys(("order_packs", "order_quantity", "purchase_cost"), float))
    lines = every.drop_nulls("order_quantity")
    assert len(orders) == count and lines.height == 20 and lines["sku"].str.starts_with("0").all()
    assert set(lines.select("order_packs", "order_quantity", "purchase_cost").rows()) == {(16, 192, 5_760)}
    assert set(lines["name"]) == {"'=Loaf" if kind == "csv" else "=Loaf"}
    assert every.filter(sku="Total")["purchase_cost"].sum() == 20 * 5_760 + 2 * 15 + 40
    assert every["sku"].str.contains("also covers other orders").sum() == (by != "supplier")


def test_a_file_left_from_another_night_is_pointed_out(out, tmp_path, capsys):
    (tmp_path / "po - Gone.csv").write_text("old")
    assert cli("export", out, "--to", tmp_path / "po.csv", "--by", "location") == 0
    assert "po - Gone.csv is not from this export" in capsys.readouterr().err


def test_an_unknown_column_is_refused(out, tmp_path, capsys):
    assert cli("export", out, "--to", tmp_path / "po.csv", "--by", "Suplier") == 2
    assert "Did you mean 'supplier'" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_fee_by_a_numeric_column_is_kept_and_a_margin_is_not_sent(tmp_path):
    rows = [PLAIN | {"margin": "0.40", "supplier": "Acme", "pack_size": 6}]
    run(tmp_path, rows, shared_limits=[{"group_by": "pack_size", "fee": 15}])
    assert cli("export", tmp_path / "out", "--to", tmp_path / "po.csv", "--by", "supplier") == 0
    order = pl.read_csv(tmp_path / "po - Acme.csv")
    assert order.filter(sku="Fee")["purchase_cost"].item() == 15 and "margin" not in order


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_night_with_nothing_to_order(tmp_path, kind, capsys):
    run(tmp_path, [PLAIN | {"supplier": "Acme", "opening_stock": 900}])
    capsys.readouterr()
    assert cli("export", tmp_path / "out", "--to", tmp_path / f"po.{kind}", "--by", "supplier") == 0
    assert "Wrote 0 purchase orders" in capsys.readouterr().out and not list(tmp_path.glob("po*.csv"))


def test_names_lose_only_what_is_forbidden(tmp_path):
    names = {name: name for name in ("अमूल डेयरी", "น้ำดื่ม", "O'Brien's #1! 50%", "𠮷野家")}
    names |= {"'t Hoekje'": "_t Hoekje_", 'a<b>[c]|"\t': "a_b__c____", "कि" * 20: "कि" * 10 + "~" + "कि" * 5}
    names["x" + "𠮷" * 20] = "x" + "𠮷" * 9 + "~" + "𠮷" * 5  # Excel counts each of these as two.
    run(
        tmp_path,
        [PLAIN | {"sku": name, "supplier": supplier} for name, supplier in zip("ABCDEFGH", names, strict=True)],
    )
    for kind in ("csv", "xlsx"):
        assert cli("export", tmp_path / "out", "--to", tmp_path / f"po.{kind}", "--by", "supplier") == 0
    assert set(openpyxl.load_workbook(tmp_path / "po.xlsx").sheetnames) == set(names.values())
    assert {file.stem.removeprefix("po - ") for file in tmp_path.glob("*.csv")} == set(names.values())
