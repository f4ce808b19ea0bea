"""Results with known edges, and a page's state served over HTTP with plain functions in the service's place."""

from contextlib import asynccontextmanager

import numpy as np
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from streamconn import InputError, Layout, Result
from streamconn.measures import ACTIVITY
from streamconn.service.web._routes import add_routes

LAGS_MS = np.arange(-25.0, 26.0)


def grid(side, **names):
    y, x = np.divmod(np.arange(side * side), side)
    return Layout.of(side * side, x_um=x * 100.0, y_um=y * 100.0, **names)


def result(edges=(), layout=None, *, end_s=60.0, window_s=60.0, well="all", **fields):
    """`edges` are (source, target, weight). Every delay is 3 ms, and every channel of the well is a node."""
    layout = layout or grid(4)
    source, target, weight = np.array(sorted(map(tuple, edges)), float).reshape(-1, 3).T
    nodes = np.flatnonzero(np.array(layout.wells) == well).astype(np.uint32)
    n_excitatory, n_inhibitory = int((weight > 0).sum()), int((weight < 0).sum())
    ei_ratio = n_excitatory / n_inhibitory if n_inhibitory else None
    metrics = {"n_edges": weight.size, "swi": 1.5}
    metrics |= {"n_excitatory": n_excitatory, "n_inhibitory": n_inhibitory, "ei_ratio": ei_ratio}
    usual = {
        "kind": "graph",
        "stream": "rig",
        "run": "1",
        "final": False,
        "n_spikes": 1200,
        "lost_messages": 0,
        "method": {"name": "tspe"},
        "notes": [],
        "metrics": metrics,
    }
    return Result(
        well=well,
        start_s=max(end_s - window_s, 0.0),
        end_s=end_s,
        n_active=nodes.size,
        source=source.astype(np.uint32),
        target=target.astype(np.uint32),
        weight=weight.astype(np.float32),
        delay_ms=np.full(weight.size, 3, np.float32),
        z=(10 * weight).astype(np.float32),
        nodes=nodes,
        rates_hz=np.full(nodes.size, 2, np.float32),
        layout=layout,
        **usual | fields,
    )


def coactivity(edges=(), layout=None, *, mean_sttc=0.5, mean_rate_hz=2.0, **fields):
    """Its activity is steady, to a few per cent."""
    metrics = dict.fromkeys(ACTIVITY, 10.0) | {"mean_sttc": mean_sttc, "mean_rate_hz": mean_rate_hz}
    errors = {"mean_rate_hz": 0.05, "burst_rate_per_min": 0.2, "network_burst_rate_per_min": 0.2, "mean_sttc": 0.01}
    activity = {"errors": errors, "network_bursts": {"start_s": [1.5], "end_s": [2.5]}, "time_course": [5, None, 7]}
    metrics |= {"n_edges": len(edges), "n_significant": len(edges), "swi": None}
    return result(edges, layout, kind="coactivity", metrics=metrics, detail={"activity": activity}, **fields)


def random_edges(n_channels, n_edges, seed=0):
    """A fifth are inhibitory, and weaker than any excitatory one."""
    rng = np.random.default_rng(seed)
    source, step = np.divmod(rng.choice(n_channels * (n_channels - 1), n_edges, replace=False), n_channels - 1)
    weight = np.where(np.arange(n_edges) % 5, rng.uniform(1, 2, n_edges), -rng.uniform(0.1, 0.5, n_edges))
    return list(zip(source.tolist(), ((source + step + 1) % n_channels).tolist(), weight.tolist(), strict=True))


@asynccontextmanager
async def serving(board, *, problems=(), ended=(), port=None):
    def mark(stream, label):
        if stream not in (None, *board.streams):
            raise InputError(f"there is no stream {stream!r}")
        for name, shown in board.streams.items():
            if stream in (None, name):
                board.add_mark(name, shown.run, label, max(h.latest.end_s for h in shown.histories.values()))

    async def correlogram(stream, source, target):
        return LAGS_MS, np.where(LAGS_MS == 3, 100 * source + target, 5)

    def status():
        streams = {name: {"until_s": 60.0, "ended": name in ended} for name in board.streams}
        return {"problems": list(problems), "window_s": 60.0, "streams": streams}

    app = web.Application()
    add_routes(app, board, status=status, correlogram=correlogram, mark=mark)
    async with TestClient(TestServer(app, port=port)) as client:
        yield client
