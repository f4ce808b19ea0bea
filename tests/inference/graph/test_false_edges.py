import numpy as np
import pytest

from streamconn import Analyzer


def unconnected(rates_hz, *, in_bursts, drift, duration_s=600, seed=0):
    random = np.random.default_rng(seed)
    onsets = np.sort(random.uniform(0, duration_s - 1, duration_s // 5))
    channels = np.repeat(np.arange(rates_hz.size), random.poisson(rates_hz * duration_s))
    times = random.uniform(0, duration_s, channels.size)
    if drift:  # Every rate climbs from nothing to twice its mean.
        times = np.sqrt(times * duration_s)
    bursting = random.random(times.size) < in_bursts
    times[bursting] = random.choice(onsets, bursting.sum()) + random.gamma(2, 0.05, bursting.sum())
    analyzer = Analyzer(rates_hz.size, 20_000)
    analyzer.push((times * 20_000).astype(int), channels, until=duration_s * 20_000)
    return analyzer


@pytest.mark.parametrize(("in_bursts", "drift"), [(0, False), (0.8, False), (0, True)])
@pytest.mark.parametrize("rates", ["unequal", "0.2 Hz"])
def test_the_default_graph_links_at_most_one_unconnected_pair_in_a_thousand(rates, in_bursts, drift):
    rates_hz = np.random.default_rng(1).lognormal(1, 0.8, 300) if rates == "unequal" else np.full(300, 0.2)
    graph = unconnected(rates_hz, in_bursts=in_bursts, drift=drift).graph()
    assert graph.n_active == 300
    assert graph.source.size <= 0.001 * 300 * 299
