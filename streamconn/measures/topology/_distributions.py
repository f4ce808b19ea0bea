"""Distributions of degrees, delays and lengths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, zeta

from streamconn.support import Ints

FEWEST_FITTED = 10
_STEEPEST = 50.0


def degree_distribution(degrees: Ints) -> dict[str, Any]:
    """`counts[k]` nodes have degree k. Both fits leave out degree 0, and are None with too little to fit."""
    linked = np.sort(degrees[degrees > 0])
    can_fit = linked.size >= FEWEST_FITTED and linked[0] < linked[-1]
    return {
        "counts": np.bincount(degrees).tolist(),
        "gaussian": _gaussian(linked) if can_fit else None,
        "power_law": _best_power_law(linked) if can_fit else None,
    }


def histogram(values: NDArray[Any], step: float) -> dict[str, Any] | None:
    """`counts[k]` values lie nearest to `k * step`."""
    if not values.size:
        return None
    return {
        "mean": float(values.mean(dtype=float)),
        "median": float(np.median(values)),
        "step": step,
        "counts": np.bincount(np.floor(values / step + 0.5).astype(np.int64)).tolist(),
    }


def _gaussian(degrees: Ints) -> dict[str, Any]:
    mean, sd = float(degrees.mean()), float(degrees.std())
    ks = np.arange(degrees[0] - 1, degrees[-1] + 1)
    return {"mean": mean, "sd": sd, "ks": _distance(degrees, ks, ndtr((ks + 0.5 - mean) / sd))}


def _best_power_law(degrees: Ints) -> dict[str, Any]:
    """As Clauset 2009, but the tail keeps at least half of the nodes: any distribution's far tail fits some power."""
    cuts = np.unique(degrees[degrees.size * np.arange(6) // 10])
    fits = [_power_law(degrees[degrees >= cut]) for cut in cuts if cut < degrees[-1]]
    return min(fits, key=lambda fit: fit["ks"])


def _power_law(tail: Ints) -> dict[str, Any]:
    from scipy.optimize import minimize_scalar  # Not at the top: a first graph should not wait for it.

    k_min, mean_log = int(tail[0]), np.log(tail).mean()
    best = minimize_scalar(lambda a: a * mean_log + np.log(zeta(a, k_min)), bounds=(1.001, _STEEPEST))
    ks = np.arange(k_min, tail[-1] + 1)
    distance = _distance(tail, ks, 1 - zeta(best.x, ks + 1) / zeta(best.x, k_min))
    return {"exponent": float(best.x), "k_min": k_min, "n_tail": tail.size, "ks": distance}


def _distance(degrees: Ints, ks: Ints, cumulative: NDArray[np.float64]) -> float:
    """Kolmogorov-Smirnov's, between the sorted degrees and a model's share of degrees up to each of `ks`."""
    return float(np.abs(np.searchsorted(degrees, ks, side="right") / degrees.size - cumulative).max())
