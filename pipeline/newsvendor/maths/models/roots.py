"""Vectorised searches: a root finder, a scan for all local maxima, and a maximiser that needs no slope."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from newsvendor.common.arrays import Floats, Ints, RowArrays, ratio, rows_where, within

Record = TypeVar("Record", bound=RowArrays)

SMOOTH = 1e-5  # one more secant step follows, which leaves an error near 1e-8
BISECT = 0.0
_MOST_STEPS = 300
_UNBOUNDED = 1e20


def find_root(
    residual: Callable[[Record, Floats], Floats],
    problem: Record,
    low: Floats,
    high: Floats,
    start: Floats,
    step_scale: Floats,
    tolerance: float = SMOOTH,
) -> Floats:
    """Return the smallest x in [low, high] at which a decreasing residual is 0 or less.

    If there is none, return `high`, which may be infinite. A row whose search fails gives NaN. `step_scale` estimates
    the distance over which the residual falls by 1.

    The search takes secant steps while they shrink and stay in the bracket, and bisects otherwise. It evaluates an end
    of the range only if it is heading there. Converged rows are dropped from the working arrays.
    """
    roots = np.full(len(low), np.nan)
    rows = np.arange(len(low))
    x = within(start, low, high)
    tested_low = tested_high = np.zeros(len(low), dtype=bool)
    moved = step_scale / 2
    moved_before = np.full(len(low), np.inf)
    last_x = last_value = x

    for iteration in range(_MOST_STEPS):
        if not rows.size:
            break
        value = residual(problem, x)
        step = value * (ratio(moved, (last_value - value) * np.sign(x - last_x)) if iteration else step_scale)
        length = np.abs(step)
        settled = (length < tolerance * step_scale) & (np.abs(value) < tolerance)
        rising = value > 0
        # This does the work of `np.where`, which is slow on an unpredictable mask because it branches.
        side = np.copysign(np.inf, rising - 0.5)
        low = np.maximum(low, np.minimum(x, side))
        high = np.minimum(high, np.maximum(x, side))
        tested_low = tested_low | rising
        tested_high = tested_high | ~rising
        closed = high - low <= 1e-13 * np.abs(x) + 1e-16 * step_scale
        failed = np.isnan(value)
        target = x + step
        done = settled | closed | failed | (x > _UNBOUNDED)
        if done.any():
            ended = rows_where(done)
            kept = np.flatnonzero(~done)
            found = np.where(settled[ended], within(target[ended], low[ended], high[ended]), high[ended])
            roots[rows[ended]] = np.where(failed[ended], np.nan, found)
            if not kept.size:
                break
            problem = problem.take(kept)
            rows = rows[kept]
            x = x[kept]
            value = value[kept]
            target = target[kept]
            length = length[kept]
            step_scale = step_scale[kept]
            low = low[kept]
            high = high[kept]
            moved = moved[kept]
            moved_before = moved_before[kept]
            tested_low = tested_low[kept]
            tested_high = tested_high[kept]

        shrinking = (length < np.minimum(moved_before / 2, 8 * moved)) & (tolerance > 0)
        if (unsafe := np.flatnonzero(~(shrinking & (low < target) & (target < high)))).size:
            at = x[unsafe]
            aim = target[unsafe]
            least = low[unsafe]
            most = high[unsafe]
            stride = at + (6 * (value[unsafe] > 0) - 3) * moved[unsafe]
            outward = within(np.where(shrinking[unsafe] & (aim != at), aim, stride), least, most)
            target[unsafe] = np.where(tested_low[unsafe] & tested_high[unsafe], (least + most) / 2, outward)
        moved_before = moved if iteration else moved_before
        last_x = x
        last_value = value
        moved = np.abs(target - x)
        x = target
    else:
        roots[rows] = np.nan
    return roots


def local_maxima(
    slope: Callable[[Record, Floats], Floats],
    problem: Record,
    low: Floats,
    high: Floats,
    shares: Floats,
    tolerance: float = SMOOTH,
) -> tuple[Ints, Floats]:
    """Return (rows, points) for all local maxima of a function that need not be concave, ends included.

    The slope is sampled at `shares` of each range, which run from 0 to 1. A row with a NaN slope gets a NaN peak.
    """
    count = len(low)
    if not count:
        return np.empty(0, dtype=np.int64), low
    grid = low[:, None] + np.outer(high - low, shares)
    grid[:, -1] = high
    slopes = slope(problem.repeated(len(shares)), grid.ravel()).reshape(grid.shape)
    rising = slopes > 0

    rows, cells = np.nonzero(rising[:, :-1] & ~rising[:, 1:])
    left = grid[rows, cells]
    right = grid[rows, cells + 1]
    step_scale = (right - left) / (slopes[rows, cells] - slopes[rows, cells + 1])
    start = left + np.clip(step_scale * slopes[rows, cells], 0.05 * (right - left), 0.95 * (right - left))
    inner = find_root(slope, problem.take(rows), left, right, start, np.minimum(step_scale, right), tolerance)

    at_low = np.flatnonzero(~rising[:, 0])
    at_high = np.flatnonzero(rising[:, -1])
    failed = np.flatnonzero(np.isnan(slopes).any(axis=1))
    points = [inner, low[at_low], high[at_high], np.full(len(failed), np.nan)]
    return np.concatenate([rows, at_low, at_high, failed]), np.concatenate(points)


def best_of(rows: Ints, points: Floats, values: Floats, sizes: Floats, count: int) -> Floats:
    """Return, for each of `count` rows, the candidate point with the greatest value.

    Values within 1e-14 × `sizes` of each other tie, and the smaller point wins. A row with no candidate gets infinity.
    A row with a NaN value gets NaN.
    """
    best = np.full(count, -np.inf)
    np.maximum.at(best, rows, values)
    chosen = np.full(count, np.inf)
    np.minimum.at(chosen, rows, np.where(values >= best[rows] - 1e-14 * sizes, points, np.inf))
    chosen[np.isnan(best)] = np.nan
    return chosen


def maximum(value: Callable[[Ints, Floats], Floats], count: int, scan: Floats, tolerance: float) -> Floats:
    """Return, for each of `count` rows, the x in [0, 1] that maximises `value(rows, x)`. No slope is needed.

    The search evaluates `scan`, which must include 0 and 1, and refines its best point. A row gets NaN if any scanned
    value is not finite.
    """
    from scipy.optimize.elementwise import find_minimum

    def mirrored(x: Floats) -> Floats:
        """Reflect x at both ends, so that a maximum at an end lies within a bracket too."""
        return np.where(x > 1, 2 - x, np.abs(x))

    def cost(x: Floats, /, *rows: Any, **_: Any) -> Floats:
        x = mirrored(x)
        nearest = np.abs(x[:, None] - scan).argmin(axis=1)
        if (np.abs(x - scan[nearest]) < 1e-15).all():  # The search starts with its bracket, which the scan has tried.
            return np.asarray(-values[rows[0], nearest])
        return -value(rows[0], x)

    rows = np.arange(count)
    values = value(rows.repeat(len(scan)), np.tile(scan, count)).reshape(count, len(scan))
    best = values.argmax(axis=1)
    points = np.array([-scan[1], *scan, 2 - scan[-2]])
    found = find_minimum(
        cost,
        (points[best], points[best + 1], points[best + 2]),
        args=(rows,),
        tolerances={"xatol": tolerance, "xrtol": 0, "frtol": 1e-13},
    )
    refined = np.where(-found.f_x > values[rows, best], mirrored(found.x), scan[best])
    return np.where(np.isfinite(values).all(axis=1), refined, np.nan)
