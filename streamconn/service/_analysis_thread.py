"""The thread that analyses one stream, run after run."""

import queue
import threading
import time
from collections import deque
from functools import partial
from typing import Any

from numpy.typing import NDArray

from streamconn.results import Result
from streamconn.service._config import Config
from streamconn.service._gate import Forgotten, Opened
from streamconn.service._health import Health
from streamconn.service._intake import QueueBudget, size_of
from streamconn.service._metrics import Metrics
from streamconn.service._refits import Publish, Refits
from streamconn.service._run_analysis import IntakeProgress, RunAnalysis
from streamconn.support import InputError
from streamconn.wire import Channels, Message, Spikes

_PATIENCE_S = 10.0


class ReleaseCounts(Message):
    """Let go of an ended run's counts."""


class AnalysisThread:
    """The event loop calls `put` for each message and then `wake`, so that a batch costs one hand-over."""

    def __init__(self, stream: str, config: Config, metrics: Metrics, health: Health, budget: QueueBudget) -> None:
        self.refits = Refits(stream, metrics, health)
        self._config, self._metrics, self._health, self._budget = config, metrics, health, budget
        self._gathered: list[Message] = []
        self._batches: queue.SimpleQueue[tuple[list[Message], float]] = queue.SimpleQueue()
        self._openings: deque[tuple[IntakeProgress, Publish]] = deque()  # One for each `Opened` that is on its way.
        self._intake = IntakeProgress()
        self._analysis: RunAnalysis | None = None
        self._working_since: float | None = None
        self._stepped_at = 0.0

    def open(self, opened: Opened, publish: Publish, resume_s: float | None) -> None:
        self._intake = IntakeProgress(resume_s=resume_s)
        self._openings.append((self._intake, partial(self._step, publish)))
        self.put(opened)

    def put(self, message: Message) -> None:
        if isinstance(message, Spikes):
            self._intake.until_s = max(self._intake.until_s, message.until / message.rate_hz)
            self._intake.arrived_at, self._intake.is_crowded = time.monotonic(), self._budget.is_half_spent
            self._metrics.pending.inc(message.samples.size)
        self._budget.add(_cost(message))
        self._gathered.append(message)

    def wake(self) -> None:
        if self._gathered:
            self._batches.put((self._gathered, time.monotonic()))
            self._gathered = []

    @property
    def backlog_s(self) -> float:
        since = self._working_since
        return 0.0 if since is None else time.monotonic() - since

    @property
    def is_effective(self) -> bool:
        """Whether what is put leads to graphs. Waiting for the compiler counts as that."""
        analysis = self._analysis
        is_stuck = self._working_since is not None and time.monotonic() - self._stepped_at > _PATIENCE_S
        return not is_stuck and (analysis is None or analysis.yields_graphs)

    def run(self, warm: threading.Event) -> None:
        warm.wait()
        started_at = time.monotonic()  # Waiting for the compiler is no reason to skip a window.
        while True:
            batch, arrived_at = self._batches.get()
            self._working_since = arrived_at = max(arrived_at, started_at)
            for message in batch:
                self._stepped_at = time.monotonic()
                if isinstance(message, Opened | ReleaseCounts | Forgotten):
                    self._close_run()
                if isinstance(message, Opened):
                    intake, publish = self._openings.popleft()
                    parts = (self._config, self._metrics, self._health, self.refits, publish)
                    self._analysis = RunAnalysis(message, intake, *parts)
                elif self._analysis:
                    self._analysis.handle(message, arrived_at)
                self._budget.add(-_cost(message))
                if isinstance(message, Forgotten):
                    self.refits.stop()
                    return
            if self._batches.empty():
                self._working_since = None

    def _step(self, publish: Publish, result: Result, arrived_at: float | None) -> None:
        self._stepped_at = time.monotonic()
        publish(result, arrived_at)

    def _close_run(self) -> None:
        """Results of two runs never mix, and their counts never share the memory."""
        if self._analysis:
            self._analysis.close()
            self._analysis = None
        self.refits.wait()

    def correlogram(self, source: int, target: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """For any thread but the event loop's: it may wait for a graph to finish."""
        analysis = self._analysis
        if analysis is None or not analysis.has_window:
            raise InputError("no counts of this stream are held: it has no graph yet, or it has ended and made room")
        if not analysis.lock.acquire(timeout=_PATIENCE_S):
            raise InputError("the analysis is busy: ask again in a moment")
        try:
            return analysis.analyzer.correlogram(source, target)
        finally:
            analysis.lock.release()


def _cost(message: Message) -> int:
    return size_of(Channels("", "", message.layout) if isinstance(message, Opened) else message)
