"""Sets of time, as rows of [start, stop) that are in order and apart."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.support import Ints

NEVER: Ints = np.empty((0, 2), np.int64)


def union(*sets: ArrayLike) -> Ints:
    """The time in any of these rows, which may overlap, be empty or come in any order."""
    rows = np.concatenate([np.asarray(rows, np.int64).reshape(-1, 2) for rows in sets])
    rows = rows[rows[:, 0] < rows[:, 1]]
    if not len(rows):
        return NEVER
    starts, stops = np.sort(rows, axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def complement(rows: Ints, start: int, stop: int) -> Ints:
    """The rest of [start, stop)."""
    rest = np.concatenate([[start], rows.ravel().clip(start, stop), [stop]]).reshape(-1, 2)
    return rest[rest[:, 0] < rest[:, 1]]


def within(rows: Ints, times: Ints) -> NDArray[np.bool_]:
    return np.searchsorted(rows.ravel(), times, "right") % 2 == 1


def within_sorted(rows: Ints, times: Ints) -> NDArray[np.bool_]:
    """As `within`, and far quicker, for many times that are in order."""
    lengths = np.diff(np.searchsorted(times, rows.ravel()), prepend=0, append=times.size)
    return np.repeat(np.arange(lengths.size) % 2 == 1, lengths)


def difference(rows: Ints, others: Ints) -> Ints:
    """The time in one of the two sets, but not in both."""
    return union(np.sort(np.concatenate([rows.ravel(), others.ravel()])))


def closed_up(rows: Ints, times: Ints) -> Ints:
    """How much of the set precedes each of these times, which lie within it."""
    if len(rows) < 2:
        return times - rows[:, 0].sum()
    missing = rows[:, 1] - np.cumsum(rows[:, 1] - rows[:, 0])
    return times - missing[np.searchsorted(rows[1:, 0], times, "right")]
