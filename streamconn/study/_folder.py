"""The output folder as a whole: a name for each recording, and summary.csv."""

import csv
import hashlib
import io
import os
from collections import Counter
from pathlib import Path

from streamconn.recordings import natural_key, recording_name
from streamconn.report import Row, as_text, summary_row, write_rows
from streamconn.study._job import Job, Options, read_summary
from streamconn.support import InputError, read_text

_KEY = ("recording", "well", "kind")


def make_jobs(paths: list[Path], out: Path, options: Options) -> list[Job]:
    """Give each input the same folder every time, which no other input has in this run or had before."""
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    inputs = {folder.name: Path(s["input"]) for folder in out.iterdir() if (s := read_summary(folder))}
    names = {path.resolve(): name for name, path in inputs.items()}
    # The folder of an input that has vanished is free: it may have moved, and then its content decides.
    taken = {name.casefold() for name, path in inputs.items() if path.exists()} | {"summary.csv"}
    wishes = {path: _names_for(path) for path in paths}
    wanted = Counter(name.casefold() for some in wishes.values() for name in some)
    jobs = []
    for path, some in wishes.items():
        free = [
            name
            for name in some
            if wanted[name.casefold()] == 1
            and name.casefold() not in taken
            and not path.resolve().is_relative_to(out / name)
        ]
        jobs.append(Job(path, out / names.pop(path.resolve(), [*free, some[-1]][0]), options, in_study=len(paths) > 1))
    return jobs


def _names_for(path: Path) -> list[str]:
    name, tag = recording_name(path).lstrip("."), hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
    return [n.lstrip(".") or tag for n in (name, f"{path.parent.name}_{name}", f"{name}-{tag}")]


def read_table(out: Path) -> list[Row]:
    """The rows of summary.csv, if there is one."""
    path = out / "summary.csv"
    if not path.exists():
        return []
    reader = csv.DictReader(io.StringIO(read_text(path)), restkey="more")
    if not set(_KEY) <= set(reader.fieldnames or _KEY):
        raise InputError(f"{path} is not as streamconn wrote it: move it away, or give another --out")
    return list(reader)


def update_table(out: Path, name: str) -> None:
    """Bring one recording's rows up to date. Other rows stay, and so do columns that the user added."""
    old = {tuple(row[column] or "" for column in _KEY): row for row in read_table(out)}
    rows = {key: row for key, row in old.items() if key[0] != as_text(name)}
    listed = {key[0] for key in rows}
    for folder in out.iterdir():  # Also any that a killed or simultaneous run left unlisted.
        for summary in [] if as_text(folder.name) in listed else read_summary(folder).get("results", []):
            row = {"recording": as_text(folder.name)} | summary_row(summary)
            key = tuple(row[column] for column in _KEY)
            rows[key] = old.get(key, {}) | row
    write_rows(out / "summary.csv", sorted(rows.values(), key=lambda row: natural_key(row["recording"] or "")))
