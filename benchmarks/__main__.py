"""Run the stages, each in a fresh process, and print every figure beside its target."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import import_module

from benchmarks.measure import PeakMemory, Row

STAGES = [
    "compilation",
    "correlograms",
    "tspe",
    "bandwidth",
    "avx2",
    "coactivity",
    "topology",
    "lasso",
    "mclrl",
    "growth",
    "reading",
    "detection",
    "detection_accuracy",
    "study",
    "intake",
    "service",
]
_PEERS_USE_BLAS = ("correlograms", "tspe", "lasso", "mclrl")  # So its threads are not bounded.


def show(row: Row) -> None:
    target = ""
    if row.at_least is not None or row.at_most is not None:
        limit = f">= {row.at_least:g}" if row.at_least is not None else f"<= {row.at_most:g}"
        target = f"{limit} {'met' if row.met else 'MISSED'}"
    value = f"{row.value:,.0f}" if abs(row.value) >= 1000 else f"{row.value:.3g}"
    print(f"  {row.name:<66}{value:>10} {row.unit:<8} {target:<16} {row.remark}".rstrip(), flush=True)


def run_stage(stage: str, quick: bool) -> bool:
    from streamconn.support._parallel import set_threads

    if stage not in _PEERS_USE_BLAS:
        set_threads(None)
    print(stage, flush=True)
    met = True
    with PeakMemory() as memory:
        for row in import_module(f"benchmarks.{stage}").run(quick):
            show(row)
            met &= row.met
    show(Row("peak memory of the stage, peers included", memory.gigabytes, "GB"))
    return met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=f"of {', '.join(STAGES)} (the default), or soak")
    parser.add_argument("--quick", action="store_true", help="small inputs: checks the results, not the targets")
    options = parser.parse_args()
    if unknown := set(options.stages) - {*STAGES, "soak"}:
        parser.error(f"no stage is called {', '.join(unknown)}")
    if len(options.stages) == 1:
        return not (run_stage(options.stages[0], options.quick) or options.quick)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    command = [sys.executable, "-m", "benchmarks", *["--quick"] * options.quick]
    failed = [stage for stage in options.stages or STAGES if subprocess.call([*command, stage])]
    if failed:
        print(f"Failed, or missed a target: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
