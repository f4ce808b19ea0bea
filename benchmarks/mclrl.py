"""MCLRL on sufficient statistics, against scikit-learn on the block-diagonal design, as its authors ran it."""

import warnings
from collections.abc import Iterator

from benchmarks.measure import Row, ratio, timed
from streamconn.inference._mclrl import Model, fit_mclrl
from tests.inference.mclrl_peer import SETTINGS, Design, recorded


def against_scikit_learn(n_neurons: int, duration_s: float, penalty: float = 2.5) -> Iterator[Row]:
    """Our time starts from the spikes, and scikit-learn's from the design."""
    window = recorded(duration_s, neurons=n_neurons)

    def solved() -> Model:
        model = Model(window, SETTINGS)
        model.solve(penalty)
        return model

    (ours_s, ours), design = timed(solved, repeats=5), Design(window)
    peer_s, peer = timed(lambda: design.fit(penalty))
    excess = design.objective(penalty, ours.theta, ours.intercepts) / design.objective(penalty, *peer) - 1
    assert -1e-2 < excess < 1e-6, excess  # scikit-learn stops a little short.
    yield ratio(f"one lambda, {n_neurons} neurons, {duration_s:g} s", ours_s, peer_s, 50)
    yield Row("  our objective above scikit-learn's", 1e6 * excess, "ppm")
    yield Row("  the whole lambda path", 1000 * timed(lambda: fit_mclrl(window, SETTINGS))[0], "ms")


def run(quick: bool) -> Iterator[Row]:
    warnings.simplefilter("ignore")
    for n_neurons, duration_s in [(10, 2)] if quick else [(20, 5), (40, 5)]:
        yield from against_scikit_learn(n_neurons, duration_s)
