"""One running service, fed by a rig that knows only the protocol's text. Each test has streams of its own."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from streamconn import Layout, Publisher
from streamconn.wire._native import MAX_MESSAGE_BYTES
from tests.service.harness import (
    RATE_HZ,
    Consumer,
    Rig,
    assert_same,
    bad_messages,
    batch_result,
    culture,
    free_endpoint,
    served,
    spikes,
    wait_for,
)

DOCS = Path(__file__).parents[2] / "docs"
FLAGS = ("--window", 20, "--every", 5, "--refit-every", 10, "--max-lag", "inf")


@pytest.fixture(scope="module")
def lab():
    spare = free_endpoint()
    with Rig() as rig, served("--connect", rig.endpoint, "--connect", spare, *FLAGS) as service:
        rig.await_service()
        service.spare = spare
        yield rig, service


@pytest.fixture
def rig(lab):
    return lab[0]


@pytest.fixture
def service(lab):
    yield lab[1]
    wait_for(lambda: lab[1].unaccounted() == lab[1].metric("spikes_pending") == 0, 60)
    assert "Traceback" not in lab[1].log


@pytest.fixture
def consumer(service):
    made = Consumer(service.publish)
    yield made
    made.socket.close()


@pytest.fixture
def rise(service):
    """How far a metric has risen since the test began."""
    before = service.metrics()
    return lambda name, **labels: service.metric(name, **labels) - before(name, **labels)


def test_every_window_is_published_and_equals_a_batch_analysis(rig, service, consumer, rise):
    messages = culture(33)
    rig.play(messages, stream="plain")
    assert_same(consumer.final("plain"), batch_result(messages, "connectome"))
    graphs = consumer.of("graph", "plain")
    assert [(g["end_s"], g["final"]) for g in graphs] == [*((end_s, False) for end_s in range(5, 31, 5)), (33, True)]
    for graph in graphs:
        assert_same(graph, batch_result(messages, end_s=graph["end_s"]))
    assert np.frombuffer(graphs[-1]["delay_ms"], "<f4")[0] == 5.0
    assert [connectome["end_s"] for connectome in consumer.of("connectome", "plain")] == [10, 20, 30, 33]
    assert_same(consumer.final("plain", "coactivity"), batch_result(messages, "coactivity"))
    assert [together["end_s"] for together in consumer.of("coactivity", "plain")] == [10, 20, 30, 33]
    with service.subscribe(stream="plain", kind="coactivity") as results:
        assert service.metric("mean_sttc", stream="plain") == next(results).metrics["mean_sttc"] > 0
    assert "topology" in consumer.final("plain", "detail")["detail"]
    assert len(consumer.of("summary", "plain")) == 11 and "source" not in consumer.of("summary", "plain")[0]
    assert rise("spikes_received_total") == sum(message["samples"].size for message in messages)
    assert service.metric("edges", stream="plain", kind="graph", sign="excitatory") >= 1
    evidence = json.loads(service.get("/api/correlogram?stream=plain&source=0&target=1")[1])
    assert evidence["lags_ms"][np.argmax(evidence["counts"])] == 5


def test_bad_messages_and_duplicates_leave_the_clean_result(rig, consumer, rise):
    messages, bad = culture(20), bad_messages(10, 10 * RATE_HZ, stream="dirty")
    rig.play(messages[:10], end=False, stream="dirty")
    for _, frames in bad:
        rig.socket.send_multipart(frames)
    rig.play(messages[8:], stream="dirty")
    assert_same(consumer.final("dirty"), batch_result(messages, "connectome"))
    assert consumer.final("dirty")["lost_messages"] == rise("messages_lost_total") == 0
    for reason, n_messages in Counter(reason for reason, _ in bad).items():
        assert rise("messages_rejected_total", reason=reason) == n_messages
    assert rise("spikes_discarded_total", reason="duplicate") == sum(m["samples"].size for m in messages[8:10])


def test_a_gap_marks_exactly_the_windows_that_it_touches(rig, consumer, rise):
    messages = culture(40)
    rig.play(messages[:11] + messages[13:], stream="gappy")
    consumer.final("gappy")
    lost = {graph["end_s"]: graph["lost_messages"] for graph in consumer.of("graph", "gappy")}
    assert lost == {5: 0, 10: 0, 15: 2, 20: 2, 25: 2, 30: 2, 35: 0, 40: 0}
    assert rise("messages_lost_total") == 2


def test_late_spikes_and_those_beyond_the_end_are_counted(rig, consumer, rise):
    rig.play([spikes(0, 1000, [10, 5000]), spikes(1, 2000, [-4, 999, 1000])], stream="untidy")
    assert consumer.final("untidy")["n_spikes"] == 2
    wait_for(lambda: rise("spikes_discarded_total", reason="after_end") == 1)
    assert (rise("spikes_discarded_total", reason="late"), rise("spikes_analysed_total")) == (2, 2)


def test_days_of_silence_publish_few_windows_and_miss_no_spike(rig, consumer):
    day = 86_400 * RATE_HZ
    rig.play([*culture(5), spikes(5, 3 * day, [day + 7]), spikes(6, 3 * day + RATE_HZ, [3 * day])], stream="asleep")
    assert consumer.final("asleep")["n_spikes"] == 1
    graphs = consumer.of("graph", "asleep")
    assert len(graphs) < 150
    assert [graph["end_s"] - 86_400 for graph in graphs[:-1] if graph["n_spikes"] == 1] == [5, 10, 15, 20]


def test_a_rig_may_start_later_drop_its_link_and_restart(service, consumer):
    messages = culture(20)
    wait_for(lambda: service.says(f"Not connected to {service.spare}"))
    for run, part in (("old", culture(7, seed=1)), ("new", messages[:12]), ("new", messages[12:])):
        with Rig(service.spare) as rig:
            rig.await_service()
            rig.play(part, end=part[-1] is messages[-1], stream="fickle", run=run)
    assert_same(consumer.final("fickle", run="new"), batch_result(messages, "connectome"))


def test_a_clock_that_steps_back_gets_a_new_window_on_the_wire_and_on_the_page(rig, service, consumer):
    after = culture(12, seed=1)
    rig.play([*culture(30), *(message | {"seq": 30 + message["seq"]} for message in after)], stream="rewound")
    assert consumer.final("rewound")["n_spikes"] == sum(message["samples"].size for message in after)
    assert service.says("'rewound' has begun an empty window: its clock stepped back")
    assert json.loads(service.get("/api/trend?stream=rewound")[1])["end_s"] == [5, 10, 12]


def test_time_that_was_not_recorded_does_not_pass_for_silence(service, consumer):
    layout = Layout.of(8, wells="AAAABBBB")
    with Publisher(layout, RATE_HZ, bind=service.spare, stream="paused", lossless=True) as rig:
        rig.skip(12 * RATE_HZ, 10**9, "B")
        rig.skip(int(2.5 * RATE_HZ), 6 * RATE_HZ)
        for message in culture(20):
            rig.send(message["samples"], message["channels"], message["until"])
    a, b = (consumer.final("paused", "coactivity", well=well) for well in "AB")
    assert (a["observed_s"], b["observed_s"]) == (16.5, 8.5)
    assert b["metrics"]["mean_rate_hz"] == pytest.approx(20, rel=0.1)


def test_the_service_comes_back_after_an_oversized_frame(rig, consumer, rise):
    rig.socket.send_multipart([b"spikes", bytes(MAX_MESSAGE_BYTES + 1)])
    rig.await_service()
    rig.play(culture(3), stream="after")
    assert consumer.final("after")["end_s"] == 3
    assert rise("messages_rejected_total", reason="limit") == 1


def test_wells_and_streams_stay_apart_and_hostile_names_stay_text(rig, service, consumer):
    name, wells = '../x/"}\n\x1b[2Jé', ["A/1"] + ["<b>"] * 7
    rig.send("layout", stream=name, wells=wells)
    for ours, theirs in zip(culture(10), culture(10, seed=1), strict=True):
        rig.play([ours], end=False, stream=name)
        rig.play([theirs], end=False, stream="beside")
    for stream in (name, "beside"):
        rig.send("end", stream=stream)
    assert [consumer.final(name, well=well)["source"] for well in wells[:2]] == [b"", b""]
    assert_same(consumer.final("beside"), batch_result(culture(10, seed=1), "connectome"))
    assert all(topic.count("/") == 3 for topic, fields in consumer.heard if "well" in fields)
    assert service.metric("active_channels", stream=name, well="<b>") == 7
    assert "\x1b" not in service.log


@pytest.mark.parametrize("fault", ["screaming", "artefact"])
def test_a_screaming_electrode_or_an_artefact_is_remarked_on(rig, consumer, fault):
    messages = culture(10, n_channels=64)
    for message in messages:
        start = message["until"] - RATE_HZ
        if fault == "screaming":
            samples, channels = start + np.arange(RATE_HZ), np.full(RATE_HZ, 9)
        else:
            samples, channels = start + 5000 + np.repeat(np.arange(5), 64), np.tile(np.arange(64), 5)
        message.update(samples=np.r_[message["samples"], samples], channels=np.r_[message["channels"], channels])
    rig.play(messages, stream=fault)
    graph = consumer.final(fault, "graph")
    distinct = {spike for message in messages for spike in zip(message["samples"], message["channels"], strict=True)}
    if fault == "screaming":
        assert graph["n_spikes"] == len(distinct) and "Electrode 9" in str(graph["notes"])
    else:  # Its moments are masked.
        assert graph["n_spikes"] <= len(distinct) - 10 * 5 * 64 and 9.5 < graph["observed_s"] < 10
        assert "stimul" in str(graph["notes"])


def test_a_mark_is_published_with_the_streams_time(rig, service, consumer):
    rig.play(culture(3), stream="marked")
    consumer.final("marked")
    assert service.get("/api/marks", b'{"label": "drug added", "stream": "marked"}')[0] == 200
    mark = consumer.until(lambda topic, _: topic == "mark/marked/")
    assert (mark["label"], mark["time_s"]) == ("drug added", 3)


def test_the_manual_lists_every_metric_and_its_consumer_runs(rig, service, consumer, capsys):
    rig.play(culture(3), stream="manual")
    consumer.final("manual")
    names = set(re.findall(r"^# TYPE streamconn_(\w+)", service.get("/metrics")[1], re.MULTILINE))
    table = (DOCS / "operations.md").read_text(encoding="utf-8").partition("## Metrics")[2]
    assert names == set(re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE))))
    [example] = re.findall(r"```python\n(.*?)```", (DOCS / "protocol.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(example.replace("tcp://127.0.0.1:5561", service.publish) + "socket.close(0)", scope := {})
    assert capsys.readouterr().out.startswith(str(scope["graph"]["end_s"]))


def test_replay_and_watch_agree_with_analyze(service, consumer, cli, tmp_path):
    table, messages = tmp_path / "dish.csv", culture(18)
    rows = [f"{s / RATE_HZ},e{c}\n" for m in messages for s, c in zip(m["samples"], m["channels"], strict=True)]
    table.write_text("time_s,channel\n" + "".join(rows), encoding="utf-8")
    cli("replay", table, "--bind", service.spare, "--speed", "max")
    cli("analyze", table, "--out", tmp_path / "out")
    consumer.final("dish")
    with service.subscribe(kind="connectome", stream="dish") as results:
        live = next(results)
    edges = [line.split(",") for line in (tmp_path / "out/dish/connectome.csv").read_text("utf-8-sig").split()[1:]]
    labels = live.layout.labels
    assert [edge[1:3] for edge in edges] == [
        [labels[s], labels[t]] for s, t in zip(live.source, live.target, strict=True)
    ]
    np.testing.assert_allclose([float(edge[3]) for edge in edges], live.weight, rtol=1e-5)
    assert ["e0", "e1"] in [edge[1:3] for edge in edges]
    command = [sys.executable, "-m", "streamconn", "watch", service.publish, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as watch:
        summary = next(s for s in map(json.loads, watch.stdout) if (s["stream"], s["kind"]) == ("dish", "connectome"))
        watch.kill()
    assert (summary["n_spikes"], summary["metrics"]) == (len(rows), live.metrics)
