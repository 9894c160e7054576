import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.random_rows import every_model
from support.rows import PLAIN
from support.runs import NO_GRIDS, cli, run, write_input

TIMED = PLAIN | {"purchase_window": 30, "early_discount": 0.1, "min_fill_rate": 0.95}


def limit(amount, group="g"):
    return [{"budget_group": group, "limit": float(amount)}]


def in_group(*rows):
    return [row | {"budget_group": "g"} for row in rows]


def test_floors_and_timed_purchases_come_first_and_may_pass_the_limit(tmp_path, capsys):
    rows = in_group(TIMED, PLAIN | {"min_fill_rate": 0.5, "demand_std": 0}, PLAIN)
    published = run(tmp_path, rows, budgets=limit(1_000))
    policies, group = published["policies"], published["budgets"].row(0, named=True)
    assert policies["order_quantity"].to_list() == [policies["unbudgeted_quantity"][0], 100, 0]
    assert (group["status"], group["shadow_price"]) == ("over_limit", None)
    assert group["spent"] == pytest.approx(policies["purchase_cost"][0] + 3_000)
    assert f"need {group['spent'] - 1_000:,.0f}"[:-1] in capsys.readouterr().out


def test_a_limit_that_an_order_meets_exactly_is_not_lost_to_rounding(tmp_path):
    rows = in_group({"price": 3, "unit_cost": 1.1, "demand_mean": 500, "demand_std": 0})
    published = run(tmp_path, rows, budgets=limit(110))
    assert published["policies"]["order_quantity"].item() == 100
    assert published["budgets"]["spent"].item() == 110


def test_a_limit_of_zero_orders_nothing(tmp_path):
    published = run(tmp_path, in_group(PLAIN, PLAIN | {"reservation_curve": "power"}), budgets=limit(0))
    assert published["policies"]["order_quantity"].to_list() == [0, 0]
    assert published["budgets"]["status"].item() == "binding"


def test_a_slack_budget_changes_nothing(tmp_path):
    published = run(tmp_path, in_group(PLAIN), budgets=limit(1e9))
    assert published["policies"]["order_quantity"].item() == published["policies"]["unbudgeted_quantity"].item() == 194
    assert published["budgets"].select("status", "shadow_price").row(0) == ("slack", 0)
    assert published["budget_frontier"]["spend"].max() == 194 * 30


@pytest.mark.slow
def test_every_model_keeps_its_rules_under_a_budget_and_the_analyses_ignore_it(tmp_path):
    rows = [row for row in every_model(90, 8) if "min_fill_rate" not in row or row["unit_cost"] < 1]
    rows = in_group(*rows)
    settings = '[sensitivity]\nparameter_error = 0\n[[scenarios]]\nname = "s"\nscale = { price = 1.1 }'
    free = run(tmp_path / "free", rows, settings)
    published = run(tmp_path / "cut", rows, settings, budgets=limit(0.5 * free["policies"]["purchase_cost"].sum()))
    assert published["budgets"]["status"].item() == "binding"
    assert published["policies"]["purchase_cost"].sum() <= published["budgets"]["limit"].item() * (1 + 1e-12)
    for table in ("evai", "order_sensitivity", "scenarios"):
        assert_frame_equal(published[table], free[table])
    for row, order in zip(rows, published["policies"]["order_quantity"], strict=True):
        assert order == 0 or row.get("min_order", 0) <= order <= row.get("max_order", float("inf"))
        assert not row["pack_size"] or order / row["pack_size"] == pytest.approx(round(order / row["pack_size"]))
    timed = pl.col("model") == "purchase_timing"
    assert (
        published["policies"].filter(timed)["order_quantity"].equals(free["policies"].filter(timed)["order_quantity"])
    )


def test_a_group_with_no_limit_and_a_limit_with_no_group_are_warnings(tmp_path):
    published = run(tmp_path, in_group(PLAIN), budgets=limit(5, "other"))
    no_limit, no_group = published.manifest["warnings"]
    assert "No limit is set for budget_group 'g'" in no_limit and "limit for 'other'" in no_group
    assert published["policies"]["order_quantity"].item() == 194


@pytest.mark.parametrize(
    ("budgets", "words"), [(limit(-5), "limit is -5"), (limit(5) + limit(6), "'g' has two limits")]
)
def test_a_bad_limit_stops_the_run_rather_than_overspend(tmp_path, capsys, budgets, words):
    write_input(tmp_path / "in", in_group(PLAIN), NO_GRIDS, budgets=budgets)
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") == 2
    assert words in capsys.readouterr().err
