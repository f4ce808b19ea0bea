"""Run kernels on a bounded number of threads.

Plain threads around GIL-free kernels stand in for numba's `prange`, whose only ever-present threading layer
aborts the process when two threads use it at once, as a graph and a background refit would.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator, ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

A = TypeVar("A")
T = TypeVar("T")


class _Role(threading.local):
    background = False
    holds_core = False


class _Cores:
    """A semaphore on which background work yields to foreground work."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._busy = 0
        self._foreground_waiting = 0
        self._changed = threading.Condition()

    @contextmanager
    def take(self, *, urgent: bool) -> Iterator[None]:
        with self._changed:
            self._foreground_waiting += urgent
            self._changed.wait_for(lambda: self._busy < self.limit and (urgent or not self._foreground_waiting))
            self._foreground_waiting -= urgent
            self._busy += 1
            self._changed.notify_all()
        _role.holds_core = True
        try:
            yield
        finally:
            _role.holds_core = False
            with self._changed:
                self._busy -= 1
                self._changed.notify_all()


class _SerialBlas(ContextDecorator):
    """While any thread is inside, BLAS has one thread: its own pool would only compete with ours, which call it."""

    def __init__(self) -> None:
        self._lock, self._n_inside, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._restore.enter_context(_blas().limit(limits=1))
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._restore.close()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS, which the kernels use, must be loaded to be found.

    return ThreadpoolController().select(user_api="blas")


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_role = _Role()
_cores = _Cores(available_cores())
serial_blas = _SerialBlas()


def set_threads(threads: int | None) -> None:
    """Bound the whole process, BLAS included, to `threads` computing threads (None: every core)."""
    _cores.limit = threads or available_cores()
    _blas().limit(limits=1)


@contextmanager
def in_background() -> Iterator[None]:
    """Let the work that this thread starts give way to other threads' work."""
    before, _role.background = _role.background, True
    try:
        yield
    finally:
        _role.background = before


def parallel_for(n: int, work: Callable[[int, int], object], *, grain: int = 1) -> None:
    """Call `work(start, stop)` over `range(n)` in pieces of `grain`. Nested calls run in their caller's thread.

    Keep a piece under about 50 ms: foreground work waits that long for a core.
    """
    starts = iter(range(0, n, grain))
    if _role.holds_core:
        for start in starts:
            work(start, min(start + grain, n))
        return
    urgent = not _role.background
    errors: list[BaseException] = []
    lock = threading.Lock()

    def drain() -> None:
        try:
            while not errors:
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                with _cores.take(urgent=urgent):
                    work(start, min(start + grain, n))
        except BaseException as error:  # Raised again below, in the caller's thread.
            errors.append(error)

    helpers = [threading.Thread(target=drain, daemon=True) for _ in range(min(_cores.limit, -(-n // grain)) - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]


def parallel_map(function: Callable[[A], T], items: Sequence[A], *, grain: int = 1) -> list[T]:
    results: dict[int, T] = {}
    parallel_for(len(items), lambda a, b: results.update({k: function(items[k]) for k in range(a, b)}), grain=grain)
    return [results[k] for k in range(len(items))]
