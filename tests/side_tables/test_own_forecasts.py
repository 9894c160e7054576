"""The user's own forecasts in a run: joined ids, cutoffs, point forecasts, correlation, and history beside them."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from newsvendor.errors import InputError
from newsvendor.inputs.settings import Settings
from support.days import MONEY, days, solve
from support.runs import NO_GRIDS, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EVEN = MONEY | {"price": 2.0}  # Its order is the median.
OWN = MONEY | {"demand_mean": 20, "demand_std": 4}


def around(middle):
    middle = np.asarray(middle, dtype=float)
    return {"M": middle, "M-lo-80": middle - 5, "M-hi-80": middle + 5}


def said(result, words):
    return any(words in notice for notice in result.notices)


def at(*keys):
    return [EVEN | {"sku": sku, "location": location} for sku, location in keys]


def orders(result):
    return result.policies["order_quantity"].to_list()


@pytest.mark.parametrize("form", ["{0}_{1}", "{0}/{1}", "{1}_{0}", "{1} - {0}", "{0}|{1}"])
def test_an_id_joins_a_sku_and_a_location(form):
    keys = [("rye_large", "north_1"), ("rye_large", "south"), ("rye", "south"), ("süß-", "south")]
    forecasts = {"unique_id": [*(form.format(*key) for key in keys), "bun"], **around([10, 20, 30, 40, 50])}
    result = solve(*at(*keys, ("bun", "south")), forecasts=forecasts, settings={"run": {"partition_rows": 2}})
    assert orders(result) == [10, 20, 30, 40, 50] and not result.notices


def test_the_products_own_sku_key_is_an_id():
    rows = at(("a|b", "c"), ("a", "b|c"), ("a\\", "c"), ("d|", None))
    keys = solve(*(row | OWN | {"sku": row["sku"]} for row in rows)).policies["sku_key"]
    assert orders(solve(*rows, forecasts={"sku_key": keys, **around([10, 20, 30, 40])})) == [10, 20, 30, 40]


def test_ids_that_read_both_ways_follow_the_others_or_are_refused():
    rows = at(("1", "2"), ("2", "1"), ("7", "1"))
    result = solve(*rows, forecasts={"unique_id": ["2_1", "1_2", "1_7"], **around([10, 20, 30])})
    assert orders(result) == [10, 20, 30]
    rows[2] |= {"demand_mean": 5, "demand_std": 0}
    result = solve(*rows, forecasts={"unique_id": ["2_1", "1_2"], **around([10, 20])})
    messages = result.rejected.filter(table="skus")["message"]
    assert len(messages) == 2 and all("can mean 1 at 2 or 2 at 1" in each for each in messages)


def test_an_unmatched_id_is_given_its_cause():
    forecasts = {"unique_id": ["a_north", "a_west", "b_north", "anorth"], **around([10] * 4)}
    result = solve(*at(("a", "north")), forecasts=forecasts)
    assert said(result, "skus has 'a', but not at 'west'") and said(result, "skus has no SKU 'b'")
    assert said(result, "'anorth' (no part of it") and result.rejected.height == 3


def test_each_date_takes_the_latest_cutoff_by_the_start():
    lines = {"ds": days(0, 1, 2, 0, 1, 2), "cutoff": days(-2, -2, -2, -1, -1, 1), **around([10, 20, 30, 11, 21, 99])}
    result = solve(EVEN | {"cover_periods": 3}, forecasts={"unique_id": "a", **lines})
    assert result.period_demand["demand_mean"].to_list() == pytest.approx([11, 21, 30], abs=0.01)
    assert said(result, "cutoff is after the start")


def test_with_no_start_the_latest_cutoff_begins_the_run():
    lines = {"ds": days(-9, -8, 0, 1), "cutoff": days(-10, -10, -1, -1), **around([10, 20, 30, 40])}
    result = solve(EVEN, start=None, forecasts={"unique_id": "a", **lines})
    assert result.policies.select("order_quantity", "arrives_on").row(0) == (30, *days(0))


def test_one_of_several_models_is_named_by_a_setting():
    forecasts = {"unique_id": ["a"], **around([10]), "N": 30.0, "N-lo-80": 20.0, "N-hi-80": 40.0}
    assert orders(solve(EVEN, forecasts=forecasts, settings={"forecasts": {"model": "N"}})) == [30]
    with pytest.raises(InputError, match="no such column"):
        solve(EVEN, forecasts=forecasts, settings={"forecasts": {"model": "ETS"}})
    with pytest.raises(InputError, match="several models: A, B"):
        solve(EVEN, forecasts={"unique_id": ["a"], "A": 1, "B": 2})


@pytest.mark.parametrize(
    "columns", [{"unique_id": ["a"], "ETS": 9}, {"sku": ["a"], "yhat": 9}, {"sku": ["a"], "quantity": 9}]
)
def test_a_point_forecast_with_no_past_is_refused(columns):
    result = solve(EVEN, OWN | {"sku": "b"}, forecasts=columns)
    assert "no past errors" in result.rejected["message"].item()


def quantiles(result, probability):
    return result.input_demand.filter(probability=probability)["quantity"].to_numpy()


@pytest.mark.parametrize(("past", "source"), [(4, "y"), (30, "y"), (30, "history")])
def test_a_point_forecasts_range_holds_demand_as_often_as_it_says(past, source):
    random = np.random.default_rng(1)
    count = 400
    mean, std = random.uniform(80, 200, count), random.uniform(3, 20, count)
    skus = np.arange(count).astype(str)
    lines = pl.DataFrame({"unique_id": skus.repeat(past + 1), "ds": days(*range(-past, 1)) * count})
    lines = lines.with_columns(ETS=mean.repeat(past + 1), y=random.normal(mean, std, (past + 1, count)).T.ravel())
    # The coming period's y is wild, and must not be seen.
    tables = {"forecasts": lines.with_columns(y=pl.when(pl.col("ds") < days(0)[0]).then("y").otherwise(1e6))}
    if source == "history":
        tables = {"forecasts": lines.drop("y"), "history": lines.select(sku="unique_id", date="ds", quantity="y")}
    result = solve(*(MONEY | {"sku": sku} for sku in skus), **tables)
    for probability in (0.1, 0.5, 0.9):
        assert stats.norm.cdf(quantiles(result, probability), mean, std).mean() == pytest.approx(probability, abs=0.02)
    assert result.policies["warnings"].str.contains("few_past_errors").sum() == count * (past < 8)


def test_a_point_forecasts_spread_grows_with_its_horizon_as_its_errors_did():
    cutoffs = np.arange(-42, -2).repeat(2)
    ahead = np.tile([1, 2], 40)
    dates = [*(cutoffs + ahead).tolist(), 0, 1]
    y = [*(1000 + np.where(ahead == 1, 10, 30) * (-1.0) ** cutoffs), None, None]
    lines = {"unique_id": "a", "ds": days(*dates), "cutoff": [*days(*cutoffs.tolist()), None, None], "y": y, "M": 1000}
    found = solve(MONEY | {"cover_periods": 2}, forecasts=lines).period_demand
    assert found["demand_std"].to_list() == pytest.approx([10, 30], rel=0.06)
    assert found["demand_mean"].to_list() == pytest.approx([1000, 1000], rel=0.001)


@pytest.mark.parametrize("correlation", [None, 0, 0.3, 0.6, 0.9])
def test_the_variance_of_a_sum_of_days_follows_their_correlation(correlation):
    std = np.array([10.0, 20, 10, 15, 10, 25, 10])
    forecasts = {f"p{level}": stats.norm.ppf(level / 100, 200, std) for level in (1, 5, *range(10, 100, 10), 95, 99)}
    settings = {"forecasts": {"correlation": correlation}}
    result = solve(
        MONEY | {"cover_periods": 7}, forecasts={"sku": "a", "date": days(*range(7)), **forecasts}, settings=settings
    )
    quantity, chance = result.cover_demand.select("quantity", "probability").to_numpy().T
    variance = (std**2).sum() + (correlation or 0) * (std.sum() ** 2 - (std**2).sum())
    assert np.sqrt(chance @ (quantity - chance @ quantity) ** 2) == pytest.approx(np.sqrt(variance), rel=0.04)
    assert said(result, "nearly independent") == (correlation is None)


def test_history_beside_forecasts_is_shown_and_not_said_to_be_outranked():
    history = {"sku": "a", "date": days(-3, -2, -1), "quantity": [7, 8, 9]}
    result = solve(EVEN, forecasts={"sku": ["a"], "date": days(0), **around([30])}, history=history)
    assert not said(result, "outranks") and result.recent_sales["quantity"].to_list() == [7, 8, 9]
    assert result.period_demand.select("period", "demand_mean").rows() == [(*days(0), pytest.approx(30))]
    drawn = result.plot("a").axes[1].containers[-1].lines[2][0].get_segments()[0]
    assert drawn[:, 1] == pytest.approx([25, 35])


@pytest.mark.parametrize(
    ("history", "sales"),
    [
        ({"sku": "a", "date": days(-3, -2, -1), "quantity": ["7", "x", "9"]}, [7, 9]),
        ({"sku": "a", "day of sale": days(-1), "units": 7}, []),
        ({"sku": "a", "date": days(-2, -1), "quantity": -7}, []),
    ],
)
def test_a_history_that_sets_no_demand_changes_no_order_and_stops_no_run(tmp_path, history, sales):
    rows = pl.DataFrame(
        [OWN | {"lead_periods": 1, "cover_periods": 2, "last_sale_date": Settings().today() + timedelta(1)}]
    )
    settings = f'[history]\nperiod = "day"\n[checks]\nblock = true\n[run]\nmax_rejected = 0\n{NO_GRIDS}'
    without, given = run(tmp_path / "a", rows, settings), run(tmp_path / "b", rows, settings, history=history)
    assert given["policies"].equals(without["policies"]) and given["recent_sales"]["quantity"].to_list() == sales
    notices = " ".join(given.manifest["warnings"])
    assert "history set no demand" in notices and ("history can't be read" in notices) == (not sales)


def test_an_old_forecast_is_warned_of_and_holds_no_other_back():
    today = Settings().today()
    dates = [today - timedelta(60), today - timedelta(59), today, today + timedelta(1)]
    forecasts = {"sku": list("aabb"), "date": dates, **around([10, 20, 30, 40])}
    result = solve(EVEN, EVEN | {"sku": "b", "cover_periods": 2}, start=None, forecasts=forecasts)
    assert result.policies.select("arrives_on", "warnings").rows() == [(today, "stale_forecast"), (today, None)]


@pytest.mark.parametrize("age", [0, 60])
def test_a_run_says_when_every_forecast_is_old(age):
    forecasts = {"sku": ["a"], "date": [Settings().today() - timedelta(age)], **around([10])}
    assert said(solve(EVEN, start=None, forecasts=forecasts), "60 days ago") == bool(age)


def test_a_forecast_that_begins_after_the_start_is_noticed():
    forecasts = {"unique_id": ["a", "b"], "ds": days(0, 60), **around([10, 20])}
    result = solve(EVEN, EVEN | {"sku": "b"}, forecasts=forecasts)
    assert orders(result) == [10, 20] and said(result, "forecasts of 1 SKU begin after the start")


def test_periods_before_a_launch_are_no_proof_of_a_perfect_forecast():
    before = pl.DataFrame({"ds": days(*range(-12, 0)), "ETS": 0.0, "y": 0.0})
    coming = pl.DataFrame({"unique_id": ["a", "b"], "ds": days(0, 0), "ETS": [50.0, 0.0]})
    forecasts = pl.concat([coming, before.join(coming.select("unique_id"), how="cross")], how="diagonal")
    result = solve(EVEN, EVEN | {"sku": "b"}, forecasts=forecasts)
    assert result.policies.select("sku", "order_quantity", "warnings").rows() == [("b", 0, None)]
    assert "no past errors" in result.rejected.filter(table="skus")["message"].item()
