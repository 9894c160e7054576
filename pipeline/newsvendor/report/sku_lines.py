"""Picks the SKUs of a partition that the report lists. Each line has a `size`, which ranks it across partitions."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Ints, ratio
from newsvendor.report.phrases import MESSAGE_LENGTH, NAME_LENGTH, clipped
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import WARNINGS

Line = dict[str, Any]

LISTED = 10
LISTED_BY_WARNING = 3
_MOST_LINES, _LINES_OF_A_VAST_RUN, _VAST_RUN = 3_000, 300, 200_000
_MOST_TAGS, _MOST_CHOICES, _SALES_SHOWN = 6, 300, 14
_FIGURES = (
    *("order_quantity", "order_packs", "purchase_cost", "expected_profit", "fill_rate", "demand_mean"),
    *("critical_ratio", "model", "expected_stock_at_arrival", "move_cost", "warnings"),
)


def carried_text(policies: pl.DataFrame) -> list[str]:
    return [name for name, dtype in policies.schema.items() if name not in POLICIES.dtypes and dtype == pl.String]


def supplier_column(policies: pl.DataFrame) -> str | None:
    pattern = re.compile(r"(?i)(supplier|vendor).?(name)?")
    return next(filter(pattern.fullmatch, carried_text(policies)), None)


def is_a_name(header: str | None) -> bool:
    return bool(re.fullmatch(r"(?i)(item|product|sku|article)?.?(name|description|title)", header or ""))


def name_column(policies: pl.DataFrame) -> str | None:
    """Return the carried text column that is called a name or a description, or else the first."""
    others = [name for name in carried_text(policies) if name != supplier_column(policies)]
    return next(filter(is_a_name, others), next(iter(others), None))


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


def warned(policies: pl.DataFrame) -> dict[str, list[Line]]:
    """Return, for each warning, the SKUs with the largest spend."""
    rows = policies.select(*KEY, "warnings", "purchase_cost").drop_nulls("warnings")
    present = {code for codes in rows["warnings"].unique() for code in codes.split(",")}
    found = {}
    for code in filter(present.__contains__, WARNINGS):
        marked = rows.filter(pl.col("warnings").str.contains(code, literal=True))
        found[code] = _largest_lines(marked.select(KEY), marked["purchase_cost"], LISTED_BY_WARNING)
    return found


def rejections(rejected: pl.DataFrame) -> dict[str, list[Line]]:
    """Return, for each rule, the row that shows it best: the first of those that break the fewest others."""
    firsts = rejected.select(*KEY, "table", "row", "rules", "message").filter(pl.col("rules").is_first_distinct())
    found: dict[str, list[Line]] = {}
    for line in sorted(firsts.to_dicts(), key=lambda line: line["rules"].count(",")):
        rules = line.pop("rules").split(",")
        for rule in rules:
            found.setdefault(rule, [line | {"size": -len(rules)}])
    return found


def highest_evai(evai: pl.DataFrame) -> list[Line]:
    """Return the SKUs with the highest EVAI. One with several references counts once, at their mean."""
    first = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in KEY)
    starts = evai.select(first.arg_true()).to_series().to_numpy().astype(np.int64)
    worth = evai["evai"]
    known = np.add.reduceat(worth.is_not_null().to_numpy(), starts, dtype=np.float64)
    means = ratio(np.add.reduceat(worth.fill_null(0).to_numpy(), starts), known, 0.0)
    lines = _largest_lines(evai.select(KEY)[starts], pl.Series(means))
    return [line for line in lines if line["size"] > 0]


def annotate(lines: list[Line], policies: pl.DataFrame) -> None:
    """Add each SKU's distribution and name to its line, then shorten all text."""
    named = name_column(policies)
    about = policies.select(*KEY, "distribution", note=policies[named] if named else None)
    for name in KEY:
        wanted = pl.Series([line[name] for line in lines], dtype=pl.String)
        about = about.filter(pl.col(name).is_in(wanted.implode(), nulls_equal=True))
    by_key = {(sku, location): rest for sku, location, *rest in about.iter_rows()}
    for line in lines:
        line["distribution"], line["note"] = by_key.get((line["sku"], line["location"]), (None, None))
        for name, value in line.items():
            if isinstance(value, str):
                line[name] = clipped(value, NAME_LENGTH if name in (*KEY, "note") else MESSAGE_LENGTH)


def most_lines(rows_in_run: int) -> int:
    """Return the length of the order list. Every partition offers this many lines, so a vast run lists fewer."""
    return _MOST_LINES if rows_in_run <= _VAST_RUN else _LINES_OF_A_VAST_RUN


def order_lines(tables: Mapping[str, pl.DataFrame], count: int) -> list[Line]:
    """Return the orders with the largest spend plus profit lost to a limit, with their sales and stock."""
    policies = tables["policies"]
    sizes = (policies["purchase_cost"] + policies["move_cost"].fill_null(0).abs()).to_numpy()
    positions, named = np.sort(largest(sizes, count)), name_column(policies)
    others = [name for name, dtype in policies.schema.items() if name not in POLICIES.dtypes and dtype.is_integer()]
    candidates = ("location", *carried_text(policies), *others)
    tags = [name for name in candidates if name != named or not is_a_name(name)][:_MOST_TAGS]
    chosen = policies[positions]
    lines = chosen.select(
        *KEY,
        *_FIGURES,
        pl.col("move_reason").str.head(MESSAGE_LENGTH),
        pl.col("arrives_on", "covers_until").cast(pl.String),
        note=chosen[named].str.head(MESSAGE_LENGTH) if named else None,
        tags=pl.DataFrame([chosen[name].cast(pl.String).str.head(NAME_LENGTH) for name in tags]).to_struct(),
        is_named=is_a_name(named),
        size=pl.Series(sizes[positions]),
        opening_stock=tables["inputs"]["opening_stock"].gather(positions),
    )
    quantity = pl.col("quantity")
    for name, summary in (("recent_sales", quantity.tail(_SALES_SHOWN)), ("input_open_orders", quantity.sum())):
        own = tables[name].join(lines, on=KEY, how="semi", nulls_equal=True, maintain_order="left")
        per_sku = own.group_by(KEY).agg(summary.alias(name))
        lines = lines.join(per_sku, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    return lines.to_dicts()


def filters(lines: list[Line]) -> dict[str, dict[str | None, int]]:
    """Return the values of each column that is worth filtering on, numbered in order."""
    values = {name: {line["tags"][name] for line in lines} for name in (lines[0]["tags"] if lines else ())}
    return {
        name: {value: index for index, value in enumerate(sorted(each, key=lambda value: (value is None, value)))}
        for name, each in values.items()
        if 1 < len(each) <= _MOST_CHOICES
    }


def by_supplier(policies: pl.DataFrame, column: str) -> dict[str, Any]:
    totals = (
        policies.select("order_quantity", "purchase_cost", supplier=policies[column].fill_null(""))
        .filter(pl.col("order_quantity") > 0)
        .group_by("supplier")
        .agg(orders=pl.len(), units=pl.col("order_quantity").sum(), spend=pl.col("purchase_cost").sum())
    )
    return totals.rows_by_key("supplier", named=True, unique=True)
