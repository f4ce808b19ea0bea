"""How a study goes: a bar on a terminal, a line now and then in a log, and each recording's findings."""

import time
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Column

from streamconn import __version__
from streamconn.cli._findings import findings
from streamconn.study import Job, Watcher, read_summary
from streamconn.support import console, printable

_LOG_EVERY_S = 5.0


class Progress(Watcher):
    def __init__(self) -> None:
        self._console = console(stderr=True, soft_wrap=True)
        columns = BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()
        text = TextColumn("{task.description}", markup=False, table_column=Column(ratio=1, no_wrap=True))
        quiet = not self._console.is_terminal
        self._bars = Bars(*columns, text, console=self._console, transient=True, expand=True, disable=quiet)
        self._bar = self._bars.add_task("", total=None)
        self._subject, self._logged = "", (-_LOG_EVERY_S, "")

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def start(self, n_recordings: int) -> None:
        self._bars.update(self._bar, total=n_recordings)

    def begin(self, subject: str, doing: str) -> None:
        self._subject = printable(subject)
        self.tell(doing)

    def tell(self, doing: str) -> None:
        line = f"{self._subject}: {doing}"
        self._bars.update(self._bar, description=f"{doing}: {self._subject}")  # A long name is cut off.
        if self._bars.disable and time.monotonic() > self._logged[0] + _LOG_EVERY_S and line != self._logged[1]:
            self._logged = time.monotonic(), line
            self.remark(f"[{self._bars.tasks[0].completed:.0f}/{self._bars.tasks[0].total:.0f}] {line}")

    def remark(self, line: str) -> None:
        self._console.print(printable(line))

    def finished(self, job: Job, *, is_new: bool) -> None:
        self._bars.advance(self._bar)
        summary = read_summary(job.folder)
        lines = findings(summary) if is_new else ["already analysed, and kept"]
        if summary["streamconn"] != __version__:
            lines.append(f"streamconn {summary['streamconn']} did that: add --overwrite for today's measures")
        for k, line in enumerate(lines):
            self.remark(f"  {line}" if k else f"{job.name}: {line}")

    def failed(self, message: str) -> None:
        self._bars.advance(self._bar)
        self._console.print(f"streamconn: {message}")
