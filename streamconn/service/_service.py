"""The service: it starts the threads, reports on them, and stops.

The event loop routes messages and serves HTTP. Everything slow has a thread: a reader for each rig, an analysis
and a refit for each stream, and the journal. Sockets are polled, so any platform's event loop will do.
"""

import asyncio
import ctypes
import gc
import itertools
import logging
import math
import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from streamconn.correlograms import check_fits
from streamconn.recordings import apply_layout
from streamconn.service._config import Config
from streamconn.service._health import Health
from streamconn.service._intake import SILENT_AFTER_S, Batch, Reader, size_of
from streamconn.service._metrics import STAGES_THAT_FAIL, Metrics
from streamconn.service._recorder import Recorder
from streamconn.service._result_socket import ResultSocket
from streamconn.service._router import Refill, Router
from streamconn.service.web import HttpServer, add_routes, make_app
from streamconn.spikes import Layout
from streamconn.support import COMPILING, InputError, has_compiled, in_background, set_threads
from streamconn.wire import Spikes, has_older_results, last_layout, messages_since, read_marks, recent_results

_TICK_S = 0.02
_M_ARENA_MAX = -8  # From malloc.h.
_DIAGNOSES = ("mismatch", "protocol", "absent", "silent", "useless")
log = logging.getLogger("streamconn")


class Service:
    """Make it on a running event loop. `start` raises InputError for what the user must change."""

    def __init__(self, config: Config) -> None:
        check_fits([2], config.settings)
        if config.layout:
            apply_layout(Layout.of(0), config.layout)
        self._config, self._loop = config, asyncio.get_running_loop()
        self.stopping, self.exit_code = threading.Event(), 0
        self._metrics = Metrics()
        self._health = Health(self._metrics)
        self._recorder = Recorder(config.record, config.keep_hours, self._health) if config.record else None
        self._result_socket = ResultSocket(config)
        self.router = Router(config, self._metrics, self._health, self._result_socket, self._recorder, self.spawn)
        self._readers = [Reader(where, config, self._health, self.router.budget) for where in config.endpoints]
        self._reading: list[threading.Thread] = []
        self._refilled = False

    @property
    def is_ready(self) -> bool:
        return self.router.warm.is_set() and self._refilled and not self.stopping.is_set()

    async def start(self) -> None:
        router = self.router
        app = make_app(self._config.token, self._metrics, self.status)
        add_routes(app, router.page_state, status=self.status, correlogram=router.correlogram, mark=router.mark)
        self._http = HttpServer(app, self._config)
        page = await self._http.start()
        print(f"Page:    {page}\nResults: {self._result_socket.endpoint}", flush=True)
        self._writing = self._recorder and self.spawn("journal", self._recorder.run)
        self.spawn("warm-up", self._warm_up)
        self.spawn("refill", self._refill_and_read)

    async def serve(self) -> None:
        """Until `stopping` is set."""
        status_at = 0.0
        while not self.stopping.is_set():
            self._result_socket.welcome()
            self.router.tick()
            try:
                await self._http.keep_listening()
            except InputError as error:
                self.die("The HTTP server", error)
            if time.monotonic() >= status_at:
                status_at = time.monotonic() + 1
                self._result_socket.send(("status",), self.status())
            await asyncio.sleep(_TICK_S)
        log.info("stopping")
        await self._join(self._reading, 1.5)
        if self._recorder and self._writing:
            self._recorder.stop()
            await self._join([self._writing], 3.0)
        self._result_socket.send(("status",), self.status())
        await self._http.stop()
        self._result_socket.close()

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """A thread whose death stops the service, for a supervisor to restart."""

        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                if not self.stopping.is_set():
                    self.die(f"The {name} thread", error)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def die(self, what: str, error: BaseException | None) -> None:
        log.critical("%s died", what, exc_info=error)
        self._health.state(("thread", what), f"{what} died, so the service is stopping: {error!r}.")
        self.exit_code = 1
        self.stopping.set()

    def status(self) -> dict[str, Any]:
        """The `status/` message. The gauges are set from the same figures."""
        now, metrics, runs = self.router.now, self._metrics, self.router.gate.runs
        streams: dict[str, Any] = {
            name: {
                "run": run.run,
                "until_s": run.until_s,
                "ended": run.ended,
                "silent_s": 0.0 if run.ended or self.router.budget.is_spent else now - run.heard_at,
                "backlog_s": self.router.analyses[name].backlog_s,
            }
            for name, run in runs.items()
        }
        self._diagnose(streams)
        starting = [COMPILING] if has_compiled.is_set() and not self.router.warm.is_set() else []
        failing = self._health.failing()
        metrics.ready.set(self.is_ready)
        metrics.healthy.set(not failing)
        metrics.queue_bytes.set(self.router.budget.used)
        metrics.backlog.set(max((analysis.backlog_s for analysis in self.router.analyses.values()), default=0))
        for stage in STAGES_THAT_FAIL:
            metrics.failing.labels(stage).set(stage in failing)
        for name, stream in streams.items():
            metrics.show_stream(name, silent_s=stream["silent_s"], until_s=stream["until_s"])
        return {
            "ready": self.is_ready,
            "healthy": not failing,
            "problems": [*starting, *self._health.problems().values()],
            "window_s": self._config.window_s,
            "every_s": self._config.every_s,
            "streams": streams,
        }

    def _diagnose(self, streams: dict[str, Any]) -> None:
        for reader in self._readers:
            runs = [run for run in self.router.gate.runs.values() if run.source == reader.endpoint]
            finished = bool(runs) and all(run.ended for run in runs)
            found = reader.diagnosis(finished=finished) if self._refilled else None
            for word in _DIAGNOSES:
                self._health.state((word, reader.endpoint), found[1] if found and found[0] == word else None)
            self._metrics.connected.labels(reader.endpoint).set(reader.link.connected)
            stalled_s, stall = self.router.stalls.of(reader.endpoint, self.router.now)
            self._metrics.stalled.labels(reader.endpoint).set(stalled_s)
            self._health.state(("stalled", reader.endpoint), stall)
            for run in runs:  # One stream of several may fall silent, or a rig may send only what is rejected.
                silent_s = streams[run.stream]["silent_s"]
                sentence = f"Stream {run.stream!r} has been silent for {silent_s:.0f} s."
                is_news = silent_s > SILENT_AFTER_S + 1 and not found
                self._health.state(("silent stream", run.stream), sentence if is_news else None)

    def _warm_up(self) -> None:
        log.info("loading the kernels")
        from streamconn.analyzer import warm_up

        set_threads(self._config.threads)
        gc.disable()  # The compiler makes so many objects that collecting takes a tenth of its time.
        with in_background():  # What only edges, refits and rare data need compiles behind the first graphs.
            warm_up(self._config.settings, self._begin_graphs)

    def _begin_graphs(self) -> None:
        gc.enable()
        self.router.warm.set()
        log.info("ready")

    def _refill_and_read(self) -> None:
        try:
            for folder, last in self._recorder.unfinished_runs() if self._recorder else ():
                self._refill(folder, last)
        except (InputError, OSError) as error:
            self._health.note(("refill", ""), f"The window could not be refilled from the journal: {error}.")
        for reader in self._readers:
            hand_over = partial(self._hand_over, source=reader.endpoint)
            self._reading.append(self.spawn("reader", partial(reader.run, hand_over, self.stopping)))
        self._refilled = True

    def _refill(self, folder: Path, last: Spikes) -> None:
        config, refill = self._config, Refill(folder, last.until / last.rate_hz)
        layout, source = last_layout(folder)
        self._refill_page(folder, layout, last.stream, refill.until_s)
        messages = messages_since(folder, (refill.until_s - config.window_s - config.every_s) * last.rate_hz)
        while batch := list(itertools.islice(messages, 50)):
            self._hand_over(batch, source if source in config.endpoints else None, refill)
            while self.router.budget.is_spent:
                time.sleep(_TICK_S)

    def _refill_page(self, folder: Path, layout: Layout | None, stream: str, until_s: float) -> None:
        """Its marks, trends and baselines."""
        page, soon = self.router.page_state, self._loop.call_soon_threadsafe
        for mark in read_marks(folder):
            soon(page.add_mark, mark.stream, mark.run, mark.label, mark.time_s or 0.0)
        first_s, last_s = math.inf, -math.inf
        for result in recent_results(folder, layout):
            soon(page.add_result, result)
            first_s, last_s = min(first_s, result.end_s), max(last_s, result.end_s)
        lacks = [f"what came before {first_s:.0f} s"] if first_s <= last_s and has_older_results(folder) else []
        if first_s <= last_s < until_s - 2 * self._config.every_s:  # The analysis was behind when it was cut off.
            lacks.append(f"{last_s:.0f} to {until_s:.0f} s")
        if lacks:
            sentence = f"After the restart, the trends of {stream!r} lack {' and '.join(lacks)}."
            self._health.note(("trends", stream), sentence)

    def _hand_over(self, batch: Batch, source: str | None, refill: Refill | None = None) -> None:
        """From another thread to the event loop. The batch counts against the budget on its way too."""
        n_bytes = sum(map(size_of, batch))
        self.router.budget.add(n_bytes)
        self._loop.call_soon_threadsafe(self.router.take, batch, source, refill)
        self._loop.call_soon_threadsafe(self.router.budget.add, -n_bytes)

    @staticmethod
    async def _join(threads: list[threading.Thread], timeout_s: float) -> None:
        for _ in range(round(timeout_s / _TICK_S)):
            is_done = not any(thread.is_alive() for thread in threads)
            await asyncio.sleep(_TICK_S)  # Also lets in what they last handed over.
            if is_done:
                return


def _share_one_heap() -> None:
    """glibc gives each thread a heap of its own, whose freed memory no other thread can use."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def run(config: Config, beside: Callable[[Service], Awaitable[None]] | None = None) -> NoReturn:
    """Serve until a signal comes or `beside` returns, and then end the process."""

    async def main() -> NoReturn:
        service = Service(config)
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), lambda *_: service.stopping.set())

        def on_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
            if isinstance(context.get("exception"), OSError):  # A browser's connection, not our state.
                log.warning("%s: %s", context["message"], context["exception"])
            else:
                service.die("A task", context.get("exception"))

        def on_done(task: asyncio.Future[None]) -> None:
            if not task.cancelled() and task.exception():
                service.die("A task", task.exception())
            service.stopping.set()

        asyncio.get_running_loop().set_exception_handler(on_error)
        await service.start()
        if beside:
            task = asyncio.ensure_future(beside(service))
            task.add_done_callback(on_done)
        await service.serve()
        # A kernel cannot be interrupted, and Python's own exit would free its arrays under it.
        logging.shutdown()
        sys.stdout.flush()
        os._exit(service.exit_code)

    sys.setswitchinterval(0.001)  # A reader gives up the GIL at every frame, and must get it back soon.
    _share_one_heap()
    asyncio.run(main())
