"""Spreads a season's demand over its days: evenly, or as it sold a year before."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.stock.till import UNSEEN_DAYS, YEAR_DAYS, first_known_day, sales_of, spread_over_days
from newsvendor.schemas.sku_terms import HAS_SEASON, SEASON_FIRST, SEASON_LAST
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LENDER_LOCATION, LINE_PROBLEM, OWNER, POSITION, SPECIFIC

_DATES = ("first", "last")
# A pattern is trusted as far as its own sales outnumber these. The rest is the pool's pattern, or else an even one.
_OWN_UNITS = 100
_POOLED_UNITS = 20
NO_PATTERN = pl.DataFrame(schema=dict.fromkeys((OWNER, *_DATES, "offset"), pl.Int64) | {"quantity": pl.Float64})


def seasons_of(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the OWNER of each row with a dated season, and its `first` and `last` day."""
    found = rows.select(pl.int_range(pl.len()).alias(OWNER), first=SEASON_FIRST, last=SEASON_LAST, wanted=HAS_SEASON)
    return found.filter("wanted").drop("wanted")


def last_years_sales(rows: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig) -> pl.DataFrame:
    """Return what each row, or its `like_sku`, sold on the same days a year before, by `offset` into the season.

    A season that sold out, or that history holds only in part, would give a false pattern and is left out.
    """
    if history is None or not config.past_periods:
        return NO_PATTERN
    first, last = pl.col("first") - YEAR_DAYS, pl.col("last") - YEAR_DAYS
    seasons = seasons_of(rows).filter(
        first >= first_known_day(config) - UNSEEN_DAYS, last < pl.min_horizontal("first", config.timeline.first_day)
    )
    if seasons.is_empty():
        return NO_PATTERN
    sales = sales_of(rows, history, config)
    if POSITION in history:
        owners = rows.select(POSITION, pl.int_range(pl.len()).alias(OWNER))
        lent = history.filter(pl.col(LINE_PROBLEM).is_null()).drop(KEY).join(owners, on=POSITION)
        lent = matching.most_specific(lent.with_columns(pl.col(LENDER_LOCATION).is_not_null().alias(SPECIFIC)))
        sales = pl.concat([sales, spread_over_days(lent, rows, config)])
    sales = sales.join(seasons, on=OWNER).filter(pl.col("day").is_between(first, last))
    sales = sales.filter(~pl.col("sold_out").any().over(OWNER), pl.col("quantity") > 0)
    # Sums of these rounded units are exact, so the pool doesn't depend on the partitions.
    units = (pl.col("quantity").clip(0, 1e9) * 1024).round() / 1024
    return sales.select(OWNER, *_DATES, offset=pl.col("day") - first, quantity=units)


def pooled(sales: pl.DataFrame) -> pl.DataFrame:
    """Add up `last_years_sales` over the rows that have the same dates."""
    return sales.group_by(*_DATES, "offset").agg(pl.sum("quantity"))


def daily_shares(seasons: pl.DataFrame, own: pl.DataFrame, pool: pl.DataFrame | None) -> Floats:
    """Return the share of each season's demand that comes on each of its days. Shorter seasons are padded with 0."""
    lengths = (seasons["last"] - seasons["first"] + 1).to_numpy()[:, None]
    shares = (np.arange(lengths.max()) < lengths) / lengths
    numbered = seasons.with_row_index("index")
    for sales, on, weight in ((pool, _DATES, _POOLED_UNITS), (own, (OWNER,), _OWN_UNITS)):
        if sales is not None and (sales := sales.join(numbered, on=on)).height:
            units = np.zeros_like(shares)
            np.add.at(units, (sales["index"].to_numpy(), sales["offset"].to_numpy()), sales["quantity"].to_numpy())
            shares = (units + weight * shares) / (units.sum(axis=1, keepdims=True) + weight)
    return np.asarray(shares)
