"""The sparse Laguerre GLM of She 2016, reconstructed from its prose. docs/refits.md has the model."""

import math
from itertools import pairwise

import numpy as np
from scipy.special import kolmogorov, log_ndtr

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference._probit import Probit
from streamconn.results import Caution, Doubt
from streamconn.settings import Settings
from streamconn.support import Doubles, InputError, Ints, parallel_for

_LEAST_RATE_HZ = 0.5
_PENALTIES = [10 ** (-k / 4) for k in range(4, 21)]
_FOLDS = 5
_PATIENCE = 2  # Penalties tried beyond the best so far.
_SUSPECT_DENSITY = 0.3
_MOST_COEFFICIENTS, _MOST_WORK = 640, 300_000_000


def fit_glm(window: Window, settings: Settings) -> Fit:
    """The connectome at `settings.glm_penalty`, or else at the penalty of least cross-validated deviance."""
    nodes = np.flatnonzero(window.n_spikes >= _LEAST_RATE_HZ * window.duration_s)
    method = {"name": "glm", "alpha": settings.glm_alpha, "basis": settings.glm_basis, "min_z": settings.min_z}
    notes: list[str] = []
    if n_slow := window.n_nodes - nodes.size:
        notes.append(f"The GLM leaves out channels below {_LEAST_RATE_HZ} Hz ({n_slow}): they have no edges.")
    if nodes.size < 2 or window.n_bins < _FOLDS:
        return Fit(Edges.empty(), method | {"penalty": settings.glm_penalty}, notes)
    model = _model(window, nodes, settings)
    fits = _Fits(model)
    deviances = [] if settings.glm_penalty else cross_validate(model)
    penalty = settings.glm_penalty or _PENALTIES[int(np.argmin(deviances))]
    fits.solve(penalty)

    filters, z = np.zeros((nodes.size, nodes.size, model.basis.shape[1])), np.zeros((nodes.size, nodes.size))
    ks_p: list[float | None] = [None] * window.n_nodes

    def judge(target: int, _: int) -> None:
        point, _ = model.solve(target, penalty, fits.coefficients[target])
        filters[:, target], z[:, target] = model.filters(point.coefficients), model.wald_z(point)
        random = np.random.default_rng([settings.seed, target])
        intervals = rescaled_intervals(model.drive(point.coefficients), model.fired(target), random)
        ks_p[nodes[target]] = float(f"{uniformity(intervals):.3g}")

    parallel_for(nodes.size, judge)
    source, target = np.nonzero(filters.any(axis=2) & (z >= settings.min_z) & ~np.eye(nodes.size, dtype=bool))
    peak = np.abs(filters[source, target]).argmax(axis=1)
    weight = filters[source, target, peak]
    values = weight, (peak + 1) * window.bin_ms, np.copysign(z[source, target], weight)

    if n_failed := sum(p is not None and p < 0.05 for p in ks_p):
        notes.append(f"The GLM fails the time-rescaling test at 5 % for {n_failed} of {nodes.size} channels.")
    if source.size > _SUSPECT_DENSITY * nodes.size**2:
        notes.append(Caution("The GLM links many pairs. It reads shared bursts as edges.", Doubt.EDGES))
    if not fits.converged:
        notes.append(Caution("The GLM stopped short of its optimum: raise --glm-penalty.", Doubt.EDGES))
    return Fit(
        Edges(nodes[source], nodes[target], *(column.astype(np.float32) for column in values)),
        method
        | {"penalty": penalty, "path_penalty": _PENALTIES[: len(deviances)], "path_deviance": deviances, "ks_p": ks_p},
        notes,
    )


def laguerre(alpha: float, n_functions: int, length: int) -> Doubles:
    """The discrete Laguerre functions as `[order, lag]`, by their recursion."""
    basis, root = np.zeros((n_functions, length + 1)), math.sqrt(alpha)  # Column 0 is the rest before the impulse.
    basis[0, 1:] = math.sqrt(1 - alpha) * root ** np.arange(length)
    for j, t in np.ndindex(n_functions - 1, length):
        basis[j + 1, t + 1] = root * (basis[j + 1, t] + basis[j, t + 1]) - basis[j, t]
    return basis[:, 1:].copy()


def cross_validate(model: Probit) -> list[float]:
    """The held-out deviance per bin and unit along the penalties, until it has passed its least. Folds are blocks."""
    cuts = [model.n_bins * k // _FOLDS for k in range(_FOLDS + 1)]
    folds = [_Fits(model, range(*ends)) for ends in pairwise(cuts)]
    deviances: list[float] = []
    for penalty in _PENALTIES:
        deviances.append(2 * sum(fold.solve(penalty) for fold in folds) / (model.n_bins * model.n_units))
        # Equal deviances, of penalties that leave nothing, are not a least one.
        if min(deviances[-_PATIENCE:]) > min(deviances) * (1 + 1e-4):
            break
    return deviances


def rescaled_intervals(drive: Doubles, fired: Ints, random: np.random.Generator) -> Doubles:
    """The intervals before each spike, uniform on (0, 1) if the model is true.

    A spike takes a random place within its bin, without which even the true model fails (Haslinger 2010).
    """
    hazard = -log_ndtr(-drive)
    summed = np.cumsum(hazard)[fired]
    between = np.diff(summed, prepend=0) - hazard[fired]
    return 1 - np.exp(-between) * (1 + random.random(fired.size) * np.expm1(-hazard[fired]))


def uniformity(values: Doubles) -> float:
    """The Kolmogorov-Smirnov test's asymptotic p-value."""
    above = np.arange(1, values.size + 1) / values.size - np.sort(values)
    return float(kolmogorov(math.sqrt(values.size) * max(above.max(), 1 / values.size - above.min())))


class _Fits:
    """Every unit's coefficients, each solution starting from the last."""

    def __init__(self, model: Probit, held_out: range = range(0)) -> None:
        self._model, self._held_out, self.converged = model, held_out, True
        self.coefficients = [model.unconnected(target) for target in range(model.n_units)]

    def solve(self, penalty: float) -> float:
        """Returns the held-out loss."""
        losses = np.zeros(self._model.n_units)

        def work(target: int, _: int) -> None:
            point, converged = self._model.solve(target, penalty, self.coefficients[target], self._held_out)
            self.coefficients[target], losses[target] = point.coefficients, point.held_out_loss
            if not converged:
                self.converged = False

        parallel_for(losses.size, work)
        return float(losses.sum())


def _model(window: Window, nodes: Ints, settings: Settings) -> Probit:
    n_spikes, length = int(window.n_spikes[nodes].sum()), max(settings.n_delays - 1, 1)
    if nodes.size * settings.glm_basis > _MOST_COEFFICIENTS:
        raise InputError(
            f"--refit glm is practical up to {_MOST_COEFFICIENTS // settings.glm_basis} channels, and this window has "
            f"{nodes.size}: use --refit lasso, a higher --min-rate-hz or a smaller --glm-basis"
        )
    if (excess := max(nodes.size, 16) * (window.n_bins + n_spikes * length / 6) / _MOST_WORK) > 1:
        raise InputError(
            f"--refit glm is practical up to {window.duration_s / excess:.0f} s of these {nodes.size} channels, and "
            f"this window has {window.duration_s:.0f} s: use --refit lasso, a shorter --window or a larger --bin-ms"
        )
    bins, all_nodes = window.binned_spikes()
    kept = np.isin(all_nodes, nodes)
    basis = laguerre(settings.glm_alpha, settings.glm_basis, length)
    return Probit(bins[kept], np.searchsorted(nodes, all_nodes[kept]), nodes.size, window.n_bins, basis)
