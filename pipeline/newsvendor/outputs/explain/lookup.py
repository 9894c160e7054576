"""Finds one SKU in a run, holding only one part's keys at a time."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from newsvendor.errors import InputError
from newsvendor.outputs.explain.phrases import clipped
from newsvendor.schemas.table import KEY
from newsvendor.store.run_tables import RunTables

_LOCATIONS_LISTED = 50
_SUGGESTIONS = 5
_SHORTLIST = 30  # Only this many codes from each part go on to the slow comparison.


@dataclass(frozen=True)
class FoundSku:
    run: RunTables
    sku: str
    location: str | None
    part: str | None  # It is None for a SKU that was not solved.

    def lines(self, table: str) -> pl.DataFrame:
        """Return the SKU's lines of an output table.

        For `rejected`, all parts are searched, and a side table's lines with no location are included.
        """
        ours = pl.col("sku") == self.sku
        here = pl.col("location").eq_missing(self.location)
        if table == "rejected":
            here |= pl.col("location").is_null() & ~pl.col("table").is_in(["skus", "scenarios"])
        names = self.run.parts(table) if table == "rejected" or self.part is None else [self.part]
        return pl.concat(self.run.part(table, name).filter(ours & here) for name in names)


def _keys(run: RunTables) -> Iterator[tuple[str | None, pl.DataFrame]]:
    """Yield the keys of `skus` a part at a time, with the part's name, or with None for rejected rows."""
    for name in run.parts("inputs"):
        yield name, run.part("inputs", name, list(KEY))
    for name in run.parts("rejected"):
        yield None, run.part("rejected", name, [*KEY, "table"]).filter(table="skus").select(KEY)


def find(run: RunTables, sku: str, location: str | None, option: str = "--location") -> FoundSku:
    """Find a SKU in the run, or raise with suggestions.

    `location` may be None if the SKU has only one, and '' means a blank location. `option` is what error messages call
    the location argument.
    """
    sku = sku.encode(errors="backslashreplace").decode()  # This escapes bytes that the terminal could not decode.
    parts: dict[str | None, str | None] = {}
    for part, keys in _keys(run):
        parts = dict.fromkeys(keys.filter(pl.col("sku") == sku)["location"], part) | parts
        if location is not None and (location or None) in parts:
            return FoundSku(run, sku, location or None, parts[location or None])
    if not parts:
        raise InputError(f"Run {run.run_id} has no SKU '{clipped(sku)}'. {_advice(run, sku)}")
    if location is None and len(parts) == 1:
        return FoundSku(run, sku, *parts.popitem())

    names = sorted(each or "" for each in parts)
    listed = ", ".join(f"'{clipped(name)}'" for name in names[:_LOCATIONS_LISTED])
    if len(names) > _LOCATIONS_LISTED:
        listed += f" and {len(names) - _LOCATIONS_LISTED:,} more"
    if location is None:
        raise InputError(f"SKU '{clipped(sku)}' is at {len(names):,} locations: {listed}. Name one with {option}.")
    remedy = f"It has no location, so leave {option} out." if names == [""] else f"It is at {listed}."
    raise InputError(f"SKU '{clipped(sku)}' is not at location '{clipped(location)}'. {remedy}")


def _advice(run: RunTables, sku: str) -> str:
    near = _near_names(run, sku)
    if not near:
        return "Check its code in the order list, which `newsvendor export` writes."
    return "Did you mean " + " or ".join(f"'{clipped(name)}'" for name in near) + "?"


def _near_names(run: RunTables, sku: str) -> list[str]:
    """Return similar codes. Case and leading zeros are the commonest slips, so they are ignored."""
    typed = sku.strip().lower()[:64]
    bare = typed.lstrip("0")
    plain = pl.col("sku").str.to_lowercase()
    pairs = list({typed[start : start + 2]: None for start in range(max(len(typed) - 1, 1))})[:16]
    shared = pl.sum_horizontal(plain.str.contains(pair, literal=True) for pair in pairs)
    # Codes in a series share most of their pairs of letters, so a common prefix counts extra.
    shared += 2 * plain.str.starts_with(typed[:-1])
    same = plain.str.strip_chars().str.strip_chars_start("0") == bare
    score = 100 * same + shared - 0.1 * (plain.str.len_chars().cast(pl.Int64) - len(typed)).abs()
    shortlist = {
        name: exact
        for _, keys in _keys(run)
        for name, exact in keys.lazy()
        .select(pl.col("sku").drop_nulls().unique(maintain_order=True))
        .top_k(_SHORTLIST, by=score)
        .select("sku", same.alias("same"))
        .collect()
        .iter_rows()
    }
    if any(shortlist.values()):
        return sorted(name for name, exact in shortlist.items() if exact)[:_SUGGESTIONS]
    likeness = {name: difflib.SequenceMatcher(None, name.lower()[:200], typed).ratio() for name in shortlist}
    near = [name for name in sorted(shortlist) if likeness[name] >= 0.6 or (typed and typed in name.lower())]
    return sorted(near, key=lambda name: (-likeness[name], not name.lower().startswith(typed[:-1])))[:_SUGGESTIONS]
