"""Telling spike times from other numbers where nothing names them: a channel's times rise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.support import Doubles


def are_trains(trains: Sequence[NDArray[Any]]) -> bool:
    """Whether nearly all steps rise in each, not counting padding. A few may not, as where a clock restarts."""
    steps = [np.diff(np.trim_zeros(train[~np.isnan(train)], "b")) for train in trains]
    n_steps, n_rising = np.array([[own.size, np.count_nonzero(own > 0)] for own in steps]).reshape(-1, 2).T
    return bool(n_steps.sum() and n_rising.sum() >= 0.9 * n_steps.sum() and np.all(n_rising >= 0.7 * n_steps - 2))


def is_whole(values: NDArray[Any]) -> bool:
    return not np.any(values[np.isfinite(values)] % 1)


def channel_column(pairs: Doubles) -> int | None:
    """Which of two columns numbers the channels, if the other holds times."""
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    whole = [is_whole(column) and bool(np.all(column >= 0)) for column in pairs.T]
    n_distinct = [np.unique(column).size for column in pairs.T]
    if not any(whole):
        return None
    channel = int(np.argmin(n_distinct)) if all(whole) else int(np.argmax(whole))
    if len(pairs) > 20 and are_trains([pairs[:, channel]]):
        return None  # Channels recur, but these are samples or row numbers.
    if len(pairs) > 20 and np.ptp(steps := np.diff(pairs[:, 1 - channel])) < 1e-6 < 0.0011 - steps[0]:
        return None  # A voltage at every sample.
    if all(whole) and n_distinct[0] == n_distinct[1]:
        return None
    return channel
