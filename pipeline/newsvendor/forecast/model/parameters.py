"""What the portfolio teaches each SKU. It is learnt once, on a sample, and replayed in every partition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from newsvendor.arrays import Floats
from newsvendor.forecast.model.seasons import Seasons
from newsvendor.forecast.model.shape import Shape
from newsvendor.forecast.model.tracker import Weights

# A forecast so many periods ahead has weights and a shape of its own. Those between use the nearest below.
HORIZONS = (0, 1, 2, 4, 8)


@dataclass(frozen=True)
class HorizonParameters:
    """For forecasts that are made from one origin, by horizon."""

    weights: Sequence[Weights]
    shapes: Sequence[Shape]
    correlation: float  # between the errors of different periods


@dataclass(frozen=True)
class Blend:
    half_life: float  # of the `recent` method
    model_weight: float  # the weight of the model's quantiles against that method's


@dataclass
class ModelParameters:
    """By origin: the index of the first period that is not yet seen. Nothing of it or after it was used."""

    settled: int  # the periods that set each SKU's scale
    seasons: Seasons  # of the portfolio, as one SKU
    weights: list[Weights] = field(default_factory=list)  # for the next period
    products: dict[int, Floats] = field(default_factory=dict)  # the portfolio's mean, where effects are fitted
    by_horizon: dict[int, HorizonParameters] = field(default_factory=dict)
    blends: dict[int, Blend] = field(default_factory=dict)
