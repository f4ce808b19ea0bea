import numpy as np
import pytest

from streamconn import Settings
from streamconn.inference.lasso import _fit as _lasso
from streamconn.inference.lasso import _survey
from streamconn.inference.lasso._pairs import correlograms, pooled
from streamconn.inference.lasso._solve import solve
from tests.inference.lasso.peer import posed, recorded, scikit_learn
from tests.inference.lasso.trains import analyzed, excite, pairs, poisson


def test_the_optimum_is_scikit_learns_on_the_binned_design():
    random = np.random.default_rng(0)
    trains = poisson(random, 12, 10, 100)
    for source in range(10):  # Strong chains make correlated regressors, some of which the lasso drops.
        excite(random, trains, source, source + 1, 0.35, 2 + source % 3, 0.6)
    window = analyzed(trains, 100).window(frozen=True)
    problem = posed(window)
    ours, _ = solve(window.counts, problem, window.carry)
    assert 10 <= np.count_nonzero(ours) < ours.size
    np.testing.assert_allclose(ours, scikit_learn(window, problem)[1], atol=1e-6)


def test_the_optimum_is_also_scikit_learns_with_both_signs():
    window = recorded(120, neurons=20, degree=5, noise=5, inhibition=12)
    problem = posed(window)
    assert set(problem.sign) == {1, -1}
    np.testing.assert_allclose(
        solve(window.counts, problem, window.carry)[0], scikit_learn(window, problem)[1], atol=1e-6
    )


def test_the_screen_loses_next_to_nothing(monkeypatch):
    window = recorded(400, observed=150)
    screened = pairs(_lasso.fit_lasso(window, Settings()).edges)
    monkeypatch.setattr(_survey, "screen", lambda counts, *_: np.triu_indices(len(counts), 1))
    complete = pairs(_lasso.fit_lasso(window, Settings()).edges)
    assert len(complete) > 1000
    assert len(complete ^ screened) < 0.03 * len(complete)


@pytest.mark.parametrize("step", [1, 3, 5])
def test_pooled_correlograms_are_histograms_of_lags(step):
    window = analyzed(poisson(np.random.default_rng(0), 2, 50, 10), 10).window(frozen=True)
    bins, nodes = window.binned_spikes()
    (row,) = correlograms(pooled(window.counts, step), np.array([0]), np.array([1]))
    edges = step * (np.arange(row.size + 1) - row.size / 2)
    np.testing.assert_array_equal(row, np.histogram(np.subtract.outer(bins[nodes == 1], bins[nodes == 0]), edges)[0])
