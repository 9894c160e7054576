"""What early sales say of the rest of a season, against simulated seasons and the exact posterior."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special, stats

import newsvendor
from support.oracle import law
from support.season_rows import COAT, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASE = Path(__file__).parents[1] / "cases" / "season" / "input"


def simulated_rest(row, draw):
    """Return the rest of many seasons, drawn as likely as each would have given the row's early sales."""
    mean, share, correlation = row["demand_mean"], row["share_so_far"], row["signal_correlation"]
    family = "gamma" if row["distribution"] == "negative_binomial" else row["distribution"]
    rate = law({"distribution": family, "demand_mean": mean, "demand_std": (row["demand_std"] ** 2 - mean) ** 0.5})
    scores = np.linspace(-6, 6, 601)
    rates = rate.ppf(special.ndtr(scores)).clip(0)
    signal, noise = draw.normal(size=(2, 100_000))
    pace = np.interp(np.clip(signal / correlation, -4, 4), scores, rates)
    chances = stats.poisson.pmf(round(row["sold_so_far"]), share * pace * mean / pace.mean())
    score = correlation * draw.choice(signal, len(signal), p=chances / chances.sum())
    return draw.poisson((1 - share) * np.interp(score + (1 - correlation**2) ** 0.5 * noise, scores, rates))


def test_the_demand_to_come_is_that_of_simulated_seasons():
    plans = [(6, 4, 0), (6, 4, 5), (20, 11, 2), (40, 20, 18), (200, 90, 70), (200, 60, 30)]
    rows = [
        COAT
        | {"distribution": family, "demand_mean": mean, "demand_std": std, "sold_so_far": sold}
        | {"share_so_far": 0.25, "signal_correlation": 0.85, "opening_stock": 1}
        for family in ("gamma", "lognormal", "negative_binomial")
        for mean, std, sold in plans
    ]
    draw = np.random.default_rng(0)
    for row, found in zip(rows, solve(rows).policies.iter_rows(named=True), strict=True):
        rest = simulated_rest(row, draw)
        assert found["demand_mean"] == pytest.approx(rest.mean(), rel=0.04), row
        assert found["demand_std"] == pytest.approx(rest.std(), rel=0.08), row
        orders = np.arange(int(found["order_quantity"]) - 12, found["order_quantity"] + 13).clip(0)[:, None]
        profits = (90 * np.minimum(orders + 1, rest[:20_000]) - 30 * orders).mean(axis=1)
        assert profits[12] >= profits.max() - 0.01 * 100 * rest.mean(), row
        assert found["warnings"] is None


def test_the_rows_of_the_season_case_are_revised_as_simulated():
    tables = {path.stem: pl.read_csv(path, infer_schema_length=None) for path in CASE.iterdir()}
    tables["skus"] = tables["skus"].filter(pl.col("sku").str.starts_with("in_season"))
    found = newsvendor.solve(tables["skus"], markdown_steps=tables["markdown_steps"])
    draw = np.random.default_rng(0)
    rows = found.inputs.with_columns(revised=found.policies["demand_mean"])
    rows = rows.filter(pl.col("distribution").is_in(["normal", "gamma", "lognormal"]), pl.col("signal_correlation") > 0)
    assert rows.height > 3
    for row in rows.iter_rows(named=True):
        assert row["revised"] == pytest.approx(simulated_rest(row, draw).mean(), rel=0.04), row


@pytest.mark.parametrize("family", ["normal", "gamma", "lognormal", "uniform", "negative_binomial"])
def test_sales_of_hundreds_are_as_good_as_exact(family):
    plan = COAT | {"distribution": family, "demand_mean": 1_500, "demand_std": 600, "share_so_far": 0.25}
    rows = [plan | {"sold_so_far": sold, "signal_correlation": r} for sold in (220, 375, 560) for r in (0.5, 0.8, 0.95)]
    demand, noise = law(plan), special.ndtri(np.linspace(0.0005, 0.9995, 1_000))
    for row, found in zip(rows, solve(rows).policies["demand_mean"], strict=True):
        weight = row["signal_correlation"] ** 2
        score = weight * special.ndtri(demand.cdf(4 * row["sold_so_far"])) + (1 - weight) ** 0.5 * noise
        assert found == pytest.approx(0.75 * demand.ppf(special.ndtr(score)).clip(0).mean(), rel=0.02), row


def fashion_world(draw, styles, lines, within, spread, signal, share):
    """Return rows with lognormal rates and their early sales, and the true mean of what is to come."""

    def shock():
        return within**0.5 * draw.normal(size=(styles, 1)) + (1 - within) ** 0.5 * draw.normal(size=(styles, lines))

    plan, pace = np.exp(draw.uniform(np.log(4), np.log(60), (styles, lines))), shock()
    rate = plan * np.exp(spread * (signal * pace + (1 - signal**2) ** 0.5 * shock()) - spread**2 / 2)
    sold = draw.poisson(share * plan * np.exp(spread / signal * pace - (spread / signal) ** 2 / 2))
    rows = pl.DataFrame({"demand_mean": plan.ravel(), "sold_so_far": sold.ravel()}).with_columns(
        sku=pl.int_range(pl.len()).cast(pl.String),
        style=pl.int_range(pl.len()) // lines,
        demand_std=(pl.col("demand_mean") + pl.col("demand_mean") ** 2 * np.expm1(spread**2)).sqrt(),
        **{
            "price": 100,
            "unit_cost": 40,
            "distribution": pl.lit("gamma"),
            "share_so_far": share,
            "signal_correlation": signal,
        },
    )
    return rows, (1 - share) * rate.ravel()


def test_the_lines_of_a_style_learn_from_each_other():
    rows, truth = fashion_world(np.random.default_rng(2), 80, 10, within=0.6, spread=0.4, signal=0.95, share=0.15)
    settings = {"season": {"by": "style", "correlation": 0.6}}
    together = newsvendor.solve(rows, settings=settings).policies
    guesses = [each["demand_mean"].to_numpy() for each in (newsvendor.solve(rows).policies, together)]
    alone, by_style = (np.sqrt(((each / truth - 1) ** 2).mean()) for each in guesses)
    assert by_style < 0.87 * alone
    unsold = (rows["sold_so_far"] == 0).to_numpy()
    assert [each[unsold].sum() for each in guesses] == pytest.approx([truth[unsold].sum()] * 2, rel=0.15)
    split = newsvendor.solve(rows, settings=settings | {"run": {"partition_rows": 333}}).policies
    assert_frame_equal(split.drop("run_id"), together.drop("run_id"), check_exact=True)


def test_a_plan_that_is_no_wider_than_chance_is_not_revised_and_says_so():
    found = solve([COAT | {"demand_std": 10, "sold_so_far": 60, "share_so_far": 0.25}])
    assert found.policies["demand_mean"].item() == pytest.approx(150, rel=1e-3)
    assert any("don't revise such a plan" in each for each in found.notices)
