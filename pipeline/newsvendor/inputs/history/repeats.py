"""Finds the days whose sales lines were exported more than once.

Many tills produce identical lines, so one repeat proves nothing. A run of days is reported if nearly every line in it
repeats, and the other days show that this is too many for chance.
"""

from dataclasses import dataclass

import polars as pl
from scipy import special

from newsvendor.common.wording import listed
from newsvendor.inputs.history.periods import as_date

_MOST_KEPT = 1_000_000  # Beyond this many distinct lines, only a sample is kept, with every copy of each sampled line.
_NEARLY_ALL = 0.9
_FEWEST_LINES = 3
_CHANCE = 1e-4  # The accepted chance of a false alarm anywhere in a history.
_BUSY_DAY = 5  # A busy day may have this many times the usual share of identical lines.
_COPIES = pl.col("copies")
# Exports that overlap multiply each line's copies, as nightly files of the last seven days do by 7. So they show as
# lines whose copies are a multiple of one number, or more than one. Each test is paired with the highest share of lines
# that could pass it by chance.
_SIGNS = (*((_COPIES % times == 0, 1 / times) for times in (2, 3, 5, 7)), (_COPIES > 1, 1.0))


@dataclass(frozen=True)
class RepeatedDays:
    days: tuple[int, ...] = ()  # ascending, counted from 1970
    locations: tuple[str, ...] = ()  # empty if it is the whole chain

    def __str__(self) -> str:
        first = as_date(self.days[0])
        last = as_date(self.days[-1])
        when = f"on {first}" if first == last else f"on {len(self.days):,} dates from {first} to {last}"
        return when + (f" at {listed(list(self.locations), 5)}" if self.locations else "")


class RepeatSurvey:
    """Counts the copies of each line, by a hash of its SKU, location, time and quantity."""

    def __init__(self) -> None:
        self._lines = pl.DataFrame(schema={"hash": pl.UInt64, "location": pl.String, "day": pl.Int32})
        self._lines = self._lines.with_columns(copies=pl.lit(1, pl.UInt32))
        self._highest_hash = 2**64 - 1

    def add(self, lines: pl.DataFrame) -> None:
        sold = lines.lazy().filter(pl.col("quantity") > 0, pl.col("date").is_not_null())
        added = sold.select(
            hash=pl.struct("sku", "location", "date", "quantity").hash(),
            location="location",
            day=pl.col("date").dt.date().cast(pl.Int32),
            copies=pl.lit(1, pl.UInt32),
        )
        self._lines = pl.concat([self._lines, added.filter(self._is_sampled()).collect()])
        if self._lines.height > _MOST_KEPT:
            self._lines = self._distinct()
            while self._lines.height > _MOST_KEPT // 2:
                self._highest_hash //= 2
                self._lines = self._lines.filter(self._is_sampled())

    def _is_sampled(self) -> pl.Expr:
        return pl.col("hash") <= pl.lit(self._highest_hash, pl.UInt64)

    def _distinct(self) -> pl.DataFrame:
        if self._lines["hash"].n_unique() == self._lines.height:
            return self._lines
        return self._lines.group_by("hash").agg(pl.col("location", "day").first(), _COPIES.sum())

    def repeated_days(self) -> RepeatedDays:
        lines = self._distinct()
        if not (lines["copies"] > 1).any():
            return RepeatedDays()
        chain, located = (
            pl.concat(_unlikely_days(each, *sign) for sign in _SIGNS)
            for each in (lines.with_columns(location=pl.lit("")), lines.drop_nulls("location"))
        )
        locations = () if chain.height else tuple(located["location"].unique().sort())
        return RepeatedDays(tuple(pl.concat([chain, located])["day"].unique().sort()), locations)


def _unlikely_days(lines: pl.DataFrame, sign: pl.Expr, highest_share: float) -> pl.DataFrame:
    """Return the `location` and `day` of each day in a run of days on which too many lines pass the test `sign`."""
    count = pl.col("count")
    hits = pl.col("hits")
    days = lines.group_by("location", "day").agg(count=pl.len().cast(pl.Int64), hits=sign.sum().cast(pl.Int64))
    days = days.sort("location", "day").with_columns(is_suspect=hits >= _NEARLY_ALL * count)
    days = days.with_columns(
        stretch=pl.struct("location", "is_suspect").rle_id(),
        all_count=count.sum().over("location"),
        all_hits=hits.sum().over("location"),
    )
    stretches = days.filter("is_suspect").group_by("stretch")
    found = stretches.agg(count.sum(), hits.sum(), pl.col("all_count", "all_hits").first())
    usual = (pl.col("all_hits") - hits + 1) / (pl.col("all_count") - count + 2)
    found = found.with_columns(share=pl.max_horizontal(usual, (_BUSY_DAY * usual).clip(0, highest_share)))
    chance = special.bdtrc(found["hits"].to_numpy() - 1, found["count"].to_numpy(), found["share"].to_numpy())
    found = found.filter(pl.Series(chance * days.height < _CHANCE), count >= _FEWEST_LINES)
    return days.join(found, on="stretch", how="semi").select("location", "day")
