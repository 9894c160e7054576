"""The shortcuts for clean text change no cell, row number, fault or notice."""

import itertools
import random

import polars as pl
import pytest

from newsvendor.errors import InputError
from newsvendor.inputs.readers import conventions
from newsvendor.inputs.readers.conversion import parse_numbers
from newsvendor.inputs.readers.csv import delimited, encoding, records
from newsvendor.inputs.readers.csv.records import cell_values, clean_cells, split_cells

ODD_CELLS = [
    *("", " ", " A", "A ", "\u00a0A\u3000", "\tA", "\ufeffA", "x^", "Crème", "#A", "NA", "a\0b", "\x1a", "\x1f"),
    *('""', '" A "', '"a,b;c"', '"a""b"', '"a\nb"', '12"', '"open', '"a"b', ' "a"', '="007"', '"=""007"""', '","'),
    *("1.234", "1,234", "1.234.567", "1,23,456", "2,5", "2.5", "１，５", "01/02/2025", "13/02/2025", "02/13/2025"),
]


def random_text(chance):
    delimiter, mark = chance.choice(",;\t|"), chance.choice("..,")
    quoting = chance.choice(["{}", "{}", '"{}"'])
    mark = "." if delimiter == "," and quoting == "{}" else mark
    oddness, day = chance.choice([0, 0.01, 0.05]), chance.choice(["2025-01-{:02}", "2025-01-{:02}", "{}/01/2025"])
    lines = [*chance.choice([[], ["Sales", ""]]), delimiter.join(["sku", "date", "quantity", "note"])]
    for number in range(120):
        quantity = chance.choice(["7", f"7{mark}5", f"7{mark}125"])
        cells = [f"A {number}", day.format(1 + number % 28), quantity, chance.choice(["", "x"])]
        cells = [chance.choice(ODD_CELLS) if chance.random() < oddness else quoting.format(cell) for cell in cells]
        if chance.random() < oddness:
            lines.append(delimiter.join([*cells, ""]))
            cells = chance.choice([[], cells[:-1], [""] * 4, [" ", '""', "", ""]])
        lines.append(delimiter.join(cells))
    end = chance.choice(["\n", "\r\n"])
    return end.join(lines) + chance.choice(["", end])


def outcome(read, text):
    try:
        result = read(text, "history", input={"encoding": "utf-8"})
    except InputError as error:
        return str(error)
    return result.typed.rows(), result.given, result.layout, result.notices


@pytest.mark.parametrize("seed", range(40))
def test_a_file_reads_the_same_without_shortcuts(read, monkeypatch, seed):
    chance = random.Random(seed)
    text = random_text(chance)
    monkeypatch.setattr(encoding, "BLOCK_SIZE", chance.choice([200, 500]))
    monkeypatch.setattr(records, "_SLICE_BYTES", 64)
    quick = outcome(read, text)
    monkeypatch.setattr(encoding, "BLOCK_SIZE", 2**20)
    monkeypatch.setattr(delimited, "clean_cells", lambda *_: None)
    monkeypatch.setattr(conventions, "may_contradict_mark", lambda *_: True)
    monkeypatch.setattr(conventions, "may_start_with_day_or_month", lambda *_: True)
    assert quick == outcome(read, text)


def test_lines_that_pass_as_clean_have_the_cells_of_the_careful_parser():
    chance, passed = random.Random(0), 0
    for _ in range(1_500):
        delimiter = chance.choice(",;\t")
        lines = [delimiter.join(chance.choices(ODD_CELLS, k=chance.choice([1, 2, 2, 2, 2, 3]))) for _ in range(2)]
        text = "\n".join(lines)
        if (cells := clean_cells(f"{text}\n".encode(), delimiter, 2)) is not None:
            passed += 1
            careful = split_cells(pl.Series(text.split("\n")), delimiter)
            assert cells.rows() == [tuple(cell_values(line)) for line in careful], text
    assert passed > 100


@pytest.mark.parametrize("lines", ["A,1\nB,\n", '"A","1"\n"b, ""c""",""\n', "Köln , 1\n"])
def test_ordinary_lines_are_clean(lines):
    assert clean_cells(lines.encode(), ",", 2).height == lines.count("\n")


def test_votes_that_were_passed_over_count_once_the_lead_is_in_doubt(read, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_SIZE", 100)
    text = "sku;price;unit_cost\n" + "A;2.5;1\n" * 300 + "B;2,5;1\n" * 20 + "C;1.234;1\n"
    assert read(text)["price"][-1] == 1.234


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_no_number_that_only_the_other_mark_reads_is_passed_over(mark, other):
    texts = pl.Series(map("".join, itertools.product(["", "1", "23", "456", ".", ",", "\u200b", "．"], repeat=5)))
    opposed = texts.filter(parse_numbers(texts, mark).is_null() & parse_numbers(texts, other).is_not_null())
    assert len(opposed) > 100
    assert all(conventions.may_contradict_mark(text.encode(), ";", mark) for text in opposed)


@pytest.mark.parametrize("day", ["1/2/25", "01.02.2025", "1. 12. 2025", "Mon 1-2-", "1/2/"])
def test_no_date_that_starts_with_a_day_is_passed_over(monkeypatch, day):
    monkeypatch.setattr(conventions, "_SLICE_BYTES", 16)
    assert all(conventions.may_start_with_day_or_month((";" * before + day).encode()) for before in range(40))
    assert not conventions.may_start_with_day_or_month(b"A-1,2025-01-02 10:00:00,-1.5\n")
