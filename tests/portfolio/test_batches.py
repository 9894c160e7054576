"""Small kinds of row share batches, which must change no result by a bit."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.data.generator import mixed_portfolio
from newsvendor.planning.portfolio import batches
from newsvendor.schemas.outputs import RUN_TABLES
from support.random_rows import every_model
from support.rows import solve, solved_batches

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_grids():
    return solve(every_model(150, 8))


def with_limits_and_covers():
    skus, breaks = mixed_portfolio(120, 2)
    row, plain = pl.int_range(pl.len()), pl.col("reservation_curve").is_null() & pl.col("purchase_window").is_null()
    skus = skus.with_columns(
        budget_group=pl.when(row < 40).then(pl.lit("tight")),
        shelf_periods=pl.when(plain & (row % 3 == 0)).then(3),
        fixed_order=pl.when(plain & (row % 17 == 0)).then(12.0),
    )
    limits = pl.DataFrame({"group_by": "supplier", "group": "Cobalt", "minimum": 20_000.0})
    budgets = pl.DataFrame({"budget_group": "tight", "limit": 9_000.0})
    no_grids = {"evai": {"enabled": False}, "sensitivity": {"order_errors": [], "parameter_error": 0}}
    return newsvendor.solve(skus, breaks, budgets=budgets, shared_limits=limits, settings=no_grids)


@pytest.mark.parametrize("solved", [with_grids, with_limits_and_covers])
@pytest.mark.slow
def test_shared_batches_give_what_one_for_each_kind_does(solved, monkeypatch):
    shared = solved()
    monkeypatch.setattr(batches, "_FEW_ROWS", 0)
    apart = solved()
    assert len(list(solved_batches(shared))) < 0.8 * len(list(solved_batches(apart)))
    for table in RUN_TABLES:
        assert_frame_equal(getattr(shared, table), getattr(apart, table), check_exact=True)
