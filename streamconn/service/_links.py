"""The socket to a rig: ZeroMQ, or plain TCP. Each belongs to one reader thread and reconnects by itself."""

import socket
import time
from urllib.parse import urlsplit
from uuid import uuid4

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamconn.service._config import Config
from streamconn.support import InputError
from streamconn.wire import (
    FORMER_ENDPOINTS,
    MAX_MESSAGE_BYTES,
    RECEIPT,
    Rejected,
    connect_socket,
    open_context,
    open_socket,
)

PATIENCE_S = 0.025  # The longest that `receive` blocks.
_SWAP_S = 1.0  # Between tries at a protocol's usual port and at that of its older versions.
# In messages. They are fixed, because lowering the mark of a live connection can stall it for good.
_NATIVE_QUEUE = 100
_ADAPTER_QUEUE = 120_000  # 6 s of MaxWell, whose messages hold 4 kB.
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


class Link:
    connected = False
    mismatch: str | None = None  # Why the peer cannot be spoken to, as the end of a sentence.
    dropped = False  # The reader clears it.


class ZmqLink(Link):
    """The queue is bounded, so that a lossless sender waits for us. That rules out ZeroMQ's heartbeats."""

    def __init__(self, endpoint: str, config: Config) -> None:
        self._context = open_context()
        self._socket = open_socket(self._context, zmq.SUB)
        self._socket.rcvtimeo = round(PATIENCE_S * 1000)
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.subscribe(b"")
        self._receipt = RECEIPT + uuid4().hex.encode("ascii")
        if config.protocol == "native":
            self._socket.subscribe(self._receipt)
        self._socket.rcvhwm = _NATIVE_QUEUE if config.protocol == "native" else _ADAPTER_QUEUE
        self._monitor = self._socket.get_monitor_socket()
        self._given_up_at: float | None = None
        self._idle = False
        self._endpoint = connect_socket(self._socket, endpoint, config.rig_key and config.key, config.rig_key)
        self._other_port = None if config.connect else FORMER_ENDPOINTS.get(config.protocol)
        self._swap_at = time.monotonic() + _SWAP_S

    def receive(self) -> list[bytes] | None:
        try:
            frame = self._socket.recv(copy=False)
        except zmq.Again:
            self._idle = True
            return None
        frames = [frame.bytes]
        while frame.more:  # Twice as fast as recv_multipart.
            frame = self._socket.recv(copy=False)
            frames.append(frame.bytes)
        self._idle = False
        return frames

    def send_receipt(self) -> None:
        self._socket.unsubscribe(self._receipt)
        self._socket.subscribe(self._receipt)

    def tend(self) -> None:
        """Follow the connection. After a breach of its rules ZeroMQ never reconnects, so we do."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.mismatch = True, None
            elif event & _HANDSHAKE_FAILED:
                self.mismatch = (
                    "failed ZeroMQ's handshake. It may be no publisher, use plain TCP (--protocol intan), "
                    "or want other CURVE keys (--rig-key)"
                )
            elif event == zmq.EVENT_DISCONNECTED:
                self._given_up_at = time.monotonic() + (0.1 if self.connected else 1.0)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.dropped |= self.connected
                self.connected, self._given_up_at = False, None
            elif event == zmq.EVENT_CLOSED:
                self.mismatch = None
        if self.connected:
            self._swap_at = time.monotonic() + _SWAP_S
        elif self._other_port and time.monotonic() > self._swap_at:  # In turn, or spikes might come twice.
            self._socket.disconnect(self._endpoint)
            self._endpoint, self._other_port = self._other_port, self._endpoint
            self._socket.connect(self._endpoint)
            self._swap_at = time.monotonic() + _SWAP_S
        if self._idle and self._given_up_at is not None and time.monotonic() > self._given_up_at:
            was_connected, self.connected, self._given_up_at = self.connected, False, None
            self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)
            if was_connected:
                self.dropped = True
                raise Rejected("limit", f"a frame is over {MAX_MESSAGE_BYTES >> 20} MiB, or is not ZeroMQ's")

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy(linger=0)


class TcpLink(Link):
    def __init__(self, endpoint: str) -> None:
        try:
            parts = urlsplit(endpoint)
            if parts.scheme != "tcp" or not parts.hostname or not parts.port:
                raise ValueError
        except ValueError:
            raise InputError(f"{endpoint!r} is not an endpoint: write it like tcp://127.0.0.1:5002") from None
        self._address = (parts.hostname, parts.port)
        self._socket: socket.socket | None = None
        self._is_fresh = True

    def receive(self) -> list[bytes] | None:
        if self._socket is None:
            self._connect()
            return None
        try:
            chunk = self._socket.recv(2**16)
        except OSError as error:
            if isinstance(error, TimeoutError) and error.errno is None:  # Ours, not a dead link's.
                return None
            chunk = b""
        if not chunk:
            self.close()
            time.sleep(PATIENCE_S)
            return None
        if self._is_fresh and chunk[:1] == b"\xff" and chunk[9:10] == b"\x7f":
            self.mismatch = "greets in ZeroMQ, not in plain TCP: choose another --protocol"
        self._is_fresh = False
        return [chunk]

    def _connect(self) -> None:
        self.mismatch = None
        try:
            self._socket = socket.create_connection(self._address, timeout=1)
        except (OSError, UnicodeError):
            time.sleep(0.1)
            return
        self._socket.settimeout(PATIENCE_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in (("TCP_KEEPIDLE", 30), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 4)):
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self.connected = self._is_fresh = True

    def tend(self) -> None:
        """`receive` does all that is needed."""

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket, self.connected = None, False
            self.dropped = True
