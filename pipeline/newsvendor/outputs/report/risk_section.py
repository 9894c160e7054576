"""Shapes a run's risk figures into their part of the report."""

import numpy as np
import polars as pl

from newsvendor.outputs.report.sections import Section
from newsvendor.schemas.manifest import RiskFacts
from newsvendor.store.run_folder import RunFolder

_MOST_GROUPS = 20
_LEAST_RANGE = 0.05  # If all profits lie within this amount of money, profit counts as certain and gets no chart.
# The tallest bar is cut to this multiple of the next. Selling out always earns the same, so its bar would dwarf the
# rest.
_MOST_PEAK = 2.5
# The axis includes zero only if it is within this many widths of the histogram, or the bars would be too thin.
_MOST_RANGES_TO_ZERO = 3


def _assumed(risk: RiskFacts) -> Section:
    """Return the whole portfolio's row of `portfolio_risk` at the correlation of the settings."""
    return next(line for line in risk["by_correlation"] if line["is_assumed"])


def _distribution(risk: RiskFacts, tail: float) -> Section:
    edges = np.array(risk["histogram_edges"])
    shares = np.array(risk["histogram_shares"])
    if (width := edges[-1] - edges[0]) < _LEAST_RANGE:
        return {}
    from newsvendor.outputs.report.charts import profit_chart

    # The histogram leaves out the rarest outcomes, about as many at each end.
    share_below = np.cumsum([(1 - shares.sum()) / 2, *shares])
    tail_end = float(np.interp(tail, share_below, edges))
    shows_zero = max(edges[0], -edges[-1]) <= _MOST_RANGES_TO_ZERO * width
    heights = np.minimum(shares, _MOST_PEAK * np.sort(shares)[-2] or 1)
    chart = profit_chart(edges, heights, _assumed(risk)["expected_profit"], tail, tail_end, shows_zero=shows_zero)
    return {"chart": chart, "shows_zero": shows_zero, "cut_share": shares.max() if (heights < shares).any() else None}


def risk_section(run: RunFolder) -> Section:
    """Return the data of the report's risk section, which is empty without `[risk]`.

    Groups are sorted by their chance of a loss, highest first, and then by their tail profit, lowest first.
    """
    manifest = run.manifest
    if manifest["kind"] != "run" or not (risk := manifest.get("risk")):
        return {}
    settings = manifest["settings"]["risk"]
    groups = run.table("portfolio_risk").filter("is_assumed", pl.col("group").is_not_null())
    # Chances that differ by less than the page shows are ties.
    worst_first = groups.sort(-(pl.col("loss_probability") * 1_000).floor(), "tail_profit", "group")
    return {
        **risk,
        "settings": settings,
        "assumed": _assumed(risk),
        "distribution": _distribution(risk, settings["tail"]),
        "has_timed_purchases": any("purchase_timing" in model for model in manifest["rows_by_model"]),
        "groups": worst_first.head(_MOST_GROUPS).to_dicts(),
        "group_count": groups.height,
    }
