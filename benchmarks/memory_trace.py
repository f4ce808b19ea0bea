"""A running service's memory, seen from outside."""

import math
import time

import psutil

from benchmarks.measure import PeakMemory, Row
from tests.served import Served


class MemoryTrace(PeakMemory):
    """The service's resident memory over a `with` block."""

    def __init__(self, service: Served) -> None:
        self._process, self._trace = psutil.Process(service.process.pid), list[tuple[float, int]]()

    def _sample(self) -> None:
        while not self._done.wait(0.02):
            self._trace.append((time.monotonic(), self._process.memory_info().rss))

    def peak_gb(self, start: float = 0, stop: float = math.inf) -> float:
        return max(n_bytes for at, n_bytes in self._trace if start <= at <= stop) / 1e9

    def growth(self, name: str, times: list[float]) -> Row:
        """`times` are the moments at which equal steps of stream time were done."""
        quarter = len(times) // 4
        early, late = self.peak_gb(times[quarter], times[2 * quarter]), self.peak_gb(times[-quarter])
        remark = f"{late:.3f} GB against {early:.3f} GB"
        return Row(f"{name}: last quarter's peak over the second's", late / early, "x", at_most=1.05, remark=remark)
