"""The arguments of the commands that read stored recordings."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamconn.recordings import ReadOptions
from streamconn.support import InputError, printable

if TYPE_CHECKING:
    from streamconn.recordings import Recording

File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording: a file, or a folder of spikes.")]
SampleRate = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", help="For inputs that count samples. It overrules a file's own rate."),
]
LayoutOption = Annotated[
    str | None,
    typer.Option(
        "--layout",
        metavar="TABLE|PRESET",
        help="Positions: a table with the columns channel, x_um and y_um, or a preset such as MEA-60, MEA-120, MEA-4k, "
        "MCS-24, Axion-48 or 48x48:60.",
    ),
]


def _flag(kind: Any, *names: str, metavar: str, about: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=about)]


_FLAGS = {
    "sample_rate_hz": SampleRate,
    "time_unit": _flag(str, "--time-unit", metavar="s|ms|us", about="For inputs that do not state their unit of time."),
    "variable": _flag(
        str, "--variable", "--sheet", metavar="NAME", about="The MATLAB variable, sheet or NWB table with the spikes."
    ),
    "layout": LayoutOption,
    "start_s": _flag(float, "--start", metavar="S", about="Begin at this time, in the file's own seconds."),
    "stop_s": _flag(float, "--stop", metavar="S", about="End at this time."),
    "skip_s": _flag(list[str], "--skip", metavar="A:B", about="Leave out the time from A to B. It can be repeated."),
    "good_only": Annotated[bool, typer.Option("--good-only", help="Keep only the sorted units that are marked good.")],
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `reading` parameter by a flag for each field of `ReadOptions`."""

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        given = {name: options.pop(name) for name in _FLAGS}
        skipped = [_stretch(text) for texts in given.pop("skip_s") or () for text in texts.split(",")]
        command(reading=ReadOptions(**given, skip_s=skipped), **options)

    own = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(command).parameters.values()]
    parameters = [p for p in own if p.name != "reading"] + [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False if name == "good_only" else None, annotation=flag
        )
        for name, flag in _FLAGS.items()
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _stretch(text: str) -> tuple[float, float]:
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--skip cannot be {text}: give a start and a later end in seconds, like 60:90") from None
    return start, stop


def open_spikes(path: Path, reading: ReadOptions) -> "Recording":
    """Open a recording that must hold spikes, and show its notes."""
    from streamconn.recordings import open_recording

    recording = open_recording(path, **reading.keywords())
    recording.require_spikes()
    for note in recording.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    return recording
