"""Draws the report's charts. Users' text stays in the captions, where the browser has fonts for it."""

import io
import re
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes

from newsvendor.common.arrays import Floats
from newsvendor.outputs.explain.chart_style import BLUE, INK, MUTED, ORANGE, new_axes
from newsvendor.outputs.explain.phrases import share

_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_ID = re.compile(r'(\bid="|href="#|url\(#)')
_MOST_MARKERS = 25


def inline_svg(axes: Axes, name: str, description: str) -> Markup:
    """Return the chart as an SVG element. `name` keeps its ids apart from those of the other charts."""
    figure = axes.get_figure(root=True)
    text = io.StringIO()
    assert figure is not None
    figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = _ID.sub(rf"\1{name}-", text.getvalue().partition("<svg")[2])
    return Markup(f'<svg role="img" aria-label="{escape(description)}"{svg}')


def _marker(points: Sequence[float]) -> str:
    return "o" if len(points) <= _MOST_MARKERS else ""


def order_error_chart(quartiles: dict[float, list[float]]) -> Markup:
    """Draw cost deviation against order error, from the SKUs' three quartiles at each error."""
    points = dict(sorted((quartiles | {0.0: [0.0, 0.0, 0.0]}).items()))
    errors = 100 * np.array(list(points))
    low, middle, high = 100 * np.array(list(points.values())).T
    axes = new_axes("Order error: too few (−) or too many (+)", "Cost deviation", size=(4.6, 3.5), suffix="%")
    axes.fill_between(errors, low, high, color=BLUE, alpha=0.15, linewidth=0, label="Middle half of SKUs")
    axes.plot(errors, middle, color=BLUE, marker=_marker(list(points)), markersize=4, label="Median SKU")
    smooth = np.linspace(max(errors[0], -99), errors[-1], 60)
    axes.plot(smooth, smooth**2 / (2 * (100 + smooth)), color=ORANGE, label="With steady demand (EOQ)")
    ends = np.array([errors[0], 0, errors[-1]])
    axes.plot(ends, np.abs(ends), color=MUTED, linestyle="--", linewidth=1, label="Cost grows as much as the error")
    axes.set_ylim(0, 1.15 * max(high.max(), np.abs(ends).max()))
    axes.legend(loc="upper center", frameon=False, fontsize=9, labelcolor=INK)
    return inline_svg(axes, "errors", "Cost deviation against order error")


def sweep_chart(number: int, across: str, up: str, values: list[float], totals: list[float]) -> Markup:
    axes = new_axes(across, up, size=(4.6, 2.6))
    axes.plot(values, totals, color=BLUE, marker=_marker(values), markersize=4)
    if max(totals) - min(totals) <= 1e-6 * max(1, *map(abs, totals)):  # Otherwise the axis would magnify rounding.
        axes.set_ylim(min(1.2 * round(min(totals), 6), 0), max(1.2 * round(max(totals), 6), 0) or 1)
    return inline_svg(axes, f"sweep{number}", f"{up} against {across}")


def profit_chart(
    edges: Floats, shares: Floats, expected: float, tail: float, tail_end: float, *, shows_zero: bool
) -> Markup:
    """Draw a histogram of profit. The worst share `tail` of outcomes, up to `tail_end`, has its own colour."""
    axes = new_axes("Profit", "", size=(4.6, 2.7))
    axes.set_position((0.04, 0.19, 0.92, 0.8))
    axes.set_yticks([])
    gap = 0.06 * (edges[1] - edges[0])
    starts = edges[:-1] + gap
    ends = edges[1:] - gap
    splits = np.clip(tail_end, starts, ends)
    axes.bar(starts, shares, splits - starts, align="edge", color=ORANGE, linewidth=0, label=f"Worst {share(tail)}")
    axes.bar(splits, shares, ends - splits, align="edge", color=BLUE, alpha=0.55, linewidth=0)
    top = 1.05 * shares.max()
    axes.plot([expected] * 2, [0, top], color=INK, linewidth=1.5, label="Expected profit")
    if shows_zero:
        axes.plot([0, 0], [0, top], color=INK, linestyle=":", linewidth=1.5, label="Zero")
    axes.use_sticky_edges = False
    axes.set_ylim(0, 1.18 * top)
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=9, labelcolor=INK, borderaxespad=0)
    return inline_svg(axes, "profit", "The distribution of profit, with its worst outcomes marked")


def frontier_chart(number: int, spends: list[float], profits: list[float], now: tuple[float, float]) -> Markup:
    axes = new_axes("Spend", "Expected profit", size=(4.6, 2.6))
    axes.plot(spends, profits, color=BLUE, marker="o", markersize=4, label="Best use of the money")
    axes.plot(*now, color=ORANGE, marker="D", markersize=7, linestyle="", label="This run")
    axes.legend(loc="lower right", frameon=False, fontsize=9, labelcolor=INK)
    return inline_svg(axes, f"frontier{number}", "Expected profit against spend")
