"""One stream's slow results, in the background: co-activity, connectomes, and the graphs' detail."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from streamconn.results import Result
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.support import in_background

if TYPE_CHECKING:
    from streamconn.analysis import WellAnalysis
    from streamconn.analyzer import Analyzer

Publish = Callable[[Result, float | None], None]  # With the time when a new graph's last message arrived.
_Job = tuple["WellAnalysis", Result]  # A frozen window, and its graph.


class Refits:
    """A round of refits starts only after `wait`, so a well has at most one frozen copy of its counts."""

    def __init__(self, stream: str, metrics: Metrics, health: Health) -> None:
        self._key, self._metrics, self._health = ("refit", stream), metrics, health
        self._rounds: queue.SimpleQueue[tuple[deque[_Job], Publish] | None] = queue.SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        self._has_failed = False  # In this round.

    def start(self, graphs: list[Result], analyzer: "Analyzer", lock: threading.Lock, publish: Publish) -> None:
        """Freeze the windows of `graphs`, one for each well."""
        jobs, self._has_failed = deque[_Job](), False
        for graph in graphs:
            try:
                with lock:
                    jobs.append((analyzer.frozen_analysis(graph.well, graph.end_s), graph))
            except Exception as error:
                self._fail(graph, error)
        if jobs:
            self._idle.clear()
            self._rounds.put((jobs, publish))

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the round has finished by then."""
        return self._idle.wait(timeout_s)

    def stop(self) -> None:
        self._rounds.put(None)

    def run(self) -> None:
        with in_background():
            while round_ := self._rounds.get():
                self._run_round(*round_)
                if not self._has_failed:
                    self._health.state(self._key, None)
                self._idle.set()

    def _run_round(self, jobs: deque[_Job], publish: Publish) -> None:
        """Every well's activity comes before any lasso. Each copy is let go as soon as it has served."""
        for analysis, graph in jobs:
            self._attempt("coactivity", analysis.coactivity, graph, publish)
        while jobs:
            analysis, graph = jobs.popleft()
            self._attempt("refit", analysis.connectome, graph, publish)
            self._attempt("detail", partial(analysis.detailed, graph), graph, publish)

    def _attempt(self, stage: str, compute: Callable[[], Result], graph: Result, publish: Publish) -> None:
        try:
            with self._metrics.stage.labels(stage).time():
                publish(replace(compute(), final=graph.final), None)
        except Exception as error:
            self._fail(graph, error)

    def _fail(self, graph: Result, error: Exception) -> None:
        self._has_failed = True
        self._health.fail(self._key, f"The refit of {graph.stream!r}, well {graph.well!r}, failed; graphs go on", error)
