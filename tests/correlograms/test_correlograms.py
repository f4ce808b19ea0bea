import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamconn import Analyzer, Settings
from streamconn.correlograms import _ring, _sliding
from tests.oracles import PER_BIN, RATE_HZ, brute_counts, counts_of, dense_counts, spikes_of

ALL_NODES = Settings(min_rate_hz=0, keep_artefacts=True)
GAPS = st.one_of(st.integers(0, 3), st.integers(0, 400), st.sampled_from([0, 20_000]))


@settings(max_examples=150)
@given(
    spikes=st.lists(st.tuples(GAPS, st.integers(0, 39)), max_size=150),
    rate_hz=st.sampled_from([500.0, 1000.0, 7022.13, 17840.737]),
    bin_ms=st.sampled_from([1.0, 0.12, 2.5]),
    window_s=st.sampled_from([0.004, 0.05, 0.3333, 30.0]),
    chunk_spikes=st.sampled_from([2, 1 << 18]),
    random=st.randoms(use_true_random=False),
)
def test_counts_equal_a_brute_force_count_of_the_window(spikes, rate_hz, bin_ms, window_s, chunk_spikes, random):
    gaps, channels = np.array(spikes, int).reshape(-1, 2).T
    samples, channels = np.unique([np.cumsum(gaps), channels], axis=1)
    options = Settings(bin_ms=bin_ms, max_delay_ms=8 * bin_ms, min_rate_hz=0, keep_artefacts=True)
    analyzer = Analyzer(40, rate_hz, window_s=window_s, settings=options, start_s=0)
    last = int(samples.max(initial=0)) + 1
    sent, seen, end_s = np.zeros(samples.size, bool), np.ones(samples.size, bool), 0.0
    with pytest.MonkeyPatch.context() as patch:
        for module in (_ring, _sliding):
            patch.setattr(module, "CHUNK_SPIKES", chunk_spikes)
        for until in [*sorted(random.randint(0, last) for _ in range(random.randint(0, 12))), last]:
            # A message may run ahead of its `until`, and is in any order.
            message = list(np.flatnonzero(~sent & (samples < until + random.choice([0, 50]))))
            random.shuffle(message)
            sent[message] = True
            analyzer.push(samples[message], channels[message], until)
            if random.random() < 0.3:  # In the past or the future.
                first, stop = sorted(random.randint(0, last) for _ in range(2))
                analyzer.skip(first / rate_hz, stop / rate_hz)
                seen &= (samples < first) | (samples >= stop)
            if random.random() < 0.25:
                continue
            end_s = random.choice([analyzer.until_s, min(random.uniform(end_s, analyzer.until_s), analyzer.until_s)])
            window = analyzer.window(end_s=end_s, frozen=random.random() < 0.3)
            inside = seen & (samples / rate_hz >= max(0, end_s - window_s)) & (samples / rate_hz < end_s)
            expected = brute_counts(samples[inside], channels[inside], 40, rate_hz, bin_ms, 16)
            np.testing.assert_array_equal(counts_of(window, 40), expected)
            np.testing.assert_array_equal(window.n_spikes, np.bincount(channels[inside])[window.channels])
            assert window.binned_spikes()[0].size == inside.sum()
    assert analyzer.n_analysed + analyzer.n_pending == samples.size


@pytest.mark.parametrize("burst_rate", [0.2, 3, 80])
def test_bursts_slide_through_the_vector_path_exactly(burst_rate):
    """The rates take the slab through byte sums, byte sums that must be flushed early, and wide sums."""
    random = np.random.default_rng(1)
    rates = np.full((150, 1500), 0.002)
    for start in range(40, 1500, 230):
        rates[:, start : start + 40] = 0.2
        rates[:3, start : start + 40] = burst_rate
    binned = random.poisson(rates)
    analyzer = Analyzer(150, RATE_HZ, window_s=0.7, settings=ALL_NODES)
    analyzer.push(*spikes_of(binned), until=1500 * PER_BIN)
    for end in range(250, 1501, 250):
        window = analyzer.window(end_s=end / 1000)
        inside = binned[:, round(window.start_s * 1000) : end]
        np.testing.assert_array_equal(counts_of(window, 150), dense_counts(inside, 33))


@pytest.mark.parametrize(("n", "dtype"), [(255, np.uint16), (256, np.uint32), (65_536, np.uint64)])
def test_counts_widen_instead_of_overflowing_and_narrow_again(n, dtype):
    per_ms, crowd = 100_000, np.arange(n)
    analyzer = Analyzer(2, 1000 * per_ms, window_s=1, settings=ALL_NODES)
    samples = np.r_[500 * per_ms + crowd, 503 * per_ms + crowd, 1400 * per_ms, 1402 * per_ms]
    analyzer.push(samples, [0] * n + [1] * n + [0, 1], until=2000 * per_ms)
    assert analyzer.window(end_s=1.45).counts.dtype == (dtype if n > 255 else np.uint16)
    assert analyzer.correlogram(0, 1)[1][32 + 3] == n * n
    assert analyzer.correlogram(0, 0)[1][32] == n * n + 1
    assert analyzer.window(end_s=1.6).counts.dtype == np.uint16
    np.testing.assert_array_equal(np.flatnonzero(analyzer.correlogram(0, 1)[1]), [32 + 2])


def test_counts_stay_narrow_while_only_a_busy_channels_own_count_at_lag_zero_outgrows_them():
    random, settings = np.random.default_rng(0), Settings(keep_artefacts=True)
    # After 400 s the rates double, and the busy channels' counts with each other outgrow 16 bits too.
    binned = random.poisson(np.outer([0.2, 0.2, 0.005, 0.005], np.repeat([1, 2], 400_000)))
    channels, bins = (np.repeat(index, binned[binned > 0]) for index in np.nonzero(binned))
    analyzer = Analyzer(4, 10**9, window_s=500, settings=settings)
    analyzer.push(bins * 10**6 + np.arange(bins.size) % 10**6, channels, until=800 * 10**9)
    for end_s in range(20, 801, 20):
        window = analyzer.window(end_s=end_s)
        if end_s in (400, 800):
            expected = dense_counts(binned[:, max(end_s - 500, 0) * 1000 : end_s * 1000], 33)
            assert expected.max() > 2**16
            assert window.counts.dtype == (np.uint16 if end_s == 400 else np.uint32)
            found = counts_of(window, 4).astype(np.int64)
            found[range(4), 0, range(4)] += window.carry
            np.testing.assert_array_equal(found, expected)
            assert analyzer.correlogram(0, 0)[1][32] == expected[0, 0, 0]


def test_counts_hold_after_years_of_stream_time():
    offset = 30_000 * 86_400 * 800
    samples, channels = offset + np.arange(0, 30_000, 77), np.arange(390) % 7
    analyzer = Analyzer(7, 30_000, settings=ALL_NODES)
    analyzer.push(samples, channels)
    expected = brute_counts(samples, channels, 7, 30_000, 1.0, 33)
    np.testing.assert_array_equal(counts_of(analyzer.window(), 7), expected)


def test_memory_follows_the_channels_that_fire():
    analyzer = Analyzer(60_000, 1000, window_s=10, settings=ALL_NODES)
    analyzer.push(np.arange(500), np.arange(500) * 100, until=1000)
    assert 500 <= len(analyzer.window().counts) < 600
    analyzer.push(np.arange(5000, 5020), np.arange(20), until=10_000)
    analyzer.window()
    analyzer.push([], [], until=11_000)
    assert len(analyzer.window().counts) == 64


def test_a_frozen_window_is_unmoved_by_later_spikes():
    analyzer = Analyzer(3, 1000, window_s=1, settings=ALL_NODES)
    analyzer.push([10, 14], [2, 0], until=1000)
    frozen = analyzer.window(frozen=True)
    analyzer.push([5000], [1], until=5500)
    analyzer.window()
    np.testing.assert_array_equal(counts_of(frozen, 3), brute_counts([10, 14], [2, 0], 3, 1000, 1, 33))
    np.testing.assert_array_equal(frozen.binned_spikes(), [[10, 14], [1, 0]])


def test_spooled_spikes_give_the_same_counts():
    random = np.random.default_rng(2)
    samples, channels = np.sort(random.choice(9000, 900, replace=False)), random.integers(0, 5, 900)
    analyzer = Analyzer(5, 1000, window_s=None, settings=ALL_NODES)
    with tempfile.TemporaryFile() as file:
        analyzer.spool_to(file)
        analyzer.push(samples, channels, until=9000)
        analyzer.window(end_s=4)
        counts = counts_of(analyzer.window(), 5)
        assert file.seek(0, 2) > 0
    np.testing.assert_array_equal(counts, brute_counts(samples, channels, 5, 1000, 1, 33))
