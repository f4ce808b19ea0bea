"""What the page shows, in bounded memory: latest results, trends, recent spikes, marks and their baselines.

Every call comes from the event loop and only files references. The routes do the computing, on a thread.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Any

from streamconn.report import TrendPoint, trend_point
from streamconn.results import Result
from streamconn.spikes import Layout
from streamconn.wire import Spikes

Key = tuple[str, str]  # Well and kind.

_MOST_STREAMS = 64
_MOST_TREND_POINTS = 1000
_MOST_MARKS = 500
_MOST_BASELINES = 12
_PAST_PER_WINDOW = 8
_RASTER_S = 30.0
_MOST_RASTER_SPIKES = 1_000_000
_MOST_RASTER_MESSAGES = 10_000


@dataclass(eq=False)
class PageMark:
    """A mark. For each well and kind, `baselines` has the last window before it and the one before that."""

    id: int
    stream: str
    run: str
    label: str
    time_s: float
    baselines: dict[Key, tuple[Result, Result | None]] | None = field(default_factory=dict)  # None: let go.

    def view(self) -> dict[str, Any]:
        names = ("id", "stream", "run", "label", "time_s")
        return {name: getattr(self, name) for name in names} | {"has_baseline": bool(self.baselines)}


class History:
    """One well's results of one kind within a run."""

    def __init__(self, first: Result) -> None:
        self.latest = self.detailed = first
        self.trend: list[TrendPoint] = []
        self._trend_step_s = 0.0
        self._origin_s = first.start_s
        self._past: deque[Result] = deque(maxlen=2 * _PAST_PER_WINDOW)

    def add(self, result: Result) -> None:
        if result.detail:
            self.detailed = result
        if result.end_s < self.latest.end_s:  # An older graph, back with its detail.
            return
        self.latest = result
        self._extend_trend(result)
        if self._past and self._slot(self._past[-1]) == self._slot(result):
            self._past.pop()
        errors = result.detail.get("activity", {}).get("errors", {})  # All that a baseline needs of its detail.
        self._past.append(replace(result, detail={"activity": {"errors": errors}}))

    def before(self, time_s: float) -> Result | None:
        """The last kept window that ends by `time_s`."""
        return next((result for result in reversed(self._past) if result.end_s <= time_s + 1e-9), None)

    def _slot(self, result: Result) -> int:
        """Windows that start close together share a slot, which keeps the last. Filling ones share 0."""
        duration_s = max(result.end_s - result.start_s, 1e-9)
        return math.ceil(_PAST_PER_WINDOW * (result.start_s - self._origin_s) / duration_s - 1e-9)

    def _extend_trend(self, result: Result) -> None:
        """The trend spans the whole run, ever more coarsely, and always ends with the latest result."""
        trend = self.trend
        repeated = trend and trend[-1][0] == result.end_s
        if repeated or (len(trend) > 1 and trend[-1][0] - trend[-2][0] < self._trend_step_s):
            trend.pop()
        trend.append(trend_point(result.summary()))
        if len(trend) > _MOST_TREND_POINTS:
            del trend[1:-1:2]
            self._trend_step_s = (trend[-1][0] - trend[0][0]) / len(trend)


class RecentSpikes:
    """The messages behind the raster."""

    def __init__(self) -> None:
        self.messages: deque[Spikes] = deque()
        self.start_s = self.end_s = 0.0
        self._n_spikes = 0

    def add(self, spikes: Spikes) -> None:
        if not self.end_s:
            self.start_s = int(spikes.samples.min(initial=spikes.until)) / spikes.rate_hz
        self.end_s = max(self.end_s, spikes.until / spikes.rate_hz)
        self.start_s = max(self.start_s, self.end_s - _RASTER_S)
        if spikes.samples.size or spikes.unobserved:
            self.messages.append(spikes)
            self._n_spikes += spikes.samples.size
        while len(self.messages) > 1 and (
            self._n_spikes > _MOST_RASTER_SPIKES
            or len(self.messages) > _MOST_RASTER_MESSAGES
            or self.messages[1].until < self.start_s * spikes.rate_hz
        ):
            oldest = self.messages.popleft()
            self._n_spikes -= oldest.samples.size
            self.start_s = max(self.start_s, oldest.until / oldest.rate_hz)


@dataclass(eq=False)
class StreamState:
    """One stream's present run. Marks outlive a run: labs often stop the rig to add a drug."""

    run: str
    marks: list[PageMark]
    layout: Layout | None = None
    newest: Result | None = None
    wells: set[str] = field(default_factory=set)  # Those of its layout.
    histories: dict[Key, History] = field(default_factory=dict)
    spikes: RecentSpikes = field(default_factory=RecentSpikes)
    past_run: str | None = None
    revision: int = 0


class PageState:
    def __init__(self) -> None:
        self.streams: dict[str, StreamState] = {}
        self.n_marks = 0

    def add_spikes(self, spikes: Spikes, layout: Layout) -> None:
        state = self._stream_state(spikes.stream, spikes.run)
        state.layout = layout
        state.spikes.add(spikes)

    def add_result(self, result: Result) -> None:
        state = self.streams.get(result.stream)
        if state and state.past_run == result.run:  # A refit that outlasted its run.
            return
        state = self._stream_state(result.stream, result.run)
        if state.newest is None or result.end_s >= state.newest.end_s:
            if state.newest is None or result.layout is not state.newest.layout:
                state.wells = set(result.layout.wells)  # A layout that comes late replaces the well named "all".
                state.histories = {key: old for key, old in state.histories.items() if key[0] in state.wells}
            state.newest = result
        if result.well not in state.wells:  # A refit that outlasted its layout.
            return
        key = result.well, result.kind
        if key not in state.histories:
            state.histories[key] = History(result)
        state.histories[key].add(result)
        state.revision += 1
        for mark in state.marks:
            if mark.run == result.run and result.end_s <= mark.time_s:  # The analysis was behind the mark.
                _pin(mark, key, state.histories[key])

    def add_mark(self, stream: str, run: str, label: str, time_s: float) -> None:
        state = self._stream_state(stream, run)
        self.n_marks += 1
        mark = PageMark(self.n_marks, stream, run, label, time_s)
        for key, history in state.histories.items():
            _pin(mark, key, history)
        state.marks.append(mark)
        state.revision += 1
        if len(state.marks) > _MOST_MARKS:
            state.marks.remove(_least_missed(state.marks))
        holding = [mark for mark in state.marks if mark.baselines is not None]
        if len(holding) > _MOST_BASELINES:
            _least_missed(holding).baselines = None

    def _stream_state(self, stream: str, run: str) -> StreamState:
        old = self.streams.get(stream)
        if old is None:
            if len(self.streams) == _MOST_STREAMS:
                del self.streams[next(iter(self.streams))]
            self.streams[stream] = StreamState(run, [])
        elif old.run != run:
            self.streams[stream] = StreamState(run, old.marks, past_run=old.run, revision=old.revision + 1)
        return self.streams[stream]


def _pin(mark: PageMark, key: Key, history: History) -> None:
    if mark.baselines is not None and (baseline := history.before(mark.time_s)):
        held = mark.baselines.get(key)
        if held is None or held[0].end_s < baseline.end_s:
            mark.baselines[key] = baseline, history.before(baseline.start_s)


def _least_missed(marks: list[PageMark]) -> PageMark:
    """The oldest repeat of the commonest label, so that TTL pulses cannot push out "drug added"."""
    [(label, n)] = Counter(mark.label for mark in marks[:-1]).most_common(1)
    return [mark for mark in marks if mark.label == label][1 if n > 1 else 0]
