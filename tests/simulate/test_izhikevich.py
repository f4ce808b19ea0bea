import numpy as np
import pytest

from streamconn.recordings import Wiring
from streamconn.support._errors import InputError
from streamconn_replay.simulate._izhikevich import IzhikevichNetwork, _add_stdp
from streamconn_replay.simulate._presets import make


def network(inhibitory, links, **changes):
    wiring = Wiring(*(np.array(column) for column in zip(*links, strict=True)))
    options = dict(noise=0, kicks=0, surge=0, fast_reset=2, block_inhibition_s=np.inf) | changes
    return IzhikevichNetwork(np.array(inhibitory), wiring, **options)


def test_spikes_equal_the_published_equations_stepped_by_hand():
    links = [(0, 1, 12.0, 3), (0, 2, 30.0, 20), (1, 2, 9.0, 7), (2, 0, -8.0, 1), (2, 1, -5.0, 1)]
    batches = network([False, False, True], links, surge=12).run(0)
    found = [(s, c) for _ in range(22) for b in [next(batches)] for s, c in zip(b.samples, b.channels, strict=True)]
    # The steps are chaotic, so this rounds as the simulator does.
    (v, u, a, d), expected = np.float32([[-65] * 3, [-13] * 3, [0.02, 0.02, 0.1], [8, 8, 2]]), []
    for now in range(2200):
        age, current = max(now - 2000, 0) / 80, np.zeros(3, np.float32)
        for source, target, weight, delay in links:
            current[target] += weight * ((now - delay, source) in expected)
        drive = 140 + np.float32(12 * age * np.exp(1 - age)) - u + current
        for _ in range(2):
            v += 0.5 * ((0.04 * v + 5) * v + drive)
        u += a * (0.2 * v - u)
        for i in np.flatnonzero(v >= 30):
            v[i], u[i] = -65, u[i] + d[i]
            expected.append((now, i))
    assert len(expected) > 15
    assert found == expected


@pytest.mark.parametrize(
    ("pre", "post", "change"),
    [(100, 110, 0.1 * 0.95**6), (100, 105, 0.1 * 0.95), (100, 104, -0.12), (100, 90, -0.12 * 0.95**14)],
)
def test_stdp_strengthens_a_synapse_only_if_its_spike_arrives_first(pre, post, change):
    drift = np.zeros(1)
    _add_stdp(drift, np.array([0]), np.array([1]), np.array([5]), np.array([pre, post]), np.arange(3))
    assert drift[0] == pytest.approx(change, abs=1e-6)


def test_training_moves_only_excitatory_weights_and_keeps_them_in_range():
    before, after = (make("boschi", stdp_s=seconds).wiring.weight for seconds in (0, 20))
    np.testing.assert_allclose(after[before < 0], before[before < 0], rtol=1e-6)
    assert (after[before > 0].min(), after[before > 0].max()) == (6, 10)
    assert np.mean(np.abs(after - np.clip(before, 6, 10))[before > 0] > 0.1) > 0.5


def test_the_noise_table_leaves_unconnected_neurons_independent():
    batch = make("boschi", neurons=100, degree=0, noise=6, stdp_s=0).record(60)
    counts = np.zeros((6000, 100))
    np.add.at(counts, (batch.samples // 10, batch.channels), 1)
    correlation = np.corrcoef(counts[100:].T)[np.triu_indices(100, 1)]
    assert abs(correlation.mean()) < 0.001
    assert correlation.std() == pytest.approx(5900**-0.5, rel=0.1)


def test_blocking_inhibition_changes_nothing_before_its_time_and_raises_the_rate_after():
    normal, blocked = (make("boschi", stdp_s=1, **options).record(7) for options in ({}, {"block_inhibition_s": 5}))
    np.testing.assert_array_equal(normal.samples[normal.samples < 5000], blocked.samples[blocked.samples < 5000])
    assert np.sum(blocked.samples >= 5000) > 1.2 * np.sum(normal.samples >= 5000)


def test_a_network_that_overflows_says_so():
    with pytest.raises(InputError, match="exploded"):
        next(network([False, False], [(0, 1, 1e7, 1)], kicks=1).run(0))
