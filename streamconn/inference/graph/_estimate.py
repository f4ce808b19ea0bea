"""An estimator's verdict on every pair, before any threshold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamconn.support import LANES

SOURCES_PER_PIECE = LANES  # Their negative lags are fetched together.


class Estimate(NamedTuple):
    """Matrices indexed [source, target]. A weight of 0, as on the diagonal, is no candidate."""

    weight: NDArray[np.float32]
    delay_ms: NDArray[np.float32]
    z: NDArray[np.float32]


Estimator = Callable[[int, int, Estimate], None]  # Fills in the rows of the sources `start` up to `stop`.
