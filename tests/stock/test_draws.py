import numpy as np
from scipy.stats import qmc

from newsvendor.common.size_limits import MAX_COVER_PERIODS, MAX_LEAD_PERIODS
from newsvendor.maths.demand.bins import DRAWS
from newsvendor.planning.portfolio.schedule import LOOK_BEYOND
from newsvendor.planning.stock.draws import sobol_ranks


def test_the_stored_sequence_is_scipys_and_spans_the_longest_cover():
    dimensions = 3 + MAX_LEAD_PERIODS + MAX_COVER_PERIODS + LOOK_BEYOND
    points = qmc.Sobol(dimensions, rng=np.random.default_rng(0)).random(DRAWS)
    assert np.array_equal(sobol_ranks(), np.floor(points.T * DRAWS))
