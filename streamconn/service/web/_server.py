"""The HTTP server, with the routes that are for machines: metrics and probes."""

import asyncio
import errno
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import generate_latest

from streamconn.service._config import Config
from streamconn.service._metrics import Metrics
from streamconn.service.web._guards import PROBES, guarded_app, has_token
from streamconn.support import InputError
from streamconn.wire import AddressBusy, is_loopback

log = logging.getLogger("streamconn")


def make_app(token: str | None, metrics: Metrics, status: Callable[[], dict[str, Any]]) -> web.Application:
    async def probe(request: web.Request) -> web.Response:
        now, verdict = status(), PROBES[request.path]
        body = now if has_token(request, token) else {verdict: now[verdict]}
        return web.json_response(body, status=200 if now[verdict] else 503)

    async def scrape(request: web.Request) -> web.Response:
        status()  # It brings the gauges up to date.
        body = await asyncio.to_thread(generate_latest, metrics.registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    app = guarded_app(token)
    app.add_routes([web.get("/metrics", scrape), *(web.get(path, probe) for path in PROBES)])
    return app


class HttpServer:
    def __init__(self, app: web.Application, config: Config) -> None:
        self._host, _, port = config.http.removeprefix("http://").rstrip("/").rpartition(":")
        if not self._host or not port.isdecimal() or int(port) >= 2**16:
            raise InputError(f"--http cannot be {config.http!r}: give a host and a port, like 127.0.0.1:9561")
        self._port, self._config = int(port), config
        # Scanners send malformed requests, and each would be logged with a traceback.
        logging.getLogger("aiohttp.server").addFilter(lambda record: not _is_bad_request(record))
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)

    async def start(self) -> str:
        """Start serving, and return the page's address."""
        await self._runner.setup()
        try:
            await self._listen()
        except AddressBusy:
            if not self._config.any_port:
                raise
            self._port = 0
            await self._listen()
        if self._config.token is None and not is_loopback(self._host):
            log.warning("anyone who can reach %s can read results and set marks: give --token", self._config.http)
        return f"http://{self._host}:{self._port}/"

    async def keep_listening(self) -> None:
        """Windows' default event loop closes the socket if a client resets while it is accepted (CPython, gh-93821)."""
        if any(listening.fileno() < 0 for listening in self._server.sockets):
            self._stop_listening()
            await self._listen()
            log.warning("the system closed the HTTP socket, and it has been opened again")

    async def stop(self) -> None:
        self._stop_listening()
        await self._runner.cleanup()

    async def _listen(self) -> None:
        assert self._runner.server
        loop, cannot = asyncio.get_running_loop(), f"--http cannot listen at {self._config.http}"
        try:
            self._server = await loop.create_server(self._runner.server, self._host.strip("[]"), self._port)
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise AddressBusy(f"{cannot}: it is in use: stop the program there, or give another port") from None
            raise InputError(f"{cannot}: {error}") from None
        self._port = self._server.sockets[0].getsockname()[1]

    def _stop_listening(self) -> None:
        with suppress(ValueError):  # Some loops refuse to let go of a socket that is closed.
            self._server.close()


def _is_bad_request(record: logging.LogRecord) -> bool:
    return bool(record.exc_info) and isinstance(record.exc_info and record.exc_info[1], HttpProcessingError)
