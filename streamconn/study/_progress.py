"""A bar on a terminal, and a line now and then in a log."""

import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Column

_LOG_EVERY_S = 5.0


class Progress:
    def __init__(self, n_recordings: int) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()
        text = TextColumn("{task.description}", markup=False, table_column=Column(ratio=1, no_wrap=True))
        quiet = not self._console.is_terminal
        self._bars = Bars(*columns, text, console=self._console, transient=True, expand=True, disable=quiet)
        self._bar = self._bars.add_task("", total=n_recordings)
        self._subject, self._logged = "", (-_LOG_EVERY_S, "")

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def begin(self, subject: str, doing: str) -> None:
        self._subject = subject
        self.tell(doing)

    def tell(self, doing: str) -> None:
        """What is being done to the latest subject."""
        line = f"{self._subject}: {doing}"
        self._bars.update(self._bar, description=f"{doing}: {self._subject}")  # A long name is cut off.
        if self._bars.disable and time.monotonic() > self._logged[0] + _LOG_EVERY_S and line != self._logged[1]:
            self._logged = time.monotonic(), line
            self.say(f"[{self._bars.tasks[0].completed:.0f}/{self._bars.tasks[0].total:.0f}] {line}")

    def say(self, line: str) -> None:
        self._console.print(line)

    def count_one(self) -> None:
        self._bars.advance(self._bar)
