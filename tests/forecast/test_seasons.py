from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.sales import START, dates, from_means, history_of, items, solved, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def peaks(past, coming, months, start=START, days=7):
    return np.array([day.month in months for day in dates(past, coming, start, days)])


def share_of_truth(result, means):
    return result.policies["demand_mean"].to_numpy() / means


@pytest.mark.parametrize(("count", "start", "months"), [(30, START, (11, 12)), (1, date(2027, 1, 4), (5, 6))])
def test_a_season_that_was_seen_once_is_expected_again(count, start, months):
    result, means = from_means(np.tile(10 + 190 * peaks(78, 25, months, start), (count, 1)), 17, 8, start)
    assert share_of_truth(result, means) == pytest.approx(1, abs=0.2)
    spread = result.policies["demand_std"].to_numpy() / means
    assert spread.min() > 0.1 and spread.max() < 0.3  # a Poisson's would be 0.025
    assert "The strong season of earlier years: +1," in result.explain("item-0")
    assert not warned(result, "season_unseen")


def test_days_have_seasons_too():
    means = np.full((12, 1), 8) * (1 + 3 * peaks(400, 35, (8,), days=1))
    assert share_of_truth(*from_means(means, 28, 7, period="day")).mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("seasonal", [2, 15])
def test_only_the_items_that_had_a_season_get_one(seasonal):
    means = 30 + 200 * (np.arange(40) < seasonal)[:, None] * peaks(78, 25, (11, 12))
    assert share_of_truth(*from_means(means, 17, 8)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("weeks", [40, 60, 112])
def test_the_weeks_after_a_season_are_ordinary(weeks):
    start = date(2027, 1, 11)
    result, means = from_means(np.full((20, 1), 40) * (1 + 5 * peaks(weeks, 5, (11, 12), start)), 1, 4, start)
    assert share_of_truth(result, means) == pytest.approx(1, abs=0.15)
    assert result.policies["warnings"].is_null().all()


@pytest.mark.parametrize("lead", [0, 13, 26])
def test_a_smooth_year_is_followed(lead):
    means = np.full((20, 1), 100) * np.exp(0.7 * np.sin(np.arange(84 + lead) * 2 * np.pi / 52.18))
    assert share_of_truth(*from_means(means, lead, 4)).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("weeks", [30, 80])
def test_a_lasting_step_is_no_season(weeks):
    means = np.full((20, 1), 50) * (1 + (np.arange(weeks + 10) >= weeks - 16))
    assert share_of_truth(*from_means(means, 6, 4)).mean() == pytest.approx(1, abs=0.2)


def test_a_season_that_fails_to_come_is_given_up():
    start = date(2026, 11, 30)
    means = np.full((20, 1), 40) * (1 + 4 * (peaks(80, 2, (11, 12), start) & (np.arange(82) < 52)))
    assert share_of_truth(*from_means(means, 0, 2, start)).mean() < 1.4


def test_a_new_item_takes_the_portfolios_season_and_an_ended_one_does_not():
    units = np.random.default_rng(0).poisson(np.tile(40 + 160 * peaks(78, 0, (11, 12)), (20, 1)))
    units[0, :60] = units[1, 55:] = 0
    found = solved(items(20, lead_periods=17, cover_periods=8), history_of(units, dates(78))).policies["demand_mean"]
    assert found[0] == pytest.approx(1600, rel=0.2) and found[1] < 400


def test_a_time_of_year_that_was_never_seen_is_warned_of():
    skus = items(3, lead_periods=[1, 17, 40], cover_periods=2)
    result = solved(skus, history_of(np.full((3, 26), 20), dates(26)))
    assert warned(result, "season_unseen") == ["item-1"]
    single = solved(items(1), history_of(np.full(26, 20), dates(26)), date(2026, 11, 2))
    assert warned(single, "season_unseen") == ["item-0"]


def test_partitions_change_no_seasonal_forecast():
    means = np.arange(10, 21)[:, None] * (1 + 4 * peaks(78, 25, (11, 12)))
    whole, split = (from_means(means, 17, 8, rows=rows)[0] for rows in (None, 3))
    for table in ("policies", "period_demand"):
        assert_frame_equal(getattr(whole, table), getattr(split, table), check_exact=True)
    assert whole.period_demand.filter(pl.col("period").dt.month() == 9)["season"].abs().max() == 0


def in_months(weeks, months, mean=100):
    return np.array([mean * (week.month in months) for week in weeks])


@pytest.mark.parametrize(("start", "past"), [(date(2026, 11, 2), 110), (date(2026, 11, 30), 115)])
def test_an_item_that_was_launched_in_its_only_season_is_forecast_once_that_has_come_again(start, past):
    weeks = dates(past, 0, start)
    units = np.random.default_rng(0).poisson([in_months(weeks, (11, 12)), *np.full((11, past), 20)])
    result = solved(items(12), history_of(units, weeks), start)
    assert result.policies["demand_mean"][0] == pytest.approx(100, rel=0.2)


def test_an_item_that_is_out_of_season_does_not_take_a_season_from_before_its_launch():
    weeks = dates(60, 0, start := date(2026, 6, 1))
    means = [*[in_months(weeks, (11, 12)), in_months(weeks, (6, 7))] * 6, *np.full((3, 60), 20)]
    result = solved(items(15), history_of(np.random.default_rng(0).poisson(means), weeks), start)
    assert result.policies["demand_mean"][:2].to_list() == pytest.approx([0, 100], rel=0.15, abs=3)


@pytest.mark.parametrize(("period", "count", "mean"), [("week", 2, 210), ("day", 24, 30)])
def test_a_season_that_starts_on_a_weeks_last_day_is_expected_in_the_next(period, count, mean):
    days = dates(490, 0, start := date(2026, 11, 2), 1)
    means = [*[3 + in_months(days, (11, 12), 27)] * count, *np.full((24 - count, 490), 6)]
    result = solved(items(24), history_of(np.random.default_rng(0).poisson(means), days), start, period)
    assert result.policies["demand_mean"][:count].mean() == pytest.approx(mean, rel=0.25)


def test_an_item_that_sold_only_at_its_launch_a_year_ago_is_warned_of_until_a_line_of_0_marks_it_seasonal():
    weeks = dates(68, 0, start := date(2026, 11, 2))
    units = np.random.default_rng(0).poisson([*[in_months(weeks, (11, 12))] * 2, *np.full((22, 68), 20)])
    history = pl.concat([history_of(units, weeks), pl.DataFrame({"sku": "item-1", "date": weeks[0], "quantity": 0.0})])
    result = solved(items(24), history, start)
    assert warned(result, "seasonal_or_ended") == ["item-0"]
    assert result.policies["demand_mean"][1] == pytest.approx(100, rel=0.2)


def intermittent(past):
    """Return the sales of 1,000 items with no season. Each sells in a quarter of the periods, 10 units on average."""
    random = np.random.default_rng(0)
    return (random.random((1000, past)) < 0.25) * random.geometric(0.1, (1000, past))


def solved_for_july(units, period):
    past, july = units.shape[1], 12 * 2026 + 6
    months = [date(month // 12, month % 12 + 1, 1) for month in range(july - past, july)]
    days, start = (months, date(2026, 7, 1)) if period == "month" else (dates(past), START)
    return solved(items(len(units)), history_of(units, days), start, period)


@pytest.mark.parametrize(("period", "past"), [("month", 38), ("week", 130)])
def test_intermittent_sales_that_fall_together_by_chance_are_no_season(period, past):
    factors = solved_for_july(intermittent(past), period).demand_factors
    assert factors.filter(factor="strong season").height <= 3


@pytest.mark.parametrize(("period", "past", "year"), [("month", 38, 12), ("week", 130, 52)])
def test_an_intermittent_item_keeps_a_yearly_peak_that_is_far_above_its_other_sales(period, past, year):
    units = intermittent(past)
    units[:10] = units[:10] > 0
    units[:10, past % year :: year] = 50
    found = solved_for_july(units, period).policies["demand_mean"][:10]
    assert found.to_list() == pytest.approx([50] * 10, rel=0.35)
    assert found.mean() == pytest.approx(50, rel=0.25)


def lumpy_share_of_truth(orders, lift, period, past):
    """Return the forecast over the true mean, for lumps of 4 to 8 units with a season from June to August."""
    draw, days = np.random.default_rng(0), 1 if period == "day" else 7
    count = 40 if period == "day" else 300
    rates = draw.uniform(*orders, (count, 1)) * np.where(peaks(past, 1, (6, 7, 8), days=days), lift, 1)
    lumps = draw.integers(4, 9, (count, 1))
    history = history_of(draw.poisson(rates[:, :past]) * lumps, dates(past, days=days))
    return solved(items(count), history, period=period).policies["demand_mean"].sum() / (rates * lumps)[:, -1].sum()


@pytest.mark.parametrize(
    ("orders", "lift", "period", "past"),
    [
        ((0.3, 1), 4, "day", 490),
        ((0.5, 3), 5, "week", 80),
        ((0.2, 0.6), 8, "week", 80),
        ((0.5, 3), 5, "week", 132),
        ((2, 6), 0.25, "week", 80),
    ],
)
def test_a_repeated_season_of_goods_that_sell_in_lumps_has_the_right_mean(orders, lift, period, past):
    assert lumpy_share_of_truth(orders, lift, period, past) == pytest.approx(1, abs=0.06)
