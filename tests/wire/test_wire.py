"""Publisher, the player, the outlet and subscribe, over loopback."""

import asyncio
import itertools
import math
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from streamconn import InputError, Layout, Publisher, Result, subscribe
from streamconn.service._config import Config
from streamconn.service._result_socket import ResultSocket
from streamconn.spikes import SpikeBatch
from streamconn.wire._results import topic
from streamconn_replay._player import play
from tests.service.harness import free_endpoint, wait_for

ANY_PORT = "tcp://127.0.0.1:*"
LAYOUT = Layout.of(3, labels=["a", "b", "c"], x_um=[0, 1, None], y_um=[0, 1, 2])


def result(end_s, n_edges=1, **changes):
    numbers, values = np.arange(n_edges, dtype=np.uint32), np.full(n_edges, -0.5, np.float32)
    made = Result(
        kind="graph", stream="rig", well="all", run="a", start_s=0.0, end_s=end_s, final=False, n_spikes=9, n_active=3,
        lost_messages=0, method={"name": "tspe"}, notes=[], metrics={"swi": None}, source=numbers, target=numbers + 1,
        weight=values, delay_ms=-values, z=values, nodes=numbers[:3], rates_hz=-values[:3], layout=LAYOUT,
    )  # fmt: skip
    return replace(made, **changes)


@contextmanager
def sub_socket(endpoint, prefix=b"", **options):
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        for name, value in ({"linger": 0, "rcvtimeo": 60_000} | options).items():
            setattr(socket, name, value)
        socket.subscribe(prefix)
        socket.connect(endpoint)
        yield socket


def played(batches, speed, pause_s=0.0):
    endpoint, heard = free_endpoint(), []
    options = {"bind": endpoint, "speed": speed}
    player = threading.Thread(target=play, args=(batches, LAYOUT, 1000.0), kwargs=options, daemon=True)
    player.start()
    with sub_socket(endpoint, rcvhwm=1) as socket:
        time.sleep(pause_s)
        while not heard or heard[-1][0] != b"end":
            name, payload = socket.recv_multipart()
            heard.append((name, msgpack.unpackb(payload)))
    player.join(60)
    return heard


@pytest.fixture
def outlet():
    with closing(ResultSocket(Config(publish=ANY_PORT))) as made:
        yield made


def welcome(outlet, done):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        outlet.welcome()
        time.sleep(0.005)


def publish(outlet, *results):
    for one in results:
        outlet.announce(one)
        outlet.send_result(one)


def test_the_player_waits_for_a_slow_subscriber_and_keeps_its_promises():
    samples = np.sort(np.r_[np.random.default_rng(0).integers(0, 10**6, 3_000_000), np.full(50_000, 777)])
    heard = played([SpikeBatch(samples, (samples % 3).astype(np.uint32), 10**6)], math.inf, pause_s=0.5)
    assert (heard[0][0], heard[0][1]["labels"], heard[0][1]["x_um"]) == (b"layout", ["a", "b", "c"], [0, 1, None])
    messages = [fields for name, fields in heard if name == b"spikes"]
    parts = [np.frombuffer(message["samples"], "<i8") for message in messages]
    np.testing.assert_array_equal(np.concatenate(parts), samples)
    assert [message["seq"] for message in messages] == list(range(len(messages)))
    assert all(part.min() >= before["until"] for before, part in zip(messages, parts[1:], strict=False))
    assert messages[-1]["until"] == 10**6


def test_a_paced_replay_starts_at_the_first_spike_and_keeps_the_clock_running():
    started = time.monotonic()
    heard = played([SpikeBatch(np.array([2_000_000, 2_002_999]), np.zeros(2, np.uint32), 2_003_000)], speed=10)
    untils = [fields["until"] for name, fields in heard if name == b"spikes"]
    assert untils == list(range(2_000_500, 2_003_001, 500))
    assert time.monotonic() - started >= 0.25


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1.5], [0], 10), "whole numbers"),
        (([1], [-1], 10), "channels must lie in 0 ... 2"),
        (([1], [3], 10), "channels must lie in 0 ... 2"),
        (([1, 2], [0], 10), "2 samples and 1 channels"),
        (([], [], 4), "until fell"),
    ],
)
def test_a_publisher_refuses_what_the_service_would(arguments, words):
    with Publisher(3, 1000, bind=ANY_PORT) as rig:
        rig.send([], [], np.int64(5))
        with pytest.raises(InputError, match=words):
            rig.send(*arguments)


def test_a_busy_or_malformed_endpoint_is_explained():
    with Publisher(3, 1000, bind=ANY_PORT) as rig, pytest.raises(InputError, match="is in use"):
        Publisher(3, 1000, bind=rig.endpoint)
    for endpoint in ("5560", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"):
        with pytest.raises(InputError, match="write it like"):
            subscribe(endpoint)


def test_a_name_cannot_pose_as_another_level_of_a_topic():
    assert topic("graph", "a/b%", "Bé 1\n") == b"graph/a%2Fb%25/B%C3%A9 1%0A/"


def test_a_late_joiner_gets_the_latest_and_subscribe_spares_the_others_a_repeat(outlet):
    publish(outlet, result(5), result(10))
    with sub_socket(outlet.endpoint, b"graph/") as plain:
        welcome(outlet, lambda: plain.poll(0))
        with subscribe(outlet.endpoint, timeout_s=60) as results:
            wait_for(lambda: outlet._socket.poll(0))
            time.sleep(0.2)  # All its subscriptions are in.
            outlet.welcome()
            publish(outlet, result(15))
            assert [next(results).end_s for _ in range(2)] == [10, 15]
        heard = [msgpack.unpackb(plain.recv_multipart()[1]) for _ in range(2)]
    assert [(fields["end_s"], fields.get("repeat")) for fields in heard] == [(10, True), (15, None)]


async def test_subscribe_yields_results_with_their_layout_plainly_and_async(outlet):
    publish(outlet, result(5), result(5, kind="connectome", detail={"a": 1}), result(5, stream="other"))

    async def serve():
        while True:
            outlet.welcome()
            await asyncio.sleep(0.005)

    serving = asyncio.create_task(serve())
    with subscribe(outlet.endpoint, stream="rig", timeout_s=60) as results:
        got = {one.kind: one for one in (await anext(results), await asyncio.to_thread(next, results))}
    serving.cancel()
    assert (got["graph"].layout, got["connectome"].layout, got["connectome"].detail) == (LAYOUT, LAYOUT, {"a": 1})
    assert list(got["graph"].to_networkx().edges(data="weight")) == [(0, 1, -0.5)]
    with subscribe(free_endpoint(), timeout_s=0.01) as results, pytest.raises(TimeoutError):
        next(results)


def test_a_stuck_consumer_delays_nobody_and_holds_bounded_memory(outlet):
    publish(outlet, result(0))
    with sub_socket(outlet.endpoint, b"graph/", rcvhwm=1) as stuck, sub_socket(outlet.endpoint, b"graph/") as live:
        welcome(outlet, lambda: stuck.poll(0) and live.poll(0))
        results = (got for _, body in iter(live.recv_multipart, None) if "repeat" not in (got := msgpack.unpackb(body)))
        for end_s in range(1, 3000):
            publish(outlet, result(end_s, 1000))
            assert next(results)["end_s"] == end_s
        kept = itertools.takewhile(bool, iter(lambda: stuck.poll(200) and stuck.recv_multipart(), None))
        assert sum(1 for _ in kept) < 2000


def test_the_rigs_and_consumers_side_never_loads_numba():
    code = (
        "import sys, streamconn, streamconn.cli._main, streamconn_replay._player\n"
        "streamconn.Publisher, streamconn.subscribe\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
