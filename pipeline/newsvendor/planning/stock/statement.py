"""Builds `stock_movements`, which shows how each SKU's last count became tonight's stock."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.planning.stock.ledger import Ledger, Movements
from newsvendor.planning.stock.movements import by_day
from newsvendor.planning.stock.tonight import is_since_count
from newsvendor.schemas.movements import Movement
from newsvendor.schemas.working_columns import OWNER

_DAY = pl.col("day")
_QUANTITY = pl.col("quantity")
_LINES = pl.Schema({OWNER: pl.Int64, "day": pl.Int64, "kind": pl.String, "quantity": pl.Float64})
_KINDS = pl.Enum([each.value for each in Movement])


def stock_movements(
    ledger: Ledger, movements: Movements, last: pl.DataFrame, moves: pl.DataFrame, later: pl.DataFrame, first: int
) -> pl.DataFrame:
    """Return the lines of `stock_movements`, with their OWNER.

    `later` has the movements that followed a count on its own day, which `last` includes.
    """
    is_since = is_since_count(last, ledger.left.shape, first)
    # Goods that expire on the night of a closing count are in that count.
    may_expire = is_since_count(last.with_columns(pl.col("closed") - pl.col("at_closing")), ledger.left.shape, first)

    def of_kind(kind: Movement, units: Floats) -> pl.DataFrame:
        owner, day = np.nonzero(units)
        return pl.DataFrame({OWNER: owner, "day": first + day}).with_columns(
            kind=pl.lit(kind.value), quantity=units[owner, day]
        )

    later = later.join(last, on=[OWNER, "day"], how="semi").select(_LINES.names())
    counted = last.join(later.group_by(OWNER).agg(change=_QUANTITY.sum()), on=OWNER, how="left").select(
        OWNER,
        day="closed",
        kind=pl.when("is_real").then(pl.lit(Movement.COUNT.value)).otherwise(pl.lit(Movement.BROUGHT_FORWARD.value)),
        quantity=(_QUANTITY - pl.col("change").fill_null(0)).clip(0),
    )
    today = first + ledger.left.shape[1]
    recorded = moves.join(last.select(OWNER, "closed"), on=OWNER).filter((pl.col("closed") < _DAY) | (today == _DAY))
    received = by_day(moves.filter(_QUANTITY > 0), len(is_since), first, today)
    lines = pl.concat(
        [
            counted,
            later,
            recorded.select(_LINES.names()),
            of_kind(Movement.CUSTOMER_RETURN, np.round(ledger.inflow - received, 9) * is_since),
            of_kind(Movement.SALE, -movements.sold * (is_since & ~movements.is_estimated)),
            of_kind(Movement.ESTIMATED_SALE, -movements.sold * (is_since & movements.is_estimated)),
            of_kind(Movement.EXPIRY, -ledger.waste * (may_expire & ~movements.is_salvaged)),
            of_kind(Movement.SALVAGE, -ledger.waste * (may_expire & movements.is_salvaged)),
        ]
    )
    lines = lines.with_columns(pl.col("kind").cast(_KINDS)).sort(OWNER, "day", "kind", "quantity")
    lines = lines.group_by(OWNER, "day", "kind", maintain_order=True).agg(_QUANTITY.sum())

    # Whatever else the ledger did to a day's stock, as when it couldn't fall below 0, is one more line.
    closing = np.column_stack([ledger.left - ledger.waste, ledger.lots.sum(axis=1)])
    days = lines.group_by(OWNER, "day", maintain_order=True).agg(_QUANTITY.sum())
    stock = pl.Series(closing[days[OWNER].to_numpy(), np.maximum(days["day"].to_numpy() - first, 0)])
    # A morning's count stands as the stock of the night before, whatever the ledger then held.
    mornings = last.filter(pl.col("closed") < _DAY).select(OWNER, day="closed", is_count=True)
    days = days.with_columns(stock=stock).join(mornings, on=[OWNER, "day"], how="left", maintain_order="left")
    days = days.with_columns(stock=pl.when("is_count").then(_QUANTITY).otherwise("stock"))
    gap = pl.col("stock") - pl.col("stock").shift(fill_value=0).over(OWNER) - _QUANTITY
    gaps = days.select(OWNER, "day", kind=pl.lit(Movement.UNEXPLAINED.value, _KINDS), quantity=gap)
    lines = pl.concat([lines, gaps.filter(_QUANTITY.abs() > 1e-7)]).sort(OWNER, "day", "kind")
    lines = lines.filter((_QUANTITY != 0) | pl.col(OWNER).is_first_distinct())
    return lines.select(
        OWNER,
        date=_DAY.cast(pl.Date),
        kind=pl.col("kind").cast(pl.String),
        quantity=_QUANTITY.round(9) + 0.0,
        stock=_QUANTITY.cum_sum().over(OWNER).round(9) + 0.0,
    )
