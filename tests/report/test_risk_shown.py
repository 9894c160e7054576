"""What a person sees of the risk figures: on the page, in the summary and from `explain`."""

import polars as pl
import pytest

from newsvendor.common.wording import money
from newsvendor.outputs.explain.phrases import chance
from newsvendor.outputs.report.summary import summary
from support.browser import figure
from support.runs import NO_GRIDS

THIN = {"price": 50, "unit_cost": 40, "salvage": 0, "distribution": "gamma", "demand_mean": 100, "demand_std": 60}
SAFE = THIN | {"unit_cost": 10, "demand_std": 5}
CAUTIOUS = '[risk]\ncorrelation = 0.4\ntail = 0.05\naversion = 0.2\nby = "style"\n'


@pytest.fixture(scope="module")
def risky(publish, tmp_path_factory, hostile_names):
    """Return a run of 23 styles. The hostile ones are the riskiest, and more so the later their name."""
    rows = [
        THIN | {"sku": f"thin{place}", "style": name, "demand_std": 40 + 4 * place}
        for place, name in enumerate(hostile_names)
    ]
    rows += [SAFE | {"sku": f"safe{size}", "style": f"Safe {size}", "price": 10 + size / 10} for size in range(10, 22)]
    rows.append(SAFE | {"sku": "free", "style": "Free", "price": 13, "distribution": "distribution_free"})
    return publish(tmp_path_factory.mktemp("risky"), rows, CAUTIOUS)


def whole_of(run):
    return run.table("portfolio_risk").filter(pl.col("group").is_null()).sort("correlation").to_dicts()


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("probability", "text"),
    [(0, "under 0.1%"), (0.0004, "under 0.1%"), (0.001, "0.1%"), (0.256, "25.6%"), (1, "over 99.9%")],
)
def test_a_chance_is_never_called_impossible_or_certain(probability, text):
    assert chance(probability) == text


@pytest.mark.slow
def test_the_page_shows_the_portfolio_its_groups_and_a_line(opened, risky, hostile_names):
    report, whole, facts = opened(risky, width=360), whole_of(risky), risky.manifest["risk"]
    own = risky.table("risk").row(by_predicate=pl.col("sku") == "thin9", named=True)
    shown = f"Chance of a loss {round(100 * own['loss_probability'], 1):g}% Average profit in its worst 5% "
    assert shown + f"{own['tail_profit']:,.2f} For the suggested order" in report.details("thin9")
    assert "Chance of a loss under 0.1%" in report.details("safe21")
    assert "Chance of a loss" not in report.details("free")
    report.page.keyboard.press("Escape")
    report.page.wait_for_url(lambda url: "line=" not in url)

    report.tab("risk")
    assert report.text("#risk-sentence") == (
        f"We expect these orders to earn {money(whole[1]['expected_profit'])}. The chance of a loss is "
        f"{whole[1]['loss_probability']:.1%}, and in the worst 5% of outcomes they earn "
        f"{money(whole[1]['tail_profit'])} on average. That assumes a correlation of 0.4 between the items' demands."
    )
    assert report.page.is_visible("#risk svg") and "don't follow your edits" in report.text("#risk")
    labels, _, tails = zip(*report.table("#risk-correlation"), strict=True)
    assert labels == ("0, unrelated", "0.4, assumed", "1, all together")
    assert list(map(figure, tails)) == pytest.approx([line["tail_profit"] for line in whole], abs=0.5)
    trade = (
        f"gives up {money(facts['profit_given_up'])} of expected profit, and gains {money(facts['bad_season_gain'])}"
    )
    assert trade in report.text("#risk-caution")

    groups = report.table("#risk-groups")
    spelt_out = [name.replace("\x1b", "\\x1b").replace("\n", "\\n") for name in hostile_names]
    assert [line[0] for line in groups[:10]] == spelt_out[::-1]
    assert "Showing 20 of 23 groups" in report.text("#risk-groups") and report.page.title() != "taken"
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_summary_has_the_assumed_correlation_with_the_extremes_beside_it(risky):
    text, (none, assumed, full) = words(summary(risky.manifest, None)), whole_of(risky)
    assert "Correlation 0.4 between SKUs' demands, assumed Chance" in text
    for label, name, shown, meaning in (
        ("Chance of a loss", "loss_probability", chance, ""),
        ("Worst 5%", "tail_profit", money, " of profit on average"),
    ):
        beside = f"({shown(none[name])} at correlation 0, {shown(full[name])} at 1)"
        assert f"{label} {shown(assumed[name])}{meaning} {beside}" in text
    assert f"gives up {money(risky.table('risk')['profit_given_up'].sum())} of expected profit" in text


def test_explain_gives_a_skus_own_risk_and_trade(risky, cli):
    own = risky.table("risk").row(by_predicate=pl.col("sku") == "thin9", named=True)
    text = words(cli("explain", risky.root.path, "thin9")[1])
    assert f"The chance of a loss is {own['loss_probability']:.1%}. In the worst 5% of its outcomes" in text
    assert f"expect it to lose {money(-own['tail_profit'])} on average" in text
    assert f"gives up {money(own['profit_given_up'])} of expected profit" in text
    assert f"gains {money(own['bad_season_gain'])} in a bad season" in text
    assert f"at most {own['cost_deviation_90']:.1%} more 9 times in 10" in text
    assert "its chance of a loss is unknown" in cli("explain", risky.root.path, "free")[1]


def test_what_past_errors_suggest_is_beside_the_assumption(publish, tmp_path):
    weeks = pl.date_range(pl.date(2025, 1, 5), pl.date(2025, 12, 28), "1w", eager=True)
    history = [
        {"sku": f"s{sku}", "date": date, "quantity": 100 + week**2 * 7 % 31 + (week + 3) * (sku + 2) ** 3 % 29}
        for sku in range(30)
        for week, date in enumerate(weeks)
    ]
    rows = [{"sku": f"s{sku}", "demand_mean": None, "demand_std": None} for sku in range(30)]
    run = publish(tmp_path, rows, NO_GRIDS + "\n[risk]\n", history=history)
    past, page = run.manifest["risk"]["past_correlation"], (run.root.path / "report.html").read_text("utf-8")
    assert f"assumed; past errors suggest {past:.2f}" in summary(run.manifest, None)
    assert f"Past errors of the forecasts suggest {past:.2f}." in page
    assert 'id="risk-caution"' not in page and 'id="risk-groups"' not in page


@pytest.mark.parametrize(("std", "has_chart"), [(0, False), (0.5, True)])
def test_a_profit_that_hardly_varies_is_not_squeezed_to_show_zero(publish, tmp_path, std, has_chart):
    run = publish(tmp_path, [SAFE | {"sku": "sure", "demand_std": std}], NO_GRIDS + "\n[risk]\n")
    page = (run.root.path / "report.html").read_text("utf-8")
    assert 'id="risk-sentence"' in page
    assert ("The distribution of profit" in page) == ("Zero is too far to the left" in page) == has_chart


def test_the_bar_of_selling_out_is_cut_short_and_says_so(publish, tmp_path):
    run = publish(tmp_path, [THIN | {"sku": "thin"}], NO_GRIDS + "\n[risk]\n")
    tallest = max(run.manifest["risk"]["histogram_shares"])
    assert tallest == pytest.approx(0.8, abs=0.02)  # The critical ratio is 0.2.
    assert f"is cut short, and holds {tallest:.1%} of" in (run.root.path / "report.html").read_text("utf-8")


def test_nothing_is_said_of_risk_unless_it_is_on(publish, tmp_path, cli):
    run = publish(tmp_path, [{"sku": "plain"}], NO_GRIDS)
    assert 'data-tab="risk"' not in (run.root.path / "report.html").read_text("utf-8")
    assert "of a loss" not in summary(run.manifest, None) + cli("explain", run.root.path, "plain")[1]
