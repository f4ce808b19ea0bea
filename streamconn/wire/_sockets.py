"""ZeroMQ sockets with bounded queues, clear errors and optional CURVE."""

import errno
import ipaddress
import logging
import os
import threading
from pathlib import Path
from typing import Any

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from streamconn.support import InputError

RIG_ENDPOINT = "tcp://127.0.0.1:5560"
RESULTS_ENDPOINT = "tcp://127.0.0.1:5561"

KeyPath = str | os.PathLike[str] | None
log = logging.getLogger("streamconn")
_contexts: set[zmq.Context] = set()


class AddressBusy(InputError):
    """Another program listens there."""


def open_context() -> zmq.Context:
    """It is kept until it is destroyed, because collecting a context together with its open sockets can hang."""
    context = zmq.Context()
    _contexts.difference_update([old for old in list(_contexts) if old.closed])
    _contexts.add(context)
    return context


def open_socket(context: zmq.Context, kind: int) -> Any:
    socket = context.socket(kind)
    socket.linger = 0
    # TCP's probes find a dead link. ZeroMQ's heartbeats abort the process when a bounded queue stays full.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 5, 4
    return socket


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def is_exposed(endpoint: str) -> bool:
    """Whether other machines can reach a socket that is bound there."""
    return endpoint.startswith("tcp://") and not is_loopback(endpoint[6:].rpartition(":")[0])


def _prepared(socket: zmq.Socket, endpoint: str) -> str:
    host, _, port = endpoint.rpartition(":")
    valid_port = port == "*" or (port.isdecimal() and int(port) < 2**16)
    if "://" not in endpoint or (endpoint.startswith("tcp://") and not valid_port):
        raise InputError(f"{endpoint!r} is not an endpoint: write it like {RIG_ENDPOINT}")
    socket.ipv6 = "[" in host
    return endpoint.replace("://localhost:", "://127.0.0.1:")


def bind_socket(socket: zmq.Socket, endpoint: str, key: KeyPath = None, allow: KeyPath = None) -> str:
    """Listen, and return the endpoint with its real port. With `key`, only the clients in `allow` get in."""
    if (key is None) != (allow is None):
        raise InputError("CURVE needs both --key and --allow: make keys with `streamconn keys`")
    if key is not None and allow is not None:
        socket.curve_publickey, socket.curve_secretkey = _key_pair(key)
        socket.curve_server, socket.zap_domain = True, b"streamconn"
        _start_authenticator(socket.context, _allowed(Path(allow)))
    elif is_exposed(endpoint):
        log.warning("anyone who can reach %s can read it: restrict it with --key and --allow", endpoint)
    try:
        socket.bind(_prepared(socket, endpoint))
    except zmq.ZMQError as error:
        if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
            raise AddressBusy(f"{endpoint} is in use: stop the program there, or give another port") from None
        raise InputError(
            f"cannot listen at {endpoint} ({zmq.strerror(error.errno or 0)}): give an address of this machine"
        ) from None
    return socket.get_string(zmq.LAST_ENDPOINT)


def connect_socket(socket: zmq.Socket, endpoint: str, key: KeyPath = None, server_key: KeyPath = None) -> str:
    """Connect now or whenever the peer appears. CURVE needs our secret `key` and the peer's public one."""
    if (key is None) != (server_key is None):
        raise InputError("CURVE needs both this side's secret key and the other side's public key")
    if key is not None and server_key is not None:
        socket.curve_publickey, socket.curve_secretkey = _key_pair(key)
        socket.curve_serverkey = _load(server_key)[0]
    endpoint = _prepared(socket, endpoint)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        raise InputError(f"cannot connect to {endpoint!r}: write it like {RIG_ENDPOINT}") from None
    return endpoint


def _load(path: str | os.PathLike[str]) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret or public)):
            return public, secret
    except Exception:  # A damaged file fails in many ways, which all have one remedy.
        pass
    raise InputError(f"{path} is not a readable key file: make one with `streamconn keys`")


def _key_pair(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key: give the .key_secret file")
    return public, secret


def _allowed(path: Path) -> set[bytes]:
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path} holds no .key file: copy each client's public key into it")
    return {z85.decode(_load(file)[0]) for file in files}


def _start_authenticator(context: zmq.Context, allowed: set[bytes]) -> None:
    """Answer ZeroMQ's authentication requests (RFC 27) until the context ends.

    pyzmq's authenticator thread runs the platform's default event loop, which cannot serve it on Windows.
    """
    replies: zmq.Socket = zmq.Context.shadow(context.underlying).socket(zmq.REP)
    replies.bind("inproc://zeromq.zap.01")

    def answer() -> None:
        try:
            while True:
                version, request, *_, client = replies.recv_multipart()
                replies.send_multipart([version, request, b"200" if client in allowed else b"400", b"", b"", b""])
        except zmq.ContextTerminated:
            replies.close(linger=0)

    threading.Thread(target=answer, name="authenticator", daemon=True).start()
