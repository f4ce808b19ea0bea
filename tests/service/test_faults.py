"""Faults that need a service of their own."""

import itertools
import json
import signal
import sys
import threading
from dataclasses import replace

import msgpack
import numpy as np
import psutil
import pytest

from streamconn import Publisher
from streamconn.service._config import Config
from streamconn.service._health import Health
from streamconn.service._intake import MAX_QUEUE_BYTES, QueueBudget, Reader
from streamconn.service._metrics import Metrics
from streamconn.wire import FORMER_ENDPOINTS, _journal, encode_result
from tests.service.harness import (
    RATE_HZ,
    Consumer,
    Rig,
    assert_same,
    batch_result,
    culture,
    frames,
    free_endpoint,
    served,
    spikes,
    wait_for,
)

FLAGS = ("--window", 20, "--every", 5, "--refit-every", 10, "--max-lag", "inf")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")
ENDLESS_REFIT = """
import numpy as np, streamconn.analyzer, streamconn.analysis._well as analysis
streamconn.analyzer.warm_up = lambda settings, ready: ready()
def endless(job):
    while True:
        np.sort(np.random.random(10**6))
analysis.WellAnalysis.connectome = endless
"""
# What Windows' default event loop does when the first client resets its connection.
WINDOWS_ACCEPT = """
import asyncio, streamconn.analyzer
streamconn.analyzer.warm_up = lambda settings, ready: ready()
Loop = asyncio.selector_events.BaseSelectorEventLoop
accept = Loop._accept_connection
def fail_once(loop, factory, socket, *_):
    Loop._accept_connection = accept
    error = OSError(22, "The specified network name is no longer available")
    loop.call_exception_handler({"message": "Accept failed on a socket", "exception": error, "socket": socket})
    loop.remove_reader(socket)
    socket.close()
Loop._accept_connection = fail_once
"""


def test_after_kill_9_the_window_is_refilled_and_a_replay_gives_the_same_graphs(tmp_path, cli):
    messages, spare = culture(48), free_endpoint()
    with Rig() as rig:
        flags = ("--connect", rig.endpoint, "--connect", spare, "--record", tmp_path, *FLAGS)
        with served(*flags) as service:
            rig.await_service()
            consumer = Consumer(service.publish)
            rig.send("layout", labels=list("abcdefgh"))
            rig.play(messages[:31], end=False)
            rig.send("mark", label="drug added")
            consumer.until(lambda topic, _: topic == "mark/rig/")
            wait_for(lambda: any(any(_journal.read_marks(folder)) for folder in _journal.run_folders(tmp_path)))
            service.process.kill()
        assert json.loads(cli("info", tmp_path, "--json").stdout)["n_spikes"] == sum(
            message["samples"].size for message in messages[:31]
        )
        with served(*flags) as service:
            rig.await_service()
            consumer = Consumer(service.publish)
            rig.play([messages[30], *messages[32:]])
            kept = messages[:31] + messages[32:]
            assert_same(consumer.final(), batch_result(kept, "connectome"))
            live = consumer.of("graph")
            assert [(graph["end_s"], graph["lost_messages"]) for graph in live[:2]] == [(30, 0), (35, 1)]
            assert_same(live[0], batch_result(messages, end_s=30))
            assert consumer.of("layout")[0]["labels"] == list("abcdefgh")
            assert json.loads(service.get("/api/marks?stream=rig")[1])["marks"][0]["time_s"] == 31
            assert service.unaccounted() == 0

            [folder] = _journal.run_folders(tmp_path)
            wait_for(lambda: _journal.last_spikes(folder)[1])
            cli("replay", folder, "--bind", spare, "--speed", "max", "--stream", "again")
            consumer.final("again")
            assert [graph | {"stream": "rig"} for graph in consumer.of("graph", "again")[5:]] == live
            assert consumer.of("mark", "again")[0]["time_s"] == 31


def test_a_restart_keeps_each_wells_trend_and_keeps_the_run_from_a_second_rig(tmp_path):
    messages = [message | {"seq": message["seq"] + 100} for message in culture(30)]
    with Rig() as first, Rig() as second:
        flags = ("--connect", second.endpoint, "--connect", first.endpoint, "--record", tmp_path, *FLAGS)
        with served(*flags) as service:
            first.await_service()
            second.await_service()
            first.play(messages[:1], end=False)
            first.send("layout", wells=list("AAAABBBB"))
            first.play(messages[1:20], end=False)

            def n_journalled():
                folders = _journal.run_folders(tmp_path)
                return sum(r.kind == "graph" for folder in folders for r in _journal.recent_results(folder, None))

            wait_for(lambda: n_journalled() == 8)
        with served(*flags, prelude="import streamconn.service._gate as gate; gate.NAME_HELD_S = 1e9") as service:
            first.await_service()
            second.await_service()
            consumer = Consumer(service.publish)
            second.play([message | {"channels": message["channels"] % 4} for message in messages[20:]], end=False)
            wait_for(lambda: service.metric("messages_rejected_total", reason="name") == 10)
            first.play(messages[20:])
            expected = sum(int((message["channels"] >= 4).sum()) for message in messages[10:])
            assert consumer.final(well="B")["n_spikes"] == expected
            for well in "AB":
                assert json.loads(service.get(f"/api/trend?well={well}")[1])["end_s"] == [5, 10, 15, 20, 25, 30]


def test_a_restart_says_what_its_trends_lack_and_learns_whose_an_older_journals_run_is(tmp_path):
    messages, folder = culture(42), tmp_path / "000001-20260101T000000Z-rig"
    folder.mkdir()
    records = {
        "spikes-000001": [frames("layout", labels=list("abcdefgh")), *(frames("spikes", **m) for m in messages[:40])],
        "results-000002": [encode_result(replace(batch_result(messages, end_s=15), stream="rig", run="a"))],
    }
    for name, series in records.items():
        (folder / f"{name}.scj").write_bytes(_journal.JOURNAL_MAGIC + b"".join(map(_journal.journal_entry, series)))
    with Rig() as rig, served("--connect", rig.endpoint, "--record", tmp_path, *FLAGS) as service:
        assert "lack what came before 15 s and 15 to 40 s" in service.log
        rig.await_service()
        consumer = Consumer(service.publish)
        rig.play(messages[40:])
        assert_same(consumer.final(), batch_result(messages, "connectome"))
        wait_for(lambda: _journal.last_layout(folder)[1] == rig.endpoint)


def test_a_rig_that_sends_in_vain_shows_as_a_problem_until_it_mends():
    prelude = "import streamconn.service._stalls as stalls; stalls.STALLED_AFTER_S = 0.5"
    with Rig() as rig, served("--connect", rig.endpoint, *FLAGS, prelude=prelude) as service:
        rig.await_service()
        numbers = itertools.count()
        wait_for(lambda: rig.send("spikes", **spikes(next(numbers), 0, [7])) or service.says("with nothing analysed"))
        assert service.metric("rig_stalled_seconds", endpoint=rig.endpoint) > 0.5
        rig.send("spikes", **spikes(next(numbers), 5 * RATE_HZ))
        wait_for(lambda: not service.says("with nothing analysed"))
        assert service.metric("rig_stalled_seconds") == 0


def test_the_page_comes_back_after_the_event_loop_has_closed_its_socket():
    with served("--connect", free_endpoint(), prelude=WINDOWS_ACCEPT, ready=False) as service:
        with pytest.raises(OSError):
            service.get("/healthz")
        wait_for(lambda: "opened again" in service.log)
        assert service.get("/healthz")[0] == 200


@posix
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_in_the_middle_of_a_refit(tmp_path, how):
    with (
        Rig() as rig,
        served("--connect", rig.endpoint, "--record", tmp_path, *FLAGS, prelude=ENDLESS_REFIT) as service,
    ):
        rig.await_service()
        rig.play(culture(16), end=False)
        wait_for(lambda: service.metric("publications_total", kind="graph") == 3)
        service.process.send_signal(how)
        assert service.process.wait(30) == 0
        assert "Traceback" not in service.log
    assert (_journal.open_run(tmp_path).notes, _journal.last_spikes(next(tmp_path.iterdir()))[0].seq) == ([], 15)


def test_a_dead_worker_stops_the_service_loudly():
    prelude = "import streamconn.service._run_analysis as s; s.RunAnalysis.handle = lambda *_: 1 / 0"
    with Rig() as rig, served("--connect", rig.endpoint, prelude=prelude) as service:
        rig.await_service()
        consumer = Consumer(service.publish)
        rig.play(culture(1))
        status = consumer.until(lambda topic, fields: topic == "status/" and not fields["healthy"])
        assert "analysis thread died" in status["problems"][-1]
        assert service.process.wait(30) == 1
        assert "ZeroDivisionError" in service.log


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs a limit on another process's memory")
def test_under_a_memory_cap_and_on_a_full_disk_it_refuses_says_so_and_goes_on(tmp_path):
    with Rig() as rig, served("--connect", rig.endpoint, "--record", tmp_path, *FLAGS) as service:
        process = psutil.Process(service.process.pid)
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**31,) * 2)
        process.rlimit(psutil.RLIMIT_FSIZE, (100_000,) * 2)
        rig.await_service()
        consumer = Consumer(service.publish)
        balloon = b"\xdd" + (60_000_000).to_bytes(4, "big") + b"\x90" * 60_000_000  # 3 GB as Python lists.
        for key in ("labels", "unknown"):
            rig.socket.send_multipart([b"layout", b"\x82\xa1v\x01" + msgpack.packb(key) + balloon])
        rig.send("spikes", **spikes(0, 1, n_channels=2**32))
        everyone = np.arange(65_536)
        rig.play([spikes(0, 5 * RATE_HZ, everyone // 2, everyone, n_channels=65_536)], stream="huge")
        wait_for(lambda: service.says("'huge' has no graph: 65536 firing channels") and service.says("The journal"))
        assert service.get("/healthz")[0] == 503
        assert [service.metric("failing", stage=stage) for stage in ("graph", "journal")] == [1, 1]
        rig.play(culture(6))
        assert_same(consumer.final(), batch_result(culture(6), "connectome"))
        assert (service.metric("messages_rejected_total"), service.unaccounted()) == (3, 0)
        assert process.memory_info().rss < 2**30


@pytest.fixture
def reading():
    """Start a reader on its own, without the rest of the service."""
    stopping = threading.Event()

    def start(endpoint, budget=None, **options):
        taken, reader = [], Reader(endpoint, Config(**options), Health(Metrics()), budget or QueueBudget())
        threading.Thread(target=reader.run, args=(taken.extend, stopping), daemon=True).start()
        return reader, taken

    yield start
    stopping.set()


def diagnosed(reader, words):
    return words in str(reader.diagnosis(finished=False))


def test_a_full_queue_pauses_reading_and_drops_nothing(reading):
    budget = QueueBudget()
    budget.add(MAX_QUEUE_BYTES)
    rig = Publisher(1, RATE_HZ, bind="tcp://127.0.0.1:*", lossless=True)
    _, taken = reading(rig.endpoint, budget)
    for until in range(90):
        rig.send([until], [0], until + 1)
    closing = threading.Thread(target=rig.close, daemon=True)
    closing.start()
    closing.join(0.5)
    assert closing.is_alive() and not taken, "the sender must stay until all is read"
    budget.add(-MAX_QUEUE_BYTES)
    wait_for(lambda: len(taken) == 91 and not closing.is_alive())


def test_silence_and_the_wrong_protocol_are_told_apart(reading, monkeypatch):
    monkeypatch.setattr("streamconn.service._intake.SILENT_AFTER_S", 0.2)
    endpoint = free_endpoint()
    native, _ = reading(endpoint)
    wait_for(lambda: diagnosed(native, "Not connected"))
    with Rig(endpoint) as rig:
        rig.await_service()
        wait_for(lambda: diagnosed(native, "has been silent"))
        rig.socket.send_multipart([b"\1\0", b"{}"])
        wait_for(lambda: diagnosed(native, "try --protocol open-ephys"))
        maxwell, _ = reading(endpoint, connect=(endpoint,), protocol="maxwell")
        rig.await_service()
        rig.socket.send_multipart(frames("spikes", **spikes(0, 1)))
        wait_for(lambda: diagnosed(maxwell, "try --protocol native") and not diagnosed(native, "--protocol"))
        intan, _ = reading(endpoint, protocol="intan", sample_rate_hz=30_000)
        wait_for(lambda: diagnosed(intan, "greets in ZeroMQ"))


def test_a_protocols_former_port_is_tried_in_turn_with_its_usual_one(reading, monkeypatch):
    with Rig() as rig:
        monkeypatch.setitem(FORMER_ENDPOINTS, "maxwell", rig.endpoint)
        reader, _ = reading(free_endpoint(), protocol="maxwell")
        wait_for(lambda: reader.link.connected)
