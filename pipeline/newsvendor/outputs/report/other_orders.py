"""Evaluates other order quantities for each SKU, so that the page can show an edit's effect without a model."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors, tidy
from newsvendor.maths.models import packs
from newsvendor.maths.models.items import Items
from newsvendor.planning.analysis.solution import SolvedBatch

# These are the distances of the trial orders from the placed one, as shares of it or of mean demand if that is larger.
# The page interpolates between them.
_FINE = np.array([0.02, 0.04, 0.06, 0.08, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 2, 4])
_COARSE = np.array([0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.75, 1, 2])
TRIAL_DISCOUNT = 0.01  # Profit is linear in a group discount, so any small one gives its slope.
MOST_FINE = 4_000  # A page with more lines has room only for coarse curves.


def _step_size(batch: SolvedBatch, scale: Floats) -> Floats:
    """Return the smallest change of each order: a pack, or with no packs one unit, or 0.1 for a small order."""
    return np.where(batch.items.pack_size > 0, batch.items.pack_size, np.where(scale < 10, 0.1, 1.0))


def _quantities(batch: SolvedBatch, step: Floats, scale: Floats, shares: Floats) -> Floats:
    """Return the orders to try, with the shape (orders, rows). Both sides of each price break are among them."""
    order = batch.reported.quantity
    away = np.vstack([step, np.ceil(np.outer(shares, scale) / step) * step])
    tried = [0 * order, step, order, order - away, order + away]
    if batch.items.breaks:
        starts = batch.items.breaks.min_quantity.T
        starts = np.where(np.isfinite(starts), starts, 0)
        tried += [starts, *(packs.round_up(each, step) - step for each in starts)]
    quantities = np.maximum(np.vstack(tried), 0)
    return np.sort(np.where(quantities == order, order, tidy(quantities.ravel()).reshape(quantities.shape)), axis=0)


@ignore_float_errors
def other_orders(batch: SolvedBatch, cheaper: Items, *, fine: bool) -> pl.DataFrame:
    """Return each row's profit curve: trial orders, their change in profit, and their unit costs if those differ.

    `fill_floor` is the smallest trial order that reaches the row's `min_fill_rate`. An order below `booked_floor`
    leaves booked units unserved. Profits and costs are before any group discount, and a discount d adds d ×
    `curve_gains` to profit. `cheaper` is the batch's items, with TRIAL_DISCOUNT taken off those in a group break.
    """
    scale = np.maximum(batch.reported.quantity, batch.items.demand.mean)
    step = _step_size(batch, scale)
    quantities = _quantities(batch, step, scale, _FINE if fine else _COARSE).T
    rows, column = np.nonzero(np.diff(quantities, prepend=-1.0) > 0)
    items = batch.items.take(rows)
    totals = quantities[rows, column]
    orders = batch.model.resized(items, batch.order.take(rows), totals)
    outcome = batch.model.evaluate(items, orders, capped=True)
    discounted = outcome if cheaper is batch.items else batch.model.evaluate(cheaper.take(rows), orders, capped=True)
    reaches = outcome.fill_rate >= (items.rules.min_fill_rate if items.rules else 0) - 1e-9
    unserved = 0 * totals if outcome.unserved is None else outcome.unserved
    needed = np.where(unserved > 1e-7 * items.all_demand, totals + unserved / items.good_share, np.nan)
    points = pl.DataFrame(
        {
            "row": rows,
            "curve_orders": totals,
            "curve_changes": np.nan_to_num(outcome.profit - batch.reported.profit[rows]).round(2),
            "curve_gains": np.nan_to_num((discounted.profit - outcome.profit) / TRIAL_DISCOUNT).round(3),
            "curve_costs": outcome.unit_cost_paid,
            "reaches": reaches | (totals >= batch.reported.quantity[rows]),
            "needed": needed.round(6),
        }
    )
    curves = points.group_by("row", maintain_order=True).agg(
        pl.exclude("reaches", "needed"),
        fill_floor=pl.col("curve_orders").filter("reaches").min(),
        booked_floor=pl.col("needed").fill_nan(None).max(),
    )
    costs = pl.col("curve_costs")
    gains = pl.col("curve_gains")
    curves = curves.with_columns(pl.when(gains.list.max() > 0).then(gains))
    varies = (costs.list.min() < costs.list.max()) | ~costs.list.first().is_close(
        pl.Series(batch.reported.unit_cost_paid)
    )
    return curves.drop("row").with_columns(pl.when(varies).then(costs), step=step)
