"""Turns the sales history into movements of stock, and marks in it the sell-outs that the ledger finds."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, spread_out
from newsvendor.common.size_limits import MAX_COUNT_AGE_DAYS, MAX_MAGNITUDE
from newsvendor.inputs.history.calendar import CHAIN
from newsvendor.inputs.history.periods import DAYS_IN, as_day, first_day, period_number, weekday_of
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.stock.movements import TIME, by_day
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, POSITION, RECEIPT, driver

_RECENT_DAYS = 28
YEAR_DAYS = 364  # This is 52 weeks, so that weekdays match.
UNSEEN_DAYS = 14  # A history that starts more than this long after a count is taken to have been cut short.
_QUANTITY = pl.col("quantity")
_DAY = pl.col("day")
_SALES = {
    OWNER: pl.Int64,
    "day": pl.Int64,
    "time": pl.Float64,
    "quantity": pl.Float64,
    "sold_out": pl.Boolean,
    "price": pl.Float64,
}


def _own_lines(history: pl.DataFrame) -> pl.Expr:
    return pl.col(POSITION).is_null() if POSITION in history else pl.lit(True)  # The others are lent to a new item.


def days_summed(config: RunConfig) -> int:
    """Return the most days that one line of history stands for: a whole period, if it has only totals."""
    is_totals = config.history is not None and not config.calendar.assumptions.is_finer
    return DAYS_IN[config.timeline.period] if is_totals else 1


def sales_of(rows: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig) -> pl.DataFrame:
    """Return the sales that may bear on the stock. A period's total is spread over its days."""
    if history is None:
        return pl.DataFrame(schema=_SALES)
    since = config.timeline.first_day - MAX_COUNT_AGE_DAYS - DAYS_IN["month"]
    wanted = _own_lines(history)
    if config.renamed is not None:  # The sales under a SKU's former key came off the same shelf.
        renamed = config.renamed.select(sku="new_sku", location="new_location", is_renamed=True)
        history = history.join(renamed, on=KEY, how="left", nulls_equal=True, maintain_order="left")
        wanted |= pl.col("is_renamed").fill_null(False)
    wanted &= pl.col(LINE_PROBLEM).is_null() & (since <= DAY)
    if config.history and config.history.has_receipts:
        wanted &= ~pl.col(RECEIPT)
    sold = matching.most_specific(matching.owned(history.filter(wanted), matching.keys_of(rows)))
    return spread_over_days(sold, rows, config)


def spread_over_days(sold: pl.DataFrame, rows: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Return lines of history, which have an OWNER, as sales. They have a `price` if one of the drivers is that."""
    prices = (driver(index) for index, each in enumerate(config.drivers) if each.is_price and each.in_history)
    price = next((pl.col(name) for name in prices if name in sold), pl.lit(None))
    hours, minutes = map(int, (config.settings.history.day_starts or "0:0").split(":"))
    sold = sold.select(
        OWNER,
        day=DAY,
        time=TIME + hours + minutes / 60,
        quantity=_QUANTITY.fill_null(0),
        sold_out=pl.col("sold_out").fill_null(False),
        price=price.cast(pl.Float64),
    )
    if days_summed(config) == 1:
        return sold
    periods = period_number(sold["day"].to_numpy(), config.timeline.period)
    starts, stops = (first_day(each, config.timeline.period) for each in (periods, periods + 1))
    if not is_blank(rows, "demand_from"):
        starts = _from_season_start(sold.with_columns(period=periods, start=starts, stop=stops), rows)
    line, offset = spread_out(stops - starts)
    return sold[line].with_columns(
        _QUANTITY / pl.Series((stops - starts)[line]), day=starts[line] + offset, time=pl.lit(None, pl.Float64)
    )


def _from_season_start(totals: pl.DataFrame, rows: pl.DataFrame) -> Ints:
    """Return the first day of each total's sales.

    That is its period's `start`, unless this year's or last year's season begins within the period and the row sold
    nothing in the period before.
    """
    begins = pl.lit(rows.select(terms.SEASON_FIRST).to_series().gather(totals[OWNER]))
    selling = totals.filter(_QUANTITY > 0).select(OWNER, pl.col("period") + 1, was_selling=True).unique()
    totals = totals.join(selling, on=[OWNER, "period"], how="left", maintain_order="left")
    is_new = pl.col("was_selling").is_null()
    days = (pl.when(is_new & day.is_between("start", "stop", "left")).then(day) for day in (begins, begins - YEAR_DAYS))
    return totals.select(pl.coalesce(*days, "start")).to_series().to_numpy()


def daily_sales(
    rows: pl.DataFrame, sales: pl.DataFrame, counts: pl.DataFrame, first: int, config: RunConfig
) -> tuple[Floats, Flags]:
    """Return the units sold less those returned, and whether they are estimated, both by row and day.

    An open day that the till doesn't reach sells as much as usual.
    """
    period, start, _ = config.timeline
    last_sale = config.calendar.last_day if config.past_periods else None
    sold = by_day(sales, rows.height, first, start)
    days = np.arange(first, start)
    last_day = as_day(last_sale) if last_sale else first - 1
    is_estimated = np.tile(days > sales["day"].to_numpy().max(initial=last_day), (rows.height, 1))
    since = last_day + 1 - max(_RECENT_DAYS, 4 * DAYS_IN[period])
    if last_sale:
        since = max(since, int(config.calendar.starts[0]))
    if not is_estimated.any() and (not last_sale or first >= first_known_day(config)):
        return sold, is_estimated
    is_open = config.calendar.open_weekdays[CHAIN] if last_sale and period == "day" else np.ones(7, dtype=bool)
    open_days = max(is_open[weekday_of(np.arange(since, last_day + 1))].sum(), 1)
    usual = by_day(sales, rows.height, since, last_day + 1).clip(0).sum(axis=1) / open_days
    given = np.nan_to_num(numbers(rows, "demand_mean").clip(0, MAX_MAGNITUDE)) / config.timeline.mean_days
    # A whole season's demand says nothing of one day's sales, so such a row's dated count is not run down by it.
    has_dated_count = np.isin(np.arange(rows.height), counts.filter("at_closing")[OWNER].to_numpy())
    given[has_dated_count & ~rows.select(terms.FOLLOWS_CALENDAR).to_series().to_numpy()] = 0
    if last_sale:
        cut_short = counts.group_by(OWNER).agg(_DAY.max()).filter(first_known_day(config) - UNSEEN_DAYS > _DAY)
        is_estimated[np.ix_(cut_short[OWNER].to_numpy(), days < first_known_day(config))] = True
    estimate = np.where(usual > 0, usual, given)[:, None]
    if not is_blank(rows, "demand_from"):
        # A dated season sells its plan evenly over its days, and nothing outside them.
        season = rows.select(terms.SEASON_FIRST, terms.SEASON_LAST, terms.PLANNED_DEMAND)
        begins, ends, plan = season.to_numpy().T[..., None]
        in_season = np.nan_to_num(
            plan.clip(0, MAX_MAGNITUDE) * ((begins <= days) & (days <= ends)) / (ends - begins + 1).clip(1)
        )
        estimate = np.where(ends >= begins, in_season, estimate)
    return np.where(is_estimated & is_open[weekday_of(days)], estimate, sold), is_estimated


def first_known_day(config: RunConfig) -> int:
    """Return the first day that the history has a line for, or may have."""
    return int(first_day(config.calendar.assumptions.with_lines[:1], config.timeline.period)[0])


def known_days(config: RunConfig) -> tuple[int, int]:
    """Return the first and last day whose sales history shows. The first is after the last if it shows none."""
    start = config.timeline.first_day
    if config.history is None or not config.history.has_sales:
        return start, start - 1
    last = config.calendar.last_day
    return first_known_day(config), min(max([*config.history.recent.units, as_day(last) if last else 0]), start - 1)


def with_sell_outs(history: pl.DataFrame, marks: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with `sold_out` set on these days. A day with no line gets one of 0, which counts as unknown."""
    own = history.filter(_own_lines(history))
    # A line with no location holds for every location, so it can't be marked for one.
    since = own.group_by(KEY).agg(since=DAY.min())
    marks = marks.unique().join(matching.keys_of(rows), on=OWNER)
    marks = marks.join(since, on=KEY, nulls_equal=True).filter(pl.col("day") >= pl.col("since")).select(*KEY, "day")
    history = history.with_columns(day=DAY).join(
        marks.with_columns(is_marked=True), on=[*KEY, "day"], how="left", nulls_equal=True, maintain_order="left"
    )
    history = history.with_columns(
        sold_out=pl.when(pl.col("is_marked") & _own_lines(history)).then(True).otherwise("sold_out")
    )
    absent = marks.join(history.filter(_own_lines(history)), on=[*KEY, "day"], how="anti", nulls_equal=True).sort(
        *KEY, "day"
    )
    absent = absent.select(
        *KEY, date=pl.col("day").cast(pl.Date).cast(history["date"].dtype), quantity=0.0, sold_out=True
    )
    return pl.concat([history.drop("day", "is_marked"), absent], how="diagonal")
