"""The hard, double and density thresholds of Boschi et al. 2021.

Each sign is treated on its own, on magnitudes, with zeros left out. Index 0 is excitation and 1 is inhibition.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamconn.support import Array, fast_kernel, parallel_for

# Says which of some entries stay, given their sources, targets, sign indices and magnitudes.
Rule = Callable[[Array, Array, Array, Array], NDArray[np.bool_]]


def hard(weight: NDArray[np.float32], sigmas: tuple[float, float]) -> Rule:
    """Keep what exceeds the mean by `sigmas` sample deviations."""
    cuts = _hard_cuts(weight, sigmas)
    return lambda source, target, sign, size: size > cuts[sign]


def double(weight: NDArray[np.float32], sigmas: tuple[float, float], second_sigmas: float, rule: str) -> Rule:
    """DDT: after the hard threshold, recover the rejected entries that stand out among the other rejected ones.

    The paper compares an entry with the rest of its row. Its authors' code leaves the entry in, and uses the
    column for inhibition, and the row and column pooled for excitation.
    """
    cuts = _hard_cuts(weight, sigmas)
    rows = _row_moments(weight, cuts)
    columns = _row_moments(np.ascontiguousarray(weight.T), cuts) if rule == "code" else None

    def keep(source: Array, target: Array, sign: Array, size: Array) -> NDArray[np.bool_]:
        if columns is None:
            reference = rows[:, source, sign] - [np.ones_like(size), size, size**2]
        else:
            reference = columns[:, target, sign] + rows[:, source, sign] * (sign == 0)
        return (size > cuts[sign]) | (size > _cut(reference, second_sigmas))

    return keep


def density(weight: NDArray[np.float32], shares: tuple[float, float]) -> Rule:
    """Keep the strongest entries, up to these shares of all ordered pairs. Entries tied at the limit all go."""
    cuts = np.zeros(2)
    for sign, sizes in enumerate((weight[weight > 0], -weight[weight < 0])):
        n_rejected = sizes.size - round(shares[sign] * len(weight) * (len(weight) - 1))
        if n_rejected > 0:
            cuts[sign] = np.partition(sizes, n_rejected - 1)[n_rejected - 1]
    return lambda source, target, sign, size: size > cuts[sign]


def _hard_cuts(weight: NDArray[np.float32], sigmas: tuple[float, float]) -> Array:
    return _cut(_row_moments(weight, np.full(2, np.inf)).sum(axis=1), np.array(sigmas))


def _cut(moments: Array, sigmas: Array | float) -> Array:
    """Mean plus `sigmas` sample deviations; infinite for fewer than two values, which have no deviation."""
    count, total, squares = moments
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / count
        deviation = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1))
        # The margin keeps rounding from lifting one of several equal values above their own mean.
        return np.where(count >= 2, (mean + sigmas * deviation) * (1 + 1e-12), np.inf)


def _row_moments(weight: NDArray[np.float32], ceilings: Array) -> Array:
    """[count | sum | sum of squares, row, sign] of the magnitudes up to each sign's ceiling."""
    moments = np.empty((3, len(weight), 2))
    parallel_for(len(weight), lambda a, b: _sum_rows(weight, ceilings, a, b, moments), grain=512)
    return moments


@fast_kernel
def _sum_rows(weight: Array, ceilings: Array, start: int, stop: int, moments: Array) -> None:
    for row in range(start, stop):
        for sign in range(2):
            direction, ceiling = 1.0 - 2 * sign, ceilings[sign]
            count = total = squares = 0.0
            for column in range(weight.shape[1]):
                size = direction * weight[row, column]
                counted = 1.0 if (size > 0) & (size <= ceiling) else 0.0
                count += counted
                total += counted * size
                squares += counted * size * size
            moments[0, row, sign], moments[1, row, sign], moments[2, row, sign] = count, total, squares
