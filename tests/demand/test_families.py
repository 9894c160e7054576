"""Each family against scipy.stats, and its average over noise against adaptive integration."""

import numpy as np
import pytest
from scipy import integrate, stats

from newsvendor.maths.demand.censored import Censored
from newsvendor.maths.demand.families.negative_binomial import NegativeBinomial
from newsvendor.maths.demand.families.poisson import Poisson
from newsvendor.maths.demand.noise_shapes import NOISES
from newsvendor.maths.demand.quantiles import Quantiles
from newsvendor.maths.demand.registry import FAMILIES
from newsvendor.maths.demand.tabled import Tabled
from support.oracle import from_moments, law, shortfall_of
from support.rows import policy

pytestmark = pytest.mark.every_case

ROWS = [
    {"distribution": name, "demand_mean": 100, "demand_std": std} | extra
    for name, std, extra in [
        ("normal", 30, {}),
        ("lognormal", 250, {}),
        ("gamma", 5, {}),
        ("gamma", 250, {}),
        ("student_t", 30, {"demand_df": 3}),
        ("uniform", 30, {}),
        ("triangular", 0, {"demand_min": 20, "demand_mode": 20, "demand_max": 200}),
        ("triangular", 0, {"demand_min": 20, "demand_mode": 200, "demand_max": 200}),
        ("truncated_normal", 80, {"demand_min": 0, "demand_max": np.inf}),
        ("truncated_normal", 10, {"demand_min": 190, "demand_max": 300}),
        ("exponential", 0, {}),
        ("poisson", 0, {}),
        ("negative_binomial", 160, {}),
    ]
]
each_family = pytest.mark.parametrize("row", ROWS, ids=lambda row: row["distribution"])


def test_every_family_is_tested_here():
    assert {row["distribution"] for row in ROWS} == set(FAMILIES) - {"distribution_free"}  # which has no law


def ours(row, count):
    return FAMILIES[row["distribution"]].build(lambda name: np.full(count, float(row[f"demand_{name}"])))


@each_family
def test_moments_survival_quantile_and_shortfall(row):
    tails, right = np.array([0.999, 0.8, 0.5, 0.1, 1e-3, 1e-7]), law(row)
    demand, x = ours(row, len(tails)), right.isf(tails)
    assert (demand.mean[0], demand.std[0]) == pytest.approx((right.mean(), right.std()))
    assert demand.inverse_survival(tails) == pytest.approx(x, rel=1e-7)
    assert demand.survival(x) == pytest.approx(right.sf(x), rel=1e-6)
    assert demand.shortfall(x) == pytest.approx(shortfall_of(row)[0](x), abs=1e-5 * right.std())


@each_family
@pytest.mark.parametrize(
    ("shape", "std"), [("normal", 0.3), ("normal", 400), ("uniform", 9), ("gamma", 90), ("lognormal", 25)]
)
def test_average_over_noise(row, shape, std):
    x, stock = np.array([0.0, 19.7, 104.2, 201.0]), from_moments(shape, 40, std)
    demand, noise = ours(row, len(x)), NOISES[shape](np.full(len(x), 40.0), np.full(len(x), float(std)))
    scores = np.linspace(-7, 7, 8001)
    draws, weights = (
        stock.ppf(stats.norm.cdf(scores)) - 40,
        stats.norm.pdf(scores) / stats.norm.pdf(scores).sum(),
    )
    right = [ours(row, len(draws)).shortfall(at + draws) @ weights for at in x]
    assert demand.noisy_shortfall(x, noise) == pytest.approx(right, abs=1e-5 * (100 + std))
    step = 1e-3 * std
    slope = (demand.noisy_shortfall(x - step, noise) - demand.noisy_shortfall(x + step, noise)) / (2 * step)
    assert demand.noisy_slopes(x, noise).survival == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize("mean", [0.01, 0.7, 40, 1e4, 1e7])
@pytest.mark.parametrize("dispersion", [1, 1 + 1e-7, 1.5, 300])
def test_counts_from_tiny_to_huge(mean, dispersion):
    tails = np.array([0.97, 0.6, 0.2, 4e-3])
    means = np.full(len(tails), float(mean))
    demand = (Poisson if dispersion == 1 else NegativeBinomial)(means, np.sqrt(dispersion * means))
    right = stats.poisson(mean) if dispersion < 1.01 else stats.nbinom(mean / (dispersion - 1), 1 / dispersion)
    quantiles = demand.inverse_survival(tails)
    assert quantiles.tolist() == right.isf(tails).tolist()
    counts = np.arange(quantiles[0], right.isf(1e-13) + 2)
    shortfalls = [np.maximum(counts - x, 0) @ right.pmf(counts) for x in quantiles + 0.25]
    assert demand.shortfall(quantiles + 0.25) == pytest.approx(shortfalls, rel=2e-5 if 1 < dispersion < 1.01 else 2e-6)


@pytest.mark.parametrize("name", ["normal", "student_t", "uniform"])
def test_censored_moments(name):
    row = {"distribution": name, "demand_mean": 10, "demand_std": 20, "demand_df": 5}
    demand, right = Censored.of(ours(row, 1)), law(row)
    first, second = (right.expect(lambda x, power=power: x**power, lb=0) for power in (1, 2))
    assert (demand.mean[0], demand.std[0]) == pytest.approx((first, np.sqrt(second - first**2)))


def test_tabled_demand_is_its_sum():
    quantity, chance = np.array([0, 3, 3, 10, 7.5]), np.array([0.1, 0.2, 0.3, 0.4, 1])
    x = np.array([-2, 0, 2.5, 3, 9, 10, 12.0])
    demand = Tabled.from_points(np.array([4, 1]), quantity, chance).take(np.zeros(len(x), dtype=int))
    assert demand.shortfall(x) == pytest.approx(np.maximum(quantity[:4] - x[:, None], 0) @ chance[:4])
    assert demand.survival(x) == pytest.approx((quantity[:4] > x[:, None]) @ chance[:4])
    assert demand.inverse_survival(np.array([0.95, 0.9, 0.89, 0.4, 0.39, 0.1, 0])).tolist() == [
        0,
        0,
        3,
        3,
        10,
        10,
        10,
    ]


def test_quantiles_are_joined_straight_and_have_normal_tails():
    chances, right = np.array([0.1, 0.5, 0.9]), stats.norm(100, 20)
    single = Quantiles.from_points(np.array([3]), right.ppf(chances), chances)
    tails = np.array([0.99, 0.9, 0.7, 0.5, 0.1, 0.03, 0.001])
    demand, expected = single.take(np.zeros(len(tails), dtype=int)), right.isf(tails)
    expected[2] = (expected[1] + expected[3]) / 2
    assert demand.inverse_survival(tails) == pytest.approx(expected, rel=0.02)
    assert demand.survival(demand.inverse_survival(tails)) == pytest.approx(tails)
    grid = np.linspace(0, 250, 20_001)
    survival = single.take(np.zeros(len(grid), dtype=int)).survival(grid)
    assert single.mean[0] == pytest.approx(integrate.trapezoid(survival, grid))
    assert single.shortfall(np.array([110.0]))[0] == pytest.approx(integrate.trapezoid(survival[8800:], grid[8800:]))


@pytest.mark.parametrize(
    ("row", "name", "order"),
    [
        ({"demand_std": 100}, "normal", 186),
        ({"demand_std": 100.1}, "gamma", 171),
        ({"distribution": "negative_binomial", "demand_std": 3}, "poisson", 198),
        ({"distribution": "lognormal", "demand_std": 0}, "lognormal", 200),
        ({"distribution": "uniform", "demand_min": 70, "demand_max": 70}, "uniform", 70),
        ({"distribution": "truncated_normal", "demand_std": 0, "demand_max": 150}, "truncated_normal", 150),
        ({"distribution": "truncated_normal", "demand_mean": 0}, "truncated_normal", 24),
        ({"distribution": "truncated_normal", "demand_std": 1e13, "demand_max": 90}, "truncated_normal", 40),
        ({"distribution": "distribution_free", "demand_std": 0}, "distribution_free", 200),
        ({"distribution": "poisson", "demand_mean": 0}, "poisson", 0),
        ({"demand_mean": 0, "opening_stock": 1, "opening_stock_std": 9}, "gamma", 0),
    ],
)
def test_blank_and_degenerate_families(row, name, order):
    found = policy(**row)
    assert (found["distribution"], found["order_quantity"]) == (name, order)
