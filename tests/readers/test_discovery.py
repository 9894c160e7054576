import openpyxl
import polars as pl
import pytest

from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import discover


def write(folder, *names):
    for name in names:
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            pl.DataFrame({"sku": ["A"]}).write_parquet(path)
        else:
            path.write_text("sku\nA\n")


def write_workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for sheet in sheets:
        book.create_sheet(sheet).append(["sku"])
    book.save(path)
    return path


def names(path):
    return {table: source.name for table, source in discover(path).tables.items()}


def test_a_folder_holds_tables_by_name(tmp_path):
    write(tmp_path, "SKUs.CSV", "Price Breaks.tsv", "newsvendor.toml", "readme.md", ".skus.csv", "~$skus.xlsx")
    write(tmp_path / "history.parquet", "part-10.parquet", "part-2.parquet", "_SUCCESS", "_tmp/x.parquet")
    write_workbook(tmp_path / "plan.xlsx", "Notes", "Budgets")
    inputs = discover(tmp_path)
    assert names(tmp_path) == {
        "skus": "SKUs.CSV",
        "price_breaks": "Price Breaks.tsv",
        "history": "history.parquet/",
        "budgets": "plan.xlsx, sheet Budgets",
    }
    assert [path.name for path in inputs.tables["history"].files] == ["part-2.parquet", "part-10.parquet"]
    assert (inputs.settings_file, inputs.notices) == (tmp_path / "newsvendor.toml", ())


def test_a_file_of_any_name_is_the_skus_table(tmp_path):
    write(tmp_path, "export.dat", "newsvendor.toml", "budgets.csv")
    assert names(tmp_path / "export.dat") == {"skus": "export.dat"}
    assert discover(tmp_path / "export.dat").settings_file is None


def test_workbook_sheets(tmp_path):
    assert names(write_workbook(tmp_path / "a.xlsx", "history")) == {"skus": "a.xlsx, sheet history"}
    inputs = discover(write_workbook(tmp_path / "b.xlsx", "Items", "price breaks"))
    assert [source.sheets for source in inputs.tables.values()] == [("Items",), ("price breaks",)]
    assert "sheet budget " in discover(write_workbook(tmp_path / "c.xlsx", "skus", "budget")).notices[0]


@pytest.mark.parametrize(
    "name", ["price_break.csv", "budgets.json", "history.json.gz", "history_2024.csv", "newsvendor.toml.txt"]
)
def test_a_table_that_is_not_read_draws_a_notice(tmp_path, name):
    write(tmp_path, "skus.csv", name)
    (notice,) = discover(tmp_path).notices
    assert name in notice


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (["skus.csv", "skus.parquet"], "both hold the skus table"),
        (["history.parquet"], "no skus table"),
        (["sku.parquet"], "no skus table.*sku.parquet"),
        (["skus/_SUCCESS"], "no Parquet, CSV or .xlsx files"),
        (["skus/a.parquet", "skus/_delta_log/0.json"], "Delta"),
    ],
)
def test_unusable_folders(tmp_path, files, cause):
    write(tmp_path, *files)
    with pytest.raises(InputError, match=cause):
        discover(tmp_path)


def test_a_missing_input(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        discover(tmp_path / "nothing")


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("sales.csv", "history"),
        ("Daily Sales (March 2025).tsv", "history"),
        ("transactions.parquet", "history"),
        ("orders_export_1.csv", "history"),
        ("sales_history.xlsx", "history"),
        ("sales.csv.gz", "history"),
        ("sales.xls", "history"),
        ("history.json", "history"),
        ("forecast.csv", "forecasts"),
        ("sales_forecast.csv", "forecasts"),
    ],
)
def test_the_name_that_a_notice_offers_gets_the_table_read(tmp_path, name, table):
    write(tmp_path, "skus.csv", name)
    if name.endswith(".xlsx"):
        write_workbook(tmp_path / name, "Sheet1")
    (notice,) = discover(tmp_path).notices
    assert notice.startswith(f"{name} is not read.")
    (tmp_path / name).rename(tmp_path / notice.rpartition("name it ")[2].removesuffix("."))
    assert (set(names(tmp_path)), discover(tmp_path).notices) == ({"skus", table}, ())


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("sales.csv", "from history.csv alone"),
        ("history_2024.csv", "from history.csv alone"),
        ("history.zip", "from history.csv alone"),
        ("products.csv", "from skus.csv alone"),
        ("suppliers.csv", "No table has that name"),
    ],
)
def test_no_name_is_offered_that_is_taken(tmp_path, name, remedy):
    write(tmp_path, "skus.csv", "history.csv", name)
    (notice,) = discover(tmp_path).notices
    assert remedy in notice
    assert "name it" not in notice


def test_unrelated_files_are_silent(tmp_path):
    write(tmp_path, "skus.csv", "sales_tax.csv", "stock_photos.zip", "sales.py", "notes.txt", "stockholm.csv")
    assert discover(tmp_path).notices == ()


def test_a_sheet_under_another_name_draws_one_notice_unless_it_is_read(tmp_path):
    write_workbook(tmp_path / "skus.xlsx", "Products", "budgets")
    write_workbook(tmp_path / "sales.xlsx", "Notes", "Sales")
    assert discover(tmp_path).notices == (
        "sales.xlsx, sheet Sales is not read. If it holds the history table, name it history.",
    )


def test_parts_may_be_named_like_another_table(tmp_path):
    write(tmp_path, "products-1.parquet", "products-2.parquet")
    inputs = discover(tmp_path)
    assert (len(inputs.tables["skus"].files), inputs.notices) == (2, ())
