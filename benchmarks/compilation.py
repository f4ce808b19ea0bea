"""How long a first start takes with nothing compiled, against the release, and what later starts cost."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

from benchmarks.measure import Row, ratio, timed
from benchmarks.release import OURS, released
from streamconn import Publisher
from streamconn.recordings import write_recording
from streamconn_replay.simulate import make
from tests.served import served


def first_graph(python: Sequence[str], culture) -> tuple[float, bool]:
    """Seconds from starting `serve` to its first graph of a rig that waits for it, and whether it said why."""
    batches = list(culture.batches(6))
    with Publisher(culture.layout, culture.rate_hz, bind="tcp://127.0.0.1:*", lossless=True) as rig:
        start = time.perf_counter()
        with served("--connect", rig.endpoint, ready=False, python=python) as service, service.subscribe() as results:
            for batch in batches:
                rig.send(batch.samples, batch.channels, batch.until)
            next(results)
            seconds, log = time.perf_counter() - start, service.log
            rig.close()
    return seconds, "Compiling" in log


def command(python: Sequence[str], *arguments: object) -> float:
    words = [*python, "-m", "streamconn", *map(str, arguments)]
    return timed(lambda: subprocess.run(words, check=True, capture_output=True))[0]


def run(quick: bool) -> Iterator[Row]:
    culture, release = make("demo"), released()
    with tempfile.TemporaryDirectory() as scratch:

        def cache(name: str):
            return patch.dict(os.environ, {} if quick else {"NUMBA_CACHE_DIR": str(Path(scratch, name))})

        with cache("serve"):
            (ours_s, says_so), (release_s, _) = first_graph(OURS, culture), first_graph(release, culture)
            assert says_so or quick
            yield ratio("first start of serve to its first graph, against the release", ours_s, release_s, 2)
            yield Row("later starts", first_graph(OURS, culture)[0], "s")
        write_recording(file := Path(scratch, "demo.h5"), culture.layout, culture.rate_hz, culture.batches(120))
        with cache("analyze"):
            pythons = enumerate((OURS, release, OURS))
            ours_s, release_s, later_s = (command(p, "analyze", file, "--out", f"{file}-{k}") for k, p in pythons)
            yield ratio("first analyze of two minutes, to its report, against the release", ours_s, release_s)
            yield Row("later ones", later_s, "s")
    yield Row("streamconn --help", command(OURS, "--help"), "s")
