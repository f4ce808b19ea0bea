"""One lasso for each target, with its normal equations read from the counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamconn.inference.lasso._pairs import Counts
from streamconn.support import LANES, Doubles, Ints, fast_kernel, parallel_for

_TOLERANCE = 1e-7  # Of the optimality conditions, as a share of the penalty.
_MOST_SWEEPS = 2000


@dataclass(frozen=True, eq=False)
class Problem:
    """For each target, minimise `|X b|**2 / 2 - drive @ b + penalty @ b` over `b >= 0`.

    X has a column for each of the target's candidates: the source's binned train, convolved with
    `sign * filters[bump]`. `drive` is that column's product with the target's train, less what the null expects.
    """

    filters: Doubles  # (bumps, lags from 0)
    source: Ints
    target: Ints
    bump: Ints
    sign: Doubles
    drive: Doubles
    penalty: Doubles


def solve(counts: Counts, problem: Problem, carry: Ints) -> tuple[Doubles, Doubles]:
    """Each candidate's coefficient, and the part of its drive that the target's other sources leave unexplained.

    `carry` is what each node's own count at lag 0 lacks.
    """
    filters, (n_nodes, _, n_lags, _) = problem.filters, counts.shape
    # Two spikes `lag` apart add overlap[a, b, lag] to the product of the first's filter a and the second's b.
    lags = np.arange(n_lags)
    overlap = filters @ np.pad(filters, ((0, 0), (0, n_lags))).take(lags[:, None] + lags, axis=1)
    overlap[:, :, 0] /= 2  # Lag 0 is met from both sides.
    order = np.argsort(problem.target, kind="stable")
    first = np.searchsorted(problem.target[order], np.arange(n_nodes + 1))
    coefficient, unexplained = np.zeros(order.size), np.zeros(order.size)
    targets = np.unique(problem.target)

    def work(start: int, stop: int) -> None:
        for target in targets[start:stop]:
            k = order[first[target] : first[target + 1]]
            half = np.zeros((k.size, k.size))
            source, bump = problem.source[k].astype(np.uint32), problem.bump[k].astype(np.uint32)
            _add_products(counts, overlap, source, bump, half)
            if carry[source].any():
                half += (source[:, None] == source) * carry[source] * overlap[bump[:, None], bump, 0]
            gram = (half + half.T) * np.outer(problem.sign[k], problem.sign[k])
            found, residual = np.zeros(k.size), problem.drive[k]
            _descend(gram, problem.penalty[k], found, residual)
            coefficient[k], unexplained[k] = found, residual + found * gram.diagonal()

    parallel_for(targets.size, work, grain=8)
    return coefficient, unexplained


@fast_kernel
def _add_products(
    counts: Counts, overlap: Doubles, source: NDArray[np.uint32], bump: NDArray[np.uint32], half: Doubles
) -> None:
    for a in range(source.size):
        for b in range(source.size):
            strip, lane, total = source[b] // LANES, source[b] % LANES, 0.0
            for lag in range(counts.shape[2]):
                total += counts[source[a], strip, lag, lane] * overlap[bump[a], bump[b], lag]
            half[a, b] = total


@fast_kernel
def _descend(gram: Doubles, penalty: Doubles, coefficient: Doubles, residual: Doubles) -> None:
    """Coordinate descent, until a sweep finds every coordinate meeting its optimality condition."""
    for _ in range(_MOST_SWEEPS):
        optimal = True
        for a in range(penalty.size):
            step = max((residual[a] - penalty[a]) / gram[a, a], -coefficient[a])
            if abs(step) * gram[a, a] > _TOLERANCE * penalty[a]:
                optimal = False
                coefficient[a] += step
                for b in range(penalty.size):
                    residual[b] -= step * gram[a, b]
        if optimal:
            return
