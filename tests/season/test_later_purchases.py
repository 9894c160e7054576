"""A purchase that is best made later has a date, and waits for it."""

from datetime import date, timedelta

import polars as pl
import pytest

import newsvendor
from newsvendor.orders.book import OrderBook
from newsvendor.store.output_folder import OutputFolder
from support.days import MONDAY, days, solve
from support.runs import NO_GRIDS, cli, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HAT = {"sku": "hat", "supplier": "B", "price": 75, "unit_cost": 28, "salvage": 12, "demand_mean": 225, "demand_std": 68}
JEANS = HAT | {"sku": "jeans", "supplier": "A", "purchase_window": 20, "early_discount": 0.2, "holding_cost": 0.05}
JEANS |= {"min_fill_rate": 0.95}
DATES = {"demand_from": days(140)[0], "demand_until": days(251)[0]}
TONIGHTS_COST = 28 - 20 * 0.2


def night(folder, day, skus, settings="", **tables):
    settings = f'[run]\nstart = {days(day)[0]}\n[history]\nperiod = "week"\n{settings}\n{NO_GRIDS}'
    return newsvendor.run(write_input(folder / f"in-{day}", pl.DataFrame(skus), settings, **tables), folder / "out")


def exported(folder, *options):
    assert cli("export", folder / "out", "--to", folder / "list.csv", *options) == 0
    return pl.read_csv(folder / "list.csv", try_parse_dates=True)


def accepted(folder, file=None):
    """Accept the published run, and return the book's lines for it."""
    run_id = newsvendor.accept(folder / "out", file).manifest["run_id"]
    return OrderBook.of(OutputFolder.at(str(folder / "out"))).lines().filter(accepted_run_id=run_id)


def edits(folder, **quantities):
    pl.DataFrame({"sku": list(quantities), "order_quantity": list(quantities.values())}).write_csv(folder / "edits.csv")
    return folder / "edits.csv"


@pytest.mark.parametrize("aim", [{}, {"min_fill_rate": None, "pack_size": 6}])
def test_the_day_stays_put_until_its_period_comes(aim):
    first = solve(JEANS | DATES | aim, period="week")
    wait = int(7 * first.policies["purchase_time"].item())
    assert 21 < wait < 140
    for start in (-70, 0, 14, wait - 7):
        found = solve(JEANS | DATES | aim, start=days(start)[0], period="week")
        assert found.later_purchases["ordered_on"].to_list() == days(wait)
        assert " 0.00 on 0 orders" in found.summary()
        assert any(f"jeans on {days(wait)[0]}" in each and "off again" not in each for each in found.notices)
    for start in (wait - 6, wait + 7, 140, 147):
        found = solve(JEANS | DATES | aim, start=days(start)[0], period="week")
        assert found.later_purchases.is_empty() and " on 1 order\n" in found.summary()


@pytest.mark.parametrize(
    ("period", "day"), [("day", date(2026, 3, 3)), ("week", date(2026, 3, 8)), ("month", date(2026, 4, 1))]
)
def test_a_window_with_no_dates_opens_at_the_start(period, day):
    start = date(2026, 3, 2 if period == "day" else 1)
    found = solve(JEANS | {"purchase_window": 1, "early_discount": 0}, start=start, period=period)
    assert found.later_purchases["ordered_on"].to_list() == [day]
    assert any("puts the purchase off again" in each for each in found.notices)
    assert "a season with no dates, for 1 SKU" in found.summary()


def test_a_lead_is_refused_since_the_purchase_might_wait_too_long():
    found = solve(JEANS | DATES | {"lead_periods": 12}, HAT, period="week")
    assert found.rejected["rules"].to_list() == ["timing_not_combinable"]


def test_a_later_purchase_is_left_for_a_later_run_and_counts_in_its_budget(tmp_path, capsys):
    skus = [each | DATES | {"budget_group": "b"} for each in (JEANS, HAT)]
    budgets = [{"budget_group": "b", "limit": 12_500}]
    first = night(tmp_path, 0, skus, "[plan]", budgets=budgets)
    jeans, hat = first.policies.to_dicts()
    day = first.later_purchases["ordered_on"].item()
    assert first.budgets["spent"].item() == pytest.approx(jeans["purchase_cost"] + hat["purchase_cost"])
    assert f" {hat['purchase_cost']:,.2f} on 1 order\nTo buy later" in first.summary()
    assert first.order_plan["ordered_on"].to_list() == [day, MONDAY]
    assert f"on {day}, not tonight" in str(first.explain("jeans"))
    listed = exported(tmp_path).select("order_quantity", "purchase_cost", "order_number")
    assert listed.row(0) == (0, 0, None) and listed["order_number"][1] == "PO-260302-1"
    exported(tmp_path, "--from", edits(tmp_path, hat=hat["order_quantity"] + 40))
    assert "above its maximum" in capsys.readouterr().err
    exported(tmp_path)
    assert accepted(tmp_path, tmp_path / "list.csv")["sku"].to_list() == ["hat"]

    late = night(tmp_path, (day - MONDAY).days // 7 * 7 + 14, skus, budgets=budgets)
    assert not late.manifest["failed_checks"] and late.budgets["committed"].item() == pytest.approx(
        hat["purchase_cost"]
    )
    assert accepted(tmp_path)["sku"].to_list() == ["jeans"]


@pytest.mark.parametrize("discount", [0, 0.1])
def test_an_edit_buys_tonight_at_tonights_cost(tmp_path, capsys, discount):
    skus = [each | DATES | {"supplier": "A"} for each in (JEANS, HAT)]
    breaks = [{"group_by": "supplier", "group": "A", "measure": "units", "minimum": 450, "discount": discount}]
    first = night(tmp_path, 0, skus, "[plan]", **({"group_breaks": breaks} if discount else {}))
    quantity = first.later_purchases["quantity"].item()
    assert exported(tmp_path, "--from", edits(tmp_path, hat=270))["order_quantity"].to_list() == [0, 270]
    assert ("reaches its discount only with" in capsys.readouterr().err) == bool(discount)
    file = edits(tmp_path, jeans=quantity)
    cost = exported(tmp_path, "--from", file)["unit_cost_paid"][0]
    assert cost == pytest.approx(TONIGHTS_COST * (1 - discount))
    plan = exported(tmp_path, "--from", file, "--what", "plan")
    assert plan.filter(sku="jeans")["quantity"].sum() == pytest.approx(quantity)
    assert accepted(tmp_path, file)["unit_cost_paid"][0] == pytest.approx(cost)
    assert night(tmp_path, 7, skus).later_purchases.is_empty()


def test_a_run_with_no_dates_has_no_delivery_in_the_past(tmp_path):
    so_far = {"sku": "coat", "sold_so_far": 90, "share_so_far": 0.25, "opening_stock": 60}
    skus = pl.DataFrame([HAT, HAT | so_far, HAT | {"sku": "sock", "cover_periods": 2}])
    today = date.today()
    period = "week" if today.weekday() else "month"  # The period began before today, on most days.
    newsvendor.run(write_input(tmp_path / "in", skus, f'[history]\nperiod = "{period}"\n{NO_GRIDS}'), tmp_path / "out")
    file = edits(tmp_path, hat=10, coat=10)
    for lines in (exported(tmp_path, "--from", file), accepted(tmp_path, file)):
        assert lines.height == 3 and set(lines["arrives_on"]) <= {today, today + timedelta(1)}


def test_no_second_order_is_only_remarked_on_if_no_row_has_one(tmp_path):
    night(tmp_path, 0, skus := [HAT | DATES, HAT | DATES | {"sku": "cap"}])
    accepted(tmp_path)
    for cost, is_told in ((None, True), (30, False)):
        notices = night(tmp_path, 7, [skus[0], skus[1] | {"second_unit_cost": cost}]).notices
        assert any("second_unit_cost is blank" in each for each in notices) == is_told
