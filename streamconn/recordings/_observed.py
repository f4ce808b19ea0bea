"""When each well was recorded: what the file states, narrowed by --start, --stop and --skip.

Time is kept as rows of [start, stop) in samples.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamconn.correlograms import complement, union
from streamconn.recordings._options import ReadOptions
from streamconn.recordings._reading import Contents, usual_start
from streamconn.support import LAST_SAMPLE, Ints

_SLACK_S = 1  # Files round the end that they state.
_SHORTEST_PAUSE_S = 10


class ObservedTime:
    """`stated` and `chosen` tell which spikes to keep. Where no end is stated, `settled` takes it from the spikes."""

    def __init__(self, contents: Contents, options: ReadOptions) -> None:
        self._contents, self._options = contents, options
        self._start = None if options.start_s is None else self._sample(options.start_s)
        self._stop = None if options.stop_s is None else self._sample(options.stop_s)
        skipped = union([[self._sample(time) for time in pair] for pair in options.skip_s])
        self._chosen = complement(skipped, self._start or 0, LAST_SAMPLE if self._stop is None else self._stop)
        # A flag beyond what the file states brings back the spikes that lie there.
        start = min(contents.start or 0, LAST_SAMPLE if self._start is None else self._start)
        stop = max(contents.until + self._sample(_SLACK_S), self._stop or 0) if contents.until else LAST_SAMPLE
        wells = contents.layout.well_names
        sets = {rows.tobytes(): rows for rows in (self._of(well, start, stop) for well in wells)}
        number_of = {well: [*sets].index(self._of(well, start, stop).tobytes()) for well in wells}
        self._sets, self._set_of = [*sets.values()], np.array([number_of[well] for well in contents.layout.wells])

    def stated(self, samples: Ints, channels: NDArray[np.int32]) -> NDArray[np.bool_]:
        if len(self._sets) == 1:
            return _within(self._sets[0], samples)
        inside, numbers = np.empty(samples.size, bool), self._set_of[channels]
        for number, rows in enumerate(self._sets):
            own = numbers == number
            inside[own] = _within(rows, samples[own])
        return inside

    def chosen(self, samples: Ints) -> NDArray[np.bool_]:
        return _within(self._chosen, samples)

    def without_end(self) -> "ObservedTime":
        return ObservedTime(replace(self._contents, until=0), self._options)

    def settled(self, wells: list[str], first: int, last: int) -> dict[str, Ints]:
        """Each well's time, given the first and last of the spikes that are `stated`."""
        stated_start, stated_stop = self._contents.start, self._contents.until
        if stated_start is not None:
            start = min(stated_start, first)
        else:
            start = usual_start(first, self._contents.rate_hz) if self._start is None else self._start
        stop = max(stated_stop, last + 1) if stated_stop or self._stop is None else self._stop
        return {well: _both(self._of(well, start, stop), self._chosen) for well in wells}

    def _of(self, well: str, start: int, stop: int) -> Ints:
        rows = union(self._contents.observed.get(well, [(start, stop)]))
        return _both(rows, complement(union(self._contents.invalid), 0, LAST_SAMPLE))

    def _sample(self, time_s: float) -> int:
        return math.ceil(min(round(time_s * self._contents.rate_hz, 4), LAST_SAMPLE // 2))


def pause_note(gaps: ArrayLike, observed: Ints, rate_hz: float) -> str | None:
    """Of the `gaps` between spikes, name those whose observed part stands far out from this recording's own."""
    if not observed.size:
        return None
    ends = np.reshape(gaps, (-1, 2))
    lengths = observed[:, 1] - observed[:, 0]
    elapsed = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)])
    silent_s = np.diff(np.interp(ends, observed.ravel(), elapsed.ravel())).ravel() / rate_hz
    order = np.argsort(-silent_s)
    usual_s = silent_s[order[9:10]].sum()  # Bursts and waves leave many long gaps, and a pause only a few.
    pauses = np.sort(order[silent_s[order] > max(_SHORTEST_PAUSE_S, 5 * usual_s)])
    if not pauses.size:
        return None
    places, flags = [], []
    for start, stop in ends[pauses].tolist():
        start_s, stop_s = math.ceil(start / rate_hz), math.floor(stop / rate_hz)
        is_first, is_last = start <= int(observed[0, 0]), stop >= int(observed[-1, 1])
        places.append(f"from {start_s:,} s to {'the end at ' * is_last}{stop_s:,} s")
        flags.append(
            f"--stop {start_s}" if is_last else f"--start {stop_s}" if is_first else f"--skip {start_s}:{stop_s}"
        )
    return (
        f"No channel fires {' or '.join(places)}. That counts as silence, and lowers all rates. If it was not "
        f"recorded, or a stray time made it, give {' '.join(flags)} (--start, --stop and --skip choose the time)."
    )


def _within(rows: Ints, samples: Ints) -> NDArray[np.bool_]:
    """Which of the rising `samples` lie in the rows."""
    edges = np.searchsorted(samples, rows.ravel())
    return np.repeat(np.arange(edges.size + 1) % 2 == 1, np.diff(edges, prepend=0, append=samples.size))


def _both(one: Ints, other: Ints) -> Ints:
    return complement(union(complement(one, 0, LAST_SAMPLE), complement(other, 0, LAST_SAMPLE)), 0, LAST_SAMPLE)
