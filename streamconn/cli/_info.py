"""`streamconn info`."""

import json
from typing import Annotated, Any

import typer

from streamconn.cli._inputs import File, with_reading
from streamconn.recordings import ReadOptions
from streamconn.support import printable


@with_reading
def info(
    file: File,
    reading: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show what a recording holds."""
    from streamconn.recordings import open_recording

    facts = open_recording(file, **reading.keywords()).facts()
    if as_json:
        print(json.dumps(facts))
        return
    span = f", from {facts['first_s']:.6f} s to {facts['last_s']:.6f} s" if facts["n_spikes"] else ""
    lines = [
        f"format    {facts['format']}",
        f"channels  {facts['n_channels']:,}: {facts['n_active']:,} active, {facts['n_placed']:,} placed",
        f"spikes    {facts['n_spikes']:,}{span}",
        f"clock     {facts['rate_hz']:.10g} Hz, ending at {facts['end_s']:.6g} s",
        f"wells     {', '.join(facts['observed'])}",
        *(f"observed  {line}" for line in _by_well({well: _time(rows) for well, rows in facts["observed"].items()})),
        *(f"stated    {line}" for line in _by_well({well: _words(own) for well, own in facts["well_facts"].items()})),
        *(f"note      {note}" for note in facts["notes"]),
    ]
    print("\n".join(map(printable, lines)))


def _time(rows: list[tuple[float, float]]) -> str:
    if not rows:
        return "never"
    stretches = f" in {len(rows):,} stretches" * (len(rows) > 1)
    return (
        f"{sum(stop - start for start, stop in rows):.6g} s{stretches}, from {rows[0][0]:.6g} s to {rows[-1][1]:.6g} s"
    )


def _words(facts: dict[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in facts.items())


def _by_well(texts: dict[str, str]) -> list[str]:
    """Each text once, with its wells unless it holds for all."""
    wells: dict[str, list[str]] = {}
    for well, text in texts.items():
        wells.setdefault(text, []).append(well)
    return [text + f" ({', '.join(own)})" * (len(wells) > 1) for text, own in wells.items() if text]
