"""Electrodes that fire faster than any neuron can."""

import numpy as np

from streamconn.correlograms._intervals import NEVER
from streamconn.correlograms._ring import Ring
from streamconn.support import Array, Ints, bare_kernel

SCREAM_SPIKES = 1000  # Within one second. Refractoriness holds even a few neurons on one electrode below this.
_SINCE, _COUNT, _LATEST = range(3)


class Screams:
    """Follows each channel of one well, and looks at each spike once."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._rate_hz, self._scanned = rate_hz, 0
        self._tallies = np.full((n_channels, 3), -(2**62))
        self._found = NEVER  # Rows of (sample, channel).

    def find(self, ring: Ring, start: int, stop: int) -> tuple[Ints, int]:
        """The channels that screamed in [start, stop), and the number that fired at all. Neither end may move back."""
        for samples, channels in ring.chunks(max(self._scanned, start), stop):
            found = np.empty((samples.size // SCREAM_SPIKES + len(self._tallies), 2), np.int64)
            n = _tally(samples, channels, self._rate_hz, self._tallies, found)
            self._found = np.concatenate([self._found, found[:n]])
        self._scanned, self._found = stop, self._found[self._found[:, 0] >= start]
        return np.unique(self._found[:, 1]), int(np.count_nonzero(self._tallies[:, _LATEST] >= start))


@bare_kernel
def _tally(samples: Array, channels: Array, second: float, tallies: Array, found: Array) -> int:
    """Fill in, and count, rows of (sample, channel): at most one a second for each channel."""
    n = 0
    for k in range(samples.size):
        channel = channels[k]
        if samples[k] - tallies[channel, _SINCE] >= second:
            tallies[channel, _SINCE], tallies[channel, _COUNT] = samples[k], 0
        tallies[channel, _COUNT] += 1
        tallies[channel, _LATEST] = samples[k]
        if tallies[channel, _COUNT] == SCREAM_SPIKES + 1:
            found[n, 0], found[n, 1] = samples[k], channel
            n += 1
    return n
