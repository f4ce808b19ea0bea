"""The socket on which results go out. It never waits, so a stuck consumer loses only its own messages."""

from collections import Counter
from typing import Any

import zmq

from streamconn.results import Result
from streamconn.service._config import Config
from streamconn.spikes import Layout
from streamconn.wire import (
    LATEST,
    AddressBusy,
    bind_socket,
    encode_result,
    layout_fields,
    open_context,
    open_socket,
    pack,
    topic,
    unpack,
)

_CONSUMER_QUEUE = 1000  # Messages.
_STUCK_MS = 120_000  # Where the system supports it, a consumer that takes nothing for this long is cut off.
_EVENTS_AT_ONCE = 100


class ResultSocket:
    def __init__(self, config: Config) -> None:
        self._context = open_context()
        self._socket = open_socket(self._context, zmq.XPUB)
        self._socket.xpub_verbose = True
        self._socket.maxmsgsize = 2**14  # Consumers send only subscriptions.
        self._socket.sndhwm, self._socket.tcp_maxrt = _CONSUMER_QUEUE, _STUCK_MS
        self._layouts: dict[str, tuple[str, Layout, list[bytes]]] = {}  # With the run, and as frames.
        self._latest: dict[tuple[str, ...], list[bytes]] = {}  # By stream, well, kind and topic.
        try:
            self.endpoint = bind_socket(self._socket, config.publish, config.key, config.allow)
        except AddressBusy:
            if not config.any_port:
                raise
            self.endpoint = bind_socket(self._socket, config.publish.rpartition(":")[0] + ":*")

    def announce(self, result: Result) -> bool:
        """Send the result's layout if it is news, and say whether it was."""
        run, layout, _ = self._layouts.get(result.stream, (None, None, None))
        if run == result.run and layout is result.layout:
            return False
        self.forget(result.stream, result.layout.well_names if run == result.run else ())
        fields = {"stream": result.stream, "run": result.run} | layout_fields(result.layout)
        frames = [topic("layout", result.stream), pack(fields)]
        self._layouts[result.stream] = result.run, result.layout, frames
        self._socket.send_multipart(frames)
        return True

    def send_result(self, result: Result) -> list[bytes]:
        key, frames = (result.stream, result.well, result.kind), encode_result(result)
        self._keep((*key, "result"), frames)
        if result.kind != "coactivity":  # Those who read `summary/` count on signed edges.
            self._keep((*key, "summary"), [topic("summary", *key[:2]), pack(result.summary())])
        return frames

    def send_detail(self, graph: Result) -> list[bytes]:
        fields = graph.summary() | {"nodes": graph.nodes.astype("<u4").tobytes(), "detail": graph.detail}
        frames = [topic("detail", graph.stream, graph.well), pack(fields)]
        self._keep((graph.stream, graph.well, "detail"), frames)
        return frames

    def send(self, parts: tuple[str, ...], fields: dict[str, Any]) -> None:
        self._socket.send_multipart([topic(*parts), pack(fields)])

    def forget(self, stream: str, but_wells: tuple[str, ...] = ()) -> None:
        self._layouts.pop(stream, None)
        self._latest = {k: frames for k, frames in self._latest.items() if k[0] != stream or k[1] in but_wells}

    def welcome(self) -> None:
        """Send each new subscription the layouts and the latest results that it matches.

        Under their own topics these reach everyone again, so they are flagged. A consumer spares the others
        by also subscribing to `latest/<a token>/<prefix>`, under which it gets them alone.
        """
        prefixes = Counter[bytes]()
        for _ in range(_EVENTS_AT_ONCE):
            if not self._socket.poll(0):
                break
            event = self._socket.recv()
            if event.startswith(b"\x01" + LATEST) and event.count(b"/") >= 2:
                _, token, prefix = event.split(b"/", 2)
                prefixes[prefix] -= 1
                self._repeat((prefix,), LATEST + token + b"/")
            elif event.startswith(b"\x01"):
                prefixes[event[1:]] += 1
        if unserved := tuple(+prefixes):
            self._repeat(unserved, b"")

    def _repeat(self, prefixes: tuple[bytes, ...], under: bytes) -> None:
        for frames in [*(frames for _, _, frames in self._layouts.values()), *self._latest.values()]:
            if frames[0].startswith(prefixes):
                self._socket.send_multipart([under + frames[0], pack(unpack(frames) | {"repeat": True})])

    def close(self) -> None:
        self._context.destroy(linger=500)

    def _keep(self, key: tuple[str, ...], frames: list[bytes]) -> None:
        self._latest[key] = frames
        self._socket.send_multipart(frames)
