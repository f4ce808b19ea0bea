"""`streamconn info`."""

import json
from typing import Annotated

import typer

from streamconn.cli._inputs import File, LayoutOption, SampleRate


def info(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    sample_rate: SampleRate = None,
    layout: LayoutOption = None,
) -> None:
    """Show what a recording holds."""
    from streamconn.recordings import open_recording

    facts = open_recording(file, sample_rate_hz=sample_rate, layout=layout).facts()
    if as_json:
        print(json.dumps(facts))
        return
    span = f", from {facts['first_s']:.6f} s to {facts['last_s']:.6f} s" if facts["n_spikes"] else ""
    lines = [
        f"format    {facts['format']}",
        f"channels  {facts['n_channels']:,}: {facts['n_active']:,} active, {facts['n_placed']:,} placed",
        f"spikes    {facts['n_spikes']:,}{span}",
        f"clock     {facts['rate_hz']:.10g} Hz, ending at {facts['end_s']:.6g} s",
        f"wells     {', '.join(facts['wells'])}",
        *(f"note      {note}" for note in facts["notes"]),
    ]
    print("\n".join(lines))
