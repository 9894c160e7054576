"""Seasons that run from one `skus` file and the till, against what a simulated shop then earns."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from support.days import MONDAY, days, solve
from support.runs import NO_GRIDS, cli, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COAT = {"sku": "coat", "price": 100, "unit_cost": 40, "salvage": 10, "demand_mean": 200, "demand_std": 90}
DATES = {"demand_from": MONDAY, "demand_until": days(111)[0]}
STEPS = [
    {"markdown_plan": "sale", "discount": 0.3, "extra_demand": 0.15},
    {"markdown_plan": "sale", "discount": 0.5, "extra_demand": 0.2},
]


def night(folder, day, skus, settings="", period="week", **tables):
    settings = f'[run]\nstart = {days(day)[0]}\n[history]\nperiod = "{period}"\n{settings}\n{NO_GRIDS}'
    return newsvendor.run(write_input(folder / f"in-{day}", pl.DataFrame(skus), settings, **tables), folder / "out")


def weekly(*units, sku="coat", first=0):
    return {"sku": sku, "date": days(*range(first, first + 7 * len(units), 7)), "quantity": np.array(units, float)}


def score(folder, capsys):
    capsys.readouterr()
    assert cli("score", folder / "out") == 0
    return " ".join(capsys.readouterr().out.split())


def in_week_4(row=None, **tables):
    return solve(COAT | DATES | {"opening_stock": 90} | (row or {}), start=days(28)[0], period="week", **tables)


def test_a_season_is_scored_as_a_whole(tmp_path, capsys):
    skus = [COAT | DATES | {"fixed_order": 192}]
    first = night(tmp_path, -14, skus)
    assert first.policies.select("arrives_on", "covers_until").row(0) == tuple(DATES.values())
    newsvendor.accept(tmp_path / "out")
    halfway = night(tmp_path, 56, skus, history=weekly(*[10] * 8))
    assert halfway.policies["order_quantity"].item() == 0 and halfway.scorecard.is_empty()
    assert halfway.season_review.select("sold", "left", "margin").row(0) == pytest.approx((80, 112, 4_800))
    assert "Sell-through 41.7% 52.1% Margin so far 4,800" in score(tmp_path, capsys)
    last = night(tmp_path, 112, skus, history=weekly(*[10] * 16))
    assert last.scorecard.select("sales", "waste", "margin").row(0) == pytest.approx((160, 32, 8_640))
    assert last.scorecard["expected_margin"].item() == pytest.approx(first.policies["expected_profit"].item())
    assert "8,640" in score(tmp_path, capsys) and not last.manifest["failed_checks"]

    night(tmp_path, 112, skus, history=weekly(*[10] * 9))
    assert score(tmp_path, capsys) == f"The season of 1 SKU can't be scored, as history ends on {days(62)[0]}."


def test_a_season_with_no_dates_gets_no_figure(tmp_path, capsys):
    night(tmp_path, 0, [COAT | {"fixed_order": 192}])
    newsvendor.accept(tmp_path / "out")
    assert night(tmp_path, 112, [COAT], history=weekly(*[10] * 16)).scorecard.is_empty()
    said = score(tmp_path, capsys)
    assert "seem to be for a whole season" in said and "4,860" not in said


def test_the_till_gives_what_a_buyer_would_have_typed():
    typed = {"demand_from": None, "demand_until": None, "sold_so_far": 70, "share_so_far": 0.25}
    by_till, by_hand = in_week_4(history=weekly(20, 15, 18, 17)), in_week_4(typed)
    names = ["order_quantity", "demand_mean", "expected_profit", "warnings"]
    assert_frame_equal(by_till.policies[names], by_hand.policies[names])
    assert not [each for each in by_till.notices if "was not used" in each]
    own = in_week_4({"sold_so_far": 30, "share_so_far": 0.5}, history=weekly(20, 15, 18, 17)).inputs
    assert own.select("sold_so_far", "share_so_far").row(0) == (30, 0.5)


def test_days_with_no_stock_are_not_taken_for_days_with_no_demand():
    sales = {"sku": "coat", "date": days(*range(28)), "quantity": [4.0] * 14 + [0.0] * 14}
    found = in_week_4({"opening_stock": 0}, history=sales)
    assert found.inputs["sold_so_far"].item() == pytest.approx(4 * 28, rel=0.02)
    assert found.policies["warnings"].item() is None and any("ran out" in each for each in found.notices)
    unseen = in_week_4()
    assert unseen.policies["demand_mean"].item() == pytest.approx(150, rel=0.01)
    assert any("history lacks" in each for each in unseen.notices)


@pytest.mark.parametrize("lender", ["coat", "old coat"])
def test_the_share_so_far_follows_last_years_pattern(lender):
    last_year = pl.DataFrame(weekly(*[300] * 4, *[100] * 12, sku=lender, first=-364))
    history = pl.concat([last_year, pl.DataFrame(weekly(25, 25, 25, 25))])
    found = in_week_4({"like_sku": None if lender == "coat" else lender}, history=history)
    assert found.inputs["share_so_far"].item() == pytest.approx(0.5, abs=0.002)


def test_a_lead_dates_the_second_order_and_lets_it_wait(tmp_path):
    skus = [COAT | DATES | {"second_unit_cost": 46, "share_before_order": 0.4, "lead_periods": 2}]
    night(tmp_path, -14, skus, price_breaks=[{"sku": "coat", "min_quantity": 20, "unit_cost": 39}])
    newsvendor.accept(tmp_path / "out")
    early = night(tmp_path, 14, skus, history=weekly(30, 30))
    assert early.policies["order_quantity"].item() == 0 and early.policies["warnings"].item() is None
    breaks = [{"sku": "coat", "min_quantity": 20, "unit_cost": 39}]
    due = night(tmp_path, 28, skus, history=weekly(*[30] * 4), price_breaks=breaks).policies.row(0, named=True)
    assert due["order_quantity"] > 100 and (due["unit_cost_paid"], due["arrives_on"]) == (46, days(44)[0])
    newsvendor.accept(tmp_path / "out")
    # The order on its way counts, and a share_before_order that is past is no fault.
    assert night(tmp_path, 35, skus, history=weekly(*[30] * 5)).policies["order_quantity"].item() < 10
    assert night(tmp_path, 56, skus, history=weekly(*[30] * 8)).rejected.is_empty()


@pytest.mark.parametrize(
    ("row", "rule"),
    [
        ({"demand_until": None}, "demand_until_missing"),
        ({"demand_until": days(-1)[0]}, "season_length"),
        ({"demand_until": days(9_000)[0]}, "season_length"),
        ({"cover_periods": 16}, "season_not_combinable"),
        ({"demand_mean": None, "demand_std": None}, "season_without_plan"),
    ],
)
def test_dates_that_make_no_season_are_refused(row, rule):
    rows = [COAT | DATES | row, COAT | DATES | {"sku": "hat"}]
    found = solve(*rows, period="week", history=weekly(*[5] * 9, first=-63))
    assert found.rejected["rules"].to_list() == [rule] and found.policies.height == 1


def fashion_buy(draw, styles=12, sizes=5):
    """Return the rows, and each one's true demand by week."""
    plan = np.exp(draw.uniform(np.log(15), np.log(150), (styles, sizes)))
    luck = 0.7**0.5 * draw.normal(size=(styles, 1)) + 0.3**0.5 * draw.normal(size=plan.shape)
    rows = [
        COAT
        | DATES
        | {"sku": f"{style}-{size}", "style": str(style), "markdown_plan": "sale", "budget_group": "autumn"}
        | {"demand_mean": mean, "demand_std": (mean + 0.16 * mean**2) ** 0.5, "distribution": "gamma"}
        | {"second_unit_cost": 46 if style % 4 else None, "share_before_order": 0.375, "signal_correlation": 0.9}
        for (style, size), mean in np.ndenumerate(plan)
    ]
    return rows, draw.poisson((plan * np.exp(0.39 * luck - 0.076)).reshape(-1, 1) / 16, (plan.size, 16))


@pytest.mark.slow
def test_a_whole_season_stays_within_its_budget_and_scores_what_it_earned(tmp_path, capsys):
    rows, demand = fashion_buy(np.random.default_rng(1))
    names = [row["sku"] for row in rows]
    limit = 0.9 * 40 * sum(row["demand_mean"] for row in rows)
    tables = {"markdown_steps": STEPS, "budgets": [{"budget_group": "autumn", "limit": limit}]}
    stock, coming = np.zeros(len(rows)), np.zeros((18, len(rows)))
    spent = revenue = 0.0
    sales = []
    for week in range(19):
        if week in (0, 4, 8, 18):
            history = {"history": pl.concat(sales)} if sales else {}
            found = night(tmp_path, 7 * week, rows, '[season]\nby = "style"', **tables, **history)
            budget = found.budgets.row(0, named=True)
            assert not found.manifest["failed_checks"] and found.rejected.is_empty()
            assert budget["committed"] == pytest.approx(spent)
            second = (found.policies["expected_second_order"] * 46).sum()
            assert budget["held_back"] == pytest.approx(second, rel=0.02) and (second > 0) == (week == 0)
            assert budget["spent"] + budget["committed"] + budget["held_back"] <= limit + 1e-6
            for index, (units, day) in enumerate(found.policies["order_quantity", "arrives_on"].rows()):
                coming[min((day - MONDAY).days // 7, 17), index] += units
            spent += found.policies["purchase_cost"].sum()
            newsvendor.accept(tmp_path / "out")
        if week < 18:
            stock += coming[week]
            step = {"discount": 0} if week < 16 else STEPS[week - 16]
            wanted = demand[:, week] if week < 16 else (step["extra_demand"] * demand.sum(axis=1)).round()
            stock -= (sold := np.minimum(stock, wanted))
            revenue += 100 * (1 - step["discount"]) * sold.sum()
            sales.append(pl.DataFrame({"sku": names, "date": days(7 * week)[0], "quantity": sold}))
    assert 0.9 * limit < spent <= limit
    assert found.scorecard["margin"].sum() == pytest.approx(revenue + 10 * stock.sum() - spent, rel=0.005)
    assert found.season_review["left"].to_list() == pytest.approx(stock)
    assert "Sold at 50% off" in score(tmp_path, capsys)
    assert cli("explain", tmp_path / "out", "1-1") == 0
    assert "solves the SKU differently" not in capsys.readouterr().out


def test_real_prices_say_at_which_step_a_unit_sold(tmp_path):
    skus = [COAT | DATES | {"fixed_order": 192, "markdown_plan": "sale"}]
    night(tmp_path, 0, skus, markdown_steps=STEPS)
    newsvendor.accept(tmp_path / "out")
    history = weekly(*[10] * 16) | {"Price": [100.0] * 13 + [69.0, 69.0, 50.0]}
    found = night(tmp_path, 112, skus, 'drivers = ["Price"]', markdown_steps=STEPS, history=history)
    assert found.markdown_sales["quantity"].to_list() == pytest.approx([20, 10])
    assert found.scorecard["margin"].item() == pytest.approx(13_000 + 1_380 + 500 + 320 - 192 * 40)


def test_a_budget_counts_the_orders_of_rows_that_have_left(tmp_path):
    rows = [COAT | DATES | {"sku": sku, "budget_group": "b", "second_unit_cost": 46} for sku in ("coat", "hat")]
    budgets = [{"budget_group": "b", "limit": 17_000}]
    spent = night(tmp_path, 0, rows, budgets=budgets).budgets["spent"].item()
    newsvendor.accept(tmp_path / "out")
    later = night(tmp_path, 28, rows[:1], budgets=budgets, history=weekly(30, 30, 30, 30)).budgets
    assert later["committed"].item() == pytest.approx(spent) and 0 < later["spent"].item() <= 17_000 - spent


def test_rows_with_no_dates_keep_their_orders_and_are_told_of_the_budget(tmp_path):
    row = COAT | {"budget_group": "b", "second_unit_cost": 46}
    budgets = [{"budget_group": "b", "limit": 8_000}]
    first = night(tmp_path, 0, [row], budgets=budgets)
    assert first.policies["moved_by"].item() is None and first.budgets["held_back"].item() == 0
    assert any("will be passed" in each and "second orders" in each for each in first.notices)
    newsvendor.accept(tmp_path / "out")
    so_far = {"second_unit_cost": None, "sold_so_far": 90, "share_so_far": 0.25, "opening_stock": 60}
    later = night(tmp_path, 28, [row | so_far], budgets=budgets)
    assert any("will be passed" in each and "accepted earlier" in each for each in later.notices)


def test_a_fixed_first_order_is_not_placed_again_after_an_amendment(tmp_path, capsys):
    skus = [COAT | DATES | {"fixed_order": 150, "second_unit_cost": 46}, COAT | DATES | {"sku": "hat"}]
    night(tmp_path, -14, skus)
    newsvendor.accept(tmp_path / "out")
    assert cli("amend", tmp_path / "out", "--sku", "coat", "--quantity", "100", "--arrives-on", str(MONDAY)) == 0
    assert night(tmp_path, 28, skus, history=weekly(*[10] * 4)).policies["order_quantity"].to_list() == [0, 0]
    assert cli("explain", tmp_path / "out", "hat") == 0
    said = capsys.readouterr().out
    assert "a second needs a second_unit_cost" in said and "max_order" not in said


def test_second_orders_keep_their_cap_after_a_first_order_of_0(tmp_path):
    skus = [COAT | DATES | {"max_order": 0, "second_unit_cost": 46, "max_second_order": 60}]
    for day, units in ((-7, 0), (7, 60), (14, 0)):
        assert night(tmp_path, day, skus).policies["order_quantity"].item() == units
        newsvendor.accept(tmp_path / "out")


def test_a_second_order_beside_ordinary_rows_fails_no_check(tmp_path):
    milk = {"sku": "milk", "price": 2, "unit_cost": 1, "demand_mean": 30, "demand_std": 6}
    skus = [COAT | DATES | {"second_unit_cost": 46}, milk]
    night(tmp_path, -7, skus)
    newsvendor.accept(tmp_path / "out")
    found = night(tmp_path, 7, skus, history=weekly(25))
    assert found.policies["purchase_cost"][0] > 1_000 and not found.manifest["failed_checks"]


def test_the_first_total_belongs_to_a_season_that_starts_within_its_period():
    midweek = {"demand_from": days(3)[0]}
    assert in_week_4(midweek, history=weekly(8, 14, 14, 14)).inputs["sold_so_far"].item() == pytest.approx(50)
    selling = in_week_4(midweek, history=weekly(*[14] * 5, first=-7))
    assert selling.inputs["sold_so_far"].item() == pytest.approx(50)


def test_a_demand_table_gives_the_plan_so_far():
    table = {"sku": "coat", "quantity": [100, 300], "probability": [0.25, 0.75]}
    found = in_week_4({"demand_mean": None, "demand_std": None}, demand_tables=table)
    assert found.inputs["sold_so_far"].item() == pytest.approx(250 / 4)


def test_a_timed_purchase_that_missed_its_day_keeps_its_plan():
    missed = {"opening_stock": None, "purchase_window": 10, "early_discount": 0.1}
    found = in_week_4(missed, history=weekly(5, 5, 5, 5, sku="hat"))
    assert found.policies["demand_mean"].item() == pytest.approx(150, rel=0.01)


def test_a_first_period_that_may_be_a_seasons_is_scored_with_a_caveat(tmp_path, capsys):
    night(tmp_path, 0, [COAT | {"fixed_order": 192}])
    newsvendor.accept(tmp_path / "out")
    assert night(tmp_path, 7, [COAT], history=weekly(10)).scorecard["sales"].item() == pytest.approx(10)
    assert "If that was bought for a whole season, these figures are wrong" in score(tmp_path, capsys)
