"""Firing rates, bursts, network bursts and synchrony. docs/measures.md defines each key."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import Window
from streamconn.inference import N_STRETCHES, Coactivity
from streamconn.measures._network_bursts import FEWEST_NODES, Slices, find_network_bursts
from streamconn.settings import Settings
from streamconn.support import Array, Doubles, Ints, kernel

# A node's tally, which fills one cache line. A run is its latest stretch of spikes with no long gap.
_LAST_SPIKE, _RUN_START, _RUN_SPIKES, _BURST_END, _BURSTS, _BURST_SPIKES, _BURST_SAMPLES = range(7)
_NEVER = -(2**62)
_COURSE_BINS = 200
# Closer bursts are one train, as in the max-interval method. Its inner gaps would hide how regularly trains recur.
_TRAIN_GAP_S = 0.8


def describe_activity(window: Window, settings: Settings, together: Coactivity) -> tuple[dict[str, Any], list[str]]:
    """The activity of the window's nodes in plain types, and notes. What has nothing to average over is None."""
    max_gap = math.floor(min(settings.burst_max_gap_ms * window.rate_hz / 1000 + 1e-9, 2**61))
    min_spikes = min(settings.burst_min_spikes, 2**61)
    train_gap = _TRAIN_GAP_S * window.rate_hz
    # An interval counts only if it begins after the last of these: a longer pause could hide a burst.
    resumes = np.append(-1, window.observed[1:, 0][window.observed[1:, 0] - window.observed[:-1, 1] > max_gap])
    tallies, intervals = np.zeros((window.n_nodes, 8), np.int64), np.zeros((window.n_nodes, 2, 3))
    tallies[:, [_LAST_SPIKE, _BURST_END]] = _NEVER
    slices, stretches = Slices(window), np.zeros((2, N_STRETCHES))
    for samples, nodes in window.chunks():
        elapsed = window.elapsed(samples)
        slices.add(elapsed, nodes)
        cuts = np.searchsorted(elapsed, np.arange(N_STRETCHES + 1) * slices.n_samples // N_STRETCHES)
        for k in np.flatnonzero(np.diff(cuts)):
            part = slice(cuts[k], cuts[k + 1])
            n_begun = _tally(samples[part], nodes[part], max_gap, min_spikes, train_gap, resumes, tallies, intervals)
            stretches[:, k] += cuts[k + 1] - cuts[k], n_begun

    n_bursts, in_bursts = tallies[:, _BURSTS], tallies[:, _BURST_SPIKES]
    bursting_ms = tallies[:, _BURST_SAMPLES] * 1000 / window.rate_hz
    n, n_spikes, duration_s = window.n_nodes, window.n_spikes.sum(), window.duration_s
    ibi_s, ibi_cv = _mean_and_variation(intervals, window.rate_hz)
    network, network_intervals, network_stretches = _network_bursts(window, settings, slices, resumes)
    network_ibi_s, network_ibi_cv = _mean_and_variation(network_intervals, 1)
    activity = {
        "observed_s": duration_s,
        "n_active": n,
        "mean_rate_hz": _per(n_spikes, n * duration_s),
        "median_rate_hz": _per(np.median(window.n_spikes), duration_s) if n else None,
        "n_bursting": int(np.count_nonzero(n_bursts)),
        "n_bursts": int(n_bursts.sum()),
        "burst_rate_per_min": _per(n_bursts.sum(), n * duration_s / 60),
        "burst_duration_ms": _per(bursting_ms.sum(), n_bursts.sum()),
        "spikes_per_burst": _per(in_bursts.sum(), n_bursts.sum()),
        "burst_spike_fraction": _per(in_bursts.sum(), n_spikes),
        "ibi_s": _median(ibi_s),
        "ibi_cv": _median(ibi_cv),
        **{f"network_burst_{name}": network[name] for name in ("rate_per_min", "duration_ms", "spike_fraction")},
        "network_ibi_s": network_ibi_s,
        "network_ibi_cv": network_ibi_cv,
        "mean_sttc": together.mean_sttc,
        "errors": {
            "mean_rate_hz": _error_of_rate(stretches[0], n * duration_s),
            "burst_rate_per_min": _error_of_rate(stretches[1], n * duration_s / 60),
            "network_burst_rate_per_min": _error_of_rate(network_stretches, duration_s / 60),
            "mean_sttc": together.mean_sttc_error,
        },
        "time_course": _time_course(window, slices),
        "network_bursts": network,
        "nodes": {
            "n_spikes": window.n_spikes.tolist(),
            "rate_hz": _per(window.n_spikes, duration_s),
            "n_bursts": n_bursts.tolist(),
            "burst_rate_per_min": _per(n_bursts, duration_s / 60),
            "burst_duration_ms": _per(bursting_ms, n_bursts),
            "burst_spike_fraction": _per(in_bursts, window.n_spikes),
            "ibi_s": ibi_s,
            "ibi_cv": ibi_cv,
        },
    }
    if network["count"] is None:
        return activity, [f"Network bursts are undefined: all {n} active channels can fire at once by chance."]
    return activity, []


def _network_bursts(
    window: Window, settings: Settings, slices: Slices, resumes: Ints
) -> tuple[dict[str, Any], Doubles, Array]:
    """Their description, the sums over their intervals in seconds, and how many begin in each stretch."""
    threshold = slices.threshold()
    starts, stops = find_network_bursts(slices, threshold, window, settings)
    begin, end = starts * slices.width, np.minimum(stops * slices.width, slices.n_samples)
    start_s, end_s = window.time_s(begin), window.time_s(end - 1) + 1 / window.rate_hz
    described = {
        "count": starts.size,
        "rate_per_min": _per(starts.size, window.duration_s / 60),
        "duration_ms": _per((end - begin).sum() * 1000 / window.rate_hz, starts.size),
        "spike_fraction": _per(slices.spikes_in(starts, stops).sum(), window.n_spikes.sum()),
    }
    if window.n_nodes >= FEWEST_NODES and threshold > window.n_nodes * slices.cap:
        described = dict.fromkeys(described)
    times = {"start_s": start_s.round(6).tolist(), "end_s": np.minimum(end_s.round(6), window.end_s).tolist()}
    n_pauses = np.searchsorted(resumes / window.rate_hz, [end_s[:-1] - 0.5 / window.rate_hz, start_s[1:]], "right")
    intervals_s = (start_s[1:] - end_s[:-1])[n_pauses[0] == n_pauses[1]]
    apart = intervals_s >= _TRAIN_GAP_S
    return (
        described | {"threshold_nodes": math.ceil(threshold / slices.cap)} | times,
        np.array([[part.size, part.sum(), part @ part] for part in (intervals_s[~apart], intervals_s[apart])]),
        np.histogram(begin, N_STRETCHES, (0, slices.n_samples))[0],
    )


def _time_course(window: Window, slices: Slices) -> list[float | None]:
    """The nodes' spikes each second, in equal bins of the window. A bin that was not observed has None."""
    if not window.n_samples:
        return []
    bounds = np.minimum(np.arange(slices.level.size + 1) * slices.width, slices.n_samples)
    times_s, bins = window.time_s(bounds[:-1]), np.linspace(window.start_s, window.end_s, _COURSE_BINS + 1)
    bins = bins if slices.level.size > 2 * _COURSE_BINS else bins[[0, -1]]
    n_spikes, n_samples = (np.histogram(times_s, bins, weights=each)[0] for each in (slices.n_spikes, np.diff(bounds)))
    return [rate and round(rate, 2) for rate in _per(n_spikes * window.rate_hz, n_samples)]


def _mean_and_variation(sums: Doubles, per_s: float) -> tuple[Any, Any]:
    """The mean in seconds, and the deviation over it, of the intervals between trains, or else of those within.

    `sums` has their number, sum and sum of squares, for those within trains and then for those between.
    """
    n, total, squares = np.where(sums[..., 1, :1] > 0, sums[..., 1, :], sums[..., 0, :]).T
    variance = np.maximum(squares - total**2 / np.maximum(n, 1), 0) / np.maximum(n - 1, 1)
    return _per(total / per_s, n), _per(np.sqrt(variance) * n, total * (n > 1))


def _error_of_rate(counts: Array, base: float) -> Any:
    """The standard error of `counts.sum() / base`, from how the counts of equal stretches differ."""
    return _per(counts.std(ddof=1) * math.sqrt(counts.size), base)


def _median(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def _per(amount: Any, base: Any) -> Any:
    """Quotients as a float or a list, with None where the base is 0."""
    defined = np.asarray(base) > 0
    return np.where(defined, amount / np.where(defined, base, 1), np.array(None)).tolist()


@kernel
def _tally(
    samples: Ints,
    nodes: NDArray[np.int32],
    max_gap: int,
    min_spikes: int,
    train_gap: float,
    resumes: Ints,
    tallies: Ints,
    intervals: Doubles,
) -> int:
    """Add spikes to their nodes' tallies and sums over intervals. Returns the number of bursts that began."""
    n_begun = n_resumed = 0
    for k in range(samples.size):
        sample, node = samples[k], np.uint32(nodes[k])
        gap = sample - tallies[node, _LAST_SPIKE]
        # Products stand in for branches, which spikes make unpredictable.
        length = tallies[node, _RUN_SPIKES] * (gap <= max_gap) + 1
        tallies[node, _RUN_START] += (length == 1) * (sample - tallies[node, _RUN_START])
        if length == min_spikes:
            n_begun += 1
            tallies[node, _BURSTS] += 1
            tallies[node, _BURST_SPIKES] += length
            tallies[node, _BURST_SAMPLES] += sample - tallies[node, _RUN_START]
            while n_resumed < resumes.size and resumes[n_resumed] <= sample:
                n_resumed += 1
            if tallies[node, _BURST_END] >= resumes[n_resumed - 1]:
                interval = float(tallies[node, _RUN_START] - tallies[node, _BURST_END])
                apart = int(interval >= train_gap)
                intervals[node, apart, 0] += 1
                intervals[node, apart, 1] += interval
                intervals[node, apart, 2] += interval * interval
        tallies[node, _BURST_SPIKES] += length > min_spikes
        tallies[node, _BURST_SAMPLES] += (length > min_spikes) * gap
        tallies[node, _BURST_END] += (length >= min_spikes) * (sample - tallies[node, _BURST_END])
        tallies[node, _LAST_SPIKE], tallies[node, _RUN_SPIKES] = sample, length
    return n_begun
