"""What the page and the report draw, as plain JSON types. docs/http.md describes each field."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import union
from streamconn.measures import MEASURES, SIGNS, Change, spikes_per_s
from streamconn.report._placement import place
from streamconn.results import Result
from streamconn.spikes import Layout

View = dict[str, Any]
TrendPoint = tuple[Any, ...]  # end_s, spikes_per_s, then _TREND_METRICS.

_TREND_METRICS = (
    *("n_excitatory", "n_inhibitory", "ei_ratio", "swi", "n_edges", "n_significant"),
    *("mean_rate_hz", "burst_rate_per_min", "network_burst_rate_per_min", "mean_sttc"),
)
_SKETCHED_EDGES = 40
_HISTOGRAM_BINS = 40
_RASTER_ROWS = 120
_RASTER_COLUMNS = 1500
_RATE_BINS = 300


def strongest(result: Result, top: int, among: NDArray[np.bool_] | bool = True) -> NDArray[np.intp]:
    """Indices of the `top` strongest edges, with each sign in its true share.

    Inhibitory weights are the smaller, so one ranking for both would draw a culture without inhibition.
    """
    ranked = []
    for sign in SIGNS.values():
        indices = np.flatnonzero((np.sign(result.weight) == sign) & among)
        order = np.argsort(-np.abs(result.weight[indices]), kind="stable")[:top]
        ranked.append((indices[order], (np.arange(order.size) + 0.5) / max(indices.size, 1)))
    indices, quantiles = map(np.concatenate, zip(*ranked, strict=True))
    return indices[np.argsort(quantiles, kind="stable")[:top]]


def network_view(result: Result, top: int, *, sign: str | None = None, channel: int | None = None) -> View:
    """The well's channels and distributions, and the strongest edges of all, of a sign or of a channel."""
    among = np.ones(result.weight.size, bool)
    if sign is not None:
        among &= np.sign(result.weight) == SIGNS[sign]
    if channel is not None:
        among &= (result.source == channel) | (result.target == channel)
    n = result.layout.n_channels
    rates_hz = np.full(n, np.nan)
    rates_hz[result.nodes], rates_hz[result.merged] = result.rates_hz, result.merged_rates_hz
    same_as = dict(zip(result.merged.tolist(), result.same_as.tolist(), strict=True))
    degrees = {"in": np.bincount(result.target, minlength=n), "out": np.bincount(result.source, minlength=n)}
    if result.kind == "coactivity":
        degrees = dict.fromkeys(degrees, degrees["in"] + degrees["out"])
    delays = {name: result.delay_ms[np.sign(result.weight) == value] for name, value in SIGNS.items()}
    channels = channels_of(result.layout, result.well)
    points, pitch = _placed(result.layout, channels)
    return result.summary() | {
        "pitch": pitch,
        "channels": {
            "channel": channels.tolist(),
            "label": [result.layout.labels[c] for c in channels],
            "x": _rounded(points[:, 0]),
            "y": _rounded(points[:, 1]),
            "positioned": np.isfinite(result.layout.x_um[channels]).tolist(),
            "rate_hz": _rounded(rates_hz[channels]),
            "same_as": [same_as.get(channel) for channel in channels.tolist()],
            "in_degree": degrees["in"][channels].tolist(),
            "out_degree": degrees["out"][channels].tolist(),
        },
        "edges": _edges(result, top, among),
        "degrees": _histogram({name: values[result.nodes] for name, values in degrees.items()}, 1),
        "delays": _histogram(delays, result.method.get("bin_ms") or _delay_step_ms(result)),
    }


def detail_view(result: Result) -> View:
    return {"start_s": result.start_s, "end_s": result.end_s, "nodes": result.nodes.tolist()} | result.detail


def plate_view(results: Iterable[Result]) -> View:
    """Each well's summary, its topology's single numbers, and its strongest edges within the square from -1 to 1."""
    wells = []
    for result in results:
        channels = channels_of(result.layout, result.well)
        points, _ = _placed(result.layout, channels)
        points -= (points.min(axis=0) + points.max(axis=0)) / 2
        points /= np.abs(points).max() or 1
        chosen = strongest(result, _SKETCHED_EDGES)
        ends = [points[np.searchsorted(channels, end[chosen])] for end in (result.source, result.target)]
        sketch = np.column_stack([*ends, np.sign(result.weight[chosen])]).round(2).tolist()
        summary = result.summary()
        topology = {name: value for name, value in result.detail.get("topology", {}).items() if name in MEASURES}
        wells.append(summary | {"spikes_per_s": spikes_per_s(summary), "topology": topology, "sketch": sketch})
    return {"wells": wells}


def trend_point(summary: dict[str, Any]) -> TrendPoint:
    return summary["end_s"], spikes_per_s(summary), *map(summary["metrics"].get, _TREND_METRICS)


def trend_view(points: Sequence[TrendPoint]) -> View:
    names = ("end_s", "spikes_per_s", *_TREND_METRICS)
    return {name: [point[i] for point in points] for i, name in enumerate(names)}


def raster_view(
    times_s: NDArray[np.float64],
    channels: NDArray[np.integer[Any]],
    span_s: tuple[float, float],
    layout: Layout,
    well: str,
    unobserved_s: Iterable[tuple[float, float]] = (),
) -> View:
    """Evenly chosen channels of those that fired, at the figure's resolution, and the rate of all of them."""
    start_s, end_s = span_s[0], max(span_s[1], span_s[0] + 1)
    keep = np.isin(channels, channels_of(layout, well)) & (times_s >= start_s) & (times_s <= end_s)
    pauses_s = union(np.round(np.clip(list(unobserved_s), start_s, end_s) * 1e6)) / 1e6
    keep &= np.searchsorted(pauses_s.ravel(), times_s, "right") % 2 == 0
    times_s, channels = times_s[keep], channels[keep]
    fired = np.flatnonzero(np.bincount(channels))
    shown = fired[np.linspace(0, fired.size - 1, min(fired.size, _RASTER_ROWS)).round().astype(int)]
    step_s = (end_s - start_s) / _RASTER_COLUMNS
    keep = np.isin(channels, shown)
    ticks = np.zeros((shown.size, _RASTER_COLUMNS + 1), bool)
    ticks[np.searchsorted(shown, channels[keep]), ((times_s[keep] - start_s) / step_s).astype(int)] = True
    counts, bins_s = np.histogram(times_s, _RATE_BINS, (start_s, end_s))
    observed_s = np.diff(bins_s - (np.clip(bins_s[:, None], *pauses_s.T) - pauses_s[:, 0]).sum(axis=1))
    return {
        "start_s": start_s,
        "end_s": end_s,
        "step_s": step_s,
        "n_fired": fired.size,
        "labels": [layout.labels[c] for c in shown],
        "steps": [np.flatnonzero(row).tolist() for row in ticks],
        "spikes_per_s": _rounded(counts / np.where(observed_s > 1e-5, observed_s, np.nan)),
        "unobserved": pauses_s.tolist(),
    }


def correlogram_view(lags_ms: NDArray[Any], counts: NDArray[Any]) -> View:
    return {"lags_ms": _rounded(lags_ms), "counts": counts.tolist()}


def change_view(found: Change, present: Result, baseline: Result, earlier: Result | None, top: int) -> View:
    windows = {"earlier": earlier, "baseline": baseline, "present": present}
    return {
        "changed": found.changed,
        "verdict": found.verdict,
        "notes": found.notes,
        "windows": {name: r and [r.start_s, r.end_s] for name, r in windows.items()},
        "measures": found.rows,
        "gained": _edges(present, top, found.gained),
        "lost": _edges(baseline, top, found.lost),
    }


def channels_of(layout: Layout, well: str) -> NDArray[np.intp]:
    return np.flatnonzero([name == well for name in layout.wells])


def _placed(layout: Layout, channels: NDArray[np.intp]) -> tuple[NDArray[np.float64], float]:
    return place(np.column_stack([layout.x_um[channels], layout.y_um[channels]]))


def _edges(result: Result, top: int, among: NDArray[np.bool_]) -> View:
    chosen = strongest(result, top, among)
    return {
        "n_matching": int(np.count_nonzero(among)),
        "source": result.source[chosen].tolist(),
        "target": result.target[chosen].tolist(),
        **{name: _rounded(getattr(result, name)[chosen]) for name in ("weight", "delay_ms", "z")},
    }


def _delay_step_ms(result: Result) -> float:
    """The longest step that divides 1 ms and every delay."""
    return float(np.gcd.reduce(np.round(result.delay_ms * 1000).astype(np.int64), initial=1000)) / 1000


def _histogram(series: dict[str, NDArray[Any]], step: float) -> View:
    """Counts of values that are multiples of `step`. Bins are whole steps wide, so that none is favoured."""
    steps = {name: np.round(values / step).astype(np.int64) for name, values in series.items()}
    n_steps = 1 + max(int(values.max(initial=0)) for values in steps.values())
    width = math.ceil(n_steps / _HISTOGRAM_BINS)
    n_bins = math.ceil(n_steps / width)
    counts = {name: np.bincount(values // width, minlength=n_bins).tolist() for name, values in steps.items()}
    return {"start": -step / 2, "width": width * step} | counts


def _rounded(values: NDArray[Any]) -> list[float | None]:
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in values.tolist()]
