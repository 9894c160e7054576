"""Gathers the counts from which the ledger starts, and sets each in order among the movements of its day."""

from __future__ import annotations

import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.inputs.history.periods import DAYS_IN, as_day
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.findings import day_text, findings, units_text
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.movements import Movement
from newsvendor.schemas.warnings import Finding, RowWarning
from newsvendor.schemas.working_columns import OWNER

_DAY = pl.col("day")
_TIME = pl.col("time")
_QUANTITY = pl.col("quantity")
_OPENS = 9  # Sales with no time are spread between these hours.
_CLOSES = 18
_NOON = 12  # A delivery with no time is taken to come then.
_COUNTS = pl.Schema(
    {
        OWNER: pl.Int64,
        "day": pl.Int64,
        "quantity": pl.Float64,
        "expires": pl.Float64,
        "at_closing": pl.Boolean,
        "is_real": pl.Boolean,  # It is false for a stock that a run only worked out.
        "time": pl.Float64,
        "taken_on": pl.Int64,  # for a count that stands for now, the day on which it was taken
    }
)


def counts_of(
    rows: pl.DataFrame, given: pl.DataFrame | None, promises: pl.DataFrame | None, config: RunConfig
) -> pl.DataFrame:
    """Return every count that tells a row's stock. `given` is from `whole_counts`.

    Those lines outrank `opening_stock`, and both outrank what an accepted run recorded.
    """
    period, start, _ = config.timeline
    # Stock with no date was counted today, or just before the start in a replay.
    today = as_day(config.today)
    now = pl.lit(today if today < start + DAYS_IN[period] else start, pl.Int64)
    found = [pl.DataFrame(schema=_COUNTS)]
    if given is not None:
        has_expired = (start <= _DAY) & (pl.col("expires") < start).fill_null(False)
        found.append(
            given.select(
                OWNER,
                _DAY.clip(upper_bound=start),
                "expires",
                "time",
                quantity=pl.when(has_expired).then(0.0).otherwise("quantity"),
                at_closing=start > _DAY,
                is_real=True,
                taken_on=pl.when("is_undated").then(now).otherwise("day"),
            )
        )
    opening = rows.select(
        pl.int_range(pl.len()).alias(OWNER),
        day=pl.lit(start, pl.Int64),
        quantity="opening_stock",
        at_closing=False,
        is_real=True,
        taken_on=now,
    )
    found.append(opening.filter(_QUANTITY.is_finite()).join(found[-1], on=OWNER, how="anti"))
    counts = pl.concat(found, how="diagonal")
    return (
        counts if promises is None else pl.concat([counts, _recorded_counts(promises, counts, start)], how="diagonal")
    )


def _recorded_counts(promises: pl.DataFrame, later: pl.DataFrame, start: int) -> pl.DataFrame:
    """Return the opening stock of the accepted runs that came before each row's `later` counts.

    The stock that the first such run only worked out is not real, but gives the ledger a start.
    """
    recorded = promises.filter(pl.col("period") == pl.col("planned_from")).select(
        OWNER, day=pl.col("period").cast(pl.Int64), quantity="opening_stock", at_closing=False, is_real="is_counted"
    )
    recorded = recorded.join(later.group_by(OWNER).agg(earliest=_DAY.min()), on=OWNER, how="left")
    recorded = recorded.filter(pl.col("earliest").fill_null(start) > _DAY).drop("earliest")
    return recorded.filter(pl.col("is_real") | (_DAY.min().over(OWNER) == _DAY))


def with_omitted_as_empty(counts: pl.DataFrame, omitted: pl.DataFrame, start: int) -> pl.DataFrame:
    """Add a count of 0 for each report that has `omitted` a row, which is from `omitted_counts`."""
    days = pl.concat(
        [omitted.select(OWNER, "day"), omitted.filter(pl.col("own") < pl.col("previous")).select(OWNER, day="previous")]
    )
    empty = days.with_columns(
        _DAY.clip(upper_bound=start), quantity=0.0, at_closing=start > _DAY, is_real=True, taken_on="day"
    )
    return pl.concat([counts, empty], how="diagonal")


def later_that_day(
    counts: pl.DataFrame, moves: pl.DataFrame, sales: pl.DataFrame, sold: Floats, first: int
) -> pl.DataFrame:
    """Return the movements that followed a count with a time, on its own day. `sold` is by row and day from `first`.

    They have an OWNER, a `day`, a `kind`, a `quantity`, and whether their order `is_guessed`.
    """
    timed = (
        counts.filter("at_closing", _TIME.is_not_null(), first <= _DAY)
        .select(OWNER, "day", counted="time")
        .unique([OWNER, "day"])
    )
    counted = pl.col("counted")
    moved = moves.join(timed, on=[OWNER, "day"]).select(
        OWNER,
        "day",
        "kind",
        quantity=_QUANTITY * (_TIME.fill_null(_NOON) > counted),
        is_guessed=_TIME.is_null() & (counted < _CLOSES),
        moved=_QUANTITY.abs(),
    )
    stamped = sales.drop_nulls("time").join(timed, on=[OWNER, "day"])
    stamped = stamped.group_by(OWNER, "day").agg(stamped=_QUANTITY.sum(), after=_QUANTITY.filter(counted < _TIME).sum())
    timed = timed.join(stamped, on=[OWNER, "day"], how="left").fill_null(0)
    total = pl.Series(sold[timed[OWNER].to_numpy(), timed["day"].to_numpy() - first])
    share = ((_CLOSES - counted) / (_CLOSES - _OPENS)).clip(0, 1)
    after = pl.col("after") + share * (total - pl.col("stamped"))
    later_sales = timed.select(
        OWNER, "day", kind=pl.lit(Movement.SALE.value), quantity=-after, is_guessed=False, moved=0.0
    )
    return pl.concat([moved, later_sales]).sort(pl.all())


def as_at_closing(counts: pl.DataFrame, later: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Bring each count with a time forward to its day's closing, by the movements that came `later` that day.

    Findings are returned too, for a last count that may have been before or after a movement with no time.
    """
    change = later.group_by(OWNER, "day", maintain_order=True).agg(_QUANTITY.sum()).filter(_QUANTITY != 0)
    guessed = later.filter("is_guessed").join(counts.group_by(OWNER).agg(_DAY.max()), on=[OWNER, "day"], how="semi")
    side = pl.when(_QUANTITY == 0).then(pl.lit("before")).otherwise(pl.lit("after"))
    detail = pl.format(
        "A movement of {} on {} has no time, and was taken to be {} the count",
        units_text("moved"),
        day_text("day"),
        side,
    )
    counts = pl.concat([counts, change.with_columns(at_closing=True, is_real=True)], how="diagonal")
    return counts, findings(guessed, Finding.COUNT_IN_DOUBT, "moved", detail)


def not_yet_counted(moves: pl.DataFrame, counts: pl.DataFrame, start: int) -> pl.DataFrame:
    """Return the movements from the start on, but for those that a count of tonight's stock already includes."""
    now = counts.filter(day=start).group_by(OWNER).agg(pl.max("taken_on"), counted=_TIME.max())
    moves = moves.filter(start <= _DAY).join(now, on=OWNER, how="left", maintain_order="left")
    is_later_that_day = (pl.col("taken_on") == _DAY) & (_TIME.fill_null(_NOON) > pl.col("counted")).fill_null(False)
    return moves.filter((pl.col("taken_on") < _DAY).fill_null(True) | is_later_that_day).drop("taken_on", "counted")


def with_uncounted_flagged(portfolio: Portfolio, is_counted: pl.Series, config: RunConfig) -> Portfolio:
    """Warn of each row that has no count although others have."""
    stock = config.stock
    if not (stock.has_counts or stock.counted_share):
        return portfolio
    # In a portfolio of which few rows have stock, a blank is no oversight unless the goods keep.
    is_expected = terms.FOLLOWS_CALENDAR & (terms.KEEPS | (stock.has_counts or stock.counted_share >= 0.5))
    flag = (is_expected | (terms.IN_SEASON & ~terms.DATED & stock.has_counts)) & ~is_counted
    return portfolio.with_rows(portfolio.rows.with_columns(flag.alias(RowWarning.STOCK_NOT_COUNTED.column)))
