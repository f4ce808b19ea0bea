"""A name for each recording in the output folder."""

import hashlib
import os
from collections import Counter
from pathlib import Path

from streamconn.recordings import Recording, recording_name
from streamconn.study._job import Job, Options, digest
from streamconn.study._summary import Summary, read_summaries
from streamconn.support import InputError

_RESERVED = {"summary.csv", "wells.csv", "comparison.csv", "comparison.html"}


def make_jobs(paths: list[Path], out: Path, options: Options) -> list[Job]:
    """Give each input the same folder every time, which no other input has in this run or had before."""
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    summaries = read_summaries(out)
    owned = _earlier_folders(paths, summaries)
    taken = {name.casefold() for name in summaries} | _RESERVED
    wishes = {path: _names_for(path) for path in paths}
    wanted = Counter(name.casefold() for some in wishes.values() for name in some)

    def is_free(name: str, path: Path) -> bool:
        holds_input = path.resolve().is_relative_to(out / name)
        return wanted[name.casefold()] == 1 and name.casefold() not in taken and not holds_input

    jobs = []
    for path, some in wishes.items():
        name = owned.get(path) or next((name for name in some if is_free(name, path)), some[-1])
        jobs.append(Job(path, out / name, options, in_study=len(paths) > 1))
    return jobs


def job_in_memory(recording: Recording, out: Path, options: Options) -> Job:
    """Its name is the user's choice, so it is kept or refused, and never changed."""
    name = recording.name
    if name.startswith(".") or name.casefold() in _RESERVED or {"/", "\\", "\0"} & {*name} or Path(name).drive:
        raise InputError(f"name={name!r} cannot name a folder of results: choose one like dish1_DIV14")
    return Job(recording, out / name, options)


def _earlier_folders(paths: list[Path], summaries: dict[str, Summary]) -> dict[Path, str]:
    """A folder belongs to the input at the path that it names, unless its recording has moved to another input."""
    inputs = {name: Path(summary["input"]) for name, summary in summaries.items()}
    at_path = {path.resolve(): name for name, path in inputs.items()}
    owners = {name: path for path in paths if (name := at_path.pop(path.resolve(), None))}
    by_content: dict[tuple[str, str], list[str]] = {}
    for name, summary in summaries.items():
        by_content.setdefault((summary["recording"]["name"], summary["input_sha256"]), []).append(name)
    namesakes = {name for name, _ in by_content}
    for path in [path for path in paths if path not in owners.values() and recording_name(path) in namesakes]:
        content = _content(path)
        same = by_content.get((recording_name(path), content), [])
        if left := next((name for name in same if _content(inputs[name]) != content), None):
            same.remove(left)
            owners[left] = path
    return {path: name for name, path in owners.items()}


def _content(path: Path) -> str:
    try:
        return digest(path)
    except OSError:
        return ""


def _names_for(path: Path) -> list[str]:
    name, tag = recording_name(path).lstrip("."), hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
    return [n.lstrip(".") or tag for n in (name, f"{path.parent.name}_{name}", f"{name}-{tag}")]
