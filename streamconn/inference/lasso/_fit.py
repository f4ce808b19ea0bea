"""The default connectome: a lasso that needs only spikes. docs/connectome.md gives the method and its reasons."""

import math
from typing import Any

import numpy as np

from streamconn.correlograms import MOST_LASSO_DELAYS, Window
from streamconn.inference._edges import Edges, Fit
from streamconn.inference.lasso._candidates import find_candidates
from streamconn.inference.lasso._pairs import pooled
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Lags
from streamconn.inference.lasso._solve import solve
from streamconn.inference.lasso._survey import survey
from streamconn.results import Caution
from streamconn.settings import Settings
from streamconn.support import Singles

# Chance coincidences in a millisecond of lag at which a synapse reaches a z of about 4: one that doubles its
# target's rate for 3 ms, and one that halves it for 5 ms.
_ENOUGH = {"excitation": 8.0, "inhibition": 20.0}


def fit_lasso(window: Window, settings: Settings) -> Fit:
    """An edge's weight is the spikes that its target gains or loses for each spike of its source."""
    step = math.ceil(settings.n_delays / MOST_LASSO_DELAYS) | 1
    bin_ms, most_delay = round(window.bin_ms * step, 9), (settings.n_delays + step // 2) // step - 1
    method: dict[str, Any] = {"name": "lasso", "lambda": settings.lasso_lambda, "bin_ms": bin_ms}
    method |= {"shared_input_z_excitatory": 0.0, "shared_input_z_inhibitory": 0.0}  # No edge is cut by its z alone.
    if window.n_nodes < 2:
        return Fit(Edges.empty(), method)
    if most_delay < max(settings.min_delay_ms / bin_ms - 0.5, 1):
        return Fit(Edges.empty(), method, [Caution("No delay lies between --min-delay-ms and --max-delay-ms.")])
    counts = pooled(window.counts, step)
    lags = Lags(counts.shape[2], bin_ms, settings.min_delay_ms / bin_ms, most_delay)
    pairs = survey(counts, window, lags, settings.lasso_lambda)
    found = find_candidates(counts, pairs, settings.lasso_lambda)
    problem = found.problem
    own = np.minimum(solve(counts, problem, window.carry)[1] / problem.drive, 1)
    kept = (own * found.z > found.least_z) & (own > RULES.least_own)
    own *= problem.sign
    if settings.lasso_lambda is None and kept.any():
        method["lambda"] = round(float(np.median(found.least_z[kept])), 2)
    values = (
        x.astype(np.float32)
        for x in (own * found.excess / window.n_spikes[problem.source], found.delay_ms, own * found.z)
    )
    notes = _too_short(pairs.levels, window, bin_ms)
    if found.n_shared:
        notes.append(
            f"Possible edges left out because their channels often fire at the same instant: {found.n_shared:,}."
        )
    return Fit(Edges(problem.source, problem.target, *values).where(kept), method, notes)


def _too_short(levels: Singles, window: Window, bin_ms: float) -> list[str]:
    """A caution, if a typical pair has too few coincidences to show excitation or inhibition."""
    if_steady = max(float(np.median(window.n_spikes)), 1) ** 2 / (max(window.n_bins, 1) * window.bin_ms)
    level = float(np.median(levels)) / bin_ms or if_steady
    unseen = [kind for kind, enough in _ENOUGH.items() if level < enough]
    minutes = math.ceil(window.duration_s * _ENOUGH["inhibition"] / level / 60)
    needed = f"{minutes} min" if minutes < 120 else f"{minutes / 60:,.0f} hours"
    text = (
        f"The window is too short to see most {' and '.join(unseen)}, so the E/I ratio is unreliable: "
        f"these rates need about {needed}."
    )
    return [Caution(text)] if unseen else []
