"""Works out how far each dated season has got: its share so far, its sales, and the days on which it had no stock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, blocks, ratio
from newsvendor.inputs.history.periods import period_number
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.season.pattern import daily_shares, seasons_of
from newsvendor.planning.stock.till import UNSEEN_DAYS, days_summed, known_days
from newsvendor.schemas.sku_terms import PLANNED_DEMAND, PURCHASE_TIMING
from newsvendor.schemas.working_columns import OWNER

_BLOCK_ROWS = 2_048
_MOST_IN_STOCK = 0.75  # of a day, or of a period's total, in which the stock ran out


@dataclass(frozen=True)
class Till:
    """What is known of the rows' sales. Each frame has an OWNER."""

    sales: pl.DataFrame  # from `sales_of`
    sell_outs: pl.DataFrame  # each `day` on which the ledger ran out
    last_year: pl.DataFrame  # from `last_years_sales`


def progress_of(rows: pl.DataFrame, till: Till, config: RunConfig) -> pl.DataFrame:
    """Return a line for each row with a dated season, with the columns of `seasons_of` and these:

    - `share`, of the season's demand, that has come by the start. Sales could be seen in `share_seen` of it.
    - `sold`, the units that sold in that time, and whether the stock ever `ran_out`.
    - `lead_ends`, the day on which an order placed tonight could come, and the `share_by_lead` that has come by then.
    - `share_by_next_lead`, likewise for an order that is placed a period later.
    - `share_day`, the day by which the row's own `share_before_order` has come.
    """
    period, start, _ = config.timeline
    tonight = pl.lit(start).cast(pl.Date)
    working_days = pl.col("lead_working_days").fill_nan(0).clip(0, 1_000).cast(pl.Int32)
    by_working_days = pl.repeat(tonight, pl.len()).dt.add_business_days(working_days.fill_null(0), roll="forward")
    by_periods = schedule.day_of(schedule.LEAD, period, pl.lit(start))
    terms = rows.select(
        "share_before_order",
        "opening_stock",
        is_timed=PURCHASE_TIMING,
        planned=PLANNED_DEMAND,
        lead_ends=pl.when(working_days.is_not_null()).then(by_working_days).otherwise(by_periods).cast(pl.Int64),
    )
    seasons = seasons_of(rows)
    seasons = seasons.hstack(terms[seasons[OWNER]])
    return pl.concat(_of_block(seasons[each], till, config) for each in blocks(seasons.height, _BLOCK_ROWS))


def _of_block(seasons: pl.DataFrame, till: Till, config: RunConfig) -> pl.DataFrame:
    start = config.timeline.first_day
    shares = daily_shares(seasons, till.last_year, config.season_patterns)
    first = seasons["first"].to_numpy()
    days = first[:, None] + np.arange(shares.shape[1])
    known_from, known_until = known_days(config)
    # A till that starts soon after the season is taken to have sold nothing before.
    is_seen = (days <= known_until) & ((days >= known_from) | (known_from - first <= UNSEEN_DAYS)[:, None])
    is_seen &= (shares > 0) & (known_from <= known_until)
    sold = _by_day(seasons, till.sales, shares.shape) * is_seen
    marks = pl.concat([till.sell_outs, till.sales.filter("sold_out").select(OWNER, "day")])
    is_out = _by_day(seasons, marks.with_columns(quantity=1.0), shares.shape) > 0
    # A shelf that is empty tonight has been so since its last sale.
    since_last_sale = (sold > 0)[:, ::-1].cumsum(axis=1)[:, ::-1] - (sold > 0) == 0
    # A timed purchase with no known stock and no sale has missed its day, and was never on the shelf.
    is_unbought = seasons["is_timed"] & pl.Series(~sold.any(axis=1))
    is_out |= since_last_sale & (seasons["opening_stock"] <= 0).fill_null(is_unbought).to_numpy()[:, None]
    is_out = _with_whole_periods(is_out & is_seen, days, config)

    def share_before(day: Ints | int) -> Floats:
        # A running sum rounds alike however far the block is padded.
        return np.asarray((shares * (day > days.T).T).cumsum(axis=1)[:, -1].round(12))

    lead_ends = seasons["lead_ends"].to_numpy()
    is_reached = shares.cumsum(axis=1) <= seasons["share_before_order"].fill_null(0).to_numpy()[:, None] + 1e-9
    seen = _seen_shares(shares * is_seen, sold, is_out, seasons["planned"].fill_null(np.nan).to_numpy())
    return seasons.select(OWNER, "first", "last", "lead_ends", "planned").with_columns(
        share=share_before(start),
        share_seen=np.round(seen.cumsum(axis=1)[:, -1], 12),
        sold=np.round(sold.cumsum(axis=1)[:, -1], 9).clip(0),
        ran_out=np.asarray(is_out.any(axis=1)),
        share_by_lead=share_before(lead_ends),
        share_by_next_lead=share_before(lead_ends + round(config.timeline.mean_days)),
        share_day=first + (is_reached & (shares > 0)).sum(axis=1),
    )


def _by_day(seasons: pl.DataFrame, lines: pl.DataFrame, shape: tuple[int, ...]) -> Floats:
    """Add up the lines' quantities by season and day of that season."""
    lines = lines.join(seasons.with_row_index("index"), on=OWNER, maintain_order="left")
    lines = lines.filter(pl.col("day").is_between("first", "last"))
    found = np.zeros(shape)
    cells = lines["index"].to_numpy(), (lines["day"] - lines["first"]).to_numpy()
    np.add.at(found, cells, lines["quantity"].to_numpy())
    return found


def _with_whole_periods(is_out: Flags, days: Ints, config: RunConfig) -> Flags:
    """Flag every day of a period that ran out, if history has only totals."""
    if days_summed(config) == 1:
        return is_out
    periods = period_number(days, config.timeline.period)
    cells = np.arange(len(days))[:, None] * days.shape[1] + periods - periods[:, :1]
    return np.asarray(np.bincount(cells.ravel(), is_out.ravel(), days.size)[cells] > 0)


def _seen_shares(shares: Floats, sold: Floats, is_out: Flags, planned: Floats) -> Floats:
    """Return each day's share of demand that met a stocked shelf.

    A day that ran out counts for as long as its sales usually take, and never in full.
    """
    units, share = ((each * ~is_out).cumsum(axis=1)[:, -1] for each in (sold.clip(0), shares))
    # The plan counts as one more sale, so that a row with few stocked days has a pace too.
    pace = ratio(units + 1, share + ratio(np.ones(len(planned)), np.nan_to_num(planned), 1.0))
    return np.where(is_out, np.minimum(_MOST_IN_STOCK * shares, sold.clip(0) / pace[:, None]), shares)
