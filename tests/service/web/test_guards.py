"""Every route has every guard, also a route that is added later."""

import pytest
from aiohttp.test_utils import TestClient, TestServer

from streamconn.service._metrics import Metrics
from streamconn.service.web import PageState, add_routes, make_app

TOKEN = {"Authorization": "Bearer word"}
FOREIGN = "other.invalid"


@pytest.fixture
def marks():
    return []


@pytest.fixture
async def client(marks):
    def status():
        return {"ready": True, "healthy": True, "streams": {"secret": {}}}

    app = make_app("word", Metrics(), status)
    add_routes(app, PageState(), status=status, correlogram=None, mark=lambda *mark: marks.append(mark))
    async with TestClient(TestServer(app)) as client:
        yield client


async def test_every_route_wants_the_token_and_our_own_host_name_and_is_never_cached(client):
    routes = [(route.method, route.resource.canonical) for route in client.app.router.routes()]
    assert {("GET", "/"), ("GET", "/metrics"), ("POST", "/api/marks")} < set(routes)
    for method, path in [*routes, ("GET", "/nowhere")]:
        anonymous = await client.request(method, path)
        foreign = await client.request(method, path, headers=TOKEN | {"Host": FOREIGN})
        allowed = await client.request(method, path, headers=TOKEN)
        assert (anonymous.status, foreign.status) == (200 if path in ("/healthz", "/readyz") else 401, 403), path
        assert "secret" not in await anonymous.text() + await foreign.text()
        assert allowed.status not in (401, 403)
        for response in (anonymous, foreign, allowed):
            assert (response.headers["Cache-Control"], response.headers["X-Frame-Options"]) == ("no-store", "DENY")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9561", "Origin": "http://localhost:9561"}, 200),
        ({"Origin": f"https://{FOREIGN}"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://{FOREIGN}", "Host": FOREIGN}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
async def test_only_our_own_page_or_a_program_may_set_a_mark(client, marks, headers, status):
    response = await client.post("/api/marks", json={"label": "x"}, headers=TOKEN | headers)
    assert (response.status, len(marks)) == (status, status == 200)
