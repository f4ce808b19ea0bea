"""An estimator's verdict on every pair, before any threshold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SOURCES_PER_PIECE = 32  # Their 16-bit counts at a negative lag share one cache line.


class Estimate(NamedTuple):
    """Matrices indexed [source, target]. A weight of 0, as on the diagonal, is no candidate."""

    weight: NDArray[np.float32]
    delay_ms: NDArray[np.float32]
    z: NDArray[np.float32]


class Workspace:
    """Memory for one estimate after another. Fresh pages for each would cost a third as much as TSPE itself."""

    def __init__(self) -> None:
        self._floats = np.empty(0, np.float32)

    def blank(self, n_nodes: int) -> Estimate:
        """Room for an estimate, which overwrites the last."""
        size = 3 * n_nodes**2
        if size > self._floats.size:
            self._floats = np.empty(size, np.float32)
        return Estimate(*self._floats[:size].reshape(3, n_nodes, n_nodes))
