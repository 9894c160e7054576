"""The risk of the portfolio and of its groups, against simulation."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special

import newsvendor
from support.risk_oracle import SimulatedSeason, even_scores, loss_and_tail, with_risk
from support.season_rows import COAT, season_rows

SHOCKS = even_scores(20_000)
THIN = COAT | {"unit_cost": 80, "fixed_order": 200}
SLOW = COAT | {"distribution": "poisson", "demand_mean": 0.7, "unit_cost": 50, "fixed_order": 1}
PORTFOLIOS = {
    "one": [THIN],
    "three": season_rows("markdowns", 3, seed=1),
    "thirty": [row | {"unit_cost": 80, "breaks": []} for row in season_rows("markdowns", 30, seed=2)],
    "three hundred": [THIN, THIN | {"shortage_penalty": 20}, THIN | {"demand_std": 50}] * 100,
    "lopsided": [THIN | {"demand_mean": 20_000, "demand_std": 9_000, "fixed_order": 20_000}, *[THIN] * 30],
    "slow movers": [SLOW | {"demand_mean": mean} for mean in (0.4, 0.8, 1.3)],
    "equal slow movers": [SLOW | {"unit_cost": 55}] * 59,  # They break even midway between two steps.
    "many slow movers": [SLOW | {"demand_mean": mean} for mean in np.linspace(0.3, 1.2, 60)],
}


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_portfolio(name):
    rows, draw = PORTFOLIOS[name], np.random.default_rng(0)
    result = with_risk(rows, {"correlation": 0.4})
    table, curves = result.portfolio_risk, {}
    assert table.select("correlation", "is_assumed").rows() == [(0, False), (0.4, True), (1, False)]
    policies = result.policies.iter_rows(named=True)
    for row, policy in zip(rows, policies, strict=True):
        if id(row) not in curves:
            curves[id(row)] = SimulatedSeason(row).profits(policy, SHOCKS, draw)
    for found in table.iter_rows(named=True):
        shared, own = found["correlation"] ** 0.5, (1 - found["correlation"]) ** 0.5
        scores = (shared * SHOCKS + own * draw.normal(size=len(SHOCKS)) for _ in rows)
        places = ((special.ndtr(each) * (len(SHOCKS) - 1)).round().astype(int) for each in scores)
        profits = sum(curves[id(row)][each] for row, each in zip(rows, places, strict=True))
        loss, worst = loss_and_tail(profits, 0.1)
        assert found["expected_profit"] == pytest.approx(result.policies["expected_profit"].sum(), abs=0.01)
        assert found["loss_probability"] == pytest.approx(loss, abs=0.015)
        figures = [found[name] for name in ("tail_profit", "profit_05", "profit_50", "profit_95")]
        # The profits of many slow movers come in steps of a quarter of their std, which the figures smooth over.
        tolerance = 0.15 if name.endswith(" slow movers") else 0.05
        assert figures == pytest.approx([worst, *np.percentile(profits, [5, 50, 95])], abs=tolerance * profits.std())


def test_each_group_has_the_risk_that_it_would_have_alone():
    styles = [10, 2, None, 2, 2]
    rows = [THIN | {"demand_std": 40 + 10 * at, "style": style} for at, style in enumerate(styles)]
    table = with_risk([*rows, THIN | {"style": 7, "price": -1}], {"by": "Style"}).portfolio_risk
    assert table["group"].unique(maintain_order=True).to_list() == [None, "(blank)", "10", "2"]
    alone = with_risk([row for row in rows if row["style"] == 2], {}).portfolio_risk
    for name, tolerance in {"expected_profit": 0.01, "loss_probability": 0.005, "tail_profit": 50}.items():
        assert table.filter(group="2")[name].to_list() == pytest.approx(alone[name].to_list(), abs=tolerance)


def test_empty_text_is_a_blank_group():
    table = with_risk([COAT | {"style": each} for each in ("", None)], {"by": "style"}).portfolio_risk
    assert set(table["group"]) == {None, "(blank)"}


def test_only_the_whole_portfolio_pays_fees():
    rows, fee = [THIN | {"supplier": "Acme"}], pl.DataFrame({"group_by": ["supplier"], "fee": 500})
    free, paid = (with_risk(rows, {"by": "supplier"}, shared_limits=each).portfolio_risk for each in (None, fee))
    assert_frame_equal(free.filter(group="Acme"), paid.filter(group="Acme"))
    for name in ("expected_profit", "tail_profit", "profit_50"):
        assert (free[name] - paid[name])[:3].to_list() == pytest.approx([500] * 3, abs=0.02)
    assert (paid["loss_probability"] > free["loss_probability"] + 0.02)[:3].all()


def test_a_portfolio_that_buys_nothing_or_has_no_valid_row():
    found = with_risk([COAT | {"fixed_order": 0}], {})
    assert set(found.portfolio_risk.select("loss_probability", "tail_profit", "profit_95").rows()) == {(0, 0, 0)}
    assert with_risk([COAT | {"price": -1}], {}).portfolio_risk.is_empty()


@pytest.mark.parametrize("by", ["style", "shop"])
def test_the_rows_of_a_style_share_a_second_shock(by):
    styles = ["a"] * 15 + ["b"] * 6 + ["c"] + [None] * 4
    rows = [THIN | {"style": style, "shop": str(index % 3)} for index, style in enumerate(styles)]
    skus = pl.DataFrame(rows).with_columns(sku=pl.int_range(pl.len()).cast(pl.String))
    settings = {"risk": {"correlation": 0.3, "by": by}, "season": {"by": "style"}, "run": {"partition_rows": 7}}
    result = newsvendor.solve(skus, settings=settings)
    assert not any("no more alike" in each for each in result.notices)
    draw = np.random.default_rng(0)
    curve = SimulatedSeason(THIN).profits(result.policies.row(0, named=True), SHOCKS, draw)
    luck = {style: draw.normal(size=len(SHOCKS)) for style in "abc"}
    for found in result.portfolio_risk.iter_rows(named=True):
        profits, shared = 0, found["correlation"]
        for row in (row for row in rows if found["group"] in (None, row[by] or "(blank)")):
            within = max(0.7, shared) if row["style"] else shared
            score = shared**0.5 * SHOCKS + (within - shared) ** 0.5 * luck.get(row["style"], 0)
            score += (1 - within) ** 0.5 * draw.normal(size=len(SHOCKS))
            profits = profits + curve[(special.ndtr(score) * (len(SHOCKS) - 1)).round().astype(int)]
        loss, worst = loss_and_tail(profits, 0.1)
        assert found["loss_probability"] == pytest.approx(loss, abs=0.02), found
        assert found["tail_profit"] == pytest.approx(worst, abs=0.06 * profits.std()), found
