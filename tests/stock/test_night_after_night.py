"""A shop with a till, counts and delivery notes, against what its shelves really held."""

import numpy as np
import polars as pl
import pytest

import newsvendor
from support.days import MONEY, STEADY, days

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEPS = STEADY | {"lead_periods": 1, "shelf_periods": 9, "holding_cost": 0.01}


@pytest.fixture
def night(tmp_path):
    """Run the night before this day with these tables, and accept its orders."""

    def run(day, skus, edits=None, accept=True, **tables):
        folder = tmp_path / "in"
        folder.mkdir(exist_ok=True)
        for name, table in {"skus": skus, **tables}.items():
            pl.DataFrame(table).write_parquet(folder / f"{name}.parquet")
        grids = "[evai]\nenabled = false\n[sensitivity]\norder_errors = []\nparameter_error = 0\n"
        (folder / "newsvendor.toml").write_text(f'[run]\nstart = {days(day)[0]}\n[history]\nperiod = "day"\n{grids}')
        result = newsvendor.run(folder, tmp_path / "out")
        if accept:
            newsvendor.accept(tmp_path / "out", edits and pl.DataFrame(edits))
        return result

    return run


def notes(*lines):
    return pl.DataFrame(
        [("a", days(day)[0], 1.0 * units) for day, units in lines], ["sku", "date", "quantity"], orient="row"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("received", "day", "status", "units", "on_order"),
    [
        ([(1, 50)], 2, "received", 50, 0),
        ([(1, 30)], 2, "short", 30, 0),
        ([(1, 30), (2, 20)], 3, "received", 50, 0),
        ([(3, 50)], 4, "received", 50, 0),
        ([(1, 0)], 2, "short", 0, 0),
        ([], 3, "overdue", 0, 50),
        ([], 8, "lapsed", 0, 0),
    ],
)
def test_delivery_notes_close_a_line_and_one_long_overdue_is_given_up(night, received, day, status, units, on_order):
    skus = [KEEPS | {"cover_periods": 5, "opening_stock": 10}]
    assert night(0, skus).policies["order_quantity"].to_list() == [50]
    later = night(day, skus, accept=False, goods_received=notes((-5, 10), *received))
    assert later.order_book.select("status", "received").rows() == [(status, units)]
    assert later.stock_projection["arrivals"].sum() == on_order


@pytest.mark.slow
def test_stock_is_as_old_as_the_book_says(night):
    row = STEADY | {"shelf_periods": 6, "holding_cost": 0.01}
    night(0, [row], edits={"sku": ["a"], "order_quantity": [60]})
    # The 50 that are left sell for five more days, so they serve the whole of a holiday's cover.
    assert night(1, [row | {"cover_periods": 5, "opening_stock": 50}]).policies["order_quantity"].to_list() == [0]


@pytest.mark.slow
def test_the_users_open_orders_outrank_the_book_and_nothing_counts_twice(night):
    skus = [KEEPS | {"lead_periods": 2, "opening_stock": 0}]
    night(0, skus)
    later = night(1, skus, open_orders=notes((2, 4)))
    assert later.stock_projection["arrivals"].sum() == 4
    assert any("outranks the order book" in notice for notice in later.manifest["warnings"])


@pytest.mark.slow
def test_an_edit_is_scored_by_what_it_sold_or_wasted(night):
    skus = [STEADY | {"sku": sku, "shelf_periods": 1} for sku in "ab"]
    night(0, skus, edits={"sku": ["a", "b"], "order_quantity": [15, 15]})
    till = {"sku": ["a", "b"], "date": days(0, 0), "quantity": [15.0, 9.0]}
    assert night(1, skus, history=till).order_book.filter(pl.col("suggested_quantity") == 10)["edit_gain"][
        :2
    ].to_list() == [15, -5]


@pytest.mark.slow
@pytest.mark.parametrize("counts_every_night", [True, False])
def test_the_scorecard_tells_what_happened_and_the_promise_holds(night, counts_every_night):
    count, past, nights = 24, 35, 7
    lead, shelf = np.resize([0, 1, 1], count), np.resize([1, 2, 4], count)
    skus = pl.DataFrame({"sku": [f"item-{n}" for n in range(count)], "lead_periods": lead, "shelf_periods": shelf})
    skus = skus.with_columns(price=MONEY["price"], unit_cost=1.0, holding_cost=0.001)
    till = np.random.default_rng(0).poisson(20, (past + nights, count)) * 1.0
    lots, due, counts, waste = np.zeros((4, count)), *np.zeros((3, nights + 1, count))

    def lines(by_day, first):
        day, item = np.indices(by_day.shape).reshape(2, -1)
        return pl.DataFrame(
            {"sku": skus["sku"][item], "date": days(*(day + first).tolist()), "quantity": by_day.ravel()}
        )

    for day in range(nights):
        counted = lines(counts[: day + 1 if counts_every_night else 1], -1)
        history = lines(till[: past + day], -past).filter(pl.col("quantity") > 0)
        result = night(day, skus, history=history, stock_counts=counted)
        assert result.inputs["opening_stock"].to_list() == lots.sum(axis=0).tolist()
        due[day + lead, np.arange(count)] += result.policies["order_quantity"].to_numpy()
        lots[shelf - 1, np.arange(count)] += due[day]
        sold = np.diff(np.minimum(lots.cumsum(axis=0), till[past + day]), axis=0, prepend=0)
        lots -= sold
        till[past + day], counts[day + 1], waste[day] = sold.sum(axis=0), lots.sum(axis=0), lots[0]
        lots = np.vstack([lots[1:], np.zeros(count)])

    card, sales, wasted = result.scorecard, till[past:-1].sum(), waste[: nights - 1].sum()
    assert card.height == card.select("sku", "period").n_unique() == count * (nights - 1)
    assert (card["sales"].sum(), card["waste"].sum()) == (sales, wasted)
    assert card["sold_out"].sum() == (counts[1:nights] == 0).sum()
    assert card["margin"].sum() == pytest.approx(3 * sales - wasted, rel=1e-3)
    assert card["expected_margin"].sum() == pytest.approx(3 * sales - wasted, rel=0.05)


@pytest.mark.slow
def test_a_leftover_that_is_taken_to_be_salvaged_is_told_of(night):
    night(0, [STEADY], edits={"sku": ["a"], "order_quantity": [100]})
    later = night(1, [STEADY])
    assert later.policies["order_quantity"].to_list() == [10]
    assert any("is taken to be gone" in notice for notice in later.manifest["warnings"])
