"""The shapes that a synapse can leave in a correlogram, those that it cannot, and how common each is."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamconn.support import Singles, fast_kernel

_DECAYS_MS = (0.1, 0.2, 0.4, 0.7, 1.1, 1.8, 3.0)  # Of t**2 * exp(-t / decay), whose deviation is 1.7 decays.
_ONE_BIN = 0.1  # A decay, in bins, that leaves nothing for a second bin.
_CENTRAL_MS = (0.7, 1.5, 3.0)  # Deviations of the peaks that shared input puts at lag 0.
_HUMP_MS, _BROAD_HUMP_MS = 5.0, 8.0  # Those of the humps that bursts put at any lag.
_BENEFIT_OF_DOUBT = 10  # The odds by which a slow synapse wins a tie with a narrow peak or hump.
_LEAST_SHARE = 0.02  # Assumed for each sign while shapes are learnt, so that faint synapses can teach theirs.
_EVEN_PAIRS = 12  # Made-up pairs, spread evenly over a kind's shapes.


@dataclass(frozen=True, eq=False)
class Bumps:
    """Each row of `shapes` sums to 1: `n_causal` synapses, the same reversed, and then what is no synapse."""

    shapes: Singles
    n_causal: int
    peak_ms: Singles
    unit_ms: float
    shortest: int  # The least delay, in bins.
    favour: Singles  # Multiplies the share of each shape that is no synapse, upright and upside down.

    @classmethod
    def of(cls, n_lags: int, delays: range, bin_ms: float) -> Self:
        lags = np.arange(1 - n_lags, n_lags)
        unit_ms = min(bin_ms, 1)  # Wider bins stretch every shape, or a hump would be as brief as a synapse.
        causal = []
        for decay in sorted({_ONE_BIN, *(ms / unit_ms for ms in _DECAYS_MS if ms / unit_ms > 0.25)}):
            for onset in delays[:: math.ceil(decay / 1.5)]:
                since = np.maximum(lags - onset + 0.5, 0)
                bump = since**2 * np.exp(-since / decay)
                if lags[bump.argmax()] <= delays[-1]:
                    causal.append(bump)

        def humps(ms: float) -> list[Singles]:
            return [hump(lag, ms) for lag in lags[lags % math.ceil(0.6 * ms / unit_ms) == 0]]

        def hump(centre: int, ms: float) -> Singles:
            return np.exp(-0.5 * ((lags - centre) * unit_ms / ms) ** 2)

        instant = [lags == lag for lag in range(1 - delays.start, delays.start)]
        narrow, broad = [hump(0, ms) for ms in _CENTRAL_MS] + humps(_HUMP_MS), humps(_BROAD_HUMP_MS)
        shapes = np.vstack([causal, np.fliplr(causal), instant, narrow, broad])
        shapes = np.where(shapes > 1e-6, shapes / shapes.sum(axis=1, keepdims=True), 0).astype(np.float32)
        # Only a detector's dead time makes a dip that is no synapse.
        favour = [(1, 1)] * len(instant) + [(1 / _BENEFIT_OF_DOUBT, 1e-12)] * len(narrow) + [(1, 1e-12)] * len(broad)
        peak_ms = (lags[shapes.argmax(axis=1)] * bin_ms).astype(np.float32)
        return cls(shapes, len(causal), peak_ms, unit_ms, delays.start, np.array(favour, np.float32).T)

    @property
    def causal(self) -> Singles:
        return self.shapes[: self.n_causal]

    def log_shares(self, z: Singles, n_pairs: int) -> Singles:
        """The log of the share of pairs that show each shape, upright and upside down, as (2, shapes).

        Expectation-maximisation over `z`, which has a row for each of the pairs that show anything.
        """
        factor = log_odds(z, *np.zeros((2, z.shape[1]), np.float32))
        top = factor.max(axis=1, keepdims=True)
        factor -= top
        np.exp(np.maximum(factor, -30, out=factor), out=factor)
        nothing = np.exp(-np.minimum(top[:, 0], 30))
        factors, n = factor * np.stack([z > 0, z < 0]), self.n_causal
        shares = np.full((2, z.shape[1]), 0.025 / z.shape[1], np.float32)
        for _ in range(8):
            each = 1 / (nothing + factors[0] @ shares[0] + factors[1] @ shares[1])
            tally = shares * (each @ factors)
            causal, kinds = (tally[:, :n] + tally[:, n : 2 * n]) / 2, []
            for kind in (causal, causal, tally[:, 2 * n :]):
                total = kind.sum(axis=1, keepdims=True)
                spread = (kind + _EVEN_PAIRS / kind.shape[1]) / (total + _EVEN_PAIRS)
                kinds.append(spread * np.maximum((total + 1) / (n_pairs + 50), _LEAST_SHARE))
            shares = np.hstack(kinds)
            shares[:, 2 * n :] *= self.favour
        return np.log(shares, order="C")


@fast_kernel
def log_odds(z: Singles, upright: Singles, upside_down: Singles) -> Singles:
    """For each bump against none, given the logs of the shapes' shares.

    A true bump's z is taken to be about as likely faint, near 3, as anywhere else up to 10.
    """
    f, odds = np.float32, np.empty_like(z)
    for row in range(z.shape[0]):
        for k in range(z.shape[1]):
            x, up, down = z[row, k], upright[k], upside_down[k]
            odds[row, k] = x**2 / f(2) - f(0.7) - min((abs(x) - f(3)) ** 2 / f(3), f(1)) + (up if x > 0 else down)
    return odds
