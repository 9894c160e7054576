"""Discounts on a whole group, against every combination of orders."""

import itertools

import numpy as np
import polars as pl
import pytest

import newsvendor
from support.oracle import Oracle
from support.rows import breaks_frame, frame
from support.runs import NO_GRIDS, assert_same_tables, run

ITEM = {"price": 100.0, "unit_cost": 40.0, "salvage": 10.0, "demand_mean": 200.0, "demand_std": 40.0, "style": "A"}


def solve(rows, **tables):
    tables = {name: pl.DataFrame(lines, infer_schema_length=None) for name, lines in tables.items() if lines}
    breaks = breaks_frame(rows) if any("breaks" in row for row in rows) else None
    skus = frame([{name: value for name, value in row.items() if name != "breaks"} for row in rows])
    return newsvendor.solve(skus, breaks, **tables)


def tier(minimum, discount, **others):
    return {"group_by": "style", "measure": "units", "minimum": float(minimum), "discount": discount} | others


def random_buy(draw, name, styles):
    """Return rows of a few packs each, and the tiers, limits and budget that tie them together."""
    rows, tiers, limits = [], [], []
    for style in (f"{name}-{number}" for number in range(styles)):
        own = []
        for size in range(4 // styles + (styles != 2)):
            cost, mean = round(draw.uniform(10, 40), 2), draw.uniform(20, 45)
            row = {"sku": f"{style}-{size}", "style": style, "supplier": name, "budget_group": name, "pack_size": 12.0}
            row |= {"unit_cost": cost, "price": cost * draw.uniform(1.1, 2.5), "salvage": cost * draw.uniform(0, 0.5)}
            row |= {"distribution": "gamma", "demand_mean": mean, "demand_std": mean * 0.4, "max_order": 84.0}
            if draw.random() < 0.3:
                row["breaks"] = [(48.0, cost * 0.9, None)]
            if draw.random() < 0.1:
                row["fixed_order"] = 24.0
            own.append(row)
        measure = str(draw.choice(["units", "spend"]))
        usual = sum(row["demand_mean"] * (row["unit_cost"] if measure == "spend" else 1) for row in own)
        for share, discount in ((draw.uniform(0.7, 1.3), 0.06), (draw.uniform(1.3, 2), 0.2)):
            tiers.append(tier(round(usual * share), discount, group=style, measure=measure))
        if draw.random() < 0.4:
            limits.append({"group_by": "style", "group": style, "measure": measure, "minimum": usual * 1.1})
        rows += own
    spend = sum(row["demand_mean"] * row["unit_cost"] for row in rows)
    if draw.random() < 0.4:
        limits.append({"group_by": "supplier", "group": name, "measure": "spend", "fee": 90.0, "free_from": spend})
    budgets = [{"budget_group": name, "limit": spend * draw.uniform(0.7, 1.3)}] * (styles > 1 or draw.random() < 0.5)
    return rows, tiers, limits, budgets


def outcomes(rows, tiers, limits, budgets, orders):
    """Return the profit after fees of each combination of orders, which is −∞ if it breaks a limit, and the spend."""
    profit, spend = np.zeros((2, *orders.shape))
    for index, row in enumerate(rows):
        quantities, inverse = np.unique(orders[index], return_inverse=True)
        profit[index] = Oracle(row).profit_and_fill(quantities)[0][inverse]
        spend[index] = (Oracle(row).costs(quantities)[0] * quantities)[inverse]

    def members(line):
        return np.array([row[line["group_by"]] == line["group"] for row in rows])

    def total(line, money):
        return (money if line["measure"] == "spend" else orders)[members(line)].sum(axis=0)

    discount = np.zeros(orders.shape)
    for line in tiers:
        discount = np.maximum(
            discount, np.outer(members(line), total(line, spend) >= line["minimum"]) * line["discount"]
        )
    paid = spend * (1 - discount)
    earned = (profit + spend - paid).sum(axis=0)
    for line in limits:
        found = total(line, paid)
        earned -= line.get("fee", 0) * ((found > 0) & (found < line.get("free_from", 0)))
        earned[(found > 0) & (found < line.get("minimum", 0))] = -np.inf
    for budget in budgets:
        earned[paid.sum(axis=0) > budget["limit"]] = -np.inf
    return earned, paid


@pytest.fixture(scope="module")
def buys():
    draw = np.random.default_rng(0)
    return [random_buy(draw, f"s{number}", 1 + number % 3) for number in range(9)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_orders_match_the_best_of_every_combination(buys):
    rows, tiers, limits, budgets = ([line for buy in buys for line in buy[part]] for part in range(4))
    result = solve(rows, group_breaks=tiers, shared_limits=limits, budgets=budgets)
    assert set(result.group_breaks["tier"]) == {0, 1, 2}
    for buy in buys:
        name = buy[0][0]["supplier"]
        own, groups = (
            result.policies.filter(supplier=name),
            result.group_breaks.filter(pl.col("group").str.starts_with(f"{name}-")),
        )
        menus = [[row["fixed_order"]] if "fixed_order" in row else np.arange(0.0, 85, 12) for row in buy[0]]
        best = outcomes(*buy, np.array(list(itertools.product(*menus))).T)[0].max()
        earned, paid = outcomes(*buy, own["order_quantity"].to_numpy()[:, None])
        assert own["purchase_cost"].to_numpy() == pytest.approx(paid[:, 0], rel=1e-12)
        if best == -np.inf:
            continue
        assert earned[0] == pytest.approx(best, rel=2e-4, abs=1e-3), name
        assert earned[0] + groups.unique("problem")["gap"].sum() >= best - 1e-3, name
        fees = result.shared_limits.filter(group=name)["fee_paid"].sum()
        assert own["expected_profit"].sum() - fees == pytest.approx(earned[0], rel=1e-6, abs=1e-3)
        listed = own["purchase_cost"] / (1 - own["group_discount"])
        assert groups["saving"].sum() == pytest.approx((listed - own["purchase_cost"]).sum())


@pytest.mark.slow
def test_partitions_change_nothing(tmp_path, buys):
    rows, tiers, limits, budgets = ([line for buy in buys[:2] for line in buy[part]] for part in range(4))
    tables = {"group_breaks": tiers, "shared_limits": limits, "budgets": budgets}
    whole = run(tmp_path / "whole", rows, **tables)
    split = run(tmp_path / "split", rows, NO_GRIDS + "[run]\npartition_rows = 3\n", **tables)
    assert_same_tables(whole, split)


def test_the_tables_say_which_tier_was_reached_and_why():
    rows = [
        ITEM | {"sku": "a"},
        ITEM | {"sku": "b"},
        ITEM | {"sku": "c", "style": "B"},
        ITEM | {"sku": "d", "style": "C"},
    ]
    # The line for 600 is pointless, and the line that names B adds to those for every style.
    tiers = [tier(500, 0.1), tier(600, 0.05), tier(2_000, 0.15), tier(100, 0.02, group="B")]
    result = solve(rows, group_breaks=tiers)
    columns = ("group", "total", "tier", "minimum", "discount", "next_minimum", "short_of_next")
    assert result.group_breaks[columns].rows() == [
        ("A", 500, 1, 500, 0.1, 2_000, 1_500),
        ("B", 218, 1, 100, 0.02, 500, 282),
        ("C", 217, 0, None, 0, 500, 283),
    ]
    assert result.group_tiers.filter(group="A")["minimum"].to_list() == [500, 2_000]
    assert result.policies["unit_cost_paid"].to_list() == pytest.approx([36, 36, 39.2, 40])
    assert result.policies["move_reason"].to_list()[1:] == [
        "raised from 217 to 250 to reach A's 10% off from 500 units",
        "raised from 217 to 218 to make use of B's 2% off from 100 units",
        None,
    ]


@pytest.mark.parametrize(
    "features",
    [
        {"shelf_periods": 3, "cover_periods": 1, "holding_cost": 0.5, "opening_stock": 50},
        {"reservation_curve": "power"},
        {"yield_rate": 0.9, "balk_threshold": 20, "balk_sale_rate": 0.5},
    ],
)
def test_a_sure_discount_is_a_lower_unit_cost(features):
    found = solve([ITEM | features], group_breaks=[tier(1, 0.25)]).policies
    cheaper = solve([ITEM | features | {"unit_cost": 30.0}]).policies
    for name in ("order_quantity", "purchase_cost", "expected_profit", "expected_margin", "expected_waste"):
        assert found[name].item() == pytest.approx(cheaper[name].item(), rel=1e-6), name


@pytest.mark.parametrize(
    ("tiers", "words"),
    [
        ([tier(5, 0.1), tier(5, 0.1, measure="spend")], "rows 1 and 2, put 'a' on row 1 of skus in two groups"),
        ([tier(5, 0.8)], "takes 80% off 'a'.*Lower its salvage"),
        ([tier(5, 8.0)], "did you mean 0.08"),
        ([tier(5, 0.1, group_by="stlye")], "skus has no such column"),
    ],
)
def test_what_cannot_be_solved_is_refused(tiers, words):
    with pytest.raises(newsvendor.InputError, match=words):
        solve([ITEM | {"sku": "a"}], group_breaks=tiers)


def test_a_line_that_matches_nothing_and_a_file_without_our_headers_change_no_order(tmp_path):
    with pytest.warns(UserWarning, match="group_breaks matches no solved SKU on row 1"):
        assert solve([ITEM], group_breaks=[tier(5, 0.1, group="a")]).policies["order_quantity"].item() == 217
    published = run(tmp_path, [ITEM], group_breaks=[{"team": "A", "lunch": "12:30"}])
    assert published["policies"]["order_quantity", "group_discount"].row(0) == (217, None)


def test_a_style_that_a_budget_crowds_out_is_not_said_to_lose():
    rows = [
        {
            "sku": style,
            "style": style,
            "price": 100,
            "unit_cost": cost,
            "demand_mean": mean,
            "demand_std": 20,
            "budget_group": "g",
        }
        for style, cost, mean in (("A", 30, 200), ("B", 50, 180), ("C", 50, 60))
    ]
    minimum = {"group_by": "style", "measure": "units", "minimum": 200}
    result = solve(rows, shared_limits=[minimum], budgets=[{"budget_group": "g", "limit": 8_000}])
    assert result.policies["moved_by", "move_reason"].rows()[1:] == [
        ("budget 'g'", "dropped, because budget 'g' leaves no room for B's minimum of 200 units"),
        # It would sell 60 for 6,000, and pay 10,000.
        ("C's minimum of 200 units", "dropped, because reaching C's minimum of 200 units would lose 4000"),
    ]
    assert "leaves no room" in result.explain("B")


def test_a_style_that_only_its_discount_makes_worth_buying_is_crowded_out_too():
    row = {"price": 100, "unit_cost": 50, "demand_mean": 90, "demand_std": 0, "style": "A", "budget_group": "g"}
    tables = {"shared_limits": [{"group_by": "style", "measure": "units", "minimum": 200}]}
    tables["group_breaks"] = [tier(200, 0.2)]
    assert solve([row | {"budget_group": None}], **tables).policies["expected_profit"].item() == 1_000
    cut = solve([row], **tables, budgets=[{"budget_group": "g", "limit": 7_000}]).policies
    assert cut["move_reason"].item() == "dropped, because budget 'g' leaves no room for A's minimum of 200 units"


def test_an_early_purchase_reaches_a_tier_in_spend_at_its_lower_cost():
    row = ITEM | {"purchase_window": 30, "early_discount": 0.2, "pack_size": 4}
    policy = solve([row], group_breaks=[tier(11_500, 0.2, measure="spend")]).policies
    assert policy["order_quantity", "unit_cost_paid"].row(0) == pytest.approx((340, 0.8 * 34))


def test_a_limit_raises_a_timed_purchase_only_as_far_as_it_must():
    timed = ITEM | {"purchase_window": 30, "early_discount": 0.1, "min_fill_rate": 0.9}
    rows = [timed | {"sku": style, "style": style} for style in "ABCD"]
    own = solve(rows).policies.row(0, named=True)
    limits = [
        {"group_by": "style", "group": style, "measure": "units", "minimum": minimum}
        for style, minimum in (("A", own["order_quantity"] + 5), ("B", 100), ("C", 400))
    ]
    result = solve(rows, shared_limits=limits, group_breaks=[tier(260, 0.1, group="D")])
    assert result.policies["order_quantity"].to_list() == [own["order_quantity"] + 5, own["order_quantity"], 400, 260]
    assert set(result.policies["purchase_time"]) == {own["purchase_time"]}
    assert result.policies["unit_cost_paid"][3] == pytest.approx(0.9 * own["unit_cost_paid"])
    assert result.shared_limits["status"].to_list() == ["binding", "slack", "binding"]
