from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

from streamconn_replay import open_recording
from streamconn_replay.simulate._culture import joined
from streamconn_replay.simulate._presets import make


def test_a_saved_simulation_keeps_its_spikes_events_and_wiring(cli, tmp_path):
    cli("simulate", "--preset", "nieus", "--duration", 2, "--observed", 12, "--seed", 3, "--out", tmp_path / "a.h5")
    recording, culture = open_recording(tmp_path / "a.h5"), make("nieus", observed=12, seed=3)
    saved, expected = joined(list(recording.batches())), culture.record(2)
    assert saved.until == 20_000
    for found, wanted in ((saved, expected), (saved.psp, expected.psp), (recording.wiring, culture.wiring)):
        for name in vars(wanted).keys() - {"psp"}:
            np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))


def test_a_published_simulation_arrives_whole_and_ends(cli):
    with zmq.Context() as context, ThreadPoolExecutor() as pool, context.socket(zmq.SUB) as socket:
        with context.socket(zmq.PUB) as probe:
            endpoint = f"tcp://127.0.0.1:{probe.bind_to_random_port('tcp://127.0.0.1')}"
        socket.rcvtimeo = 120_000
        socket.subscribe(b"")
        socket.connect(endpoint)
        command = pool.submit(cli, "simulate", "--duration", 3, "--speed", "max", "--bind", endpoint)
        channels = b""
        while (frames := socket.recv_multipart())[0] != b"end":
            channels += msgpack.unpackb(frames[1]).get("channels", b"")
        command.result()
    np.testing.assert_array_equal(np.frombuffer(channels, "<u4"), make("demo").record(3).channels)


def test_an_existing_file_is_not_replaced_unasked(cli, tmp_path):
    (path := tmp_path / "a.h5").write_bytes(b"a recording")
    assert "--overwrite" in cli("simulate", "--out", path, code=2).stderr
    path.with_name("raw.csv").write_text("a lab's own table")
    assert "raw.csv exists" in cli("simulate", "--voltages", path.with_name("raw"), code=2).stderr
    assert path.read_bytes() == b"a recording"


@pytest.mark.parametrize("flags", [("--duration", "nan"), ("--stdp", 5, "--preset", "nieus")])
def test_a_mistake_names_its_flag_and_writes_nothing(cli, tmp_path, flags):
    assert flags[0] in cli("simulate", "--out", tmp_path / "a.h5", *flags, code=2).stderr
    assert not list(tmp_path.iterdir())
