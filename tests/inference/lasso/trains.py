"""Spike trains as lists of times in seconds, and their connectome."""

import numpy as np

from streamconn import Analyzer, Settings

RATE_HZ = 20_000


def poisson(random, n, rate_hz=5.0, duration_s=600):
    return [random.uniform(0, duration_s, random.poisson(rate_hz * duration_s)) for _ in range(n)]


def echo(random, train, share, delay_ms, jitter_ms=0.2):
    passed = train[random.random(train.size) < share]
    return passed + random.normal(delay_ms, jitter_ms, passed.size) / 1000


def excite(random, trains, source, target, share, delay_ms, jitter_ms=0.2):
    trains[target] = np.r_[trains[target], echo(random, trains[source], share, delay_ms, jitter_ms)]


def inhibit(trains, source, target, from_ms, to_ms):
    before = np.sort(trains[source])
    first, last = (np.searchsorted(before, trains[target] - ms / 1000) for ms in (to_ms, from_ms))
    trains[target] = trains[target][first == last]


def analyzed(trains, duration_s=600, **settings):
    analyzer = Analyzer(len(trains), RATE_HZ, window_s=None, settings=Settings(**settings))
    samples = (np.concatenate(trains) * RATE_HZ).astype(int)
    channels = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    until = round(duration_s * RATE_HZ)
    inside = (samples >= 0) & (samples < until)
    analyzer.push(samples[inside], channels[inside], until)
    return analyzer


def connectome(trains, duration_s=600, **settings):
    return analyzed(trains, duration_s, **settings).connectome()


def pairs(edges):
    return set(zip(edges.source.tolist(), edges.target.tolist(), strict=True))
