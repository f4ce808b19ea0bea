"""Where a message goes once the gate has passed it, and where a result goes. All of it runs on the event loop."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamconn.correlograms import check_fits
from streamconn.recordings import apply_layout
from streamconn.results import Result
from streamconn.service._analysis_thread import AnalysisThread, ReleaseCounts
from streamconn.service._config import Config
from streamconn.service._gate import Forgotten, Gate, Opened
from streamconn.service._health import Health
from streamconn.service._intake import QueueBudget
from streamconn.service._metrics import Metrics
from streamconn.service._recorder import Recorder
from streamconn.service._result_socket import ResultSocket
from streamconn.service.web import PageState
from streamconn.spikes import Layout
from streamconn.support import InputError
from streamconn.wire import Channels, End, Lost, Mark, Message, Spikes

log = logging.getLogger("streamconn")


@dataclass(frozen=True)
class Refill:
    """Messages are coming from this folder of the journal, which ends at `until_s`."""

    folder: Path
    until_s: float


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
        self.gate = Gate(self._deliver, metrics, health)
        self.page_state, self.budget, self.warm = PageState(), QueueBudget(), threading.Event()
        self.analyses: dict[str, AnalysisThread] = {}
        self.on_result: Callable[[Result], None] = lambda result: None
        self._config, self._metrics, self._health = config, metrics, health
        self._result_socket, self._recorder, self._spawn = result_socket, recorder, spawn
        self._layouts: dict[str, Layout] = {}
        self._refill: Refill | None = None
        self._loop = asyncio.get_running_loop()

    def take(self, batch: list[Message], source: str, refill: Refill | None = None) -> None:
        self._refill, now = refill, time.monotonic()
        trusted = refill is not None or self._config.protocol != "native"
        with self._metrics.stage.labels("intake").time():
            for message in batch:
                self.gate.admit(message, source, now, trusted=trusted)
        self._refill = None
        self._wake()

    def tick(self) -> None:
        self.gate.tick(time.monotonic())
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

    def _deliver(self, message: Message) -> None:
        name = message.stream
        match message:
            case Opened():
                self._open(message)
                return
            case Forgotten():
                self._forget(message)
                return
            case Channels():
                message = replace(message, layout=self._place(name, message.layout))
            case Spikes():
                (self._metrics.refilled if self._refill else self._metrics.received).inc(message.samples.size)
                self.page_state.add_spikes(message, self._layouts[name])
            case Lost() if not self._refill:
                self._metrics.lost.inc(message.n_messages)
                self._health.note(("lost", name), f"Messages of {name!r} were lost ({message.n_messages} at once).")
            case Mark():
                self.page_state.add_mark(name, message.run, message.label, message.time_s or 0.0)
                self._result_socket.send(("mark", name), vars(message))
            case End():
                log.info("stream %r has ended", name)
        if self._recorder and not self._refill and not isinstance(message, Lost):  # A gap shows in `seq`.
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
        for ended in (run for run in self.gate.runs.values() if run.ended):
            self.analyses[ended.stream].put(ReleaseCounts(ended.stream, ended.run))
        self._warn_of_memory(opened)
        if name not in self.analyses:
            analysis = AnalysisThread(self._config, self._metrics, self._health, self.budget, self._publish_soon)
            self.analyses[name] = analysis
            self._spawn("analysis", lambda: analysis.run(self.warm))
            self._spawn("refit", analysis.refits.run)
        if self._recorder:
            self._recorder.begin(Channels(name, opened.run, opened.layout), refill.folder if refill else None)
        self.analyses[name].put(opened, refill.until_s if refill else None)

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
        del self._layouts[name]
        self.page_state.streams.pop(name, None)
        for part in (self._result_socket, self._metrics, self._health, self._recorder):
            if part:
                part.forget(name)

    def _place(self, stream: str, layout: Layout) -> Layout:
        """The rig's layout, with the positions of `--layout`."""
        problem = None
        if self._config.layout:
            try:
                layout = apply_layout(layout, self._config.layout)
            except InputError as error:
                problem = f"Stream {stream!r} goes without --layout: {error}."
        self._health.state(("layout", stream), problem)
        self._layouts[stream] = layout
        return layout

    def _publish_soon(self, result: Result, arrived_at: float | None) -> None:
        self._loop.call_soon_threadsafe(self._publish, result, arrived_at)

    def _publish(self, result: Result, arrived_at: float | None) -> None:
        is_detail = result.kind == "graph" and arrived_at is None
        with self._metrics.stage.labels("publish").time():
            if is_detail:
                frames = self._result_socket.send_detail(result)
            else:
                if result.kind == "graph" and self._result_socket.announce(result):
                    self._metrics.forget(result.stream, result.layout.well_names)
                frames = self._result_socket.send_result(result)
                self._metrics.show(result)
                self.on_result(result)
            if self._recorder:
                self._recorder.add_result(result.stream, result.run, frames)
        if arrived_at is not None:
            self._metrics.stage.labels("latency").observe(time.monotonic() - arrived_at)
        if (run := self.gate.runs.get(result.stream)) is None:  # It made room while this was under way.
            for part in (self._result_socket, self._metrics, self._health):
                part.forget(result.stream)
        elif run.run == result.run:
            self.page_state.add_result(result)
