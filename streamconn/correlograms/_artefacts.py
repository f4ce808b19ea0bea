"""Firing that no neuron can produce: an electrode that screams, or all electrodes at once."""

import numpy as np
from numpy.typing import NDArray

from streamconn.support import Array, kernel

_SCREAM_SPIKES = 1000  # Within one second. Refractoriness holds even a few neurons on one electrode below this.
_FLASH_SHARE = 0.9  # Of the firing channels, within one millisecond.
_FLASH_CHANNELS = 12  # Fewer can coincide in an ordinary burst.


class Artefacts:
    """Remembers when one well showed either kind, for as long as a window may ask."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._screams = self._flashes = np.empty((0, 2), np.int64)

    def scan(self, samples: NDArray[np.int64], channels: NDArray[np.int32]) -> None:
        """Take the next spikes, in time order."""
        n_spikes = np.bincount(channels)
        if n_spikes.max(initial=0) > _SCREAM_SPIKES:
            found = _find_screams(samples, channels, n_spikes.size, self._rate_hz)
            self._screams = np.concatenate([self._screams, found])
        fewest = max(_FLASH_CHANNELS, int(_FLASH_SHARE * np.count_nonzero(n_spikes)))
        found = _find_flashes(samples, channels, n_spikes.size, self._rate_hz / 1000, fewest)
        self._flashes = np.concatenate([self._flashes, found])

    def forget_before(self, start: int) -> None:
        self._screams, self._flashes = (found[found[:, 0] >= start] for found in (self._screams, self._flashes))

    def notes(self, start: int, stop: int, labels: tuple[str, ...], n_active: int) -> list[str]:
        """Cautions about the samples [start, stop)."""
        self.forget_before(start)
        notes = []
        if loud := np.unique(self._screams[self._screams[:, 0] < stop, 1]).tolist():
            names = ", ".join(labels[channel] for channel in loud[:5]) + (" and others" if len(loud) > 5 else "")
            notes.append(
                f"Electrode {names} fired over {_SCREAM_SPIKES} spikes in one second, which is noise and no neuron: "
                "leave it out with --exclude."
            )
        when, n_channels = self._flashes.T
        if n := np.count_nonzero((when < stop) & (n_channels >= int(_FLASH_SHARE * n_active))):
            notes.append(
                f"Nearly all electrodes fired within one millisecond ({n} in this window), as in a stimulus artefact. "
                "Those spikes are counted, and can create false edges: blank them at the rig."
            )
        return notes


@kernel
def _find_screams(samples: Array, channels: Array, n_channels: int, second: float) -> Array:
    """Rows of (sample, channel), at most one a second for each channel."""
    found = np.empty((samples.size // _SCREAM_SPIKES + 1, 2), np.int64)
    since, n_spikes = np.full(n_channels, -np.inf), np.zeros(n_channels, np.int64)
    n = 0
    for k in range(samples.size):
        channel = channels[k]
        if samples[k] - since[channel] >= second:
            since[channel], n_spikes[channel] = samples[k], 0
        n_spikes[channel] += 1
        if n_spikes[channel] == _SCREAM_SPIKES + 1:
            found[n, 0], found[n, 1] = samples[k], channel
            n += 1
    return found[:n]


@kernel
def _find_flashes(samples: Array, channels: Array, n_channels: int, span: float, fewest: int) -> Array:
    """Rows of (sample, number of channels) where at least `fewest` different channels fire within `span`."""
    found = np.empty((samples.size // fewest + 1, 2), np.int64)
    seen_from = np.full(n_channels, -1)
    n = first = 0
    while first + fewest <= samples.size:
        last, n_different = first, 0
        if samples[first + fewest - 1] - samples[first] < span:
            while last < samples.size and samples[last] - samples[first] < span:
                n_different += seen_from[channels[last]] != first
                seen_from[channels[last]] = first
                last += 1
        if n_different >= fewest:
            found[n, 0], found[n, 1] = samples[first], n_different
            n += 1
        # A crowd of few channels is passed in strides, so that a screaming electrode costs little.
        first = last if n_different >= fewest else first + 1 + (last - first) // 16
    return found[:n]
