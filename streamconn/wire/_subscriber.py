"""The consumer's end of the wire."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, Self, get_args
from uuid import uuid4

import zmq

from streamconn.results import Kind, Result
from streamconn.spikes import Layout
from streamconn.support import InputError
from streamconn.wire import _sockets
from streamconn.wire._results import LATEST, decode_layout, decode_result, topic, unpack
from streamconn.wire._sockets import RESULTS_ENDPOINT, KeyPath

_LAYOUT_WAIT_S = 5.0


class Listener:
    """The service's messages under some topics, as maps. A reconnection does not repeat results."""

    def __init__(self, endpoint: str, topics: Sequence[bytes], key: KeyPath, server_key: KeyPath) -> None:
        self._seen: dict[tuple[bytes, str], tuple[Any, ...]] = {}
        self._socket = _sockets.open_socket(zmq.Context.instance(), zmq.SUB)
        self._ours = LATEST + uuid4().hex.encode("ascii") + b"/"
        for prefix in topics:
            self._socket.subscribe(self._ours + prefix)
            self._socket.subscribe(prefix)
        try:
            _sockets.connect_socket(self._socket, endpoint, key, server_key)
        except InputError:
            self.close()
            raise

    def receive(self, wait_s: float) -> tuple[str, dict[str, Any]] | None:
        """The first word of a message's topic and its map, or None if nothing new comes in time."""
        if not self._socket.poll(round(wait_s * 1000)):
            return None
        frames = self._socket.recv_multipart()
        name, fields = frames[0].removeprefix(self._ours), unpack(frames)
        if "kind" in fields:
            key, window = (name, fields["kind"]), (fields["run"], fields["end_s"], fields["final"])
            if self._seen.get(key) == window:
                return None
            self._seen[key] = window
        return name.partition(b"/")[0].decode("ascii"), fields

    def close(self) -> None:
        self._socket.close()


class Subscription:
    """What `subscribe` returns: an iterator, an async iterator and a context manager."""

    def __init__(self, listener: Listener, well: str | None, timeout_s: float | None) -> None:
        self._listener, self._well = listener, well
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._layouts: dict[str, tuple[str, Layout]] = {}  # With its run.
        self._waiting: deque[tuple[dict[str, Any], float]] = deque()

    def _take(self, wait_s: float, since: float) -> Result | None:
        while True:
            if self._waiting:  # Just after connecting, a result can overtake its layout.
                fields, came_at = self._waiting[0]
                run, layout = self._layouts.get(fields["stream"], (None, None))
                if run == fields["run"] or time.monotonic() - came_at > _LAYOUT_WAIT_S:
                    return decode_result(self._waiting.popleft()[0], layout)
            if (message := self._listener.receive(wait_s)) is None:
                break
            name, fields = message
            if name == "layout":
                self._layouts[fields["stream"]] = fields["run"], decode_layout(fields)
            elif self._well in (None, fields["well"]):
                self._waiting.append((fields, time.monotonic()))
        if time.monotonic() - since > self._timeout_s:
            raise TimeoutError(f"no result came within {self._timeout_s:g} s")
        return None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Result:
        since = time.monotonic()
        while (result := self._take(0.1, since)) is None:
            pass
        return result

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Result:
        since, pause_s = time.monotonic(), 0.0
        while True:  # Polling works on every event loop; zmq.asyncio does not on Windows' default one.
            await asyncio.sleep(pause_s)
            if (result := self._take(0, since)) is not None:
                return result
            pause_s = 0.02

    def close(self) -> None:
        self._listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def subscribe(
    endpoint: str = RESULTS_ENDPOINT,
    *,
    kind: str | None = None,
    stream: str | None = None,
    well: str | None = None,
    timeout_s: float | None = None,
    key: KeyPath = None,
    server_key: KeyPath = None,
) -> Subscription:
    """A service's results, starting with the latest of each well. Iterate with `for` or `async for`.

    >>> for result in subscribe(kind="connectome"):  # doctest: +SKIP
    ...     print(result.end_s, result.metrics["ei_ratio"])

    `kind`, `stream` and `well` narrow what comes. Graphs and connectomes come by default, and `kind="coactivity"`
    gives that network, with rate, bursts and synchrony among its `metrics`. Waiting longer than `timeout_s` for a
    result raises TimeoutError. `key` (our secret key file) and `server_key` (the service's public one) turn on
    CURVE. It connects at once, so results queue up before the first is asked for.
    """
    if kind not in (None, *get_args(Kind)):
        raise InputError(f"kind cannot be {kind!r}: choose graph, connectome or coactivity")
    names = ["layout", kind] if kind else ["layout", "graph", "connectome"]
    topics = [topic(name) if stream is None else topic(name, stream) for name in names]
    return Subscription(Listener(endpoint, topics, key, server_key), well, timeout_s)
