"""Where steps run: in this process, in child processes, or on a Dask cluster. A worker runs one at a time."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from streamconn import __version__
from streamconn.correlograms import usable_bytes
from streamconn.support import InputError, available_cores, set_threads

Step = partial[Any]  # Called with a function that takes its progress.
_DASK_PAUSES_AT = 0.8  # Of a worker's memory limit.


@dataclass(frozen=True)
class Failure:
    """What a step gives instead of raising, so that an exception can only mean that its worker was lost."""

    message: str
    exit_code: int = 2


@dataclass(frozen=True, eq=False)
class Worker:
    start: Callable[[Step], Any]  # Returns a future, of Python's or Dask's.
    most_bytes: float
    host: str = ""
    host_bytes: float = 0  # What all workers on the host may use together.


Workers = Callable[[], list[Worker]]  # Those alive now.


def _attempt(step: Step, threads: int | None, tell: Callable[[str], None] = lambda _: None) -> Any:
    try:
        set_threads(threads)
        return step(tell)
    except InputError as error:
        return Failure(str(error))
    except OSError as error:
        return Failure(f"{error}: check the permissions and the free space")
    except MemoryError:
        return Failure("the memory ran out: raise --bin-ms, lower --max-delay-ms, or use fewer --jobs")
    except Exception:
        return Failure(f"a fault in streamconn, which we would like to hear of:\n{traceback.format_exc()}", 1)


@contextmanager
def this_process(threads: int | None, tell: Callable[[str], None]) -> Iterator[Workers]:
    def start(step: Step) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(_attempt(step, threads, tell))
        return future

    workers = [Worker(start, usable_bytes())]
    yield lambda: workers


@contextmanager
def child_processes(n: int, threads: int | None) -> Iterator[Workers]:
    n = min(n, threads or n)
    each, n_bytes = max((threads or available_cores()) // n, 1), usable_bytes()
    others = set(multiprocessing.active_children())  # A notebook may have children of its own.
    children = [_Child(each) for _ in range(n)]
    workers = [Worker(child.start, n_bytes, host_bytes=n_bytes) for child in children]
    try:
        yield lambda: workers
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        for child in children:
            child.close()


class _Child:
    """A pool of one, because a death breaks a whole pool."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool: ProcessPoolExecutor | None = None

    def start(self, step: Step) -> Future[Any]:
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            return self._pool.submit(_attempt, step, self._threads)
        except BrokenExecutor:
            self.close()
            return self.start(step)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        self._pool = None


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_cluster(address: str, threads: int | None, out: Path) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--cluster needs Dask: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # A lost worker is reported in our words.
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): start one with `dask scheduler`, and give "
            "its address, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        yield _Cluster(client, threads, out).workers


class _Cluster:
    """Steps are pinned to workers, since Dask would place them without knowing what memory they need."""

    def __init__(self, client: Any, threads: int | None, out: Path) -> None:
        self._client, self._threads, self._out = client, threads, out
        self._known: dict[str, Worker] = {}
        self._asked_at = -1.0

    def workers(self) -> list[Worker]:
        if time.monotonic() > self._asked_at + 0.5:
            try:
                if self._client.status != "running":
                    raise ConnectionError
                alive = self._client.nthreads()
            except OSError:
                raise InputError("the Dask scheduler is gone: start it again, and rerun to resume") from None
            self._known = {address: worker for address, worker in self._known.items() if address in alive}
            if new := [address for address in alive if address not in self._known]:
                for address, facts in self._client.run(_probe, self._out, workers=new, on_error="return").items():
                    if not isinstance(facts, OSError):  # Which means that it has just died.
                        self._known[address] = self._admit(address, min(alive[address], self._threads or 2**16), facts)
            self._asked_at = time.monotonic()
        return list(self._known.values())

    def _admit(self, address: str, threads: int, facts: Any) -> Worker:
        if isinstance(facts, Exception) or facts[:2] != (__version__, True):
            raise InputError(
                f"worker {address} must have streamconn {__version__} and reach {self._out}: use the same "
                "environment and a shared file system"
            )

        def start(step: Step) -> Any:
            key = f"{step.func.__name__}-{uuid4().hex}"  # Dask's dashboard groups by the name.
            return self._client.submit(_attempt, step, threads, workers=[address], key=key)

        limit, free = facts[2:]
        return Worker(start, _DASK_PAUSES_AT * limit if limit else free, address.rpartition(":")[0], free)


def _probe(out: Path, dask_worker: Any) -> tuple[str, bool, int | None, int]:
    return __version__, out.is_dir(), dask_worker.memory_manager.memory_limit, usable_bytes()
