"""Reads an id that joins a SKU and a location, such as `rye_north`, `north/rye` or a `sku_key`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.wording import count_of, listed
from newsvendor.engine.execution.routing import Directory
from newsvendor.inputs.readers.conversion import convert_keys
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.schemas.table import KEY, SKU_NAME
from newsvendor.schemas.working_columns import UNREADABLE

_ID = pl.col("id")
_WIDEST_SEPARATOR = 3  # as in "rye - north"
_SHOWN = 3
_ESCAPE = r"\\([\\|])"
_HAS_ESCAPE = _ID.str.contains(_ESCAPE)
_SKU_KEY = r"^(?<sku>(?:\\.|[^|\\])*)(?:\|(?<location>.*))?$"


@dataclass(frozen=True)
class JoinedKeys:
    readings: pl.DataFrame  # each `id` with its key. One with several has a line for each, with a `problem`.
    notices: list[str]

    @classmethod
    def of(cls, table: OpenTable, directory: Directory, chunk_lines: int) -> JoinedKeys | None:
        """Settle what each of the table's ids stands for. Return None if it needs no such reading."""
        if "location" in table.layout.given or not directory.locations:
            return None
        chunks = (convert_keys(raw, table.layout)["sku"].unique() for raw in table.chunks(chunk_lines))
        ids = pl.concat([pl.Series("sku", [], pl.String), *chunks]).drop_nulls().unique().sort().to_frame("id")
        splits = _splits(ids)
        pairs = _known(splits.filter(pl.col("location").is_in(list(directory.locations)).fill_null(True)), directory)
        whole = _known(ids.with_columns(sku=_ID, location=pl.lit(None, pl.String)), directory)
        readings = _in_the_usual_order(pairs.join(whole, on="id", how="anti")).unique(["id", *KEY]).sort("id", *KEY)
        problem = pl.format(
            "The id '{}' can mean {}. Give sku and location a column each.", _ID, SKU_NAME.str.join(" or ").over("id")
        )
        readings = readings.select("id", *KEY, problem=pl.when(pl.len().over("id") > 1).then(problem))
        notices = []
        if both := pairs.join(whole, on="id", how="semi")["id"].unique().sort().to_list():
            notices.append(
                f"{table.name} has {count_of(len(both), 'id')} that can mean a SKU, or another SKU at a location: "
                f"{listed(both, _SHOWN)}. Each was taken for a SKU. If it is not, give sku and location a column each."
            )
        unmatched = ids.join(pl.concat([pairs.select("id"), whole.select("id")]), on="id", how="anti")
        if unmatched.height and (readings.height or whole.is_empty()):
            notices.append(_unmatched_notice(table.name, unmatched, splits, directory))
        return cls(readings, notices)

    def applied(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Give converted lines their keys. An ambiguous id's line goes to every row that it may mean, as a bad line."""
        found = lines.join(self.readings, left_on="sku", right_on="id", how="left", maintain_order="left_right")
        keys = (pl.coalesce(f"{name}_right", name).alias(name) for name in KEY)
        return found.with_columns(*keys, pl.coalesce(UNREADABLE, "problem")).select(lines.columns)


def _splits(ids: pl.DataFrame) -> pl.DataFrame:
    """Return every way to read each id as a SKU and a location, in either order, with only marks between them."""
    at = pl.col("at")
    marks = ids.with_columns(at=pl.int_ranges(1, _ID.str.len_chars().cast(pl.Int64))).explode("at", empty_as_null=False)
    found = []
    for width in range(1, _WIDEST_SEPARATOR + 1):
        marks = marks.filter(_ID.str.slice(at + width - 1, 1).str.contains(r"[\W_]"))
        left, right = _ID.str.head(at), _ID.str.slice(at + width)
        found.append(marks.select("id", sku=left, location=right, sku_first=True))
        found.append(marks.select("id", sku=right, location=left, sku_first=False))
    # A `sku_key` with an escape splits only at its plain `|`.
    parts = ids.filter(_HAS_ESCAPE).with_columns(parts=_ID.str.extract_groups(_SKU_KEY)).unnest("parts")
    unescaped = parts.drop_nulls("sku").with_columns(pl.col(KEY).str.replace_all(_ESCAPE, "${1}"), sku_first=True)
    return pl.concat([pl.concat(found).filter(~_HAS_ESCAPE), unescaped])


def _known(keys: pl.DataFrame, directory: Directory) -> pl.DataFrame:
    return keys[np.unique(directory.holding(keys)[0])]


def _in_the_usual_order(pairs: pl.DataFrame) -> pl.DataFrame:
    """Where some id reads both ways round, as `1_2` may, keep only the order that fits more of the ids."""
    sku_first, location_first = (set(pairs.filter(sku_first=each)["id"]) for each in (True, False))
    if sku_first.isdisjoint(location_first) or len(sku_first) == len(location_first):
        return pairs
    return pairs.filter(sku_first=len(sku_first) > len(location_first))


def _unmatched_notice(name: str, unmatched: pl.DataFrame, splits: pl.DataFrame, directory: Directory) -> str:
    shown = unmatched.head(_SHOWN)
    splits = splits.join(shown, on="id").sort("id", *KEY)
    of_skus = _known(splits.with_columns(place="location", location=pl.lit(None, pl.String)), directory)
    at_locations = splits.filter(pl.col("location").is_in(list(directory.locations)))
    causes = pl.concat(
        [
            of_skus.select("id", cause=pl.format("skus has '{}', but not at '{}'", "sku", "place")),
            at_locations.select("id", cause=pl.format("skus has no SKU '{}'", "sku")),
            shown.with_columns(cause=pl.lit("no part of it is a SKU or a location")),
        ]
    ).unique("id", keep="first")
    examples = "; ".join(f"'{each}' ({cause})" for each, cause in causes.sort("id").iter_rows())
    return (
        f"{name} has {count_of(unmatched.height, 'id')} matching neither a SKU, nor a SKU and its location joined by "
        f"a mark such as _ or /: {examples}. Correct the ids, or give sku and location a column each."
    )
