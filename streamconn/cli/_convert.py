"""`streamconn convert`."""

from pathlib import Path
from typing import Annotated

import typer

from streamconn.cli._inputs import File, open_spikes, with_reading
from streamconn.recordings import ReadOptions
from streamconn.support import InputError, printable


@with_reading
def convert(
    file: File,
    reading: ReadOptions,
    target: Annotated[Path | None, typer.Argument(metavar="OUT.h5", help="The file to write.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="OUT.h5", help="The same, as an option.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Save any recording as streamconn's own HDF5, cleaned and in time order."""
    from streamconn.recordings import write_recording

    if (path := target or out) is None or (target and out):
        raise InputError("name one file to write: streamconn convert FILE OUT.h5")
    if path.is_dir() or (path.exists() and file.exists() and path.samefile(file)):
        raise InputError(f"{path} is a folder or the input itself: name a new file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: name another file, or add --overwrite")
    recording = open_spikes(file, reading)
    older = recording.about.get("notes", [])
    # Their advice is for the source, as the new file has its time and units settled.
    notes = [f"In {file.name}: {note}" for note in recording.notes if note not in (*older, recording.time_note)]
    about = {"source": file.name, **recording.about, "notes": older + notes}
    write_recording(
        path,
        recording.layout,
        recording.rate_hz,
        recording.batches(),
        wiring=recording.wiring,
        about=about,
        observed=recording.observed,
        well_facts=recording.well_facts,
    )
    print(printable(f"Wrote {recording.n_spikes:,} spikes on {recording.layout.n_channels:,} channels to {path}"))
