"""The thresholded graph: an estimator, the distance and delay filter, a threshold, and the floor on z."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference.graph import _thresholds
from streamconn.inference.graph._estimate import Estimate, Workspace
from streamconn.inference.graph._fncch import fncch
from streamconn.inference.graph._shuffle import shuffle
from streamconn.inference.graph._tspe import filter_matrix, tspe
from streamconn.settings import Settings
from streamconn.support import Array, kernel, parallel_for

_ROWS_PER_PIECE = 128
_PARAMETERS = {
    "tspe": ("tspe_flanks", "tspe_centres", "tspe_gaps", "tspe_normalize"),
    "fncch": ("fncch_tail",),
    "ddt": ("ddt_sigmas", "ddt_rule"),
    "density": ("density_excitatory", "density_inhibitory"),
    "shuffle": ("shuffle_surrogates", "shuffle_jitter_ms", "shuffle_alpha", "seed"),
}


def estimate(window: Window, settings: Settings, workspace: Workspace | None = None) -> Estimate:
    """Every pair's weight, delay and z, before the filter and the thresholds."""
    estimator = tspe if settings.estimator == "tspe" else fncch
    return estimator(window, settings, (workspace or Workspace()).blank(window.n_nodes))


def fit_graph(window: Window, settings: Settings, workspace: Workspace | None = None) -> Fit:
    filtering = settings.max_speed_mm_s > 0 and bool(np.isfinite(window.positions_um).any())
    method = _describe(settings, filtering)
    if window.n_nodes < 2:
        return Fit(Edges.empty(), method)
    pairs = estimate(window, settings, workspace)
    if filtering:
        x, y = np.ascontiguousarray(window.positions_um.T)
        limits = settings.min_delay_ms, settings.max_speed_mm_s
        parallel_for(
            window.n_nodes,
            lambda a, b: _drop_too_fast(pairs.weight, pairs.delay_ms, x, y, *limits, a, b),
            grain=4 * _ROWS_PER_PIECE,
        )
    edges = _select(pairs, _rule(pairs, window, settings), settings.min_z)
    return Fit(edges, method, _cautions(edges, window, settings))


def _sigmas(settings: Settings) -> tuple[float, float]:
    """The two papers chose opposite defaults."""
    excitatory, inhibitory = (1.0, 2.0) if settings.estimator == "tspe" else (2.0, 1.0)
    return (
        excitatory if settings.sigmas_excitatory is None else settings.sigmas_excitatory,
        inhibitory if settings.sigmas_inhibitory is None else settings.sigmas_inhibitory,
    )


def _rule(pairs: Estimate, window: Window, settings: Settings) -> _thresholds.Rule:
    match settings.threshold:
        case "ddt":
            return _thresholds.double(pairs.weight, _sigmas(settings), settings.ddt_sigmas, settings.ddt_rule)
        case "hard":
            return _thresholds.hard(pairs.weight, _sigmas(settings))
        case "density":
            return _thresholds.density(pairs.weight, (settings.density_excitatory, settings.density_inhibitory))
        case "shuffle":
            return shuffle(window, settings, partial(estimate, workspace=Workspace()))


def _select(pairs: Estimate, rule: _thresholds.Rule, min_z: float) -> Edges:
    n = len(pairs.weight)
    kept: dict[int, NDArray[np.int64]] = {}

    def work(start: int, stop: int) -> None:
        # The floor on z goes first only because it is cheap: the rule has already seen every pair.
        found = np.flatnonzero(np.abs(pairs.z[start:stop]) >= min_z) + start * n
        weight = pairs.weight.take(found).astype(float)
        kept[start] = found[(weight != 0) & rule(*np.divmod(found, n), (weight < 0).astype(int), np.abs(weight))]

    parallel_for(n, work, grain=_ROWS_PER_PIECE)
    found = np.concatenate([kept[start] for start in sorted(kept)])
    return Edges(found // n, found % n, *(matrix.take(found) for matrix in pairs))


@kernel
def _drop_too_fast(
    weight: Array,
    delay_ms: Array,
    x: Array,
    y: Array,
    min_delay_ms: float,
    um_per_ms: float,
    start: int,
    stop: int,
) -> None:
    """Pastore's spatio-temporal filter. A pair with an unknown position has a NaN distance, and passes."""
    for i in range(start, stop):
        for j in range(x.size):
            delay = delay_ms[i, j] * (1 + 1e-6)  # float32 may round a delay to just below its limit.
            distance_squared = (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2
            too_soon = (delay < min_delay_ms) & (distance_squared >= 0)
            weight[i, j] = 0 if too_soon | (distance_squared > (delay * um_per_ms) ** 2) else weight[i, j]


def _describe(settings: Settings, filtering: bool) -> dict[str, Any]:
    names = ["estimator", "threshold", "min_z", "bin_ms", "max_delay_ms", "min_rate_hz"]
    names += [*_PARAMETERS.get(settings.estimator, ()), *_PARAMETERS.get(settings.threshold, ())]
    names += ["min_delay_ms", "max_speed_mm_s"] * filtering
    method: dict[str, Any] = {"name": f"{settings.estimator}+{settings.threshold}"}
    for name in names:
        value = getattr(settings, name)
        method[name] = list(value) if isinstance(value, tuple) else value
    if settings.threshold in ("ddt", "hard"):
        method["sigmas_excitatory"], method["sigmas_inhibitory"] = _sigmas(settings)
    return method


def _cautions(edges: Edges, window: Window, settings: Settings) -> list[str]:
    notes = []
    if settings.min_z == 0 and settings.threshold != "shuffle":
        notes.append("With --min-z 0 the thresholds are only relative, and find a network even in pure noise.")
    elif settings.estimator != "ncch" and (blind := _share_blind_to_inhibition(window, settings)) > 0.5:
        notes.append(
            f"The window is too short to see inhibition at these firing rates: in {blind:.0%} of pairs even a "
            "complete 5 ms pause would not pass --min-z, so the E/I ratio is biased towards excitation."
        )
    if n_instant := np.count_nonzero(edges.delay_ms == 0):
        notes.append(
            f"{n_instant} edges have no delay, which means shared input or one neuron on two electrodes rather "
            "than a synapse. With electrode positions, the distance and delay filter removes them."
        )
    if settings.estimator == "tspe" and (n_ghosts := _count_ghosts(edges, window, settings.n_flank)):
        notes.append(
            f"{n_ghosts} of {np.count_nonzero(edges.weight < 0)} inhibitory edges lie beside a peak at lag 0 or in the "
            "opposite direction, which TSPE mistakes for inhibition: take the E/I ratio from the connectome."
        )
    return notes


def _count_ghosts(edges: Edges, window: Window, flank: int) -> int:
    """Inhibitory edges whose early flank holds a peak five deviations above the median of the later lags."""
    near = edges.where((edges.weight < 0) & (edges.delay_ms <= flank * window.bin_ms))
    i, j = window.slots[near.source], window.slots[near.target]
    level = np.maximum(np.median(window.counts[i, 1:, j], axis=1), 1)
    return int(np.count_nonzero(window.counts[j, : flank + 1, i].max(axis=1) > level + 5 * np.sqrt(level)))


def _share_blind_to_inhibition(window: Window, settings: Settings) -> float:
    """The share of pairs that expect too few coincidences for an emptied 5 ms of their correlogram to reach min_z."""
    depth = 1.0  # The z of such a pause, divided by the root of the count expected at each lag.
    if settings.estimator == "tspe":
        row = filter_matrix(settings)[settings.n_delays // 2]
        depth = np.sort(row[row > 0])[-max(1, round(5 / window.bin_ms)) :].sum() / np.linalg.norm(row)
    needed = (settings.min_z / depth) ** 2 * window.n_bins
    n_spikes = np.sort(window.n_spikes)
    return float(np.searchsorted(n_spikes, needed / n_spikes).mean() / n_spikes.size)
