"""Turns deliveries, returns and adjustments into one table of dated movements, and lays that out for the ledger."""

from __future__ import annotations

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats
from newsvendor.inputs.history.periods import Timeline
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.schedule import COVER
from newsvendor.planning.stock.ledger import Lots, Movements
from newsvendor.schemas.movements import Movement
from newsvendor.schemas.working_columns import OWNER

_DATE = pl.col("date")
_DAY = pl.col("day")
_QUANTITY = pl.col("quantity")
_KIND = pl.col("kind")
_HOURS = (_DATE - _DATE.dt.truncate("1d")).dt.total_seconds() / 3600
TIME = pl.when(_HOURS > 0).then(_HOURS)  # A line's hour of the day. Midnight stands for a date with no time.
EXPIRES = pl.col("expires_on").dt.date().cast(pl.Int64).cast(pl.Float64)
_EXPIRED = "(?i)expir|out.?of.?date|past.?(its.?)?date|best.?before|(use|sell).?by|waste|spoil|stale"
# A movement's `quantity` is below 0 if the units went.
MOVES = pl.Schema(
    {
        OWNER: pl.Int64,
        "day": pl.Int64,
        "time": pl.Float64,
        "kind": pl.String,
        "quantity": pl.Float64,
        "expires": pl.Float64,
        "has_expired": pl.Boolean,
    }
)


def moves_of(receipts: pl.DataFrame, assumed: pl.DataFrame, adjustments: pl.DataFrame) -> pl.DataFrame:
    """Return every movement but the sales, with the columns of MOVES. Each frame has an OWNER and a `day`."""
    is_return = pl.when(_QUANTITY < 0).then(pl.lit(Movement.RETURN_TO_SUPPLIER.value))
    found = [
        pl.DataFrame(schema=MOVES),
        receipts.with_columns(kind=is_return.otherwise(pl.lit(Movement.DELIVERY.value))),
        assumed.with_columns(kind=pl.lit(Movement.ASSUMED_DELIVERY.value)),
        adjustments.with_columns(
            kind=pl.lit(Movement.ADJUSTMENT.value), has_expired=pl.col("reason").str.contains(_EXPIRED)
        ),
    ]
    moves = pl.concat(found, how="diagonal").select(MOVES.names()).filter(_QUANTITY != 0)
    return moves.with_columns(pl.col("has_expired").fill_null(False)).sort(pl.all())


def by_day(lines: pl.DataFrame, count: int, first: int, stop: int) -> Floats:
    """Return the sum of the lines' quantities by row and day."""
    matrix = np.zeros((count, stop - first))
    lines = lines.filter(_DAY.is_between(first, stop - 1))
    np.add.at(matrix, (lines[OWNER].to_numpy(), lines["day"].to_numpy() - first), lines["quantity"].to_numpy())
    return matrix


def laid_out(
    rows: pl.DataFrame,
    first: int,
    counts: pl.DataFrame,
    moves: pl.DataFrame,
    sold: tuple[Floats, Flags],
    cover_ends: pl.DataFrame,
    timeline: Timeline,
    days_summed: int,
) -> Movements:
    """Return the movements from the `first` day to the start. `sold` is from `daily_sales`.

    Goods with no shelf life are salvaged on each `day` in `cover_ends`.
    """
    start = timeline.first_day
    net_sales, is_estimated = sold

    def lots(wanted: pl.DataFrame) -> Lots:
        wanted = wanted.filter(first <= _DAY).sort(OWNER, maintain_order=True)
        columns = wanted.select(OWNER, _DAY - first, "quantity", pl.col("expires") - first)
        return Lots(*(column.to_numpy() for column in columns))

    is_plain = _KIND.is_in([Movement.DELIVERY, Movement.ASSUMED_DELIVERY]) & pl.col("expires").is_null()
    owner, day = np.nonzero(net_sales < 0)
    brought_back = pl.DataFrame({OWNER: owner, "day": first + day, "quantity": -net_sales[owner, day]})
    gone = moves.filter(_QUANTITY < 0).with_columns(-_QUANTITY)
    is_return = _KIND.eq(Movement.RETURN_TO_SUPPLIER.value)
    shelf = np.nan_to_num(numbers(rows, "shelf_periods"), nan=np.inf, posinf=np.inf).clip(1)
    usual_life = np.maximum(shelf - rows.select(COVER).to_series().to_numpy(), 1)
    ends = by_day(cover_ends.with_columns(quantity=1.0), rows.height, first, start)
    return Movements(
        received=by_day(moves.filter(is_plain), rows.height, first, start),
        sold=np.maximum(net_sales, 0),
        is_estimated=is_estimated,
        is_salvaged=(ends > 0) & np.isinf(shelf)[:, None],
        added=lots(pl.concat([moves.filter(_QUANTITY > 0, ~is_plain), brought_back], how="diagonal")),
        removed=lots(gone.filter(~is_return, ~pl.col("has_expired"))),
        written_off=lots(gone.filter("has_expired")),
        returned=lots(gone.filter(is_return)),
        at_closing=lots(counts.filter("at_closing")),
        at_opening=lots(counts.filter(~pl.col("at_closing"))),
        is_real=np.isin(np.arange(rows.height), counts.filter("is_real")[OWNER].to_numpy()),
        shelf_life=np.rint(shelf * timeline.mean_days),
        usual_life=np.rint(usual_life * timeline.mean_days),
        days_summed=days_summed,
    )
