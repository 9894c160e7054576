"""Shapes a run's report data into the report's analytical sections. An empty result leaves its section out.

`charts` is imported where one is drawn, because matplotlib takes longer to load than a small run to solve.
"""

from typing import Any

import numpy as np
import polars as pl

from newsvendor.inputs.settings.scenario import steps_of
from newsvendor.outputs.explain.phrases import LIMIT_STATUSES, column_in_words
from newsvendor.outputs.report import score, season_review
from newsvendor.outputs.report.report_data import ReportData, quantile
from newsvendor.outputs.report.scenario_words import scenario_in_words, step_in_words
from newsvendor.store.run_folder import RunFolder

Section = dict[str, Any]

_MOST_ERRORS = 12
_MOST_SCENARIO_LINES = 40
_MOST_SWEEP_CHARTS = 6
_MOST_GROUPS = 40
_MOST_BUDGETS = 20
_MOST_FRONTIER_CHARTS = 4


def order_errors(data: ReportData) -> Section:
    cells = {float(error): cell for error, cell in data.get("order_errors", {}).items()}
    errors = sorted(error for error, cell in cells.items() if error and cell["bins"])
    if not errors:
        return {}
    from newsvendor.outputs.report.charts import order_error_chart

    quartiles = {error: [quantile(cells[error]["bins"], each) for each in (0.25, 0.5, 0.75)] for error in errors}
    shown = np.unique(np.linspace(0, len(errors) - 1, _MOST_ERRORS).round().astype(int))
    return {
        "chart": order_error_chart(quartiles),
        "lines": [cells[errors[index]] | {"error": errors[index]} for index in shown],
        "count": len(errors),
        "safer_side": data["safer_side"],
    }


def estimate_errors(data: ReportData) -> list[Section]:
    """Return a line for each estimate, with the costliest first."""
    lines = [
        losses | {"estimate": name, "size": max(losses.values()), "skus": data["most_sensitive_to"][name]}
        for name, losses in data.get("estimate_errors", {}).items()
    ]
    return sorted(lines, key=lambda line: -line["size"]) if any(line["skus"] for line in lines) else []


def _steps(scenario: Section, found: ReportData) -> list[Section]:
    """Return a scenario's steps in the order of the settings. The merged data may have them in any order."""
    about = {"name": scenario["name"], "kept": scenario.get("keep_orders", False)}
    return [
        found[step.label]
        | about
        | {"label": step_in_words(step), "change": scenario_in_words(scenario, step)}
        | {"swept": step.values | step.multipliers}
        for step in steps_of(scenario["sweep"], scenario.get("sweep_scale", {}))
        if step.label in found
    ]


def _is_curve(sweep: dict[str, list[Any]], steps: list[Section]) -> bool:
    """Return whether to draw the sweep as a curve.

    It needs one numeric column and at least three steps. All must cover as many SKUs, or the slope would mislead.
    """
    numeric = len(sweep) == 1 and not any(isinstance(each, str) for values in sweep.values() for each in values)
    return numeric and len(steps) > 2 and len({step["skus"] for step in steps}) == 1


def scenarios(data: ReportData, settings: list[Section]) -> Section:
    curves: list[Section] = []
    lines: list[Section] = []
    for scenario in settings:
        steps = _steps(scenario, data.get("scenarios", {}).get(scenario["name"], {}))
        multiplied = scenario.get("sweep_scale", {})
        sweep = scenario["sweep"] | multiplied
        if len(curves) == _MOST_SWEEP_CHARTS or not _is_curve(sweep, steps):
            lines += steps
            continue
        from newsvendor.outputs.report.charts import sweep_chart

        (column,) = sweep
        steps.sort(key=lambda step: float(step["swept"][column]))
        values = [float(step["swept"][column]) for step in steps]
        # Orders that are kept would make a flat line.
        up, total = ("Change in profit", "profit_change") if steps[0]["kept"] else ("Units ordered", "order_quantity")
        across = f"{'multiplier of ' * bool(multiplied)}{column_in_words(column)}".capitalize()
        chart = sweep_chart(len(curves), across, up, values, [step[total] for step in steps])
        ends = [(values[0], steps[0]), (values[-1], steps[-1])]
        curves.append({"chart": chart, "change": scenario_in_words(scenario), "ends": ends})
    if not (curves or lines):
        return {}
    kinds = {scenario.get("keep_orders", False) for scenario in settings}
    return {"curves": curves, "lines": lines[:_MOST_SCENARIO_LINES], "count": len(lines), "kinds": kinds}


def budgets(groups: pl.DataFrame, frontier: pl.DataFrame) -> Section:
    """Return the budgets in most trouble first: those over their limits, then those cut the most."""
    if groups.is_empty():
        return {}
    wanted = pl.sum_horizontal("unconstrained_spend", "committed", "held_back")
    urgency = (pl.col("status") == "over_limit", wanted - pl.col("limit"))
    lines = groups.sort(urgency, descending=True, maintain_order=True).head(_MOST_BUDGETS).to_dicts()
    curves: list[Section] = []
    for line in lines:
        points = frontier.filter(budget_group=line["budget_group"]).sort("spend")
        if points.height > 1 and len(curves) < _MOST_FRONTIER_CHARTS:
            from newsvendor.outputs.report.charts import frontier_chart

            now = line["spent"], line["expected_profit"]
            chart = frontier_chart(len(curves), points["spend"].to_list(), points["expected_profit"].to_list(), now)
            curves.append(line | {"chart": chart})
    return {"lines": lines, "curves": curves, "count": groups.height}


def limits(groups: pl.DataFrame) -> Section:
    """Return the broken limits first, then dropped groups, fees paid, and limits that moved orders."""
    if groups.is_empty():
        return {}
    pays = (pl.col("fee_paid") > 0) & pl.col("status").is_in(["slack", "binding"])
    groups = groups.with_columns(status=pl.when(pays).then(pl.lit("pays_fee")).otherwise("status"))
    urgency = pl.col("status").replace_strict({name: index for index, name in enumerate(LIMIT_STATUSES)})
    return {"lines": groups.sort(urgency, maintain_order=True).head(_MOST_GROUPS).to_dicts(), "count": groups.height}


def suppliers(records: pl.DataFrame) -> Section:
    """Return the suppliers' records, with the latest first."""
    if records.is_empty():
        return {}
    latest = records.sort("mean_lateness", descending=True, nulls_last=True, maintain_order=True)
    return {"lines": latest.head(_MOST_GROUPS).to_dicts(), "count": records.height}


def largest_scenario(data: ReportData, settings: list[Section]) -> Section:
    steps = [step for each in settings for step in _steps(each, data.get("scenarios", {}).get(each["name"], {}))]
    return max(steps, key=lambda step: round(abs(step["profit_change"]), 6), default={})


def season(run: RunFolder) -> Section:
    if (review := run.table("season_review")).is_empty():
        return {}
    return vars(season_review.review_of(review, run.table("markdown_sales")))


def scorecard(run: RunFolder) -> Section:
    if (lines := score.without_seasons(run.table("scorecard"), run.table("season_review"))).is_empty():
        return {}
    return {
        "scope": score.scope(lines),
        "totals": score.totals(lines),
        "below": score.furthest_below(lines).to_dicts(),
        "edits": score.edits_text(run.table("order_book")),
    }
