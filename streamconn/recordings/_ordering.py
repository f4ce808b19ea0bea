"""Put any number of events in time order, in bounded memory.

An event is one integer, its sample above its ID, so that a plain sort orders events by time. They are sorted
a run at a time into a temporary file. Every `_PAGE`th event of a run stays in memory as an index, by which
any stretch of time is read back from all the runs.
"""

import tempfile
import threading
import weakref

import numpy as np

from streamconn.support import Ints

_ID_BITS = 20
N_IDS = 1 << _ID_BITS
_REACH = 1 << (62 - _ID_BITS)  # Samples on each side of the origin: 51 days at 1 MHz, 7 years at 20 kHz.
_RUN = 1 << 21
_PAGE = 1 << 10
_PAGES_AT_ONCE = 1 << 8


class OrderedEvents:
    """`add` events in any order, `finish`, and then read them `between` any two samples."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(max_size=8 * _RUN)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._origin: int | None = None
        self._waiting: list[Ints] = []
        self._n_waiting = 0
        self._runs: list[tuple[int, int, Ints]] = []  # Offset in the file, length, index.

    def add(self, samples: Ints, ids: Ints) -> int:
        """Take samples from 0 and IDs below `N_IDS`. Return how many lay too far from the rest to keep."""
        if not samples.size:
            return 0
        if self._origin is None:
            self._origin = int(np.median(samples))
        offsets = samples - self._origin
        near = np.abs(offsets) < _REACH
        keys = (offsets << _ID_BITS | ids)[near]
        self._waiting.append(keys)
        self._n_waiting += keys.size
        if self._n_waiting >= _RUN:
            self.finish()
        return samples.size - keys.size

    def finish(self) -> None:
        if not self._n_waiting:
            return
        keys = np.concatenate(self._waiting)
        self._waiting, self._n_waiting = [], 0
        keys.sort()
        self._runs.append((self._file.tell(), keys.size, keys[::_PAGE].copy()))
        self._file.write(keys.data)

    def cuts(self) -> list[int]:
        """Rising samples between which lie about a quarter of a million events."""
        index = np.sort(np.concatenate([np.empty(0, np.int64), *(index for _, _, index in self._runs)]))
        return ((index[_PAGES_AT_ONCE::_PAGES_AT_ONCE] >> _ID_BITS) + (self._origin or 0)).tolist()

    def between(self, start: int, stop: int) -> tuple[Ints, Ints]:
        """The samples and IDs in `[start, stop)`, ordered by sample and then ID."""
        origin = self._origin or 0
        bounds = [max(-_REACH, min(sample - origin, _REACH)) << _ID_BITS for sample in (start, stop)]
        parts = [np.empty(0, np.int64)]
        for offset, length, index in self._runs:
            first, last = np.searchsorted(index, bounds).tolist()
            first, last = max(first - 1, 0) * _PAGE, min(last * _PAGE, length)
            with self._lock:
                self._file.seek(offset + 8 * first)
                pages = np.frombuffer(self._file.read(8 * (last - first)), np.int64)
            parts.append(pages[slice(*np.searchsorted(pages, bounds))])
        keys = np.concatenate(parts)
        keys.sort(kind="stable")  # Which merges the sorted parts.
        return (keys >> _ID_BITS) + origin, keys & (N_IDS - 1)
