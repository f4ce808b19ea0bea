from dataclasses import replace

import numpy as np
import pytest

from streamconn import Settings
from streamconn.inference.graph._fit import estimate
from streamconn.inference.graph._tspe import filter_matrix
from tests.oracles import analyzer_of, coupled_trains, dense_counts, unstripped


def estimated(binned, **settings):
    return estimate(analyzer_of(binned, min_rate_hz=0, **settings).window(), Settings(**settings))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"tspe_normalize": True},
        {"tspe_flanks": [2, 5], "tspe_centres": [1, 3], "tspe_gaps": [0, 2], "max_delay_ms": 15},
    ],
)
def test_tspe_equals_elephant(settings):
    import quantities
    from elephant.conversion import BinnedSpikeTrain
    from elephant.functional_connectivity import total_spiking_probability_edges

    binned, options = coupled_trains(n_bins=20_000), Settings(**settings)
    weight, delay = total_spiking_probability_edges(
        BinnedSpikeTrain(binned, bin_size=1 * quantities.ms, t_start=0 * quantities.ms, tolerance=None),
        list(options.tspe_flanks),
        list(options.tspe_centres),
        list(options.tspe_gaps),
        max_delay=options.n_delays,
        normalize=options.tspe_normalize,
    )
    ours, others = estimated(binned, **settings), ~np.eye(len(binned), dtype=bool)
    # Elephant's matrices are [target, source], and its rounding errors decide exact ties.
    untied = others & (ours.delay_ms == delay.T)
    assert untied.sum() >= 0.95 * others.sum()
    np.testing.assert_allclose(np.abs(ours.weight[others]), np.abs(weight.T[others]), rtol=3e-6)
    np.testing.assert_allclose(ours.weight[untied], weight.T[untied], rtol=3e-6)


def test_tspe_of_three_spike_pairs_has_the_reference_values():
    binned = np.zeros((2, 1000), int)
    binned[0, [100, 300, 500]] = binned[1, [105, 305, 505]] = 1
    weight, delay_ms, _ = estimated(binned)
    np.testing.assert_allclose(weight, [[0, 60.12036108], [-6.06213641, 0]], rtol=1e-6)
    assert (delay_ms[0, 1], delay_ms[1, 0]) == (5, 2)


def test_tspe_z_is_the_filtered_count_over_its_poisson_deviation():
    binned = coupled_trains(n_channels=140, n_bins=6000)  # More than one tile, with means on both sides of 1.
    counts, matrix = dense_counts(binned, 33), filter_matrix(Settings())
    _, delay_ms, z = estimated(binned)
    for i, j in np.argwhere(~np.eye(140, dtype=bool))[::7]:
        correlogram, d = np.concatenate([counts[j, 8:0:-1, i], counts[i, :, j]]), int(delay_ms[i, j])
        variance = max(correlogram[d : d + 17].mean(), 1) * (matrix[d] ** 2).sum()
        assert z[i, j] == pytest.approx(matrix[d] @ correlogram / variance**0.5, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("height", [12_000, 14_000, 40_000, 70_000])
def test_tspe_is_exact_for_counts_on_both_sides_of_what_16_bit_products_hold(height):
    window = analyzer_of(coupled_trains(n_channels=70, n_bins=2000), min_rate_hz=0).window()
    counts = window.counts.astype(np.promote_types(np.uint16, np.min_scalar_type(height)))
    counts[3, 1, 9:14, 4] = counts[66, 0, 1:4, 2] = height  # Broad peaks: of (3, 68), and of (2, 66) at negative lags.
    _, delay_ms, z = estimate(replace(window, counts=counts), Settings())
    matrix, counts = filter_matrix(Settings()), unstripped(counts)
    for i, j in (3, 68), (66, 2), (2, 66), (3, 4):
        correlogram = np.concatenate([counts[j, 8:0:-1, i], counts[i, :, j]])
        d = np.abs(matrix @ correlogram).argmax()
        variance = max(correlogram[d : d + 17].mean(), 1) * (matrix[d] ** 2).sum()
        assert (delay_ms[i, j], z[i, j]) == (d, pytest.approx(matrix[d] @ correlogram / variance**0.5, rel=1e-6))


@pytest.mark.parametrize("estimator", ["fncch", "ncch"])
def test_fncch_follows_its_definition(estimator):
    binned = coupled_trains(n_channels=40, n_bins=20_000)
    counts, n_spikes = dense_counts(binned, 25), binned.sum(axis=1)
    weight, delay_ms, _ = estimated(binned, estimator=estimator)

    def extremum(i, j, half):
        lags = sorted(range(-half, half + 1), key=lambda lag: (abs(lag), lag))
        values = np.array([counts[i, lag, j] if lag >= 0 else counts[j, -lag, i] for lag in lags], float)
        if estimator == "fncch":
            values -= values.mean()
        best = np.abs(values).round(9).argmax()
        return values[best] / np.sqrt(n_spikes[i] * n_spikes[j]), lags[best]

    n_in_tail = 0
    for i, j in np.argwhere(~np.eye(40, dtype=bool)):
        value, lag = extremum(i, j, 24)
        if value < 0 and abs(lag) > 20:
            value, lag = extremum(i, j, 20)
            n_in_tail += 1
        assert weight[i, j] == pytest.approx(value if lag > 0 else 0, rel=1e-6)
        assert delay_ms[i, j] == abs(lag)
    assert (n_in_tail > 0) == (estimator == "fncch")
    assert not np.any(weight * weight.T)


def test_fncch_resolves_a_delay_to_a_tenth_of_a_millisecond():
    from streamconn import Analyzer

    first = np.sort(np.random.default_rng(0).integers(0, 1_000_000, 500))
    settings = Settings(estimator="fncch", bin_ms=0.1)
    analyzer = Analyzer(2, 10_000, settings=settings)
    analyzer.push([*first, *first + 23], [1] * 500 + [0] * 500)
    weight, delay_ms, _ = estimate(analyzer.window(), settings)
    assert weight[1, 0] == pytest.approx(1, abs=0.01)
    assert (weight[0, 1], delay_ms[1, 0]) == (0, pytest.approx(2.3))
