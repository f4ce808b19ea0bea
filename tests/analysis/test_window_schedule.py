import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamconn import InputError
from streamconn.analysis._schedule import Periods, Schedule


def windows(periods, times_s, clocks_s, known_s=None, **start):
    """What is due if each spike is noted just before the clock passes it."""
    schedule, times_s, due = Schedule(periods, **{"start_s": 0} | start), np.array(times_s, float), []
    for before_s, until_s in zip([-math.inf, *clocks_s], clocks_s, strict=False):
        schedule.note_spikes(times_s[(before_s <= times_s) & (times_s < until_s)])
        due += schedule.due(until_s, known_s or until_s)
    return due


@given(st.lists(st.integers(0, 2999), max_size=6), st.lists(st.integers(1, 2999), max_size=9), st.integers(1, 9))
def test_the_windows_are_those_near_a_spike_however_the_clock_moves(times_s, clocks_s, n_steps):
    due = windows(Periods(5 * n_steps, 5, 60), times_s, [*sorted(clocks_s), 3000], known_s=3000)
    expected = [
        end_s
        for end_s in range(5, 3001, 5)
        if end_s <= 300 or end_s == 3000 or any(0 < end_s - time_s <= 5 * n_steps + 300 for time_s in times_s)
    ]
    assert [window.end_s for window in due] == expected
    refitted = [
        end_s for before_s, end_s in zip([0, *expected], expected, strict=False) if end_s // 60 > before_s // 60
    ]
    assert [(window.end_s, window.n_refits) for window in due if window.n_refits] == [(s, 1) for s in refitted]


def test_a_live_stream_gets_every_window_of_a_long_silence():
    assert [window.end_s for window in windows(Periods(), [], range(1, 5001))] == list(range(5, 5001, 5))


def test_a_stray_time_years_later_costs_few_windows():
    assert len(windows(Periods(600, 30), [1, 1e8], [1e8 + 1])) == 20 + 60 + 1


def test_windows_end_on_exact_multiples_of_a_fractional_period():
    assert [window.end_s for window in windows(Periods(1, 0.1), [], [1])] == [k / 10 for k in range(1, 11)]


def test_a_late_start_and_a_resumed_run():
    assert windows(Periods(20, 5, 10), [], [31], start_s=17) == [(20, 1), (25, 0), (30, 1)]
    assert windows(Periods(20, 5, 10), [], [31], resume_s=27) == [(25, 1), (30, 1)]


@pytest.mark.parametrize("seconds", [0, -1, math.inf, math.nan])
def test_an_unusable_period_is_refused(seconds):
    with pytest.raises(InputError, match="--refit-every cannot be"):
        Periods(refit_every_s=seconds)
