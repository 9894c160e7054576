"""Every rule for averaging over noise, against adaptive integration of scipy.stats' own functions."""

import numpy as np
import pytest
from scipy import integrate, stats

from newsvendor.maths.demand.families.negative_binomial import NegativeBinomial
from newsvendor.maths.demand.families.poisson import Poisson
from newsvendor.maths.demand.noise_shapes import NOISES
from newsvendor.maths.demand.registry import FAMILIES
from support.oracle import from_moments, law
from support.rows import policy

pytestmark = pytest.mark.every_case

DEMANDS = [
    {"distribution": name, "demand_mean": 100, "demand_std": std} | extra
    for name, std, extra in [
        ("normal", 25, {}),
        ("gamma", 40, {}),
        ("gamma", 200, {}),
        ("lognormal", 90, {}),
        ("student_t", 30, {"demand_df": 5}),
        ("student_t", 30, {"demand_df": 2.2}),
        ("triangular", 0, {"demand_min": 20, "demand_mode": 90, "demand_max": 200}),
    ]
]


@pytest.mark.parametrize("row", DEMANDS, ids=lambda row: row["distribution"])
@pytest.mark.parametrize("shape", NOISES)
def test_the_chance_of_running_out_from_narrow_noise_to_wide(row, shape):
    right, draw, count = law(row), np.random.default_rng(1), 50
    x, std = right.isf(draw.uniform(0.02, 0.98, count)), right.std() * np.logspace(-2.5, 2, count)
    stock = std if shape == "exponential" else std / draw.uniform(0.1, 0.8, count)
    demand = FAMILIES[row["distribution"]].build(lambda name: np.full(count, float(row[f"demand_{name}"])))
    shelf = from_moments(shape, stock, std)

    # Over the stock's quantiles, in pieces that end where demand has a kink.
    kinks = np.array([0, *(row[name] for name in ("demand_min", "demand_mode", "demand_max") if name in row)])
    ends = np.vstack([np.zeros(count), shelf.cdf(kinks[:, None] - x + stock), np.ones(count)])

    def survival(chance, x, stock, std):
        return right.sf(x - stock + from_moments(shape, stock, std).ppf(chance))

    pieces = integrate.tanhsinh(survival, ends[:-1], ends[1:], args=(x, stock, std), atol=1e-9, minlevel=4).integral
    found = demand.noisy_slopes(x, NOISES[shape](stock, std)).survival
    assert found == pytest.approx(np.nansum(pieces, axis=0), abs=3e-6)


@pytest.mark.parametrize("stock", [1e-9, 3, 500, 1e9])
def test_normal_demand_with_exponential_stock_has_a_closed_form(stock):
    x = np.array([-200, 60, 100, 130, 400.0]) + stock
    demand = FAMILIES["normal"].build(lambda name: np.full(len(x), {"mean": 100.0, "std": 20.0}[name]))
    noise = NOISES["exponential"](np.full(len(x), stock), np.full(len(x), stock))

    def loss(held, order):
        z = (order + held - 100) / 20
        return 20 * (stats.norm.pdf(z) - z * stats.norm.sf(z)) * np.exp(-held / stock) / stock

    right = [integrate.quad(loss, 0, min(40 * stock, 600), args=(order,))[0] for order in x - stock]
    assert demand.noisy_shortfall(x, noise) == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("dispersion", [1, 1.5, 300])
def test_looked_up_counts_within_their_list_and_beyond(dispersion):
    means, counts = (
        each.ravel() for each in np.meshgrid([1e-6, 0.7, 40, 100, 900.0], [0, 1, 39, 126, 127, 128, 950.0])
    )
    demand = (Poisson if dispersion == 1 else NegativeBinomial)(means, np.sqrt(dispersion * means)).with_lookup_tables()
    right = stats.poisson(means) if dispersion == 1 else stats.nbinom(means / (dispersion - 1), 1 / dispersion)
    assert demand.mass(counts) == pytest.approx(right.pmf(counts), rel=1e-8, abs=1e-200)
    assert demand.survival(counts) == pytest.approx(right.sf(counts), rel=1e-8, abs=1e-200)


def test_lumpy_demand_with_random_yield_orders_its_critical_quantile():
    row = {"distribution": "gamma", "demand_mean": 88e3, "demand_std": 174e3, "yield_rate": 0.69, "pack_size": 0}
    order = policy(**row, price=3.27, unit_cost=1.83, salvage=0.32)["optimal_quantity"]
    good, demand = stats.norm.ppf(np.arange(0.5, 4000) / 4000), law(row)

    def slope(quantity):
        spread = np.sqrt(quantity * 0.69 * 0.31)
        sold = demand.sf(0.69 * quantity + spread * good) * (0.69 + spread * good / (2 * quantity))
        return (3.27 - 0.32) * sold.mean() - (1.83 - 0.69 * 0.32)

    assert slope(order * (1 - 1e-4)) > 0 > slope(order * (1 + 1e-4))


@pytest.mark.parametrize("rate", np.linspace(0.61, 0.97, 8))
def test_an_order_that_covers_a_count_exactly_is_in_stock_for_it(rate):
    found = policy(distribution="poisson", demand_mean=18.5, balk_threshold=1.45, balk_sale_rate=rate, pack_size=0)
    covered = found["order_quantity"] - 1.45 + 1.45 / rate
    assert found["in_stock_probability"] == pytest.approx(stats.poisson(18.5).cdf(covered + 1e-6))
