"""Decoding and admission, without sockets."""

from collections import Counter

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamconn.service._gate import DOUBT_S, MAX_STREAMS, NAME_HELD_S, Forgotten, Gate, Opened, Refused
from streamconn.service._health import Health
from streamconn.service._metrics import Metrics
from streamconn.wire._messages import Channels, Discarded, End, Lost, Mark, Psp, Rejected, Spikes
from streamconn.wire._native import decode
from tests.service.harness import N_CHANNELS, RATE_HZ, bad_messages, frames, spikes

HOUR = 3600 * RATE_HZ
YEAR = 365 * 24 * HOUR


class Door:
    def __init__(self):
        self.gate, self.passed, self.rejected, self.discarded = Gate(), [], Counter(), Counter()

    def feed(self, message, now=0.0, source="here"):
        try:
            if decoded := decode(message):
                self.sort(self.gate.admit(decoded, source, now))
        except Rejected as error:
            self.rejected[error.reason] += 1

    def tick(self, now):
        self.sort(self.gate.tick(now))

    def sort(self, messages):
        for message in messages:
            if isinstance(message, Refused):
                self.rejected[message.error.reason] += message.n_messages
            elif isinstance(message, Discarded):
                self.discarded[message.reason] += message.n_spikes
            else:
                self.passed.append(message)

    def spikes(self, seq, until, samples=(), now=0.0, source="here", **fields):
        self.feed(frames("spikes", **spikes(seq, until, samples, **fields)), now, source)

    def of(self, kind):
        return [message for message in self.passed if isinstance(message, kind)]

    @property
    def untils(self):
        return [message.until for message in self.of(Spikes)]

    @property
    def windows(self):
        """The `until` of each message, for each window."""
        windows = []
        for message in self.passed:
            if isinstance(message, Opened):
                windows.append([])
            elif isinstance(message, Spikes):
                windows[-1].append(message.until)
        return windows


@pytest.fixture
def door():
    return Door()


@pytest.mark.parametrize(("reason", "message"), bad_messages(1, 100), ids=lambda value: str(value)[:10])
def test_a_bad_message_is_counted_and_changes_nothing(door, reason, message):
    door.spikes(0, 100, [5])
    door.feed(message)
    door.spikes(1, 200, [150])
    assert door.rejected == {reason: 1}
    assert [type(message) for message in door.passed] == [Opened, Spikes, Spikes]
    assert door.untils == [100, 200]


@pytest.mark.parametrize("samples", [[], [5], [YEAR - 1], [5, YEAR - 1]])
@pytest.mark.parametrize("pause_s", [0, 100])
def test_a_first_message_years_ahead_does_not_set_the_clock(door, samples, pause_s):
    door.spikes(0, YEAR, samples)
    door.tick(pause_s)
    door.spikes(0, 100, [5], now=pause_s)
    door.spikes(1, 200, [150], now=pause_s)
    assert (door.untils, door.rejected) == ([100, 200], {"time": 1})


def test_a_clock_may_count_from_1970(door):
    door.spikes(0, 55 * YEAR + 100, [55 * YEAR])
    door.spikes(1, 55 * YEAR + 200)
    assert (len(door.untils), door.rejected) == (2, {})


@pytest.mark.parametrize("then", ["message", "end", "nothing", "wall clock"])
def test_hours_of_real_silence_are_believed(door, then):
    door.spikes(0, 100, [5])
    door.spikes(1, 9 * HOUR, [9 * HOUR - 1], now=9 * 3600 if then == "wall clock" else 0)
    if then == "message":
        door.spikes(2, 9 * HOUR + 100)
    elif then == "end":
        door.feed(frames("end"))
    elif then == "nothing":
        door.tick(DOUBT_S)
    assert (door.untils[:2], door.rejected) == ([100, 9 * HOUR], {})


@pytest.mark.parametrize("stray", [{"until": 9 * HOUR}, {"seq": 10**12}, {"run": "other"}])
def test_a_stray_clock_number_or_run_is_refuted_by_the_next_message(door, stray):
    door.spikes(0, 100)
    door.feed(frames("spikes", **spikes(1, 150) | stray))
    door.spikes(1, 200)
    door.tick(100)
    assert (door.untils, door.rejected, door.of(Lost)) == ([100, 200], {"time": 1}, [])


def test_gaps_are_reported_and_duplicates_discarded(door):
    for seq in (0, 1, 1, 0, 5, 5, 6):
        door.spikes(seq, 100 * (seq + 1), [100 * seq, 100 * seq + 1])
    assert door.untils == [100, 200, 600, 700]
    assert [lost.n_messages for lost in door.of(Lost)] == [3]
    assert door.discarded == {"duplicate": 6}


def test_joining_a_running_rig_is_no_loss_and_starts_the_window_there(door):
    door.spikes(70, 7 * RATE_HZ + 500, [7 * RATE_HZ])
    assert (door.of(Opened)[0].start_s, door.of(Lost)) == (7.0, [])


def test_a_restart_is_a_new_run_and_so_is_the_same_name_after_end(door):
    for run in "abb":
        door.spikes(0, HOUR, run=run)
        door.spikes(1, HOUR + 100, run=run)
        if run == "b":
            door.feed(frames("end", run=run))
            door.feed(frames("end", run=run))
            door.spikes(1, HOUR + 100, run=run)
    assert [opened.run for opened in door.of(Opened)] == ["a", "b", "b"]
    assert (door.untils, len(door.of(End))) == ([HOUR, HOUR + 100] * 3, 2)


def test_what_comes_before_the_first_spikes_is_kept(door):
    door.feed(frames("layout", wells=[1, 1, 1, 1, 2, 2, 2, 2], x_um=[None, *range(7)], y_um=[0.5] * 8))
    door.feed(frames("psp", samples=[3], channels=[1], signs=[-1]))
    door.feed(frames("mark", label="start"))
    door.spikes(0, RATE_HZ)
    assert [type(message) for message in door.passed] == [Opened, Psp, Spikes, Mark]
    assert (door.passed[0].layout.well_names, door.passed[-1].time_s) == (("1", "2"), 1.0)


@pytest.mark.parametrize("run", ["a", "b"])
def test_two_rigs_cannot_share_a_name_and_one_that_takes_over_gets_an_empty_window(door, run):
    for seq in range(3):
        door.spikes(seq, 100 * (seq + 1))
        door.spikes(seq + 1, 100 * (seq + 2) + 1, run=run, source="there")
    door.feed(frames("end", run=run), source="there")
    assert (door.windows, door.rejected, door.of(End)) == ([[100, 200, 300]], {"name": 4}, [])
    for seq in (3, 4):
        door.spikes(seq, 100 * (seq + 1) + 1, run=run, source="there", now=NAME_HELD_S)
    assert door.windows == [[100, 200, 300], [401, 501]]


@pytest.mark.parametrize(("seq", "until"), [(30, 100), (0, 100), (3, 100), (0, 29 * RATE_HZ)])
def test_a_clock_that_steps_back_or_a_restart_under_one_name_loses_nothing(door, seq, until):
    door.feed(frames("layout", labels=list("abcdefgh")))
    for second in range(30):
        door.spikes(second, (second + 1) * RATE_HZ)
    untils = [until + k * 2 * RATE_HZ for k in range(3)]
    for k in range(3):
        door.spikes(seq + k, untils[k], [untils[k] - 1])
    assert (door.windows[1:], door.rejected, door.discarded) == ([untils], {}, {})
    assert (door.of(Opened)[1].layout.labels[0], door.of(Opened)[1].surprise) == ("a", "its clock stepped back")


def test_one_message_from_the_past_never_empties_the_window(door):
    door.spikes(0, 100)
    door.spikes(1, HOUR, now=3600)
    door.spikes(2, 200, now=3600)
    door.tick(4000)
    door.spikes(3, HOUR + 100, now=4000)
    assert (door.windows, door.rejected) == ([[100, HOUR, HOUR + 100]], {"time": 1})


def test_a_rig_that_is_stuck_on_old_messages_keeps_its_window(door):
    for now, seq in enumerate([0, 1, 2, *[1, 2] * 30, *[2] * 30, 3]):
        door.spikes(seq, 100 * (seq + 1), [100 * seq], now=now)
    assert (door.windows, door.discarded) == ([[100, 200, 300, 400]], {"duplicate": 90})


def test_a_stray_first_message_of_another_rate_does_not_keep_the_name(door):
    door.spikes(0, 7, rate_hz=1.0)
    for now in range(15):
        door.spikes(now + 1, (now + 1) * RATE_HZ, now=now)
    assert (len(door.windows[1]), door.rejected) == (5, {"rate": 10})


def test_streams_beyond_the_limit_wait_for_one_to_end(door):
    for k in range(MAX_STREAMS + 1):
        door.spikes(0, 100, stream=str(k))
    assert door.rejected == {"limit": 1}
    door.feed(frames("end", stream="7"))
    door.spikes(1, 200, stream=str(MAX_STREAMS))
    assert [forgotten.stream for forgotten in door.of(Forgotten)] == ["7"]
    assert len(door.gate.runs) == MAX_STREAMS


def test_an_adapters_losses_become_gaps_in_the_numbering(door):
    first, second = (decode(frames("spikes", **spikes(seq, until))) for seq, until in ((0, 100), (1, 99 * HOUR)))
    for message in (first, Lost("rig", "a", 4), Discarded("rig", "a", 2, "artifact"), second):
        door.sort(door.gate.admit(message, "here", 0, trusted=True))
    assert [message.seq for message in door.of(Spikes)] == [0, 5]
    assert (door.of(Lost)[0].n_messages, door.discarded) == (4, {"artifact": 2})


def test_a_flood_of_bad_messages_is_logged_once(caplog):
    health = Health(metrics := Metrics())
    for _ in range(100):
        health.reject(Rejected("topic", "\x1b[2J\nforged"))
    assert metrics.registry.get_sample_value("streamconn_messages_rejected_total", {"reason": "topic"}) == 100
    assert [record.getMessage().isprintable() for record in caplog.records] == [True]


def assert_safe(door):
    """Whatever passed keeps the promises that the Analyzer and its kernels rely on."""
    opened = {}
    for message in door.passed:
        if isinstance(message, Opened):
            opened[message.stream] = message
        run = opened[message.stream]
        assert message.run == run.run
        if isinstance(message, Spikes | Psp):
            events = message.events if isinstance(message, Psp) else message
            assert events.samples.shape == events.channels.shape
            assert events.channels.max(initial=0) < run.layout.n_channels
            assert np.abs(events.samples).max(initial=0) <= 2**53
        if isinstance(message, Spikes):
            assert 1 <= message.rate_hz == run.rate_hz <= 1e9
        if isinstance(message, Channels):
            assert message.layout.n_channels == run.layout.n_channels


GOOD = [
    frames("spikes", **spikes(0, 100, [5, 70], [1, 7])),
    frames("spikes", **spikes(1, 200, [150])),
    frames("spikes", **spikes(2, HOUR, run="b")),
    frames("layout", labels=list("abcdefgh"), x_um=[1.0] * N_CHANNELS, y_um=[2] * N_CHANNELS),
    frames("psp", samples=[3], channels=[1], signs=[-1]),
    frames("mark", label="drug", time_s=1.5),
    frames("end"),
]
values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=9) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=9,
)


@st.composite
def damaged(draw):
    topic, payload = draw(st.sampled_from(GOOD))
    how = draw(st.integers(0, 2))
    if how == 1:
        fields = msgpack.unpackb(payload)
        payload = msgpack.packb(fields | {draw(st.sampled_from(sorted(fields))): draw(values)})
    elif how == 2:
        at = draw(st.integers(0, len(payload)))
        payload = payload[:at] + draw(st.binary(max_size=3)) + payload[at + draw(st.integers(0, 3)) :]
    return [topic, payload]


@settings(max_examples=200)
@given(st.lists(damaged(), max_size=12))
def test_no_sequence_of_damaged_messages_raises_or_passes_anything_unsafe(messages):
    door = Door()
    for now, message in enumerate(messages):
        door.feed(message, now)
        door.tick(now)
    assert_safe(door)
