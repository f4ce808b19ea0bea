from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from streamconn import Analyzer, Settings
from streamconn.inference import fit_coactivity
from streamconn.inference.coactivity import _coincidences
from streamconn.inference.coactivity._fit import Pairs
from streamconn.recordings import open_recording
from streamconn.support import _parallel


def analyzer_of(trains, until, rate_hz=1000, *, skip=(), window_s=None, **settings):
    analyzer = Analyzer(
        len(trains), rate_hz, settings=Settings(min_rate_hz=0, **settings), window_s=window_s, start_s=0
    )
    for pause in skip:
        analyzer.skip(*pause)
    analyzer.push(np.concatenate(trains), np.repeat(np.arange(len(trains)), [len(t) for t in trains]), until)
    return analyzer


def all_pairs(window, half_width_ms=10):
    return Pairs(window, half_width_ms).between(*[range(window.n_nodes)] * 2)


def sttc(a, b, half_width, observed):
    """Cutts and Eglen's definition, from every difference of two spikes and every piece between two tiles' ends."""

    def tiled(train):
        cuts = np.unique([*(train - half_width), *(train + half_width), *np.ravel(observed)])
        middles = (cuts[1:] + cuts[:-1]) / 2
        seen = np.any([(start < middles) & (middles < stop) for start, stop in observed], axis=0)
        return np.diff(cuts)[seen & near(middles, train)].sum() / np.diff(observed).sum()

    def near(times, train):
        return (np.abs(times[:, None] - train) <= half_width).any(axis=1)

    halves = [(near(x, y).mean(), tiled(y)) for x, y in ((a, b), (b, a))]
    return np.mean([(p - t) / (1 - p * t) if t < 1 - 1e-9 else 0 for p, t in halves])


def bursting(random, starts, n_spikes, until=300_000):
    """Bursts of 150 ms over a background of 0.5 Hz, in ms."""
    bursts = starts[:, None] + random.integers(0, 150, (starts.size, n_spikes))
    return np.unique(np.append(bursts, random.integers(0, until, until // 2000)) % until)


@hypothesis_settings(deadline=None, max_examples=60)
@given(
    st.lists(st.sets(st.integers(0, 399), min_size=1, max_size=25), min_size=2, max_size=4),
    st.sampled_from([0.4, 3, 10, 12.5, 500]),
    st.sampled_from([0, 10**10]),
    st.integers(1, 40),
)
def test_every_pair_equals_a_count_by_brute_force_however_late_and_in_whatever_batches(
    trains, half_width, start, batch
):
    trains = [np.array(sorted(train)) + start for train in trains]
    window = analyzer_of(trains, start + 400, window_s=0.4).window()
    spikes = [(s[k : k + 1], n[k : k + 1]) for s, n in window.chunks() for k in range(s.size)]
    window = replace(window, chunks=lambda: iter(spikes))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_coincidences, "_BATCH_SPIKES", batch)
        found, _ = all_pairs(window, half_width)
    for a, b in combinations(range(len(trains)), 2):
        assert found[a, b] == pytest.approx(sttc(trains[a], trains[b], half_width, window.observed), abs=1e-6)


def test_a_large_well_is_exact_too():
    random = np.random.default_rng(0)
    trains = [bursting(random, np.array([500, 2000]), 20, 4000) for _ in range(600)]
    found, _ = all_pairs(analyzer_of(trains, 4000, keep_artefacts=True).window())
    for a, b in random.integers(0, 600, (300, 2)):
        assert found[a, b] == pytest.approx(sttc(trains[a], trains[b], 10, [(0, 4000)]), abs=1e-12)


def test_only_observed_time_counts_and_no_pair_spans_a_pause():
    trains = [np.array([100, 995, 9500, 9509]), np.array([104, 9002, 9700])]
    result = analyzer_of(trains, 10_000, skip=[(1, 9), (9.502, 9.505)]).coactivity()
    expected = sttc(*trains, 10, [(0, 1000), (9000, 9502), (9505, 10_000)])
    assert result.metrics["mean_sttc"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", ["steady", "bursting", 1, 10, 20])
def test_independent_trains_have_no_network(kind):
    random = np.random.default_rng(1)
    if kind == "bursting":
        trains = [20 * bursting(random, random.integers(0, 300_000, 40), 30) for _ in range(40)]
    else:
        step = 1 if kind == "steady" else 20 * kind  # Times rounded to so many ms.
        trains = [np.unique(random.integers(0, 6_000_000 // step, 6000)) * step for _ in range(40)]
    metrics = analyzer_of(trains, 6_000_000, 20_000, bin_ms=20).coactivity().metrics
    assert metrics["n_edges"] == metrics["n_significant"] <= 1  # Of 780 pairs.
    assert kind == 10 or metrics["mean_sttc"] == pytest.approx(0, abs=0.05)


def agreement_with_circular_shifts(trains, until, rate_hz):
    """The share of pairs that z and 100 shifts judge alike at the 5 % level, and the share that the shifts accept."""
    random, upper = np.random.default_rng(0), np.triu_indices(len(trains), 1)
    found, z = all_pairs(analyzer_of(trains, until, rate_hz).window())
    shifted = ([(train + random.integers(until)) % until for train in trains] for _ in range(100))
    null = [all_pairs(analyzer_of(copy, until, rate_hz).window())[0] for copy in shifted]
    accepted = (found > np.quantile(null, 0.95, axis=0))[upper]
    return np.mean(accepted == (z[upper] > 1.645)), accepted.mean()


def test_chance_is_what_circular_shifts_give():
    random = np.random.default_rng(2)
    shared = random.integers(0, 300_000, 40)
    starts = (np.where(random.random(40) < share, shared, random.integers(0, 300_000, 40)) for share in [0.1, 0.4] * 10)
    agreement, accepted = agreement_with_circular_shifts([bursting(random, s, 10) for s in starts], 300_000, 1000)
    assert agreement > 0.9 and 0.3 < accepted < 0.8


def test_chance_is_what_circular_shifts_give_in_a_young_culture(sample_data):
    recording = open_recording(sample_data / "cultures/C57_CTX_G2CEPHYS1_TC11_DIV07_A.h5")
    samples, channels = recording.between(0, until := round(600 * recording.rate_hz))
    trains = [samples[channels == channel] for channel in np.flatnonzero(np.bincount(channels) >= 60)]
    assert agreement_with_circular_shifts(trains, until, recording.rate_hz)[0] > 0.95


def test_two_assemblies_are_two_modules_of_an_undirected_network():
    random = np.random.default_rng(3)
    trains = [bursting(random, starts, 10) for starts in random.integers(0, 300_000, (2, 40)) for _ in range(8)]
    result = analyzer_of(trains, 300_000).coactivity()
    graph = result.to_networkx()
    assert set(graph.edges) == {(a, b) for a, b in combinations(range(16), 2) if a // 8 == b // 8}
    assert result.weight[0] == pytest.approx(sttc(trains[0], trains[1], 10, [(0, 300_000)]))
    assert result.metrics["density"] == nx.density(graph) and "ei_ratio" not in result.metrics
    topology = result.detail["topology"]
    assert (topology["n_modules"], topology["n_drivers"], topology["nodes"]["degree"]) == (2, None, [7] * 16)


@pytest.mark.parametrize("threads", [1, 3])
def test_where_all_pairs_beat_chance_the_strongest_are_kept(monkeypatch, threads):
    monkeypatch.setattr(_parallel._cores, "limit", threads)
    random = np.random.default_rng(4)
    starts = random.integers(0, 60_000, 20)
    window = analyzer_of([bursting(random, starts, 10, 60_000) for _ in range(400)], 60_000).window()
    fit, found = fit_coactivity(window, Settings()), all_pairs(window)[0][np.triu_indices(400, 1)]
    assert (fit.n_significant, len(fit.edges), fit.mean_sttc) == (found.size, 2000, pytest.approx(found.mean()))
    assert np.sort(fit.edges.weight) == pytest.approx(np.sort(found)[-2000:])
    assert np.all(np.diff(fit.edges.source * 400 + fit.edges.target) > 0)
