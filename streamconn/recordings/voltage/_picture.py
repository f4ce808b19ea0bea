"""The picture by which a person judges a threshold: some traces with their spikes, and the noise on the chip."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamconn.recordings.voltage._detection import MOMENT_S, Detection
from streamconn.spikes import Layout
from streamconn.support import Doubles, InputError, Ints, written_whole

_TRACE, _SPIKE, _THRESHOLD, _MASKED = "#37474f", "#d1495b", "#00798c", "#e0e0e0"
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
_N_TRACES = 6
_LEAD_S, _TRAIL_S = 1.0, 0.1  # Run around the moment that is shown, for the noise to settle.
_SHAPE_MS = 3


class _Trace(NamedTuple):
    times_s: Doubles
    values: Doubles
    limit: float
    spikes: Ints  # Places in those arrays.
    gaps_s: list[tuple[float, float]]  # Start and length.


def draw_detection(path: Path, detection: Detection) -> None:
    """Shows the busiest moment of a finished run."""
    voltages, detector = detection.voltages, detection.detector
    scale, unit = (abs(voltages.step_uv), "µV") if voltages.step_uv else (1, "file's unit")
    noise = np.where(detector.masked > 0.5, np.nan, detector.noise * scale)
    rates_hz, shown = detection.rates_hz(), _chosen(detection.busiest[1], noise)
    traces = _moment(detection, [*shown], scale)

    from matplotlib import rc_context  # Only now, when the second detector's memory is free again.
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        figure = Figure((15, max(6, 1.3 * len(shown) + 1)), layout="constrained")
        found = f"{detection.n_spikes.sum():,} spikes in {(detection.stop - detection.start) / voltages.rate_hz:.4g} s"
        figure.suptitle(f"{voltages.path.name}: {found}, at {detector.threshold:g} times the noise", fontsize=12)
        left, right = np.ravel(figure.subfigures(1, 2, width_ratios=(2.6, 1), squeeze=False))
        rows = left.subplots(len(shown), 2, width_ratios=(6, 1), sharex="col", sharey="row", squeeze=False)
        for (axes, shapes), (channel, why), trace in zip(rows, shown.items(), traces, strict=True):
            axes.set_title(
                f"Channel {detector.name_of(channel)}{why}: {rates_hz[channel]:.3g} Hz", loc="left", fontsize=9
            )
            axes.set_ylabel(unit)
            _draw_trace(axes, shapes, trace, voltages.rate_hz)
        rows[0, 1].set_title("Its spikes, overlaid", fontsize=9)
        rows[-1, 0].set_xlabel("Time (s). The voltages are filtered")
        rows[-1, 1].set_xlabel("ms")
        left.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        upper, lower = right.subplots(2)
        _draw_chip(upper, voltages.layout, noise, f"Noise ({unit})", "viridis")
        _draw_chip(lower, voltages.layout, np.where(np.isnan(noise), np.nan, rates_hz), "Firing rate (Hz)", "YlGnBu")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(path) as scratch:
                figure.savefig(scratch, dpi=100)
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}): choose another with --picture") from None


def _chosen(n_spikes: Ints, noise: Doubles) -> dict[int, str]:
    """The channels to show, each with the reason."""
    if noise.size <= _N_TRACES:
        return dict.fromkeys(range(noise.size), "")
    by_rate = np.argsort(-n_spikes, kind="stable")
    shown = {int(by_rate[0]): ", the busiest here"}
    for share in (0.1, 0.4, 0.7):
        shown.setdefault(int(by_rate[int(share * np.count_nonzero(n_spikes))]), "")
    if not np.isnan(noise).all():
        shown |= {int(np.nanargmax(noise)): ", the noisiest", int(np.nanargmin(noise)): ", the least noisy"}
    return shown


def _moment(whole: Detection, channels: list[int], scale: float) -> list[_Trace]:
    """Detect the busiest moment again, this time keeping the filter's output."""
    voltages, rate_hz, start = whole.voltages, whole.voltages.rate_hz, whole.busiest[0]
    stop = min(start + round(MOMENT_S * rate_hz), whole.stop)
    span = np.clip([start - _LEAD_S * rate_hz, stop + _TRAIL_S * rate_hz], whole.start, whole.stop) / rate_hz
    again = Detection(voltages, span[0], span[1], **whole.options)
    again.detector.watch(channels)
    spikes = np.concatenate([np.c_[batch.samples - start, batch.channels] for batch in again.batches()])
    spikes = spikes[(spikes[:, 0] >= 0) & (spikes[:, 0] < stop - start)]
    frames = np.arange(again.start, stop)
    is_stored = np.any([(part.start <= frames) & (frames < part.stop) for part in voltages.stretches], axis=0)
    scale *= -1 if whole.options.get("upward") else 1
    values = np.full((frames.size, len(channels)), np.nan)
    values[is_stored] = scale * again.detector.traces[: is_stored.sum()]
    return [
        _Trace(
            np.arange(start, stop) / rate_hz,
            own,
            -scale * again.detector.threshold * again.detector.noise[channel],
            spikes[spikes[:, 1] == channel, 0],
            [
                (gap.start / rate_hz, (gap.stop - gap.start) / rate_hz)
                for gap in again.gaps
                if gap.well in (None, voltages.layout.wells[channel])
            ],
        )
        for channel, own in zip(channels, values[start - again.start :].T, strict=True)
    ]


def _draw_trace(axes: Any, shapes: Any, trace: _Trace, rate_hz: float) -> None:
    times_s, values, limit, spikes, gaps_s = trace
    axes.plot(times_s, values, color=_TRACE, linewidth=0.5)
    axes.axhline(limit, color=_THRESHOLD, linewidth=0.8, linestyle="--", label="threshold")
    label = "spike (an unmarked crossing is a neighbour's spike, or an echo)"
    axes.plot(times_s[spikes], values[spikes], "o", color=_SPIKE, markersize=4, label=label)
    axes.broken_barh(gaps_s, (0, 1), transform=axes.get_xaxis_transform(), color=_MASKED, label="masked", zorder=0)
    axes.set_xlim(times_s[0], times_s[-1] + 1 / rate_hz)
    axes.ticklabel_format(axis="x", useOffset=False)
    if np.isfinite(limit):  # The scale is the spikes', and not an artefact's.
        reach = 1.25 * np.abs(values[spikes]).max(initial=1.5 * abs(limit))
        axes.set_ylim(-reach, reach)
    half = round(_SHAPE_MS * rate_hz / 1000)
    lags = np.arange(-half, half + 1)
    shapes.plot(
        lags * 1000 / rate_hz,
        np.pad(values, half, constant_values=np.nan)[spikes + half + lags[:, None]],
        color=_SPIKE,
        linewidth=0.5,
    )
    shapes.set_xlim(-_SHAPE_MS, _SHAPE_MS)


def _draw_chip(axes: Any, layout: Layout, values: Doubles, title: str, colours: str) -> None:
    """On the chip if there is one well with positions, and otherwise by channel."""
    masked = np.isnan(values)
    axes.set_title(title + "; crosses are masked" * bool(masked.any()), fontsize=10)
    if len(layout.well_names) > 1 or np.isnan(layout.x_um).any() or layout.n_channels < 5:
        numbers = np.arange(values.size)
        axes.plot(numbers, values, "o", color=_TRACE, markersize=5 if values.size < 100 else 1.5)
        axes.plot(numbers[masked], np.zeros(masked.sum()), "x", color=_SPIKE, markersize=10)
        axes.set(xlabel="Channel, in the file's order", ylim=(0, 1.1 * values[~masked].max(initial=0) or 1))
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return
    size = min(200, 40_000 / values.size)
    top = np.percentile(values[~masked], 99) if not masked.all() else 0
    dots = axes.scatter(
        layout.x_um, layout.y_um, size, values, marker="s", cmap=colours, vmin=0, vmax=top or None, linewidths=0
    )
    axes.scatter(layout.x_um[masked], layout.y_um[masked], size, _SPIKE, marker="x", linewidths=1)
    axes.set(xlabel="µm", ylabel="µm")
    axes.set_aspect("equal", "datalim")
    axes.invert_yaxis()
    axes.figure.colorbar(dots, ax=axes, shrink=0.8)
