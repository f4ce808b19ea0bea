"""Go over a well's pairs: learn its baselines from a sample, then weigh every pair that may show something."""

import math
from dataclasses import dataclass, replace

import numpy as np

from streamconn.correlograms import Window
from streamconn.inference.lasso._baselines import Baselines, even_shares, measure_outline
from streamconn.inference.lasso._evidence import Sightings, examine
from streamconn.inference.lasso._habits import Habits, Verdicts
from streamconn.inference.lasso._pairs import Counts, screen
from streamconn.inference.lasso._rules import RULES
from streamconn.inference.lasso._shapes import Lags, shapes_of
from streamconn.inference.lasso._timing import offsets
from streamconn.support import Ints, Singles

_SAMPLES = (600, 2500)  # Pairs in each round of learning.
_ROUND_STEPS, _FINAL_STEPS = 4, 20
_UNSCREENED_PAIRS = 5000
_CHANCE_SOURCES = 8  # Beyond that many pairs, a screen lets this many sources of each target through by chance.


@dataclass(frozen=True, eq=False)
class Survey:
    first: Ints  # The pairs that were weighed.
    second: Ints
    baselines: Baselines
    likeliest: Sightings  # One for each verdict.
    verdicts: Verdicts
    levels: Singles  # The mean counts of a fair sample of pairs.


def survey(counts: Counts, window: Window, lags: Lags, fixed_lambda: float | None) -> Survey:
    """The screen passes over no pair that could reach `fixed_lambda`."""
    n, shapes = len(counts), shapes_of(lags)
    outline, habits = np.zeros((2 * lags.n - 1,) * 2), Habits.usual(shapes)
    shares = even_shares(2)  # Until the outline is known, strong long waves stand in for it.
    for turn, size in enumerate(_SAMPLES):
        first, second = _sample_pairs(n, size)
        untimed = np.empty((first.size, 0), np.float32)
        found = examine(
            counts, window.n_spikes, first, second, untimed, Baselines.of(shapes, outline, shares), habits.log_prior()
        )
        habits, _ = Habits.learn(shapes, found.sightings, first.size, _ROUND_STEPS)
        outline = measure_outline(lags, found.rest, found.level + RULES.least_count)
        # The first round had no outline, so it says nothing of the baselines that add to one.
        tally = np.bincount(found.baseline, minlength=shares.size) / first.size
        shares = 0.99 * tally + 0.01 / shares.size if turn else even_shares(0)

    if math.comb(n, 2) <= _UNSCREENED_PAIRS:
        first, second = np.triu_indices(n, 1)
    else:
        baselines = Baselines.of(shapes, outline, shares)
        by_chance = max(_CHANCE_SOURCES * n, 2 * _UNSCREENED_PAIRS) / n**2
        filters = baselines.filters[baselines.usual, : shapes.n_causal]
        first, second = screen(counts, filters, by_chance, (fixed_lambda or np.inf) - 1)
    n_timed = min(RULES.timed_lags, lags.n - 1)
    timing = offsets(window, first, second, n_timed) if lags.bin_ms == window.bin_ms else None
    if timing is None:
        timing = np.empty((first.size, 0), np.float32)
    else:
        shapes = shapes_of(replace(lags, n_timed=n_timed))
    baselines = Baselines.of(shapes, outline, shares)
    final = examine(counts, window.n_spikes, first, second, timing, baselines, habits.log_prior())
    _, verdicts = Habits.learn(shapes, final.sightings, math.comb(n, 2), _FINAL_STEPS)
    likeliest = Sightings._make(column[verdicts.sighting] for column in final.sightings)
    return Survey(first, second, baselines, likeliest, verdicts, found.level)


def _sample_pairs(n_nodes: int, size: int) -> tuple[Ints, Ints]:
    """Every pair once, or the same random choice of them each time."""
    n_pairs = math.comb(n_nodes, 2)
    chosen = np.sort(np.random.default_rng(0).choice(n_pairs, min(size, n_pairs), replace=False))
    second = ((1 + np.sqrt(1 + 8 * chosen)) // 2).astype(np.int64)
    return chosen - second * (second - 1) // 2, second
