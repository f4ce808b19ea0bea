"""Refit one stream's connectomes in the background."""

import queue
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from streamconn.results import Result
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.support import in_background

if TYPE_CHECKING:
    from streamconn.analysis import WellAnalysis
    from streamconn.analyzer import Analyzer


class Refits:
    """A round of refits starts only after `wait`, so a well has at most one frozen copy of its counts."""

    def __init__(self, metrics: Metrics, health: Health, publish: Callable[[Result], None]) -> None:
        self._metrics, self._health, self._publish = metrics, health, publish
        self._jobs: queue.SimpleQueue[tuple[WellAnalysis, Result] | None] = queue.SimpleQueue()
        self._n_unfinished = 0
        self._finished = threading.Condition()
        self._failing_wells: set[str] = set()

    def start(self, graph: Result, analyzer: "Analyzer", lock: threading.Lock) -> None:
        """Freeze the window of `graph`, for its connectome and its own detail."""
        try:
            with lock:
                job = analyzer.frozen_analysis(graph.well, graph.end_s)
        except Exception as error:
            self._fail(graph, error)
            return
        with self._finished:
            self._n_unfinished += 1
        self._jobs.put((job, graph))

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether every refit has finished by then."""
        with self._finished:
            return self._finished.wait_for(lambda: not self._n_unfinished, timeout_s)

    def stop(self) -> None:
        self._jobs.put(None)

    def run(self) -> None:
        with in_background():
            while task := self._jobs.get():
                self._refit(*task)
                del task  # The copy must be gone before the next is made.
                with self._finished:
                    self._n_unfinished -= 1
                    self._finished.notify_all()

    def _refit(self, job: "WellAnalysis", graph: Result) -> None:
        try:
            with self._metrics.stage.labels("refit").time():
                self._publish(replace(job.connectome(), final=graph.final))
            with self._metrics.stage.labels("detail").time():
                self._publish(job.detailed(graph))
        except Exception as error:
            self._fail(graph, error)
        else:
            self._failing_wells = self._failing_wells.intersection(graph.layout.well_names) - {graph.well}
            if not self._failing_wells:
                self._health.state(("refit", graph.stream), None)

    def _fail(self, graph: Result, error: Exception) -> None:
        self._failing_wells.add(graph.well)
        what = f"The refit of {graph.stream!r}, well {graph.well!r}, failed; graphs go on"
        self._health.fail(("refit", graph.stream), what, error)
