"""The filtered and the plain normalised cross-correlation histogram (Pastore et al. 2018)."""

import numpy as np
from numba import uint64

from streamconn.correlograms import Window, n_strips, negative_lags
from streamconn.inference.graph._estimate import Estimate, Estimator
from streamconn.settings import Settings
from streamconn.support import Array, kernel


def fncch(window: Window, settings: Settings) -> Estimator:
    """One extremum for each unordered pair, whose lag gives the direction. NCCH takes the highest count instead."""
    counts, slots = window.counts, window.slots
    half = settings.n_delays - 1
    inner = int(half * (1 - settings.fncch_tail) + 1e-9)
    filtered, scale = settings.estimator == "fncch", 1 / np.sqrt(window.n_spikes)
    n_slots = int(slots.max(initial=0)) + 1

    def fill(start: int, stop: int, rows: Estimate) -> None:
        before = negative_lags(counts, slots[start:stop], range(n_strips(n_slots)), half)
        for s, i in enumerate(range(start, stop)):
            pair = np.concatenate(counts[slots[i]], axis=1), np.concatenate(before[s], axis=1), n_slots
            found = _extremum(*pair, half, filtered)
            if filtered and inner < half:
                # A broad central hump leaves the window's ends below its mean, which is no inhibition.
                in_tail = (found[0] < 0) & (np.abs(found[1]) > inner)
                found = np.where(in_tail, _extremum(*pair, inner, filtered), found)
            excess, lag, mean = found[:, slots]
            rows.weight[s] = (excess if filtered else excess + mean) * (lag > 0) * scale[i] * scale
            rows.delay_ms[s] = np.abs(lag) * window.bin_ms
            rows.z[s] = excess * (lag > 0) / np.sqrt(np.maximum(mean, 1))
            rows.weight[s, i] = rows.z[s, i] = 0

    return fill


@kernel
def _extremum(after: Array, before: Array, n_slots: int, half: int, either_sign: bool) -> Array:
    """Rows: the extreme count's excess over the mean of the lags within `half`, its lag, and that mean.

    Of equal extremes the shortest lag wins, and then the negative one, so that a tie gives no direction.
    """
    n, width = uint64(n_slots), 2.0 * half + 1
    found = np.zeros((3, n_slots))
    best, best_lag, total = found[0], found[1], found[2]
    for step in range(2 * half + 1):
        row = before[step // 2] if step % 2 else after[step // 2]
        for j in range(n):
            total[j] += row[j]
    for step in range(2 * half + 1):
        row = before[step // 2] if step % 2 else after[step // 2]
        lag = -(step // 2 + 1) if step % 2 else step // 2
        for j in range(n):
            excess = width * row[j] - total[j]  # A whole number, so ties are exact.
            better = (abs(excess) if either_sign else excess) > abs(best[j])
            best[j] = excess if better else best[j]
            best_lag[j] = lag if better else best_lag[j]
    for j in range(n):
        best[j] /= width
        total[j] /= width
    return found
