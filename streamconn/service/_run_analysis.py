"""One run's analysis: which windows are published, and which give way when the machine is too slow."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import psutil
from numpy.typing import NDArray

from streamconn.correlograms import usable_bytes
from streamconn.results import Result
from streamconn.service._config import Config
from streamconn.service._gate import Opened
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.service._refits import Refits
from streamconn.wire import Channels, End, Lost, Message, Psp, Spikes

MAX_SPIKES_AHEAD = 20_000_000  # Of `until`.
_MOST_EMPTY_WINDOWS = 60  # In a row, where a later one is complete already.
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
    """Runs on its stream's worker thread. `lock` guards the analyzer against the page's questions."""

    def __init__(
        self,
        opened: Opened,
        intake: IntakeProgress,
        config: Config,
        metrics: Metrics,
        health: Health,
        refits: Refits,
        publish: Callable[[Result, float], None],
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
        self.has_window = False
        self._stream, self._intake, self._config = opened.stream, intake, config
        self._metrics, self._health, self._refits, self._publish = metrics, health, refits, publish
        self._next_window: int | None = None  # Window k ends at k * every.
        self._last_refit = 0  # In periods of refit_every.
        self._overdue_at = time.monotonic() + _CATCHING_UP_S
        self._due_at = 0.0  # When the next window would have come, had the backlog come in real time.
        self._n_empty = 0
        self._busy: set[int] = set()  # Coming windows that are the first to hold some spike.
        self._n_unchecked = 0
        self._counted: Counter[str] = Counter()

    def handle(self, message: Message, arrived_at: float) -> None:
        with self.lock:
            match message:
                case Channels():
                    self.analyzer.layout = message.layout
                case Lost():
                    self.analyzer.note_loss(message.n_messages)
                case Psp() if self._has_room(message.events.samples.size):
                    self.analyzer.push_psp(message.events.samples, message.events.channels, message.events.signs)
                case Spikes():
                    self._push(message)
        if isinstance(message, Spikes):
            self._publish_complete_windows(arrived_at)
        elif isinstance(message, End):
            self._publish_window(self.analyzer.until_s, arrived_at, final=True)
            self.close()

    def close(self) -> None:
        """The run is over. What lies beyond its last `until` will never be in a window."""
        with self.lock:
            self.analyzer.move_to(None)
        self._account(closing=True)

    def _push(self, spikes: Spikes) -> None:
        samples, channels = spikes.samples, spikes.channels
        if self._has_room(samples.size):
            self._note_busy_windows(samples / spikes.rate_hz)
        else:
            self._metrics.discarded.labels("overflow").inc(samples.size)
            self._metrics.pending.dec(samples.size)
            self.analyzer.note_loss(1)
            sentence = (
                f"Stream {self._stream!r} holds more spikes than fit in memory, so some are discarded. "
                "Check that its `until` advances, or shorten --window."
            )
            self._health.note(("overflow", self._stream), sentence)
            samples, channels = samples[:0], channels[:0]
        self.analyzer.push(samples, channels, spikes.until)

    def _note_busy_windows(self, times_s: NDArray[np.float64]) -> None:
        if times_s.size:
            windows = np.floor(times_s / self._config.every_s + 1e-9) + 1
            first, last = int(windows.min()), int(windows.max())
            self._busy.update((first, last) if last - first < 2 else map(int, np.unique(windows)))

    def _has_room(self, n_spikes: int) -> bool:
        self._n_unchecked += n_spikes
        if self._n_unchecked > _SPIKES_PER_MEMORY_CHECK:
            if usable_bytes() - psutil.Process().memory_info().rss < _SPARE_BYTES:
                return not n_spikes
            self._n_unchecked = 0
        return not n_spikes or self.analyzer.n_pending < MAX_SPIKES_AHEAD

    def _end_of(self, window: int) -> float:
        return round(window * self._config.every_s, 9)

    def _last_by(self, time_s: float) -> int:
        """The last window that ends by `time_s`."""
        window = math.floor(time_s / self._config.every_s) + 1
        while self._end_of(window) > time_s:
            window -= 1
        return window

    def _refits_by(self, time_s: float) -> int:
        return math.floor(time_s / self._config.refit_every_s + 1e-9)

    def _is_stale(self, arrived_at: float) -> bool:
        """A fast replay is no reason to skip, as long as the analysis beats real time and the queue has room."""
        since = arrived_at if self._intake.is_crowded else max(arrived_at, self._due_at)
        return time.monotonic() - since > self._config.max_lag_s

    def _publish_complete_windows(self, arrived_at: float) -> None:
        if self._next_window is None:
            start_s = self.analyzer.start_s or 0.0
            self._next_window, self._last_refit = self._last_by(start_s) + 1, self._refits_by(start_s)
            if self._intake.resume_s is not None:  # Only the journal's last window is published again.
                self._next_window = max(self._next_window, self._last_by(self._intake.resume_s))
                self._last_refit = self._refits_by(self._end_of(self._next_window)) - 1
        while self._end_of(window := self._next_window) <= self.analyzer.until_s:
            beyond = min(self._last_by(self.analyzer.until_s) + 1, self._last_by(self._intake.until_s))
            self._busy = {coming for coming in self._busy if coming >= window}
            if self._n_empty >= _MOST_EMPTY_WINDOWS and (busy := min([beyond, *self._busy])) > window:
                self._next_window = busy
                self._last_refit = max(self._last_refit, self._refits_by(self._end_of(busy)) - 1)
            elif beyond > window and self._is_stale(arrived_at) and time.monotonic() < self._overdue_at:
                self._next_window = beyond
                self._skip("graph", beyond - window)
                self._n_empty = 0
                with self.lock:
                    self.analyzer.move_to(self._end_of(beyond - 1))
                self._account()
            else:
                self._next_window = window + 1
                is_behind = self._last_by(self._intake.until_s) > window
                self._due_at = max(self._due_at, arrived_at) + self._config.every_s if is_behind else 0.0
                self._publish_window(self._end_of(window), arrived_at, final=False)

    def _publish_window(self, end_s: float, arrived_at: float, *, final: bool) -> None:
        graphs = self._publish_graphs(end_s, arrived_at, final)
        self._account()
        n_due = self._refits_by(end_s) - self._last_refit
        self._last_refit += n_due
        if final or n_due > 0:
            started = self._await_refits(end_s, arrived_at, final)
            self._skip("connectome", n_due - started)
            for graph in graphs if started else ():
                self._refits.start(graph, self.analyzer, self.lock)
        self._overdue_at = time.monotonic() + _CATCHING_UP_S

    def _publish_graphs(self, end_s: float, arrived_at: float, final: bool) -> list[Result]:
        graphs, key = [], ("graph", self._stream)
        with self.lock:
            self.analyzer.move_to(end_s)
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
        self._n_empty = 0 if any(graph.n_spikes for graph in graphs) else self._n_empty + 1
        return graphs

    def _await_refits(self, end_s: float, arrived_at: float, final: bool) -> bool:
        """Wait for the last refit to end, unless that would hold up a graph. A fast replay can spare the time."""
        while not self._refits.wait(0.02):
            intake = self._intake
            if final or self._config.max_lag_s == math.inf or self._last_by(intake.until_s) <= self._last_by(end_s):
                continue
            is_live = intake.arrived_at - arrived_at > (intake.until_s - end_s) / 2
            if is_live or self._is_stale(arrived_at):
                return False
        return True

    def _skip(self, kind: str, n_windows: int) -> None:
        if n_windows > 0:
            self._metrics.skipped.labels(kind).inc(n_windows * len(self.analyzer.wells))
            sentence = f"Stream {self._stream!r} comes faster than it is analysed: some {kind}s are skipped, no spikes."
            self._health.note((f"skipped {kind}", self._stream), sentence)

    def _account(self, *, closing: bool = False) -> None:
        """Bring the metrics up to the analyzer's own counts."""
        totals = self.analyzer.discarded
        totals["analysed"] = self.analyzer.n_analysed
        totals["after_end"] = self.analyzer.n_pending if closing else 0
        # A new layout can take spikes out of a well again. They stay counted as analysed.
        n_new = totals.total() - self._counted.total()
        for name, n in (totals - self._counted).items():
            n = min(n, n_new)
            (self._metrics.analysed if name == "analysed" else self._metrics.discarded.labels(name)).inc(n)
            self._metrics.pending.dec(n)
            n_new -= n
        self._counted = totals
