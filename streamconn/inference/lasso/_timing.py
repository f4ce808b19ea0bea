"""Where within their bins a pair's coincidences lie.

Real synaptic peaks are thinner than a bin, which blurs them. The counts' exact lags, less their lags in bins, sum to
0 by chance on any clock, and to more on either side of a thin peak. That restores most of what the bins lose.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import void
from numba.extending import intrinsic

from streamconn.correlograms import Window
from streamconn.inference.lasso._pairs import correlograms
from streamconn.support import Array, Ints, Singles, kernel, parallel_for

_TICKS = 16  # In a bin.
_SPAN = 16  # Lags summed at once, as one vector.
_PIECE_SPIKES = 1 << 18
_PIECE_BINS = 1 << 15  # A train this long stays in the second-level cache.
_LEAST_DEVIATION = 0.3  # In bins. With less, the clock hardly divides a bin.


def offsets(window: Window, first: Ints, second: Ints, n_timed: int) -> Singles | None:
    """Each pair's sum at the lags within `n_timed`, in deviations of one offset. `first` must be sorted."""
    if window.step_ms > window.bin_ms / 2:
        return None
    sums, seen = np.zeros((first.size, _SPAN), np.int64), np.zeros((window.n_nodes, _TICKS), np.int64)

    def add(trains: tuple[Ints, Array, int], sign: int, start: int, stop: int) -> None:
        _add(*trains, first[start:stop], second[start:stop], n_timed, sign, sums[start:stop])

    for ticks, nodes, sign in _pieces(window, n_timed):
        work = partial(add, _by_node(ticks, nodes, window.n_nodes, sign, seen), sign)
        parallel_for(first.size, work, grain=max(2_000_000 * window.n_nodes // ticks.size, 1))
    # A channel whose times lie on a grid of its own favours some places in a bin, which says nothing of synapses.
    shares, least = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1), (_LEAST_DEVIATION * _TICKS) ** 2
    mean = shares @ np.arange(_TICKS)
    variance = shares @ np.arange(_TICKS) ** 2 - mean**2
    if 2 * np.median(variance) < least:
        return None
    usual = (mean[second] - mean[first])[:, None] * correlograms(window.counts[:, :, : n_timed + 1], first, second)
    deviation = np.sqrt(np.maximum(variance[first] + variance[second], least))
    return ((sums[:, 2 * n_timed :: -1] - usual) / deviation[:, None]).astype(np.float32)


def _pieces(window: Window, reach: int) -> Iterator[tuple[Ints, Array, int]]:
    """Stretches to add (1), each with the last one's tail, and those tails to take away (-1): any cuts give one sum."""
    ticks, nodes, n_done = np.empty(0, np.int64), np.empty(0, np.int32), 0
    for samples, more in window.chunks():
        ticks = np.append(ticks, (samples * 1000.0 / (window.rate_hz * window.bin_ms) * _TICKS).astype(np.int64))
        nodes = np.append(nodes, more)
        while n_done < ticks.size:
            stop = min(int(np.searchsorted(ticks, ticks[n_done] + _PIECE_BINS * _TICKS)), n_done + _PIECE_SPIKES)
            if stop == ticks.size:
                break
            tail = np.searchsorted(ticks, ticks[stop - 1] - (reach + 1) * _TICKS)
            yield ticks[:stop], nodes[:stop], 1
            yield ticks[tail:stop], nodes[tail:stop], -1
            ticks, nodes, n_done = ticks[tail:], nodes[tail:], stop - tail
    if ticks.size:
        yield ticks, nodes, 1


@kernel
def _by_node(ticks: Ints, nodes: Array, n_nodes: int, sign: int, seen: Ints) -> tuple[Ints, Array, int]:
    """Node i's ticks are `trains[starts[i]:starts[i + 1]]`, with long silences shortened; and their span in bins."""
    starts, trains = np.zeros(n_nodes + 2, np.int64), np.empty(ticks.size, np.uint32)
    for node in nodes:
        starts[node + 2] += 1
    starts, now = np.cumsum(starts), _SPAN
    for k in range(ticks.size):
        now += min(ticks[k] // _TICKS - ticks[max(k - 1, 0)] // _TICKS, _SPAN)
        trains[starts[nodes[k] + 1]] = now * _TICKS + ticks[k] % _TICKS
        starts[nodes[k] + 1] += 1
        seen[nodes[k], ticks[k] % _TICKS] += sign
    return starts, trains, now + _SPAN


@kernel
def _add(
    starts: Ints, trains: Array, n_bins: int, first: Ints, second: Ints, reach: int, sign: int, sums: Ints
) -> None:
    """`sums[pair, k]` is for the lag `reach - k`. The first node's train is binned, and the second's looks it up."""
    u, n_spikes, places = np.uint32, np.zeros(n_bins, np.int32), np.zeros(n_bins, np.int32)
    totals = np.zeros(2 * _SPAN, np.int32)  # Two take turns, so that no sum waits for the last.
    for pair in range(first.size):
        train = trains[starts[first[pair]] : starts[first[pair] + 1]]
        if pair == 0 or first[pair] != first[pair - 1]:
            for tick in train:
                n_spikes[tick // u(_TICKS)] += 1
                places[tick // u(_TICKS)] += tick % u(_TICKS)
        for k in range(np.uint64(starts[second[pair]]), np.uint64(starts[second[pair] + 1])):
            at, place = np.int64(trains[k] // u(_TICKS)) - reach, np.int32(trains[k] % u(_TICKS))
            _add_span(totals, np.int64(k) % 2 * _SPAN, place, n_spikes, places, at)
        for lag in range(_SPAN):
            sums[pair, lag] += sign * (totals[lag] + totals[_SPAN + lag])
            totals[lag] = totals[_SPAN + lag] = 0
        if pair + 1 < first.size and first[pair + 1] != first[pair]:
            for tick in train:
                n_spikes[tick // u(_TICKS)] = places[tick // u(_TICKS)] = 0


def _span_adder(_: Any, totals: Any, to: Any, place: Any, n_spikes: Any, places: Any, at: Any) -> Any:
    """`totals[to:] += place * n_spikes[at:] - places[at:]` for a span, as one vector: numba unrolls so short a loop."""
    vector = ir.VectorType(ir.IntType(32), _SPAN)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def span(array: int, start: int) -> Any:
            data = context.make_array(totals)(context, builder, arguments[array]).data
            return builder.bitcast(builder.gep(data, [arguments[start]]), vector.as_pointer())

        total, counts, sums = (builder.load(span(*where), align=4) for where in ((0, 1), (3, 5), (4, 5)))
        one = builder.insert_element(vector(None), arguments[2], vector.element(0))
        scaled = builder.mul(builder.shuffle_vector(one, one, vector(None)), counts)
        builder.store(builder.add(total, builder.sub(scaled, sums)), span(0, 1), align=4)

    return void(totals, to, place, n_spikes, places, at), generate


_add_span: Any = intrinsic(_span_adder)
