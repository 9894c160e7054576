"""[filter], [derive] and [fill_down], on text as files hold it and on typed columns."""

from datetime import date

import polars as pl
import pytest

import newsvendor
from support.days import STEADY

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TEXT = {"Store": ["01", "1", "02"], "Ordered": ["1.000,5", "20", "3"], "Done": ["no", "Yes", "no"]}
TEXT |= {"Due": ["13.03.2026", "02.04.2026", "31.12.9999"], "Status": [" Open", "Closed", "Open"]}
TYPED = TEXT | {"Ordered": [1000.5, 20.0, 3.0], "Done": [False, True, False]}
TYPED |= {"Due": [date(2026, 3, 13), date(2026, 4, 2), date.max]}


def solve(lines=TEXT, quantity='"Ordered"', **settings):
    settings = {"derive": {"open_orders": {"quantity": quantity}}, "run": {"start": "2026-04-01"}} | settings
    return newsvendor.solve(pl.DataFrame([STEADY]), open_orders=pl.DataFrame({"sku": "a"} | lines), settings=settings)


def quantities(result):
    return sorted(result.input_open_orders["quantity"])


@pytest.mark.parametrize("lines", [TEXT, TYPED], ids=["text", "typed"])
@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("\"Store\" = '01'", [1000.5]),
        ('"Store" = 1', [20, 1000.5]),
        ("\"Store\" LIKE '0%' AND ordered < 10", [3]),
        ("\"Store\" || '-' = '01-'", [1000.5]),
        ('"Ordered" > "Store" * 10', [20, 1000.5]),
        ('"Status" || \'\' = \'Open\' AND "Store" + "Store" = 4', [3]),
        ('NOT "Done"', [3, 1000.5]),
        ('"Done" = 1', [20]),
        ('"Done" = TRUE', [20]),
        ("\"Due\" >= DATE '2026-04-01'", [3, 20]),
        ("\"Due\" >= '2026-04-01'", [3, 20]),
        ('"Due" < CURRENT_DATE', [1000.5]),
        ("\"Due\" + INTERVAL '20 days' BETWEEN CURRENT_DATE AND '2026-04-10'", [1000.5]),
        ("\"Status\" IN ('Open', 'Select range')", [3, 1000.5]),
    ],
)
def test_each_column_is_read_as_the_expression_needs(lines, condition, kept):
    assert quantities(solve(lines, filter={"open_orders": condition})) == kept


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ('"Statuss" = 1', "Did you mean 'Status'"),
        ("price > 1", "no header"),
        ('"Status" =', "not a SQL expression"),
        ("\"Ordered\" > '5'", "as text"),
        ("\"Due\" >= '14.03.2026'", "as text"),
        ('"Ordered" + 1', "true or false"),
        ('"Ordered" > AVG("Ordered")', "several lines"),
        ("sku IN (SELECT sku FROM read_csv('other.csv'))", "subquery"),
    ],
)
def test_a_bad_expression_names_its_setting_and_the_headers(condition, cause):
    with pytest.raises(newsvendor.InputError, match=rf"\[filter\] open_orders .*{cause}.*'Store', 'Ordered'"):
        solve(filter={"open_orders": condition})


@pytest.mark.parametrize(
    "settings", [{"filter": {"orders": "1 = 1"}}, {"derive": {"quantity": "1"}}, {"derive": {"skus": {"stock": "1"}}}]
)
def test_an_unknown_table_or_column_is_refused(settings):
    with pytest.raises(newsvendor.InputError, match=r"no table|not one of our columns"):
        solve(**settings)


def test_a_blank_or_another_spelling_never_decides_a_line_unnoticed():
    result = solve(TEXT | {"Status": [None, "OPEN", "Open"]}, filter={"open_orders": "\"Status\" = 'Open'"})
    told = " ".join(result.manifest["warnings"])
    assert quantities(result) == [3, 1000.5]
    assert "can't decide 1 line with a blank under 'Status'" in told and "'OPEN' under 'Status'" in told


def test_a_cell_that_cannot_be_read_rejects_its_line_unless_the_filter_has_dropped_it():
    lines = TEXT | {"Ordered": ["5", "lots", "3"]}
    assert quantities(solve(lines, filter={"open_orders": "\"Status\" = 'Open'"})) == [3, 5]
    for options in ({"quantity": '"Ordered" * 2'}, {"filter": {"open_orders": '"Ordered" > 4'}}):
        assert "'Ordered') is 'lots'" in solve(lines, **options).rejected["message"][0]


def test_columns_that_are_first_filled_late_are_typed_by_those_cells():
    blanks = [None] * 2500
    lines = {"Ordered": ["0"] * 2500 + ["9", "5"], "Own": [*blanks, "Hull", "York"], "To": [*blanks, "Hull", "Hull"]}
    result = solve(lines, filter={"open_orders": '"Own" = "To"'})
    assert result.rejected.is_empty() and sum(quantities(result)) == 9


def test_a_sum_with_a_blank_term_is_told_of():
    skus = pl.DataFrame([STEADY | {"On hand": 9, "Held": held, "sku": str(held)} for held in (2, None)])
    result = newsvendor.solve(skus, settings={"derive": {"skus": {"opening_stock": '"On hand" - "Held"'}}})
    assert result.policies["order_quantity"].to_list() == [3, 10]
    assert any("blank under 'Held'" in notice for notice in result.manifest["warnings"])


def test_a_key_and_a_driver_can_be_derived_and_blank_rows_stay_blank():
    skus = pl.DataFrame([STEADY | {"sku": None, "Style": "007", "Size": "09"}, {}])
    derive = {"sku": '"Style" || \'-\' || "Size"', "location": "'Leeds'"}
    assert newsvendor.solve(skus, settings={"derive": {"skus": derive}}).policies["sku", "location"].rows() == [
        ("007-09", "Leeds")
    ]


def test_any_table_fills_down_and_drops_its_headings():
    breaks = pl.DataFrame({"sku": ["a", None, None], "min_quantity": [None, 5.0, 10.0], "unit_cost": [None, 0.9, 0.8]})
    result = newsvendor.solve(
        pl.DataFrame([STEADY]), price_breaks=breaks, settings={"fill_down": {"price_breaks": ["sku"]}}
    )
    assert result.policies["unit_cost_paid"].to_list() == [0.8] and result.rejected.is_empty()


@pytest.mark.parametrize("never", ["9999-12-31", "12/31/9999", "31 Dec 9999", date.max])
def test_the_last_possible_date_means_none(never):
    result = newsvendor.solve(pl.DataFrame([STEADY | {"last_sale_date": never}]))
    assert (result.policies["order_quantity"][0], result.inputs["last_sale_date"][0]) == (10, None)


def test_ambiguous_dates_take_the_order_that_another_table_has_settled():
    skus, orders = pl.DataFrame([STEADY]), pl.DataFrame({"sku": "a", "quantity": 4, "date": ["03/04/2026"]})
    with pytest.raises(newsvendor.InputError, match="date_order"):
        newsvendor.solve(skus, open_orders=orders)
    for counted, due in (("02/27/2026", date(2026, 3, 4)), ("27/02/2026", date(2026, 4, 3))):
        counts, settings = orders.with_columns(date=pl.lit(counted)), {"run": {"start": "2026-03-02"}}
        result = newsvendor.solve(skus, open_orders=orders, stock_counts=counts, settings=settings)
        assert result.input_open_orders["date"].cast(pl.Date).to_list() == [due]
