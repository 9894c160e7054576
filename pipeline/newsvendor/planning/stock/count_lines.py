"""Reads the lines of `stock_counts` as whole counts, and says where they could be read in another way."""

import polars as pl

from newsvendor.common.size_limits import MAX_COUNT_AGE_DAYS
from newsvendor.inputs.history.periods import DAYS_IN
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.stock.findings import NO_FINDINGS, day_text, findings, units_text
from newsvendor.planning.stock.movements import EXPIRES, TIME
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Finding
from newsvendor.schemas.working_columns import FORMER_KEY, OWNER

_DAY = pl.col("day")
_TIME = pl.col("time")
_BIN = pl.col("bin")
_QUANTITY = pl.col("quantity")
LOOK_BACK_DAYS = 400  # Counts before a SKU's last are used back to this age, to find past sell-outs.
_RECOUNT_HOURS = 0.5  # Lines that are closer in time than this are of one count.
_BIN_DAYS = 3  # within which the counts of different bins are taken for parts of one
_FULL_REPORT = 10  # SKUs
_FULL_SHARE = 0.8


def whole_counts(lines: pl.DataFrame, config: RunConfig) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the lines of each row's counts, with a `day`, a `time` and `expires`, and the findings about them.

    `is_undated` marks a count of tonight's stock.
    """
    period, start, _ = config.timeline
    lines = lines.drop_nulls("quantity").with_columns(
        day=DAY.fill_null(start), time=TIME, expires=EXPIRES, is_undated=DAY.is_null()
    )
    lines = matching.most_specific(lines.filter(start + DAYS_IN[period] > _DAY), "day")
    # A count under a SKU's former key holds until it is counted under the new one.
    lines = lines.filter(
        ~pl.col(FORMER_KEY) | (_DAY.filter(~pl.col(FORMER_KEY)).min().over(OWNER) > _DAY).fill_null(True)
    )
    is_last = _DAY.max().over(OWNER) == _DAY
    is_too_old = start - MAX_COUNT_AGE_DAYS > _DAY
    old = lines.filter(is_last, is_too_old).group_by(OWNER, "day").agg(_QUANTITY.sum())
    detail = pl.format(f"The count of {{}} is over {MAX_COUNT_AGE_DAYS:,} days old, and was not used", day_text("day"))
    # A count within the first period planned stands for now, and the last such is the one to use.
    lines = lines.filter(~is_too_old, is_last | _DAY.is_between(start - LOOK_BACK_DAYS, start - 1))
    lines, recounts = _without_earlier_tries(lines)
    lines, bins = _with_earlier_bins(lines)
    lines = lines.select(OWNER, "day", _TIME.max().over(OWNER, "day"), "quantity", "expires", "is_undated")
    return lines, pl.concat([findings(old, Finding.COUNT_IN_DOUBT, "quantity", detail), recounts, bins])


def _without_earlier_tries(lines: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Drop the lines of a bin and lot that was counted again later on the same day."""
    if not lines["time"].count():
        return lines, NO_FINDINGS
    is_replaced = (_TIME.max().over(OWNER, "day", "bin", "expires") - _TIME >= _RECOUNT_HOURS).fill_null(False)
    lines = lines.with_columns(is_replaced=is_replaced)
    last = (
        lines.filter(_DAY.max().over(OWNER) == _DAY)
        .group_by(OWNER, "day")
        .agg(replaced=_QUANTITY.filter("is_replaced").sum(), kept=_QUANTITY.filter(~pl.col("is_replaced")).sum())
    )
    detail = pl.format(
        "It was counted more than once on {}. The last count, {}, replaced {}. "
        "If those are other bins, name each under bin",
        day_text("day"),
        units_text("kept"),
        units_text("replaced"),
    )
    return lines.filter(~pl.col("is_replaced")), findings(
        last.filter(pl.col("replaced") > 0), Finding.COUNT_IN_DOUBT, "replaced", detail
    )


def _with_earlier_bins(lines: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Complete each row's last count with the bins that were counted just before, if it has none of those.

    Otherwise a bin that the last count lacks is taken to be empty.
    """
    if not lines["bin"].count():
        return lines, NO_FINDINGS
    lines = lines.with_columns(last=_DAY.max().over(OWNER))
    lines = lines.with_columns(
        previous=_DAY.filter(pl.col("last") > _DAY).max().over(OWNER), bin_last=_DAY.max().over(OWNER, "bin")
    )
    is_lacking = (pl.col("bin_last") == _DAY) & (pl.col("last") > _DAY) & _BIN.is_not_null()
    # A count of the whole stock names no bin.
    is_lacking &= _BIN.filter(pl.col("last") == _DAY).null_count().over(OWNER) == 0
    is_recent = pl.col("last") - _BIN_DAYS <= _DAY
    is_alone = is_lacking.filter(pl.col("previous") == _DAY).all().over(OWNER)
    lines = lines.with_columns(is_lacking=is_lacking, is_added=is_lacking & is_recent & is_alone)
    lacking = lines.filter("is_lacking", pl.col("is_added") | (pl.col("previous") == _DAY), _QUANTITY > 0)
    lacking = lacking.group_by(OWNER, "bin", "day", "last", "is_added").agg(_QUANTITY.sum())
    taken = pl.when("is_added").then(pl.lit("added")).otherwise(pl.lit("taken to be gone"))
    detail = pl.format(
        "The count of {} lacks bin '{}'. Its {} of {} were {}",
        day_text("last"),
        _BIN.str.head(40),
        units_text(_QUANTITY),
        day_text("day"),
        taken,
    )
    # The earlier parts are no counts of their own, which would show the rest of the stock as missing.
    is_part = (pl.col("is_added").any().over(OWNER, "day")) & ~pl.col("is_added")
    moved = lines.filter(~is_part).with_columns(
        day=pl.when("is_added").then("last").otherwise("day"), time=pl.when(~pl.col("is_added")).then("time")
    )
    return moved, findings(lacking, Finding.COUNT_IN_DOUBT, "quantity", detail)


def omitted_counts(rows: pl.DataFrame, last_counts: pl.DataFrame) -> pl.DataFrame:
    """Return the rows that their location's last count lacks, if that covered nearly all that the one before did.

    Each has its OWNER, its `own` last day, the location's last `day` and the `previous` one.
    """
    previous = _DAY.filter(_DAY.max() > _DAY).max()
    latest = (_DAY.max() == _DAY).sum()
    reports = last_counts.group_by("location").agg(
        last=_DAY.max(),
        previous=previous,
        is_full=(latest >= _FULL_REPORT)
        & (latest >= _FULL_SHARE * (previous <= _DAY).sum())
        & (2 * latest >= pl.len()),
    )
    lacking = last_counts.join(reports.filter("is_full"), on="location", nulls_equal=True).filter(pl.col("last") > _DAY)
    lacking = matching.keys_of(rows).join(lacking, on=KEY, nulls_equal=True, maintain_order="left")
    return lacking.select(OWNER, "previous", own="day", day="last")
