"""MCLRL as its authors ran it: scikit-learn on the block-diagonal design."""

import numpy as np
from scipy import sparse
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from streamconn import Analyzer, Settings
from streamconn.correlograms._window import Window
from streamconn_replay.simulate._presets import make

SETTINGS = Settings(refit="mclrl")


def recorded(duration_s: float, **options: object) -> Window:
    culture = make("nieus", **options)
    batch, analyzer = culture.record(duration_s), Analyzer(culture.layout, culture.rate_hz, settings=SETTINGS)
    analyzer.push_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
    analyzer.push(batch.samples, batch.channels, batch.until)
    return analyzer.window()


class Design:
    """A row for each target and bin. Classes are 0 for an EPSP, 1 for none and 2 for an IPSP."""

    def __init__(self, window: Window) -> None:
        self.n = window.n_nodes
        fired, labels = np.zeros((window.n_bins, self.n)), np.ones((self.n, window.n_bins), int)
        fired[window.binned_spikes()] = 1
        labels[window.psp.channels, window.bins(window.psp.samples)] = 1 - window.psp.signs
        self.rows = sparse.block_diag([sparse.csr_matrix(fired)] * self.n, format="csr")
        self.labels = labels.ravel()
        self.weights = 1 - np.bincount(self.labels)[self.labels] / self.labels.size

    def fit(self, penalty: float, tolerance: float = 1e-4) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients as `[source, class, target]`, and intercepts."""
        peer = LogisticRegression(
            C=1 / penalty, l1_ratio=1, solver="saga", tol=tolerance, max_iter=3000, random_state=0
        )
        peer.fit(self.rows, self.labels, self.weights)
        return peer.coef_.reshape(3, self.n, self.n).transpose(2, 0, 1), peer.intercept_

    def objective(self, penalty: float, theta: np.ndarray, intercepts: np.ndarray) -> float:
        log_chances = log_softmax(self.rows @ theta.transpose(2, 0, 1).reshape(-1, 3) + intercepts, axis=1)
        return penalty * np.abs(theta).sum() - self.weights @ log_chances[np.arange(self.labels.size), self.labels]
