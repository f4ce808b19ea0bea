"""`analyze` and `compare` on a whole study, with two jobs against one job on one thread.

The study is cultures/ under STREAMCONN_SAMPLE_DATA, or without that variable a simulated one of the same size.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, ratio, timed
from streamconn.recordings import write_recording
from streamconn_replay.simulate import make


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, real = Path(scratch), os.environ.get("STREAMCONN_SAMPLE_DATA")
        data = Path(real, "cultures") if real and not quick else _simulated(folder / "data", quick)
        _command("analyze", min(data.glob("*.h5")), "--out", folder / "warm")  # Compiles the kernels.
        one_s, one = timed(lambda: _study(data, folder / "one", "--threads", 1))
        two_s, two = timed(lambda: _study(data, folder / "two", "--jobs", 2))
    name = f"{'real' if data.parent != folder else 'simulated'} study"
    yield Row(
        f"{name}: tables that differ between one job and two", sum(map(bytes.__ne__, one, two)), "tables", at_most=0
    )
    yield ratio(f"{name}: two jobs against one job on one thread", two_s, one_s, at_least=1.7)


def _study(data: Path, out: Path, *options: object) -> list[bytes]:
    _command("analyze", data, "--out", out, *options)
    _command("compare", out, "--groups", data / "groups.csv")
    return [(out / name).read_bytes() for name in ("summary.csv", "wells.csv", "comparison.csv")]


def _simulated(data: Path, quick: bool) -> Path:
    data.mkdir()
    rows = ["recording,group"]
    for seed in range(6 if quick else 72):
        culture = make("demo", seed=seed, observed=60)
        write_recording(
            data / f"c{seed}.h5", culture.layout, culture.rate_hz, culture.long_batches(60 if quick else 900)
        )
        rows.append(f"c{seed},{'ab'[seed % 2]}")
    (data / "groups.csv").write_text("\n".join(rows), encoding="utf-8")
    return data


def _command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "streamconn", *map(str, arguments)], check=True, capture_output=True)
