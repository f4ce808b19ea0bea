"""One recording's analysis: what is asked, where it goes, and whether it is already there."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import msgspec

from streamconn import __version__
from streamconn.analysis import Periods
from streamconn.measures import KINDS
from streamconn.recordings import ReadOptions, Recording
from streamconn.settings import Settings
from streamconn.study._summary import Summary, read_summary
from streamconn.support import FileInUse, InputError, locked, replace_together

_NETWORKS = "graph.csv connectome.csv graph.graphml connectome.graphml coactivity.csv coactivity.graphml"
_OUTPUTS = [*_NETWORKS.split(), "nodes.csv", "report.html", "summary.json"]
_COURSE_OUTPUTS = ["timecourse.csv", "timecourse_activity.csv", *(f"last_window_{kind}.csv" for kind in KINDS)]
_WORDS = {"input_sha256": "input", "sample_rate_hz": "sample rate", "reading": "the time or units read"}


def course_of(window_s: float | None, every_s: float | None, refit_every_s: float) -> Periods | None:
    """The time course that `--window` or `--every` asks for."""
    length_s = Periods.window_s if window_s is None else window_s
    periods = Periods(length_s, length_s if every_s is None else every_s, refit_every_s)
    return None if window_s is None and every_s is None else periods


@dataclass(frozen=True)
class Options:
    settings: Settings = field(default_factory=Settings)
    reading: ReadOptions = field(default_factory=ReadOptions)
    course: Periods | None = None
    controls: bool | None = None  # By default, in the wells where they are quick.
    overwrite: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    source: Path | Recording  # A Recording cannot leave this process.
    folder: Path
    options: Options
    in_study: bool = False
    token: str = field(default_factory=lambda: uuid4().hex[:8])  # A dead run's workers may still be writing.

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def input(self) -> str:
        """What summary.json and messages call the source."""
        return str(self.source) if isinstance(self.source, Path) else f"<{self.name}>"

    @property
    def scratch(self) -> Path:
        """Where the steps leave things for each other. It is beside the results, which all workers reach."""
        return self.folder.with_name(f".{self.name}.{self.token}.partial")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs away from this recording's folder. All scratch for it is then ours, or a dead run's."""
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder.with_name(f".{self.name}.lock")))
            except BlockingIOError:
                raise InputError(f"another run is writing {self.folder}: run this again when it has ended") from None
            stack.callback(shutil.rmtree, self.scratch, ignore_errors=True)
            scratches = re.compile(rf"\.{re.escape(self.name)}(\.[0-9a-f]{{8}})?\.partial")
            for path in self.folder.parent.iterdir():
                if scratches.fullmatch(path.name):
                    shutil.rmtree(path, ignore_errors=True)
            yield

    def recipe(self) -> dict[str, Any]:
        """All that the results depend on, in plain types."""
        options, reading = self.options, self.options.reading.keywords()
        layout = reading.pop("layout", None)
        recipe = {
            "streamconn": __version__,
            "input_sha256": digest(self.source),
            "settings": options.settings,
            "time_course": options.course,
            "sample_rate_hz": reading.pop("sample_rate_hz", None),
            "layout": digest(Path(layout)) if layout and Path(layout).is_file() else layout,
            "reading": reading,
        }
        return msgspec.json.decode(msgspec.json.encode(recipe))

    def is_finished(self, recipe: dict[str, Any]) -> bool:
        """Whether these very results are there. Other results are refused, unless they may be replaced."""
        present = {path.name for path in self.folder.iterdir()} if self.folder.exists() else set()
        summary = read_summary(self.folder)
        changed = _differences(summary, recipe) if summary else []
        if "input_sha256" in changed and Path(summary["input"]).resolve() != Path(self.input).resolve():
            raise InputError(f"{self.folder} holds the results of {summary['input']}: run again, or give another --out")
        if self.options.overwrite or not present:
            return False
        if changed or not summary:
            what = " and ".join(_WORDS.get(name, name.replace("_", " ")) for name in changed)
            problem = f"results that differ in {what}" if summary else "other files"
            raise InputError(f"{self.folder} holds {problem}: give another --out, or add --overwrite")
        if self.options.controls and any(r["well"] not in summary.get("controls", ()) for r in summary["results"]):
            return False
        expected = [*_OUTPUTS, *(_COURSE_OUTPUTS if self.options.course else ())]
        return present >= {name for name in expected if summary["version"] > 1 or "activity" not in name}

    def publish(self, staged: Path) -> None:
        """Make a finished folder the results. The user's own files among earlier results stay."""
        if not self.folder.exists():
            staged.rename(self.folder)
            return
        try:
            replace_together(staged, self.folder, [*_COURSE_OUTPUTS, *_OUTPUTS])
        except FileInUse as error:
            raise InputError(f"{error}, and run this again. The earlier results are unchanged") from None


def _differences(summary: Summary, recipe: dict[str, Any]) -> list[str]:
    """An option that an earlier release lacked counts as left at its default."""
    defaults = msgspec.json.decode(msgspec.json.encode(Settings()))
    stored: Summary = {"reading": {}} | summary | {"settings": defaults | summary["settings"]}
    return [name for name in recipe if name != "streamconn" and stored[name] != recipe[name]]


def digest(source: Path | Recording) -> str:
    """The SHA-256 of a file, of spikes, or of a folder's names and files. Voltages in a folder count by size alone."""
    if not isinstance(source, Path):
        layout = source.layout
        total = hashlib.sha256(repr((layout.labels, layout.wells, source.rate_hz, source.observed)).encode())
        total.update(layout.x_um.tobytes() + layout.y_um.tobytes())
        for batch in source.batches():
            total.update(batch.samples.tobytes() + batch.channels.tobytes())
        return total.hexdigest()
    if not source.is_dir():
        with source.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    files = (p for p in source.rglob("*") if p.is_file())
    parts = [
        (name, p.stat().st_size if p.suffix in (".dat", ".bin") else digest(p))
        for p in files
        if "/." not in "/" + (name := p.relative_to(source).as_posix())
    ]
    return hashlib.sha256(json.dumps(sorted(parts)).encode()).hexdigest()
