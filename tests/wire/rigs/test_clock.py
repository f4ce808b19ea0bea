"""The rules for time that all adapters share, driven through the Event Broadcaster's JSON."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamconn.wire.rigs import _clock, _stream
from tests.wire.rigs.received import Received
from tests.wire.rigs.standins import RATE_HZ, json_spike

YEARS = 10**13


def ticking(start_s, end_s):
    return list(range(round(start_s * RATE_HZ), round(end_s * RATE_HZ), 500))


def spikes(samples, **fields):
    return [json_spike(sample, "E", **fields) for sample in samples]


def receive(samples, **options):
    return Received("open-ephys", spikes(samples), **options)


def times(received):
    return [[sample for sample, _ in run] for run in received.runs]


@pytest.mark.parametrize("flush_every", [1, 1000])
def test_the_tolerance_parts_reordered_spikes_from_late_ones(flush_every):
    samples = [*ticking(0, 3), 60_000, 60_000, 59_000, 58_999, 60_500]
    received = receive(samples, reorder_ms=50, flush_every=flush_every)
    assert times(received) == [sorted(s for s in samples if s != 58_999)]
    assert received.discarded == {"late": 1}


@pytest.mark.parametrize(
    ("strays", "reason"),
    [
        ([0], "late"),
        ([0] * 50, "late"),
        (ticking(0.5, 1), "late"),
        ([YEARS], "stray_timestamp"),
        ([YEARS, YEARS + 1], "stray_timestamp"),
        ([75_742 + 5 * RATE_HZ], "stray_timestamp"),
        ([-1, 2**64], "stray_timestamp"),
    ],
)
def test_stray_timestamps_are_no_restart_and_cost_no_other_spike(strays, reason):
    before, after = [*ticking(0, 3.7), 75_742], [76_086, *ticking(3.9, 6)]
    received = receive([*before, *strays, *after])
    assert times(received) == [before + after]
    assert received.discarded == {reason: len(strays)}


def test_a_stray_is_no_restart_among_a_streams_very_first_spikes():
    received = receive([75_742, 0, 76_086])
    assert len(received.runs) == 1
    assert {75_742, 76_086} <= set(times(received)[0])


def test_a_spike_slightly_ahead_makes_no_other_late():
    samples = [*ticking(0, 2), 55_000, *ticking(2, 4)]
    assert times(receive(samples)) == [sorted(samples)]


@pytest.mark.parametrize("at", [0, -1])
def test_a_stray_at_either_end_is_dropped(at):
    good = ticking(0, 2)
    received = receive([YEARS, *good] if at == 0 else [*good, YEARS])
    assert (times(received), received.discarded) == ([good], {"stray_timestamp": 1})


@pytest.mark.parametrize("second", [ticking(0, 5), ticking(0, 0.1), ticking(YEARS // RATE_HZ, 5e8 + 2)])
def test_a_restart_is_a_new_run_that_loses_nothing(second):
    received = receive(ticking(0, 3) + second)
    assert times(received) == [ticking(0, 3), second]
    assert list(received.ended) == list(received.spikes)[:1]
    assert not received.discarded


def test_a_stray_during_a_restart_is_dropped_alone():
    received = receive([*ticking(0, 3), *ticking(0, 0.5), YEARS, *ticking(0.5, 3)])
    assert times(received) == [ticking(0, 3)] * 2


def test_a_new_rate_is_a_new_run_but_one_wrong_rate_is_not():
    messages = spikes(ticking(0, 2)) + spikes([40_000], rate_hz=1000) + spikes(ticking(2, 3))
    received = Received("open-ephys", messages + spikes(ticking(3, 6), rate_hz=30_000))
    assert times(received) == [ticking(0, 3), ticking(3, 6)]
    assert [batch.rate_hz for batch in received.latest.values()] == [20_000, 30_000]
    assert received.discarded == {"wrong_rate": 1}


def test_silences_stay_within_one_run():
    samples = ticking(0, 2) + ticking(600, 602) + [second * RATE_HZ for second in range(610, 700, 7)]
    assert times(receive(samples)) == [samples]


def test_a_very_quiet_culture_is_followed_by_the_wall_clock(monkeypatch):
    received = receive([])
    hours = range(1, 30, 5)
    for hour in hours:
        monkeypatch.setattr(_clock.time, "monotonic", lambda hour=hour: hour * 3600.0)
        received.feed(spikes([hour * 3600 * RATE_HZ]))
        received.rest()
    assert times(received) == [[hour * 3600 * RATE_HZ for hour in hours]]


def test_a_very_quiet_cultures_restart_is_seen_at_its_third_spike():
    received = receive(ticking(100, 102))
    for second in (2, 4, 6, 8):
        received.feed(spikes([second * RATE_HZ]))
        received.rest()
    assert times(received) == [ticking(100, 102), [6 * RATE_HZ, 8 * RATE_HZ]]
    assert received.discarded == {"late": 2}


def test_a_stuck_clock_fills_no_buffer(monkeypatch):
    monkeypatch.setattr(_clock, "MAX_DOUBTED", 100)
    monkeypatch.setattr(_stream, "MAX_BATCH", 100)
    received = receive(ticking(0, 3))
    received.feed(spikes([0] * 1000))
    assert received.discarded["late"] >= 900
    received.feed(spikes([61_000] * 1000), flush_every=10**6)
    assert times(received)[0].count(61_000) >= 900


steps = st.integers(-3000, 6000) | st.integers(-(10**5), 10**5)
leaps = st.sampled_from([0, 5, 10**6, YEARS, -7])


@given(st.lists(steps | st.tuples(leaps) | st.none(), max_size=80), st.sampled_from([0, 50, 2000]))
def test_every_spike_is_in_a_batch_or_counted_as_discarded(moves, reorder_ms):
    received, sample = receive([], reorder_ms=reorder_ms), 0
    for move in moves:
        if move is None:
            received.rest()
        else:
            sample = move[0] if isinstance(move, tuple) else sample + move
            received.feed(spikes([sample]), flush_every=1)
    received.rest()
    assert sum(map(len, received.runs)) + received.discarded.total() == len(moves) - moves.count(None)
    for key, run in received.spikes.items():
        assert all(sample < received.latest[key].until for sample, _ in run)
