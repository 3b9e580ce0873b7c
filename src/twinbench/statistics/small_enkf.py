"""`ensemble_space.perturbed_analysis` as one kernel, for small problems.

With D the innovations and C = YᵀY + (N − 1) I = LLᵀ, the increments D C⁻¹ YᵀX are (L⁻¹Dᵀ)ᵀ (L⁻¹YᵀX). One sweep of
Cholesky's method over the table [C | YᵀX | Dᵀ] gives both factors.
"""

import numpy as np

from twinbench.arrays import Array
from twinbench.statistics.compiled import kernel, subroutine
from twinbench.statistics.lanes import WIDTH, Lanes, broadcast, load, read, store, write


def small_analysis(members: Array, predicted: Array, values: Array, errors: Array, limit: float, out: Array) -> bool:
    """Fill in `out`; or return False, if the trace of YᵀY / (N − 1) is not within `limit`."""
    if not predicted.shape == errors.shape == (len(members), len(values)):
        raise ValueError(f"shapes differ: {members.shape}, {predicted.shape}, {values.shape}, {errors.shape}")
    dense = np.ascontiguousarray
    return _analyse(dense(members), dense(predicted), dense(values), dense(errors), limit, out)


@subroutine
def _centre(rows: Array, out: Array, left: int) -> None:
    """Write the anomalies into `out`, from column `left` on."""
    for first in range(0, rows.shape[1], WIDTH):
        mean = broadcast(0.0)
        for i in range(len(rows)):
            mean += read(rows, i, first)
        mean /= len(rows)
        for i in range(len(rows)):
            store(out, i * out.shape[1] + left + first, read(rows, i, first) - mean)


@subroutine
def _products(table: Array, column: int, start: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A block of tableᵀ × table: four columns from `column` on, against the lanes from `start` on."""
    a = b = c = d = broadcast(0.0)
    at = np.uint64(column)
    for k in range(len(table)):
        lanes = load(table, k * table.shape[1] + start)
        a += table[k, at] * lanes
        b += table[k, at + np.uint64(1)] * lanes
        c += table[k, at + np.uint64(2)] * lanes
        d += table[k, at + np.uint64(3)] * lanes
    return a, b, c, d


@kernel
def _analyse(members: Array, predicted: Array, values: Array, errors: Array, limit: float, out: Array) -> bool:
    (count, size), order = members.shape, len(values)
    # The columns at which the table's second and third parts start, and its width: whole lanes each.
    state = order + -order % WIDTH
    misses = state + size + -size % WIDTH
    width = misses + count + -count % WIDTH
    anomalies, table = np.empty((count, misses + state)), np.zeros((state, width))
    _centre(predicted, anomalies, 0)
    _centre(members, anomalies, state)
    _centre(errors, anomalies, misses)
    for i in range(0, order, 4):
        for first in range(i - i % WIDTH, misses, WIDTH):
            block = _products(anomalies, i, first)
            for row in range(4):
                store(table, (i + row) * width + first, block[row])
    trace = 0.0
    for i in range(order):
        trace += table[i, i]
        table[i, i] += count - 1
        for member in range(count):
            table[i, misses + member] = values[i] + anomalies[member, misses + i] - predicted[member, i]
    if not trace <= limit * (count - 1):
        return False
    for top in range(0, order, 4):
        # Four rows at a time lose what the finished rows explain, and then each other's parts.
        start = top - top % WIDTH
        for first in range(start, width, WIDTH):
            block = _products(table[:top], top, first)
            for row in range(4):
                store(table, (top + row) * width + first, load(table, (top + row) * width + first) - block[row])
        for i in range(top, min(top + 4, order)):
            pivot = table[i, i]
            for k in range(top, i):
                pivot -= table[k, i] * table[k, i]
            scale = 1 / np.sqrt(pivot)
            for first in range(start, width, WIDTH):
                lanes = load(table, i * width + first)
                for k in range(top, i):
                    lanes -= table[k, i] * load(table, k * width + first)
                store(table, i * width + first, lanes * scale)
    for top in range(0, count, 4):
        for first in range(0, size, WIDTH):
            block = _products(table[:order], misses + top, state + first)
            for row in range(min(4, count - top)):
                write(out, top + row, first, read(members, top + row, first) + block[row])
    return True
