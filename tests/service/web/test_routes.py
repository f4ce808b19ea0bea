import asyncio
import re
import socket
import threading
from pathlib import Path

import pytest

from streamconn import Layout
from streamconn.service.web import _routes
from streamconn.service.web._page_state import PageState
from tests.report.networks import grid, random_edges, result, serving

EDGES = [(0, 1, 2.0), (1, 2, 1.0), (3, 0, -0.5)]


@pytest.fixture
def page_state():
    page_state = PageState()
    for end_s in (60, 120):
        page_state.add_result(result(EDGES, end_s=end_s))
    return page_state


@pytest.fixture
async def client(page_state):
    async with serving(page_state) as client:
        yield client


async def get(client, path, status=200):
    response = await client.get(f"/api/{path}")
    assert response.status == status, await response.text()
    return await response.json()


async def test_the_only_stream_and_well_need_no_naming(client):
    network = await get(client, "network?top=2")
    assert (network["stream"], network["well"], network["end_s"]) == ("rig", "all", 120)
    assert network["edges"] == {
        "n_matching": 3,
        "source": [0, 3],
        "target": [1, 0],
        "weight": [2, -0.5],
        "delay_ms": [3, 3],
        "z": [20, -5],
    }
    assert (await get(client, "network?sign=inhibitory"))["edges"]["source"] == [3]
    trend = await get(client, "trend")
    assert (trend["end_s"], trend["spikes_per_s"], trend["ei_ratio"]) == ([60, 120], [20, 20], [2, 2])
    correlogram = await get(client, "correlogram?source=1&target=2")
    assert correlogram["counts"][correlogram["lags_ms"].index(3)] == 102


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("network?top=-1", 400, "top"),
        ("network?top=many", 400, "top"),
        ("network?kind=map", 400, "kind"),
        ("network?wel=A1", 400, "wel"),
        ("network?channel=99999999999999999999", 400, "channel"),
        ("network?well=Z9", 404, "there is: all"),
        ("network?stream=null", 404, "there is: rig"),
        ("network?kind=connectome", 404, "not ready"),
        ("correlogram?source=1", 400, "target"),
        ("raster", 404, "no spikes"),
        ("change", 404, "no such mark"),
    ],
)
async def test_a_request_that_cannot_be_answered_says_why(client, path, status, words):
    assert words in (await get(client, path, status))["error"]


async def test_a_choice_of_wells_is_never_guessed(page_state, client):
    layout = Layout.of(4, wells=["A1", "A1", "B2", "B2"])
    for well, edge in [("A1", (0, 1, 1)), ("B2", (3, 2, -1))]:
        page_state.add_result(result([edge], layout, well=well, end_s=125))
    assert "A1, B2" in (await get(client, "network", 400))["error"]
    assert (await get(client, "network?well=B2"))["channels"]["channel"] == [2, 3]
    wells = (await get(client, "wells"))["wells"]
    assert [(w["well"], [line[4] for line in w["sketch"]]) for w in wells] == [("A1", [1]), ("B2", [-1])]


async def test_a_large_network_is_sent_only_as_far_as_drawn_and_prepared_off_the_loop(page_state, client, monkeypatch):
    page_state.add_result(result(random_edges(4096, 160_000), grid(64), end_s=125))
    threads, network = [], _routes.network_view
    monkeypatch.setattr(
        _routes, "network_view", lambda *a, **k: threads.append(threading.get_ident()) or network(*a, **k)
    )
    response = await client.get("/api/network")
    assert len(await response.read()) < 250_000
    assert (await response.json())["edges"]["n_matching"] == 160_000
    assert threads[0] != threading.get_ident()


async def test_a_mark_sets_the_baseline_also_for_a_later_run_on_the_same_channels(page_state, client):
    response = await client.post("/api/marks", json={"label": " drug\nadded "})
    [mark] = (await response.json())["marks"]
    assert (mark["label"], mark["time_s"], mark["has_baseline"]) == ("drug added", 120, True)
    page_state.add_result(result([*EDGES[:2], (5, 6, 1.0)], end_s=150))
    change = await get(client, f"change?mark={mark['id']}")
    assert change["windows"] == {"earlier": [0, 60], "baseline": [60, 120], "present": [90, 150]}
    assert (change["gained"]["source"], change["lost"]["source"]) == ([5], [3])
    assert "50%" in change["notes"][-1]
    page_state.add_result(result(EDGES, run="2"))
    assert "restarted" in (await get(client, "change"))["notes"][-1]
    page_state.add_result(result(EDGES, grid(4, labels=range(16, 0, -1)), run="3"))
    assert "other channels" in (await get(client, "change", 404))["error"]


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"data": b'{"label": "\xff"}', "headers": {"Content-Type": "application/json"}}, 400),
        ({"json": {"label": "\ud800"}}, 400),
        ({"json": {"label": " "}}, 400),
        ({"json": {"label": "x" * 201}}, 400),
        ({"json": {"label": 5}}, 400),
        ({"json": {"label": "x", "stream": "other"}}, 400),
    ],
)
async def test_a_malformed_mark_is_refused(page_state, client, request_, status):
    assert (await client.post("/api/marks", **request_)).status == status
    assert page_state.n_marks == 0


async def test_the_command_sets_a_mark_and_explains_a_refusal(page_state, client, cli):
    address = f"127.0.0.1:{client.port}"
    done = await asyncio.to_thread(cli, "mark", "10 µM PTX", "--http", address)
    assert "at 120.0 s" in done.stdout
    assert page_state.streams["rig"].marks[0].label == "10 µM PTX"
    done = await asyncio.to_thread(cli, "mark", "x", "--stream", "other", "--http", address, code=2)
    assert "no stream 'other'" in done.stderr


def test_the_command_says_when_no_service_listens(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = cli("mark", "x", "--http", f"127.0.0.1:{unused.getsockname()[1]}", code=2)
    assert "streamconn serve" in done.stderr


async def test_the_manual_names_every_route_and_its_fields(client):
    manual = (Path(__file__).parents[3] / "docs/http.md").read_text(encoding="utf-8")
    routes = {route.resource.canonical for route in client.app.router.routes()} - {"/"}
    assert routes == set(re.findall(r"/api/\w+", manual))
    await client.post("/api/marks", json={"label": "x"})
    network, change = await get(client, "network"), await get(client, "change")
    fields = [
        *network,
        *network["channels"],
        *network["edges"],
        *change,
        *change["measures"][0],
        *change["mark"],
    ]
    assert [field for field in [*fields, *await get(client, "trend")] if f"`{field}`" not in manual] == []
