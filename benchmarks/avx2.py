"""The large passes on a processor without AVX-512, as most lab computers are, against the same passes with it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks import workloads
from benchmarks.measure import Row, timed
from streamconn import Analyzer

WITHOUT = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def passes(n_channels: int) -> dict[str, float]:
    analyzer, slides = Analyzer(n_channels, workloads.RATE_HZ, window_s=120), []
    for spikes in workloads.periods("bursty", n_channels, 145):
        analyzer.push(spikes.samples, spikes.channels, spikes.until)
        if analyzer.until_s >= 120:
            slides.append(timed(analyzer.window)[0])
    kinds = {"graph": analyzer.graph, "co-activity": analyzer.coactivity, "connectome": analyzer.connectome}
    return {"slide": sorted(slides)[len(slides) // 2]} | {kind: timed(work, 3)[0] for kind, work in kinds.items()}


def run(quick: bool) -> Iterator[Row]:
    n_channels = 128 if quick else 2048
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "benchmarks.avx2", str(n_channels)]
        without = json.loads(subprocess.check_output(command, env=os.environ | WITHOUT | {"NUMBA_CACHE_DIR": cache}))
    for name, seconds in passes(n_channels).items():
        # Vectors of half the width may take twice the time. More than that is a cliff.
        remark = f"{without[name]:.3g} s against {seconds:.3g} s"
        yield Row(f"{name}, bursty, {n_channels} channels", without[name] / seconds, "x time", None, 2, remark)


if __name__ == "__main__":
    print(json.dumps(passes(int(sys.argv[1]))))
