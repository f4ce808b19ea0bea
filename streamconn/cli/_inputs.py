"""The arguments of the commands that read stored recordings."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from streamconn.recordings import Recording

File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording: a file, or a folder of spikes.")]
SampleRate = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", help="For inputs that count samples and store no rate."),
]
LayoutOption = Annotated[
    str | None,
    typer.Option(
        "--layout",
        metavar="TABLE|MEA-60|MEA-4k",
        help="Positions: a table with the columns channel, x_um and y_um, or a preset.",
    ),
]


def open_spikes(path: Path, sample_rate_hz: float | None, layout: str | None) -> "Recording":
    """Open a recording that must hold spikes, and show its notes."""
    from streamconn.recordings import open_recording

    recording = open_recording(path, sample_rate_hz=sample_rate_hz, layout=layout)
    recording.require_spikes()
    for note in recording.notes:
        print(f"note: {note}", file=sys.stderr)
    return recording
