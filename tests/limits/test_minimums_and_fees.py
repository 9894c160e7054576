"""Minimums, maximums and fees that overlap, against known optima and an integer program over every order."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize

import newsvendor
from newsvendor.data.generator import normal_skus
from support.oracle import Oracle
from support.rows import PLAIN, solve
from support.runs import run

CASES = Path(__file__).parents[1] / "cases" / "shared_limits"
TERMS = ("minimum", "maximum", "fee", "free_from")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def limits(*lines):
    schema = dict.fromkeys(("group_by", "group", "per", "measure"), pl.String) | dict.fromkeys(TERMS, pl.Float64)
    return pl.DataFrame([{"group_by": "supplier"} | line for line in lines], schema=schema)


def after_fees(result):
    """Having checked each group's total, fee and limits against `policies`."""
    for line in result.shared_limits.iter_rows(named=True):
        members = result.policies.filter(pl.col(line["group_by"]) == line["group"])
        members = members.filter(pl.col(line["per"]) == line["per_value"]) if line["per"] else members
        plain = {"spend": "purchase_cost", "units": "order_quantity", "packs": "order_packs"}
        used = (
            pl.col(plain[line["measure"]])
            if line["measure"] in plain
            else pl.col(line["measure"]).cast(float) * pl.col("order_quantity")
        )
        total = members.select(used.sum()).item()
        assert line["total"] == pytest.approx(total)
        assert (total > (line["maximum"] or np.inf) + 1e-7) == (line["status"] == "over_limit")
        assert (0 < total < (line["minimum"] or 0) - 1e-7) == (line["status"] == "below_minimum")
        assert line["fee_paid"] == (line["fee"] or 0) * (0 < total < (line["free_from"] or np.inf) - 1e-7)
    assert result.budgets.filter(pl.col("spent") > pl.col("limit"), pl.col("status") != "over_limit").is_empty()
    return result.policies["expected_profit"].sum() - result.shared_limits["fee_paid"].sum()


@pytest.mark.parametrize(("case", "best"), pl.read_csv(CASES / "expected.csv").rows())
def test_case(tmp_path, case, best):
    result = newsvendor.run(CASES / case, tmp_path)
    assert after_fees(result) == pytest.approx(best, abs=max(1e-3 * best, 1))
    assert not {"over_limit", "below_minimum"} & {*result.shared_limits["status"], *result.budgets["status"]}


def random_row(draw, place):
    mean, cost = draw.uniform(5, 40), round(draw.uniform(1, 6), 2)
    row = {"sku": f"s{place}", "supplier": "AB"[place % 2], "style": "xyz"[place % 3], "volume": draw.uniform(0.1, 1)}
    row |= {"unit_cost": cost, "price": cost * draw.uniform(0.9, 2.5), "salvage": cost * draw.uniform(0, 0.5)}
    row |= {
        "distribution": "gamma",
        "demand_mean": mean,
        "demand_std": mean / 3,
        "pack_size": float(draw.choice([4, 6, 12])),
    }
    row["shortage_penalty"] = cost * float(draw.choice([0, 0, 3]))  # which can make every order a loss
    if draw.random() < 0.4:
        row["breaks"] = [(np.ceil(mean * draw.uniform(0.8, 2)), cost * 0.85, None)]
    return row | ({"min_fill_rate": 0.5} if draw.random() < 0.08 else {})


def exact(rows, lines):
    """One binary for each order, and for each group two: whether it orders, and whether it goes free."""
    options = []
    for place, row in enumerate(rows):
        orders, oracle = np.arange(0, 330, row["pack_size"]), Oracle(row)
        profit, fill = oracle.profit_and_fill(orders)
        each = np.column_stack([np.full(len(orders), place), orders, oracle.costs(orders)[0] * orders, profit])
        options.append(each[fill >= row.get("min_fill_rate", -1)])
    owner, quantity, spend, profit = np.vstack(options).T
    column = lambda name: np.array([row[name] for row in rows])[owner.astype(int)]  # noqa: E731
    groups = [
        (line, column(line["group_by"]) == value) for line in lines for value in sorted(set(column(line["group_by"])))
    ]
    size, rules = len(owner) + 2 * len(groups), []
    cost = np.concatenate([-profit, *([line.get("fee", 0), -line.get("fee", 0)] for line, _ in groups)])

    def rule(weights, low, high, **extra):
        line = np.concatenate([weights, np.zeros(2 * len(groups))])
        line[[int(key[1:]) for key in extra]] = list(extra.values())
        rules.append(optimize.LinearConstraint(line, low, high))

    for place in range(len(rows)):
        rule(owner == place, 1, 1)
    for place, (line, inside) in enumerate(groups):
        use = inside * {"spend": spend, "units": quantity, "volume": quantity * column("volume")}[line["measure"]]
        on, free = (f"v{len(owner) + 2 * place + step}" for step in (0, 1))
        rule(inside * (quantity > 0), -np.inf, 0, **{on: -len(rows)})
        rule(use, 0, np.inf, **{on: -line.get("minimum", 0)})
        rule(use, 0, line.get("maximum", np.inf))
        rule(use, 0, np.inf, **{free: -line.get("free_from", 1e5)})
        rule(0 * use, -np.inf, 0, **{free: 1, on: -1})
    found = optimize.milp(cost, constraints=rules, integrality=np.ones(size), bounds=(0, 1))
    return -found.fun if found.success else None


@pytest.mark.parametrize("seed", range(24))
def test_against_an_integer_program(seed):
    draw = np.random.default_rng(seed)
    rows = [random_row(draw, place) for place in range(9)]
    lines = [
        {"group_by": "supplier", "measure": "spend", "minimum": draw.uniform(200, 600)},
        {"group_by": "supplier", "measure": "spend", "fee": draw.uniform(10, 150), "free_from": draw.uniform(300, 600)},
        {"group_by": "style", "measure": "units", "minimum": draw.uniform(40, 110), "maximum": 120},
        {"group_by": "supplier", "measure": "volume", "maximum": draw.uniform(25, 70)},
    ]
    lines = [lines[seed % 4]] if seed < 12 else [line for line in lines if draw.random() < 0.7]
    result, best = solve(rows, shared_limits=limits(*lines)), exact(rows, lines)
    ours = after_fees(result)
    if best is None:
        assert {"over_limit", "below_minimum"} & set(result.shared_limits["status"])
    else:
        assert ours == pytest.approx(best, abs=1e-4 * abs(best) + 0.05)
        assert ours + result.shared_limits.unique("problem")["gap"].sum() >= best - 0.05


@pytest.mark.slow
def test_many_overlapping_groups_keep_every_limit_whatever_the_partitions():
    place = pl.int_range(1_500)
    skus = normal_skus(1_500).with_columns(
        supplier=place // 15, style=place % 97, budget_group=(place % 3).cast(str), pack_size=6
    )
    skus = skus.with_columns(pl.col("supplier", "style").cast(str))
    spend = (skus["unit_cost"] * skus["demand_mean"]).sum()
    budgets = pl.DataFrame({"budget_group": ["0", "1", "2"], "limit": 0.8 * spend / 3})
    lines = limits(
        {"minimum": 0.8 * spend / 100}, {"group_by": "style", "measure": "packs", "fee": 300, "free_from": 350}
    )
    whole, split = (
        newsvendor.solve(skus, budgets=budgets, shared_limits=lines, settings={"run": run})
        for run in ({"workers": 1}, {"partition_rows": 170, "workers": 3})
    )
    profit = after_fees(whole)
    assert set(whole.shared_limits["status"]) <= {"slack", "binding", "dropped"}
    assert 0 <= whole.shared_limits["gap"].max() < 0.06 * profit
    for table in ("policies", "shared_limits", "budgets"):
        assert_frame_equal(getattr(whole, table), getattr(split, table), check_exact=True)


CERTAIN = {
    "price": 12,
    "unit_cost": 10,
    "salvage": 9,
    "demand_mean": 24,
    "demand_std": 0,
    "pack_size": 12,
    "supplier": "Acme",
}


def test_the_limit_that_moved_an_order_is_named_with_its_cost():
    raised = solve([CERTAIN], shared_limits=limits({"minimum": 300}))
    assert raised.policies["move_reason", "move_cost"].row(0) == (
        "raised from 24 to 36 to reach Acme's minimum of 300",
        12,
    )
    assert "Raised from 24 to 36 to reach Acme's minimum of 300. That costs this SKU 12.00" in raised.explain("row-0")
    dropped = solve([CERTAIN | {"salvage": 0}], shared_limits=limits({"minimum": 300}))
    assert dropped.policies["move_reason"].item() == "dropped, because reaching Acme's minimum of 300 would lose 72"
    assert dropped.shared_limits["status"].item() == "dropped"


def test_a_top_up_buys_what_keeps_best():
    item = {
        "price": 3,
        "unit_cost": 2,
        "demand_mean": 10,
        "distribution": "poisson",
        "supplier": "Acme",
        "holding_cost": 0.005,
    }
    orders = solve(
        [item | {"shelf_periods": 2}, item | {"shelf_periods": 60}], shared_limits=limits({"minimum": 160})
    ).policies
    assert orders["order_quantity"].sum() == 80 and orders["order_quantity"][0] < 20


@pytest.mark.parametrize("others", [1, 300])
def test_a_fixed_order_stands_and_the_rest_is_fitted_around_it(others):
    rows = [row | {"budget_group": "g"} for row in (PLAIN | {"fixed_order": 250.5}, *[PLAIN] * others)]
    result = solve(rows, budgets=pl.DataFrame({"budget_group": ["g"], "limit": 30 * (250.5 + 100 * others)}))
    fixed = result.policies.row(0, named=True)
    assert (fixed["order_quantity"], fixed["unbudgeted_quantity"], fixed["moved_by"]) == (250.5, 194, "fixed_order")
    assert fixed["move_cost"] == pytest.approx(
        -np.diff(Oracle({"distribution": "normal"} | PLAIN).profit_and_fill(np.array([194, 250.5]))[0])[0], rel=1e-3
    )
    assert result.policies["order_quantity"][1:].sum() == 100 * others


def test_forced_orders_stand_with_a_status():
    over = solve([CERTAIN | {"fixed_order": 50}, CERTAIN], shared_limits=limits({"maximum": 300}))
    short = solve([CERTAIN | {"fixed_order": 5}, CERTAIN | {"max_order": 24}], shared_limits=limits({"minimum": 300}))
    for result, status, orders in ((over, "over_limit", [50, 0]), (short, "below_minimum", [5, 24])):
        assert (result.shared_limits["status"].item(), result.policies["order_quantity"].to_list()) == (status, orders)
        assert "'Acme' has" in result.notices[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"group_by": "suplier", "minimum": 1}, "Did you mean 'supplier'"),
        ({"measure": "weight", "maximum": 1}, "Name spend, units, packs or"),
        ({"minimum": 5, "maximum": 4}, "minimum 5 is above maximum 4"),
        ({"measure": "volume", "maximum": 4}, "'row-1' on row 2 of skus needs a number"),
    ],
)
def test_a_bad_line_stops_the_run(line, words):
    with pytest.raises(newsvendor.InputError, match=words):
        solve([CERTAIN | {"volume": 1.0}, CERTAIN], shared_limits=limits(line))


def test_a_line_that_matches_nothing_is_a_warning():
    assert (
        "row 1 (supplier = 'acme')"
        in solve([CERTAIN], shared_limits=limits({"group": "acme", "minimum": 9})).notices[0]
    )


def test_the_report_names_the_limit_and_its_cost(tmp_path):
    page = (run(tmp_path, [CERTAIN], shared_limits=limits({"minimum": 300})).folder / "report.html").read_text("utf-8")
    assert "raised from 24 to 36 to reach Acme&#39;s minimum of 300</small></th>\n<td>12.00</td>" in page
    assert 'Orders moved to fit · minimum 300.00</small></th>\n<td class="words">360.00</td>' in page


@pytest.mark.parametrize("step", [1, -1])
def test_a_member_that_adds_nothing_to_a_maximum_orders_freely_in_any_row(step):
    goods = {"supplier": "A", "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 20, "pack_size": 12}
    skus = pl.DataFrame([goods | {"sku": "voucher", "litres": 0}, goods | {"sku": "milk", "litres": 1}][::step])
    result = newsvendor.solve(skus, shared_limits=limits({"measure": "litres", "maximum": 50}))
    assert dict(result.policies["sku", "order_quantity"].rows()) == {"voucher": 108, "milk": 48}


@pytest.mark.parametrize(("minimum", "notice"), [(5000, "'A' is expected to lose 4,596.00"), (200, None)])
def test_a_top_up_that_a_fixed_order_forces_at_a_loss_draws_a_notice(minimum, notice):
    goods = {"supplier": "A", "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 0}
    skus = pl.DataFrame([goods | {"sku": "a", "fixed_order": 1}, goods | {"sku": "b"}])
    notices = newsvendor.solve(skus, shared_limits=limits({"minimum": minimum})).notices
    assert notice in notices[0] if notice else not notices


@pytest.mark.parametrize("line", [{"group_by": "truck"}, {"per": "truck"}])
@pytest.mark.parametrize(
    ("other", "notice"), [("north", "spells one truck"), (None, "leaves truck blank"), ("S", None)]
)
def test_orders_that_slip_out_of_a_group_draw_a_notice(line, other, notice):
    skus = pl.DataFrame([PLAIN | {"sku": "a", "truck": "North"}, PLAIN | {"sku": "b", "truck": other}])
    lines = limits(line | {"measure": "units", "maximum": 100})
    notices = newsvendor.solve(skus.with_columns(supplier=pl.lit("A")), shared_limits=lines).notices
    assert notice in notices[0] if notice else not notices
