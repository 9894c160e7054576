"""Rewrites each dated row as the order that is open to it tonight: the first, the second, or none.

A column that the user has filled is kept. Those that apply only to the first order are cleared once it is placed.
"""

import numpy as np
import polars as pl

from newsvendor.common.size_limits import MAX_LEAD_PERIODS
from newsvendor.inputs.history.periods import as_day
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.sku_terms import filled
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import (
    FIRST_ORDER_PLACED,
    NO_ORDER_REASON,
    OWNER,
    SEASON_ARRIVAL,
    SEASON_PLAN,
    SHARE_IN_STOCK,
    WORKING_PREFIX,
)

_LEADS = ("lead_periods", "lead_working_days")
_TIMING = ("purchase_window", "early_discount", "holding_cost", "early_decay")
_BEFORE_THE_SEASON = (*_TIMING, "reservation_curve", "reservation_shape")
_DEMAND = ("distribution", "demand_min", "demand_mode", "demand_max", "demand_df")
_FACT = WORKING_PREFIX + "fact_"


def _fact(name: str) -> pl.Expr:
    """Return a column of the seasons' progress. It is null on a row with no dates."""
    return pl.col(_FACT + name)


def _set(where: pl.Expr, **values: pl.Expr | float | None) -> list[pl.Expr]:
    return [pl.when(where).then(value).otherwise(name).alias(name) for name, value in values.items()]


def _cleared(where: pl.Expr, *names: str) -> list[pl.Expr]:
    return _set(where, **dict.fromkeys(names))


def with_tonights_terms(portfolio: Portfolio, progress: pl.DataFrame, config: RunConfig) -> Portfolio:
    """Return the portfolio with its dated rows rewritten.

    `progress` is from `progress_of`, with what `with_orders_so_far` adds: the book's `first_order`, the units
    `reordered` since, each order as it was `suggested`, and whether an earlier run `was_accepted` for this season.
    """
    facts = portfolio.aligned(progress).drop(OWNER).select(pl.all().name.prefix(_FACT))
    rows = _with_sales_so_far(portfolio.rows.hstack(facts), config.timeline.first_day)
    rows = _with_costs(rows)
    rows = _with_arrival(_with_window_left(rows, config), config)
    rows = _with_no_order(rows, config.timeline.first_day)
    placed = np.flatnonzero(rows[FIRST_ORDER_PLACED].fill_null(False))
    return portfolio.with_rows(rows.drop(facts.columns)).without_lines_of(placed, PriceBreakLines)


def _with_sales_so_far(rows: pl.DataFrame, start: int) -> pl.DataFrame:
    has_begun = (_fact("first") < start) & (_fact("last") >= start)
    is_from_till = has_begun & ~filled("sold_so_far")
    in_stock = (_fact("share_seen") / _fact("share")).clip(0, 1)
    corrected = pl.when(in_stock > 0).then(_fact("sold") / in_stock).otherwise(_fact("planned") * _fact("share"))
    is_shapeless = has_begun & terms.named("distribution_free")
    return rows.with_columns(
        *_set(has_begun & ~filled("share_so_far"), share_so_far=_fact("share")),
        *_set(is_from_till, sold_so_far=corrected.fill_null(0)),
        *_cleared(is_shapeless, "distribution"),
        *_cleared(_fact("first") < start, *_BEFORE_THE_SEASON),
        pl.when(is_from_till).then(in_stock).alias(SHARE_IN_STOCK),
        _fact("planned").alias(SEASON_PLAN),
        is_shapeless.alias(Note.SEASON_GIVEN_SHAPE.column),
        (is_from_till & _fact("ran_out")).alias(Note.SEASON_SOLD_OUT.column),
        (is_from_till & ~_fact("ran_out") & (in_stock < 0.8)).alias(Note.SEASON_SALES_UNSEEN.column),
    )


def _with_costs(rows: pl.DataFrame) -> pl.DataFrame:
    """Give the terms of the second order to each row whose first is past."""
    has_begun = _fact("share") > 0
    is_booked = _fact("first_order").is_not_null() | (has_begun & _fact("was_accepted"))
    is_stocked = has_begun & filled("second_unit_cost") & ((_fact("sold") > 0) | (terms.value("opening_stock") > 0))
    is_placed = (is_booked | is_stocked).fill_null(False)
    # A fixed order is placed once, even if its line was edited or amended afterwards.
    fixed = pl.col("fixed_order")
    was_fixed_before = (fixed == _fact("first_order")) | _fact("suggested").list.contains(fixed)
    may_reorder = filled("second_unit_cost") | filled("max_second_order")
    return rows.with_columns(
        *_set(
            is_placed,
            unit_cost=pl.coalesce("second_unit_cost", "unit_cost"),
            max_second_order=(pl.col("max_second_order") - _fact("reordered").fill_null(0)).clip(0),
            max_order=pl.when(~has_begun).then((pl.col("max_second_order") - _fact("reordered")).clip(0)),
        ),
        *_cleared(is_placed, "min_fill_rate", "current_order", *_BEFORE_THE_SEASON),
        *_cleared(is_placed & (fixed > 0) & was_fixed_before, "fixed_order"),
        *_cleared(is_placed & terms.IN_SEASON, "second_unit_cost"),
        is_placed.alias(FIRST_ORDER_PLACED),
        (is_booked & ~may_reorder & (_fact("share") < 1)).alias(Note.NO_SECOND_ORDER.column),
        (is_stocked & ~is_booked & filled("budget_group")).alias(Note.FIRST_ORDER_NOT_BOOKED.column),
    )


def _with_window_left(rows: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Shorten a purchase window that has opened to the periods that are left, so that its best day stays the same.

    The spread of demand shrinks in step with the window.
    """
    left = (_fact("first") - config.timeline.first_day) / config.timeline.mean_days
    share = left / pl.col("purchase_window")
    is_open = (share > 0) & (share < 1)
    middle = (pl.col("demand_min") + pl.col("demand_max")) / 2
    ends = {name: middle + (pl.col(name) - middle) * share for name in ("demand_min", "demand_max")}
    return rows.with_columns(
        *_set(is_open, purchase_window=left, demand_std=pl.col("demand_std") * share),
        *_set(is_open & terms.SET_BY_RANGE, **ends),
    ).with_columns(_cleared(share == 0, *_TIMING))


def _with_arrival(rows: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Turn a lead, or the row's own `share_before_order`, into a day and the share that has come by then."""
    _, start, is_dated = config.timeline
    lead = pl.coalesce(_LEADS)
    # A timed purchase might be put off until its lead no longer fits. It keeps the lead, and is rejected for it.
    has_lead = _fact("first").is_not_null() & lead.is_between(0, MAX_LEAD_PERIODS) & ~terms.PURCHASE_TIMING
    given = pl.when(pl.col("share_before_order") > pl.col("share_so_far")).then("share_before_order")
    by_lead = pl.when((_fact("share_by_lead") > pl.col("share_so_far")) & (lead > 0)).then(_fact("share_by_lead"))
    in_season = _fact("first").is_not_null() & terms.IN_SEASON
    is_early = in_season & has_lead & pl.col(FIRST_ORDER_PLACED) & (_fact("share_by_next_lead") <= given)
    tonight = start if is_dated else max(start, as_day(config.today))
    day_given = pl.when(in_season & given.is_not_null()).then(_fact("share_day"))
    is_late = ~terms.IN_SEASON & (_fact("share_by_lead") > 0.02) & (_fact("first") >= start)
    return rows.with_columns(
        *_set(in_season, share_before_order=pl.max_horizontal(given, by_lead)),
        *_cleared(has_lead, *_LEADS),
        pl.when(_fact("first").is_not_null())
        .then(pl.max_horizontal(tonight, _fact("first"), _fact("lead_ends"), day_given))
        .alias(SEASON_ARRIVAL),
        (is_early & ~pl.col(Note.NO_SECOND_ORDER.column).fill_null(False)).alias(Note.SECOND_ORDER_NOT_DUE.column),
        (is_late & ~pl.col(FIRST_ORDER_PLACED)).alias(Note.FIRST_ORDER_LATE.column),
    )


def _with_no_order(rows: pl.DataFrame, start: int) -> pl.DataFrame:
    is_over = _fact("last") < start
    reason = (
        pl.when(is_over)
        .then(pl.lit("The season is over."))
        .when(Note.NO_SECOND_ORDER.column)
        .then(pl.lit("The first order is in the past, and a second needs a second_unit_cost."))
        .when(pl.col(SEASON_ARRIVAL) > _fact("last"))
        .then(pl.lit("An order would arrive after the season."))
        .when(Note.SECOND_ORDER_NOT_DUE.column)
        .then(pl.lit("The second order can wait for more sales, and still arrive by share_before_order."))
    )
    has_reason = reason.is_not_null()
    return rows.with_columns(
        reason.alias(NO_ORDER_REASON),
        *_set(has_reason, max_order=0.0),
        *_cleared(has_reason, "min_order", "min_fill_rate"),
        *_set(is_over, demand_mean=0.0, demand_std=0.0),
        *_cleared(is_over, *_DEMAND, "sold_so_far", "share_so_far", "second_unit_cost"),
        *_cleared(has_reason & (terms.IN_SEASON | is_over), "share_before_order"),
    )
