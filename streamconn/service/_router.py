"""Where a message goes once the gate has passed it, and where a result goes. All of it runs on the event loop."""

import asyncio
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from streamconn.correlograms import check_fits
from streamconn.recordings import apply_layout
from streamconn.results import Result
from streamconn.service._analysis_thread import AnalysisThread, ReleaseCounts
from streamconn.service._config import Config
from streamconn.service._gate import Forgotten, Gate, Opened, Refused
from streamconn.service._health import Health
from streamconn.service._intake import Batch, QueueBudget
from streamconn.service._metrics import Metrics
from streamconn.service._recorder import Recorder
from streamconn.service._result_socket import ResultSocket
from streamconn.service._stalls import Stalls
from streamconn.service.web import PageState
from streamconn.spikes import Layout
from streamconn.support import InputError, printable
from streamconn.wire import Channels, Discarded, End, Lost, Mark, Message, Spikes

log = logging.getLogger("streamconn")


@dataclass(frozen=True)
class Refill:
    """Messages are coming from this folder of the journal, which ends at `until_s`."""

    folder: Path
    until_s: float


@dataclass(eq=False)
class _Destination:
    """Where one run's messages and results go."""

    page_run: str  # The page tells runs apart by name, and a rig may use one name twice.
    layout: Layout
    source: str | None
    folder: Path | None = None
    has_graph: bool = False


class Router:
    def __init__(
        self,
        config: Config,
        metrics: Metrics,
        health: Health,
        result_socket: ResultSocket,
        recorder: Recorder | None,
        spawn: Callable[[str, Callable[[], None]], object],
    ) -> None:
        self.gate, self.stalls = Gate(), Stalls(config.every_s)
        self.page_state, self.budget, self.warm = PageState(), QueueBudget(), threading.Event()
        self.analyses: dict[str, AnalysisThread] = {}
        self.on_result: Callable[[Result], None] = lambda result: None
        self._config, self._metrics, self._health = config, metrics, health
        self._result_socket, self._recorder, self._spawn = result_socket, recorder, spawn
        self._destinations: dict[str, _Destination] = {}
        self._past_runs: deque[tuple[str, str]] = deque(maxlen=10_000)
        self._now, self._wall_s = 0.0, time.monotonic()
        self._refill: Refill | None = None
        self._loop = asyncio.get_running_loop()

    @property
    def now(self) -> float:
        """The gate's clock. It stands still while reading is paused, when a rig's silence is our own doing."""
        wall_s, last_s = time.monotonic(), self._wall_s
        self._wall_s, self._now = wall_s, self._now + (0.0 if self.budget.is_spent else wall_s - last_s)
        return self._now

    def take(self, batch: Batch, source: str | None, refill: Refill | None = None) -> None:
        self._refill, now = refill, self.now
        trusted = refill is not None or self._config.protocol != "native"
        with self._metrics.stage.labels("intake").time():
            for message in batch:
                if source and not refill:
                    self.stalls.came(message, source, now)
                if message:
                    self._deliver_all(self.gate.admit(message, source, now, trusted=trusted))
        self._refill = None
        self._wake()

    def tick(self) -> None:
        self._deliver_all(self.gate.tick(self.now))
        self._wake()

    def mark(self, stream: str | None, label: str) -> None:
        """Mark the present moment of one stream, or of all."""
        runs = [run for name, run in self.gate.runs.items() if stream in (None, name)]
        if not runs:
            raise InputError("no stream has sent spikes yet" if stream is None else f"there is no stream {stream!r}")
        for run in runs:
            self._deliver(Mark(run.stream, run.run, label, run.until_s))

    async def correlogram(self, stream: str, source: int, target: int) -> Any:
        if stream not in self.analyses:
            raise InputError(f"there is no stream {stream!r}")
        return await asyncio.to_thread(self.analyses[stream].correlogram, source, target)

    def _wake(self) -> None:
        for analysis in self.analyses.values():
            analysis.wake()

    def _deliver_all(self, messages: list[Message]) -> None:
        for message in messages:
            self._deliver(message)
            run, analysis = self.gate.runs.get(message.stream), self.analyses.get(message.stream)
            is_analysed = analysis is not None and analysis.is_effective
            self.stalls.passed(message, source=run.source if run else None, is_analysed=is_analysed)

    def _deliver(self, message: Message) -> None:
        match message:
            case Opened():
                self._open(message)
            case Forgotten():
                self._forget(message)
            case Refused():
                self._health.reject(message.error, message.n_messages)
            case Discarded():
                self._metrics.received.inc(message.n_spikes)
                self._metrics.discarded.labels(message.reason).inc(message.n_spikes)
                if message.reason == "duplicate":
                    sentence = f"Stream {message.stream!r} repeats messages, which are used once."
                    self._health.note(("duplicate", message.stream), sentence)
            case _:
                self._forward(message, self._destinations[message.stream])

    def _forward(self, message: Message, to: _Destination) -> None:
        name = message.stream
        match message:
            case Channels():
                to.layout = self._place(name, message.layout)
                message = replace(message, layout=to.layout)
            case Spikes():
                (self._metrics.refilled if self._refill else self._metrics.received).inc(message.samples.size)
                self.page_state.add_spikes(replace(message, run=to.page_run), to.layout)
            case Lost() if not self._refill:
                self._metrics.lost.inc(message.n_messages)
                self._health.note(("lost", name), f"Messages of {name!r} were lost ({message.n_messages} at once).")
            case Mark():
                self.page_state.add_mark(name, to.page_run, message.label, message.time_s or 0.0)
                self._result_socket.send(("mark", name), vars(message))
            case End():
                log.info("stream %r has ended", name)
        if self._recorder and not self._refill and not isinstance(message, Lost):  # A gap shows in `seq`.
            if to.source is None:  # The journal did not know whose run this is, and the next restart should.
                to.source = self.gate.runs[name].source
                self._recorder.begin(Channels(name, message.run, to.layout), to.source, to.folder)
            self._recorder.add(message)
        if not isinstance(message, Mark):
            self.analyses[name].put(message)

    def _open(self, opened: Opened) -> None:
        name, refill = opened.stream, self._refill
        opened = replace(opened, layout=self._place(name, opened.layout))
        log.info(
            "stream %r, run %r: %d channels at %g Hz%s",
            *(name, opened.run, opened.layout.n_channels, opened.rate_hz),
            ", from the journal" if refill else f", joined at {opened.start_s:g} s" if opened.start_s else "",
        )
        if opened.surprise:
            self._health.note(("restart", name), f"Stream {name!r} has begun an empty window: {opened.surprise}.")
        for ended in (run for run in self.gate.runs.values() if run.ended and run.stream != name):
            self.analyses[ended.stream].put(ReleaseCounts(ended.stream, ended.run))
        self._warn_of_memory(opened)
        if name not in self.analyses:
            analysis = self.analyses[name] = AnalysisThread(
                name, self._config, self._metrics, self._health, self.budget
            )
            self._spawn("analysis", lambda: analysis.run(self.warm))
            self._spawn("refit", analysis.refits.run)
        self._past_runs.append((name, opened.run))
        n_uses = self._past_runs.count((name, opened.run))
        to = _Destination(opened.run if n_uses == 1 else f"{opened.run} ({n_uses})", opened.layout, opened.source)
        if self._recorder:
            layout = Channels(name, opened.run, opened.layout)
            to.folder = self._recorder.begin(layout, opened.source, refill.folder if refill else None)
        self._destinations[name] = to
        self.analyses[name].open(opened, partial(self._publish_soon, to), refill.until_s if refill else None)

    def _warn_of_memory(self, opened: Opened) -> None:
        """Memory follows the channels that fire, so only the first graph can tell for sure."""
        wanted = self._config.settings.wells
        sizes = Counter(well for well in opened.layout.wells if not wanted or well in wanted)
        try:
            check_fits(list(sizes.values()), self._config.settings)
        except InputError as error:
            self._health.note(("memory", opened.stream), f"If every channel of {opened.stream!r} fires: {error}.")

    def _forget(self, message: Forgotten) -> None:
        name = message.stream
        analysis = self.analyses.pop(name)
        analysis.put(message)
        analysis.wake()
        del self._destinations[name]
        self.page_state.streams.pop(name, None)
        for part in (self._result_socket, self._metrics, self._health, self._recorder):
            if part:
                part.forget(name)

    def _place(self, stream: str, layout: Layout) -> Layout:
        """The rig's layout, with the positions of `--layout`."""
        problem, assumed = None, list[str]()
        if self._config.layout:
            try:
                layout = apply_layout(layout, self._config.layout, assumed)
            except InputError as error:
                problem = f"Stream {stream!r} goes without --layout: {error}."
        for note in assumed:
            log.info("stream %r: %s", stream, printable(note))
        self._health.state(("layout", stream), problem)
        return replace(layout, sorted_units=True) if self._config.split_units else layout

    def _publish_soon(self, to: _Destination, result: Result, arrived_at: float | None) -> None:
        self._loop.call_soon_threadsafe(self._publish, to, result, arrived_at)

    def _publish(self, to: _Destination, result: Result, arrived_at: float | None) -> None:
        name, socket = result.stream, self._result_socket
        with self._metrics.stage.labels("publish").time():
            if result.kind == "graph" and arrived_at is None:
                frames = socket.send_detail(result)
            else:
                if not to.has_graph:  # The run before has published its last.
                    to.has_graph = True
                    socket.forget(name)
                    self._metrics.forget(name)
                is_news = result.kind == "graph" and socket.announce(result)
                frames = socket.send_result(result)
                self._metrics.show(result)
                if is_news or result.layout is not to.layout:  # A refit may outlast its layout, and its well.
                    self._metrics.forget(name, to.layout.well_names)
                self.on_result(result)
            if self._recorder and to.folder:
                self._recorder.add_result(to.folder, frames)
        if arrived_at is not None:
            self._metrics.stage.labels("latency").observe(time.monotonic() - arrived_at)
        if name not in self._destinations:  # It made room while this was under way.
            for part in (socket, self._metrics, self._health):
                part.forget(name)
        elif self._destinations[name] is to:
            self.page_state.add_result(replace(result, run=to.page_run))
