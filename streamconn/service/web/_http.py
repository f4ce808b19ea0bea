"""The HTTP server: metrics, probes, the token, and the page's routes."""

import asyncio
import errno
import hmac
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import generate_latest

from streamconn.service._config import Config
from streamconn.service._metrics import Metrics
from streamconn.support import InputError
from streamconn.wire import is_loopback

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_PROBES = {"/healthz": "healthy", "/readyz": "ready"}
log = logging.getLogger("streamconn")


def make_app(token: str | None, metrics: Metrics, status: Callable[[], dict[str, Any]]) -> web.Application:
    def is_allowed(request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        given = given if scheme.lower() == "bearer" else request.query.get("token", "")
        return token is None or hmac.compare_digest(*(t.encode(errors="replace") for t in (given, token)))

    @web.middleware
    async def check_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in _PROBES or is_allowed(request):
            return await handler(request)
        text = "Give the service's token: add ?token=... to the address, or send Authorization: Bearer.\n"
        return web.Response(status=401, text=text, headers={"WWW-Authenticate": "Bearer"})

    async def probe(request: web.Request) -> web.Response:
        """Anyone may have the verdict. The reasons need the token."""
        now, verdict = status(), _PROBES[request.path]
        body = now if is_allowed(request) else {verdict: now[verdict]}
        return web.json_response(body, status=200 if now[verdict] else 503)

    async def scrape(request: web.Request) -> web.Response:
        status()  # It brings the gauges up to date.
        body = await asyncio.to_thread(generate_latest, metrics.registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    app = web.Application(middlewares=[check_token], client_max_size=2**16)
    app.add_routes([web.get("/metrics", scrape), *(web.get(path, probe) for path in _PROBES)])
    return app


async def listen(app: web.Application, config: Config) -> tuple[web.AppRunner, str]:
    """Start serving, and return the page's address."""
    host, _, port = config.http.removeprefix("http://").rstrip("/").rpartition(":")
    if not host or not port.isdecimal() or int(port) >= 2**16:
        raise InputError(f"--http cannot be {config.http!r}: give a host and a port, like 127.0.0.1:9561")
    # Scanners send malformed requests, and each would be logged with a traceback.
    logging.getLogger("aiohttp.server").addFilter(lambda record: not _is_bad_request(record))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    for number in (int(port), 0) if config.any_port else (int(port),):
        try:
            await web.TCPSite(runner, host.strip("[]"), number).start()
        except (OSError, UnicodeError) as error:
            busy = getattr(error, "errno", None) == errno.EADDRINUSE
            reason = "it is in use: stop the program there, or give another port" if busy else error
        else:
            if config.token is None and not is_loopback(host):
                log.warning("anyone who can reach %s can read results and set marks: give --token", config.http)
            return runner, f"http://{host}:{runner.addresses[0][1]}/"
    await runner.cleanup()
    raise InputError(f"--http cannot listen at {config.http}: {reason}")


def _is_bad_request(record: logging.LogRecord) -> bool:
    return bool(record.exc_info) and isinstance(record.exc_info and record.exc_info[1], HttpProcessingError)
