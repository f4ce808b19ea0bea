"""The spikes of a window, kept in time order as unchanging chunks."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from threading import Lock
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms._intervals import NEVER, within_sorted
from streamconn.correlograms._window import Chunk, joined

CHUNK_SPIKES = 1 << 18


Load = Callable[[int, int], Chunk]  # A chunk's spikes from one sample up to another.


class Spool:
    """Scratch storage that takes the chunks of an unbounded window out of memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, Lock()

    def put(self, samples: NDArray[np.int64], channels: NDArray[np.int32]) -> Load:
        with self._lock:
            position = self._file.seek(0, 2)
            self._file.write(samples.tobytes() + channels.tobytes())
        return partial(self._get, position, samples.size)

    def _get(self, position: int, size: int, start: int, stop: int) -> Chunk:
        with self._lock:
            self._file.seek(position)
            data = bytearray(self._file.read(12 * size))  # Writable, as the kernels are compiled for.
        samples = np.frombuffer(data, np.int64, size)
        a, b = samples.searchsorted([start, stop])
        return samples[a:b], np.frombuffer(data, np.int32, size, 8 * size)[a:b]


def _held(samples: NDArray[np.int64], channels: NDArray[np.int32]) -> Load:
    """A copy in the narrowest types, which takes half the memory, and the way back from it."""
    first, end = int(samples[0]), int(samples[-1]) + 1
    offsets, numbers = (
        (samples - first).astype(np.min_scalar_type(end - first)),
        channels.astype(np.min_scalar_type(channels.max())),
    )

    def load(start: int, stop: int) -> Chunk:
        a, b = offsets.searchsorted(np.array([min(max(at, first), end) - first for at in (start, stop)], offsets.dtype))
        return np.add(offsets[a:b], first, dtype=np.int64), numbers[a:b].astype(np.int32)

    return load


class _Entry(NamedTuple):
    first: int
    last: int
    size: int
    load: Load


class Ring:
    """Ranges are half-open and in samples."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._hidden = NEVER

    def append(self, samples: NDArray[np.int64], channels: NDArray[np.int32], spool: Spool | None = None) -> None:
        """Take spikes in time order that are later than all before them."""
        for at in range(0, samples.size, CHUNK_SPIKES):
            chunk = samples[at : at + CHUNK_SPIKES], channels[at : at + CHUNK_SPIKES]
            load = (spool.put if spool else _held)(*chunk)
            self._entries.append(_Entry(int(chunk[0][0]), int(chunk[0][-1]), chunk[0].size, load))

    def drop_before(self, sample: int) -> None:
        del self._entries[: self._index(sample)]

    def without(self, hidden: NDArray[np.int64]) -> "Ring":
        """A ring that passes over the spikes in these ranges. It shares the chunks, but no later change."""
        ring = Ring()
        ring._entries, ring._hidden = self._entries.copy(), hidden
        return ring

    def chunks(self, start: int, stop: int) -> Iterator[Chunk]:
        for entry in self._overlapping(start, stop):
            samples, channels = entry.load(start, stop)
            if len(self._hidden):
                shown = ~within_sorted(self._hidden, samples)
                samples, channels = samples[shown], channels[shown]
            if samples.size:
                yield samples, channels

    def latest(self, start: int, stop: int, n: int) -> NDArray[np.int64]:
        """The samples of the range's last `n` spikes, hidden or not."""
        found = np.empty(0, np.int64)
        for entry in reversed(self._overlapping(start, stop)):
            found = np.concatenate([entry.load(start, stop)[0][found.size - n :], found])
            if found.size == n:
                break
        return found

    def between(self, start: int, stop: int) -> Chunk:
        return joined(self.chunks(start, stop))

    def steps(self, start: int, stop: int) -> Iterator[int]:
        """Samples up to `stop` that divide the range into stretches of a bounded number of spikes."""
        size = 0
        for entry in self._overlapping(start, stop):
            if size >= 2 * CHUNK_SPIKES and entry.first > start:
                yield entry.first
                size = 0
            size += entry.size
        if stop > start:
            yield stop

    def _index(self, sample: int) -> int:
        return bisect_left(self._entries, sample, key=lambda entry: entry.last)

    def _overlapping(self, start: int, stop: int) -> list[_Entry]:
        return self._entries[self._index(start) : bisect_left(self._entries, stop, key=lambda entry: entry.first)]
