"""The table of what mixes in docs/season.md says what the product does."""

from pathlib import Path

import polars as pl
import pytest

import newsvendor

STYLE = {"price": 100.0, "unit_cost": 40.0, "salvage": 10.0, "demand_mean": 200.0, "demand_std": 60.0}
SIGNAL = {"signal_correlation": 0.8}
SHARED = "Budgets, shared limits and group breaks"
COLUMNS = {
    "Markdowns": {"markdown_plan": "sale"},
    "Second order": {"second_unit_cost": 46.0} | SIGNAL,
    "Sales so far": {"sold_so_far": 60.0, "share_so_far": 0.25} | SIGNAL,
    "Orders in hand": {"booked_so_far": 10.0},
    "Booking discount": {"reservation_curve": "power"},
    "Buying early": {"purchase_window": 10.0, "early_discount": 0.5},
    "Price breaks": {},
    "Order rules": {"pack_size": 6.0, "min_order": 12.0, "max_order": 600.0, "min_fill_rate": 0.5, "order_cost": 5.0},
    SHARED: {"pack_size": 24.0, "budget_group": "all", "supplier": "Acme"},
    "Stock": {"opening_stock": 20.0},
    "Uncertain stock": {"opening_stock": 20.0, "opening_stock_std": 4.0},
    "Random yield": {"yield_rate": 0.9},
    "Balking": {"balk_threshold": 10.0, "balk_sale_rate": 0.8},
    "`distribution_free`": {"distribution": "distribution_free"},
    "A lead or a cover": {"lead_periods": 1.0, "cover_periods": 2.0},
    "Shelf life": {"shelf_periods": 3.0},
}
TABLES = {
    "Markdowns": {"markdown_steps": {"markdown_plan": "sale", "discount": 0.3, "extra_demand": 0.2}},
    "Price breaks": {"price_breaks": {"sku": ["at once", "late"], "min_quantity": 250.0, "unit_cost": 38.0}},
    SHARED: {
        "budgets": {"budget_group": "all", "limit": 1e6},
        "shared_limits": {"group_by": "supplier", "minimum": 100.0},
        "group_breaks": {"group_by": "supplier", "minimum": 200.0, "discount": 0.05},
    },
}


def documented():
    """Return each cell of the table with its row's and its column's heading."""
    section = (Path(__file__).parent.parent / "docs" / "season.md").read_text("utf-8").partition("## What mixes")[2]
    lines = section.strip().partition("\n\n")[0].splitlines()
    (_, *headings), _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    cells = [(name, *each) for name, *row in rows for each in zip(headings, row, strict=True)]
    return [(one, other, cell) for one, other, cell in cells if one != other]


def test_the_table_has_every_feature():
    assert {one for one, _, _ in documented()} == set(COLUMNS)


@pytest.mark.parametrize(("one", "other", "cell"), documented())
def test_two_features_mix_as_the_table_says(one, other, cell):
    row = STYLE | COLUMNS[one] | COLUMNS[other]
    skus = pl.DataFrame([row | {"sku": "at once"}, row | {"sku": "late", "share_before_order": 0.4}])
    tables = TABLES.get(one, {}) | TABLES.get(other, {})
    result = newsvendor.solve(skus, **{name: pl.DataFrame(lines) for name, lines in tables.items()})

    solved = {"yes": ["at once", "late"], "ignored": ["at once", "late"], "at once": ["at once"], "no": []}[cell]
    assert result.policies["sku"].to_list() == solved
    assert all("_not_combinable" in str(rules) for rules in result.rejected["rules"])
    if solved:
        assert result.policies["ignored_columns"][0] == ("second_unit_cost" if cell == "ignored" else None)
