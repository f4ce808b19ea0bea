from math import comb

import numpy as np
import pytest
from scipy import optimize, signal, stats
from scipy.special import log_ndtr, ndtr

from streamconn import Analyzer, Settings
from streamconn.inference import _glm
from streamconn.inference._probit import Probit
from streamconn.support import _parallel
from streamconn.support._errors import InputError

N_BINS, BASIS = 40_000, _glm.laguerre(0.7, 3, 24)


@pytest.fixture(scope="module")
def trains():
    """Unit 0 excites unit 2 and unit 1 inhibits it, as the model says. Unit 3 is alone."""
    random = np.random.default_rng(0)
    fired = random.random((N_BINS, 4)) < 0.03
    drive = -1.7 + design(fired) @ [0, 1.2, -1.2, 0, -2, 0, 0, 0, 0, 0, 0, 0, 0]
    fired[:, 2] = random.random(N_BINS) < ndtr(drive)
    return fired


def design(fired):
    columns = [signal.lfilter([0, *function], 1, train) for train in fired.T.astype(float) for function in BASIS]
    return np.column_stack([np.ones(len(fired)), *columns])


def model_of(fired):
    return Probit(*(np.array(index) for index in np.nonzero(fired)), fired.shape[1], len(fired), BASIS)


def connectome(fired, **settings):
    analyzer = Analyzer(fired.shape[1], 1000, settings=Settings(refit="glm", **settings))
    analyzer.push(*np.nonzero(fired), until=len(fired))
    return analyzer.connectome()


def minimise(rows, fired, penalty):
    """L-BFGS-B on the dense design, with each coefficient as the difference of two positive ones."""
    signed = rows * np.where(fired, 1, -1)[:, None]
    costs = np.tile(penalty * (np.arange(rows.shape[1]) > 0), 2)

    def objective(halves):
        x = signed @ np.subtract(*halves.reshape(2, -1))
        log_chance = log_ndtr(x)
        gradient = -np.exp(-(x**2) / 2 - log_chance) @ signed / len(x) / np.sqrt(2 * np.pi)
        return costs @ halves - log_chance.mean(), costs + np.append(gradient, -gradient)

    options = {"ftol": 1e-14, "gtol": 1e-9}
    best = optimize.minimize(objective, 0 * costs, jac=True, bounds=[(0, None)] * costs.size, options=options)
    return np.subtract(*best.x.reshape(2, -1))


@pytest.mark.parametrize("alpha", [0.2, 0.7])
def test_the_basis_equals_its_closed_form_and_is_orthonormal(alpha):
    basis = _glm.laguerre(alpha, 5, 400)
    for j, t in np.ndindex(5, 30):
        terms = [(-1) ** k * comb(t, k) * comb(j, k) * alpha ** (j - k) * (1 - alpha) ** k for k in range(j + 1)]
        assert basis[j, t] == pytest.approx(alpha ** ((t - j) / 2) * (1 - alpha) ** 0.5 * sum(terms), abs=1e-12)
    np.testing.assert_allclose(basis @ basis.T, np.eye(5), atol=1e-12)


@pytest.mark.parametrize(("penalty", "held_out"), [(1e-3, range(0)), (1e-5, range(0)), (1e-4, range(8000, 16_000))])
def test_the_optimum_is_that_of_scipy_on_the_dense_design(trains, penalty, held_out):
    model, rows, held = model_of(trains), design(trains), np.isin(np.arange(N_BINS), held_out)
    expected = minimise(rows[~held], trains[~held, 2], penalty)
    point, converged = model.solve(2, penalty, model.unconnected(2), held_out)
    assert converged
    np.testing.assert_allclose(point.coefficients, expected, atol=3e-3)
    np.testing.assert_array_equal(point.coefficients != 0, expected != 0)
    losses = -log_ndtr(np.where(trains[:, 2], 1, -1) * (rows @ point.coefficients))
    assert (point.loss, point.held_out_loss) == pytest.approx((losses[~held].sum(), losses[held].sum()), rel=1e-8)


def test_z_is_the_wald_statistic_of_the_unpenalised_fit(trains):
    model, rows = model_of(trains), design(trains)
    best = minimise(rows, trains[:, 2], 0)
    drive = rows @ best
    covariance = np.linalg.inv(rows.T * (stats.norm.pdf(drive) ** 2 / (ndtr(drive) * ndtr(-drive))) @ rows)
    blocks = [slice(k, k + 3) for k in (1, 4, 7, 10)]
    expected = [np.sqrt(best[b] @ np.linalg.solve(covariance[b, b], best[b])) for b in blocks]
    assert model.wald_z(model.solve(2, 1e-6, model.unconnected(2))[0]) == pytest.approx(expected, rel=0.06)


def test_cross_validation_equals_five_fits_by_scipy(trains):
    fired = trains[:5000, [0, 2]]
    deviances, rows = _glm.cross_validate(model_of(fired)), design(fired)
    least, losses = int(np.argmin(deviances)), []
    assert 0 < least < len(deviances) - 1
    for fold, target in np.ndindex(5, 2):
        held = np.arange(5000) // 1000 == fold
        drive = rows[held] @ minimise(rows[~held], fired[~held, target], _glm._PENALTIES[least])
        losses.append(-log_ndtr(np.where(fired[held, target], drive, -drive)))
    assert deviances[least] == pytest.approx(2 * np.mean(losses), rel=1e-4)


def test_planted_edges_come_with_sign_weight_and_delay(trains):
    result = connectome(trains)
    assert (result.source.tolist(), result.target.tolist()) == ([0, 1], [2, 2])
    true = np.array([[1.2, -1.2, 0], [-2, 0, 0]]) @ BASIS
    assert result.weight == pytest.approx([true[0].max(), true[1].min()], rel=0.3)
    assert result.delay_ms == pytest.approx(np.abs(true).argmax(axis=1) + 1, abs=1)
    assert result.z[0] > 10 and result.z[1] < -5
    assert min(result.method["ks_p"]) > 0.01


def test_min_z_0_keeps_every_link_with_a_coefficient_whatever_the_threads(trains, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(_parallel._cores, "limit", threads)
        results.append(connectome(trains, glm_penalty=1e-6, min_z=0))
    assert results[0].source.size == 12
    assert results[0].method == results[1].method and results[0].z.tolist() == results[1].z.tolist()


def test_time_rescaling_passes_the_true_model_even_at_high_rates_and_fails_a_wrong_one():
    random = np.random.default_rng(0)
    drive = -1 + np.sin(np.arange(20_000) / 50)
    fired = np.flatnonzero(random.random(drive.size) < ndtr(drive))
    intervals = _glm.rescaled_intervals(drive, fired, random)
    assert 0.05 < _glm.uniformity(intervals) == pytest.approx(stats.kstest(intervals, "uniform", method="asymp").pvalue)
    assert _glm.uniformity(_glm.rescaled_intervals(0 * drive - 0.8, fired, random)) < 1e-6


def test_slow_channels_are_left_out_with_a_note(trains):
    fired = np.column_stack([np.arange(N_BINS) % 4000 == 0, trains])
    result = connectome(fired, glm_penalty=3e-4)
    assert (result.source.tolist(), result.target.tolist(), result.method["ks_p"][0]) == ([1, 2], [3, 3], None)
    assert any("below 0.5 Hz (1)" in note for note in result.notes)


def test_copies_and_a_channel_that_never_rests_give_finite_edges(trains):
    source = trains[:3000, 0]
    result = connectome(np.column_stack([source, source, np.roll(source, 2), source | True]), min_z=0, glm_penalty=1e-3)
    assert np.isfinite([result.weight, result.z]).all()
    assert result.weight[(result.target == 2) & (result.source < 2)].max() > 1


@pytest.mark.parametrize(("n", "bin_ms", "message"), [(129, 1, "128 channels"), (100, 0.01, "30 s of these")])
def test_too_large_a_window_is_refused(n, bin_ms, message):
    with pytest.raises(InputError, match=f"practical up to {message}.*--refit lasso"):
        fired = np.arange(40_000)[:, None] % 1000 == np.arange(n)
        connectome(fired, bin_ms=bin_ms, max_delay_ms=10 * bin_ms, keep_artefacts=True)
