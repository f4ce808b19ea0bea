from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import matthews_corrcoef

from streamconn import Analyzer, Settings
from streamconn.inference import _mclrl
from streamconn.inference._edges import Edges
from streamconn.inference._mclrl import Model, dale_precision, fit_mclrl
from streamconn.spikes import SynapticEvents
from streamconn.support import _parallel
from streamconn.support._errors import InputError
from streamconn_replay.simulate._presets import make
from tests.inference.mclrl_peer import SETTINGS, Design, recorded


@pytest.fixture(scope="module")
def window():
    return recorded(5)


def signs(edges, n=20):
    matrix = np.zeros((n, n))
    matrix[edges.source, edges.target] = np.sign(edges.weight)
    return matrix


def with_events(window, keep, shift=0):
    psp = window.psp
    return replace(window, psp=SynapticEvents(psp.samples[keep] + shift, psp.channels[keep], psp.signs[keep]))


@pytest.mark.parametrize("penalty", [1.43, 4])
def test_the_optimum_and_the_edges_are_those_of_scikit_learn(penalty):
    window = recorded(3, neurons=10, flipped=0.1, false_epsps=10, false_ipsps=5)
    design, model = Design(window), Model(window, SETTINGS)
    theta, intercepts = design.fit(penalty, tolerance=1e-6)
    (edges,) = model.path([penalty])
    expected = np.where(theta[:, 2] > 0, -theta[:, 2], np.maximum(theta[:, 0], 0)) * (1 - np.eye(10))
    np.testing.assert_array_equal(signs(edges, 10), np.sign(expected))
    np.testing.assert_allclose(edges.weight, expected[expected != 0], atol=0.01)
    np.testing.assert_allclose(model.theta, theta, atol=0.01)
    ours = design.objective(penalty, model.theta, model.intercepts)
    assert ours == pytest.approx(design.objective(penalty, theta, intercepts), rel=1e-6)


def test_the_dale_plateau_recovers_the_wiring_without_cell_types(window):
    fit = fit_mclrl(window, SETTINGS)
    assert matthews_corrcoef(signs(make("nieus").wiring).ravel(), signs(fit.edges).ravel()) > 0.94
    assert np.all(fit.edges.z * fit.edges.weight > 0) and np.median(np.abs(fit.edges.z)) > 5
    assert fit.method["path_n_edges"][0] == 0 and not fit.notes


def test_lambda_is_the_smallest_at_which_both_types_obey_dale():
    method = fit_mclrl(recorded(20, false_epsps=10, false_ipsps=5), SETTINGS).method
    obeyed = np.minimum(method["path_dale_excitatory"], method["path_dale_inhibitory"]) == 1
    assert obeyed[0] and not obeyed[-1]
    assert method["lambda"] == min(np.array(method["path_lambda"])[obeyed])


def test_dale_precision_averages_over_sources_and_counts_one_without_edges_as_pure():
    weight = np.array([1, 1, 1, -1, -1, 1], np.float32)
    edges = Edges(np.array([0, 0, 0, 0, 2, 2]), np.array([1, 2, 3, 4, 0, 1]), weight, weight, weight)
    assert dale_precision(edges, np.array([1, 1, -1, 0, 0])) == (0.875, 0.5)


def test_the_lag_of_the_events_is_found_and_becomes_the_delay(window):
    early = window.psp.samples < 49_900
    fit, late = (fit_mclrl(with_events(window, early, shift), SETTINGS) for shift in (0, 30))
    assert set(fit.edges.delay_ms) == {0} and set(late.edges.delay_ms) == {3}
    np.testing.assert_array_equal(signs(fit.edges), signs(late.edges))


@pytest.mark.parametrize("sign", [1, -1])
def test_events_of_one_sign_give_edges_of_that_sign_and_a_caution(window, sign):
    fit = fit_mclrl(with_events(window, window.psp.signs == sign), SETTINGS)
    assert set(np.sign(fit.edges.weight)) == {sign}
    assert matthews_corrcoef((signs(make("nieus").wiring) == sign).ravel(), (signs(fit.edges) == sign).ravel()) > 0.9
    assert len(fit.notes) == 1 and "one sign" in fit.notes[0]


def test_the_threads_do_not_change_the_fit(window, monkeypatch):
    alone = fit_mclrl(window, SETTINGS)
    monkeypatch.setattr(_parallel._cores, "limit", 3)
    monkeypatch.setattr(_mclrl, "_CELLS_PER_PIECE", 1)
    np.testing.assert_allclose(fit_mclrl(window, SETTINGS).edges.weight, alone.edges.weight, rtol=1e-6)


@pytest.mark.parametrize(
    ("n", "with_psp", "message"), [(5, False, "MEA records only spikes"), (501, True, "500 nodes")]
)
def test_it_says_why_it_cannot_run(n, with_psp, message):
    analyzer = Analyzer(n, 1000, settings=Settings(refit="mclrl"))
    if with_psp:
        analyzer.push_psp([1], [0], [1])
    analyzer.push(np.arange(n), np.arange(n))
    with pytest.raises(InputError, match=f"{message}.*--refit lasso"):
        analyzer.connectome()
