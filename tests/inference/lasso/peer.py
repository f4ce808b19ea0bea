"""The same lasso as scikit-learn solves it, on the binned design."""

from time import perf_counter

import numpy as np
from sklearn.linear_model import Lasso

from streamconn import Analyzer
from streamconn.correlograms._window import Window
from streamconn.inference.lasso._candidates import find_candidates
from streamconn.inference.lasso._shapes import Lags
from streamconn.inference.lasso._solve import Problem
from streamconn.inference.lasso._survey import survey
from streamconn_replay.simulate._presets import make


def recorded(duration_s: float, **options: object) -> Window:
    culture = make("boschi", stdp_s=0, **options)
    batch, analyzer = culture.record(duration_s), Analyzer(culture.layout, culture.rate_hz, window_s=None)
    analyzer.push(batch.samples, batch.channels, batch.until)
    return analyzer.window(frozen=True)


def posed(window: Window) -> Problem:
    return find_candidates(window.counts, survey(window.counts, window, Lags(33, 1.0, 1.0, 24), None)).problem


def scikit_learn(window: Window, problem: Problem) -> tuple[float, np.ndarray]:
    """The seconds that it takes to build each target's design and fit it, and the coefficients."""
    bins, nodes = window.binned_spikes()
    trains, n_lags = [bins[nodes == node] for node in range(window.n_nodes)], problem.filters.shape[1]
    n_rows, seconds, coefficient = window.n_bins + n_lags, 0.0, np.zeros(problem.source.size)

    def design(candidates: np.ndarray) -> np.ndarray:
        """Each column is divided by its penalty, since scikit-learn has one penalty for all."""
        columns = np.empty((n_rows, candidates.size), order="F")
        for column, k in zip(columns.T, candidates, strict=True):
            train = trains[problem.source[k]]
            taps = problem.sign[k] * problem.filters[problem.bump[k]] / problem.penalty[k]
            column[:] = np.bincount((train[:, None] + np.arange(n_lags)).ravel(), np.tile(taps, train.size), n_rows)
        return columns

    for target in np.unique(problem.target):
        k = np.flatnonzero(problem.target == target)
        start = perf_counter()
        x = design(k)
        seconds += perf_counter() - start
        # Taking what the null expects out of the target's train is not timed.
        y = np.bincount(trains[target], minlength=n_rows)
        y = y - x @ np.linalg.solve(x.T @ x, x.T @ y - problem.drive[k] / problem.penalty[k])
        peer = Lasso(1 / n_rows, fit_intercept=False, positive=True, precompute=True, copy_X=False, tol=1e-10)
        start = perf_counter()
        peer.fit(x, y)
        seconds += perf_counter() - start
        coefficient[k] = peer.coef_ / problem.penalty[k]
    return seconds, coefficient
