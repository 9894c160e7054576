"""Gives a point forecast the spread that its past errors show. A point forecast is a median with no other quantile."""

import numpy as np
import polars as pl
from scipy import special

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import period_number
from newsvendor.inputs.history.sales import Sales
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER

ENOUGH_ERRORS = 8
IS_POINT = (pl.len().over(OWNER, "date") == 1) & (pl.col("probability") == 0.5) & pl.col(LINE_PROBLEM).is_null()
# It is true on a SKU's lines if it has several dates in some period, which then can't be set beside a period's sales.
IS_FINER = (pl.col("date").n_unique() > pl.col("number").n_unique()).over(OWNER)
_PROBABILITIES = np.array([1, 2.5, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 97.5, 99]) / 100
_MOST_SCORE = 4.0  # Student's tails are absurdly long for one or two errors.
_AHEAD = pl.col("ahead")


def with_periods(lines: pl.DataFrame, period: str) -> pl.DataFrame:
    """Add the `number` of each line's period, and how many periods that is `ahead` of its cutoff."""

    def numbers(name: str) -> pl.Expr:
        days = lines[name].dt.date().cast(pl.Int64).fill_null(0).to_numpy()
        return pl.when(pl.col(name).is_not_null()).then(pl.Series(period_number(days, period)))

    return lines.with_columns(number=numbers("date"), ahead=numbers("date") - numbers("cutoff"))


def sales_by_period(sales: Sales, calendar: Calendar) -> pl.DataFrame:
    """Return OWNER, `number`, `sold` and `sold_out` for each period whose sales are known."""
    skus, periods = known = np.nonzero(~np.isnan(sales.units))
    found = {"number": calendar.numbers[periods], "sold": sales.units[known], "sold_out": sales.sold_out[known]}
    return pl.DataFrame({OWNER: sales.owner[skus], **found})


def past_errors(lines: pl.DataFrame, sold: pl.DataFrame | None) -> pl.DataFrame:
    """Return the medians among these lines whose demand is known, from their own `actual` or else from `sold`.

    A forecast that had seen its own period is left out, and so is a period that sold out.
    """
    is_usable = pl.col(LINE_PROBLEM).is_null() & (_AHEAD > 0).fill_null(True) & pl.col("date").is_not_null()
    medians = lines.filter(is_usable, probability=0.5)
    if sold is not None:
        medians = medians.join(sold, on=[OWNER, "number"], how="left", maintain_order="left")
        medians = medians.with_columns(actual=pl.coalesce("actual", pl.when(~IS_FINER).then("sold")))
        medians = medians.filter(~pl.col("sold_out").fill_null(False))
    medians = medians.filter(pl.col("actual").is_finite()).sort(OWNER, "date", "cutoff")
    return medians.select(OWNER, "date", "number", "ahead", pl.col("quantity", "actual").clip(0))


def with_spread(lines: pl.DataFrame, errors: pl.DataFrame) -> pl.DataFrame:
    """Replace each point forecast that has past errors by quantiles, whose `errors` column counts those periods.

    The errors are those made equally far ahead if there are enough, and otherwise all of the SKU's.
    """
    is_still_zero = pl.col(OWNER).is_in(errors[OWNER].implode()) & (pl.col("quantity") <= 0)
    # A period with no forecast and no sales, as before a launch, says nothing of how far a forecast errs.
    errors = errors.filter(pl.max_horizontal("quantity", "actual") > 0)
    has_errors = pl.col(OWNER).is_in(errors[OWNER].implode()) | is_still_zero
    lines = lines.with_columns(is_point=(IS_POINT & has_errors).fill_null(False))
    points = lines.filter("is_point")
    figures = {
        "errors": pl.col("date").n_unique(),
        "variance": ((pl.col("actual") - pl.col("quantity")) ** 2).mean(),
        "level": pl.max_horizontal(pl.mean("actual"), pl.mean("quantity")),
    }
    by_horizon = errors.drop_nulls("ahead").group_by(OWNER, "ahead").agg(**figures)
    by_horizon = by_horizon.filter(pl.col("errors") >= ENOUGH_ERRORS).sort("ahead")
    # A forecast for further ahead than any past one takes the errors of the furthest.
    found = points.select(OWNER, _AHEAD.fill_null(1)).with_row_index().sort("ahead")
    found = found.join_asof(by_horizon, on="ahead", by=OWNER, check_sortedness=False)
    found = found.join(errors.group_by(OWNER).agg(**figures), on=OWNER, how="left", suffix="_pooled").sort("index")
    found = found.select(pl.coalesce(name, f"{name}_pooled") for name in figures)
    quantiles = _quantiles(points["quantity"].to_numpy(), *found.cast(pl.Float64).to_numpy().T)
    spread = points.with_columns(found["errors"])[np.arange(points.height).repeat(len(_PROBABILITIES))]
    spread = spread.with_columns(probability=np.tile(_PROBABILITIES, points.height), quantity=quantiles.ravel())
    return pl.concat([lines.filter(~pl.col("is_point")), spread], how="diagonal").drop("is_point")


@ignore_float_errors
def _quantiles(point: Floats, count: Floats, variance: Floats, level: Floats) -> Floats:
    """Return by forecast and probability the quantiles of a gamma whose mean is the point forecast.

    The past variance is scaled from the past level to the forecast's. Student's t allows for its being an estimate.
    """
    counts, index = np.unique(count, return_inverse=True)
    scores = special.stdtrit(counts[:, None], _PROBABILITIES).clip(-_MOST_SCORE, _MOST_SCORE)
    scale = (variance / level)[:, None]
    mean = point[:, None]
    quantiles = special.gammaincinv(mean / scale, special.ndtr(scores)[index]) * scale
    return np.where((mean > 0) & (scale > 1e-9 * mean), quantiles, mean)
