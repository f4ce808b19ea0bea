"""The rig's end of the wire."""

import time
from bisect import bisect_left, insort
from dataclasses import replace
from operator import itemgetter
from typing import Self
from uuid import uuid4

import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from streamconn.spikes import Layout, SynapticEvents
from streamconn.support import LAST_SAMPLE, InputError, whole_numbers
from streamconn.wire import _sockets
from streamconn.wire._messages import Channels, End, Mark, Message, Psp, Rejected, Spikes, Stretch
from streamconn.wire._native import MAX_MESSAGE_BYTES, RECEIPT, decode, encode
from streamconn.wire._sockets import RIG_ENDPOINT, KeyPath


class Publisher:
    """Publish one run of spikes for `streamconn serve`. Use it from one thread.

    >>> with Publisher(60, 20_000, stream="rig-1") as rig:  # doctest: +SKIP
    ...     rig.send([12, 480], [3, 41], until=1000)

    `layout` is a `Layout` or the number of channels. By default a send never waits, so what nobody is there
    to take is lost, and the service counts the gap. With `lossless`, a send waits for a subscriber with room.
    `key` (a secret key file) and `allow` (a folder of public ones) turn on CURVE. The attribute `endpoint`
    says where it listens.
    """

    def __init__(
        self,
        layout: Layout | int,
        rate_hz: float,
        *,
        bind: str = RIG_ENDPOINT,
        stream: str = "rig",
        run: str | None = None,
        lossless: bool = False,
        key: KeyPath = None,
        allow: KeyPath = None,
    ) -> None:
        self._names = (stream, uuid4().hex[:12] if run is None else run)
        self._n_channels = layout.n_channels if isinstance(layout, Layout) else layout
        self.rate_hz, self._lossless = rate_hz, lossless
        self._seq = self._until = 0
        self._ended = False
        self._unobserved: list[Stretch] = []  # Not yet sent, in order of their starts.
        _frames(self._spikes([], [], 0))
        self._layout = Channels(*self._names, layout) if isinstance(layout, Layout) else None
        if self._layout:
            _frames(self._layout)
        self._layout_due = 0.0
        self._subscriptions: set[bytes] = set()
        self._context = _sockets.open_context()
        self._socket = _sockets.open_socket(self._context, zmq.XPUB)
        self._socket.xpub_nodrop = lossless
        self._socket.sndhwm = 100 if lossless else 10_000
        try:
            self.endpoint = _sockets.bind_socket(self._socket, bind, key, allow)
        except InputError:
            self._context.destroy(linger=0)
            raise

    def send(self, samples: ArrayLike, channels: ArrayLike, until: int) -> None:
        """Send spikes in any order, and promise that no later one lies below the sample `until`.

        Call it in silence too, with no spikes: `until` is the stream's clock.
        """
        if until < self._until:
            raise InputError(f"until fell from {self._until} to {until}: a new clock needs a new Publisher")
        # Each message tells of its own time, so a service that joins late or restarts misses no stretch.
        begun = self._unobserved[: bisect_left(self._unobserved, until, key=itemgetter(0))]
        unobserved = [(start, int(min(stop, until)), well) for start, stop, well in begun]
        self.send_message(replace(self._spikes(samples, channels, until), unobserved=unobserved))
        self._unobserved[: len(begun)] = [(int(until), stop, well) for _, stop, well in begun if stop > until]
        self._seq, self._until = self._seq + 1, until

    def send_psp(self, samples: ArrayLike, channels: ArrayLike, signs: ArrayLike) -> None:
        """Send synaptic events (sign 1 or -1), before the `send` whose `until` passes them."""
        kinds = whole_numbers("signs", signs, -1, 1).astype(np.int8)
        self.send_message(Psp(*self._names, SynapticEvents(*self._arrays(samples, channels), kinds)))

    def skip(self, start: int, stop: int, well: str | None = None) -> None:
        """The samples `start` to `stop` are not recorded, in one well or in all, and must not pass for silence.

        Say so before the `send` whose `until` passes `start`.
        """
        start, stop = whole_numbers("start and stop", [start, stop], 0, LAST_SAMPLE).tolist()
        if start > stop:
            raise InputError(f"a stretch cannot start at {start} and stop at {stop}")
        if well is not None and well not in (self._layout.layout.wells if self._layout else ("all",)):
            raise InputError(f"the layout has no well {well!r}")
        insort(self._unobserved, (start, stop, well), key=itemgetter(0))

    def note_loss(self, n_messages: int = 1) -> None:
        """Data were lost on their way here. The service counts that, and marks the results that it touches."""
        self._seq += n_messages

    def mark(self, label: str, time_s: float | None = None) -> None:
        """Name a moment, such as "drug added". By default it is the latest `until`."""
        self.send_message(Mark(*self._names, label, time_s))

    def close(self) -> None:
        """Send `end`, which asks for the final results, and stop listening."""
        if self._socket.closed:
            return
        linger_ms = 0
        try:
            if not self._ended:
                self.send_message(End(*self._names))
            linger_ms = -1 if self._lossless else 2000
        finally:
            self._context.destroy(linger=linger_ms)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is not None:
            self._lossless = False  # A program that is failing or interrupted must not hang.
        self.close()

    def restart(self) -> None:
        """End this run and begin another, on the same socket."""
        if not self._ended:
            self.send_message(End(*self._names))
        self._names = (self._names[0], uuid4().hex[:12])
        self._seq, self._until, self._unobserved = 0, 0, []
        if self._layout:
            self.send_message(replace(self._layout, run=self._names[1]))

    def forget_layout(self) -> None:
        """Stop repeating the layout, until `send_message` is given another."""
        self._layout = None

    def _spikes(self, samples: ArrayLike, channels: ArrayLike, until: int) -> Spikes:
        return Spikes(*self._names, self._seq, self.rate_hz, self._n_channels, *self._arrays(samples, channels), until)

    def _arrays(self, samples: ArrayLike, channels: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
        times = whole_numbers("samples", samples, -LAST_SAMPLE, LAST_SAMPLE)
        return times, whole_numbers("channels", channels, 0, self._n_channels - 1, times.size).astype(np.uint32)

    def send_message(self, message: Message) -> None:
        if isinstance(message, End):
            message = replace(message, wants_receipt=self._lossless)
        frames = _frames(message)
        self.await_subscriber()
        if isinstance(message, Channels):
            self._layout = message
        elif isinstance(message, Spikes) and self._layout and time.monotonic() >= self._layout_due:
            self._layout_due = time.monotonic() + 1
            self._put(encode(self._layout))
        self._put(frames)
        self._ended = isinstance(message, End)
        if self._ended and self._lossless:
            # Once we close, the system soon discards whatever a busy service has left in its socket.
            owed = {prefix for prefix in self._subscriptions if prefix.startswith(RECEIPT)}
            while owed:
                owed -= self._follow_subscriptions(20)

    def _follow_subscriptions(self, wait_ms: int) -> set[bytes]:
        """Take note of who comes and goes, until `wait_ms` pass without news. Return what was dropped."""
        dropped = set()
        while self._socket.poll(wait_ms):
            event = self._socket.recv()
            self._layout_due = 0.0
            if event[:1] == b"\x01":
                self._subscriptions.add(event[1:])
            else:
                self._subscriptions.discard(event[1:])
                dropped.add(event[1:])
        return dropped

    def await_subscriber(self) -> None:
        """If lossless, return only once someone takes spikes, and has had time to name all its topics."""
        self._follow_subscriptions(0)
        while self._lossless and not any(map(b"spikes".startswith, self._subscriptions)):
            self._follow_subscriptions(100)

    def _put(self, frames: list[bytes]) -> None:
        while True:
            try:
                self._socket.send_multipart(frames, zmq.NOBLOCK)
                return
            except zmq.Again:
                if not self._lossless:
                    return
                time.sleep(0.002)  # POLLOUT stays set while the queue is full.
                self.await_subscriber()


def _frames(message: Message) -> list[bytes]:
    """Encode a message, and refuse it here if the service would."""
    frames = encode(message)
    if len(frames[1]) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message may hold {MAX_MESSAGE_BYTES >> 20} MiB: send fewer spikes at a time")
    try:
        decode(frames)
    except Rejected as error:
        raise InputError(f"cannot publish this: {error}") from None
    return frames
