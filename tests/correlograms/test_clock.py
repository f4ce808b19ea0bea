import re

import numpy as np
import pytest

from tests.oracles import analyzer_with, pairs_of, poisson_trains

ROUNDINGS = {
    "two decimals": (lambda times: times.round(2), 20_000, "10"),
    "float32": (lambda times: (times + 70_000).astype(np.float32).astype(float), 30_000, "8"),
    "500 Hz": (lambda times: times, 500, "2"),
    "500 Hz, stored in microseconds": (lambda times: (times * 500).round() / 500, 1e6, "2"),
}


@pytest.mark.parametrize("name", ROUNDINGS)
def test_coarse_times_give_no_edges_and_a_bin_that_works(name):
    rounded, rate_hz, bin_ms = ROUNDINGS[name]
    trains = poisson_trains(np.random.default_rng(1), 12, 300)
    trains[1] = np.r_[trains[1], trains[0][::3] + 0.019]
    trains = [rounded(times) for times in trains]
    analyzer = analyzer_with(trains, rate_hz=rate_hz)
    for result in (analyzer.graph(), analyzer.connectome(), analyzer.coactivity()):
        assert not result.source.size
        assert re.search(r"--bin-ms ([\d.]+)\.", result.cautions[0])[1] == bin_ms
    analyzer = analyzer_with(trains, rate_hz=rate_hz, bin_ms=bin_ms)
    assert pairs_of(analyzer.graph()) == pairs_of(analyzer.connectome()) == {(0, 1)}


def test_regular_sparse_or_millisecond_times_are_not_coarse():
    regular, sparse = np.arange(0, 100, 0.02), poisson_trains(np.random.default_rng(0), 5, 1000, 0.02)
    whole_ms = [times.round(3) for times in poisson_trains(np.random.default_rng(0), 20, 100)]
    for trains in ([regular, regular + 0.005], sparse, whole_ms):
        assert not analyzer_with(trains).window().is_too_coarse
