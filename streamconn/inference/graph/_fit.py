"""The graph: an estimator, the distance and delay filter, a threshold, the floor on z, and no artefacts."""

from typing import Any

import numpy as np
from numba import float32

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference.graph import _thresholds
from streamconn.inference.graph._artefacts import FLANK, LAG_ZERO, SOUND, TROUGH, judge
from streamconn.inference.graph._estimate import SOURCES_PER_PIECE, Estimate, Estimator
from streamconn.inference.graph._fncch import fncch
from streamconn.inference.graph._shuffle import shuffle
from streamconn.inference.graph._tspe import filter_matrix, tspe
from streamconn.results import Caution, Doubt
from streamconn.settings import Settings
from streamconn.support import Array, Singles, bare_kernel, parallel_for

_PARAMETERS = {
    "tspe": ("tspe_flanks", "tspe_centres", "tspe_gaps", "tspe_normalize"),
    "fncch": ("fncch_tail",),
    "ddt": ("ddt_sigmas", "ddt_rule"),
    "density": ("density_excitatory", "density_inhibitory"),
    "shuffle": ("shuffle_surrogates", "shuffle_jitter_ms", "shuffle_alpha", "seed"),
}


def estimate(window: Window, settings: Settings) -> Estimate:
    """Every pair's weight, delay and z, before the filter and the thresholds."""
    fill, pairs = _estimator(window, settings), np.empty((3, window.n_nodes, window.n_nodes), np.float32)
    parallel_for(window.n_nodes, lambda a, b: fill(a, b, Estimate(*pairs[:, a:b])), grain=SOURCES_PER_PIECE)
    return Estimate(*pairs)


def fit_graph(window: Window, settings: Settings) -> Fit:
    filtering = settings.max_speed_mm_s > 0 and bool(np.isfinite(window.positions_um).any())
    method = _describe(settings, filtering)
    if window.n_nodes < 2:
        return Fit(Edges.empty(), method)
    weight, candidates = _candidates(window, settings, filtering)
    edges = _select(candidates, _rule(weight, window, settings))
    verdicts, notes = judge(edges, window), _cautions(window, settings)
    if settings.keeps_artefacts:
        return Fit(edges, method, notes + _kept_artefacts(edges, verdicts, settings))
    n_zero, n_flanks, n_troughs = (int(np.count_nonzero(verdicts == kind)) for kind in (LAG_ZERO, FLANK, TROUGH))
    method |= {"left_out_lag_zero": n_zero, "left_out_flanks": n_flanks, "left_out_troughs": n_troughs}
    if n_zero or n_flanks or n_troughs:
        notes.append(
            f"Edges left out as artefacts: {n_zero:,} at lag 0, {n_flanks:,} on the flank of a peak and "
            f"{n_troughs:,} in the trough of a rhythm. --keep-artefacts keeps them."
        )
    return Fit(edges.where(verdicts == SOUND), method, notes)


def _estimator(window: Window, settings: Settings) -> Estimator:
    return (tspe if settings.estimator == "tspe" else fncch)(window, settings)


def _candidates(window: Window, settings: Settings, filtering: bool) -> tuple[Singles, list[Edges]]:
    """All weights, which the thresholds need, and piece by piece the pairs that pass the filter and the floor on z."""
    n, fill = window.n_nodes, _estimator(window, settings)
    x, y = np.ascontiguousarray(window.positions_um.T)
    weight, pieces = np.empty((n, n), np.float32), {}

    def work(start: int, stop: int) -> None:
        rows = Estimate(weight[start:stop], *np.empty((2, stop - start, n), np.float32))
        fill(start, stop, rows)
        if filtering:
            _drop_too_fast(rows.weight, rows.delay_ms, x, y, start, settings.min_delay_ms, settings.max_speed_mm_s)
        found = np.empty(rows.z.size, np.int64)
        found = found[: _list_reaching(rows.z.ravel(), np.float32(settings.min_z), found)]
        pieces[start] = Edges(start + found // n, found % n, *(matrix.take(found) for matrix in rows))

    parallel_for(n, work, grain=SOURCES_PER_PIECE)
    return weight, [pieces[start] for start in sorted(pieces)]


def _sigmas(settings: Settings) -> tuple[float, float]:
    """The two papers chose opposite defaults."""
    excitatory, inhibitory = (1.0, 2.0) if settings.estimator == "tspe" else (2.0, 1.0)
    return (
        excitatory if settings.sigmas_excitatory is None else settings.sigmas_excitatory,
        inhibitory if settings.sigmas_inhibitory is None else settings.sigmas_inhibitory,
    )


def _rule(weight: Singles, window: Window, settings: Settings) -> _thresholds.Rule:
    match settings.threshold:
        case "ddt":
            return _thresholds.double(weight, _sigmas(settings), settings.ddt_sigmas, settings.ddt_rule)
        case "hard":
            return _thresholds.hard(weight, _sigmas(settings))
        case "density":
            return _thresholds.density(weight, (settings.density_excitatory, settings.density_inhibitory))
        case "shuffle":
            return shuffle(window, settings, estimate)


def _select(candidates: list[Edges], rule: _thresholds.Rule) -> Edges:
    kept = []
    for piece in candidates:
        weight = piece.weight.astype(float)
        passes = (weight != 0) & rule(piece.source, piece.target, (weight < 0).astype(int), np.abs(weight))
        kept.append(vars(piece.where(passes)).values())
    return Edges(*map(np.concatenate, zip(*kept, strict=True)))


@bare_kernel
def _list_reaching(z: Singles, least: np.float32, found: Array) -> int:
    """`np.flatnonzero(abs(z) >= least)` in one pass. Returns how many are in `found`."""
    n = 0
    for k in range(z.size):
        if (z[k] >= least) | (z[k] <= -least):
            found[n] = k
            n += 1
    return n


@bare_kernel
def _drop_too_fast(
    weight: Array, delay_ms: Array, x: Array, y: Array, start: int, min_delay_ms: float, um_per_ms: float
) -> None:
    """Pastore's spatio-temporal filter. A pair with an unknown position has a NaN distance, and passes."""
    for s in range(len(weight)):
        source_x, source_y = x[start + s], y[start + s]
        for j in range(x.size):
            delay = delay_ms[s, j] * (1 + 1e-6)  # float32 may round a delay to just below its limit.
            distance_squared = (source_x - x[j]) ** 2 + (source_y - y[j]) ** 2
            too_soon = (delay < min_delay_ms) & (distance_squared >= 0)
            weight[s, j] = float32(0) if too_soon | (distance_squared > (delay * um_per_ms) ** 2) else weight[s, j]


def _describe(settings: Settings, filtering: bool) -> dict[str, Any]:
    names = ["estimator", "threshold", "min_z", "bin_ms", "max_delay_ms", "min_rate_hz"]
    names += [*_PARAMETERS.get(settings.estimator, ()), *_PARAMETERS.get(settings.threshold, ())]
    names += ["min_delay_ms", "max_speed_mm_s"] * filtering + ["keep_artefacts"] * settings.keep_artefacts
    method: dict[str, Any] = {"name": f"{settings.estimator}+{settings.threshold}"}
    for name in names:
        value = getattr(settings, name)
        method[name] = list(value) if isinstance(value, tuple) else value
    if settings.threshold in ("ddt", "hard"):
        method["sigmas_excitatory"], method["sigmas_inhibitory"] = _sigmas(settings)
    return method


def _cautions(window: Window, settings: Settings) -> list[str]:
    if settings.min_z == 0 and settings.threshold != "shuffle":
        text = "With --min-z 0 the thresholds are only relative, and find a network even in pure noise."
        return [Caution(text, Doubt.EDGES)]
    if settings.estimator != "ncch" and (blind := _share_blind_to_inhibition(window, settings)) > 0.5:
        text = (
            f"The window is too short to see inhibition in {blind:.0%} of pairs, so the E/I ratio leans to excitation."
        )
        return [Caution(text, Doubt.MEASURE)]
    return []


def _kept_artefacts(edges: Edges, verdicts: Array, settings: Settings) -> list[str]:
    notes: list[str] = []
    inhibitory, doubtful = edges.weight < 0, verdicts != SOUND
    if n := np.count_nonzero(doubtful & inhibitory):
        text = (
            f"{n:,} of {np.count_nonzero(inhibitory):,} inhibitory edges are flanks of peaks or troughs of rhythms, "
            f"which {settings.estimator.upper()} mistakes for inhibition."
        )
        notes.append(Caution(text, Doubt.EDGES))
    if n := np.count_nonzero(doubtful & ~inhibitory):
        text = f"{n:,} of {np.count_nonzero(~inhibitory):,} excitatory edges have no delay, or no peak of their own."
        notes.append(Caution(text, Doubt.EDGES))
    return notes


def _share_blind_to_inhibition(window: Window, settings: Settings) -> float:
    """The share of pairs that expect too few coincidences for an emptied 5 ms of their correlogram to reach min_z."""
    depth = 1.0  # The z of such a pause, divided by the root of the count expected at each lag.
    if settings.estimator == "tspe":
        row = filter_matrix(settings)[settings.n_delays // 2]
        depth = np.sort(row[row > 0])[-max(1, round(5 / window.bin_ms)) :].sum() / np.linalg.norm(row)
    needed = (settings.min_z / depth) ** 2 * window.n_bins
    n_spikes = np.sort(window.n_spikes)
    return float(np.searchsorted(n_spikes, needed / n_spikes).mean() / n_spikes.size)
