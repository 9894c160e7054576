import json
import re
import shutil
import warnings
from xml.etree import ElementTree

import polars as pl
import pytest

import newsvendor
from newsvendor.common.wording import printable
from newsvendor.outputs.explain.explained_sku import explained_sku
from newsvendor.outputs.explain.lookup import find
from newsvendor.outputs.explain.reasons import reasons_of


@pytest.fixture
def explain(cli, kinds):
    def call(*arguments):
        code, out, errors = cli("explain", kinds.root, *arguments)
        assert code == 0, errors
        return out

    return call


def other_orders(text):
    """Each order's change in profit, and its notes."""
    lines = text.partition("Other orders\n")[2].partition("\n\n")[0].splitlines()[1:]
    cells = [line.replace(",", "").split() for line in lines]
    return {float(line[0]): (float(line[2]), " ".join(line[4:])) for line in cells}


def test_the_rebuilt_model_gives_the_published_order_and_profit_for_every_kind_of_row(kinds):
    policies = kinds.table("policies")
    assert set(policies["demand_source"]) == {"columns", "demand_tables", "forecasts", "history"}
    assert {"reservation", "purchase_timing"} <= set(policies["model"])
    for policy in policies.iter_rows(named=True):
        case = explained_sku(find(kinds, policy["sku"], policy["location"] or ""))
        optimum, order = (case.model.total(case.items, each)[0] for each in case.model.solve_in_packs(case.items))
        again = optimum, order, case.solved.reported.profit[0], reasons_of(case)[-1].quantity
        names = "optimal_quantity", "unbudgeted_quantity", "expected_profit", "order_quantity"
        assert again == pytest.approx([policy[name] for name in names], rel=1e-9), policy["sku"]
        assert case.solved.models.names == [policy["model"]]


@pytest.mark.parametrize(
    ("sku", "cause"),
    {
        "plain": "the critical ratio",
        "history": "the critical ratio",
        "far-break": "the critical ratio",
        "slack-rules": "the critical ratio",
        "roomy": "the critical ratio",
        "certain": "certain demand",
        "no-demand": "a lack of demand",
        "loss": "a lack of margin",
        "free-and-wide": "erratic demand",
        "at-break": "the price break at 260",
        "past-break": "the critical ratio, adjusted for the price break at 50",
        "minimum": "the minimum order",
        "minimum-too-high": "the minimum order",
        "maximum": "the maximum order",
        "refund": "the maximum order",
        "unreachable": "the maximum order",
        "fill": "the fill rate",
        "packs": "the critical ratio, adjusted for packs of 48",
        "huge-pack": "packs of 1,000",
        "order-cost": "the order cost",
        "stocked": "opening stock",
        "mixed": "the critical ratio, adjusted for opening stock, yield and balking",
        "booked": "the critical ratio, adjusted for bookings",
        "timed": "the fill rate, adjusted for buying early",
        "timed-late": "the fill rate",
        "timed-minimum": "the minimum order",
        "budgeted": "budget 'tight'",
        "budgeted-booked": "budget 'tight'",
    }.items(),
)
def test_it_names_what_decided_the_order_and_why_no_better_one_is_placed(explain, sku, cause):
    text = explain(sku)
    assert text.splitlines()[1] == f"Decided by: {cause}"
    assert "solves the SKU differently" not in text and not re.search(r"\b(nan|inf|None)\b", text)
    for change, notes in other_orders(text).values():
        assert change <= 0 or re.search("min_order|max_order|min_fill_rate|budget|minimises cost", notes)


def test_a_plain_sku_in_full(explain):
    text = " ".join(explain("plain").split())
    assert text.startswith("plain: order 194 ")
    assert "One too few costs 20 and one too many 25: a critical ratio of 44.4%" in text
    # The normal's loss function gives these changes for 174.6 and 213.4 units.
    assert "Too many is safer" in text and "10% fewer changes profit by -83.54 and 10% more by -80.36" in text
    assert "The order was 169. Changed: unit_cost." in text
    assert "price 50 unit_cost 30 salvage 5 current_order 180 supplier Acme" in text


def test_neighbours_have_their_true_profits_and_broken_rules(explain, kinds):
    gain = kinds.table("policies").filter(sku="plain")["gain_over_current"].item()
    assert other_orders(explain("plain"))[180] == (-round(gain, 2), "current_order")
    assert other_orders(explain("minimum"))[229][1] == "below min_order"
    assert other_orders(explain("maximum"))[151][1] == "above max_order"
    assert list(other_orders(explain("packs"))) == [96, 144, 192, 240, 288]


def test_warnings_and_scenario_rejections_are_in_words(explain):
    assert "It is balk_penalty." in " ".join(explain("ignored").split())
    assert "Under scenario 'Refunds (salvage=31)'" in " ".join(explain("plain").split())


def test_a_rejected_sku_says_why(explain, cli, kinds, tmp_path):
    assert "price is -1. Give 0 or more." in explain("bad")
    assert "rejected, so it has no order" in explain("chain", "--location", "west")
    code, _, errors = cli("explain", kinds.root, "bad", "--plot", tmp_path / "curve.png")
    assert (code, list(tmp_path.iterdir())) == (2, []) and "no profit curve" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["PLAIN"], "Did you mean 'plain'?"),
        (["7"], "Did you mean '007'?"),
        (["forcast"], "Did you mean 'forecast'"),
        (["(zzz["], "Check its code"),
        ([""], "has no SKU ''"),
        (["\udcff"], "has no SKU"),
        (["chain"], "is at 4 locations: '', 'north', 'south', 'west'. Name one with --location."),
        (["chain", "--location", "east"], "It is at '', 'north', 'south', 'west'."),
        (["plain", "--location", "east"], "leave --location out"),
        (["plain", "--plot", "curve.jpg"], ".png or .svg or .pdf"),
    ],
)
def test_what_cannot_be_explained_gets_advice(cli, kinds, arguments, message):
    code, out, errors = cli("explain", kinds.root, *arguments)
    assert (code, out) == (2, "") and message in errors


def test_a_location_picks_one_row_and_an_empty_one_the_blank(explain):
    assert explain("chain", "--location", "south").startswith("chain at south: order")
    assert explain("chain", "--location", "").startswith("chain: order")


def test_a_backtest_has_nothing_to_explain(cli, backtest):
    code, _, errors = cli("explain", backtest.root, "a")
    assert code == 2 and "holds a backtest" in errors


def test_a_copy_of_the_run_folder_is_enough_and_a_late_part_is_found(cli, publish, tmp_path):
    run = publish(tmp_path, [{"demand_mean": 100 + place} for place in range(201)], "[run]\npartition_rows = 100")
    copy = shutil.copytree(run.root.path, tmp_path / "copy")
    order = run.table("policies")["order_quantity"][-1]
    for folder in ("input", "out"):
        shutil.rmtree(tmp_path / folder)
    assert cli("explain", copy, "row-200")[1].startswith(f"row-200: order {order:.0f}\n")

    part = copy / "inputs" / list(json.loads((copy / "manifest.json").read_text())["tables"]["inputs"]["parts"])[-1]
    pl.read_parquet(part.read_bytes()).with_columns(price=60.0).write_parquet(part)
    assert "solves the SKU differently" in cli("explain", copy, "row-200")[1]


@pytest.mark.parametrize(
    ("sku", "kind", "start"),
    [("no-demand", "png", b"\x89PNG"), ("timed", "PDF", b"%PDF"), ("budgeted-booked", "svg", b"<?xml")],
)
def test_the_plot_takes_its_format_from_the_name(explain, tmp_path, sku, kind, start):
    explain(sku, "--plot", tmp_path / f"curve.{kind}")
    assert [file.read_bytes()[: len(start)] for file in tmp_path.iterdir()] == [start]


def test_the_plot_marks_the_break_and_the_optimum(explain, tmp_path):
    explain("at-break", "--plot", tmp_path / "curve.svg")
    labels = re.findall("<!-- (.*?) -->", (tmp_path / "curve.svg").read_text(encoding="utf-8"))
    assert {"Price break", "Optimum: 260", "Order: 260", "Units ordered", "Expected profit"} <= set(labels)


def test_hostile_names_stay_text(cli, hostile, hostile_names, tmp_path):
    for name in hostile_names:
        code, out, _ = cli("explain", "--", hostile.root, name)
        assert code == 0 and out.startswith(f"{printable(name)} at {printable(name)}: order")
        assert out.replace("\n", "").isprintable()
    for name in (name for name in hostile_names if name.startswith(("$", "</"))):
        with warnings.catch_warnings(action="error"):
            assert cli("explain", hostile.root, name, "--plot", tmp_path / "curve.svg")[0] == 0
        assert not [each for each in ElementTree.parse(tmp_path / "curve.svg").iter() if "script" in each.tag]


def test_long_decimals_are_rounded_and_one_period_is_singular():
    money = {"price": 12.42675781, "unit_cost": 3.14159265, "holding_cost": 0.0123456789}
    skus = pl.DataFrame({"sku": ["milk"], **money, "demand_mean": 100, "demand_std": 20, "shelf_periods": 1})
    text = newsvendor.solve(skus).explain("milk")
    assert "after 1 period loses" in text
    assert re.search(r"price +12\.4268\n", text)
    assert not re.search(r"[1-9]\d*\.\d{5}", text)
