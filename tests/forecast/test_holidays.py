import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from holidays import country_holidays

import newsvendor
from newsvendor.inputs.history.holidays import Holidays
from newsvendor.inputs.history.periods import as_day
from support.sales import dates, history_of, items, solved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Baden-Württemberg's, from the state's law on holidays, until Corpus Christi 2026.
HOLIDAYS = {date(2025, *each) for each in ((10, 3), (11, 1), (12, 25), (12, 26))} | {
    date(2026, *each) for each in ((1, 1), (1, 6), (4, 3), (4, 6), (5, 1), (5, 14), (5, 25), (6, 4))
}


def bakery(start, days, holiday=80, eve=52, **options):
    """A weekday sells 40 and a Sunday 90."""
    when = dates(days, 0, start, 1)
    eves = {date.fromordinal(day.toordinal() - 1) for day in HOLIDAYS}
    means = [90 if day.weekday() == 6 else holiday if day in HOLIDAYS else eve if day in eves else 40 for day in when]
    history = history_of(np.random.default_rng(0).poisson(means, (10, days)), when)
    return solved(items(10), history, start, "day", **options)


@pytest.mark.parametrize(
    ("start", "holiday", "expected"),
    [(date(2026, 6, 4), 80, 80), (date(2026, 6, 4), 25, 25), (date(2026, 6, 3), 80, 52), (date(2026, 6, 9), 80, 40)],
)
def test_the_effect_of_holidays_and_their_eves_is_learnt(start, holiday, expected):
    result = bakery(start, 260, holiday, holidays="de-bw")
    assert result.policies["demand_mean"].mean() == pytest.approx(expected, rel=0.15)
    assert ("Public holiday" in result.explain("item-0")) == (expected != 40)


def test_a_first_holiday_is_halfway_to_a_sunday_with_a_wide_spread():
    known, unknown = (bakery(date(2025, 10, 3), 70, holidays=code).policies for code in ("DE-BW", None))
    # The median is halfway, and the wide spread puts the mean 6% above it.
    assert known["demand_mean"].mean() == pytest.approx(1.06 * np.sqrt(40 * 90), rel=0.1)
    assert (known["demand_mean"] + 1.645 * known["demand_std"]).min() > 80 > 1.5 * unknown["demand_mean"].max()


def test_a_shop_that_closed_on_every_holiday_is_told_that_it_counts_as_open():
    result = bakery(date(2026, 6, 4), 100, 0, holidays="DE-BW")
    assert any("cover a public holiday" in notice for notice in result.notices)


@pytest.mark.parametrize(("code", "words"), [("Swabia", "not a known country"), ("DE-XX", "Give one of .*DE-BW")])
def test_an_unknown_country_or_region_is_refused(code, words):
    with pytest.raises(newsvendor.InputError, match=words):
        bakery(date(2026, 6, 4), 10, holidays=code)


@pytest.mark.parametrize(("name", "value", "is_new"), [("fair", 1, True), ("heat", 35, True), ("heat", 19, False)])
def test_a_value_of_a_driver_that_history_never_saw_draws_a_notice(name, value, is_new):
    when = dates(30, 1)
    past = pl.DataFrame({"date": when[:-1], "fair": 0, "heat": np.resize([10, 15, 20], 30)})
    drivers = pl.concat(
        [past, pl.DataFrame({"date": when[-1:], "fair": 0, "heat": 15} | {name: value})], how="vertical_relaxed"
    )
    result = solved(
        items(2), history_of(np.full((2, 30), 9), when), tables={"drivers": drivers}, drivers=["fair", "heat"]
    )
    assert [each.split()[0] for each in result.notices if "never seen" in each] == [name] * is_new


@pytest.mark.parametrize(("start", "mean"), [(date(2026, 5, 11), 500), (date(2026, 6, 15), 600)])
def test_the_factors_of_a_week_add_up_from_a_usual_level_with_no_holiday(start, mean):
    weeks, closed = dates(110, 0, start), country_holidays("DE", "BW")
    means = [100 * sum(week + timedelta(day) not in closed for day in range(6)) for week in weeks]
    history = history_of(np.random.default_rng(0).poisson(means, (5, 110)), weeks)
    result = solved(items(5), history, start, holidays="DE-BW")
    factors = result.demand_factors.filter(sku="item-0")["quantity"]
    assert factors.sum() == pytest.approx(result.policies["demand_mean"][0])
    assert [factors[0], factors.sum()] == pytest.approx([600, mean], rel=0.04)


@pytest.mark.slow
def test_holidays_that_differ_from_each_other_get_a_spread_that_covers_them():
    days, draw = dates(700, days=1), np.random.default_rng(0)
    is_holiday = np.isin(days, list(country_holidays("DE", "BW", range(days[0].year, days[-1].year + 1))))
    start = min(day for day in country_holidays("DE", "BW", days[-1].year + 1) if day.weekday() < 5)

    def relative_std(holidays_differ_by):
        factor = np.exp(is_holiday * np.resize([1, -1, -1], 700) * holidays_differ_by)
        history = history_of(draw.poisson(200 * factor, (10, 700)), days)
        settings = {"history": {"period": "day", "holidays": "DE-BW"}, "run": {"start": start}}
        policies = newsvendor.solve(items(10), history=history, settings=settings).policies
        return (policies["demand_std"] / policies["demand_mean"]).mean()

    assert relative_std(0) < 0.2
    assert 0.4 < relative_std(0.5) < 0.9


def test_weekdays_that_a_history_of_four_days_has_not_reached_are_not_closed():
    history = history_of(np.full((5, 4), 20), dates(4, days=1))
    policies = solved(items(5).with_columns(cover_periods=2), history, period="day").policies
    assert policies["demand_mean"].to_list() == pytest.approx([40] * 5, rel=0.1)


@pytest.mark.parametrize("day", [date(2020, 1, 1), "2020-01-01"])
def test_a_last_sale_date_for_every_row_can_be_a_default(day):
    history = history_of(np.full((2, 20), 20), dates(20))
    result = newsvendor.solve(items(2), history=history, settings={"defaults": {"last_sale_date": day}})
    assert result.policies["order_quantity"].to_list() == [0, 0]


def test_christmas_eve_is_an_eve_when_it_is_also_a_day_off_for_christmas():
    when, actual = dates(420, 0, start := date(2027, 12, 24), 1), country_holidays("US", observed=False)
    means = [30 if day in actual else 150 if day + timedelta(1) in actual else 100 for day in when]
    history = history_of(np.random.default_rng(0).poisson(means, (5, 420)), when)
    result = solved(items(5), history, start, "day", holidays="US")
    assert result.policies["demand_mean"].mean() == pytest.approx(150, rel=0.15)


@pytest.mark.parametrize(
    ("code", "day", "holiday", "eve"),
    [
        ("US", date(2027, 7, 5), 0, 0),  # a day off for a Sunday's holiday
        ("GB-ENG", date(2027, 3, 29), 1, 0),  # Easter Monday
        ("CO", date(2026, 1, 12), 1, 0),  # Epiphany moves to this Monday,
        ("CO", date(2026, 1, 6), 0, 0),  # and its own date is a working day.
        ("HU", date(2025, 12, 24), 0, 1),  # a bridge day
        ("DE", date(2027, 10, 3), 0, 0),  # a holiday on the day of rest
        ("SA", date(2022, 9, 23), 0, 0),  # the same, on a Friday
        ("SA", date(2026, 2, 22), 1, 0),  # a holiday on a Sunday, which is a working day there
    ],
)
def test_which_days_count(code, day, holiday, eve):
    number = as_day(day)
    assert Holidays.of(code, number, number).counts(np.array([number]), "day")[:, 0].tolist() == [holiday, eve]


@pytest.mark.parametrize(("code", "rest_day", "start"), [("EG", 4, date(2026, 10, 8)), ("IL", 5, date(2026, 9, 13))])
def test_a_first_holiday_is_halfway_to_the_countrys_own_day_of_rest(code, rest_day, start):
    when = dates(42, 0, start, 1)
    means = [90 if day.weekday() == rest_day else 40 for day in when]
    history = history_of(np.random.default_rng(0).poisson(means, (10, 42)), when)
    result = solved(items(10), history, start, "day", holidays=code)
    assert result.policies["demand_mean"].mean() == pytest.approx(np.sqrt(40 * 90), rel=0.15)


@pytest.mark.parametrize(
    ("code", "words"), [("GB", "such as Easter Monday.*GB-ENG"), ("UA", "no days in 2026"), ("GB-ENG", ""), ("DK", "")]
)
def test_a_code_that_lacks_days_draws_a_notice(code, words):
    notices = [each for each in bakery(date(2026, 6, 4), 10, holidays=code).notices if "[history] holidays" in each]
    assert [bool(re.search(words, each)) for each in notices] == [True] * bool(words)
