"""`streamconn analyze`."""

import signal
import sys
from glob import glob
from pathlib import Path
from typing import Annotated

import typer

from streamconn.cli._inputs import with_reading
from streamconn.cli._options import Threads, with_settings
from streamconn.recordings import ReadOptions
from streamconn.settings import Settings
from streamconn.support import InputError, printable

_CONTROLS = "Also analyse a copy without connections, and odd against even minutes; by default where that is quick."


def _seconds(about: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="S", help=about)


@with_settings
@with_reading
def analyze(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders that hold them.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    settings: Settings,
    reading: ReadOptions,
    window: Annotated[float | None, _seconds("Add a time course of such windows; 600 with --every.")] = None,
    every: Annotated[float | None, _seconds("Step of the time course; by default --window.")] = None,
    refit_every: Annotated[float, _seconds("Step of the time course's connectomes.")] = 60.0,
    controls: Annotated[bool | None, typer.Option("--controls/--no-controls", help=_CONTROLS)] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Recordings or wells at a time.")] = 1,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    threads: Threads = None,
) -> None:
    """Analyse whole recordings. Run it again to resume: what is finished is kept."""
    from streamconn.cli._progress import Progress
    from streamconn.study import Options, course_of, run_study

    options = Options(settings, reading, course_of(window, every, refit_every), controls, overwrite)
    if cluster and jobs > 1:
        raise InputError("give --jobs or --cluster: a cluster runs one job for each of its workers")
    # Windows' shells leave patterns to the program.
    found = [[] if file.exists() else sorted(map(Path, glob(str(file)))) for file in files]
    paths = [path for file, matches in zip(files, found, strict=True) for path in matches or [file]]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # So that scratch is removed.
    with Progress() as progress:
        outcome = run_study(paths, out, options, progress, jobs=jobs, cluster=cluster, threads=threads)
    for problem in outcome.problems:
        print(f"streamconn: {printable(problem)}", file=sys.stderr)
    if (n_done := len(outcome.jobs) - len(outcome.failures)) or len(outcome.jobs) > 1:
        where = f": see {out / 'wells.csv'}, and report.html in each recording's folder" if n_done else ""
        print(f"{n_done} of {len(outcome.jobs)} recordings analysed{where}")
    codes = [failure.exit_code for failure in outcome.failures.values()]
    raise typer.Exit(min(codes, default=2 if outcome.problems else 0))
