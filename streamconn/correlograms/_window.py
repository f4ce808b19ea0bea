"""One well's window, as inference and the activity measures see it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._intervals import closed_up, union
from streamconn.correlograms._strips import positive_lags
from streamconn.spikes import SynapticEvents

Chunk = tuple[NDArray[np.int64], NDArray[np.int32]]


def joined(chunks: Iterable[Chunk]) -> Chunk:
    parts = list(chunks) or [(np.empty(0, np.int64), np.empty(0, np.int32))]
    return (
        parts[0] if len(parts) == 1 else (np.concatenate([s for s, _ in parts]), np.concatenate([c for _, c in parts]))
    )


def bin_of(samples: NDArray[np.int64], rate_hz: float, bin_ms: float) -> NDArray[np.int64]:
    """The protocol's binning rule."""
    bins = samples * 1000.0
    bins /= rate_hz * bin_ms
    return np.floor(bins, out=bins).astype(np.int64)


@dataclass(frozen=True)
class Span:
    """The times [start_s, end_s), which are the samples [start, stop)."""

    start_s: float
    end_s: float
    rate_hz: float

    @property
    def start(self) -> int:
        return self.sample_at(self.start_s)

    @property
    def stop(self) -> int:
        return self.sample_at(self.end_s)

    def seconds_of(self, observed: NDArray[np.int64]) -> float:
        """The length of these ranges of samples within the span: exactly its own, if they cover it."""
        n_samples = int(np.diff(observed).sum())
        return self.end_s - self.start_s if n_samples == self.stop - self.start else n_samples / self.rate_hz

    def sample_at(self, time_s: float) -> int:
        """The first sample for which `sample / rate_hz >= time_s`, as floats compute it."""
        sample = math.ceil(time_s * self.rate_hz) - 1
        while sample / self.rate_hz < time_s:
            sample += 1
        return sample


@dataclass(frozen=True, eq=False)
class Merged:
    """Active channels that are no nodes, because each hears the same neuron as the channel `same_as`."""

    channels: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    same_as: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    n_spikes: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True, eq=False, kw_only=True)
class Window:
    """Nodes are the channels active enough to analyse, numbered from 0 in the order of `channels`.

    `positive_lags(counts, slots[i], slots[j])[lag]` is the number of pairs in which node j fired `lag` bins after
    node i. At lag 0 a spike also pairs with itself. A node's own count at lag 0 is `squares[i]`: in `counts`, that one
    entry may have wrapped around, and lacks `carry[i]`. The counts are uint16 while that is safe, and wider after.
    In a frozen window, which is what a refit gets, `slots[i] == i` and `counts` has a block for each node.

    Only the time in `observed` was recorded and holds spikes. `duration_s`, `n_samples` and `n_bins` count that alone.
    """

    counts: NDArray[np.unsignedinteger[Any]]
    slots: NDArray[np.int64]
    channels: NDArray[np.uint32]
    n_spikes: NDArray[np.int64]
    squares: NDArray[np.int64]
    positions_um: NDArray[np.float64]  # (nodes, 2); NaN where unknown.
    start_s: float
    end_s: float
    observed: NDArray[np.int64]  # Rows of samples [start, stop), in order and apart.
    bin_ms: float
    rate_hz: float
    chunks: Callable[[], Iterator[Chunk]]  # The nodes' spikes as (samples, nodes), in time order.
    psp: SynapticEvents | None = None  # In time order; its `channels` are nodes.
    merged: Merged = field(default_factory=Merged)
    step_ms: float = 0.0  # Spike times come in steps of this: a sample, or more if they were rounded.

    @property
    def n_nodes(self) -> int:
        return self.channels.size

    @property
    def n_lags(self) -> int:
        return int(self.counts.shape[2])

    @property
    def carry(self) -> NDArray[np.int64]:
        return self.squares - positive_lags(self.counts[:, :, :1], self.slots, self.slots)[:, 0].astype(np.int64)

    @property
    def is_too_coarse(self) -> bool:
        """Whether some bins can hold no spike, so that every correlogram is a comb."""
        return self.step_ms > self.bin_ms * 1.001

    @property
    def duration_s(self) -> float:
        return Span(self.start_s, self.end_s, self.rate_hz).seconds_of(self.observed)

    @property
    def n_samples(self) -> int:
        return int(np.diff(self.observed).sum())

    @property
    def n_bins(self) -> int:
        return max(int(np.diff(self._observed_bins).sum()), 1)

    def elapsed(self, samples: NDArray[np.int64]) -> NDArray[np.int64]:
        """The observed samples that precede each of these in the window: 0 ... n_samples - 1."""
        return closed_up(self.observed, samples)

    def time_s(self, elapsed: NDArray[Any]) -> NDArray[np.float64]:
        """The inverse of `elapsed`, in the stream's seconds."""
        if not len(self.observed):
            return np.full(np.shape(elapsed), self.start_s)
        before = closed_up(self.observed, self.observed[:, 0])
        k = np.searchsorted(before[1:], elapsed, "right")
        return (self.observed[k, 0] + elapsed - before[k]) / self.rate_hz

    def bins(self, samples: NDArray[np.int64]) -> NDArray[np.int64]:
        """The observed bins that precede each sample's own in the window: 0 ... n_bins - 1."""
        return closed_up(self._observed_bins, bin_of(samples, self.rate_hz, self.bin_ms))

    @cached_property
    def _observed_bins(self) -> NDArray[np.int64]:
        return union(bin_of(self.observed - np.array([0, 1]), self.rate_hz, self.bin_ms) + np.array([0, 1]))

    def binned_spikes(self) -> Chunk:
        """All spikes at once as (bins, nodes). Prefer `chunks` where the window can be large."""
        return joined((self.bins(samples), nodes) for samples, nodes in self.chunks())
