"""The connectome from a window's counts, against scikit-learn on the binned design."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, ratio, timed
from streamconn import Settings
from streamconn.inference.lasso._fit import fit_lasso
from streamconn.inference.lasso._solve import solve
from streamconn.support._parallel import serial_blas
from tests.inference.lasso.peer import posed, recorded, scikit_learn


def run(quick: bool) -> Iterator[Row]:
    """scikit-learn is handed the candidates and their penalties; our whole refit includes finding them."""
    n, duration_s = (40, 120) if quick else (100, 600)
    window = recorded(duration_s, neurons=n, degree=n // 4, noise=4.5, excitation=6)
    problem = posed(window)
    with serial_blas:  # As in the Analyzer.
        solving_s, (ours, _) = timed(lambda: solve(window.counts, problem, window.carry), repeats=5)
        whole_s, fit = timed(lambda: fit_lasso(window, Settings()), repeats=25)
    peer_s, peer = scikit_learn(window, problem)
    difference = np.abs(ours - peer).max() / ours.max()
    assert difference < 1e-4, difference
    name = f"whole refit, {n} channels, {duration_s} s, {len(fit.edges):,} edges"
    yield ratio(name, whole_s, peer_s, None if quick else 60)
    yield ratio("  the same problem alone", solving_s, peer_s, None if quick else 50)
    yield Row("  largest difference in a coefficient", 1e6 * difference, "ppm")
