"""Picks the SKUs of a partition that the report names. Each line has a `size`, which ranks it across partitions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ratio
from newsvendor.orders.carried_columns import is_a_name, name_column
from newsvendor.outputs.explain.phrases import MESSAGE_LENGTH, NAME_LENGTH, clipped
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import NOTE_PREFIX

Line = dict[str, Any]

LISTED = 10
LATER = "later"


def largest(sizes: Floats, count: int) -> Ints:
    """Return the positions of the largest sizes. Ties go to the earlier row, so partitions change nothing."""
    floor = np.partition(sizes, -count)[-count] if len(sizes) > count else -np.inf
    positions = np.flatnonzero(sizes >= floor)
    return positions[np.argsort(-sizes[positions], kind="stable")[:count]]


def _largest_lines(frame: pl.DataFrame, size: pl.Series, count: int = LISTED) -> list[Line]:
    positions = largest(size.fill_null(0).to_numpy(), count)
    return frame[positions].with_columns(size=size[positions].fill_null(0)).to_dicts()


def largest_changes(changes: pl.DataFrame) -> list[Line]:
    # Lines are stored as JSON, which has no dates.
    lines = changes.drop("run_id", strict=False).cast({pl.Date: pl.String})
    return _largest_lines(lines, changes["profit_change"].abs())


def costliest_moves(policies: pl.DataFrame) -> list[Line]:
    moved = policies.select(*KEY, "move_reason", "move_cost").drop_nulls("move_reason")
    return _largest_lines(moved, moved["move_cost"].abs())


def noticed(tables: Mapping[str, pl.DataFrame], rows: pl.DataFrame) -> dict[str, list[Line]]:
    """Return the SKUs with the most money behind each notice: by note's column, by finding, and `LATER`.

    `rows` are the solved rows behind `policies`, with their notes.
    """
    policies = tables["policies"].select(*KEY, size="purchase_cost")
    notes = rows.select(pl.selectors.starts_with(NOTE_PREFIX))
    found = {note.name: policies.filter(note) for note in notes if note.any()}
    if (later := tables.get("later_purchases")) is not None:
        found[LATER] = later.select(*KEY, size="purchase_cost", remark=pl.col("ordered_on").dt.strftime("%a %F"))
    if (findings := tables.get("stock_findings")) is not None:
        for (code,), lines in findings.group_by("finding"):
            found[code] = lines.group_by(KEY, maintain_order=True).agg(size=pl.sum("money"), remark=pl.first("detail"))
    return {subject: _largest_lines(lines, lines["size"]) for subject, lines in found.items()}


def rejections(rejected: pl.DataFrame) -> dict[str, list[Line]]:
    """Return an example of each rule: the first rejected row among those that break the fewest other rules."""
    firsts = rejected.select(*KEY, "table", "row", "rules", "message").filter(pl.col("rules").is_first_distinct())
    found: dict[str, list[Line]] = {}
    for line in sorted(firsts.to_dicts(), key=lambda line: line["rules"].count(",")):
        rules = line.pop("rules").split(",")
        for rule in rules:
            found.setdefault(rule, [line | {"size": -len(rules)}])
    return found


def evai_by_shape(evai: pl.DataFrame, policies: pl.DataFrame) -> dict[str, Any]:
    """Return the total EVAI, and the SKUs with the most.

    Distribution-free SKUs are under "unknown", and all others under "assumed". A SKU with several reference
    distributions counts once, at its mean EVAI.
    """
    first = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in KEY)
    starts = evai.select(first.arg_true()).to_series().to_numpy().astype(np.int64)
    worth = evai["evai"]
    keys = evai.select(KEY)[starts]
    known = np.add.reduceat(worth.is_not_null().to_numpy(), starts, dtype=np.float64)
    means = ratio(np.add.reduceat(worth.fill_null(0).to_numpy(), starts), known, 0.0)
    free = policies.select(*KEY, "distribution").filter(distribution="distribution_free")
    is_unknown = np.zeros(keys.height, dtype=bool)
    is_unknown[keys.with_row_index().join(free, on=KEY, how="semi", nulls_equal=True)["index"].to_numpy()] = True
    found: dict[str, Any] = {}
    for name, sizes in (("unknown", means * is_unknown), ("assumed", means * ~is_unknown)):
        if lines := [line for line in _largest_lines(keys, pl.Series(sizes)) if line["size"] > 0]:
            found[name] = lines
        found[f"{name}_total"] = float(sizes.sum())
    return found


def annotate(lines: list[Line], policies: pl.DataFrame) -> None:
    """Add each SKU's distribution and name to its line, then shorten all text."""
    named = name_column(policies)
    about = policies.select(*KEY, "distribution", note=policies[named] if named and is_a_name(named) else None)
    for name in KEY:
        wanted = pl.Series([line[name] for line in lines], dtype=pl.String)
        about = about.filter(pl.col(name).is_in(wanted.implode(), nulls_equal=True))
    by_key = {(sku, location): rest for sku, location, *rest in about.iter_rows()}
    for line in lines:
        line["distribution"], line["note"] = by_key.get((line["sku"], line["location"]), (None, None))
        for name, value in line.items():
            if isinstance(value, str):
                line[name] = clipped(value, NAME_LENGTH if name in (*KEY, "note") else MESSAGE_LENGTH)
