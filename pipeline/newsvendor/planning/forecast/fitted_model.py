"""What the fit stage returns: all that the forecasts of different SKUs share."""

import math
from dataclasses import dataclass

from newsvendor.common.arrays import Floats
from newsvendor.planning.forecast.drivers import CrossItemEffects
from newsvendor.planning.forecast.model.parameters import ModelParameters
from newsvendor.planning.forecast.observations import Observations


@dataclass(frozen=True)
class FittedModel:
    half_life: float = math.inf  # of past sales in the `recent` method, in periods
    parameters: ModelParameters | None = None  # None if no forecast needs the model
    cross_effects: CrossItemEffects | None = None
    driver_range: Floats | None = None  # each driver's lowest and highest deviation from a SKU's median
    holding_time_multiplier: float = 1.0
    error_correlation: float | None = None  # the mean correlation between two SKUs' errors; None if not measured

    def drivers_of(self, observed: Observations) -> Floats:
        """Return the drivers that the model reads, by period, driver and SKU: the named ones, then cross-item ones."""
        effects = self.cross_effects
        return effects.beside(observed.drivers, observed.sales.site) if effects else observed.drivers
