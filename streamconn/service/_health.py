"""What is wrong, in plain sentences, for the log, the page and /healthz. Any thread may report."""

import logging
import math
import threading
import time

from streamconn.service._metrics import STAGES_THAT_FAIL, Metrics
from streamconn.support import InputError, printable
from streamconn.wire import Rejected

Key = tuple[str, str]  # What kind of problem, and whose.

_LOG_EVERY_S = 30.0
_REMEMBERED_S = 60.0
log = logging.getLogger("streamconn")


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._lock = threading.Lock()
        self._problems: dict[Key, tuple[str, float]] = {}  # Each sentence, and when it expires.
        self._logged_at: dict[Key, float] = {}

    def state(self, key: Key, sentence: str | None) -> None:
        """A condition, which is logged when it begins and stands until it is stated as None."""
        with self._lock:
            is_new = self._problems.pop(key, None) is None
            if sentence is not None:
                self._problems[key] = printable(sentence), math.inf
        if sentence is not None and is_new:
            self._log(key, sentence)

    def note(self, key: Key, sentence: str) -> None:
        """An event, which stands for a minute."""
        with self._lock:
            self._problems[key] = printable(sentence[:1000]), time.monotonic() + _REMEMBERED_S
        self._log(key, sentence[:1000])

    def reject(self, error: Rejected, n_messages: int = 1) -> None:
        self._metrics.rejected.labels(error.reason).inc(n_messages)
        self.note(("rejected", error.reason), f"A message was rejected ({error.reason}): {error}.")

    def fail(self, key: Key, what: str, error: BaseException) -> None:
        """A stage has failed. The service is unhealthy until that key is stated as None."""
        self._metrics.failures.labels(key[0]).inc()
        expected = isinstance(error, InputError | OSError)
        sentence = f"{what}: {error if expected else repr(error)}."
        with self._lock:
            self._problems[key] = printable(sentence), math.inf
        self._log(key, sentence, logging.ERROR, None if expected else error)

    def forget(self, name: str) -> None:
        with self._lock:
            self._problems = {key: value for key, value in self._problems.items() if key[1] != name}

    def problems(self) -> dict[Key, str]:
        now = time.monotonic()
        with self._lock:
            self._problems = {key: value for key, value in self._problems.items() if value[1] > now}
            self._logged_at = {key: at for key, at in self._logged_at.items() if now - at < _LOG_EVERY_S}
            return {key: sentence for key, (sentence, _) in self._problems.items()}

    def failing(self) -> set[str]:
        return {kind for kind, _ in self.problems()}.intersection((*STAGES_THAT_FAIL, "thread"))

    def _log(self, key: Key, sentence: str, level: int = logging.WARNING, error: BaseException | None = None) -> None:
        now = time.monotonic()
        with self._lock:
            if now - self._logged_at.get(key, -math.inf) < _LOG_EVERY_S:
                return
            self._logged_at[key] = now
        log.log(level, "%s", printable(sentence), exc_info=error)
