import networkx as nx
import numpy as np
import pytest

from streamconn.support._errors import InputError
from streamconn_replay.simulate._presets import PRESETS, make
from streamconn_replay.validate._score import signs


def boschi(topology):
    return signs(make("boschi", topology=topology, stdp_s=0).wiring, 500)


@pytest.mark.parametrize("topology", ["random", "small-world", "scale-free", "modular"])
def test_boschi_has_the_papers_links_and_obeys_dale(topology):
    true = boschi(topology)
    assert np.count_nonzero(true) == 20_000
    assert true[:400].min() == 0 and true[400:].max() == 0
    assert not true[400:, 400:].any() and not true.diagonal().any()


def test_each_topology_has_its_hallmark():
    random, small_world, scale_free, modular = (
        nx.Graph(boschi(topology) != 0) for topology in ("random", "small-world", "scale-free", "modular")
    )
    some = range(0, 500, 25)
    assert nx.average_clustering(small_world, some) > 1.7 * nx.average_clustering(random, some)
    assert max(dict(scale_free.degree).values()) > 3 * max(dict(random.degree).values())
    assert nx.community.modularity(modular, [range(k, 500, 5) for k in range(5)]) > 0.5


@pytest.mark.parametrize(("name", "means"), [("boschi", (7, -7)), ("pastore", (6, -5))])
def test_weights_and_delays_follow_the_papers(name, means):
    wiring = make(name, stdp_s=0).wiring
    for sign, mean, delays in zip((1, -1), means, (range(1, 21), [1]), strict=True):
        chosen = np.sign(wiring.weight) == sign
        assert (wiring.weight[chosen].mean(), wiring.weight[chosen].std()) == pytest.approx((mean, 1), abs=0.06)
        assert set(wiring.delay_ms[chosen]) == set(delays)


def test_pastore_has_100_inputs_for_each_neuron_and_she_the_papers_density():
    assert set(np.bincount(make("pastore").wiring.target)) == {100}
    assert make("she").wiring.source.size / (1000 * 999) == pytest.approx(0.0832, abs=0.001)


def test_mea_4k_bursts_on_a_64_by_64_grid_with_delays_that_agree_with_distances():
    culture = make("mea-4k")
    wiring, place = culture.wiring, culture.layout.x_um + 1j * culture.layout.y_um
    assert (np.unique(place.real).size, np.unique(place.imag).size, np.unique(place).size) == (64, 64, 4096)
    length_um = np.abs(place[wiring.source] - place[wiring.target])
    assert np.all(wiring.delay_ms >= np.maximum(length_um / 400, 1)) and wiring.delay_ms.max() < 25
    assert np.corrcoef(length_um, wiring.delay_ms)[0, 1] > 0.95
    per_100_ms = np.bincount(culture.record(10).samples // 100)
    assert per_100_ms.max() > 5 * np.median(per_100_ms)


@pytest.mark.parametrize("name", sorted(set(PRESETS) - {"mea-4k", "boschi"}))
def test_a_seed_fixes_the_spikes_and_a_duration_cuts_them_exactly(name):
    culture = make(name)
    long, short, other = culture.record(2), make(name).record(1.234), make(name, seed=1).record(2)
    assert short.until == round(1.234 * culture.rate_hz)
    np.testing.assert_array_equal(short.channels, long.channels[long.samples < short.until])
    assert np.all(np.diff(long.samples) >= 0) and not np.array_equal(long.channels, other.channels)


@pytest.mark.parametrize("name", ["demo", "nieus", "she"])
def test_observing_part_of_a_network_leaves_its_spikes_and_links_as_they_were(name):
    whole, part = make(name), make(name, observed=15)
    trains = [
        [tuple(batch.samples[batch.channels == c]) for c in range(culture.layout.n_channels)]
        for culture in (whole, part)
        for batch in [culture.record(5)]
    ]
    neurons = [trains[0].index(train) for train in trains[1]]
    assert len(set(neurons)) == 15
    expected = signs(whole.wiring, whole.layout.n_channels)[np.ix_(neurons, neurons)]
    np.testing.assert_array_equal(signs(part.wiring, 15), expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("brain", {}, "choose from demo"),
        ("demo", {"flipped": 0.1}, "--flipped does not apply"),
        ("demo", {"noise": float("nan")}, "--noise cannot be nan"),
        ("demo", {"observed": 257}, "from 1 to 256"),
        ("boschi", {"neurons": 50}, "--degree of at most 25"),
        ("nieus", {"topology": "modular"}, "choose from random, gaussian"),
        ("she", {"degree": 5}, "fixed density"),
    ],
)
def test_a_bad_option_is_named_with_its_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        make(name, **options)
