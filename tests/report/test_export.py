import csv
import errno
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape

from newsvendor.inputs.readers.discovery import discover
from newsvendor.outputs.export import workbook
from newsvendor.store.run_folder import RunFolder
from support.rows import PLAIN


@pytest.fixture
def export(cli, tmp_path):
    def call(run, kind):
        path = tmp_path / f"orders.{kind}"
        code, _, errors = cli("export", run.root, "--to", path)
        assert code == 0, errors
        if kind == "xlsx":
            return openpyxl.load_workbook(path)
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return call


@pytest.fixture(scope="module")
def in_parts(tmp_path_factory, publish):
    skus = pl.DataFrame([PLAIN | {"sku": f"{place:05d}", "pack_size": 1 + place % 3} for place in range(250)])
    skus = skus.with_columns(
        listed=date(2026, 3, 1),
        ancient=date(1, 1, 1),
        seen=datetime(2026, 3, 1, 9, 30),
        active=True,
        barcode=1234567890123456789,
        shelf=12,
        offset=pl.lit("-2.5"),
    )
    return publish(tmp_path_factory.mktemp("parts"), skus, "[run]\npartition_rows = 100")


def cells_of(sheet):
    header, *lines = sheet.iter_rows()
    return [{name.value: cell for name, cell in zip(header, line, strict=True)} for line in lines]


def test_the_csv_has_every_row_of_policies_exactly(export, kinds):
    lines, policies = export(kinds, "csv"), kinds.table("policies")
    assert list(lines[0])[:4] == ["sku", "location", "supplier", "order_quantity"]
    assert [(line["sku"], line["location"] or None) for line in lines] == policies.select("sku", "location").rows()
    is_later = pl.col("sku").is_in(kinds.table("later_purchases")["sku"].implode())
    policies = policies.with_columns(pl.col("order_quantity", "purchase_cost") * ~is_later)
    for name in ("order_quantity", "purchase_cost", "expected_profit"):
        assert [float(line[name]) for line in lines] == policies[name].to_list()


def test_parts_follow_each_other_under_one_header(export, in_parts):
    lines = export(in_parts, "csv")
    assert [(line["sku"], line["pack_size"]) for line in lines] == [
        (f"{place:05d}", str(1 + place % 3)) for place in range(250)
    ]
    assert lines[0]["offset"] == "-2.5"


def test_the_workbook_is_formatted_and_keeps_types(export, in_parts):
    sheet = export(in_parts, "xlsx")["Orders"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", sheet.dimensions)
    assert sheet.column_dimensions["A"].width > 7
    line = cells_of(sheet)[7]
    assert (line["fill_rate"].number_format, line["purchase_cost"].number_format) == ("0.0%", "#,##0.00")
    expected = {
        "sku": "00007",
        "listed": datetime(2026, 3, 1),
        "ancient": "0001-01-01",
        "seen": datetime(2026, 3, 1, 9, 30),
        "active": True,
        "barcode": "1234567890123456789",
        "shelf": 12,
        "order_quantity": in_parts.table("policies")["order_quantity"][7],
    }
    assert {name: line[name].value for name in expected} == expected


@pytest.mark.parametrize(("limit", "heights"), [(110, [110, 110, 30]), (125, [125, 125])])
def test_a_long_list_continues_on_further_sheets(export, in_parts, monkeypatch, limit, heights):
    monkeypatch.setattr(workbook, "ROWS_IN_A_SHEET", limit)
    book = export(in_parts, "xlsx")
    assert book.sheetnames == ["Orders", "Orders 2", "Orders 3"][: len(heights)]
    assert [sheet.max_row - 1 for sheet in book] == heights
    skus = [line["sku"].value for sheet in book for line in cells_of(sheet)]
    assert skus == in_parts.table("policies")["sku"].to_list()


def test_hostile_text_stays_text_in_the_workbook(export, hostile, hostile_names):
    sheet = export(hostile, "xlsx").active
    assert {cell.data_type for cell in sheet[1]} == {"s"}
    lines = cells_of(sheet)
    for column in ("sku", "location", "=note()", "budget_group"):
        assert [unescape(line[column].value) for line in lines] == hostile_names
        assert {line[column].data_type for line in lines} == {"s"}
    assert lines[0]["<b>margin"].value == -1.5


def test_formulas_are_made_inert_in_the_csv(export, hostile, hostile_names):
    lines = export(hostile, "csv")
    inert = ["'" + name if name in ("=1+2", "@x", "+1", "-1x") else name for name in hostile_names]
    for column in ("sku", "location", "'=note()", "budget_group"):
        assert [line[column] for line in lines] == inert
    assert lines[0]["<b>margin"] == "-1.5"


def test_a_bad_destination_gets_its_cause_and_a_remedy(cli, kinds, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    out = kinds.root.path.parent.parent
    refusals = {
        tmp_path / "orders.txt": "End its name with .csv or .xlsx",
        tmp_path / "missing" / "orders.csv": "Create it",
        tmp_path / "folder.csv": "Name a file",
        tmp_path / f"{'long' * 100}.csv": "name another file",
        "s3://bucket/orders.csv": "Write the file locally",
        kinds.root.path / "policies" / "orders.csv": "inside a published run",
        out / "latest" / "orders.xlsx": "inside a published run",
    }
    for path, message in refusals.items():
        code, _, errors = cli("export", out, "--to", path)
        assert code == 2 and message in errors, path
    assert [file.name for file in tmp_path.iterdir()] == ["folder.csv"]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_failure_midway_leaves_the_old_file(cli, in_parts, tmp_path, monkeypatch, kind):
    path, read = tmp_path / f"orders.{kind}", RunFolder.part
    path.write_text("yesterday")

    def failing(run, table, name, columns=None):
        if name == "part-00002.parquet":
            raise OSError(errno.EIO, "Input/output error")
        return read(run, table, name, columns)

    monkeypatch.setattr(RunFolder, "part", failing)
    code, _, errors = cli("export", in_parts.root, "--to", path)
    assert code == 1 and "Can't read" in errors and "Input/output error" in errors
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "yesterday")]


def test_dates_past_the_calendar_are_written_as_text(export, publish, tmp_path):
    year_10000 = 2_932_897
    days = pl.Series([2**31 - 1, 1 - 2**31, year_10000, 0, None], dtype=pl.Int32)
    microseconds = pl.Series([2**63 - 1, 1 - 2**63, year_10000 * 86_400 * 10**6, 0, None])
    skus = pl.DataFrame([PLAIN | {"sku": f"A{place}"} for place in range(5)])
    run = publish(tmp_path, skus.with_columns(until=days.cast(pl.Date), seen=microseconds.cast(pl.Datetime("us"))))

    lines = export(run, "csv")
    assert [line["until"] for line in lines] == ["infinity", "'-infinity", "10000-01-01", "1970-01-01", ""]
    assert [line["seen"] for line in lines][2:4] == ["10000-01-01T00:00:00.000000", "1970-01-01T00:00:00.000000"]
    cells = cells_of(export(run, "xlsx").active)
    for name, far in (("until", "10000-01-01"), ("seen", "10000-01-01T00:00:00.000000")):
        assert [line[name].value for line in cells] == ["infinity", "-infinity", far, datetime(1970, 1, 1), None]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_order_list_in_the_input_folder_draws_no_notice(export, in_parts, tmp_path, kind):
    export(in_parts, kind)
    (tmp_path / "skus.csv").write_text("sku\nA\n")
    assert discover(tmp_path).notices == ()


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_the_last_moment_of_9999_stays_a_date_in_the_workbook(export, publish, tmp_path, zone):
    skus = pl.DataFrame([PLAIN | {"sku": "A", "until": datetime.max}]).with_columns(
        pl.col("until").dt.replace_time_zone(zone)
    )
    (line,) = cells_of(export(publish(tmp_path, skus), "xlsx").active)
    assert line["until"].value == datetime(9999, 12, 31, 23, 59, 59)
