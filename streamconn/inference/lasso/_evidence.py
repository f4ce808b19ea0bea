"""Explain each correlogram as a baseline and up to two bumps, and keep every explanation that comes close."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from streamconn.inference.lasso._baselines import Baselines
from streamconn.inference.lasso._pairs import Counts, correlograms
from streamconn.inference.lasso._rows import Rows
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Kind
from streamconn.support import Array, Ints, Singles, fast_kernel, parallel_for, subkernel

_BATCH = 512
_LIKELY = 0.5  # The log odds from which a bump is taken to be there, before its strength is weighed.
# A bump is forgotten if its log likelihood ratio is below the first, or so far behind the best of its kind.
_FAINTEST, _BEHIND = 1.8, 4.0


class Sightings(NamedTuple):
    """Bumps that may fill a pair's two places, sorted by place and then kind. Place 2 p + 1 is the second of pair p."""

    place: Ints
    bump: Array
    log_ratio: Singles  # Against the best that the row can do without this place.
    z: Singles
    height: Singles


@dataclass(frozen=True, eq=False)
class Evidence:
    sightings: Sightings
    baseline: Ints  # Each pair's.
    rest: Singles  # Each pair's values without its likely synapses, or any tall bump.
    level: Singles  # Each pair's mean count.


class _Fits(NamedTuple):
    """For one place in each row."""

    z: Singles  # (rows, shapes), as is the next.
    height: Singles
    loss: Singles  # The log likelihood that the row gives up by taking the baseline which suits its best shape.
    baseline: Ints
    best: Ints
    odds: Singles  # The best shape's log odds,
    plain_odds: Singles  # and those on the usual baseline, which cannot pass a second bump off as roughness.


def examine(
    counts: Counts,
    n_spikes: Ints,
    first: Ints,
    second: Ints,
    offsets: Singles,
    baselines: Baselines,
    log_prior: Singles,
) -> Evidence:
    """`log_prior` is the log of the share of pairs that show each shape, upright and upside down."""
    shapes, n = baselines.shapes, baselines.shapes.n_causal
    bounds = np.searchsorted(shapes.kind, np.arange(len(Kind) + 1))
    runs = np.r_[0, 1 + np.flatnonzero((np.diff(shapes.shape) != 1) | (np.diff(shapes.sign) != 0)), shapes.shape.size]
    baseline, level = np.empty(first.size, np.int64), np.empty(first.size, np.float32)
    rest, found = np.empty((first.size, shapes.rows.shape[1]), np.float32), {}

    def fit(values: Singles, given: Ints) -> _Fits:
        tables = (baselines.log_weight, baselines.filters, baselines.products, baselines.usual)
        usual = values @ baselines.filters[baselines.usual].T
        return _Fits(*_fit(values, baselines.squares(values), usual, *tables, log_prior, given, n))

    def work(start: int, stop: int) -> None:
        i, j = first[start:stop], second[start:stop]
        rows = Rows.of(shapes.lags, correlograms(counts, i, j), offsets[start:stop])
        one = fit(rows.values, np.full(i.size, -1))
        busy = np.flatnonzero(np.maximum(one.odds, one.plain_odds) > _LIKELY)
        best = one.best[busy]
        values, k = rows.values[busy], np.flatnonzero((best < 2 * n) & (one.z[busy, best] > RULES.tall_z))
        bumps = one.height[busy[k], best[k], None] * shapes.counts[best[k]]
        source = np.where(best < n, i[busy], j[busy])[k]
        values[k] = _without_echoes(rows.where(busy[k]), bumps, counts, source, n_spikes[source]).values
        two = fit(values, best)
        both = two.odds > _LIKELY
        for name, again in fit(rows.values[busy[both]], two.best[both])._asdict().items():
            getattr(one, name)[busy[both]] = again

        baseline[start:stop], level[start:stop], rest[start:stop] = one.baseline, rows.counts.mean(axis=1), rows.values
        for place, (fits, pairs) in enumerate([(one, np.arange(start, stop)), (two, start + busy)]):
            is_tall = np.abs(fits.z[np.arange(pairs.size), fits.best]) > RULES.tall_z
            k = np.flatnonzero((fits.odds > _LIKELY) & ((fits.best < 2 * n) | is_tall))
            rest[pairs[k]] -= fits.height[k, fits.best[k], None] * shapes.rows[fits.best[k]]
            found[start, place] = _close(*fits[:3], 2 * pairs + place, shapes.shape, shapes.sign, bounds, runs)

    parallel_for(first.size, work, grain=_BATCH)
    columns = zip(*(found[key] for key in sorted(found)), strict=True)
    return Evidence(Sightings(*map(np.concatenate, columns)), baseline, rest, level)


def _without_echoes(rows: Rows, bumps: Singles, counts: Counts, source: Ints, n_spikes: Ints) -> Rows:
    """A synapse also shows around the source's neighbouring spikes, where it would pass for one the other way."""
    own, zero = correlograms(counts, source, source), rows.lags.n - 1
    echoes = (own - own[:, : zero // 4 + 1].mean(axis=1, keepdims=True)) / n_spikes[:, None].astype(np.float32)
    echoes[:, zero] = 0
    synapses = bumps * (rows.excess(bumps) / (bumps.sum(axis=1) + 1e-9)).astype(np.float32)[:, None]
    spread = irfft(rfft(synapses, 4 * zero) * rfft(echoes, 4 * zero))[:, zero : 3 * zero + 1]
    return Rows.of(rows.lags, np.maximum(rows.counts - spread, 0), rows.offsets)


@fast_kernel
def _fit(
    values: Singles, squares: Singles, on_usual: Singles, log_weight: Singles, filters: Singles, products: Singles,
    usual: int, log_prior: Singles, given: Ints, n_causal: int,
) -> tuple[Array, ...]:  # fmt: skip
    """Fit every shape beside the row's `given` one (-1: none), on the baseline that suits the best of them."""
    n_rows, (n_baselines, n_shapes, _) = len(values), filters.shape
    z, height = np.empty((n_rows, n_shapes), np.float32), np.empty((n_rows, n_shapes), np.float32)
    loss, odds, plain_odds = np.empty(n_rows, np.float32), np.empty(n_rows, np.float32), np.empty(n_rows, np.float32)
    baseline, best = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64)
    own, known = np.empty((n_baselines, n_shapes), np.float32), np.empty(n_baselines, np.float32)
    scratch = np.empty(n_shapes, np.float32)
    for k in range(n_baselines):
        for s in range(n_shapes):
            own[k, s] = products[k, s, s]
    by_chance = values.shape[1] + 2 * np.sqrt(2 * values.shape[1])
    for row in range(n_rows):
        g, left, without = given[row], squares[row], -np.inf
        for k in range(n_baselines):
            known[k] = _dot(filters[k, g], values[row]) / own[k, g] if g >= 0 else 0
            left[k] -= known[k] ** 2 * own[k, g]
            without = max(without, log_weight[k] + _log_likelihood(left[k], by_chance))
        k, sums = usual, on_usual[row]
        for turn in range(2):
            _beside(sums, own[k], products[k, g], known[k], (g >= 0) / own[k, g], z[row], height[row])
            if 0 <= g < 2 * n_causal:  # A pair has one synapse each way.
                for s in range(g // n_causal * n_causal, (g // n_causal + 1) * n_causal):
                    z[row, s] = 0
            s, score = _likeliest(z[row], log_prior[0], log_prior[1], scratch)
            if turn:
                break
            plain_odds[row], most = score, -np.inf
            for other in range(n_baselines):
                shared = products[other, g, s]
                rest = _dot(filters[other, s], values[row]) - shared * known[other]
                room = max(own[other, s] - (g >= 0) * shared**2 / own[other, g], own[other, s] / 100)
                likelihood = log_weight[other] + _log_likelihood(left[other] - rest**2 / room, by_chance)
                if likelihood > most:
                    k, most = other, likelihood
            if k == usual:
                break
            for t in range(n_shapes):
                sums[t] = _dot(filters[k, t], values[row])
        misfit = left[k] - z[row, s] ** 2
        gain = log_weight[k] + _log_likelihood(misfit, by_chance) - without
        baseline[row], best[row], odds[row] = k, s, score - z[row, s] ** 2 / 2 + gain
        shrink = np.float32(np.sqrt(by_chance / max(misfit, by_chance)))
        for t in range(n_shapes):
            z[row, t] *= shrink
        loss[row] = z[row, s] ** 2 / 2 - gain
    return z, height, loss, baseline, best, odds, plain_odds


@subkernel
def _log_likelihood(squares: float, by_chance: float) -> float:
    """Where a row fits worse than chance allows, as around a tall peak, its noise is taken to be that much larger."""
    return -squares / 2 if squares < by_chance else -by_chance / 2 * (1 + np.log(squares / by_chance))


@subkernel
def _dot(a: Singles, b: Singles) -> np.float32:
    total = np.float32(0)
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@subkernel
def _beside(
    sums: Singles, own: Singles, shared: Singles, known: float, spread: float, z: Singles, height: Singles
) -> None:
    """Each shape's z and height, once a shape of the height `known` and the variance `spread` has had its part."""
    f = np.float32
    for s in range(sums.size):
        room = max(own[s] - shared[s] * shared[s] * f(spread), own[s] * f(0.01))
        height[s] = (sums[s] - shared[s] * known) / room
        z[s] = height[s] * np.sqrt(room)


@subkernel
def _likeliest(z: Singles, upright: Singles, upside_down: Singles, odds: Singles) -> tuple[int, float]:
    for s in range(z.size):
        up, down = upright[s], upside_down[s]
        odds[s] = z[s] * z[s] * np.float32(0.5) + (up if z[s] > 0 else down)
    best, most = 0, odds[0]
    for s in range(z.size):
        if odds[s] > most:
            best, most = s, odds[s]
    return best, most


@fast_kernel
def _close(
    z: Singles, height: Singles, loss: Singles, places: Ints, shape: Ints, sign: Singles, bounds: Ints, runs: Ints
) -> tuple[Array, ...]:
    """The columns of `Sightings`. `bounds` part the kinds of bump, and `runs` the consecutive shapes of one sign."""
    size, n, signed = len(z) * shape.size, 0, np.empty(shape.size, np.float32)
    place, bump, numbers = np.empty(size, np.int64), np.empty(size, np.int32), np.empty((size, 3), np.float32)
    as_whole = signed.view(np.int32)  # Positive floats rank as their bits do, whose maximum is found in vectors.
    for row in range(len(z)):
        for run in range(runs.size - 1):
            first, own, way = np.uint64(runs[run]), np.uint64(shape[runs[run]]), sign[runs[run]]
            for k in range(np.uint64(runs[run + 1] - runs[run])):
                signed[first + k] = way * z[row, own + k]
        for kind in range(bounds.size - 1):
            first, stop, bits = np.uint64(bounds[kind]), np.uint64(bounds[kind + 1]), np.int32(0)
            for b in range(first, stop):
                bits = max(bits, as_whole[b])
            top = np.int32(bits).view(np.float32)
            least = np.sqrt(max(2 * (_FAINTEST + loss[row]), top**2 - 2 * _BEHIND))
            begun = n
            for b in range(first, stop if top > least else first):
                bump[np.uint64(n)] = b  # Overwritten unless it counts, which saves a branch.
                n += signed[b] > least
            for k in range(np.uint64(begun), np.uint64(n)):
                seen = np.uint64(bump[k])
                place[k], numbers[k, 0] = places[row], signed[seen] ** 2 / 2 - loss[row]
                numbers[k, 1], numbers[k, 2] = signed[seen], height[row, np.uint64(shape[seen])]
    return place[:n].copy(), bump[:n].copy(), numbers[:n, 0].copy(), numbers[:n, 1].copy(), numbers[:n, 2].copy()
