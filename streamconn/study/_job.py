"""One recording's analysis: what is asked, where it goes, and whether it is already there."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamconn import __version__
from streamconn.settings import Settings
from streamconn.support import InputError

SUMMARY_VERSION = 1
_OUTPUTS = "graph.csv connectome.csv nodes.csv graph.graphml connectome.graphml report.html summary.json"
_COURSE_OUTPUTS = "timecourse.csv last_window_graph.csv last_window_connectome.csv"


class Course(NamedTuple):
    window_s: float
    every_s: float
    refit_every_s: float


@dataclass(frozen=True)
class Options:
    settings: Settings
    course: Course | None
    sample_rate_hz: float | None
    layout: str | None
    overwrite: bool


@dataclass(frozen=True, eq=False)
class Job:
    path: Path
    folder: Path
    options: Options
    in_study: bool = False

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def scratch(self) -> Path:
        """Where the steps leave things for each other. It is beside the results, which all workers reach."""
        return self.folder.with_name(f".{self.name}.partial")

    def recipe(self) -> dict[str, Any]:
        """All that the results depend on, in plain types."""
        options, layout = self.options, self.options.layout
        recipe = {
            "streamconn": __version__,
            "input_sha256": _digest(self.path),
            "settings": options.settings,
            "time_course": options.course and options.course._asdict(),
            "sample_rate_hz": options.sample_rate_hz,
            "layout": _digest(Path(layout)) if layout and Path(layout).is_file() else layout,
        }
        return msgspec.json.decode(msgspec.json.encode(recipe))

    def is_finished(self, recipe: dict[str, Any]) -> bool:
        """Whether these very results are there. Other results are refused, unless they may be replaced."""
        present = {path.name for path in self.folder.iterdir()} if self.folder.exists() else set()
        if self.options.overwrite or not present:
            return False
        summary = read_summary(self.folder)
        if changed := [name for name in recipe if summary.get(name) != recipe[name]]:
            words = {"streamconn": "version", "input_sha256": "input", "sample_rate_hz": "sample rate"}
            what = " and ".join(words.get(name, name.replace("_", " ")) for name in changed)
            problem = f"results that differ in {what}" if summary else "other files"
            raise InputError(f"{self.folder} holds {problem}: give another --out, or add --overwrite")
        return present >= {*_OUTPUTS.split(), *(_COURSE_OUTPUTS.split() if self.options.course else ())}

    def publish(self, staged: Path) -> None:
        """Make a finished folder the results. The user's own files among earlier results stay."""
        if not self.folder.exists():
            staged.rename(self.folder)
            return
        names = [*_COURSE_OUTPUTS.split(), *_OUTPUTS.split()]  # summary.json goes first and comes last.
        for name in reversed(names):
            (self.folder / name).unlink(missing_ok=True)
        for name in names:
            if (staged / name).exists():
                (staged / name).rename(self.folder / name)

    def clean_up(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)


def read_summary(folder: Path) -> dict[str, Any]:
    """A folder's summary.json, or nothing if that is not one of ours."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) and summary.get("version") == SUMMARY_VERSION else {}


def _digest(path: Path) -> str:
    """The SHA-256 of a file, or of a folder's names and files. Gigabytes of voltages count by size alone."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    files = (p for p in path.rglob("*") if p.is_file())
    parts = [
        (name, p.stat().st_size if p.suffix in (".dat", ".bin") else _digest(p))
        for p in files
        if "/." not in "/" + (name := p.relative_to(path).as_posix())
    ]
    return hashlib.sha256(json.dumps(sorted(parts)).encode()).hexdigest()
