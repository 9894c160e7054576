from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from newsvendor.inputs.history.calendar import Calendar, activity_of
from support import runs
from support.runs import NO_GRIDS, cli, write_input

MONDAY = date(2025, 1, 6)
MONEY = {"sku": "a", "price": 10, "unit_cost": 4}


def run(folder, skus, settings=NO_GRIDS, **tables):
    """By the `recent` method, whose demand is the past sales themselves."""
    recent = '[history]\nmethod = "recent"\n'
    return runs.run(
        folder,
        skus,
        settings.replace("[history]\n", recent) if "[history]" in settings else settings + recent,
        **tables,
    )


def weekly(quantities, sku="a", **columns):
    dates = [MONDAY + timedelta(weeks=week) for week in range(len(quantities))]
    return pl.DataFrame({"sku": sku, "date": dates, "quantity": pl.Series(quantities, dtype=pl.Float64), **columns})


def lines(*entries):
    return [{"sku": sku, "date": MONDAY + timedelta(days=day), "quantity": quantity} for sku, day, quantity in entries]


def values_of(published, sku="a"):
    return published["input_demand"].filter(sku=sku)["quantity"].to_list()


def test_lines_are_summed_and_returns_net_off_down_to_zero(tmp_path):
    history = lines(("a", 0, 5), ("a", 6, 4), ("a", 3, -2), ("a", 7, 1), ("a", 8, -9), ("a", 20, 3))
    assert values_of(run(tmp_path, [MONEY], history=history)) == [0, 3, 7]


@pytest.mark.parametrize(("missing", "values"), [("zero", [0, 5, 6]), ("skip", [5, 6])])
def test_missing_periods(tmp_path, missing, values):
    # Week 0 is before the SKU's first line, week 2 has a line for another SKU only, and week 3 for none.
    history = lines(("other", 0, 1), ("a", 7, 5), ("other", 14, 1), ("a", 28, 6))
    published = run(tmp_path, [MONEY], f'{NO_GRIDS}[history]\nmissing = "{missing}"', history=history)
    assert values_of(published) == values
    assert published.policy("a")["demand_mean"] == pytest.approx(11 / 4 if missing == "zero" else 5.5, rel=0.15)
    assert published.manifest["history"]["periods"] == (5 if missing == "zero" else 4)
    assert "2 lines for SKUs that are not in skus" in published.manifest["warnings"][0]


def test_a_blank_quantity_is_unknown_not_zero(tmp_path):
    history = pl.concat([weekly([5, None, 6]), weekly([None] * 3, "b")])
    published = run(tmp_path, [MONEY, MONEY | {"sku": "b"}], history=history)
    assert values_of(published) == [5, 6]
    assert published.policy("a")["warnings"] == "short_history"
    assert published.rejection("b")["rules"] == "no_history"


def days(first, last, weekdays=range(7)):
    every = pl.datetime_range(first, last, "1d", eager=True)
    return every.filter((every.dt.weekday() - 1).is_in(list(weekdays)))


@pytest.mark.parametrize(
    ("moments", "period", "finished"),
    [
        (days(datetime(2025, 1, 6), datetime(2025, 1, 26)), "week", 3),
        (days(datetime(2025, 1, 6), datetime(2025, 1, 25)), "week", 2),
        (days(datetime(2025, 1, 6), datetime(2025, 1, 24), range(5)), "week", 3),
        (days(datetime(2025, 1, 6), datetime(2025, 1, 23), range(5)), "week", 2),
        (days(datetime(2025, 1, 6), datetime(2025, 1, 26), [3]), "week", 3),
        (days(datetime(2025, 1, 1), datetime(2025, 2, 28)), "month", 2),
        (days(datetime(2025, 1, 1), datetime(2025, 2, 27)), "month", 1),
        (days(datetime(2025, 4, 1), datetime(2025, 5, 30), range(5)), "month", 2),
        (pl.Series([datetime(2025, month, 1) for month in (1, 2, 3)]), "month", 3),
        (pl.Series([datetime(2025, 1, 6, 18), datetime(2025, 1, 7, 17, 30)]), "day", 2),
        (pl.Series([datetime(2025, 1, 6, 18), datetime(2025, 1, 7, 11)]), "day", 1),
        (
            days(datetime(2025, 1, 6, 18), datetime(2025, 1, 25, 18)).append(pl.Series([datetime(2025, 1, 26, 1)])),
            "week",
            2,
        ),
        (
            days(datetime(2025, 1, 1, 18), datetime(2025, 2, 27, 18)).append(pl.Series([datetime(2025, 2, 28, 1)])),
            "month",
            1,
        ),
    ],
)
def test_an_unfinished_last_period_is_skipped(moments, period, finished):
    assert (
        len(
            Calendar.of(
                activity_of(moments.to_frame("date").with_columns(location=pl.lit(None, pl.String), quantity=1.0)),
                period,
            ).starts
        )
        == finished
    )


@pytest.mark.parametrize(("last_day", "order"), [(60, 60), (61, 10), (63, 20)])
def test_daily_orders_respect_the_weekday_and_skip_a_closed_sunday(tmp_path, last_day, order):
    history = lines(*(("a", day, 10 * (day % 7 + 1)) for day in range(last_day + 1) if day % 7 != 6))
    published = run(tmp_path, [MONEY], f'{NO_GRIDS}[history]\nperiod = "day"', history=history)
    assert published.policy("a")["order_quantity"] == order


def test_recent_periods_weigh_more_only_where_that_has_paid(tmp_path):
    draw, rows = np.random.default_rng(0), [MONEY | {"sku": str(number)} for number in range(150)]

    def outcome(name, level):
        history = pl.concat(weekly(draw.poisson(level), row["sku"]) for row in rows)
        published = run(tmp_path / name, rows, history=history)
        return published.manifest["history"]["half_life"] or np.inf, published["policies"]["order_quantity"].mean()

    steady, shifted = outcome("steady", np.full(80, 20)), outcome("shifted", np.repeat([20, 60], [65, 15]))
    assert steady[0] >= 32 and steady[1] == pytest.approx(21, abs=0.6)
    assert shifted[0] <= 4 and shifted[1] == pytest.approx(62, abs=2)


def test_the_true_quantile_is_recovered_from_sold_out_sales(tmp_path):
    draw, truth = np.random.default_rng(1), stats.gamma(6, scale=10)
    rows = [MONEY | {"sku": str(number), "unit_cost": 3, "pack_size": 0} for number in range(60)]
    demand, stock = truth.rvs((60, 300), draw), draw.uniform(30, 100, (60, 300))
    history = pl.concat(
        weekly(np.minimum(wanted, held), row["sku"], sold_out=wanted >= held)
        for row, wanted, held in zip(rows, demand, stock, strict=True)
    )
    corrected = run(tmp_path / "marked", rows, history=history)["policies"]["order_quantity"].mean()
    naive = run(tmp_path / "unmarked", rows, history=history.drop("sold_out"))["policies"]["order_quantity"].mean()
    assert corrected == pytest.approx(truth.ppf(0.7), rel=0.02)
    assert naive < 0.88 * truth.ppf(0.7)


def test_kaplan_meier_matches_scipy(tmp_path):
    sales, sold_out = [3.0, 9, 5, 7, 4, 12], [False, True, False, True, False, False]
    # With no margin there is nothing to choose a weighting by, so all periods weigh alike.
    found = run(tmp_path, [MONEY | {"price": 4}], history=weekly(sales, sold_out=sold_out))["input_demand"]
    right = stats.ecdf(stats.CensoredData.right_censored(sales, sold_out)).cdf
    assert found["probability"].cum_sum().to_list() == pytest.approx(right.evaluate(found["quantity"].to_numpy()))


def test_a_sku_that_always_sells_out_orders_more_next_time(tmp_path):
    found = run(tmp_path, [MONEY], history=weekly([20] * 10, sold_out=True)).policy("a")
    assert found["order_quantity"] > 20 and found["warnings"] == "order_above_sold_out"


@pytest.mark.parametrize("family", ["normal", "negative_binomial", "triangular", "uniform", "truncated_normal"])
def test_a_named_family_is_fitted(tmp_path, family):
    sales = [30, 44, 21, 35, 52, 28, 39, 33]
    found = run(tmp_path, [MONEY | {"price": 4, "distribution": family}], history=weekly(sales)).policy("a")
    assert (found["distribution"], found["demand_source"], found["warnings"]) == (
        family,
        "history",
        "sold_below_cost,unlike_recent_sales",
    )
    assert found["demand_mean"] == pytest.approx(np.mean(sales), rel=1e-3)
    assert found["demand_std"] == pytest.approx(np.std(sales, ddof=1), rel=2e-3)


def test_locations_are_kept_apart_or_summed_to_suit_skus(tmp_path):
    history = pl.concat([weekly([5, 5], location="x"), weekly([7, 7], location="y")])
    by_store = run(tmp_path / "stores", [MONEY | {"location": each} for each in "xy"], history=history)
    assert by_store["policies"]["order_quantity"].to_list() == [5, 7]
    assert run(tmp_path / "chain", [MONEY], history=history).policy("a")["order_quantity"] == 12


def test_a_bad_line_is_reported_and_rejects_its_sku(tmp_path):
    history = pl.DataFrame({"sku": ["a", "a", "b"], "date": ["2025-01-06", "soon", "2025-01-06"], "quantity": 4})
    published = run(tmp_path, [MONEY, MONEY | {"sku": "b"}], history=history)
    assert published["rejected"].select("table", "row", "rules").rows() == [
        ("skus", 1, "bad_demand_line"),
        ("history", 2, "unreadable"),
    ]


def test_a_sale_after_midnight_does_not_move_the_day_ordered_for(tmp_path, capsys):
    evenings = days(datetime(2025, 1, 6, 18), datetime(2025, 3, 7, 18)).to_frame("date")  # to a Friday
    history = evenings.with_columns(
        sku=pl.lit("a"), quantity=10 + 190 * (pl.col("date").dt.weekday() == 6).cast(pl.Int64)
    )
    history = pl.concat([history, pl.DataFrame({"date": [datetime(2025, 3, 8, 0, 30)], "sku": "a", "quantity": [1]})])
    assert (
        run(tmp_path, [MONEY], f'{NO_GRIDS}[history]\nperiod = "day"', history=history).policy("a")["order_quantity"]
        == 200
    )
    assert "orders are for Saturday 2025-03-08" in capsys.readouterr().out


@pytest.mark.parametrize("typed", [date(2062, 3, 1), date(2026, 3, 5)])
def test_a_mistyped_year_changes_no_order(tmp_path, typed):
    history = pl.DataFrame(lines(*(("a", day, 20 + day % 5) for day in range(59))))
    clean = run(tmp_path / "clean", [MONEY], history=history)
    found = run(
        tmp_path / "typo", [MONEY], history=history.vstack(pl.DataFrame([{"sku": "a", "date": typed, "quantity": 1}]))
    )
    assert found["input_demand"].equals(clean["input_demand"])
    assert f"from {typed} on" in found.manifest["warnings"][0]


def test_monthly_totals_read_as_weeks_are_warned_of(tmp_path):
    history = [{"sku": "a", "date": date(2025, month, 1), "quantity": 400} for month in range(1, 13)]
    assert "set [history] period" in run(tmp_path, [MONEY], history=history).manifest["warnings"][0]


def test_a_store_column_that_is_not_mapped_is_never_passed_over(tmp_path, capsys):
    rows = [MONEY | {"location": each} for each in "xy"]
    write_input(tmp_path / "in", rows, history=weekly([5, 5], **{"Store No": "x"}))
    assert cli("validate", tmp_path / "in") == 2
    assert "If 'Store No' is the location" in capsys.readouterr().err
    notices = run(tmp_path, rows, history=weekly([5, 5], filiale="x", stockout=True)).manifest["warnings"]
    assert "If it means sold_out" in notices[0] and "'filiale', 'stockout' went unused" in notices[1]
