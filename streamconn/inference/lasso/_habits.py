"""Learn from a well's own pairs how common each kind of bump is, and which shapes and strengths it has."""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from streamconn.inference.lasso._evidence import Sightings
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Kind, Shapes
from streamconn.support import Doubles, Ints, Singles, parallel_map

_STRENGTHS = np.geomspace(1, 60, 17)
_Z_STEP = 0.05
_SIGHTINGS_AT_ONCE = 1 << 19
_VARIANCES = 1 + (0.13 * _STRENGTHS) ** 2  # Of a z that is seen: noise, and half the way to the next strength.
# (z, strength): relative to the likelihood of a bump whose strength is that z.
_FIT = np.exp(-0.5 * (np.arange(0, 60, _Z_STEP)[:, None] - _STRENGTHS) ** 2 / _VARIANCES) / np.sqrt(_VARIANCES) + 1e-9


class Verdicts(NamedTuple):
    """One entry for each kind that may fill each place, with the index of its likeliest sighting."""

    sighting: Ints
    log_factor: Doubles  # The Bayes factor of that kind against an empty place.
    log_rivals: Doubles  # The log odds of all that excludes it, an empty place included, against an empty place.
    probability: Doubles


@dataclass(frozen=True, eq=False)
class Habits:
    shapes: Shapes
    strengths: Doubles  # (kinds, strengths): the share of the pairs that show each.
    shares: Doubles  # Each bump's, within its kind.

    @classmethod
    def usual(cls, shapes: Shapes) -> Self:
        return cls(shapes, np.tile(RULES.first_share * _usual_strengths(), (len(Kind), 1)), shapes.usual_share)

    def log_prior(self) -> Singles:
        """The log of the share of pairs that show each shape, upright and upside down."""
        shapes, common = self.shapes, self.strengths.sum(axis=1)
        common[: Kind.SYNCHRONY] = np.maximum(common[: Kind.SYNCHRONY], RULES.first_share)
        prior = np.full((2, len(shapes.rows)), -60, np.float32)
        prior[(shapes.sign < 0).astype(int), shapes.shape] = np.log(self.shares * common[shapes.kind])
        return prior

    @classmethod
    def learn(cls, shapes: Shapes, seen: Sightings, n_pairs: int, n_steps: int) -> tuple[Self, Verdicts]:
        """Expectation-maximisation. Pairs without a sighting count as showing nothing."""
        cuts = np.searchsorted(seen.place, seen.place[_SIGHTINGS_AT_ONCE::_SIGHTINGS_AT_ONCE]).tolist()
        parts = parallel_map(partial(_Cells, shapes, seen), [*map(slice, [0, *cuts], [*cuts, None])])
        habits = cls.usual(shapes)
        for step in range(n_steps):
            tallies = parallel_map(partial(_Cells.tally, habits=habits), parts)
            bumps, strengths = (np.sum(each, axis=0) for each in zip(*tallies, strict=True))
            habits = cls._from_tallies(shapes, bumps, strengths, n_pairs, not step)
        verdicts = parallel_map(partial(_Cells.verdicts, habits=habits), parts)
        return habits, Verdicts(*map(np.concatenate, zip(*verdicts, strict=True)))

    @classmethod
    def _from_tallies(cls, shapes: Shapes, bumps: Doubles, strengths: Doubles, n_pairs: int, first: bool) -> Self:
        n = 2 * shapes.n_causal
        both_ways = (bumps[:n] + bumps[n : 2 * n]).reshape(2, -1) @ shapes.alike / 2
        bumps[: 2 * n], bumps[shapes.kind == Kind.HIDDEN] = np.tile(both_ways.ravel(), 2), 0
        bumps += RULES.shape_pairs * shapes.usual_share
        strengths[: Kind.SYNCHRONY] = np.tile((strengths[:2] + strengths[2:4]) / 2, (2, 1))

        # Each kind's strengths are log-normal, which is what parts synapses from a pile of fainter bumps.
        logs, n_seen = np.log(_STRENGTHS), strengths.sum(axis=1, keepdims=True)
        weights = (strengths + 1e-12) / (n_seen + 1e-12 * logs.size)
        mean = weights @ logs
        deviation = np.sqrt(np.maximum(weights @ logs**2 - mean**2, 0) + 0.003)
        if first:  # Start the two apart.
            mean[[Kind.EXCITES, Kind.EXCITED]] = np.log(weights[Kind.EXCITES] @ _STRENGTHS**2) / 2
        most, deviation[Kind.HIDDEN] = RULES.hidden_strength
        mean[Kind.HIDDEN] = min(mean[Kind.HIDDEN], mean[Kind.EXCITES] + np.log(most))
        made_up = RULES.strength_pairs * (np.arange(len(Kind)) != Kind.HIDDEN)[:, None] + 1e-12
        mixed = (n_seen + 1e-6) * _log_normal(mean, deviation) + made_up * _usual_strengths()
        common = (n_seen + 1) / (n_pairs + 1 / RULES.first_share)
        return cls(
            shapes,
            common * mixed / mixed.sum(axis=1, keepdims=True),
            bumps / np.bincount(shapes.kind, bumps)[shapes.kind],
        )


class _Cells:
    """A part of the sightings, of whole places. A cell is a kind in a place."""

    def __init__(self, shapes: Shapes, seen: Sightings, part: slice) -> None:
        self._first, seen = part.start, Sightings._make(column[part] for column in seen)
        starts = np.flatnonzero(np.diff(seen.place * len(Kind) + shapes.kind.take(seen.bump), prepend=-1))
        self._kind, self._bounds = shapes.kind[seen.bump[starts]], np.append(starts, seen.bump.size)
        self._place = np.cumsum(np.diff(seen.place[starts], prepend=-1) != 0) - 1
        self._top = _largest(np.maximum.reduceat(seen.log_ratio, starts), self._place)[self._place]
        ratios = np.exp(seen.log_ratio - np.repeat(self._top, np.diff(self._bounds)), dtype=float)
        self._ratios = csr_array((ratios, seen.bump, self._bounds.astype(np.int32)), (starts.size, shapes.kind.size))
        z_steps = np.minimum(np.maximum.reduceat(seen.z, starts) / _Z_STEP, len(_FIT) - 1).astype(int)
        self._strength, self._empty = self._kind * len(_FIT) + z_steps, np.exp(-self._top, dtype=float)
        self._by_bump = self._ratios.T

    def _odds(self, habits: Habits) -> tuple[Doubles, Doubles, Doubles]:
        """Each cell's by its shapes and by its strength, and the total of its place."""
        by_shape, by_strength = self._ratios @ habits.shares, (habits.strengths @ _FIT.T).take(self._strength)
        return by_shape, by_strength, self._empty + np.bincount(self._place, by_shape * by_strength)[self._place]

    def tally(self, habits: Habits) -> tuple[Doubles, Doubles]:
        """How often each bump, and each kind's strengths, are expected among these cells."""
        by_shape, by_strength, total = self._odds(habits)
        zs = np.bincount(self._strength, by_shape / total, len(Kind) * len(_FIT)).reshape(len(Kind), -1)
        return habits.shares * (self._by_bump @ (by_strength / total)), habits.strengths * (zs @ _FIT)

    def verdicts(self, habits: Habits) -> Verdicts:
        (by_shape, by_strength, total), kind, place = self._odds(habits), self._kind, self._place
        odds, by_kind = by_shape * by_strength, np.zeros((place.size, len(Kind)))
        by_kind[place, kind] = odds
        rivals = (by_kind @ (1 - np.eye(len(Kind))))[place, kind]
        weights, starts = self._ratios.data * habits.shares.take(self._ratios.indices), self._bounds[:-1]
        best = np.flatnonzero(weights == np.repeat(np.maximum.reduceat(weights, starts), np.diff(self._bounds)))
        log_factor = np.log(odds / habits.strengths.sum(axis=1)[kind] + 1e-300) + self._top
        log_rivals = np.logaddexp(0, np.log(rivals + 1e-300) + self._top * (rivals > 0))
        return Verdicts(self._first + best[np.searchsorted(best, starts)], log_factor, log_rivals, odds / total)


def _largest(values: Singles, groups: Ints) -> Singles:
    return np.maximum.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))


def _log_normal(mean: Doubles, deviation: Doubles) -> Doubles:
    density = np.exp(-0.5 * ((np.log(_STRENGTHS) - mean[:, None]) / deviation[:, None]) ** 2) + 1e-20
    return density / density.sum(axis=1, keepdims=True)


@cache
def _usual_strengths() -> Doubles:
    """Without those under 2, which no window could tell from nothing."""
    median, deviation = np.transpose([RULES.usual_strength])
    density = _log_normal(np.log(median), deviation)[0] * (_STRENGTHS > 2) + 1e-9
    return density / density.sum()
