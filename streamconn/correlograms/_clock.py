"""The step in which spike times come, which rounding can make far longer than a sample."""

import math

import numpy as np

from streamconn.support import Ints

_FEWEST_GAPS = 20
_MOST_STEPS = 16  # Longer gaps blur a step that is no whole number of samples.


def step_of(samples: Ints) -> float:
    """The longest step, in samples, on which nearly all these times lie. They are in order, and of many channels."""
    gaps = np.diff(samples)
    n_ties, gaps = np.count_nonzero(gaps == 0), gaps[gaps > 0]
    if gaps.size < _FEWEST_GAPS:
        return 1.0
    for shortest in np.quantile(gaps, [0.01, 0], method="lower"):  # A few times may lie off the grid.
        slack = min(1.0, shortest / 8)  # Each time was rounded to a sample.
        single = gaps[np.abs(gaps - shortest) <= slack]
        step = float(single.mean())
        steps = gaps[gaps < _MOST_STEPS * step] / step
        on_grid = np.abs(steps - np.rint(steps)) <= max(slack / step, 0.05)
        # Rounding makes channels tie, which spikes that are merely regular do not.
        if steps.size >= _FEWEST_GAPS and on_grid.mean() >= 0.95 and n_ties >= single.size / 10:
            return step
    return 1.0


def fitting_bin_ms(step_ms: float, rate_hz: float) -> float:
    """A width with which every bin holds a step."""
    step = step_ms * rate_hz / 1000
    if abs(step - round(step)) > 1e-6 or float(f"{step_ms:.4g}") != round(step_ms, 9):
        # Times on a bin's very edge would fall to either side, so the bins are made a little wider.
        unit = 10 ** math.floor(math.log10(step_ms) - 1)
        step_ms = math.ceil(1.02 * step_ms / unit) * unit
    return float(f"{step_ms:.4g}")
