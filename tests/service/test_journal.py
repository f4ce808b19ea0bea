"""The journal's files: whole, torn, rotated, trimmed and on a full disk."""

import errno
import os
import shutil
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamconn import InputError, Layout
from streamconn.service import _recorder
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.wire import _journal
from streamconn.wire._messages import Channels, End, Mark, Spikes
from streamconn.wire._native import decode
from streamconn_replay import open_recording
from tests.service.harness import N_CHANNELS, RATE_HZ, culture, frames, spikes, wait_for

FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal-v1"
LAYOUT = Layout.of(N_CHANNELS, labels="abcdefgh")
MESSAGES = [decode(frames("spikes", **message)) for message in culture(30)]


@contextmanager
def recording(root, keep_hours=float("inf"), stream="rig", health=None):
    recorder = _recorder.Recorder(root, keep_hours, health or Health(Metrics()))
    thread = threading.Thread(target=recorder.run, daemon=True)
    thread.start()
    recorder.begin(Channels(stream, "a", LAYOUT), "tcp://127.0.0.1:5560")
    yield recorder
    recorder.stop()
    thread.join()


def write(root, messages, **options):
    with recording(root, **options) as recorder:
        for message in messages:
            recorder.add(message)


def samples_in(path):
    return np.concatenate([batch.samples for batch in _journal.open_run(path).batches()])


def samples_of(messages):
    return np.sort(np.concatenate([message.samples for message in messages]))


@pytest.fixture
def small_segments(monkeypatch):
    monkeypatch.setattr(_recorder, "SEGMENT_BYTES", 10_000)


def test_version_1_still_opens():
    opened = open_recording(FIXTURE)
    [batch] = opened.batches()
    assert (opened.rate_hz, opened.layout.labels) == (1000.0, ("left", "right"))
    assert (batch.samples.tolist(), batch.channels.tolist(), batch.until) == ([10, 15, 1200], [0, 1, 0], 2000)
    [folder] = _journal.run_folders(FIXTURE)
    assert [(mark.label, mark.time_s) for mark in _journal.read_marks(folder)] == [("drug added", 1.0)]
    assert [result.n_spikes for result in _journal.recent_results(folder, None)] == [3, 3]


def test_a_newer_version_is_refused(tmp_path):
    (tmp_path / "spikes-000001.scj").write_bytes(b"streamconn journal 2\n")
    with pytest.raises(InputError, match="upgrade"):
        _journal.open_run(tmp_path)


def test_segments_rotate_and_each_stands_alone(tmp_path, small_segments, monkeypatch):
    monkeypatch.setattr(_journal, "_BATCH_SPIKES", 500)
    write(tmp_path, MESSAGES)
    files = sorted(tmp_path.glob("*/spikes-*"))
    assert len(files) > 4 and all(_journal.open_run(file).layout == LAYOUT for file in files)
    np.testing.assert_array_equal(samples_in(tmp_path), samples_of(MESSAGES))
    tail = list(_journal.messages_since(files[0].parent, 22.5 * RATE_HZ))
    assert [type(tail[0]), *(m.seq for m in tail if isinstance(m, Spikes))] == [Channels, *range(21, 30)]


def test_the_last_layout_and_the_rigs_address_are_kept(tmp_path, small_segments):
    later = Layout.of(N_CHANNELS, wells="AAAABBBB")
    write(tmp_path, [*MESSAGES[:2], Channels("rig", "a", later), *MESSAGES[2:]])
    assert _journal.last_layout(*_journal.run_folders(tmp_path)) == (later, "tcp://127.0.0.1:5560")
    assert _journal.last_layout(*_journal.run_folders(FIXTURE))[1] is None


def test_unobserved_time_is_kept_and_joined_up(tmp_path):
    parts = [[[40, 100, None], [0, 100, "A"]], [[100, 130, None], [150, 160, None]]]
    write(tmp_path, [decode(frames("spikes", **spikes(k, 100 * k + 100, unobserved=parts[k]))) for k in (0, 1)])
    assert _journal.open_run(tmp_path).unobserved == [(40, 130, None), (150, 160, None), (0, 100, "A")]


def test_late_and_early_spikes_are_read_as_the_service_took_them(tmp_path):
    write(tmp_path, [decode(frames("spikes", **m)) for m in (spikes(0, 100, [900, 5]), spikes(3, 200, [99, 150]))])
    run = _journal.open_run(tmp_path)
    assert (samples_in(tmp_path).tolist(), run.dropped) == ([5, 150, 900], {"late": 1})
    assert "missing from this run (2)" in run.notes[0]


def test_cut_at_any_byte_it_gives_every_whole_message(tmp_path):
    messages = [decode(frames("spikes", **spikes(k, 10 * k + 10, [10 * k]))) for k in range(3)]
    write(tmp_path, messages)
    [segment] = tmp_path.glob("*/spikes-*")
    whole, found = segment.read_bytes(), []
    for size in range(len(whole) + 1):
        segment.write_bytes(whole[:size])
        found.append(sum(isinstance(message, Spikes) for message in _journal.read_messages([segment])))
    assert found == sorted(found) and set(found) == {0, 1, 2, 3}
    segment.write_bytes(whole + bytes(100))  # As a power cut can leave it.
    assert samples_in(tmp_path).tolist() == [0, 10, 20]
    assert "cut short" in _journal.open_run(tmp_path).notes[0]


@settings(max_examples=100)
@given(st.integers(0, 600), st.binary(min_size=1, max_size=6))
def test_damage_never_invents_a_spike(tmp_path_factory, at, junk):
    [original] = FIXTURE.glob("*/spikes-*")
    data, segment = original.read_bytes(), tmp_path_factory.getbasetemp() / original.name
    segment.write_bytes(data[:at] + junk + data[at + len(junk) :])
    try:
        assert samples_in(segment).tolist() in ([10, 15], [10, 15, 1200])
    except InputError as error:
        assert "no journalled spikes" in str(error) or "upgrade" in str(error)


def test_retention_deletes_only_old_segments(tmp_path, small_segments):
    write(tmp_path, [Mark("rig", "a", "drug", 1.0), *MESSAGES])
    files, [marks] = sorted(tmp_path.glob("*/spikes-*")), tmp_path.glob("*/marks-*")
    foreign = shutil.copy(files[0], files[0].with_name("notes.txt"))
    for path in (*files[:2], marks, foreign):
        os.utime(path, (0, time.time() - 7200))
    write(tmp_path, [], keep_hours=1)
    assert set(tmp_path.glob("*/*")) == {*files[2:], marks, foreign}


def test_only_a_run_that_was_cut_off_is_refilled_and_names_make_safe_folders(tmp_path):
    for stream, ending in (("../cut", []), ("done", [End("done", "a")])):
        write(tmp_path / "j", [decode(frames("spikes", **spikes(0, 9, stream=stream))), *ending], stream=stream)
    with recording(tmp_path / "j") as recorder:
        [(folder, last)] = recorder.unfinished_runs()
    assert (last.stream, folder.parent, folder.name[-5:]) == ("../cut", tmp_path / "j", "-_cut")
    with pytest.raises(InputError, match="holds 2 runs"):
        _journal.open_run(tmp_path / "j")


def test_a_full_disk_raises_the_alarm_and_writing_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(_recorder, "_RETRY_S", 0.0)
    health, append = Health(Metrics()), _recorder._Segment.append

    def torn(segment, frames):
        segment._file.write(b"half a record")
        raise OSError(errno.ENOSPC, "No space left on device")

    with recording(tmp_path, health=health) as recorder:
        recorder.add(MESSAGES[0])
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("*/spikes-*")))
        monkeypatch.setattr(_recorder._Segment, "append", torn)
        recorder.add(MESSAGES[1])
        wait_for(health.failing)
        assert "No space left" in str(health.problems())
        monkeypatch.setattr(_recorder._Segment, "append", append)
        recorder.add(MESSAGES[2])
    assert not health.failing()
    np.testing.assert_array_equal(samples_in(tmp_path), samples_of([MESSAGES[0], MESSAGES[2]]))
    assert _journal.open_run(tmp_path).notes == ["Messages are missing from this run (1), so spikes are too."]
