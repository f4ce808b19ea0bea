"""`streamconn analyze`."""

import math
from glob import glob
from pathlib import Path
from typing import Annotated

import typer

from streamconn.cli._inputs import LayoutOption, SampleRate
from streamconn.cli._options import Threads, with_settings
from streamconn.settings import Settings
from streamconn.support import InputError


def _seconds(about: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="S", help=about)


@with_settings
def analyze(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings: files, or folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    settings: Settings,
    window: Annotated[float | None, _seconds("Add a time course of such windows; 600 with --every.")] = None,
    every: Annotated[float | None, _seconds("Step of the time course; by default --window.")] = None,
    refit_every: Annotated[float, _seconds("Step of the time course's connectomes.")] = 60.0,
    sample_rate: SampleRate = None,
    layout: LayoutOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")] = False,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Recordings or wells at a time.")] = 1,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    threads: Threads = None,
) -> None:
    """Analyse whole recordings. Run it again to resume: what is finished is kept."""
    for flag, seconds in (("--window", window), ("--every", every), ("--refit-every", refit_every)):
        if seconds is not None and not 0.001 <= seconds < math.inf:
            raise InputError(f"{flag} cannot be {seconds:g}: give a positive number of seconds")
    if cluster and jobs > 1:
        raise InputError("give --jobs or --cluster: a cluster runs one job for each of its workers")

    from streamconn.study import Course, Options, run_study

    course = Course(window or 600.0, every or window or 0, refit_every) if window or every else None
    if layout and Path(layout).is_file():
        layout = str(Path(layout).resolve())  # A cluster's workers have another working folder.
    # Windows' shells leave patterns to the program.
    found = [[] if file.exists() else sorted(map(Path, glob(str(file)))) for file in files]
    paths = [path for file, matches in zip(files, found, strict=True) for path in matches or [file]]
    options = Options(settings, course, sample_rate, layout, overwrite)
    raise typer.Exit(run_study(paths, out, options, jobs=jobs, cluster=cluster, threads=threads))
