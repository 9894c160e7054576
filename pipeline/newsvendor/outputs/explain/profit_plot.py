"""The picture of `newsvendor explain --plot`: expected profit against the order, and any recent sales."""

import numpy as np
import polars as pl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from newsvendor.common.arrays import Floats
from newsvendor.outputs.explain.chart_style import BLUE, INK, MUTED, ORANGE, RULE, new_axes, style
from newsvendor.outputs.explain.explained_sku import ExplainedSku
from newsvendor.outputs.explain.neighbours import broken_rules
from newsvendor.outputs.explain.phrases import clipped, sku_at, units
from newsvendor.planning.portfolio.lines import DemandPoints
from newsvendor.schemas.working_columns import OWNER

_POINTS = 400


def _drawable(text: str) -> str:
    """Escape the characters that the font lacks, which would all be drawn as the same box."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(each if font.get_char_index(ord(each)) else ascii(each)[1:-1] for each in text)


def _quantities(explained: ExplainedSku, jumps: list[float]) -> Floats:
    """Return the order quantities to plot. They show profit falling on both sides, and any nearby price break."""
    policy = explained.policy
    orders = [policy[name] for name in ("order_quantity", "optimal_quantity", "unbudgeted_quantity")]
    reach = max(1.5 * max(orders), policy["demand_mean"] + 2 * policy["demand_std"]) or 1.0
    reach = max([reach, *(1.15 * start for start in (*jumps, explained.inputs["min_order"]) if start < 3 * reach)])
    edges = [start * side for start in jumps if start <= reach for side in (1 - 1e-9, 1)]
    return np.unique([*np.linspace(0, reach, _POINTS)[1:], 1e-9 * reach, *orders, *edges])


def _draw_sales(axes: Axes, explained: ExplainedSku) -> None:
    """Draw recent sales, and after them the median and the 80% range of the first period's demand."""
    sales = explained.recent_sales
    points = explained.demand_points
    style(axes, "", "Units sold")
    axes.bar(range(sales.height), sales["quantity"], color=RULE, edgecolor=MUTED, linewidth=0.6, label="Recent sales")
    if (out := sales["sold_out"].arg_true()).len():
        axes.plot(out, sales["quantity"].gather(out), "^", color=ORANGE, label="Sold out")
    lines = DemandPoints.from_table(points.with_columns(pl.lit(0).alias(OWNER)))
    demand = lines.as_demand(explained.policy["demand_source"]).take(np.zeros(3, dtype=np.int64))
    low, middle, high = demand.inverse_survival(np.array([0.9, 0.5, 0.1]))
    reach = [[middle - low], [high - middle]]
    axes.errorbar(sales.height, middle, reach, fmt="o", color=BLUE, capsize=5, label="Forecast, and its 80% range")
    marked = range(0, sales.height - 1, -(-sales.height // 5))
    axes.set_xticks([*marked, sales.height], [*(f"{sales['period'][index]:%d %b %y}" for index in marked), "Next"])
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, labelcolor=INK)


def _draw_profit(axes: Axes, explained: ExplainedSku) -> None:
    policy = explained.policy
    jumps = [each["min_quantity"] for each in explained.breaks if each["min_quantity"] > 0]
    quantities = _quantities(explained, jumps)
    profits = explained.outcomes(quantities).profit
    barred = np.any(list(broken_rules(explained, quantities).values()), axis=0)
    # The curve has a gap at each price break, so that no line joins two prices.
    gaps = np.searchsorted(quantities, [0.0, *jumps], side="left") + np.array([quantities[0] == 0] + [0] * len(jumps))
    across = np.insert(quantities, gaps, np.nan)

    if barred.any():
        axes.plot(across, np.insert(profits, gaps, np.nan), color=MUTED, linestyle=":", label="Not allowed")
    axes.plot(across, np.insert(np.where(barred, np.nan, profits), gaps, np.nan), color=BLUE)
    for index, start in enumerate(start for start in jumps if start <= quantities[-1]):
        axes.axvline(start, color=MUTED, linestyle="--", linewidth=1, label=None if index else "Price break")
    with np.errstate(all="ignore"):
        best = explained.model.evaluate(explained.items, explained.solved.optimum, capped=True)
    best = explained.outcomes(best.quantity) if explained.group_break else best
    label = f"Optimum: {units(policy['optimal_quantity'])}"
    axes.plot(best.quantity, best.profit, "o", color=INK, markersize=11, fillstyle="none", label=label)
    label = f"Order: {units(policy['order_quantity'])}"
    axes.plot(policy["order_quantity"], policy["expected_profit"], "o", color=ORANGE, label=label)


def profit_figure(explained: ExplainedSku, axes: Axes | None = None) -> Figure:
    """Return a figure of expected profit against the order, with any recent sales above it.

    If `axes` is given, only the profit curve is drawn, on those axes. The rest of their figure is not touched.
    """
    title = clipped(_drawable(sku_at(explained.policy["sku"], explained.policy["location"])))
    is_given = axes is not None
    axes = axes or new_axes("Units ordered", "Expected profit", size=(7.5, 4.5))
    figure = axes.get_figure(root=True)
    assert figure is not None
    _draw_profit(axes, explained)
    if is_given:
        axes.set(xlabel="Units ordered", ylabel="Expected profit")
        axes.set_title(title, parse_math=False, usetex=False)
        axes.legend(frameon=False, fontsize=9)
        return figure
    axes.set_position((0.11, 0.12, 0.86, 0.72))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9, labelcolor=INK)
    if explained.recent_sales.height and explained.demand_points.height:
        figure.set_size_inches(7.5, 7.5)
        axes.set_position((0.11, 0.07, 0.86, 0.42))
        _draw_sales(figure.add_axes((0.11, 0.62, 0.86, 0.26)), explained)
    figure.text(0.11, 0.94, title, color=INK, fontsize=12, parse_math=False, usetex=False)
    return figure
