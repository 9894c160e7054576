"""The `[stock]` settings, and the doubts about a first run, each with its remedy applied."""

import polars as pl
import pytest

import newsvendor
from support.days import days, policy, solve
from support.runs import cli

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = {"sku": "tin", "price": 2.0, "unit_cost": 1.1, "pack_size": 12, "demand_mean": 4.0, "demand_std": 2.0}
TIN = PLAIN | {"lead_periods": 2, "opening_stock": 8}
KEEPS = {"stock": {"keeps": True, "yearly_holding_rate": 0.25}}
STEPS = {"markdown_plan": ["sale"], "discount": [0.5], "extra_demand": [0.5]}
SEASONAL = [
    {"markdown_plan": "sale"},
    {"reservation_curve": "power", "reservation_shape": 1.0},
    {"purchase_window": 4.0, "early_discount": 0.01, "distribution": "gamma"},
    {"second_unit_cost": 1.3, "distribution": "gamma"},
    {"share_so_far": 0.2, "sold_so_far": 1.0, "distribution": "gamma"},
]


def codes(*rows, **options):
    return (policy(*rows, **options)["warnings"] or "").split(",")


@pytest.mark.parametrize(
    ("row", "tables"),
    [
        (TIN, {}),
        (PLAIN | {"lead_working_days": 2}, {}),
        (PLAIN | {"opening_stock": 2}, {}),
        (PLAIN, {"open_orders": {"sku": ["tin"], "quantity": [2.0]}}),
        (TIN, {"price_breaks": {"sku": ["tin"], "min_quantity": [24.0], "unit_cost": [1.05]}}),
    ],
)
def test_writing_off_is_questioned_where_keeping_would_order_more(row, tables):
    before, after = policy(row, **tables), policy(row, settings=KEEPS, **tables)
    assert before["order_quantity"] == 0 < after["order_quantity"]
    assert "leftovers_written_off" in before["warnings"]
    assert "leftovers_written_off" not in (after["warnings"] or "")


def test_saying_that_leftovers_are_cleared_keeps_the_order_and_ends_the_warning():
    for found in (policy(TIN | {"shelf_periods": 1}), policy(TIN, settings={"stock": {"keeps": False}})):
        assert found["order_quantity"] == 0
        assert "leftovers_written_off" not in (found["warnings"] or "")


def test_single_buys_and_unchanged_orders_are_not_questioned():
    rows = [
        PLAIN,
        PLAIN | {"opening_stock": 2, "salvage": 0.3},
        TIN | {"opening_stock": 500},
        TIN | {"opening_stock": 500, "distribution": "distribution_free"},
        TIN | {"demand_std": 0.0, "pack_size": 1},
        TIN | {"fixed_order": 12},
        TIN | {"booked_so_far": 1.0},
        TIN | {"last_sale_date": days(2)[0]},
        TIN | {"delivery_days": "Fri"},
        *(PLAIN | {"opening_stock": 2} | each for each in SEASONAL),
    ]
    found = solve(*(row | {"sku": str(number)} for number, row in enumerate(rows)), markdown_steps=STEPS).policies
    assert found.height == len(rows)
    assert found.filter(pl.col("warnings").str.contains("leftovers_written_off"))["sku"].to_list() == []


@pytest.mark.parametrize(("period", "periods"), [("day", 365), ("week", 365 / 7), ("month", 12)])
def test_the_settings_order_as_the_columns_would(period, periods):
    row = TIN | {"pack_size": 1}
    holding_cost = 1.1 * 0.25 / periods
    result = solve(row, period=period, settings=KEEPS)
    spelt_out = policy(row | {"shelf_periods": 5000, "holding_cost": holding_cost}, period=period)
    assert result.inputs["holding_cost"].item() == pytest.approx(holding_cost)
    assert result.policies["order_quantity"].item() == spelt_out["order_quantity"]


def test_a_row_keeps_its_own_shelf_life_and_holding_cost():
    inputs = solve(TIN | {"shelf_periods": 3, "holding_cost": 0.02}, settings=KEEPS).inputs
    assert inputs["shelf_periods", "holding_cost"].row(0) == (3, 0.02)


def test_seasonal_rows_stay_as_they_are():
    rows = [PLAIN | each | {"sku": str(number), "pack_size": 1} for number, each in enumerate(SEASONAL)]
    before, after = (solve(*rows, markdown_steps=STEPS, settings=each).policies for each in ({}, KEEPS))
    assert after.height == len(rows)
    assert after.drop("run_id", strict=False).equals(before.drop("run_id", strict=False))


def test_keeping_with_no_holding_cost_is_rejected_with_the_rate_as_its_remedy():
    message = solve(TIN, settings={"stock": {"keeps": True}}).rejected["message"].item()
    assert "set yearly_holding_rate under [stock]" in message
    assert "000" not in message
    assert "unit_cost above 0" in solve(TIN | {"unit_cost": 0.0}, settings=KEEPS).rejected["message"].item()


@pytest.mark.parametrize("rate", [25, 0, -0.1, "25%"])
def test_a_rate_that_is_no_share_is_refused(rate):
    with pytest.raises(newsvendor.InputError, match="yearly_holding_rate"):
        solve(TIN, settings={"stock": {"yearly_holding_rate": rate}})


def test_a_rate_that_no_row_uses_gets_a_notice():
    rate = {"stock": {"yearly_holding_rate": 0.25}}
    assert any("changed no order" in each for each in solve(TIN, settings=rate).notices)
    assert not any("changed no order" in each for each in solve(TIN | {"shelf_periods": 200}, settings=rate).notices)


def test_a_scenario_that_gives_a_shelf_life_gets_the_rate():
    scenarios = [{"name": "keeps", "set": {"shelf_periods": 365}}]
    found = solve(TIN, settings={"stock": {"yearly_holding_rate": 0.25}, "scenarios": scenarios}).scenarios
    assert found["order_quantity"].item() > 0
    assert "leftovers_written_off" not in (found["warnings"].item() or "")


def test_the_stand_in_for_no_limit_is_never_printed():
    scenarios = [{"name": "sale", "set": {"markdown_plan": "sale"}}]
    result = solve(TIN, settings=KEEPS | {"scenarios": scenarios}, markdown_steps=STEPS)
    text = result.explain("tin") + result.rejected["message"].item()
    assert "no limit" in text and "keep without limit" in text
    assert not any(each in text for each in ("1000000", "1,000,000", "1e+06"))


def test_goods_that_keep_are_forecast_accepted_and_backtested_with_no_cover_column(tmp_path):
    shop, out = tmp_path / "shop", tmp_path / "out"
    shop.mkdir()
    (shop / "skus.csv").write_text("sku,price,unit_cost,pack_size\ntin,2,1.1,48\n")
    (shop / "newsvendor.toml").write_text(
        '[history]\nperiod = "day"\n[stock]\nkeeps = true\nyearly_holding_rate = 0.25'
    )
    for night in (0, 1):
        sales = {"sku": "tin", "date": days(*range(-28, night)), "quantity": [3, 5] * 14 + [4] * night}
        pl.DataFrame(sales).write_csv(shop / "history.csv")
        assert cli("run", str(shop), "--out", str(out), "--start", str(days(night)[0]), "--direct") == 0
        found = newsvendor.open_run(out).policies
        assert found["order_quantity", "expected_stock_at_arrival"].row(0) == [(48, 0), (0, 44)][night]
        assert night or cli("accept", str(out)) == 0
    assert cli("backtest", str(shop), "--out", str(tmp_path / "test"), "--periods", "3", "--direct") == 0
    assert newsvendor.open_run(tmp_path / "test").stock_backtest["holding_cost"].sum() > 0


@pytest.mark.parametrize(
    ("period", "shelf", "holding_cost", "is_doubted"),
    [
        ("day", 365, 0.275, True),
        ("week", 52, 0.275, True),
        ("day", 30, 25.0, True),
        ("day", 5, 0.275, False),
        ("day", 365, 0.01, False),
        ("day", None, 0.275, False),
    ],
)
def test_a_holding_cost_that_soon_passes_the_cost_is_questioned(period, shelf, holding_cost, is_doubted):
    row = TIN | {"shelf_periods": shelf}
    assert ("holding_cost_high" in codes(row | {"holding_cost": holding_cost}, period=period)) == is_doubted
    assert not is_doubted or "holding_cost_high" not in codes(row, period=period, settings=KEEPS)


@pytest.mark.parametrize(
    ("gap", "lead", "history", "is_doubted"),
    [
        (1, 2, {}, True),
        (1, 2, {"period": "day"}, False),
        (1, 2, {"period": "week"}, False),
        (7, 2, {}, False),
        (1, 0, {}, False),
    ],
)
def test_daily_sales_and_leads_under_the_default_period_are_questioned(gap, lead, history, is_doubted):
    row = {"sku": "tin", "price": 2.0, "unit_cost": 1.1, "lead_periods": lead}
    sales = {"sku": "tin", "date": days(*range(-35, 0, gap)), "quantity": 4.0}
    notices = solve(row, history=sales, settings={"history": history}).notices
    assert any('set period = "day"' in each for each in notices) == is_doubted


def test_the_usual_rate_raises_no_doubt_about_the_holding_cost():
    row = TIN | {"unit_cost": 0.2}
    assert "order_in_tail" in codes(row | {"shelf_periods": 365, "holding_cost": 1e-4})
    assert "order_in_tail" not in codes(row, settings=KEEPS)
