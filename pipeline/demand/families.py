"""The registry of demand families that users name."""

from collections.abc import Callable

import numpy as np

from newsvendor.arrays import Floats
from newsvendor.demand.base import Demand
from newsvendor.demand.counts import NegativeBinomial, Poisson
from newsvendor.demand.distribution_free import DistributionFree
from newsvendor.demand.exponential import Exponential
from newsvendor.demand.gamma import Gamma
from newsvendor.demand.lognormal import Lognormal
from newsvendor.demand.normal import Normal
from newsvendor.demand.student_t import StudentT
from newsvendor.demand.triangular import Triangular
from newsvendor.demand.truncated_normal import TruncatedNormal
from newsvendor.demand.uniform import Uniform

# Up to this weight below zero a family keeps its textbook formulas, so that users' own checks match.
MOST_NEGATIVE_WEIGHT = 0.025

# Reads one of a batch's demand columns: mean, std, min, mode, max or df.
Parameter = Callable[[str], Floats]


FAMILIES: dict[str, Callable[[Parameter], Demand]] = {
    "normal": lambda of: Normal(of("mean"), of("std")),
    "lognormal": lambda of: Lognormal(of("mean"), of("std")),
    "gamma": lambda of: Gamma(of("mean"), of("std")),
    "student_t": lambda of: StudentT.from_moments(of("mean"), of("std"), of("df")),
    "uniform": lambda of: Uniform.from_moments(of("mean"), of("std")),
    "triangular": lambda of: Triangular.from_range(of("min"), of("mode"), of("max")),
    "truncated_normal": lambda of: TruncatedNormal.from_cuts(of("mean"), of("std"), of("min"), of("max")),
    "exponential": lambda of: Exponential(of("mean"), of("mean")),
    "poisson": lambda of: Poisson(of("mean"), np.sqrt(of("mean"))),
    "negative_binomial": lambda of: NegativeBinomial(of("mean"), of("std")),
    "distribution_free": lambda of: DistributionFree(of("mean"), of("std")),
}
