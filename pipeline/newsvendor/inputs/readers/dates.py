"""Parses dates and times as people and programs write them."""

from datetime import datetime

import polars as pl

from newsvendor.inputs.readers import zones
from newsvendor.inputs.readers.layout import DateOrder, Years
from newsvendor.inputs.readers.stored_types import blanks

# These are a spreadsheet's day counts for the years 2000 to 2049. Other numbers may be codes, not dates.
SERIAL_DAYS = (36_526, 54_789)
NO_DATE = datetime(9999, 1, 1)

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_ISO_FORMATS = ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S")
_ISO = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}:[0-5][0-9])?$"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_ZONE = (
    r" ?(?:z|utc|gmt)??(?:(?<offset>[-+][0-9]{1,2}(?::?[0-9]{2})?)(?: \([a-z ]+\))?)?"
    rf" ?(?:[\[(]?(?<name>{zones.NAME_PATTERN})[\])]?)?"
)
_TIME = (
    r"(?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9])(?:[.,](?<fraction>[0-9]{1,9}))?)? ?(?:(?<half>[ap])\.?m\.?)?"
)
_DAY_AND_TIME = rf"^(?<day>.+?)(?:(?:t|,? |,? at |:){_TIME}{_ZONE})?$"
_MAY_HAVE_ZONE = r":[0-9]{2}.*[-+a-zA-Z]"

_YEAR = r"(?<year>[12][0-9]{3}|9999)"
_ANY_YEAR = r"(?<year>[12][0-9]{3}|9999|[0-9]{2})"
_MONTH = r"(?<month>[0-9]{1,2})"
_NAME = r"(?<month>[a-z]{3,9})\.?"
_DAY = r"(?<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_FIRST_DAY = "(?<day>)"
_WEEK = r"^(?<year>[12][0-9]{3})[-/ ]?w(?<week>[0-9]{1,2})$"
_SHORT_DASHED = r"^[^0-9]*[0-9]{1,2}-[0-9]{1,2}-[0-9]{2}(?:$|[^0-9])"
_ENDS_IN_YEAR = r"^[^0-9]*[0-9]{1,2}(?:[-/.][0-9]{1,2}[-/.]([12][0-9]{3})|/[0-9]{1,2}/([0-9]{2}))(?:$|[^0-9])"
# A year and a number up to 53, in either order, which may count months or weeks.
_UP_TO_53 = "(?:0?[1-9]|[1-4][0-9]|5[0-3])"
YEAR_AND_NUMBER = rf"^\s*(?:[12][0-9]{{3}}[-/]{_UP_TO_53}|{_UP_TO_53}[-/][12][0-9]{{3}})\s*$"


def _day_patterns(order: DateOrder) -> tuple[str, ...]:
    first, second = (_DAY, _MONTH) if order == "day_first" else (_MONTH, _DAY)
    return (
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
        rf"{first}[-/.] ?{second}[-/.] ?{_YEAR}",
        # Dashes need other evidence: 24-01-31 is as likely to start with its year as to end with it.
        rf"{first}[/.]{second}[/.](?<year>[0-9]{{2}})",
        rf"{_YEAR}(?<month>[0-9]{{2}})(?<day>[0-9]{{2}})",
        rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_YEAR}[-/]{_MONTH}{_FIRST_DAY}",
        rf"{_MONTH}[-/]{_YEAR}{_FIRST_DAY}",
        rf"{_NAME},?[-/ ]{_YEAR}{_FIRST_DAY}",
    )


def has_short_dashed(cells: pl.Series) -> bool:
    """Return whether any cell is written like 04-08-26."""
    return cells.str.contains(_SHORT_DASHED).any()


def closing_years(cells: pl.Series) -> set[int]:
    """Return the years of the dates that plainly end in their year, such as 4/19/2026."""
    full, short = cells.str.extract_groups(_ENDS_IN_YEAR).struct.unnest().cast(pl.Int32)
    return {*full.drop_nulls().unique(), *(short.drop_nulls().unique() + 2000)}


def years_near(years: set[int]) -> Years:
    """Return the years in which a date like 04-08-26 is read, given the closing years of the dates beside it."""
    return frozenset(year + step for year in years for step in (-1, 0, 1))


def is_week(cells: pl.Series) -> pl.Series:
    """Flag the cells that are written like 2026-W01, whether or not the year has that week."""
    return _cleaned(cells).str.contains(_WEEK)


def week_remedies(cells: pl.Series) -> pl.Series:
    """Return advice for each unreadable date that seems to be a week, and null for the others."""
    fields = _cleaned(cells).str.extract_groups(_WEEK).struct.unnest()
    year = pl.col("year").cast(pl.Int32)
    weeks = pl.date(year, 12, 28).dt.week()
    lacking = pl.format(
        "{} has {} weeks, by the ISO rule that week 1 holds 4 January. If your weeks are numbered otherwise, write "
        "the date on which each begins.",
        year,
        weeks,
    )
    unmarked = pl.lit("No month has that number. If it is a week, write it like 2026-W13.")
    return fields.select(pl.coalesce(lacking, pl.when(cells.str.contains(YEAR_AND_NUMBER)).then(unmarked))).to_series()


def _parse_days(cells: pl.Series, order: DateOrder, dashed_years: Years) -> pl.Series:
    distinct = cells.drop_nulls().unique()
    fields = [distinct.str.extract_groups(f"^{pattern}$").struct.unnest() for pattern in _day_patterns(order)]
    year = pl.col("year").cast(pl.Int32)
    month = pl.col("month")
    day = pl.col("day")
    century = pl.when(year < 69).then(2000).when(year < 100).then(1900).otherwise(0)
    iso = pl.format("{}-{}-{}", year + century, month.replace(_MONTHS), day.replace("", "1"))
    attempts = [each.select(iso.str.to_date("%Y-%m-%d", strict=False)).to_series() for each in fields]
    if dashed_years:
        slashed = distinct.str.replace(r"^([0-9]{1,2})-([0-9]{1,2})-([0-9]{2})$", "${1}/${2}/${3}")
        dashed = _parse_days(slashed, order, frozenset())
        attempts.append(dashed.set(~dashed.dt.year().is_in(list(dashed_years)).fill_null(False), None))
    weeks = distinct.str.extract_groups(_WEEK).struct.unnest()
    mondays = (weeks["year"] + "-w" + weeks["week"] + "-1").str.to_date("%G-w%V-%u", strict=False)
    days = pl.select(pl.coalesce(*attempts, mondays)).to_series()
    return cells.replace_strict(distinct, days, default=None, return_dtype=pl.Date)


def from_serials(serials: pl.Expr, counts_from_1904: bool = False) -> pl.Expr:
    """Convert a spreadsheet's count of days to timestamps, rounded to the millisecond to hide float error."""
    epoch = datetime(1904, 1, 1) if counts_from_1904 else datetime(1899, 12, 30)
    milliseconds = (serials * 86_400_000).round().cast(pl.Int64, strict=False)
    return pl.lit(epoch) + pl.duration(milliseconds=milliseconds, time_unit="us")


def _cleaned(cells: pl.Series) -> pl.Series:
    return cells.str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars().str.replace(_WEEKDAY, "")


def _time_of_day() -> pl.Expr:
    """Return the time since midnight from the captures of `_TIME`, or null for an impossible time."""
    hour, minute, second = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second"))
    half = pl.col("half")
    is_valid = pl.when(half.is_null()).then(hour <= 23).otherwise(hour <= 12)
    hours = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    microseconds = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    time = pl.duration(hours=hours, minutes=minute, seconds=second, microseconds=microseconds, time_unit="us")
    return pl.when(is_valid).then(time)


def count_zone_styles(cells: pl.Series) -> pl.DataFrame:
    """Count the timestamps by how they write their time zone.

    Each row has the `count` of one style. Styles differ in `name` (the zone, if no offset is given), `is_utc`,
    `has_time` (not at midnight) and `range_end` (the hour, if the offset could instead end a range such as
    09:00-10:00).
    """
    # Without their day, timestamps repeat, which leaves far fewer to parse.
    times = cells.filter(cells.str.contains(_MAY_HAVE_ZONE)).str.replace(r"^[0-9]{4}-[0-9]{2}-[0-9]{2}", "day")
    counted = times.alias("time").value_counts()
    fields = _cleaned(counted["time"]).str.extract_groups(_DAY_AND_TIME).struct.unnest().with_columns(counted["count"])
    offset = pl.col("offset")
    name = pl.col("name")
    end = offset.str.extract(r"^-([0-9]{1,2}):").cast(pl.Int64)
    is_later = (end >= pl.col("hour").cast(pl.Int64)) | (end == 0)
    styles = fields.filter(offset.is_not_null() | name.is_not_null()).group_by(
        name=pl.when(offset.is_null()).then(name),
        is_utc=pl.coalesce(~offset.str.contains("[1-9]"), name.is_in([*zones.UTC_NAMES, "etc/utc"])),
        has_time=(_time_of_day().dt.total_microseconds() > 0).fill_null(False),
        range_end=pl.when(name.is_null(), pl.col("second").is_null(), is_later).then(end),
    )
    return styles.agg(pl.col("count").cast(pl.Int64).sum())


def _parse_any(cells: pl.Series, order: DateOrder, timezone: str | None, dashed_years: Years) -> pl.Series:
    cleaned = _cleaned(cells)
    fields = cleaned.str.extract_groups(_DAY_AND_TIME).struct.unnest()
    midnight = pl.lit(_parse_days(fields["day"], order, dashed_years)).cast(pl.Datetime("us"))
    serials = pl.lit(cleaned.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False))
    counted = from_serials(pl.when(serials.is_between(*SERIAL_DAYS, closed="left")).then(serials))
    unknown = [name for name in fields["name"].drop_nulls().unique() if not zones.is_known(name)]
    clock = fields.select(pl.coalesce(midnight + _time_of_day(), counted)).to_series()
    if unknown:
        clock = clock.set(fields["name"].is_in(unknown).fill_null(False), None)
    return zones.convert_times(clock, fields["offset"], fields["name"], timezone) if timezone else clock


def parse_dates(
    cells: pl.Series, order: DateOrder, timezone: str | None = None, dashed_years: Years = frozenset()
) -> pl.Series:
    """Parse text as timestamps, with null where it is not a date in this order of day and month.

    Timestamps that have a zone are converted to `timezone`, if it is given. A date like 04-08-26 is read only if it
    falls in `dashed_years`.
    """
    # A history repeats a few dates many times, mostly on consecutive lines, so each distinct text is parsed once.
    starts = cells.ne_missing(cells.shift()).scatter([0][: len(cells)], True)
    runs = cells.filter(starts)
    distinct = runs.drop_nulls().unique()
    values = _parse_distinct(distinct, order, timezone, dashed_years).gather(runs.cast(pl.Enum(distinct)).to_physical())
    return values.gather(starts.cum_sum() - 1)


def _parse_distinct(cells: pl.Series, order: DateOrder, timezone: str | None, dashed_years: Years) -> pl.Series:
    values = blanks(pl.Datetime("us"), len(cells))
    # The guard is needed because a format alone takes 01-02-03 for the year 1.
    is_iso = cells.str.contains(_ISO)
    for iso_format in _ISO_FORMATS:
        rest = (is_iso & values.is_null()).arg_true()
        if len(rest):
            values.scatter(rest, cells.gather(rest).str.to_datetime(iso_format, time_unit="us", strict=False))
    rest = (~is_iso).arg_true()
    if len(rest):
        values.scatter(rest, _parse_any(cells.gather(rest), order, timezone, dashed_years))
    return values
