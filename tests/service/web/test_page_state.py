import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from streamconn import Layout
from streamconn.service.web._page_state import PageState
from streamconn.wire._messages import Spikes
from tests.report.networks import grid, result

KEY = "all", "graph"


def run_until(page_state, end_s, start_s=0):
    blank = result()
    for t in range(start_s + 5, end_s + 1, 5):
        page_state.add_result(replace(blank, start_s=max(t - 600, 0), end_s=t))


@pytest.mark.parametrize("mark_s", [1200, 1202, 1255, 1890, 9001])
@pytest.mark.parametrize("behind_s", [0, 100])
def test_a_mark_holds_the_last_window_before_it_and_a_full_one_that_shares_no_spike(mark_s, behind_s):
    page_state, analysed_s = PageState(), (mark_s - behind_s) // 5 * 5
    run_until(page_state, analysed_s)
    page_state.add_mark("rig", "1", "drug", mark_s)
    run_until(page_state, 12_000, analysed_s)
    baseline, earlier = page_state.streams["rig"].marks[0].baselines[KEY]
    assert baseline.end_s == mark_s // 5 * 5
    assert baseline.start_s - 75 < earlier.end_s <= baseline.start_s
    assert earlier.end_s - earlier.start_s == 600


def test_a_mark_that_arrives_late_takes_no_spike_from_after_it():
    page_state = PageState()
    run_until(page_state, 2000)
    page_state.add_mark("rig", "1", "TTL 1", 1993)
    baseline, earlier = page_state.streams["rig"].marks[0].baselines[KEY]
    assert 1993 - 75 < baseline.end_s <= 1993
    assert earlier.end_s <= baseline.start_s


def test_days_of_results_and_pulses_leave_memory_bounded_and_the_first_mark_usable():
    page_state, blank, results = PageState(), result(), []
    for t in range(60, 3 * 86_400, 60):
        weight = np.empty(0, np.float32)
        results.append(weakref.ref(weight))
        page_state.add_result(replace(blank, start_s=max(t - 600, 0), end_s=t, weight=weight))
        page_state.add_mark("rig", "1", "drug" if t == 1800 else "TTL 1", t)
    gc.collect()
    assert sum(held() is not None for held in results) <= 16 + 2 * 12
    state = page_state.streams["rig"]
    assert len(state.marks) == 500
    assert next(m for m in state.marks if m.label == "drug").baselines[KEY][0].end_s == 1800
    assert state.marks[-1].baselines
    times_s = [point[0] for point in state.histories[KEY].trend]
    assert 500 <= len(times_s) <= 1000
    assert (times_s[0], times_s[-1]) == (60, t)
    assert np.diff(times_s).max() < t / 200


def test_a_graph_that_returns_with_its_detail_does_not_turn_the_clock_back():
    page_state = PageState()
    run_until(page_state, 15)
    page_state.add_result(result(end_s=5, detail={"topology": {}}))
    page_state.add_result(result(end_s=15))
    history = page_state.streams["rig"].histories[KEY]
    assert (history.latest.end_s, history.detailed.end_s) == (15, 5)
    assert [point[0] for point in history.trend] == [5, 10, 15]


def test_a_new_run_starts_afresh_but_for_its_marks_and_ignores_the_old_runs_last_refit():
    page_state = PageState()
    run_until(page_state, 100)
    page_state.add_mark("rig", "1", "drug", 100)
    page_state.add_result(result(end_s=5, run="2"))
    page_state.add_result(result(end_s=100, run="1", kind="connectome"))
    state = page_state.streams["rig"]
    assert (state.run, list(state.histories), len(state.histories[KEY].trend)) == ("2", [KEY], 1)
    assert state.marks[0].baselines[KEY][0].end_s == 100


def test_a_late_layout_replaces_the_well_named_all():
    page_state = PageState()
    page_state.add_result(result())
    page_state.add_result(result(layout=Layout.of(2, wells=["A1", "A2"]), well="A1", end_s=65))
    assert list(page_state.streams["rig"].histories) == [("A1", "graph")]


@pytest.mark.parametrize(("per_second", "span_s"), [(10, 30), (200_000, 5)])
def test_the_raster_keeps_every_spike_of_the_span_that_it_claims(per_second, span_s):
    page_state, channels = PageState(), np.zeros(per_second, np.uint32)
    for second in range(100):
        samples = np.full(per_second, second * 1000 + 500)
        page_state.add_spikes(Spikes("rig", "1", second, 1000.0, 16, samples, channels, second * 1000 + 1000), grid(4))
    recent = page_state.streams["rig"].spikes
    assert (recent.start_s, recent.end_s) == (100 - span_s, 100)
    assert sum(np.sum(m.samples >= recent.start_s * 1000) for m in recent.messages) == span_s * per_second
    assert len(recent.messages) <= span_s + 2


def test_a_refit_that_outlasts_its_layout_leaves_the_new_wells_their_trends():
    page_state, before, after = PageState(), Layout.of(4), Layout.of(4, wells="AABB")
    page_state.add_result(result([], before, end_s=60))
    for end_s in (65, 70):
        page_state.add_result(result([], after, well="A", end_s=end_s))
        page_state.add_result(result([], before, end_s=60, kind="connectome"))
    assert {key: len(history.trend) for key, history in page_state.streams["rig"].histories.items()} == {
        ("A", "graph"): 2
    }
