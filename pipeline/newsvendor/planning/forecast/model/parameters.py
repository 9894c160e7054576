"""What the model learns from the portfolio. It is fitted once, on a sample, and applied in every partition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from newsvendor.common.arrays import Floats
from newsvendor.planning.forecast.model.blend import Blend
from newsvendor.planning.forecast.model.portfolio_pattern import PortfolioPattern
from newsvendor.planning.forecast.model.shape import Shape
from newsvendor.planning.forecast.model.tracker import Weights
from newsvendor.planning.forecast.model.year_ago import YearAgo

# Each of these horizons, in periods ahead, has its own weights and shape. Horizons between them are interpolated.
HORIZONS = (0, 1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class HorizonParameters:
    """The parameters of forecasts that are made from one origin, for the first few HORIZONS."""

    weights: Sequence[Weights]
    shapes: Sequence[Shape]
    correlation: float  # between the errors of different periods
    holiday_stds: Floats  # what a holiday, and its eve, add to a day's std, relative to its mean


@dataclass
class ModelParameters:
    """The fitted parameters. The lists and dicts are indexed by origin, which is the first unseen period.

    An origin's entry uses no data from that period or later.
    """

    settled: int  # the number of initial periods on which the `Adjustment` is fitted
    pattern: PortfolioPattern
    year_ago: YearAgo  # of the portfolio, as one SKU
    weights: list[Weights] = field(default_factory=list)  # for the next period
    # The portfolio's mean `Tracker.products`, at each origin where effects are refitted.
    products: dict[int, Floats] = field(default_factory=dict)
    by_horizon: dict[int, HorizonParameters] = field(default_factory=dict)
    blends: dict[int, Blend] = field(default_factory=dict)
    error_correlation: float | None = None  # between two SKUs, if it was asked for and could be measured
