"""MCLRL (Nieus 2022): a class-weighted multinomial lasso that predicts synaptic events from spikes.

Bins in which the same set of sources fired (a pattern) share their prediction, so the loss needs only how much class
weight each pattern carries for each target, and how often each source met each class. docs/refits.md has the model.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from streamconn.correlograms import Window
from streamconn.inference._edges import Edges, Fit
from streamconn.results import Caution, Doubt
from streamconn.settings import Settings
from streamconn.support import Doubles, InputError, Ints, kernel, parallel_for

EPSP, NONE, IPSP = range(3)

_MOST_NODES, _MOST_SPIKES, _MOST_CELLS = 500, 2_000_000, 10_000_000
_TOLERANCE = 1e-3  # On the optimality conditions, as a share of lambda.
_MOST_SWEEPS = 2000
_PUBLISHED_LAMBDAS = [10 / k for k in range(1, 8)]
_PAST_THE_PLATEAU = 0.9
_CELLS_PER_PIECE = 1_000_000


def fit_mclrl(window: Window, settings: Settings) -> Fit:
    """The connectome at `settings.mclrl_lambda`, or else at the end of the Dale plateau."""
    if window.n_nodes < 2:
        return Fit(Edges.empty(), {"name": "mclrl", "lambda": settings.mclrl_lambda})
    model = Model(window, settings)
    lambdas = [settings.mclrl_lambda] if settings.mclrl_lambda else model.lambdas()
    path, dale, types = [], [], np.zeros(window.n_nodes)
    for edges in model.path(lambdas):
        # A source's type is the sign with which it first appears, as lambda falls.
        types = np.where(types, types, np.sign(np.bincount(edges.source, edges.weight, window.n_nodes)))
        path.append(edges)
        dale.append(dale_precision(edges, types))
        if np.mean(dale[-1]) < _PAST_THE_PLATEAU:
            break
    chosen = min(np.flatnonzero(np.equal(group, 1)).max(initial=0) for group in zip(*dale, strict=True))
    method = {
        "name": "mclrl",
        "lambda": lambdas[chosen],
        "lag_ms": model.lag_ms,
        "path_lambda": lambdas[: len(path)],
        "path_n_edges": [len(edges) for edges in path],
        "path_dale_excitatory": [excitatory for excitatory, _ in dale],
        "path_dale_inhibitory": [inhibitory for _, inhibitory in dale],
    }
    notes: list[str] = (
        [] if model.converged else [Caution("MCLRL stopped short of its optimum: raise --mclrl-lambda.", Doubt.EDGES)]
    )
    if not (model.has_both_signs or settings.mclrl_lambda):
        text = "All synaptic events have one sign, so Dale's principle cannot choose lambda: set --mclrl-lambda."
        notes.append(Caution(text, Doubt.EDGES))
    return Fit(path[chosen], method, notes)


def dale_precision(edges: Edges, types: Doubles) -> tuple[float, float]:
    """The share of a source's edges that have its type's sign, averaged over types +1 and over types -1."""
    n_wrong = np.bincount(edges.source, edges.weight * types[edges.source] < 0, types.size)
    precision = 1 - n_wrong / np.maximum(np.bincount(edges.source, minlength=types.size), 1)
    excitatory, inhibitory = (
        float(precision[group].mean()) if group.any() else 1.0 for group in (types > 0, types < 0)
    )
    return excitatory, inhibitory


class Model:
    """A window's sufficient statistics, and the latest solution: `theta[source, class, target]` and `intercepts`."""

    def __init__(self, window: Window, settings: Settings) -> None:
        fired, labelled, lag = _aligned(window, settings)
        (n_bins, n), self.lag_ms = fired.shape, lag * window.bin_ms
        members, patterns = _patterns(fired)
        _check_size("nodes times sets of nodes that fire together", n * patterns.shape[0], _MOST_CELLS)

        def by_class(rows: csr_array) -> list[Doubles]:
            epsps, ipsps = ((rows @ events).toarray() for events in labelled)
            return [epsps, rows.sum(axis=1)[:, None] - epsps - ipsps, ipsps]

        self._met = np.stack(by_class(fired.T.tocsr()), axis=1)  # [source, class, target]
        in_patterns = by_class(members)
        n_labels = np.array([counts.sum(axis=0) for counts in in_patterns])
        self._shares, class_sizes = n_labels / n_bins, n_labels.sum(axis=1)
        weights = 1 - class_sizes / class_sizes.sum()
        self.has_both_signs = bool(class_sizes[EPSP] and class_sizes[IPSP])
        self._mass = np.einsum("k,kpi->pi", weights, in_patterns, order="C")
        self._observed, self._totals = self._met * weights[:, None], class_sizes * weights
        by_source = patterns.T.tocsr()
        self._starts, self._rows = by_source.indptr.astype(np.int64), by_source.indices.astype(np.int64)

        self.theta, self.converged = np.zeros((n, 3, n)), True
        self.intercepts = np.log(np.maximum(self._totals, 1e-12))
        self._odds = np.ones((patterns.shape[0], 3, n))  # exp(sum of theta over the pattern's sources).

    def lambdas(self) -> list[float]:
        """The published grid, continued upwards to where no edge is left: the loss grows with the window."""
        chance = self._observed.sum(axis=1, keepdims=True) * self._totals[:, None] / max(self._totals.sum(), 1e-12)
        steps = math.ceil(2 * math.log2(max(np.abs(self._observed - chance).max() / 10, 1)))
        return [10 * 2 ** (k / 2) for k in range(steps, 0, -1)] + _PUBLISHED_LAMBDAS

    def path(self, lambdas: Iterable[float]) -> Iterator[Edges]:
        """The edges at each lambda. Each fit starts from the last, so falling lambdas are fastest."""
        for penalty in lambdas:
            self.solve(penalty)
            yield self._edges()

    def solve(self, penalty: float, tolerance: float = _TOLERANCE) -> None:
        """Coordinate descent, all targets abreast. Only the shared intercepts tie them together."""
        n = len(self.theta)
        errors, sums = np.zeros(n), np.zeros((n, 2, 3))
        grain = 8 * max(1, _CELLS_PER_PIECE // (8 * self._rows.size + 1))
        state = self._starts, self._rows, self._mass, self._observed, self.theta, self._odds
        for _ in range(_MOST_SWEEPS):
            parallel_for(n, partial(_sweep, *state, np.exp(self.intercepts), penalty, errors, sums), grain=grain)
            expected, spread = sums.sum(axis=0)
            slopes = self._totals - expected
            if max(errors.max(), np.abs(slopes).max() / n) < tolerance * penalty:
                return
            # Three shares that sum to 1 have covariances that follow from their variances.
            hessian = spread.sum() / 2 - spread - spread[:, None]
            np.fill_diagonal(hessian, spread)
            step = np.linalg.lstsq(hessian, slopes, rcond=1e-10)[0]
            self.intercepts += step / max(np.ptp(step), 1)
        self.converged = False

    def _edges(self) -> Edges:
        kinds = np.where(self.theta[:, IPSP] > 0, IPSP, EPSP)
        strength = np.where(kinds == IPSP, self.theta[:, IPSP], self.theta[:, EPSP])
        np.fill_diagonal(strength, 0)
        source, target = np.nonzero(strength > 0)
        kind = kinds[source, target]
        share, n_fired = self._shares[kind, target], self._met[source, :, target].sum(axis=1)
        z = (self._met[source, kind, target] - n_fired * share) / np.sqrt(n_fired * share * (1 - share) + 1e-12)
        sign = np.where(kind == IPSP, -1, 1)
        values = sign * strength[source, target], np.full(source.size, self.lag_ms), sign * np.maximum(z, 1e-3)
        return Edges(source, target, *(column.astype(np.float32) for column in values))


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"--refit mclrl is practical up to {limit:,} {what}, and this window has {size:,}: "
            "use a shorter --window, a higher --min-rate-hz or --refit lasso"
        )


def _aligned(window: Window, settings: Settings) -> tuple[csr_array, list[csr_array], int]:
    """Spikes, EPSPs and IPSPs as 0/1 matrices `[bin, node]`, the events moved back by their lag, and that lag."""
    if window.psp is None:
        raise InputError(
            "--refit mclrl predicts synaptic events (EPSPs and IPSPs) from spikes, and this window has none: an MEA "
            "records only spikes. Use --refit lasso, or supply the events (the psp topic, or a streamconn file)"
        )
    _check_size("nodes", window.n_nodes, _MOST_NODES)
    _check_size("spikes", int(window.n_spikes.sum()), _MOST_SPIKES)
    _check_size("bins", window.n_bins, _MOST_CELLS)

    def marked(bins: Ints, nodes: NDArray[np.integer]) -> csr_array:
        return csr_array((np.ones(bins.size), (bins, nodes)), shape=(window.n_bins, window.n_nodes)).sign()

    fired, bins = marked(*window.binned_spikes()), window.bins(window.psp.samples)
    epsps, ipsps = (
        marked(bins[kind], window.psp.channels[kind]) for kind in (window.psp.signs > 0, window.psp.signs < 0)
    )
    epsps = epsps - epsps.multiply(ipsps)  # A bin has one label, and inhibition wins.
    n_fired, n_events = fired.sum(axis=1), (epsps + ipsps).sum(axis=1)
    lags = range(min(settings.n_delays, window.n_bins))
    lag = max(lags, key=lambda lag: n_fired[: window.n_bins - lag] @ n_events[lag:])
    return fired[: window.n_bins - lag], [epsps[lag:], ipsps[lag:]], lag


def _patterns(fired: csr_array) -> tuple[csr_array, csr_array]:
    """The distinct rows of `fired`: which bins have each, as `[pattern, bin]`, and the rows themselves."""
    # A row's fingerprint is the sum of its nodes' random 64-bit keys, which two rows share with chance 2**-64.
    keys = np.random.default_rng(0).integers(0, 2**64, fired.shape[1], np.uint64)
    _, firsts, pattern = np.unique(fired.astype(np.uint64) @ keys, return_index=True, return_inverse=True)
    return csr_array((np.ones(pattern.size), (pattern, np.arange(pattern.size)))), fired[firsts]


@kernel
def _sweep(
    starts: Ints,
    rows: Ints,
    mass: Doubles,
    observed: Doubles,
    theta: Doubles,
    odds: Doubles,
    base: Doubles,
    penalty: float,
    errors: Doubles,
    sums: Doubles,
    first: int,
    stop: int,
) -> None:
    """One Newton step on each coefficient of targets `first` to `stop`.

    Shifting a pair's three coefficients together changes no prediction, and costs least when their median is 0. So
    the penalty is really on their range, and a coefficient moves freely between the other two.

    `errors` gets each target's worst breach of the optimality conditions, and `sums` each class's expected weight
    and its variance, for the intercepts.
    """
    at, width = np.uint64(first), np.uint64(stop - first)
    expected, spread, factors = np.empty(stop - first), np.empty(stop - first), np.empty(stop - first)
    errors[first:stop] = 0
    for source in range(len(theta)):
        patterns = rows[starts[source] : starts[source + 1]]
        for k in range(3):
            _moments(patterns, k, at, mass, odds, base, expected, spread)
            moved = False
            for i in range(width):
                old, slope = theta[source, k, at + i], observed[source, k, at + i] - expected[i]
                a, b = theta[source, k - 1, at + i], theta[source, k - 2, at + i]
                curvature = spread[i] + 1e-30
                lowest, highest = old + (slope - penalty) / curvature, old + (slope + penalty) / curvature
                new = min(max(old + slope / curvature, min(a, b)), max(a, b))
                new = min(max(new, lowest), highest)
                errors[at + i] = max(errors[at + i], abs(new - old) * curvature)
                new = min(max(new, old - 1), old + 1)  # Within 1, a Newton step always lowers a logistic loss.
                theta[source, k, at + i], step = new, new - old
                factors[i] = math.exp(step) if step else 1.0
                moved |= step != 0
            if moved:
                for pattern in patterns:
                    for i in range(width):
                        odds[pattern, k, at + i] *= factors[i]
        for target in range(first, stop):
            a, b, c = theta[source, 0, target], theta[source, 1, target], theta[source, 2, target]
            for k in range(3):
                theta[source, k, target] -= max(min(a, b), min(max(a, b), c))
    for k in range(3):
        _moments(np.arange(len(odds)), k, at, mass, odds, base, expected, spread)
        for i in range(width):
            sums[at + i, 0, k], sums[at + i, 1, k] = expected[i], spread[i]


@kernel
def _moments(
    patterns: Ints,
    k: int,
    at: np.uint64,
    mass: Doubles,
    odds: Doubles,
    base: Doubles,
    expected: Doubles,
    spread: Doubles,
) -> None:
    """The mean and variance of class k's weight in these patterns, for the targets from `at` on."""
    expected[:] = spread[:] = 0
    a, b, c, own = base[0], base[1], base[2], base[k]
    for p in patterns:
        for i in range(np.uint64(expected.size)):
            chance = (
                own * odds[p, k, at + i] / (a * odds[p, 0, at + i] + b * odds[p, 1, at + i] + c * odds[p, 2, at + i])
            )
            expected[i] += mass[p, at + i] * chance
            spread[i] += mass[p, at + i] * chance * (1 - chance)
