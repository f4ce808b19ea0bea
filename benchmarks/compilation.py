"""What compiling costs, once, and what starting costs afterwards."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.measure import Row, timed

WARM_UP = "from streamconn import Settings, analyzer; analyzer.warm_up(Settings())"


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if quick else {"NUMBA_CACHE_DIR": cache})

        def python(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            return timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))[0]

        yield Row("first start: compiling every default kernel", python("-c", WARM_UP), "s")
        yield Row("later starts: loading them from the cache", python("-c", WARM_UP), "s")
        yield Row("streamconn --help", python("-m", "streamconn", "--help"), "s")
