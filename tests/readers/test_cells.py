import math
from datetime import datetime

import polars as pl
import pytest

from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import parse_numbers
from newsvendor.inputs.readers.dates import parse_dates

NUMBERS = {
    "1,234.5": 1234.5,
    "1 234 567.5": 1234567.5,
    "1\u00a0234": 1234,
    "1’234.50": 1234.5,
    "$1,200.00": 1200,
    "-$5": -5,
    "$-5": -5,
    "($5.25)": -5.25,
    "$ (5)": -5,
    "5.5 €": 5.5,
    "CHF 12": 12,
    "−3": -3,
    "3.5-": -3.5,
    "97.3%": 0.973,
    "5 %": 0.05,
    "1.5E+3": 1500,
    " .5 ": 0.5,
    "１２.５": 12.5,
    "-inf": -math.inf,
    **dict.fromkeys(["1,23.4", "1.2.3", "12 34", "0,123.5", "5 kg", "1-2", "--5", "(-5)", "(5", "-", "$", "50¢"]),
    **dict.fromkeys(["1,234 567.0", "#N/A", "10²", "1$5", "true", "%"]),
}


@pytest.mark.parametrize("mark", [".", ","])
def test_numbers(mark):
    swap = str.maketrans(".,", ",.") if mark == "," else {}
    values = parse_numbers(pl.Series([text.translate(swap) for text in NUMBERS]), mark)
    assert dict(zip(NUMBERS, values, strict=True)) == NUMBERS


def test_dates():
    day, afternoon = datetime(2024, 3, 5), datetime(2024, 3, 5, 14, 30)
    days = ["2024-03-05", "2024/3/5", "05/03/2024", "5.3.24", "20240305", "5-Mar-24", "05MAR2024", "45356"]
    times = ["2024-03-05 14:30:00", "2024-03-05T14:30:00Z", "2024-03-05T14:30-08:00", "5/3/2024 2:30 PM"]
    expected = {
        **dict.fromkeys([*days, "March 5th, 2024", "Tue, 5 March 2024", "5/3/2024 12:00 am"], day),
        **dict.fromkeys([*times, "2024-03-05 14:30:00.000 UTC", "2024-03-05 14:30:00+01"], afternoon),
        **dict.fromkeys(["2024-03", "Mar 2024", "03/2024"], datetime(2024, 3, 1)),
        "2024-W10": datetime(2024, 3, 4),
        "2024-03-05T14:30:00.25": afternoon.replace(microsecond=250_000),
        **dict.fromkeys(["2024-02-30", "03/25/2024", "24-03-05", "202403", "Mar-24", "12", "soon", ""]),
        **dict.fromkeys(["2024-03-05 25:00:00", "5/3/2024 13:00 pm", "5 Foo 2024", None]),
    }
    assert dict(zip(expected, parse_dates(pl.Series(list(expected)), "day_first"), strict=True)) == expected


def prices(*cells, delimiter=";"):
    return f"sku{delimiter}price{delimiter}unit_cost\n" + "".join(
        f'A{delimiter}"{cell}"{delimiter}1\n' for cell in cells
    )


def test_any_cell_settles_the_decimal_mark_for_every_chunk(read):
    assert read(prices("1,200", "7", "2,5"), rows=1)["price"] == [1.2, 7, 2.5]
    assert read(prices("1,200", "7", "2.5"), rows=1)["price"] == [1200, 7, 2.5]
    assert read(prices("1.200", "1.000.000"))["price"] == [1200, 1e6]


@pytest.mark.parametrize("content", [prices("1,200"), prices("1.200"), prices("1,200", delimiter=",")])
def test_an_unsettled_decimal_mark_is_refused_until_set(read, content):
    with pytest.raises(InputError, match=r"line 2: '1.200' under 'price'.*decimal"):
        read(content)
    assert {read(content, input={"decimal": mark})["price"][0] for mark in ".,"} == {1.2, 1200}


def test_comma_separated_text_has_a_decimal_point(read):
    result = read(prices("1.125", delimiter=","))
    assert result["price"] == [1.125]
    assert "decimal point" in result.notices


def test_one_cell_in_another_format_is_unreadable_but_a_mix_is_refused(read):
    result = read(prices("1.200", "2,5", *["2.5"] * 10))
    assert (result["price"][:2], result.bad_rows) == ([1.2, None], [3])
    with pytest.raises(InputError, match="disagree"):
        read(prices("1.200", "2,5", "2.5"))


def test_day_or_month_first(read):
    history = "sku,date,quantity\nA,01/02/2024,1\n"
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*date_order"):
        read(history, "history")
    assert read(history, "history", input={"date_order": "month_first"})["date"] == [datetime(2024, 1, 2)]
    assert read(history + "A,13/02/2024,1\n", "history", rows=1)["date"][0] == datetime(2024, 2, 1)
    assert read(history + "A,02/13/2024,1\n", "history", rows=1)["date"][0] == datetime(2024, 1, 2)


def test_booleans(read):
    lines = "".join(f"A,2024-01-01,1,{cell}\n" for cell in ("TRUE", "y", "x", "1", "No", "0", "", "maybe"))
    result = read("sku,date,quantity,sold_out\n" + lines, "history")
    assert result["sold_out"] == [True] * 4 + [False, False, None, None]
    assert result.bad_rows == [9]


def test_every_unreadable_cell_is_named_and_gets_no_default(read):
    content = "sku,price,Cost,salvage\nA,n/a,#DIV/0!,10%\nB,NaN,inf,\nC,2,1,NULL\n"
    result = read(content, columns={"Cost": "unit_cost"}, defaults={"salvage": 0.5, "order_cost": 3})
    assert result.bad_rows == [2]
    for part in ("price is 'n/a'", "unit_cost (column 'Cost') is the spreadsheet error #DIV/0!", "'10%'"):
        assert part in result["unreadable"][0]
    assert result["salvage"] == [None, 0.5, 0.5]
    assert result["order_cost"] == [3, 3, 3]
    assert result["pack_size"] == [None] * 3
    assert math.isnan(result["price"][1])
    assert result["unit_cost"][1] == math.inf


def test_choices_in_any_spelling(read):
    names = ["Student T", "student-t", "Log Normal", "NegativeBinomial", "Weibull", ""]
    result = read("sku,price,unit_cost,distribution\n" + "".join(f"A,2,1,{name}\n" for name in names))
    assert result["distribution"] == [
        "student_t",
        "student_t",
        "lognormal",
        "negative_binomial",
        "Weibull",
        None,
    ]
