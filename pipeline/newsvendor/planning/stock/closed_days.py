"""Applies `closed_days` and `lead_working_days` to each row's lead and cover."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Ints
from newsvendor.common.size_limits import MAX_COVER_PERIODS, MAX_LEAD_PERIODS
from newsvendor.inputs.history.periods import DAYS_IN, Timeline, weekday_of
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.stock import comparable
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import ShopClosures
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import (
    CLOSED_ON_ARRIVAL,
    FIRST_CLOSED,
    LAST_CLOSED,
    OWNER,
    SHOP_CLOSED,
    STRETCH,
)

_SPAN = (FIRST_CLOSED, LAST_CLOSED, SHOP_CLOSED)
NO_CLOSURES = pl.DataFrame(
    schema={OWNER: pl.Int64, FIRST_CLOSED: pl.Int64, LAST_CLOSED: pl.Int64, SHOP_CLOSED: pl.Boolean}
)
_FRIDAY = 4
SPARE_PERIODS = 14  # past the horizon, in which the next delivery is looked for


def closures_of(rows: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Return each closure once for every row that it is for, with that row's OWNER. A blank cell matches all rows."""
    found = [NO_CLOSURES]
    if (lines := config.closed_days) is not None:
        names = [name for name in lines.columns if name not in _SPAN]
        owners = rows.select(pl.int_range(pl.len()).alias(OWNER), *(comparable(rows[name]) for name in names))
        owners = owners.filter(rows.select(terms.FOLLOWS_CALENDAR).to_series())
        for is_filled, alike in lines.group_by(pl.col(names).is_not_null().name.suffix(" filled")):
            filled = [name for name, flag in zip(names, is_filled, strict=True) if flag]
            found.append(
                (owners.join(alike, on=filled) if filled else owners.join(alike, how="cross")).select(OWNER, *_SPAN)
            )
    return pl.concat(found)


def _closed(closures: pl.DataFrame, count: int, first_day: int, days: int) -> Flags:
    """Return by row and day, from the first, whether one of these closures holds."""
    changes = np.zeros((count, days + 1), dtype=np.int32)
    owner = closures[OWNER].to_numpy()
    for edge, change in ((closures[FIRST_CLOSED], 1), (closures[LAST_CLOSED] + 1, -1)):
        np.add.at(changes, (owner, np.clip(edge.to_numpy() - first_day, 0, days)), change)
    return np.asarray(changes.cumsum(axis=1)[:, :-1] > 0)


def _first(flags: Flags, otherwise: Ints | int) -> Ints:
    return np.where(flags.any(axis=1), flags.argmax(axis=1), otherwise)


def with_open_days(portfolio: Portfolio, closures: pl.DataFrame, timeline: Timeline, horizon: int) -> Portfolio:
    """Turn working days into `lead_periods`, and stretch each cover to the next delivery that can come.

    A longer period has no delivery only if it has none from Monday to Friday.
    """
    rows = portfolio.rows
    period, first_day, _ = timeline
    if closures.is_empty() and is_blank(rows, "lead_working_days"):
        return portfolio
    steps = np.arange(horizon + SPARE_PERIODS)
    edges = pl.select(
        schedule.day_of(pl.lit(pl.Series(np.append(steps, len(steps)))), period, pl.lit(first_day)).cast(pl.Int64)
    )
    starts = edges.to_numpy()[:-1, 0] - first_day
    days = np.arange(first_day, edges[-1, 0])
    is_weekday = weekday_of(days) <= _FRIDAY
    working = numbers(rows, "lead_working_days")
    shop, blocked = (
        _closed(each, rows.height, first_day, len(days)) for each in (closures.filter(SHOP_CLOSED), closures)
    )
    blocked |= ~is_weekday & (~np.isnan(working)[:, None] | (DAYS_IN[period] > 1))
    if not is_blank(rows, "lead_working_days"):
        arrival = _first((~blocked & is_weekday).cumsum(axis=1) > working[:, None], len(days) - 1)
        lead = pl.Series(np.minimum(np.searchsorted(starts, arrival, "right") - 1, MAX_LEAD_PERIODS), dtype=pl.Float64)
        rows = rows.with_columns(
            lead_periods=pl.when(terms.filled("lead_working_days")).then(lead).otherwise("lead_periods")
        )

    can_come = np.logical_or.reduceat(~blocked & schedule.delivery_weekdays(rows)[:, weekday_of(days)], starts, axis=1)
    is_open = np.logical_or.reduceat(~shop, starts, axis=1)
    lead, cover = schedule.deliveries(rows, period).select("lead", "cover").to_numpy().T
    after = steps >= (lead + cover)[:, None]
    # The cover runs on to the last period with customers before the next delivery.
    waiting = after & (steps < _first(after & can_come, len(steps))[:, None]) & is_open
    stretch = np.minimum(
        np.where(waiting, steps + 1 - (lead + cover)[:, None], 0).max(axis=1), MAX_COVER_PERIODS - cover
    )
    is_longer = pl.Series(stretch > 0) & ~terms.filled("delivery_days")
    rows = rows.with_columns(
        pl.Series(STRETCH, stretch),
        pl.Series(CLOSED_ON_ARRIVAL, ~can_come[np.arange(rows.height), np.minimum(lead, steps[-1])]),
        cover_periods=pl.when(is_longer)
        .then(terms.value("cover_periods") + pl.Series(stretch))
        .otherwise("cover_periods"),
    )
    owner, day = np.nonzero(shop)
    return portfolio.with_rows(rows).with_lines(ShopClosures(owner, days[day].astype("M8[D]")))


def past_shop_closures(closures: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Return the OWNER and `day` of each day in a daily history on which a row's shop was closed."""
    is_daily = config.past_periods > 0 and config.timeline.period == "day"
    first, stop = (int(config.calendar.numbers[0]), config.calendar.next_number) if is_daily else (0, 0)
    days = pl.int_ranges(pl.col(FIRST_CLOSED).clip(first, stop), (pl.col(LAST_CLOSED) + 1).clip(first, stop))
    return closures.filter(SHOP_CLOSED).select(OWNER, day=days).explode("day", empty_as_null=False)
