"""Gives a new item the history of a similar one, until it has its own."""

import numpy as np
import polars as pl
from scipy import special

from newsvendor.common.arrays import Flags, Floats, ratio
from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.inputs.history.sales import Sales
from newsvendor.planning.forecast.model.odd_sales import has_come_back, silence
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.sources import without_demand
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.matching import most_specific
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LENDER_LOCATION, OWNER, POSITION, SPECIFIC

# `like_factor` has the weight of this many of the new item's own periods.
_PRIOR_PERIODS = {"day": 3.0, "week": 1.0, "month": 0.5}
_PRIOR_UNITS = 4.0  # `like_factor` also has the weight of at least this many units sold.
_LEVEL_STD = 0.2  # the relative std of a borrowed level, before the item has any sales
_LIKE_SKU = pl.coalesce("like_sku", "sku")
_LIKE_LOCATION = pl.coalesce("like_location", "location")
BORROWS = _LIKE_SKU.ne_missing(pl.col("sku")) | _LIKE_LOCATION.ne_missing(pl.col("location"))


def borrowers_among(rows: pl.DataFrame, first_position: int) -> pl.DataFrame:
    """Return `RunConfig.borrowers` for consecutive rows of `skus`."""
    rows = rows.with_columns((pl.int_range(pl.len()) + first_position).alias(POSITION)).filter(BORROWS)
    return rows.select(*KEY, POSITION, like_sku=_LIKE_SKU, like_location=_LIKE_LOCATION).drop_nulls("sku")


def lent_lines(rows: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Return, with their OWNER, the lines of history that were copied for rows that still have no demand."""
    owners = without_demand(rows).select(OWNER, pl.lit(rows[POSITION]).gather(OWNER))
    lent = lines.drop(KEY).join(owners, on=POSITION, maintain_order="left")
    return most_specific(lent.with_columns(pl.col(LENDER_LOCATION).is_not_null().alias(SPECIFIC)))


def spliced(own: Sales, lent: Sales, rows: pl.DataFrame, period: str) -> tuple[Sales, tuple[Flags, Floats, Floats]]:
    """Fill each new item's history, before its own begins, with the sales of the item that it borrows from.

    The lender's sales are scaled by `like_factor` at first. As the borrower's own sales come in, the scale moves
    towards the observed ratio. Return the combined sales, and the `borrowed`, `lender_mean` and `level_std` of
    `Observations`.
    """
    owner = np.union1d(own.owner, lent.owner)
    trial = SMOOTHING[period].trial
    mine = np.searchsorted(owner, own.owner)
    theirs = np.searchsorted(owner, lent.owner)
    site = np.zeros(len(owner), dtype=np.int64)
    units = np.full((len(owner), own.units.shape[1]), np.nan)
    sold_out, borrowed = np.zeros((2, *units.shape), dtype=bool)
    site[theirs] = lent.site
    site[mine] = own.site
    units[mine] = own.units
    sold_out[mine] = own.sold_out

    has_sold = np.asarray((units[theirs] > 0).any(axis=1))
    lender = _without_zeros_since_its_end(lent, has_sold, rows[lent.owner], period)
    own_periods = np.cumsum(~np.isnan(units[theirs]), axis=1)
    borrowed[theirs] = is_lent = (own_periods == 0) & ~np.isnan(lender)
    usual = recent_mean(lender, is_lent, trial)
    guess = ratio(numbers(rows, "launch_mean")[lent.owner], usual)
    factor = np.nan_to_num(
        np.where(np.isnan(guess), numbers(rows, "like_factor")[lent.owner], guess).clip(0, MAX_MAGNITUDE)
    )

    compared = ~np.isnan(units[theirs]) & (own_periods <= 2 * trial) & ~(sold_out[theirs] & (units[theirs] == 0))
    # While both items are on sale, the borrower may take sales from the lender. So the lender's sales count as at least
    # half of their usual level.
    alongside = np.where(np.isnan(lender), usual[:, None], np.maximum(lender, usual[:, None] / 2)) * factor[:, None]
    sold = np.where(sold_out[theirs], np.fmax(units[theirs], alongside), units[theirs])
    prior = np.maximum(_PRIOR_PERIODS[period] * usual * factor, _PRIOR_UNITS)
    expected = alongside.sum(axis=1, where=compared)
    lender_mean, level_std = np.zeros((2, len(owner)))
    lender_mean[theirs] = usual
    scale = factor * (sold.sum(axis=1, where=compared) + prior) / (expected + prior)
    level_std[theirs] = _LEVEL_STD * np.sqrt(prior / (expected + prior)) * is_lent.any(axis=1)

    scaled = _scaled(np.where(is_lent, lender, 0), scale[:, None], ~lent.have_fractions[:, None])
    units[theirs] = np.where(is_lent, scaled, units[theirs])
    sold_out[theirs] = sold_out[theirs] | (lent.sold_out & is_lent)
    return Sales(owner, site, units, sold_out), (borrowed, lender_mean, level_std)


def _without_zeros_since_its_end(lent: Sales, has_sold: Flags, borrowers: pl.DataFrame, period: str) -> Floats:
    """Return the lenders' sales, with NaN for the trailing zeros of a lender that has been discontinued.

    The zeros are kept if the lender is the same item at another location, or is seasonal, since the borrower would sell
    nothing then either. They are dropped even then if the borrower has its own sales or a `launch_mean`.
    """
    is_same_sku, has_guess = borrowers.select(pl.col("sku") == _LIKE_SKU, pl.col("launch_mean").is_not_null())
    shares_zeros = is_same_sku.to_numpy() | has_come_back(lent.units, SMOOTHING[period].dormant)
    dropped = silence(lent.units) * (~shares_zeros | has_sold | has_guess.to_numpy())
    return np.where(_counted_back(~np.isnan(lent.units)) <= dropped[:, None], np.nan, lent.units)


def at_own_prices(prices: Floats, borrowed: Flags, periods: int) -> Floats:
    """Scale each lender's prices so that its regular price equals the borrower's.

    A larger pack costs more, and that must not count as a price rise. The regular price is the highest in the lender's
    last `periods` priced periods, or in the borrower's first. Both arrays are by SKU and period, and `prices` also
    covers the coming periods.
    """
    borrowed = np.pad(borrowed, ((0, 0), (0, prices.shape[1] - borrowed.shape[1])))
    is_before_own = _counted_back(borrowed) > 0
    theirs = (prices > 0) & is_before_own
    mine = (prices > 0) & ~is_before_own
    lender = np.max(prices, axis=1, where=theirs & (_counted_back(theirs) <= periods), initial=0)
    own = np.max(prices, axis=1, where=mine & (mine.cumsum(axis=1) <= periods), initial=0)
    return np.where(theirs & (own > 0)[:, None], prices * ratio(own, lender, 1.0)[:, None], prices)


def recent_mean(units: Floats, counted: Flags, periods: int) -> Floats:
    """Return each row's mean over its last `periods` counted periods."""
    counted = counted & (_counted_back(counted) <= periods)
    return ratio(units.sum(axis=1, where=counted), counted.sum(axis=1, dtype=np.float64), 0.0)


def _counted_back(flags: Flags) -> Floats:
    """Return how many of a row's flags are set, from each column to the last."""
    return np.asarray(flags[:, ::-1].cumsum(axis=1)[:, ::-1], dtype=np.float64)


def _scaled(units: Floats, scale: Floats, is_whole: Flags) -> Floats:
    """Scale the sales, keeping whole units whole. Scaling down adds the noise that random sampling would."""
    # The golden ratio gives evenly spread scores, which are the same for every SKU.
    scores = special.ndtri((0.5 + 0.618_034 * np.arange(units.shape[1])) % 1)
    share = units * scale
    noise = np.clip(np.sqrt(share * np.maximum(1 - scale, 0)) * scores, -share, share)
    return np.where(is_whole, np.diff(np.rint(np.cumsum(share + noise, axis=1)), axis=1, prepend=0), share)
