"""Write the journal on a thread of its own, so that a slow or full disk never holds up the analysis."""

import errno
import os
import queue
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile

from streamconn.service._health import Health
from streamconn.service._intake import QueueBudget
from streamconn.support import InputError
from streamconn.wire import (
    JOURNAL_MAGIC,
    JOURNAL_SUFFIX,
    Channels,
    Mark,
    Message,
    Spikes,
    encode,
    journal_entry,
    last_spikes,
    run_folders,
    segments,
)

SEGMENT_BYTES = 64 * 2**20
SEGMENT_S = 600.0
_SYNC_S = 0.5
_RETRY_S = 2.0
_REFILL_WITHIN_S = 3600.0
_KEY = ("journal", "")


@dataclass
class _Entry:
    folder: Path
    series: str
    frames: list[bytes]
    layout: list[bytes] | None = None  # What a new segment opens with.


class _Segment:
    def __init__(self, entry: _Entry) -> None:
        entry.folder.mkdir(parents=True, exist_ok=True)
        number = _next_number(path.stem.partition("-")[2] for path in segments(entry.folder, entry.series))
        self.path = entry.folder / f"{entry.series}-{number:06d}{JOURNAL_SUFFIX}"
        self._file = self.path.open("xb", buffering=0)  # Unbuffered: what is written survives kill -9.
        self._opened_at = time.monotonic()
        self._opening = JOURNAL_MAGIC + (journal_entry(entry.layout) if entry.layout else b"")
        self._size = self._synced = 0

    def append(self, frames: list[bytes]) -> None:
        data = journal_entry(frames) if self._size else self._opening + journal_entry(frames)
        if self._file.write(data) != len(data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._size += len(data)

    @property
    def is_due(self) -> bool:
        return self._size >= SEGMENT_BYTES or time.monotonic() - self._opened_at >= SEGMENT_S

    def sync(self) -> None:
        if self._synced < self._size:
            os.fsync(self._file.fileno())
            self._synced = self._size

    def close(self) -> None:
        """Also take back a record that was only partly written."""
        with suppress(OSError), self._file:
            self._file.truncate(self._size)
            self.sync()
        if not self._size:
            self.path.unlink(missing_ok=True)


class Recorder:
    """The event loop calls `begin`, `add` and `add_result`; the recorder's thread does the rest."""

    def __init__(self, root: Path, keep_hours: float, health: Health) -> None:
        try:
            root.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=root).close()
        except OSError as error:
            if error.errno != errno.ENOSPC:  # A full disk raises the alarm later, and must not stop a restart.
                raise InputError(f"--record cannot write to {root}: {error.strerror}") from None
        self._root, self._keep_s, self._health = root, keep_hours * 3600, health
        self._next_run = _next_number(path.name.partition("-")[0] for path in root.glob("*-*Z-*"))
        self._runs: dict[str, tuple[Path, str | None, list[bytes]]] = {}  # By stream: folder, source and layout.
        self._entries: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._waiting = QueueBudget()
        self._open: dict[tuple[Path, str], _Segment] = {}
        self._retry_at = self._swept_at = 0.0

    def unfinished_runs(self) -> Iterator[tuple[Path, Spikes]]:
        """Each stream's latest run and its last message, if that run was cut off within the last hour."""
        streams = set()
        for folder in reversed(run_folders(self._root)):
            age_s = time.time() - segments(folder, "spikes")[-1].stat().st_mtime
            if age_s < _REFILL_WITHIN_S and (found := last_spikes(folder)):
                last, ended = found
                if not ended and last.stream not in streams:
                    yield folder, last
                streams.add(last.stream)

    def begin(self, layout: Channels, source: str | None, folder: Path | None = None) -> Path:
        """Start the folder of a stream's next run, or go on in `folder`."""
        if folder is None:
            name = re.sub(r"[^A-Za-z0-9]+", "_", layout.stream)[:40]
            started = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            folder = self._root / f"{self._next_run:06d}-{started}-{name}"
            self._next_run += 1
        self._runs[layout.stream] = folder, source, encode(layout, source=source)
        return folder

    def forget(self, stream: str) -> None:
        self._runs.pop(stream, None)

    def add(self, message: Message) -> None:
        folder, source, layout = self._runs[message.stream]
        if isinstance(message, Channels):
            layout = encode(message, source=source)
            self._runs[message.stream] = folder, source, layout
            self._put(_Entry(folder, "spikes", layout, layout))
        elif isinstance(message, Mark):
            self._put(_Entry(folder, "marks", encode(message)))
        else:
            self._put(_Entry(folder, "spikes", encode(message), layout))

    def add_result(self, folder: Path, frames: list[bytes]) -> None:
        """A result may come after its run has given way to the next."""
        self._put(_Entry(folder, "results", frames))

    def _put(self, entry: _Entry) -> None:
        if self._waiting.is_spent:
            self._fail(OSError("the disk is too slow"))
        else:
            self._waiting.add(len(entry.frames[1]) + 500)
            self._entries.put(entry)

    def stop(self) -> None:
        self._entries.put(None)

    def run(self) -> None:
        sync_at = 0.0
        while True:
            try:
                if time.monotonic() >= sync_at:
                    sync_at = time.monotonic() + _SYNC_S
                    self._tend()
                if (entry := self._entries.get(timeout=_SYNC_S)) is None:
                    break
                self._waiting.add(-len(entry.frames[1]) - 500)
                self._write(entry)
            except queue.Empty:
                pass
            except OSError as error:
                self._retry_at = time.monotonic() + _RETRY_S
                self._close_all()
                self._fail(error)
        self._close_all()

    def _write(self, entry: _Entry) -> None:
        if time.monotonic() < self._retry_at:
            return
        key = (entry.folder, entry.series)
        if key not in self._open:
            if len(self._open) >= 128:
                self._open.pop(next(iter(self._open))).close()
            self._open[key] = _Segment(entry)
        self._open[key].append(entry.frames)
        if self._open[key].is_due:
            self._open.pop(key).close()
        if time.monotonic() > self._retry_at + _RETRY_S:  # One small record that fits is not yet a recovery.
            self._health.state(_KEY, None)

    def _fail(self, error: OSError) -> None:
        self._health.fail(_KEY, f"The journal in {self._root} is missing data; analysis goes on", error)

    def _close_all(self) -> None:
        while self._open:
            with suppress(OSError):
                self._open.popitem()[1].close()

    def _tend(self) -> None:
        for key, segment in list(self._open.items()):
            segment.sync()
            if segment.is_due:
                self._open.pop(key).close()
        if self._keep_s < float("inf") and time.monotonic() > self._swept_at + min(60, self._keep_s):
            self._swept_at = time.monotonic()
            self._sweep()

    def _sweep(self) -> None:
        """Delete old segments, and nothing that we did not write. Marks stay as long as any spikes do."""
        in_use, oldest = {segment.path for segment in self._open.values()}, time.time() - self._keep_s
        for folder in {path.parent for path in self._root.glob(f"*-*Z-*/*{JOURNAL_SUFFIX}")}:
            for series in ("spikes", "results", "marks"):
                if series != "marks" or not segments(folder, "spikes"):
                    for path in set(segments(folder, series)) - in_use:
                        with suppress(OSError):  # A reader may hold it.
                            if path.stat().st_mtime < oldest:
                                path.unlink()
            with suppress(OSError):
                folder.rmdir()


def _next_number(texts: Iterator[str]) -> int:
    return 1 + max((int(text) for text in texts if text.isdecimal()), default=0)
