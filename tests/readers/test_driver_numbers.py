"""The decimal mark of a table whose only fractions are its drivers'."""

from datetime import date, timedelta

import pytest

from support.runs import NO_GRIDS, Run, cli, write_input

HEADERS = {"history": "date;sku;quantity;Price", "drivers": "date;sku;other;Price"}


def with_prices(table, prices):
    return "\n".join([HEADERS[table], *(f"2026-03-{day:02};a;5;{price}" for day, price in enumerate(prices, 1))])


@pytest.mark.parametrize("table", HEADERS)
@pytest.mark.parametrize(
    ("prices", "mark", "notice"),
    [
        (["2,49", "1.250", "3"], ",", ""),
        (["2.49", "1,250", "3"], ".", ""),
        (["950", "1.250"], ".", "line 3: '1.250' under 'Price' was read with a decimal point. If the point separates"),
        (["950", "1,250"], ".", "line 3: '1,250' under 'Price' was read with a thousands separator. If the comma"),
    ],
)
def test_drivers_settle_the_mark_or_the_doubt_is_told(read, table, prices, mark, notice):
    found = read(with_prices(table, prices), table, history={"drivers": ["price"]})
    assert found.layout.decimal == mark
    assert notice in found.notices and bool(notice) == ("set decimal" in found.notices)


def test_a_column_that_is_no_driver_has_no_say(read):
    assert read(with_prices("history", ["2,49"]), "history").layout.decimal == "."


def test_a_european_export_orders_what_the_same_sales_do_with_points(tmp_path):
    weeks = [(date(2026, 1, 5) + timedelta(weeks=week), week % 3 == 0) for week in range(31)]
    sales = [f"{day};a;{60 if cheap else 20};{'1#99' if cheap else '2#49'}" for day, cheap in weeks[:-1]]
    tables = {"history": [HEADERS["history"], *sales], "drivers": ["date;price", f"{weeks[-1][0]};1#99"]}
    orders = []
    for number, mark in enumerate(".,"):
        settings = NO_GRIDS + '[history]\ndrivers = ["price"]'
        source = write_input(tmp_path / f"in{number}", [{"sku": "a", "price": 2, "unit_cost": 1}], settings)
        for name, lines in tables.items():
            (source / f"{name}.csv").write_text("\n".join(lines).replace("#", mark))
        assert cli("run", source, "--out", tmp_path / f"out{number}", "--direct", "--start", weeks[-1][0]) == 0
        orders.append(Run(tmp_path / f"out{number}").policy("a")["order_quantity"])
    assert orders[0] == orders[1] > 40  # nearer the cheap weeks' 60 than the others' 20
