"""Sets what accepted runs promised beside what then happened."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.planning.stock.costs import GroupCharges, Terms, Units, cost
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.schemas.working_columns import OWNER


def _summed(by_day: Floats, owner: Ints, first: Ints, last: Ints) -> Floats:
    """Return each owner's total from its first day to its last."""
    totals = np.cumsum(np.pad(by_day, ((0, 0), (1, 0))), axis=1)
    return np.asarray(np.round(totals[owner, last + 1] - totals[owner, first], 9))


def _margin(promises: pl.DataFrame, *columns: str) -> Floats:
    """Return each period's margin at the promise's prices, given the columns with its sales, waste and stock."""
    price, unit_cost, salvage, holding_cost = promises["price", "unit_cost", "salvage", "holding_cost"].to_numpy().T
    sales, waste, stock = promises.select(columns).to_numpy().T
    none = np.zeros(promises.height)
    # A promise's unit cost is the one paid, so it holds any price break already.
    terms = Terms(price, unit_cost, salvage, none, holding_cost, none)
    return cost(Units(sales, none, waste, stock, none), terms, GroupCharges(promises["fees"].to_numpy())).margin


def scorecard(
    promises: pl.DataFrame, ledger: Ledger, movements: Movements, first_day: int, last_day: int
) -> pl.DataFrame:
    """Return the lines of `scorecard` with their OWNER.

    The ledger starts on `first_day`, and sales are known up to `last_day`.
    """
    start, end = (pl.col(name).cast(pl.Int64) for name in ("period", "until"))
    lines = promises.filter(start >= first_day, end <= last_day).sort(OWNER, "period")
    owner, first, last = lines.select(OWNER, start - first_day, end - first_day).to_numpy().T
    lines = lines.with_columns(
        sales=_summed(movements.sold, owner, first, last),
        waste=_summed(ledger.waste, owner, first, last),
        stock=(ledger.left - ledger.waste)[owner, last],
        sold_out=_summed(1.0 * ledger.sold_out, owner, first, last) > 0,
    )
    return lines.select(
        *(OWNER, "period", "sales", "expected_sales", "waste", "expected_waste", "sold_out"),
        margin=_margin(lines, "sales", "waste", "stock"),
        expected_margin=_margin(lines, "expected_sales", "expected_waste", "expected_stock"),
    )
