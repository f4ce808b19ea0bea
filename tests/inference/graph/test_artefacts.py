import numpy as np
import pytest

from streamconn import Layout
from streamconn.recordings import open_recording
from tests.oracles import analyzer_with, pairs_of, poisson_trains


def mirrored(random, trains):
    trains[3] = np.r_[trains[3], trains[2][::2] + random.normal(0.003, 0.0004, trains[2][::2].size)]
    return {(2, 3)}


def synchronous(random, trains):
    trains[3] = np.r_[trains[3], trains[2][::2] + random.uniform(0, 0.0005, trains[2][::2].size)]
    return set()


def rhythmic(random, trains):
    """Four channels fire in bursts that oscillate at 60 Hz."""
    crests = np.add.outer(np.arange(1, 599, 0.5), np.arange(6) / 60).ravel()
    for k in range(2, 6):
        trains[k] = np.r_[trains[k], random.normal(random.choice(crests, 5000), 0.003)]
    return set()


def trains_with(artefact):
    """Channel 0 excites 1, and 6 inhibits 7."""
    random = np.random.default_rng(0)
    trains = poisson_trains(random, 30, 600, 12)
    trains[1] = np.r_[trains[1], trains[0][::5] + 0.008]
    sources = np.sort(trains[6])
    trains[7] = trains[7][np.searchsorted(sources, trains[7] - 0.007) == np.searchsorted(sources, trains[7] - 0.002)]
    return trains, {(0, 1), (6, 7)} | artefact(random, trains)


@pytest.mark.parametrize(("artefact", "kind"), [(mirrored, "flanks"), (synchronous, "lag_zero"), (rhythmic, "troughs")])
def test_artefacts_are_left_out_and_counted_and_synapses_stay(artefact, kind):
    trains, true = trains_with(artefact)
    layout = Layout.of(30, x_um=np.arange(30) * 200, y_um=np.zeros(30)) if artefact is rhythmic else None
    settings = {"threshold": "density", "density_inhibitory": 0.04, "max_speed_mm_s": 0}
    if artefact is rhythmic:  # The crest at lag 0 would hide the troughs.
        settings |= {"max_speed_mm_s": 1e6, "tspe_centres": (5, 6), "tspe_flanks": (7, 8)}
    graph = analyzer_with(trains, layout, **settings).graph()
    kept = analyzer_with(trains, layout, keep_artefacts=True, **settings).graph()
    n_left_out = sum(n for name, n in graph.method.items() if name.startswith("left_out"))
    assert pairs_of(graph) == true and graph.method[f"left_out_{kind}"] > 0
    assert pairs_of(kept) > true and kept.source.size == len(true) + n_left_out
    assert any("left out as artefacts" in note for note in graph.notes) and not graph.cautions
    assert any("mistakes for inhibition" in note or "have no delay" in note for note in kept.cautions)


def test_finer_bins_keep_a_synapse():
    trains, _ = trains_with(mirrored)
    assert {(0, 1), (2, 3)} <= pairs_of(analyzer_with(trains, estimator="fncch", bin_ms=0.1).graph())


def test_the_p9_retina_has_no_inhibition(sample_data):
    recording = open_recording(sample_data / "eglen/Maccione2014_P9_7March11_control_SpkTs_bursts_filtered.h5")
    graph = recording.analyzer().graph()
    assert graph.metrics["n_inhibitory"] == 0 and graph.merged.size > 200
