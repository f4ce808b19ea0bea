"""Stand-ins on real sockets, read by `streamconn serve`."""

import re
import socket
import threading
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pytest
from open_ephys.streaming import EventListener

from streamconn.wire.rigs._protocols import PROTOCOLS
from tests.service.harness import Consumer, Rig, free_endpoint, served, wait_for
from tests.wire.rigs.standins import BLOCK, RATE_HZ, RIGS, culture, json_spike, json_ttl


@contextmanager
def standing_in(protocol):
    """An endpoint, and a function that waits for a client and sends it messages."""
    if protocol == "intan":
        with socket.create_server(("127.0.0.1", 0)) as server:

            def send(messages):
                with server.accept()[0] as client:
                    server.close()  # As RHX does.
                    for [chunk] in messages:
                        client.sendall(chunk)

            yield f"tcp://127.0.0.1:{server.getsockname()[1]}", send
        return
    with Rig() as rig:
        rig.socket.sndhwm, rig.socket.xpub_nodrop = 1000, True  # A busy machine slows the test, and loses nothing.

        def send(messages):
            rig.await_service()
            for frames in messages:
                rig.socket.send_multipart(frames)

        yield rig.endpoint, send


def excitatory(result):
    labels, edges = result.layout.labels, zip(result.source, result.target, result.weight, strict=True)
    return [(labels[source], labels[target]) for source, target, weight in edges if weight > 0]


@pytest.mark.parametrize("kind", RIGS.values(), ids=RIGS)
def test_the_service_finds_the_planted_edge_and_survives_a_restart(kind):
    start = 2**32 - 3 * RATE_HZ if kind.protocol == "intan" else 75_742  # Intan's clock wraps on the way.
    first, second = culture(5, start=start), culture(2, seed=1)
    flags = ["--protocol", kind.protocol, *([] if kind.sends_rate else ["--sample-rate", RATE_HZ])]
    with (
        standing_in(kind.protocol) as (endpoint, send),
        served("--connect", endpoint, *flags) as service,
        service.subscribe(kind="graph") as results,
    ):
        send(chain(kind.encode(first), kind.encode(second)))
        final = next(result for result in results if result.final)
        wait_for(lambda: service.metric("spikes_received_total") == len(first) + len(second))
        metric = service.metrics()
    assert (final.n_spikes, final.n_active, final.lost_messages) == (len(first), 8, 0)
    assert excitatory(final) == [(kind.label(2), kind.label(5))]
    assert 4 <= final.delay_ms[final.weight.argmax()] <= 5
    assert metric("spikes_discarded_total") == metric("messages_rejected_total") == metric("messages_lost_total") == 0


def test_marks_units_strays_and_bad_messages_reach_the_service_as_such():
    good = [json_spike(sample, "E", unit=1 + channel % 2) for sample, channel in culture(7)]
    odd = [json_ttl(80_000, 0, True), json_spike(0, "E"), json_spike(10**14, "E"), [b"\1\0", b"{"]]
    at = sum(sample < 80_000 for sample, _ in culture(7))
    with (
        standing_in("open-ephys") as (endpoint, send),
        served("--connect", endpoint, "--protocol", "open-ephys", "--split-units") as service,
        service.subscribe(kind="graph") as results,
    ):
        consumer = Consumer(service.publish)
        send(good[:at] + odd + good[at:])
        mark = consumer.until(lambda topic, _: topic.startswith("mark/"))
        assert (mark["label"], mark["time_s"]) == ("TTL 1", 4.0)
        assert {"E unit 1", "E unit 2"} <= set(next(results).layout.labels)
        wait_for(lambda: service.metric("spikes_received_total") == len(good) + 2)
        metric = service.metrics()
    assert [metric("spikes_discarded_total", reason=reason) for reason in ("late", "stray_timestamp")] == [1, 1]
    assert metric("messages_rejected_total") == 1


def test_two_rigs_of_a_kind_are_two_streams_and_a_lost_message_marks_only_one():
    messages = list(RIGS["zmq-interface"].encode(culture(7)))
    with (
        standing_in("open-ephys-zmq") as (whole, send_whole),
        standing_in("open-ephys-zmq") as (lossy, send_lossy),
        served("--connect", whole, "--connect", lossy, "--protocol", "open-ephys-zmq") as service,
        service.subscribe(kind="graph") as results,
    ):
        send_whole(messages)
        send_lossy(messages[:100] + messages[103:])
        lost = {}
        while len(lost) < 2:
            result = next(results)
            lost[result.stream] = result.lost_messages
    assert lost == {whole.replace("tcp://", "culture@"): 0, lossy.replace("tcp://", "culture@"): 3}


def test_the_diagnosis_names_each_rigs_trouble():
    with (
        standing_in("maxwell") as (silent, _),
        standing_in("open-ephys") as (other, send),
        served(
            *("--protocol", "maxwell", "--connect", (absent := free_endpoint())),
            *("--connect", silent, "--connect", other),
        ) as service,
    ):
        send([json_spike(1, "E")])
        wait_for(lambda: service.says(f"Not connected to {absent}"))
        wait_for(lambda: service.says(f"Connected to {silent}, but it has been silent"))
        wait_for(lambda: service.says(f"{other} look like open-ephys, not maxwell"))


def test_open_ephys_own_listener_reads_the_json_stand_in():
    spikes, ttls = [], []
    with standing_in("open-ephys") as (endpoint, send):
        listener = EventListener("127.0.0.1", int(endpoint.rpartition(":")[2]))
        thread = threading.Thread(target=listener.start, args=(ttls.append, spikes.append), daemon=True)
        thread.start()
        send([*RIGS["json"].encode(culture(1)), json_ttl(30_000, 2, True)])
        wait_for(lambda: ttls)
        listener.stop()
        thread.join()
        listener.context.destroy(linger=0)
    heard = sorted((spike["sample_number"], spike["electrode"]) for spike in spikes)
    assert heard == [(sample, f"Electrode {channel + 1}") for sample, channel in culture(1)]
    assert [(ttl["line"], ttl["state"]) for ttl in ttls] == [(2, True)]


def test_the_manuals_ten_line_publisher_feeds_the_service():
    manual = (Path(__file__).parents[3] / "docs/rigs.md").read_text(encoding="utf-8")
    script = re.search(r"## Any other rig\n.*?```python\n(.*?)```", manual, re.DOTALL)[1]
    assert len(script.splitlines()) <= 10 and "streamconn" not in script
    endpoint, spikes = free_endpoint(), culture(5)

    def read_blocks():
        while not service.status()["streams"]:
            yield [], [], 0  # A plain publisher's first messages go nowhere.
        for until in range(5 * BLOCK, 6 * RATE_HZ, 5 * BLOCK):
            block = [spike for spike in spikes if until - 5 * BLOCK <= spike[0] < until]
            yield [sample for sample, _ in block], [channel for _, channel in block], until

    with served("--connect", endpoint) as service, service.subscribe(kind="graph") as results:
        names = {"read_blocks": read_blocks}
        exec(script.replace(PROTOCOLS["native"], endpoint), names)
        result = next(results)
        names["socket"].close(linger=0)
    assert (result.stream, result.end_s, excitatory(result)) == ("rig1", 5, [("2", "5")])
    assert result.n_spikes == sum(sample < 5 * RATE_HZ for sample, _ in spikes)


def test_a_dropped_link_is_noted_where_the_rig_has_no_counter():
    endpoint, messages = free_endpoint(), RIGS["json"].encode(culture(4))
    with served("--connect", endpoint, "--protocol", "open-ephys") as service:
        for part, n_received in ((messages[:400], 400), (messages[500:900], 800)):
            with Rig(endpoint) as rig:
                rig.await_service()
                for frames in part:
                    rig.socket.send_multipart(frames)
                wait_for(lambda n=n_received: service.metric("spikes_received_total") == n)
            wait_for(lambda: service.says("Not connected"))
        assert service.metric("messages_lost_total") == 1
