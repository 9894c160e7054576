import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlsxwriter
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from newsvendor.common.size_limits import MAX_COLUMNS
from newsvendor.errors import InputError
from newsvendor.inputs.readers.xlsx import sheet_cells, workbook

HEADER = ["sku", "price", "unit_cost"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book, path):
    book.save(path)
    return path


def with_sheet_cells(path, xml):
    with zipfile.ZipFile(saved(book_of(HEADER), path)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (parts | {"xl/worksheets/sheet1.xml": xml}).items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("inline_strings", [False, True])
def test_a_planners_sheet(read, path, monkeypatch, inline_strings):
    monkeypatch.setattr(sheet_cells, "_BLOCK_BYTES", 300)
    with xlsxwriter.Workbook(path, {"constant_memory": inline_strings}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "Spring buy")
        sheet.write_row("B3", ["SKU", "Price", "Unit Cost", "shelf", "since", "new"])
        sheet.write_row("B4", ["007\r_x0041_", 1.234, 0.1 + 0.7, 4])
        sheet.write_datetime("F4", date(2024, 3, 5), book.add_format({"num_format": "dd/mm/yyyy"}))
        sheet.write_row("B6", [12, "1.200,50 €", 1, 5, None, True])
        sheet.write("B7", 42, book.add_format({"num_format": "00000"}))
        sheet.write_formula("C7", "=1+1", book.add_format({"num_format": '0.00 "days"'}), 2)
        sheet.write_rich_string("B8", "R&D <", book.add_format({"bold": True}), "b> ")
        sheet.write("XFD1048576", "far away")
    result = read(path, rows=3)
    assert result["sku"] == ["007\r_x0041_", "12", "00042", "R&D <b> "]
    assert result["price"] == [1.234, 1200.5, 2, None]
    assert result["unit_cost"][0] == 0.1 + 0.7
    assert result.typed.select("shelf", "since", "new").rows()[:2] == [
        (4, date(2024, 3, 5), None),
        (5, None, True),
    ]
    assert (result["row"], result.bad_rows) == ([4, 6, 7, 8], [])


def test_errors_and_uncalculated_formulas_are_never_blank(read, path):
    rows = [
        ["A", 2, 1, "#N/A"],
        ["B", 2, 1, "=1+1"],
        ["#REF!", 2, 1],
        [10**17, 2, 1],
        ["E", date(2024, 5, 1), 1],
    ]
    result = read(saved(book_of([*HEADER, "salvage"], *rows, ["F", 2, 1]), path), defaults={"salvage": 0.5})
    assert result.bad_rows == [2, 3, 4, 5, 6]
    assert result["salvage"] == [None, None, 0.5, 0.5, 0.5, 0.5]
    causes = (
        "#N/A",
        "no saved result. Open the workbook, press Ctrl+Alt+F9 in Excel or Ctrl+Shift+F9 in LibreOffice",
        "#REF!",
        "lost digits",
        "2024-05-01",
    )
    assert all(cause in message for cause, message in zip(causes, result["unreadable"], strict=False))


def test_a_placeholder_result_is_not_a_zero(read, path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", HEADER)
        sheet.write_row("A2", ["A", 2, "=B2/2"])
    assert read(path).bad_rows == [2]


@pytest.mark.parametrize(("from_1904", "serial"), [(False, 45356), (True, 43894)])
def test_dates(read, path, from_1904, serial):
    cells = [datetime(2024, 3, 5, 14, 30, 1), "2024-03-05", serial]
    book = book_of(["sku", "date", "quantity"], *(["A", cell, 1] for cell in cells))
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    assert read(saved(book, path), "history")["date"] == [cells[0], *[datetime(2024, 3, 5)] * 2]


def test_a_merged_cell_holds_for_all_its_rows(read, path):
    book = book_of([*HEADER, "location"], ["A", 2, 1, "North"], ["B", 2, 1], ["C", 2, 1])
    book.active.merge_cells("D2:D3")
    assert read(saved(book, path))["location"] == ["North", "North", None]


def test_among_unnamed_sheets_the_headers_decide(read, path):
    book = book_of(["Read this first"])
    sheet = book.create_sheet("Data")
    sheet.append(HEADER)
    sheet.append(["A", 2, 1])
    assert read(saved(book, path))["sku"] == ["A"]
    book.create_sheet("Breaks").append(["sku", "min_quantity", "unit_cost"])
    with pytest.raises(InputError, match="no sheet named skus"):
        read(saved(book, path))


def test_prefixed_xml_without_addresses(read, path):
    def text(value):
        return f'<x:c t="inlineStr"><x:is><x:t>{value}</x:t></x:is></x:c>'

    header = "".join(map(text, ["sku", "note", "price", "unit_cost"]))
    line = text("<![CDATA[A&B]]>") + "<x:c/><x:c><x:v>2</x:v></x:c><x:c><x:v>1</x:v></x:c>"
    rows = f"<x:row>{header}</x:row><x:row/><x:row>{line}</x:row>"
    result = read(with_sheet_cells(path, f'<x:worksheet xmlns:x="x"><x:sheetData>{rows}</x:sheetData></x:worksheet>'))
    assert (result["sku"], result["price"], result["row"]) == (["A&B"], [2], [3])


def test_unusable_workbooks(read, path, monkeypatch):
    with pytest.raises(InputError, match="is empty"):
        read(saved(book_of(), path))
    with pytest.raises(InputError, match="more columns"):
        read(saved(book_of(HEADER + ["c"] * MAX_COLUMNS), path))
    with pytest.raises(InputError, match="damaged"):
        read(with_sheet_cells(path, "<worksheet><sheetData><row><c><v>1</v></c></row><row><c><v>1"))
    with pytest.raises(InputError, match="a cell is longer"):
        read(with_sheet_cells(path, '<worksheet><row><c t="str"><v>' + "x" * 5_000_000))
    path.write_bytes(saved(book_of(HEADER), path).read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read(path)
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 1_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(saved(book_of(HEADER), path))


def test_a_header_merged_over_two_rows_keeps_its_column(read, path):
    book = book_of(["salvage", "Item", "Money"], [None, *HEADER], [0.5, "A", 2, 1])
    book.active.merge_cells("A1:A2")
    assert read(saved(book, path)).typed.select("sku", "salvage").rows() == [("A", 0.5)]


@pytest.mark.parametrize("shown_as", ["0%", "0.0%"])
def test_a_percentage_among_amounts_draws_a_notice(read, path, shown_as):
    book = book_of([*HEADER, "yield_rate", "salvage"], ["A", 20, 10, 0.9, 0.4])
    book.active["D2"].number_format = shown_as
    assert not read(saved(book, path)).notices
    book.active["E2"].number_format = shown_as
    assert "row 2: 'salvage' shows 40% and was read as 0.4" in read(saved(book, path)).notices


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(("stored_dates", "is_swapped"), [((11, 3), True), ((3, 14), False)])
def test_dates_that_a_spreadsheet_half_converted(read, path, is_wide, stored_dates, is_swapped):
    dates = [date(2024, *stored_dates), "13/03/2024"]
    long = [["sku", "date", "quantity"], *(["A", day, 1] for day in dates)]
    book = book_of(["sku", *dates], ["A", 1, 1]) if is_wide else book_of(*long)
    assert ("swapped day and month" in read(saved(book, path), "history").notices) == is_swapped


def test_a_wide_history_beside_a_sheet_of_notes(read, path):
    book = book_of(["sku", date(2024, 3, 4), date(2024, 3, 5)], ["A", 1, 2])
    book.create_sheet("Read me").append(["Exported on Monday"])
    assert read(saved(book, path), "history")["quantity"] == [1, 2]
