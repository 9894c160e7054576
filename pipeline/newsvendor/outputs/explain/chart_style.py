"""The one style of all charts. It leaves matplotlib's global settings alone, since runs may share a process."""

import io
import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

INK, MUTED, RULE, BLUE, ORANGE = "#1c2530", "#5a6675", "#e2e6eb", "#1f63a8", "#b8500f"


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
