"""`streamconn validate`."""

from pathlib import Path
from typing import Annotated

import typer

from streamconn.cli._options import Threads

_EXPERIMENTS = (
    "boschi, degree, pastore, nieus, she, known, partial, fast, unconnected, cultures, window, controls, units, chip, "
    "marks, studies"
)


def validate(
    experiments: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help=f"Any of {_EXPERIMENTS}; by default all.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the plots and the JSON go.")] = Path("validation"),
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", envvar="STREAMCONN_SAMPLE_DATA", help="A folder of the public recordings."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer and smaller cases, for CI.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Draws other networks and spikes.")] = 0,
    threads: Threads = None,
) -> None:
    """Test the methods against known wiring and real cultures, and repeat the papers' experiments."""
    from streamconn.support import set_threads
    from streamconn_replay.validate import run

    set_threads(threads)
    run(experiments or [], out, quick=quick, seed=seed, data=data)
