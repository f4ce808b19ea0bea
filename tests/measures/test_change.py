"""Run with -s to print the figures that docs/page.md gives."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from streamconn import Analyzer
from streamconn.measures._change import compare
from streamconn.recordings import open_recording
from streamconn.service.web import PageState
from streamconn_replay.simulate._presets import make
from tests.report.networks import coactivity, grid, random_edges, result, serving

WINDOW_S = 300


def rows_of(change):
    return {row["measure"]: row for row in change.rows}


def windows(*edge_lists):
    """Consecutive windows, latest first, as `compare` takes them."""
    return [result(edges, grid(10), end_s=60 * (i + 1)) for i, edges in enumerate(edge_lists)][::-1]


def analyzer_of(duration_s, **options):
    culture = make("demo", **options)
    analyzer = Analyzer(culture.layout, culture.rate_hz, window_s=WINDOW_S, stream="rig", run="1")
    batch = culture.record(duration_s)
    analyzer.push(batch.samples, batch.channels, batch.until)
    return analyzer


def test_counts_equal_the_differences_of_sets_of_signed_edges():
    lists = [random_edges(20, 200, seed) for seed in range(3)]
    rows = rows_of(compare(*windows(*lists)))
    for name, excites in [("excitatory", True), ("inhibitory", False)]:
        earlier, baseline, present = ({(s, t) for s, t, w in edges if (w > 0) == excites} for edges in lists)
        assert rows[f"{name}_gained"]["change"] == len(present - baseline)
        assert rows[f"{name}_lost"]["change"] == len(baseline - present)
        assert rows[f"{name}_lost"]["chance"] == max(len(baseline - earlier), len(earlier - baseline))
        assert rows[f"n_{name}"]["baseline"] == len(baseline)


def test_rewiring_is_seen_although_the_number_of_edges_stays():
    edges = random_edges(100, 1000)
    change = compare(*windows(edges[:500], edges[10:510], edges[500:]))
    rows = rows_of(change)
    assert change.changed
    assert (rows["n_excitatory"]["beyond_chance"], rows["excitatory_lost"]["beyond_chance"]) == (False, True)


def test_there_is_no_verdict_without_two_full_and_separate_baseline_windows():
    edges = random_edges(100, 500)
    present, baseline, _ = windows(edges, edges, [])
    short, overlapping = result(edges, grid(10), end_s=30), result(edges, grid(10), end_s=90)
    for before, earlier in [(baseline, None), (baseline, short), (baseline, overlapping), (short, None)]:
        change = compare(present, before, earlier)
        assert change.changed is None
        assert change.notes[0].startswith("No verdict")
        assert rows_of(change)["excitatory_lost"]["change"] == 400


def test_a_baseline_too_thin_to_show_a_loss_says_so():
    edges = random_edges(100, 10)
    change = compare(*windows(edges, edges, [edge for edge in edges if edge[2] > 0]))
    assert change.changed is False
    assert ["inhibitory" in note for note in change.notes if "too few steady" in note] == [True]


def test_another_electrode_standing_for_the_same_neuron_is_no_change():
    def heard(edges, merged, same_as):
        return replace(result(edges), merged=np.array([merged]), same_as=np.array([same_as]))

    change = compare(heard([(1, 5, 1), (6, 1, 1)], 0, 1), heard([(0, 5, 1), (0, 6, 1)], 1, 0), None)
    assert (change.gained.tolist(), change.lost.tolist()) == ([False, True], [False, True])


def test_the_verdict_says_what_changed_and_by_how_much_or_that_it_cannot_tell():
    def verdict(baseline, **fields):
        present = coactivity(end_s=120, **fields)
        return compare(present, baseline, None, (present, baseline)).verdict

    steady, erratic, silent = coactivity(), coactivity(), coactivity(n_spikes=0)
    erratic.detail["activity"]["errors"]["mean_rate_hz"] = 0.8
    assert verdict(steady, n_spikes=600, mean_sttc=0.1) == (
        "Changed beyond chance: total firing rate fell by 50% (20.0 to 10.0 spikes/s); "
        "synchrony fell by 80% (0.50 to 0.10)."
    )
    assert verdict(steady, n_spikes=1100).startswith("No change beyond chance in total firing rate")
    assert "Cannot tell for total firing rate" in verdict(erratic, n_spikes=600)
    assert "fell by 95%" in verdict(erratic, n_spikes=60)
    assert "rose (0.0 to 20.0" in verdict(silent)
    assert "Cannot tell for total firing rate" in verdict(coactivity(n_spikes=20), n_spikes=8)
    assert verdict(steady, n_spikes=0, observed_s=0).startswith("Cannot tell")


@pytest.mark.parametrize("name", ["C57_CTX_G2CEPHYS1_TC11_DIV21_B", "TC126-NB-C57-DIV21_A", "TC126-NB-C57-DIV7_A"])
async def test_a_real_culture_that_is_silenced_or_desynchronised_is_seen_within_one_window(sample_data, name):
    recording, random = open_recording(sample_data / f"cultures/{name}.h5"), np.random.default_rng(0)
    mark = round(240 * recording.rate_hz)
    samples, channels = recording.between(0, 2 * mark)
    kept = (samples < mark) | (random.random(samples.size) < 0.05)
    shifted = np.where(samples < mark, samples, mark + (samples + random.integers(0, mark, 64)[channels]) % mark)

    async def beyond_chance(samples, channels):
        analyzer, state = Analyzer(recording.layout, recording.rate_hz, window_s=240, start_s=0), PageState()
        analyzer.push(samples, channels, 2 * mark + 1)
        for end_s in (240, 480):
            state.add_result(analyzer.graph(end_s=end_s))
            state.add_result(analyzer.coactivity(end_s=end_s))
            if end_s == 240:
                state.add_mark("", "", "drug added", 240)
        async with serving(state) as client:
            change = await (await client.get("/api/change")).json()
        found = {row["measure"] for row in change["measures"] if row["beyond_chance"]}
        assert change["changed"] is bool(found)
        return found

    assert await beyond_chance(samples, channels) == set()
    assert "spikes_per_s" in await beyond_chance(samples[kept], channels[kept])
    assert await beyond_chance(shifted, channels) & {"mean_sttc", "spikes_per_s"} == {"mean_sttc"}


@pytest.mark.parametrize("blocked", [True, False])
async def test_blocking_inhibition_is_seen_within_one_window_and_no_change_raises_nothing(blocked):
    mark_s, board, alarms_s = 2 * WINDOW_S, PageState(), []
    analyzer = analyzer_of(3 * WINDOW_S, **({"block_inhibition_s": mark_s} if blocked else {}))
    async with serving(board) as client:
        for end_s in range(30, 3 * WINDOW_S + 1, 30):
            board.add_result(analyzer.graph(end_s=end_s))
            if end_s == mark_s:
                await client.post("/api/marks", json={"label": "drug added"})
            if end_s >= mark_s:
                change = await (await client.get("/api/change")).json()
                assert change["changed"] is not None
                alarms_s += [end_s - mark_s] * change["changed"]
    rows = {row["measure"]: row for row in change["measures"]}
    print(f"\nblocked: {blocked}; beyond chance at {alarms_s} s after the mark", *rows.values(), sep="\n")
    if blocked:
        assert alarms_s[0] < alarms_s[-1] == WINDOW_S
        assert rows["n_inhibitory"]["beyond_chance"]
        assert rows["n_inhibitory"]["present"] < 0.1 * rows["n_inhibitory"]["baseline"]
    else:
        assert alarms_s == []


def test_no_three_windows_of_an_unchanged_network_raise_anything():
    analyzer = analyzer_of(6 * WINDOW_S, seed=1, observed=100)
    ends_s = range(WINDOW_S, 6 * WINDOW_S + 1, WINDOW_S)
    pairs = [(analyzer.graph(end_s=end_s), analyzer.connectome(end_s=end_s)) for end_s in ends_s]
    for results in zip(*pairs, strict=True):
        assert [compare(*three[::-1]).changed for three in combinations(results, 3)] == [False] * 20
