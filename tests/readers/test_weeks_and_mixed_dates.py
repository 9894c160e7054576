"""Dates that may be weeks or months, and columns that Excel has half rewritten."""

import tomllib
from datetime import datetime

import pytest

from newsvendor import InputError


def long(*dates):
    return "sku,date,quantity\n" + "".join(f"A,{each},5\n" for each in dates)


def wide(*dates):
    return f"sku,{','.join(dates)}\nA{',5' * len(dates)}\n"


@pytest.mark.parametrize("table", [long, wide])
@pytest.mark.parametrize("labels", [("2026-01", "2026-02"), ("2026-14", "2026-15"), ("1/2026", "2/2026")])
def test_a_year_and_a_number_are_ambiguous_under_weekly_periods(read, table, labels):
    with pytest.raises(InputError, match=r"weeks or months.*2026-W(01|14).*period = \"month\""):
        read(table(*labels), "history")


@pytest.mark.parametrize("labels", [("2026-01", "2026-02"), ("1/2026", "2/2026")])
def test_both_remedies_for_ambiguous_labels_work(read, labels):
    with pytest.raises(InputError) as refusal:
        read(long(*labels), "history")
    pasted = tomllib.loads(str(refusal.value).partition("set ")[2].partition(". If they")[0])
    as_weeks = read(long(*labels), "history", derive={"history": pasted})
    assert as_weeks["date"] == [datetime(2025, 12, 29), datetime(2026, 1, 5)]
    as_months = read(long(*labels), "history", history={"period": "month"})
    assert as_months["date"] == [datetime(2026, 1, 1), datetime(2026, 2, 1)]


def test_an_order_due_in_a_week_or_month_gets_a_notice(read):
    assert "read as the first day of a month" in read(long("2026-03"), "open_orders").notices


@pytest.mark.parametrize("table", [long, wide])
def test_a_week_that_the_year_lacks_says_how_many_it_has(read, table):
    result = read(table("2025-W52", "2025-W53", "2026W53"), "history")
    assert result["date"] == [datetime(2025, 12, 22), None, datetime(2026, 12, 28)]
    assert "2025 has 52 weeks" in result["unreadable"][1]


@pytest.mark.parametrize("table", [long, wide])
@pytest.mark.parametrize("settings", [{}, {"date_order": "month_first"}])
def test_excels_mix_of_slashes_and_dashes_is_read(read, table, settings):
    result = read(table("04-08-26", "4/19/2026", "12-01-25"), "history", rows=1, input=settings)
    assert result["date"] == [datetime(2026, 4, 8), datetime(2026, 4, 19), datetime(2025, 12, 1)]


def test_short_dashed_dates_are_never_guessed(read):
    assert read(long("04-08-26", "04-19-26"), "history").bad_rows == [2, 3]
    assert read(long("19/4/2026", "26-04-08"), "history").bad_rows == [3]
    with pytest.raises(InputError, match="date_order"):
        read(long("4/4/2026", "04-08-26"), "history")
