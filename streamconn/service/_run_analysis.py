"""One run's analysis: it publishes the windows that are due, and skips some when the machine is too slow."""

import math
import threading
import time
from collections import Counter
from dataclasses import dataclass, replace

import psutil

from streamconn.analysis import Schedule
from streamconn.correlograms import usable_bytes
from streamconn.results import Result
from streamconn.service._config import Config
from streamconn.service._gate import Opened
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.service._refits import Publish, Refits
from streamconn.wire import Channels, End, Lost, Message, Psp, Spikes

MAX_SPIKES_AHEAD = 20_000_000  # Of `until`.
_CATCHING_UP_S = 10.0  # Then a window is published, however far behind it is.
_SPARE_BYTES = 256 * 2**20
_SPIKES_PER_MEMORY_CHECK = 2_000_000


@dataclass
class IntakeProgress:
    """How far the run has come at the intake, which may be far ahead of the analysis."""

    until_s: float = 0.0
    arrived_at: float = 0.0
    is_crowded: bool = False  # The queue between them is filling up.
    resume_s: float | None = None  # Where the journal left off, if the run is read back from it.


class RunAnalysis:
    """Runs on its stream's analysis thread. `lock` guards the analyzer against the page's questions."""

    def __init__(
        self,
        opened: Opened,
        intake: IntakeProgress,
        config: Config,
        metrics: Metrics,
        health: Health,
        refits: Refits,
        publish: Publish,
    ) -> None:
        from streamconn.analyzer import Analyzer  # Not at the top: HTTP answers while numba loads.

        self.analyzer = Analyzer(
            opened.layout,
            opened.rate_hz,
            window_s=config.window_s,
            settings=config.settings,
            stream=opened.stream,
            run=opened.run,
            start_s=opened.start_s,
        )
        self.lock = threading.Lock()
        self.has_window = self._has_failed = self._is_closed = False
        self._stream, self._intake, self._config = opened.stream, intake, config
        self._metrics, self._health, self._refits, self._publish = metrics, health, refits, publish
        self._schedule: Schedule | None = None  # Made once the first spikes have shown where the stream starts.
        self._n_refits_due = 0
        self._overdue_at = time.monotonic() + _CATCHING_UP_S
        self._due_at = 0.0  # When the next window would have come, had the backlog come in real time.
        self._n_unchecked = 0
        self._counted: Counter[str] = Counter()

    def handle(self, message: Message, arrived_at: float) -> None:
        with self.lock:
            match message:
                case Channels():
                    self.analyzer.layout = message.layout
                    self._counted = self._totals()  # Spikes that it takes out of a well stay counted as analysed.
                case Lost():
                    self.analyzer.note_loss(message.n_messages)
                case Psp() if self._has_room(message.events.samples.size):
                    self.analyzer.push_psp(message.events.samples, message.events.channels, message.events.signs)
                case Spikes():
                    self._push(message)
        if isinstance(message, Spikes):
            self._publish_due(message, arrived_at)
        elif isinstance(message, End):
            self._publish_window(self.analyzer.until_s, arrived_at, final=True)
            self.close()

    def close(self) -> None:
        """The run is over. What lies beyond its last `until` will never be in a window."""
        if not self._is_closed:
            self._is_closed = True
            self._move_to(None)
            self._metrics.settle("after_end", self.analyzer.n_pending)

    @property
    def yields_graphs(self) -> bool:
        return bool(self.analyzer.wells) and not self._has_failed

    def _push(self, spikes: Spikes) -> None:
        samples, channels = spikes.samples, spikes.channels
        for start, stop, well in spikes.unobserved:
            if well is None or well in self.analyzer.wells:
                self.analyzer.skip(start / spikes.rate_hz, stop / spikes.rate_hz, well)
        if not self._has_room(samples.size):
            self._metrics.settle("overflow", samples.size)
            self.analyzer.note_loss(1)
            sentence = (
                f"Stream {self._stream!r} holds more spikes than fit in memory, so some are discarded. "
                "Check that its `until` advances, or shorten --window."
            )
            self._health.note(("overflow", self._stream), sentence)
            samples, channels = samples[:0], channels[:0]
        self.analyzer.push(samples, channels, spikes.until)
        self._count()

    def _has_room(self, n_spikes: int) -> bool:
        self._n_unchecked += n_spikes
        if self._n_unchecked > _SPIKES_PER_MEMORY_CHECK:
            if usable_bytes() - psutil.Process().memory_info().rss < _SPARE_BYTES:
                return not n_spikes
            self._n_unchecked = 0
        return not n_spikes or self.analyzer.n_pending < MAX_SPIKES_AHEAD

    def _is_stale(self, arrived_at: float) -> bool:
        """A fast replay is no reason to skip, as long as the analysis beats real time and the queue has room."""
        since = arrived_at if self._intake.is_crowded else max(arrived_at, self._due_at)
        return time.monotonic() - since > self._config.max_lag_s

    def _publish_due(self, spikes: Spikes, arrived_at: float) -> None:
        if self._schedule is None:
            self._schedule = Schedule(self._config.periods, self.analyzer.start_s or 0.0, self._intake.resume_s)
        self._schedule.note_spikes(spikes.samples / spikes.rate_hz)
        skipped_s, n_skipped = None, 0
        for end_s, n_refits in self._schedule.due(self.analyzer.until_s, self._intake.until_s):
            self._n_refits_due += n_refits
            is_behind = self._is_behind(end_s)
            if is_behind and self._is_stale(arrived_at) and time.monotonic() < self._overdue_at:
                skipped_s, n_skipped = end_s, n_skipped + 1
            else:
                skipped_s = None
                self._due_at = max(self._due_at, arrived_at) + self._config.every_s if is_behind else 0.0
                self._publish_window(end_s, arrived_at, final=False)
        self._skip("graph", n_skipped)
        if skipped_s is not None:
            self._move_to(skipped_s)  # This frees the spikes that have left the window.

    def _is_behind(self, end_s: float) -> bool:
        return self._schedule is not None and self._schedule.has_later(end_s, self._intake.until_s)

    def _publish_window(self, end_s: float, arrived_at: float, *, final: bool) -> None:
        graphs = self._publish_graphs(end_s, arrived_at, final)
        if final or self._n_refits_due:
            started = self._await_refits(end_s, arrived_at, final)
            for kind in ("connectome", "coactivity"):
                self._skip(kind, self._n_refits_due - started)
            self._n_refits_due = 0
            if started:
                self._refits.start(graphs, self.analyzer, self.lock, self._publish)
        self._overdue_at = time.monotonic() + _CATCHING_UP_S

    def _publish_graphs(self, end_s: float, arrived_at: float, final: bool) -> list[Result]:
        graphs, key = [], ("graph", self._stream)
        self._move_to(end_s)
        self.has_window = True
        for well in self.analyzer.wells:
            try:
                with self.lock, self._metrics.stage.labels("graph").time():
                    graphs.append(replace(self.analyzer.graph(well, end_s=end_s), final=final))
            except Exception as error:
                self._health.fail(key, f"Stream {self._stream!r} has no graph", error)
            else:
                self._publish(graphs[-1], arrived_at)
        if len(graphs) == len(self.analyzer.wells):
            self._health.state(key, None)
        absent = [well for well in self._config.settings.wells if well not in self.analyzer.wells]
        sentence = f"--wells names {', '.join(absent)}, which the stream {self._stream!r} does not have."
        self._health.state(("wells", self._stream), sentence if absent else None)
        self._has_failed = not graphs
        return graphs

    def _await_refits(self, end_s: float, arrived_at: float, final: bool) -> bool:
        """Wait for the last refit to end, unless that would hold up a graph. A fast replay can spare the time."""
        while not self._refits.wait(0.02):
            intake = self._intake
            if final or self._config.max_lag_s == math.inf or not self._is_behind(end_s):
                continue
            is_live = intake.arrived_at - arrived_at > (intake.until_s - end_s) / 2
            if is_live or self._is_stale(arrived_at):
                return False
        return True

    def _skip(self, kind: str, n_windows: int) -> None:
        if n_windows > 0:
            self._metrics.skipped.labels(kind).inc(n_windows * len(self.analyzer.wells))
            what = "graphs" if kind == "graph" else "refits"
            sentence = f"Stream {self._stream!r} comes faster than it is analysed: some {what} are skipped, no spikes."
            self._health.note((f"skipped {what}", self._stream), sentence)

    def _move_to(self, end_s: float | None) -> None:
        with self.lock:
            self.analyzer.move_to(end_s)
            self._count()

    def _count(self) -> None:
        """Call it after whatever lets the analyzer take or discard spikes, so that the metrics show it at once."""
        totals = self._totals()
        for fate, n_spikes in (totals - self._counted).items():
            self._metrics.settle(fate, n_spikes)
            if fate == "late":
                sentence = f"Spikes of {self._stream!r} are discarded, because its clock `until` had passed them."
                self._health.note(("late", self._stream), sentence)
        self._counted |= totals

    def _totals(self) -> Counter[str]:
        return self.analyzer.discarded + Counter(analysed=self.analyzer.n_analysed)
