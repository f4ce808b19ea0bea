"""`streamconn compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamconn.support import printable

_GROUPS = "A table (CSV or .xlsx) with the columns recording and group, and optionally well, age, dose, plate, culture."
_REFERENCE = "The group that the others are compared with. It may also be an age or a dose."
_MEASURES = "Columns of wells.csv to compare, with commas; by default a broad choice."
_MOST_LINES = 6  # For each contrast.


def compare(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of `analyze`.")],
    groups: Annotated[Path | None, typer.Option(metavar="FILE", help=_GROUPS)] = None,
    reference: Annotated[str | None, typer.Option(metavar="NAME", help=_REFERENCE)] = None,
    measures: Annotated[list[str] | None, typer.Option(metavar="LIST", help=_MEASURES)] = None,
) -> None:
    """Compare groups of wells: statistics and figures for a paper."""
    from streamconn.study.comparison import compare_folder, findings, write_comparison

    comparison = compare_folder(folder, groups, reference, ",".join(measures or ()).replace(",", " ").split())
    for note in comparison.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    write_comparison(comparison, folder)
    for title, lines in findings(comparison).items():
        print(printable(title))
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1} more measures"]
        print("".join(f"  {printable(line)}\n" for line in lines), end="")
    print(f"See {folder / 'comparison.html'} and {folder / 'comparison.csv'}")
