"""Reduces a partition to the small JSON that the report needs, and merges those of a whole run."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.outputs.explain.phrases import ESTIMATES
from newsvendor.outputs.report import sku_lines
from newsvendor.planning.analysis.sensitivity import placed_profit_changes
from newsvendor.planning.analysis.solution import Solution
from newsvendor.schemas.outputs import RUN_TABLES

# The histogram's bins are logarithmic. Bin 0 holds the values that are about 0. Any other bin's middle is within 3% of
# its values.
_SMALLEST = 1e-5
_PER_DECADE = 40
_BINS = 320
ReportData = dict[str, Any]

_SCENARIO_SUMS = ("order_quantity", "quantity_change", "profit_change")


def bin_counts(deviations: Floats) -> dict[str, int]:
    """Return a histogram of the values other than NaN, keyed by bin number as text.

    Histograms of partitions can be added together, which their quantiles can't.
    """
    sizes = np.clip(deviations[~np.isnan(deviations)], _SMALLEST, 1e9).astype(np.float32)
    bins = np.clip(np.log10(sizes / np.float32(_SMALLEST)) * _PER_DECADE, 0, _BINS - 1)
    counts = np.bincount(bins.astype(np.int64))
    return {str(index): int(counts[index]) for index in np.flatnonzero(counts)}


def quantile(counts: Mapping[str, int], probability: float) -> float:
    """Return the approximate quantile of a histogram from `bin_counts`."""
    bins = sorted(map(int, counts))
    reached = np.cumsum([counts[str(index)] for index in bins])
    index = bins[int(np.searchsorted(reached, probability * reached[-1]))]
    return _SMALLEST * 10 ** ((index + 0.5) / _PER_DECADE) if index else 0.0


def _by_cell(column: pl.Series, skus: int) -> Floats:
    """Return a grid's column with shape (cells, SKUs). Every SKU has the same cells, in the same order."""
    return column.to_numpy().reshape(skus, -1).T


def _total(values: Floats) -> float:
    total = values.sum()
    return float(np.nansum(values) if np.isnan(total) else total)


def _order_errors(grid: pl.DataFrame, placed: Solution) -> ReportData:
    """Summarise each order error: the profit that the placed orders lose, and the optimal orders' cost deviations."""
    deviations = _by_cell(grid["cost_deviation"], placed.rows.height)
    errors = grid["quantity_error"].head(len(deviations)).to_list()
    tried = list(dict.fromkeys([*errors, -0.1, 0.1]))
    losses = -placed_profit_changes(placed, tried).T
    gap = (losses[tried.index(0.1)] - losses[tried.index(-0.1)]).round(6)
    cells = {
        repr(error): {
            "loss": _total(loss),
            "amplified": int(np.count_nonzero(deviation > abs(error))),
            "bins": bin_counts(deviation),
        }
        for error, loss, deviation in zip(errors, losses, map(np.ascontiguousarray, deviations), strict=False)
    }
    return {"order_errors": cells, "safer_side": {"under": int((gap > 0).sum()), "over": int((gap < 0).sum())}}


def _estimate_errors(grid: pl.DataFrame, skus: int) -> ReportData:
    """Return the total profit lost when each estimate alone is too high or too low."""
    losses = _by_cell(grid["profit_loss"], skus)
    cells = grid.head(len(losses)).select(f"{name}_error" for name in ESTIMATES)
    found: ReportData = {name: {} for name in ESTIMATES}
    for errors, loss in zip(cells.iter_rows(), losses, strict=True):
        wrong = [(name, error) for name, error in zip(ESTIMATES, errors, strict=True) if error]
        if len(wrong) == 1:
            found[wrong[0][0]]["high" if wrong[0][1] > 0 else "low"] = _total(loss)
    return found


def _counts(labels: pl.Series, known: Iterable[str]) -> dict[str, int]:
    return {label: int((labels == label).sum()) for label in known}


def _scenarios(table: pl.DataFrame) -> ReportData:
    """Return the totals of each scenario's steps, keyed by the scenario and then by the step's label."""
    steps = table.group_by("scenario", maintain_order=True).agg(
        pl.col("scenario_group").first(), pl.col(_SCENARIO_SUMS).sum(), skus=pl.len()
    )
    found: ReportData = {}
    for step in steps.iter_rows(named=True):
        label = step["scenario"].removeprefix(step["scenario_group"])[2:-1]
        found.setdefault(step["scenario_group"], {})[label] = {name: step[name] for name in (*_SCENARIO_SUMS, "skus")}
    return found


def report_data(tables: Mapping[str, pl.DataFrame], placed: Solution | None = None) -> ReportData:
    """Return what the report needs from a partition's tables. An empty table leaves no entry."""
    held = {name: table for name, table in tables.items() if table.height}
    policies = held.get("policies", RUN_TABLES["policies"].empty())
    data: ReportData = {}
    if "policies" in held:
        data |= {"moves": sku_lines.costliest_moves(policies), "moved": policies["move_reason"].count()}
        if placed:
            data["noticed"] = sku_lines.noticed(held, placed.rows)
    if "rejected" in held:
        data["rejected"] = sku_lines.rejections(held["rejected"])
    if "changes" in held:
        data["changes"] = sku_lines.largest_changes(held["changes"])
    if "evai" in held:
        data["evai"] = sku_lines.evai_by_shape(held["evai"], policies)
    lists = [data.get(name, []) for name in ("moves", "changes")]
    keyed = (data.get(name, {}) for name in ("evai", "rejected", "noticed"))
    lists += [lines for each in keyed for lines in each.values() if isinstance(lines, list)]
    sku_lines.annotate([line for lines in lists for line in lines], policies)

    if "order_sensitivity" in held and placed:
        data |= _order_errors(held["order_sensitivity"], placed)
    if "parameter_sensitivity" in held:
        data["estimate_errors"] = _estimate_errors(held["parameter_sensitivity"], policies.height)
        data["most_sensitive_to"] = _counts(held["risk"]["most_sensitive_to"], ESTIMATES)
    if "scenarios" in held:
        data["scenarios"] = _scenarios(held["scenarios"])
    return data


def merged(partitions: list[ReportData]) -> ReportData:
    """Merge partitions' data: numbers are added up, and lists keep the lines with the largest `size`."""
    gathered: dict[str, list[Any]] = {}
    for data in partitions:
        for name, value in data.items():
            gathered.setdefault(name, []).append(value)
    return {name: _combined(values) for name, values in gathered.items()}


def _combined(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        return merged(values)
    if isinstance(values[0], list):
        lines = (line for each in values for line in each)
        return sorted(lines, key=lambda line: -line["size"])[: sku_lines.LISTED]
    return values[0] if isinstance(values[0], str) else sum(values)
