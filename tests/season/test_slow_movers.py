from support.rows import policy


def test_selling_nothing_lowers_a_slow_movers_demand():
    found = policy(distribution="poisson", demand_mean=0.4, demand_std=None, sold_so_far=0, share_so_far=0.5)
    assert 0 < found["demand_mean"] < 0.5 * 0.4
