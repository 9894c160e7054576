"""Averages demand's functions over the shelf's noise W, which is opening stock or good units minus their mean.

Where demand is smooth across the noise's range, a Gauss rule for the noise needs only 6 or 12 nodes. Where the noise is
wide, reaches a kink, or demand has many kinks, the range is cut into panels that each hold a smooth function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Index, Ints, RowArrays, blocks, sum_by_row, within
from newsvendor.maths.demand.special import normal_density

_COLUMN_NODES = 6
_PANEL_NODES, _PANEL_WEIGHTS = (each[:, None] for each in np.polynomial.legendre.leggauss(_COLUMN_NODES))
_BULK_IN_LENGTHS = np.array([-12, -6, -3, -1.2, 0, 1.2, 3, 6, 12])[:, None]
# These cuts are used when demand's std is well above its `smooth_length`.
_HEAVY_TAILS_IN_LENGTHS = np.array([-200, -40, 40, 200])[:, None]
# Skewed demand is concentrated near zero and needs extra cuts there. A cut at `_NEAR_ZERO` × mean is added when the std
# exceeds the matching `_SKEWED_FROM` × mean.
_NEAR_ZERO, _SKEWED_FROM = np.array([[0.4, 0.1, 0.02, 0.002, 1e-4], [0.25, 0.35, 0.5, 0.7, 1.1]])[:, :, None]
_BLOCK_ROWS = 2048
# The widest range of noise that the short and the long Gauss rule can handle, in units of demand's `smooth_length`.
# Within these limits a rule's error is below 1e-6 of the demand's std.
_SHORT_RULE = 5.0
_LONG_RULE = 11.0
# The least width assumed for the noise, in its stds. A uniform is narrower, but has more weight at its ends.
_LEAST_WIDTH = 10
# A Gauss rule needs every kink this many noise stds away. A kink just outside a narrow range still harms accuracy.
_CLEARANCE = 7


def gauss_columns(rule: Callable[[int], tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return nodes and weights in three columns: the short Gauss rule, then the two halves of the long one.

    `rule(n)` gives the nodes and weights of a rule with n nodes, along its first axis.
    """
    short, short_weights = rule(_COLUMN_NODES)
    long, long_weights = rule(2 * _COLUMN_NODES)
    weights = [each / reduce(np.add, each) for each in (short_weights, long_weights)]
    return np.stack([short, *np.split(long, 2)], axis=1), np.stack([weights[0], *np.split(weights[1], 2)], axis=1)


@dataclass(frozen=True)
class Noise(RowArrays, ABC):
    """One distribution of W for each row. Quadrature works in a coordinate in which its density is smooth."""

    stock: Floats  # the mean stock, which was subtracted to give W
    std: Floats

    is_normal: ClassVar[bool] = False
    is_exponential: ClassVar[bool] = False

    @abstractmethod
    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return the values and the weights in each row's given column of `gauss_columns`."""

    @abstractmethod
    def edges(self) -> Floats:
        """Return the ascending coordinates that cut each row's range into panels."""

    @abstractmethod
    def weight(self, coordinate: Floats) -> Floats:
        """Return a value that is proportional to the density at this coordinate."""

    def value(self, coordinate: Floats) -> Floats:
        return self.std * coordinate

    def coordinate(self, value: Floats) -> Floats:
        return value / self.std

    def mass_below_edges(self) -> Floats:
        return np.zeros_like(self.std)

    def support(self) -> tuple[Floats, Floats]:
        edges = self.edges()
        return self.value(edges[:, 0]), self.value(edges[:, -1])

    def scaled(self, factor: Floats) -> Self:
        return replace(self, stock=self.stock * factor, std=self.std * factor)

    @abstractmethod
    def undershoot(self, value: Floats) -> Floats:
        """Return E[(value − W)⁺]."""

    @abstractmethod
    def cdf(self, value: Floats) -> Floats:
        """Return P(W ≤ value)."""

    def normal_density(self, value: Floats) -> Floats:
        return normal_density(value / self.std) / self.std


class Integrand(Protocol):
    """What quadrature needs of a demand."""

    @property
    def mean(self) -> Floats: ...
    @property
    def std(self) -> Floats: ...
    def shortfall(self, x: Floats) -> Floats: ...
    def survival(self, x: Floats) -> Floats: ...
    def kinks(self) -> Floats: ...
    def smooth_length(self) -> Floats: ...
    def has_many_kinks(self) -> Flags | bool: ...
    def take(self, rows: Index) -> Self: ...


class _Nodes(NamedTuple):
    """Quadrature nodes, stored in columns. Each row owns one or more columns, whose weights together add up to 1."""

    rows: Ints
    offsets: Floats
    weights: Floats

    def average(self, values: Floats, count: int) -> Floats:
        return sum_by_row(self.rows, _column_sums(self.weights * values), count)


def _column_sums(values: Floats) -> Floats:
    # `sum` adds a single column in a different order, which would make a row's rounding depend on its batch.
    sums: Floats = reduce(np.add, values)
    return sums


def shortfall_by_quadrature(demand: Integrand, x: Floats, noise: Noise) -> Floats:
    shortfall = np.empty_like(x)
    for block, nodes, at_nodes in _blocks(demand, x, noise):
        values = at_nodes.shortfall(x[block][nodes.rows] + nodes.offsets)
        shortfall[block] = nodes.average(values, block.stop - block.start)
    return shortfall


def slopes_by_quadrature(demand: Integrand, x: Floats, noise: Noise) -> tuple[Floats, Floats]:
    survival = np.empty_like(x)
    density = np.zeros_like(x)
    for block, nodes, at_nodes in _blocks(demand, x, noise):
        values = at_nodes.survival(x[block][nodes.rows] + nodes.offsets)
        count = block.stop - block.start
        survival[block] = nodes.average(values, count)
        if noise.is_normal:
            # Stein's identity gives the density without differentiating.
            moment = nodes.average((values - survival[block][nodes.rows]) * nodes.offsets, count)
            density[block] = -moment / noise.std[block] ** 2
    return survival, density


def _blocks(demand: Integrand, x: Floats, noise: Noise) -> Iterator[tuple[slice, _Nodes, Integrand]]:
    for block in blocks(len(x), _BLOCK_ROWS):
        some = demand.take(block)
        nodes = _nodes(some, x[block], noise.take(block))
        yield block, nodes, some.take(nodes.rows)


def _nodes(demand: Integrand, x: Floats, noise: Noise) -> _Nodes:
    kinks = demand.kinks().T - x
    down, up = noise.support()
    clearance = _CLEARANCE * noise.std
    length = demand.smooth_length()
    is_clear = ((kinks < np.minimum(down, -clearance)) | (kinks > np.maximum(up, clearance))).all(axis=0)
    width = np.where(demand.has_many_kinks(), np.inf, np.maximum(up - down, _LEAST_WIDTH * noise.std) / length)
    is_short = is_clear & (width <= _SHORT_RULE)
    is_smooth = is_clear & (width <= _LONG_RULE)
    short = np.flatnonzero(is_short)
    long = np.flatnonzero(is_smooth & ~is_short)
    rough = np.flatnonzero(~is_smooth)

    rows = np.concatenate([short, long, long])
    columns = np.repeat([0, 1, 2], [len(short), len(long), len(long)])
    gauss = _Nodes(rows, *noise.take(rows).gauss_nodes(columns))
    if not rough.size:
        return gauss
    # Narrow noise needs no cuts across the bulk of demand. A length of zero collapses those cuts onto the mean.
    mean = demand.mean[rough]
    length = (length * (width > _LONG_RULE))[rough]
    near_zero = np.where(demand.std[rough] > _SKEWED_FROM * mean, _NEAR_ZERO, 1.0)
    tails = length * (demand.std[rough] > 1.2 * length) * _HEAVY_TAILS_IN_LENGTHS
    bulk = np.concatenate([mean + length * _BULK_IN_LENGTHS, mean + tails, mean * near_zero]) - x[rough]
    owners, offsets, weights = _panels(np.concatenate([kinks[:, rough], bulk]), noise.take(rough))
    return _Nodes(
        np.concatenate([rows, rough[owners]]),
        np.concatenate([gauss.offsets, offsets], axis=1),
        np.concatenate([gauss.weights, weights], axis=1),
    )


def _panels(breakpoints: Floats, noise: Noise) -> _Nodes:
    """Return Gauss-Legendre nodes between the `breakpoints`, which has a column of offsets for each row."""
    own = noise.edges()
    cuts = within(noise.coordinate(breakpoints), own[:, 0], own[:, -1])
    edges = np.sort(np.concatenate([own, cuts.T], axis=1), axis=1)
    widths = edges[:, 1:] - edges[:, :-1]
    rows, panel = np.nonzero(widths > 0)
    width = widths[rows, panel]
    at_panels = noise.take(rows)

    coordinates = edges[rows, panel] + width * ((_PANEL_NODES + 1) / 2)
    weights = width * _PANEL_WEIGHTS * at_panels.weight(coordinates)
    offsets = at_panels.value(coordinates)
    below = noise.mass_below_edges()
    weights *= ((1 - below) / sum_by_row(rows, _column_sums(weights), len(own)))[rows]
    # Any probability below the lowest edge is placed on that edge, in an extra column.
    heavy = np.flatnonzero(below > 0)
    if not heavy.size:
        return _Nodes(rows, offsets, weights)
    column = np.ones((_COLUMN_NODES, 1))
    return _Nodes(
        np.concatenate([rows, heavy]),
        np.concatenate([offsets, column * noise.value(own[:, 0])[heavy]], axis=1),
        np.concatenate([weights, column * below[heavy] / _COLUMN_NODES], axis=1),
    )
