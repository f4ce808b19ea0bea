"""The bumps that a correlogram can show: synapses either way, and what only looks like one."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from streamconn.inference.lasso._rules import RULES
from streamconn.support import Doubles, Ints, Singles

_STEPS_PER_BIN = 8
OFFSET_DEVIATION = 6**-0.5  # In bins: how far an exact lag lies from the difference of two spikes' bins.


class Kind(IntEnum):
    """What a bump means. Its value plus 2 is the same synapse from the pair's second node to its first."""

    EXCITES = 0
    INHIBITS = 1
    EXCITED = 2
    INHIBITED = 3
    SYNCHRONY = 4  # One neuron on two electrodes, a detector's dead time, shared input or a burst.
    HIDDEN = 5  # The work of a neuron that is not recorded.


@dataclass(frozen=True)
class Lags:
    """A row holds a count for each lag from 1 - n to n - 1, then an offset for each from -n_timed to n_timed."""

    n: int
    bin_ms: float
    least_delay: float  # In bins, as is the next.
    most_delay: int
    n_timed: int = 0

    @property
    def of_counts(self) -> Ints:
        return np.arange(1 - self.n, self.n)

    @property
    def timed(self) -> slice:
        """The counts that have an offset."""
        return slice(self.n - 1 - self.n_timed, self.n + self.n_timed) if self.n_timed else slice(0)

    def bins(self, ms: float) -> float:
        """Wider bins than 1 ms stretch every shape, or a hump would be as brief as a synapse."""
        return ms / min(self.bin_ms, 1)


@dataclass(frozen=True, eq=False)
class Shapes:
    """`rows` holds `n_causal` synapses, the same reversed, `n_instant` sharp peaks at lag 0, and the rest.

    The counts of each sum to 1. A bump is a shape with a sign and a meaning; bumps are sorted by kind.
    """

    lags: Lags
    rows: Singles
    n_causal: int
    n_instant: int
    peak: Ints  # The lag of each synapse's peak.
    alike: Doubles  # (synapses, synapses): how the sight of one is shared among its neighbours.
    shape: Ints  # This and the rest have an entry for each bump.
    sign: Singles
    kind: Ints
    usual_share: Doubles  # Within its kind.

    @property
    def counts(self) -> Singles:
        return self.rows[:, : 2 * self.lags.n - 1]


@lru_cache(maxsize=8)
def shapes_of(lags: Lags) -> Shapes:
    time = np.arange(-lags.n * _STEPS_PER_BIN, lags.n * _STEPS_PER_BIN + 1) / _STEPS_PER_BIN
    first = max(lags.least_delay - lags.bins(RULES.rise_ms), 0.6)
    onset, width, spacing, order = _synapses(lags, first)
    # Gamma densities with the deviation `width`, or the later part of one whose first part is next to nothing.
    peak = onset + np.minimum(order - 1, 2.5 * order**0.5) / order**0.5 * width
    since = np.maximum(1 + (time - peak[:, None]) * (order**0.5 / (order - 1) / width)[:, None], 0)
    causal = (since * np.exp(1 - since)) ** (order[:, None] - 1) * (time > onset[:, None])

    def bell(centres: Doubles, ms: float) -> Doubles:
        return np.exp(-0.5 * ((time - centres[:, None]) / max(lags.bins(ms), 0.1)) ** 2)

    def spread(ms: float, reach: float) -> Doubles:
        return np.linspace(-reach, reach, 2 * max(round(1.5 * reach / lags.bins(ms)), 1) + 1)

    instant = bell(spread(0.6, 2 * first / 3), 0.1)
    synchrony = [instant, *(bell(np.zeros(1), ms) for ms in RULES.central_widths_ms)]
    synchrony.append(bell(spread(RULES.hump_width_ms, lags.most_delay), RULES.hump_width_ms))
    hidden_lags = spread(RULES.hidden_width_ms, lags.most_delay)
    curves = np.vstack([causal, causal[:, ::-1], *synchrony, bell(hidden_lags, RULES.hidden_width_ms)])

    # An exact lag falls into either of the two nearest lags of bins, the more often the nearer it is.
    apart = time[:, None] - lags.of_counts
    into = np.maximum(1 - np.abs(apart), 0)
    rows = curves @ np.hstack([into, (into * apart)[:, lags.timed] / OFFSET_DEVIATION])
    rows /= rows[:, : into.shape[1]].sum(axis=1, keepdims=True)
    rows[np.abs(rows) < 0.005 * rows.max(axis=1, keepdims=True)] = 0  # Each shape ends somewhere.

    n, n_instant, end = onset.size, len(instant) + 1, len(rows) - hidden_lags.size  # With the thinnest central peak.
    early = spacing / (peak + lags.bins(2)) ** RULES.lateness
    # Only a detector's dead time makes a dip that is no synapse. A hidden neuron's lag is a difference of two delays.
    others = np.r_[2 * n : end, 2 * n : 2 * n + n_instant]
    kinds = [
        *((np.arange(n) + way * n, np.full(n, sign), early) for way in (0, 1) for sign in (1, -1)),
        (others, np.r_[np.ones(end - 2 * n), -np.ones(n_instant)], np.ones(others.size)),
        (np.arange(end, len(rows)), np.ones(hidden_lags.size), 1.1 * lags.most_delay - np.abs(hidden_lags)),
    ]
    distances = (np.log(x[:, None] / x) / RULES.shape_blur for x in (peak, width))
    alike = np.exp(-0.5 * sum(d**2 for d in distances)) * spacing
    return Shapes(
        lags=lags,
        rows=rows.astype(np.float32),
        n_causal=n,
        n_instant=n_instant,
        peak=lags.of_counts[rows[:n, : into.shape[1]].argmax(axis=1)],
        alike=alike / alike.sum(axis=1, keepdims=True),
        shape=np.concatenate([shape for shape, _, _ in kinds]),
        sign=np.concatenate([sign for _, sign, _ in kinds]).astype(np.float32),
        kind=np.repeat(np.arange(len(Kind)), [shape.size for shape, _, _ in kinds]),
        usual_share=np.concatenate([share / share.sum() for _, _, share in kinds]),
    )


def _synapses(lags: Lags, first: float) -> Doubles:
    """Onsets, widths and the onsets' spacing, in bins, and gamma orders. Neighbours can stand for each other."""
    found: list[tuple[float, float, float, float]] = []
    for ms, order in [*((ms, 4) for ms in RULES.synapse_widths_ms), *((ms, 100) for ms in RULES.bell_widths_ms)]:
        onset, width = first, lags.bins(ms)
        while onset + (0.75 if order == 4 else 2) * width < lags.most_delay + 0.5 or not found:
            found.append((onset, width, max(0.7 * width, 0.5 if onset < lags.bins(RULES.timed_lags) else 1), order))
            onset += found[-1][2]
    return np.transpose(found)
