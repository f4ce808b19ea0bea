"""Learn a well's null from a sample of its pairs, then weigh each pair's evidence for a synapse."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamconn.inference.lasso._bumps import Bumps, log_odds
from streamconn.inference.lasso._null import Null, Rows
from streamconn.inference.lasso._pairs import Counts, correlograms
from streamconn.support import Ints, Singles, parallel_for

_LEAST_CLUMPING = 0.9  # Refractoriness lowers the variance, by an amount that a whole window shows poorly.
_BATCH = 384
_ROUNDS = (4, 4, 2, 1)  # Each round of learning reads one row in so many.
_TALL_Z = 10.0  # A taller peak bends the square-root scale around it, and is taken out of the counts.
_MISFIT = 0.05  # The share of a tall peak that its nearest shape misses.
_MISFIT_REACH_MS = 8.0
_LEFT_OVER = 0.0125  # The share that taking it out of the counts may misplace, at any lag.


@dataclass(frozen=True, eq=False)
class Evidence:
    """As (2, pairs): each pair's best excitatory bump, then its best inhibitory one."""

    log_factor: Singles  # The Bayes factor of a synapse of that sign against none.
    bump: Ints
    z: Singles  # Like `excess`, positive where it agrees with the sign.
    excess: Singles  # Coincidences beyond the baseline.
    instant: Singles  # (pairs,): coincidences in a sharp peak at lag 0, beyond what the well's pairs usually have.


@dataclass(frozen=True, eq=False)
class Detector:
    bumps: Bumps
    null: Null
    log_shares: Singles
    echoes: Singles  # (nodes, lags): a node's spikes around each of its own, beyond its steady rate.
    clumping: Singles  # (nodes, shapes): the factor by which those raise the variance of a count under each shape.
    usual_instant: float  # What a stimulus artefact on all channels gives every pair.

    @classmethod
    def learn(cls, counts: Counts, first: Ints, second: Ints, bumps: Bumps) -> Self:
        """Take turns at finding these pairs' synapses, and at measuring the null from what they leave."""
        sample, nodes = correlograms(counts, first, second), np.arange(len(counts))
        echoes = _echoes(correlograms(counts, nodes, nodes))
        overlap = _convolved(bumps.shapes, bumps.shapes[:, ::-1])
        clumping = np.maximum(echoes @ (overlap.T / overlap.max(axis=1)), _LEAST_CLUMPING)
        rows, nothing = Rows.of(sample), np.empty((0, len(bumps.shapes)), np.float32)
        usual = float(np.quantile(_instant(sample, bumps.shortest, 0), 0.25)) if len(sample) > 20 else 0.0
        smooth = Null.measure(rows, rows.values, np.zeros(len(sample)), bumps.unit_ms)
        detector = cls(bumps, smooth, bumps.log_shares(nothing, 0), echoes, clumping, usual)
        for every in _ROUNDS:
            some = np.s_[:: min(every, len(sample) // 1000 + 1)]
            detector = detector._improved(rows.where(some), first[some], second[some])
        return detector

    def _improved(self, rows: Rows, first: Ints, second: Ints) -> Self:
        shapes, n = self.bumps.shapes, len(rows.level)
        baselines, trust = rows.values.copy(), np.ones(n)
        seen: dict[tuple[int, int], Singles] = {}

        def work(start: int, stop: int) -> None:
            index, rivals = np.arange(start, stop), None
            for turn in range(2):  # A pair can be joined both ways.
                clumping = self.clumping[first[index]] * self.clumping[second[index]]
                height, _, z = self.null.fit(rows.where(index), shapes, clumping, rivals)
                showing = np.flatnonzero(np.abs(z).max(axis=1) > 3)
                shown = seen[start, turn] = z[showing]
                found, best = self._main_features(shown)
                found = showing[found]
                index, rivals = index[found], shapes[best]
                # No shape fits a tall peak exactly, and what it leaves must not pass for the null.
                trust[index] /= 1 + ((np.abs(z[found, best]) - 4).clip(0) / 6) ** 2
                baselines[index] -= (height[found, best] * (best < 2 * self.bumps.n_causal))[:, None] * rivals

        parallel_for(n, work, grain=_BATCH)
        log_shares = self.bumps.log_shares(np.vstack([seen[key] for key in sorted(seen)]), n)
        return replace(self, null=Null.measure(rows, baselines, trust, self.bumps.unit_ms), log_shares=log_shares)

    def _main_features(self, z: Singles) -> tuple[Ints, Ints]:
        """The rows that may well show some shape, and the likeliest shape in each."""
        odds = log_odds(z, *self.log_shares)
        best = odds.argmax(axis=1)
        found = np.flatnonzero(odds[np.arange(best.size), best] > -1)
        return found, best[found]

    def weigh(self, counts: Counts, source: Ints, target: Ints) -> Evidence:
        """The evidence for a synapse from each source to its target."""
        log_factor, best_z, best_excess = np.empty((3, 2, source.size), np.float32)
        bump, instant = np.empty((2, source.size), np.int64), np.empty(source.size, np.float32)
        log_shares = self.log_shares[:, : self.bumps.n_causal]
        log_shares = log_shares - np.log(np.exp(log_shares).sum(axis=1, keepdims=True))

        def work(start: int, stop: int) -> None:
            pairs, each = correlograms(counts, source[start:stop], target[start:stop]), np.arange(stop - start)
            instant[start:stop] = _instant(pairs, self.bumps.shortest, self.usual_instant)
            excess, z = self._causal_fits(pairs, source[start:stop], target[start:stop])
            either_sign = log_odds(z, *np.zeros(log_shares.shape, np.float32))
            for side, sign in enumerate((1, -1)):
                odds = either_sign * (sign * z > 0) + log_shares[side]
                best = odds.argmax(axis=1)
                top, here = odds[each, best], (side, slice(start, stop))
                log_factor[here] = top + np.log(np.exp(np.maximum(odds - top[:, None], -30)).sum(axis=1))
                bump[here], best_z[here], best_excess[here] = best, sign * z[each, best], sign * excess[each, best]

        parallel_for(source.size, work, grain=_BATCH)
        return Evidence(log_factor, bump, best_z, best_excess, instant)

    def _causal_fits(self, pairs: Singles, source: Ints, target: Ints) -> tuple[Singles, Singles]:
        """Each causal bump's excess and z, beside the row's main feature where that is another: flanks mimic bumps."""
        bumps, n, clumping = self.bumps, self.bumps.n_causal, self.clumping[source] * self.clumping[target]
        _, excess, z = self.null.fit(Rows.of(pairs), bumps.shapes, clumping)
        found, best = self._main_features(z)
        again, rival = found[best >= n], best[best >= n]
        rivals, reverse, rival_z = bumps.shapes[rival], rival < 2 * n, z[again, rival, None]
        # A synapse the other way also shows for the spikes around the one that caused it.
        rivals[reverse] = _convolved(rivals[reverse], self.echoes[target[again[reverse]]])
        tall = excess[again, rival, None] * (reverse[:, None] & (rival_z > _TALL_Z))
        rest = Rows.of(np.maximum(pairs[again] - tall * rivals, 0))
        _, left, left_z = self.null.fit(rest, bumps.causal, clumping[again, :n].copy(), rivals)
        nearness = np.exp(-np.abs(bumps.peak_ms[:n] - bumps.peak_ms[rival, None]) / _MISFIT_REACH_MS)
        misfit = np.hypot(_MISFIT * rival_z * nearness, _LEFT_OVER * tall * left_z / (np.abs(left) + 1))
        excess[again, :n], z[again, :n] = left, left_z / np.sqrt(1 + misfit**2)
        return excess[:, :n], z[:, :n].copy()


def _echoes(own: Singles) -> Singles:
    """From autocorrelograms. The value at lag 0 is 1, for the spike itself."""
    zero = own.shape[1] // 2
    echoes = (own - own[:, : zero // 4 + 1].mean(axis=1, keepdims=True)) / np.maximum(own[:, zero, None], 1)
    echoes[:, zero] = 1
    return echoes


def _convolved(a: Singles, b: Singles) -> Singles:
    """Row by row, over the same lags."""
    n, size = a.shape[1], 4 * (a.shape[1] // 2)
    return np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size))[:, n // 2 : n // 2 + n].astype(np.float32)


def _instant(pairs: Singles, shortest: int, usual: float) -> NDArray[np.float32]:
    """How far each row rises above its surroundings at lags too short for a synapse; 0 where chance could do that."""
    apart = np.abs(np.arange(pairs.shape[1]) - pairs.shape[1] // 2) / shortest
    peak = pairs[:, apart < 1].max(axis=1)
    near, far = (pairs[:, (apart >= least) & (apart <= 8)].max(axis=1, initial=0) for least in (2, 4))
    around = np.minimum(2 * near - far, 3 * far) + usual  # The top of a smooth hump is no sharp peak.
    return np.where(np.sqrt(peak) - np.sqrt(around + 1) > 1, peak - around, 0)
