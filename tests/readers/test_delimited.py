import codecs
import errno
import json
from pathlib import Path

import pytest

from newsvendor.common.size_limits import MAX_CELL_LENGTH, MAX_COLUMNS
from newsvendor.errors import InputError
from newsvendor.inputs.readers.csv import encoding

HEADER = "sku,price,unit_cost,note\n"
CLEAN = "sku,price,unit_cost\nKöln,12.5,7\n007,3,1.25\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        "sep=:\n" + CLEAN.replace(",", ":"),
        'Orders, "week 5\n\nPrinted; today\n' + CLEAN,
        "sku;price;unit_cost\nKöln;12,5;7\n;;\n007;3;1,25\n",
        "sku,price,unit_cost\nKöln,12.5,7,\n007,3,1.25,\n",
        "sku,price,unit_cost,\nKöln,12.5,7\n007,3,1.25\n",
        '"SKU"," Price ","Unit-Cost"\n"Köln", "12.5" ,"7"\n="007",3,1.25\n',
        ',sku,price,UnitCost\n0,Köln,12.5,7\n1,"=""007""",3,1.25\n',
    ],
)
def test_ordinary_files_give_the_clean_result(read, content):
    result = read(content)
    assert result.typed.select("sku", "price", "unit_cost").rows() == [("Köln", 12.5, 7), ("007", 3, 1.25)]
    assert result.bad_rows == []
    assert result.layout.carried == ()


def test_keys_stay_as_typed_but_for_padding_outside_quotes(read):
    keys = ["007", "1E5", "NA", "90.750", "null", '" A "', "  B ", '"  "', ""]
    result = read(HEADER + "".join(f"{key},2,1,\n" for key in keys))
    assert result["sku"] == ["007", "1E5", "NA", "90.750", "null", " A ", "B", None, None]


@pytest.mark.parametrize("block_size", [40, 47, 64, 2**20])
def test_rows_are_line_numbers_wherever_blocks_end(read, monkeypatch, block_size):
    monkeypatch.setattr(encoding, "BLOCK_SIZE", block_size)
    lines = 'A,2,1,"two\n""lines"", here"\n\nB,2,1,12" pipe\nC,2,1,"x\n\ny"\nD,2,1,3" nail\n'
    result = read("Title\n" + HEADER + lines, rows=3)
    assert result["row"] == [3, 6, 7, 10]
    assert result["note"] == ['two\n"lines", here', '12" pipe', "x\n\ny", '3" nail']
    assert result.bad_rows == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("B,1,200,5,x", "5 cells where 4"),
        ("B,1,200,5,", "5 cells where 4"),
        ("B,2,1", "3 cells where 4"),
        ('B,2,1,"open', "quote"),
        ('"B,2,1,x', "quote"),
    ],
)
def test_a_broken_line_spoils_only_its_row(read, line, cause):
    result = read(f'{HEADER}A,2,1,x\n{line}\nC,4,3,"y"\nD,4,3,z\n')
    assert result.bad_rows == [3]
    assert cause in result["unreadable"][1]
    assert line in result["unreadable"][1]
    assert result["price"][2:] == [4, 4]


@pytest.mark.parametrize(("between", "bad_rows"), [("E,2,1,x", [2]), ("", [2]), ("E,2", [2, 4])])
def test_two_stray_quotes_do_not_swallow_rows(read, between, bad_rows):
    result = read(f'{HEADER}A,2,1,"big\nB,2,1,x\n{between}\nC,2,1,12"\nD,2,1,x\n')
    assert result.bad_rows == bad_rows
    assert {("B", 3), ("C", 5), ("D", 6)} <= set(zip(result["sku"], result["row"], strict=True))


def test_an_encoding_that_overrules_utf8_draws_a_notice(read):
    named = {"encoding": "cp1252"}
    assert "looks like UTF-8" in read(CLEAN, input=named).notices
    assert not read(CLEAN.encode("cp1252"), input=named).notices
    assert read(CLEAN.encode("utf-8-sig"), input=named)["sku"][0] == "Köln"


def test_a_last_totals_row_is_not_a_sku(read):
    result = read(HEADER + "Total,2,1,\nB,2,1,\nGrand Total:,4,2,\n", rows=2)
    assert result.bad_rows == [4]


def test_a_code_page_is_guessed_aloud_or_named(read):
    assert "Windows-1252" in read(CLEAN.encode("cp1252")).notices
    russian = CLEAN.replace("Köln", "Молоко").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*encoding"):
        read(russian)
    assert read(russian, input={"encoding": "cp1251"})["sku"][0] == "Молоко"
    with pytest.raises(InputError, match="not valid utf-8 at line 2"):
        read(russian, input={"encoding": "utf-8"})


def test_an_unusual_delimiter_is_named(read):
    with pytest.raises(InputError, match="delimiter"):
        read(CLEAN.replace(",", "~"))
    assert read(CLEAN.replace(",", "~"), input={"delimiter": "~"})["price"] == [12.5, 3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n,,\n", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)), "not a text file"),
        (b"\x1f\x8b\x08", "gzip"),
        (CLEAN.encode() + b"caf\xe9,2,1\n", "neither UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (HEADER + "A,2,1," + "x" * (MAX_CELL_LENGTH + 1), "line 2: a cell is longer"),
        (HEADER + 'A,2,1,"open\n' + "B,2,1,x\n" * 300_000, "line 2: a cell is longer"),
        ("x" * 3_000_000, "line 1: a cell is longer"),
        (HEADER + "x," * 2_000_000, "line 2 is longer"),
        (HEADER.strip() + ",c" * MAX_COLUMNS + "\n", "more columns"),
    ],
    ids=range(12),
)
def test_unusable_files_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_side_table_may_have_no_rows(read):
    assert read("budget_group,limit\n", "budgets").typed.is_empty()


def test_rows_as_given_keep_the_users_headers(read):
    result = read("SKU,Price,unit_cost,x,x\nA,abc,NaN,,1\n")
    assert json.loads(result.given[0]) == {
        "SKU": "A",
        "Price": "abc",
        "unit_cost": "NaN",
        "x": None,
        "x (2)": "1",
    }


@pytest.mark.parametrize(("code", "expected"), [(errno.EIO, OSError), (errno.EACCES, InputError)])
def test_only_lasting_system_errors_are_input_errors(read, tmp_path, monkeypatch, code, expected):
    path = tmp_path / "skus.csv"
    path.write_text(HEADER)

    def fail(*arguments, **options):
        raise OSError(code, "failed")

    monkeypatch.setattr(Path, "open", fail)
    with pytest.raises(expected):
        read(path)
