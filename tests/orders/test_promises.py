"""What `accept` promises is what the run expected, whatever the source of demand."""

import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.orders.book import OrderBook
from newsvendor.store.output_folder import OutputFolder
from support.days import days
from support.runs import NO_GRIDS, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DEMANDS = {
    "exponential": {"distribution": "exponential", "demand_mean": 20.0},
    "poisson": {"distribution": "poisson", "demand_mean": 20.0},
    "uniform": {"distribution": "uniform", "demand_min": 5.0, "demand_max": 35.0},
    "triangular": {"distribution": "triangular", "demand_min": 0.0, "demand_mode": 10.0, "demand_max": 50.0},
    "lognormal": {"distribution": "lognormal", "demand_mean": 20.0, "demand_std": 25.0},
    "free": {"distribution": "distribution_free", "demand_mean": 20.0, "demand_std": 6.0},
    "balking": {"demand_mean": 20.0, "demand_std": 6.0, "balk_threshold": 5.0, "balk_sale_rate": 0.5},
    "fee": {"demand_mean": 20.0, "demand_std": 6.0, "order_cost": 3.0},
    "table": {},
    "forecast": {},
    "history": {},
}
TIMINGS = {
    "fresh": {"lead_periods": 1, "cover_periods": 1, "shelf_periods": 1},
    "week": {"lead_periods": 2, "cover_periods": 3, "opening_stock": 45.0},
    "single": {"opening_stock": 4.0},
    "keeps": {"lead_periods": 2, "cover_periods": 3, "shelf_periods": 9, "opening_stock": 45.0, "holding_cost": 0.02},
}


@pytest.fixture(scope="module")
def promised(tmp_path_factory):
    """Return the policies of every demand at every timing, beside the sums of their promises over the cover."""
    folder = tmp_path_factory.mktemp("promises")
    money = {"price": 5.0, "unit_cost": 3.0}
    rows = [
        {"sku": sku, "location": place} | money | DEMANDS[sku] | TIMINGS[place] for sku in DEMANDS for place in TIMINGS
    ]
    rows = pl.DataFrame(rows, infer_schema_length=None)
    sales = np.random.default_rng(0).negative_binomial(4, 1 / 6, 70)
    tables = {
        "demand_tables": {"sku": "table", "quantity": [0.0, 18.0, 60.0], "probability": [0.3, 0.5, 0.2]},
        "forecasts": {"sku": ["forecast"], "p10": 6.0, "p50": 18.0, "p90": 41.0},
        "history": {"sku": "history", "date": days(*range(-70, 0)), "quantity": sales},
    }
    settings = f'[run]\nstart = {days(0)[0]}\n[history]\nperiod = "day"\n{NO_GRIDS}'
    policies = newsvendor.run(write_input(folder / "in", rows, settings, **tables), folder / "out").policies
    assert policies.height == rows.height
    newsvendor.accept(folder / "out")
    promises = OrderBook.of(OutputFolder.at(str(folder / "out"))).promises()
    covered = promises.join(policies.select("sku", "location", "arrives_on"), on=["sku", "location"])
    margin = 2 * pl.col("expected_sales") - 3 * pl.col("expected_waste")
    is_covered = pl.col("period") >= pl.col("arrives_on")
    sums = covered.group_by("sku", "location").agg(
        sales=pl.col("expected_sales").filter(is_covered).sum(),
        margin=margin.filter(is_covered).sum() - pl.col("fees").sum(),
    )
    return policies.join(sums, on=["sku", "location"])


def test_the_promised_sales_are_the_runs(promised):
    np.testing.assert_allclose(promised["sales"], promised["expected_sales"], atol=1e-7)


def test_the_promised_margin_is_the_runs_where_nothing_outlasts_the_cover(promised):
    ending = promised.filter(pl.col("location") != "keeps")
    np.testing.assert_allclose(ending["margin"], ending["expected_margin"], atol=1e-6)


def test_exponential_demand_promises_its_closed_form(promised):
    row = promised.row(by_predicate=(pl.col("sku") == "exponential") & (pl.col("location") == "fresh"), named=True)
    assert row["order_quantity"] == 10
    assert row["margin"] == pytest.approx(5 * 20 * (1 - np.exp(-0.5)) - 30, abs=0.01)
