"""Firing rates, bursts and network bursts, in one pass over a window's spikes. docs/measures.md defines each key."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from streamconn.correlograms import Span, Window
from streamconn.settings import Settings
from streamconn.support import Ints, kernel

# A node's tally, which fills one cache line. A run is its latest stretch of spikes with no long gap.
_LAST_SPIKE, _LAST_SLICE, _RUN_START, _RUN_SPIKES, _BURSTS, _BURST_SPIKES, _BURST_SAMPLES = range(7)
_NEVER = -(2**62)

_SLICE_S = 0.025
_MOST_SLICES = 1 << 23  # Slices widen in windows of over 58 hours, which bounds the memory.
_CHANCE_PER_SLICE = 1e-5
_FEWEST_NODES, _LEAST_SHARE, _LEAST_RISE = 3, 0.1, 2.0


def describe_activity(window: Window, settings: Settings) -> dict[str, Any]:
    """The activity of the window's nodes, in plain types. What has nothing to average over is None."""
    slice_s = max(_SLICE_S, window.duration_s / _MOST_SLICES)
    tallies = np.zeros((window.n_nodes, 8), np.int64)
    tallies[:, [_LAST_SPIKE, _LAST_SLICE]] = _NEVER
    slices = np.zeros((int(window.duration_s / slice_s) + 2, 2), np.int64)
    start = Span(window.start_s, window.end_s, window.rate_hz).start
    max_gap = math.floor(min(settings.burst_max_gap_ms * window.rate_hz / 1000 + 1e-9, 2**61))
    min_spikes = min(settings.burst_min_spikes, 2**61)
    for samples, nodes in window.chunks():
        _tally(samples, nodes, start, slice_s * window.rate_hz, max_gap, min_spikes, tallies, slices)

    n_bursts, in_bursts = tallies[:, _BURSTS], tallies[:, _BURST_SPIKES]
    bursting_ms = tallies[:, _BURST_SAMPLES] * 1000 / window.rate_hz
    minutes, n_spikes = window.duration_s / 60, window.n_spikes.sum()
    return {
        "n_active": window.n_nodes,
        "mean_rate_hz": _per(n_spikes, window.n_nodes * window.duration_s),
        "median_rate_hz": _per(np.median(window.n_spikes), window.duration_s) if window.n_nodes else None,
        "n_bursting": int(np.count_nonzero(n_bursts)),
        "n_bursts": int(n_bursts.sum()),
        "burst_rate_per_min": _per(n_bursts.sum(), window.n_nodes * minutes),
        "burst_duration_ms": _per(bursting_ms.sum(), n_bursts.sum()),
        "spikes_per_burst": _per(in_bursts.sum(), n_bursts.sum()),
        "burst_spike_fraction": _per(in_bursts.sum(), n_spikes),
        "network_bursts": _network_bursts(window, slices[:, 0], slices[:, 1], slice_s, settings),
        "nodes": {
            "n_spikes": window.n_spikes.tolist(),
            "rate_hz": _per(window.n_spikes, window.duration_s),
            "n_bursts": n_bursts.tolist(),
            "burst_rate_per_min": _per(n_bursts, minutes),
            "burst_duration_ms": _per(bursting_ms, n_bursts),
            "burst_spike_fraction": _per(in_bursts, window.n_spikes),
        },
    }


def _network_bursts(
    window: Window, n_firing: Ints, n_spikes: Ints, slice_s: float, settings: Settings
) -> dict[str, Any]:
    """Stretches in which more nodes fire per slice than on average, and at whose peak far more do."""
    n = window.n_nodes
    mean = n_firing.sum() / max(window.duration_s / slice_s, 1)
    # Independent nodes of equal rates vary the most, so the binomial bounds chance for any rates.
    by_chance = 1 + np.count_nonzero(bdtrc(np.arange(n), n, min(mean / max(n, 1), 1)) > _CHANCE_PER_SLICE)
    threshold = math.ceil(max(float(by_chance), _FEWEST_NODES, _LEAST_SHARE * n, _LEAST_RISE * mean))
    raised = np.diff(n_firing > max(mean, threshold / 4), prepend=False, append=False)
    starts, stops = np.flatnonzero(raised).reshape(-1, 2).T
    peaks = np.flatnonzero(n_firing >= threshold)
    peaked = np.searchsorted(peaks, starts) < np.searchsorted(peaks, stops)
    starts, stops = starts[peaked], stops[peaked]
    joined = np.flatnonzero((starts[1:] - stops[:-1]) * slice_s * 1000 <= settings.burst_max_gap_ms + 1e-9)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    before = np.concatenate([[0], np.cumsum(n_spikes)])
    return {
        "count": starts.size,
        "rate_per_min": _per(starts.size, window.duration_s / 60),
        "duration_ms": _per((stops - starts).sum() * slice_s * 1000, starts.size),
        "spike_fraction": _per((before[stops] - before[starts]).sum(), before[-1]),
        "threshold_nodes": threshold,
        "start_s": (window.start_s + starts * slice_s).round(6).tolist(),
        "end_s": np.minimum((window.start_s + stops * slice_s).round(6), window.end_s).tolist(),
    }


def _per(amount: Any, base: Any) -> Any:
    """Quotients as a float or a list, with None where the base is 0."""
    defined = np.asarray(base) > 0
    return np.where(defined, amount / np.where(defined, base, 1), np.array(None)).tolist()


@kernel
def _tally(
    samples: Ints,
    nodes: NDArray[np.int32],
    start: int,
    slice_samples: float,
    max_gap: int,
    min_spikes: int,
    tallies: Ints,
    slices: Ints,
) -> None:
    """Add spikes to their nodes' tallies, and to their slices' counts of firing nodes and of spikes."""
    k = 0
    while k < samples.size:
        now, first, n_firing = int((samples[k] - start) / slice_samples), k, 0
        stop = max(start + math.ceil((now + 1) * slice_samples), samples[k] + 1)
        while k < samples.size and samples[k] < stop:
            sample, node = samples[k], np.uint32(nodes[k])
            gap = sample - tallies[node, _LAST_SPIKE]
            # Products stand in for branches, which spikes make unpredictable.
            length = tallies[node, _RUN_SPIKES] * (gap <= max_gap) + 1
            tallies[node, _RUN_START] += (length == 1) * (sample - tallies[node, _RUN_START])
            begins, goes_on = length == min_spikes, length > min_spikes
            tallies[node, _BURSTS] += begins
            tallies[node, _BURST_SPIKES] += begins * length + goes_on
            tallies[node, _BURST_SAMPLES] += begins * (sample - tallies[node, _RUN_START]) + goes_on * gap
            n_firing += tallies[node, _LAST_SLICE] != now
            tallies[node, _LAST_SPIKE], tallies[node, _LAST_SLICE], tallies[node, _RUN_SPIKES] = sample, now, length
            k += 1
        slices[now, 0] += n_firing
        slices[now, 1] += k - first
