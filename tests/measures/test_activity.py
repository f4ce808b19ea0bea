import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from streamconn import Analyzer, Settings
from streamconn.inference import fit_coactivity
from streamconn.measures import ACTIVITY, activity_metrics, describe_activity


def activity(samples, channels, until, *, rate_hz=1000, chunk=10**9, window_s=None, skip=(), **settings):
    settings = Settings(min_rate_hz=0, keep_artefacts=True, **settings)
    analyzer = Analyzer(int(max(channels, default=0)) + 1, rate_hz, settings=settings, window_s=window_s, start_s=0)
    for pause in skip:
        analyzer.skip(*pause)
    analyzer.push(samples, channels, until)
    window = analyzer.window()
    pieces = [(s[k : k + chunk], n[k : k + chunk]) for s, n in window.chunks() for k in range(0, s.size, chunk)]
    window = replace(window, chunks=lambda: iter(pieces))
    described, _ = describe_activity(window, settings, fit_coactivity(window, settings))
    assert json.loads(json.dumps(described, allow_nan=False)) == described
    return described


@hypothesis_settings(deadline=None)
@given(
    st.sets(st.tuples(st.integers(0, 1499), st.integers(0, 2)), min_size=1, max_size=80),
    st.integers(2, 6),
    st.sampled_from([10, 100, 250.5]),
    st.sampled_from([1000, 1234.5]),
    st.integers(1, 30),
)
def test_bursts_equal_a_split_of_each_train_however_it_is_chunked(spikes, min_spikes, gap_ms, rate_hz, chunk):
    samples, channels = np.array(sorted(spikes)).T
    options = {"rate_hz": rate_hz, "burst_min_spikes": min_spikes, "burst_max_gap_ms": gap_ms}
    found = activity(samples, channels, 1500, chunk=chunk, **options)
    assert found == activity(samples, channels, 1500, **options)
    for node, channel in enumerate(np.unique(channels)):
        train = samples[channels == channel]
        runs = np.split(train, 1 + np.flatnonzero(np.diff(train) * 1000 > gap_ms * rate_hz))
        bursts = [run for run in runs if run.size >= min_spikes]
        gaps = [(later[0] - earlier[-1]) / rate_hz for earlier, later in pairwise(bursts)]
        gaps = [gap for gap in gaps if gap >= 0.8] or gaps
        assert {name: column[node] for name, column in found["nodes"].items()} == pytest.approx(
            {
                "n_spikes": train.size,
                "rate_hz": train.size * rate_hz / 1500,
                "n_bursts": len(bursts),
                "burst_rate_per_min": 60 * len(bursts) * rate_hz / 1500,
                "burst_duration_ms": np.mean([np.ptp(b) for b in bursts]) * 1000 / rate_hz if bursts else None,
                "burst_spike_fraction": sum(map(len, bursts)) / train.size,
                "ibi_s": np.mean(gaps) if gaps else None,
                "ibi_cv": np.std(gaps, ddof=1) / np.mean(gaps) if len(gaps) > 1 else None,
            },
            abs=1e-6,
        )


def test_five_spikes_100_ms_apart_are_a_burst_and_no_less():
    trains = [np.arange(5) * 100, np.arange(4) * 100, np.arange(5) * 101]
    found = activity(np.concatenate(trains), np.repeat([0, 1, 2], [5, 4, 5]), 60_000)
    assert found["nodes"]["n_bursts"] == [1, 0, 0]
    assert (found["n_active"], found["n_bursting"], found["burst_duration_ms"]) == (3, 1, 400)
    assert (found["burst_rate_per_min"], found["mean_rate_hz"]) == pytest.approx((1 / 3, 14 / 180))


@pytest.mark.parametrize("n", [8, 60, 500])
def test_planted_network_bursts_are_found_in_a_sliding_window(n):
    random, starts = np.random.default_rng(0), np.arange(2000, 120_000, 6000)
    bursts = starts[:, None] + random.integers(0, 200, (starts.size, 20 * n))
    samples = np.concatenate([random.integers(0, 120_000, 120 * n), bursts.ravel()])
    found = activity(samples, random.integers(0, n, samples.size), 120_000, window_s=60)["network_bursts"]
    assert (found["count"], found["rate_per_min"]) == (10, 10)
    assert found["start_s"] == pytest.approx(starts[10:] / 1000, abs=0.03)
    assert found["duration_ms"] == pytest.approx(200, abs=15)
    assert found["spike_fraction"] == pytest.approx(202 / 260, abs=0.03)


@pytest.mark.parametrize(("n", "rate_hz"), [(2, 5), (16, 0.3), (16, 20), (16, 100), (300, 5)])
def test_independent_trains_have_no_network_bursts_even_if_one_channel_bursts(n, rate_hz):
    random = np.random.default_rng(1)
    background, burst = random.integers(0, 100_000, int(100 * n * rate_hz)), np.arange(5000, 5300)
    channels = np.append(random.integers(0, n, background.size), 0 * burst)
    assert activity(np.append(background, burst), channels, 100_000)["network_bursts"]["count"] == 0


@pytest.mark.parametrize(("n", "rate_hz", "burst_hz"), [(16, 29, 300), (16, 60, 200), (8, 40, 300), (60, 100, 250)])
def test_network_bursts_are_found_in_a_well_whose_channels_never_pause(n, rate_hz, burst_hz):
    random, starts = np.random.default_rng(0), np.arange(5000, 100_000, 10_000)
    bursts = starts[:, None] + random.integers(0, 300, (starts.size, int(0.3 * burst_hz * n)))
    samples = np.concatenate([random.integers(0, 100_000, 100 * rate_hz * n), bursts.ravel()])
    found = activity(samples, random.integers(0, n, samples.size), 100_000)
    assert found["network_bursts"]["start_s"] == pytest.approx(starts / 1000, abs=0.11)
    assert (found["network_burst_rate_per_min"], found["network_ibi_s"]) == pytest.approx((6, 9.7), abs=0.06)
    assert found["network_ibi_cv"] < 0.01


def test_network_bursts_are_undefined_where_chance_could_make_one():
    random = np.random.default_rng(0)
    analyzer = Analyzer(3, 1000)
    analyzer.push(random.integers(0, 100_000, 2400), random.integers(0, 3, 2400), 100_000)
    result = analyzer.coactivity()
    assert result.metrics["network_burst_rate_per_min"] is None and "by chance" in " ".join(result.notes)


def test_time_that_was_not_observed_is_neither_silence_nor_an_interval():
    starts = np.array([1, 4, 9, 51, 54, 59]) * 1000
    samples = np.repeat((starts[:, None] + np.arange(0, 200, 5)).ravel(), 8)
    blanks = [(start / 1000 + 0.051, start / 1000 + 0.054) for start in starts]
    found = activity(samples, np.arange(samples.size) % 8, 60_000, skip=[(10, 50), *blanks])
    assert found["observed_s"] == pytest.approx(20 - 0.018, abs=0.007)
    assert found["network_bursts"]["start_s"] == pytest.approx(starts / 1000, abs=0.025)
    assert (found["burst_rate_per_min"], found["network_burst_rate_per_min"]) == pytest.approx((18, 18), rel=0.002)
    gaps = np.array([3, 5, 3, 5]) - 0.195
    assert (found["ibi_s"], found["ibi_cv"]) == pytest.approx((gaps.mean(), gaps.std(ddof=1) / gaps.mean()))
    assert found["network_ibi_s"] == pytest.approx(gaps.mean(), abs=0.04)


def test_intervals_are_those_between_trains_of_brief_bursts():
    starts = (np.arange(1000, 60_000, 10_000)[:, None] + [0, 300, 600]).ravel()
    samples = np.repeat((starts[:, None] + np.arange(0, 50, 5)).ravel(), 8)
    found = activity(samples, np.arange(samples.size) % 8, 60_000)
    assert (found["burst_rate_per_min"], found["network_burst_rate_per_min"]) == (18, 18)
    assert (found["ibi_s"], found["network_ibi_s"]) == pytest.approx((9.355, 9.35))
    assert (found["ibi_cv"], found["network_ibi_cv"]) == pytest.approx((0, 0), abs=1e-6)


def test_a_silent_well_has_rates_of_zero_in_tables_and_an_unobserved_one_has_none():
    silent, unobserved = (activity_metrics(activity([], [], 5000, skip=skip)) for skip in ([], [(0, 5)]))
    assert tuple(silent) == ACTIVITY
    assert (silent["mean_rate_hz"], silent["burst_rate_per_min"], silent["mean_sttc"]) == (0, 0, None)
    assert (unobserved["observed_s"], unobserved["mean_rate_hz"]) == (0, None)


@pytest.mark.parametrize("until", [0, 5000])
def test_silence_has_no_averages(until):
    found = activity([], [], until)
    assert (found["n_active"], found["mean_rate_hz"], found["burst_duration_ms"]) == (0, None, None)
    assert found["network_bursts"]["count"] == 0
