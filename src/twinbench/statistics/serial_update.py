"""Assimilation of one observation at a time, in two steps (Anderson 2003).

First the members' values of the observed quantity move from its prior to its posterior. Then everything near it
follows by regression. The first step is one-dimensional, so it can be Bayes' rule with any likelihood.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from twinbench.arrays import Array, Indices
from twinbench.statistics.compiled import kernel, summing_kernel

# The prior's kernel density, in standard deviations of the members.
_BANDWIDTH = 0.5
_BINS, _BIN_WIDTH, _KERNEL_BINS = 57, 0.25, 8
_KERNEL = np.exp(-0.5 * (np.arange(-_KERNEL_BINS, _KERNEL_BINS + 1) * _BIN_WIDTH / _BANDWIDTH) ** 2) / _BANDWIDTH


@dataclass(frozen=True)
class Neighbours:
    """For each observation, the variables (0 … n − 1) and the observations (n … n + p − 1) that it moves."""

    starts: Indices
    places: NDArray[np.int32]
    tapers: Array
    totals: Array  # (n + p,): the sum of the tapers that reach each place, and at least 1.

    @classmethod
    def of(cls, taper: csr_array, variables: Indices) -> "Neighbours":
        """From the (n, p) `taper` of observations that lie at `variables`."""
        both = vstack([taper, taper[variables]]).tocsc()
        totals = np.maximum(np.asarray(both.sum(axis=1)).ravel(), 1)
        return cls(both.indptr.astype(np.int64), both.indices.astype(np.int32), both.data, totals)


@dataclass(frozen=True)
class Evidence:
    """What p observations say about the quantities `seen` (N, p).

    Either a likelihood (G, p) at rising `nodes` (G, p); or, with `nodes` (1, p), observed values with unit variance.
    """

    seen: Array
    nodes: Array
    likelihood: Array

    @classmethod
    def gaussian(cls, residuals: Array) -> "Evidence":
        """Observations whose whitened residuals (N, p) are 0, give or take 1."""
        zeros = np.zeros((1, residuals.shape[1]))
        return cls(residuals, zeros, zeros)

    @classmethod
    def tabulated(cls, seen: Array, nodes: Array, costs: Array) -> "Evidence":
        """From the costs at the nodes. A cost that is not a number marks an impossible value."""
        costs = np.fmin(costs, 1e300)
        # Single precision, where NumPy's exponential is several times faster; the grid is far coarser than that.
        exponents = np.maximum((costs.min(axis=0) - costs) / 2, -80).astype(np.float32)
        return cls(seen, nodes, np.exp(exponents).astype(np.float64))


def serial_update(
    fields: list[Array], evidence: Evidence, neighbours: Neighbours, widening: float, rng: Generator
) -> list[Array]:
    """Each of `fields` (N, n), after the observations have been assimilated in a random order."""
    order = rng.permutation(evidence.seen.shape[1])
    count, size = fields[0].shape
    rows = np.empty((size * len(fields) + len(order), count))
    views = [rows[index : size * len(fields) : len(fields)] for index in range(len(fields))]
    for view, field in zip([*views, rows[size * len(fields) :]], [*fields, evidence.seen], strict=True):
        view[:] = field.T
    nodes, likelihood = np.ascontiguousarray(evidence.nodes.T), np.ascontiguousarray(evidence.likelihood.T)
    near = neighbours.starts, neighbours.places, neighbours.tapers, neighbours.totals
    reach = _reach(rows[: size * len(fields)])
    _assimilate(rows, len(fields), nodes, likelihood, *near, order, float(widening))
    _confine(rows, reach)
    return [np.ascontiguousarray(view.T) for view in views]


@summing_kernel
def _reach(rows: Array) -> Array:
    """For each row, the farthest member's distance from the mean, plus one standard deviation."""
    count, reach = rows.shape[1], np.empty(len(rows))
    for row in range(len(rows)):
        mean = farthest = variance = 0.0
        for i in range(count):
            mean += rows[row, i] * (1 / count)
        for i in range(count):
            variance += (rows[row, i] - mean) ** 2 * (1 / count)
        for i in range(count):
            farthest = max(farthest, abs(rows[row, i] - mean))
        reach[row] = farthest + math.sqrt(variance)
    return reach


@summing_kernel
def _confine(rows: Array, reach: Array) -> None:
    """Keep the members within `reach` of their mean. Widening compounds, and can throw one out of a model's range."""
    count = rows.shape[1]
    for row in range(len(reach)):
        mean = 0.0
        for i in range(count):
            mean += rows[row, i] * (1 / count)
        low, high = mean - reach[row], mean + reach[row]
        for i in range(count):
            value = rows[row, i]
            rows[row, i] = low if value < low else high if value > high else value


@kernel
def _bayes(prior: Array, nodes: Array, likelihood: Array, mean: float, deviation: float, moves: Array) -> None:
    """Move each member to the quantile of the posterior that it had in the prior. Members are standardised."""
    count, size = len(prior), len(nodes)
    work = np.zeros(2 * _BINS + 2 * _KERNEL_BINS + 3 * size)
    counts, density = work[: _BINS + 2 * _KERNEL_BINS], work[_BINS + 2 * _KERNEL_BINS :]
    grid, before, after = work[-3 * size : -2 * size], work[-2 * size : -size], work[-size:]
    middle, last = (_BINS - 1) / 2, _BINS - 1.001
    shrink = math.sqrt(1 - _BANDWIDTH**2) / _BIN_WIDTH  # So that smoothing adds no variance.
    for i in range(count):
        place = min(max(middle + shrink * prior[i], 0.0), last)
        counts[_KERNEL_BINS + int(place)] += 1 - (place - int(place))
        counts[_KERNEL_BINS + int(place) + 1] += place - int(place)
    for offset in range(len(_KERNEL)):
        for b in range(_BINS):
            density[b] += _KERNEL[offset] * counts[b + offset]
    left = weighted_left = 0.0
    for g in range(size):
        grid[g] = x = (nodes[g] - mean) * (1 / deviation)
        place = min(max(middle + x * (1 / _BIN_WIDTH), 0.0), last)
        b = int(place)
        # A faint, wide component lets an observation be right where no member is.
        right = density[b] + (place - b) * (density[b + 1] - density[b]) + 0.005 * count / (1 + x * x / 32) ** 4
        if g:
            before[g] = before[g - 1] + (left + right) * (x - grid[g - 1])
            after[g] = after[g - 1] + (weighted_left + right * likelihood[g]) * (x - grid[g - 1])
        left, weighted_left = right, right * likelihood[g]
    if not after[-1] > 0:
        moves[:] = 0
        return
    _interpolate(prior, grid, before, moves)
    for i in range(count):
        moves[i] = min(max(moves[i] / before[-1], 0.1 / count), 1 - 0.1 / count) * after[-1]
    _interpolate(moves, after, grid, moves)
    for i in range(count):
        moves[i] -= prior[i]


@kernel
def _interpolate(points: Array, xs: Array, ys: Array, values: Array) -> None:
    """`numpy.interp`, with all the bisections in step, so that none waits for a branch."""
    lows, span = np.zeros(len(points), np.uint64), len(xs) - 1
    while span > 1:
        half = np.uint64(span // 2)
        for i in range(len(points)):
            lows[i] += half * np.uint64(xs[lows[i] + half] <= points[i])
        span -= span // 2
    for i in range(len(points)):
        low, high = lows[i], lows[i] + np.uint64(1)
        share = (points[i] - xs[low]) / max(xs[high] - xs[low], 1e-300)
        values[i] = ys[low] + min(max(share, 0.0), 1.0) * (ys[high] - ys[low])


@summing_kernel
def _assimilate(
    rows: Array,
    fields: int,
    nodes: Array,
    likelihood: Array,
    starts: Indices,
    places: NDArray[np.int32],
    tapers: Array,
    totals: Array,
    order: Indices,
    widening: float,
) -> None:
    """`rows` holds the members of each variable's `fields`, and then those of each observed quantity."""
    count, size = rows.shape[1], len(totals) - len(nodes)
    seen = rows[size * fields :]
    # The regressors, a and a bent function b of it, and the moves of both.
    a, b, move, bend = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for k in order:
        mean = variance = 0.0
        for i in range(count):
            mean += seen[k, i] * (1 / count)
        for i in range(count):
            variance += (seen[k, i] - mean) ** 2 * (1 / (count - 1))
        if not math.isfinite(variance):
            rows[:] = np.nan
            return
        if variance <= 1e-24 * mean**2:
            continue
        deviation = math.sqrt(variance)
        for i in range(count):
            a[i] = (seen[k, i] - mean) * (1 / deviation)
        if nodes.shape[1] > 1:
            _bayes(a, nodes[k], likelihood[k], mean, deviation, move)
        else:
            shift, shrink = deviation * (nodes[k, 0] - mean) / (1 + variance), 1 / math.sqrt(1 + variance)
            for i in range(count):
                move[i] = shift + (shrink - 1) * a[i]

        level = along = distance = norm = 0.0
        for i in range(count):
            b[i] = math.sqrt(1 + a[i] ** 2)
            bend[i] = math.sqrt(1 + (a[i] + move[i]) ** 2) - b[i]
            level += b[i] * (1 / count)
            along += b[i] * a[i] * (1 / (count - 1))
            distance += move[i] ** 2 * (1 / count)
        for i in range(count):
            b[i] -= level + along * a[i]
            bend[i] -= along * move[i]
            norm += b[i] ** 2
        # A second coefficient is worth its sampling error only in a large ensemble.
        trust = count / (count + 200) / norm if norm > 1e-3 * count else 0.0
        # A regression is less sure the further it carries the members, so what it leaves unexplained grows.
        doubt = 3 * (math.sqrt(1 + widening * min(max(distance - 0.5, 0.0), 25.0)) - 1)

        for entry in range(starts[k], starts[k + 1]):
            place, taper = np.int64(places[entry]), tapers[entry]
            first, stop = place * fields, (place + 1) * fields
            if place >= size:
                first = size * fields + place - size
                stop = first + 1
            local_doubt = doubt * taper / totals[place]
            for row in range(np.uint64(first), np.uint64(stop)):
                offset = rows[row, 0]  # Keeps the digits of a small spread about a large mean.
                centre = slope = curve = squares = 0.0
                for i in range(count):
                    z = rows[row, i] - offset
                    centre += z
                    squares += z * z
                    slope += z * a[i]
                    curve += z * b[i]
                centre, slope, curve = centre * (1 / count), slope * (1 / (count - 1)), curve * trust * taper
                growth = 0.0
                if doubt and slope:
                    growth = local_doubt * math.sqrt(slope**2 * (count - 1) / (squares - count * centre**2))
                centre += offset
                for i in range(count):
                    unexplained = rows[row, i] - centre - slope * a[i]
                    rows[row, i] += taper * slope * move[i] + curve * bend[i] + growth * unexplained
