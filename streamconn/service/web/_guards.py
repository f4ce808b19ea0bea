"""Who may ask what. One middleware holds every guard, so that no route can go without one."""

import hmac
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web

PROBES = {"/healthz": "healthy", "/readyz": "ready"}  # Anyone may have their verdict. The reasons need the token.
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def guarded_app(token: str | None) -> web.Application:
    """An application without routes."""

    @web.middleware
    async def guard(request: web.Request, handler: Callable[..., Awaitable[web.StreamResponse]]) -> web.StreamResponse:
        refusal = _refusal(request, token)
        try:
            response = await handler(request) if refusal is None else refusal
        except web.HTTPException as error:
            error.headers.update(_HEADERS)
            raise
        response.headers.update(_HEADERS)
        return response

    return web.Application(middlewares=[guard], client_max_size=2**16)


def has_token(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    given = given if scheme.lower() == "bearer" else request.query.get("token", "")
    return token is None or hmac.compare_digest(*(t.encode(errors="replace") for t in (given, token)))


def _refusal(request: web.Request, token: str | None) -> web.Response | None:
    if request.path not in PROBES and not has_token(request, token):
        text = "Give the service's token: add ?token=... to the address, or send Authorization: Bearer.\n"
        return web.Response(status=401, text=text, headers={"WWW-Authenticate": "Bearer"})
    if _has_foreign_host(request):
        return web.json_response({"error": "on loopback, address the service as 127.0.0.1 or localhost"}, status=403)
    if request.method in ("GET", "HEAD") or request.match_info.http_exception:
        return None
    if _has_foreign_origin(request):
        return web.json_response({"error": "a page from another origin may not set marks"}, status=403)
    if request.content_type != "application/json":  # Another site must ask before it sends JSON, and we never agree.
        return web.json_response({"error": "send the mark with Content-Type: application/json"}, status=415)
    return None


def _has_foreign_origin(request: web.Request) -> bool:
    is_own = request.headers.get("Origin", f"//{request.host}").partition("//")[2] == request.host
    return not is_own and request.headers.get("Sec-Fetch-Site") != "same-origin"


def _has_foreign_host(request: web.Request) -> bool:
    """A site that points its own name at 127.0.0.1 would otherwise count as our origin."""
    local = request.get_extra_info("sockname")
    if not local or not ipaddress.ip_address(local[0]).is_loopback:
        return False
    try:
        name = urlsplit(f"//{request.host}").hostname or ""
        if name not in ("localhost", socket.gethostname().lower()):
            ipaddress.ip_address(name)
    except ValueError:
        return True
    return False
