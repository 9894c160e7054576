"""Draws the report's charts in one style. Users' text stays in the captions, where the browser has fonts for it.

It leaves matplotlib's global settings alone, since runs may share a process.
"""

import io
import math
import re
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

INK, MUTED, RULE, BLUE, ORANGE = "#1c2530", "#5a6675", "#e2e6eb", "#1f63a8", "#b8500f"

_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_ID = re.compile(r'(\bid="|href="#|url\(#)')
_MOST_MARKERS = 25


class _Figure(Figure):
    """A figure that a notebook can show, although pyplot didn't make it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


class _Ticks(Formatter):
    """Formats short tick labels that still differ from each other, such as 250k, 1.25M and 10%."""

    def __init__(self, suffix: str) -> None:
        self._suffix = suffix

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        size = max(abs(end) for end in self.axis.get_view_interval())
        power = min(int(math.log10(size) // 3), 4) if size >= 1e5 else 0
        return f"{round(x / 1000**power, 12):z,.9g}{('', 'k', 'M', 'bn', 'tn')[power]}{self._suffix}"


def new_axes(across: str, up: str, *, size: tuple[float, float] = (4.6, 3.0), suffix: str = "") -> Axes:
    """Return styled axes on a new figure. The margins are fixed, since a layout engine would draw twice."""
    width, height = size
    axes = _Figure(figsize=size, facecolor="white").add_axes(
        (0.82 / width, 0.52 / height, 1 - 1.02 / width, 1 - 0.62 / height), facecolor="white"
    )
    style(axes, across, up, round(width), suffix)
    # Labels with no fixed position would measure every tick again.
    axes.xaxis.set_label_coords(0.5, -0.3 / (height - 0.62))
    axes.yaxis.set_label_coords(-0.63 / (width - 1.02), 0.5)
    return axes


def style(axes: Axes, across: str, up: str, ticks: int = 5, suffix: str = "") -> None:
    for axis, label in ((axes.xaxis, across), (axes.yaxis, up)):
        axis.set_label_text(label, color=INK, fontsize=10, parse_math=False)
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_Ticks(suffix))
    axes.set_title("", y=1)
    axes.tick_params(length=0, pad=5, labelsize=9, labelcolor=MUTED)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.grid(axis="y", color=RULE)
    axes.set_axisbelow(True)


def inline_svg(axes: Axes, name: str, description: str) -> Markup:
    """Return the chart as an SVG element. `name` keeps its ids apart from those of the other charts."""
    figure, text = axes.get_figure(root=True), io.StringIO()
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
    axes.plot(smooth, smooth**2 / (2 * (100 + smooth)), color=ORANGE, label="EOQ model")
    ends = np.array([errors[0], 0, errors[-1]])
    axes.plot(ends, np.abs(ends), color=MUTED, linestyle="--", linewidth=1, label="±1: cost equals error")
    axes.set_ylim(0, 1.15 * max(high.max(), np.abs(ends).max()))
    axes.legend(loc="upper center", frameon=False, fontsize=9, labelcolor=INK)
    return inline_svg(axes, "errors", "Cost deviation against order error")


def sweep_chart(number: int, column: str, values: list[float], orders: list[float]) -> Markup:
    axes = new_axes(column, "Units ordered", size=(4.6, 2.6))
    axes.plot(values, orders, color=BLUE, marker=_marker(values), markersize=4)
    if max(orders) - min(orders) <= 1e-6 * max(orders):  # Otherwise the axis would magnify rounding errors.
        axes.set_ylim(0, 1.2 * max(orders) or 1)
    return inline_svg(axes, f"sweep{number}", f"Units ordered against {column}")


def frontier_chart(number: int, spends: list[float], profits: list[float], now: tuple[float, float]) -> Markup:
    axes = new_axes("Spend", "Expected profit", size=(4.6, 2.6))
    axes.plot(spends, profits, color=BLUE, marker="o", markersize=4, label="Best use of the money")
    axes.plot(*now, color=ORANGE, marker="D", markersize=7, linestyle="", label="This run")
    axes.legend(loc="lower right", frameon=False, fontsize=9, labelcolor=INK)
    return inline_svg(axes, f"frontier{number}", "Expected profit against spend")
