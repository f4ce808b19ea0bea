"""The commands, as a user runs them."""

import gc
import re
import socket
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from streamconn import Analyzer, InputError
from streamconn.cli._main import app
from streamconn.service._config import Config
from streamconn.service._service import Service
from streamconn_replay import open_recording
from streamconn_replay._player import parse_speed
from tests.deploy.tools import read
from tests.service.harness import free_endpoint, served
from tests.wire.test_wire import sub_socket


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_the_demo_steps_aside_from_busy_ports_and_finds_real_edges(cli, busy_port):
    out = cli(
        "demo", "--duration", 6, "--http", f"127.0.0.1:{busy_port}", "--publish", f"tcp://127.0.0.1:{busy_port}"
    ).stdout
    assert re.search(r"http://127.0.0.1:\d+/", out) and str(busy_port) not in out
    n_edges, percent_real = map(int, re.search(r"connectome +(\d+) edges, +(\d+)% real.*final", out).groups())
    assert n_edges > 50 and percent_real > 80


def test_a_mistake_exits_2_and_a_busy_port_with_a_code_that_systemd_retries(cli, busy_port):
    flags = ["--http", f"127.0.0.1:{busy_port}", "--publish", "tcp://127.0.0.1:0", "--connect", free_endpoint()]
    assert "it is in use" in cli("serve", *flags, code=75).stderr
    assert "give a host and a port" in cli("serve", *flags, "--http", "nowhere", code=2).stderr
    assert "\nRestartPreventExitStatus=2\n" in read("streamconn@.service")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
async def test_what_cannot_work_is_refused_before_anything_starts(busy_port):
    for options, words in (
        ({"publish": f"tcp://127.0.0.1:{busy_port}"}, "is in use"),
        ({"connect": ("5560",)}, "write it like"),
        ({"protocol": "intan"}, "--sample-rate"),
        ({"layout": "nowhere.csv"}, "is no file"),
    ):
        with pytest.raises(InputError, match=words):
            Service(Config(**{"publish": "tcp://127.0.0.1:0", "connect": (free_endpoint(),)} | options))
    gc.collect()  # What was half built must not hang the collector.


@pytest.mark.parametrize(
    "options",
    [
        {"every_s": 0},
        {"window_s": float("nan")},
        {"max_lag_s": -1},
        {"keep_hours": 1},
        {"protocol": "x"},
        {"token": ""},
    ],
)
def test_an_unusable_option_is_refused(options):
    with pytest.raises(InputError, match="--"):
        Config(**options)


@pytest.mark.parametrize("text", ["0", "-1", "fast", "nan"])
def test_an_unusable_speed_is_refused(text):
    with pytest.raises(InputError, match="or max"):
        parse_speed(text)


def test_a_looped_replay_begins_a_new_run_each_time(tmp_path):
    table, endpoint = tmp_path / "t.csv", free_endpoint()
    table.write_text("time_s,channel\n0.1,a\n0.2,b\n", encoding="utf-8")
    command = [sys.executable, "-m", "streamconn", "replay", table, "--bind", endpoint, "--loop", "--speed", "max"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as player, sub_socket(endpoint) as socket:
        try:
            heard = [(topic, msgpack.unpackb(body)) for topic, body in (socket.recv_multipart() for _ in range(30))]
        finally:
            player.kill()
    runs = [fields["run"] for topic, fields in heard if topic == b"end"]
    assert len(set(runs)) == len(runs) > 2
    for run in runs:
        topics = [topic for topic, fields in heard if fields["run"] == run]
        assert (topics[0], topics.count(b"spikes")) == (b"layout", 1)


def test_a_real_recording_arrives_whole_and_ends_as_a_batch_analysis_does(cli, sample_data):
    path, endpoint = sample_data / "3brain" / "sorted_spikes.bxr", free_endpoint()
    recording = open_recording(path)
    analyzer = Analyzer(recording.layout, recording.rate_hz)
    for batch in recording.batches():
        analyzer.push(batch.samples, batch.channels, batch.until)
    with served("--connect", endpoint) as service, service.subscribe(kind="graph") as results:
        cli("replay", path, "--bind", endpoint, "--speed", "max")
        live, expected = next(result for result in results if result.final), analyzer.graph()
        assert service.metric("spikes_received_total") == 9836
    # At 1.68 s, noise gives about 1700 spikes within a few milliseconds, where one in each is usual.
    times_ms = np.concatenate([batch.samples for batch in recording.batches()]) * 1000 / recording.rate_hz
    assert np.sum(abs(times_ms - 1686.5) < 1.5) <= 9836 - live.n_spikes <= np.sum(abs(times_ms - 1686.5) < 10)
    assert live.n_spikes == expected.n_spikes and 0.003 < live.end_s - live.observed_s < 0.02
    assert any("stimulus artefact (1 in" in caution for caution in live.cautions)
    assert (live.layout, live.metrics, live.end_s) == (recording.layout, expected.metrics, expected.end_s)
    np.testing.assert_array_equal(live.weight, expected.weight)
    assert any("too short" in note for note in live.notes)


def test_a_replay_leaves_out_skipped_time_as_a_batch_analysis_does(cli, tmp_path):
    table, endpoint = tmp_path / "t.csv", free_endpoint()
    rows = [f"{k / 4},{k % 2}\n" for k in range(80, 400)]
    table.write_text("time_s,channel\n" + "".join(rows), encoding="utf-8")
    with served("--connect", endpoint) as service, service.subscribe(kind="coactivity") as results:
        cli("replay", table, "--bind", endpoint, "--speed", "max", "--start", 15, "--stop", 90, "--skip", "30:65")
        live = next(result for result in results if result.final)
    assert (live.start_s, live.end_s, live.observed_s) == (15, 90, 40)
    assert live.metrics["mean_rate_hz"] == pytest.approx(2 * 35 / 40)


def test_help_is_grouped_and_leaves_out_no_command_or_flag():
    group = typer.main.get_command(app)
    text = CliRunner().invoke(app, ["--help"]).stdout
    assert "\nLive:\n  serve" in text and all(f"\n  {name} " in text for name in group.commands)
    for name, command in group.commands.items():
        text = CliRunner().invoke(app, [name, "--help"]).stdout
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert [flag for flag in flags if flag not in text] == []
        assert name != "serve" or "\nWindows:\n  --window" in text


def test_a_missing_argument_is_explained(cli):
    assert "Missing argument" in cli("info", code=2).stderr
