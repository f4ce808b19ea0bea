"""The journal's files, version 1, and how to read them.

A journal holds a folder for each run. In it are three numbered series of append-only segments: `spikes`
(the rig's accepted messages, each segment opening with the layout), `results` and `marks`. A segment is
`JOURNAL_MAGIC`, then records: a length and a CRC-32 (little-endian uint32), a topic, a zero byte and a msgpack map.
"""

import struct
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np

from streamconn.results import Kind, Result
from streamconn.spikes import Layout, SpikeBatch, SynapticEvents
from streamconn.support import InputError
from streamconn.wire._messages import Channels, End, Mark, Message, Psp, Rejected, Spikes, Stretch
from streamconn.wire._native import decode
from streamconn.wire._results import decode_result, topic, unpack

JOURNAL_MAGIC = b"streamconn journal 1\n"
JOURNAL_SUFFIX = ".scj"
_HEAD = struct.Struct("<II")
_RESULT_TOPICS = tuple(map(topic, get_args(Kind)))
_BATCH_SPIKES = 200_000
_RECENT_SEGMENTS, _RECENT_BYTES = 24, 64 * 2**20


def journal_entry(frames: Sequence[bytes]) -> bytes:
    body = b"\0".join(frames)
    return _HEAD.pack(len(body), zlib.crc32(body)) + body


def read_records(segment: Path, damaged: set[str] | None = None) -> Iterator[list[bytes]]:
    """A segment's messages as frames, up to any damage, such as the torn record that a crash leaves."""
    with segment.open("rb") as file:
        size, magic = segment.stat().st_size, file.read(len(JOURNAL_MAGIC))
        if magic.startswith(JOURNAL_MAGIC[:-2]) and not JOURNAL_MAGIC.startswith(magic):
            raise InputError(f"{segment} is of a newer journal version: upgrade streamconn")
        intact = file.tell() if magic == JOURNAL_MAGIC else 0
        while intact and len(head := file.read(_HEAD.size)) == _HEAD.size:
            length, checksum = _HEAD.unpack(head)
            if not 0 < length <= size - file.tell() or zlib.crc32(body := file.read(length)) != checksum:
                break
            intact = file.tell()
            yield body.split(b"\0", 1)
    if intact < size and damaged is not None:
        damaged.add(segment.name)


def read_messages(files: Iterable[Path], damaged: set[str] | None = None) -> Iterator[Message]:
    """Messages pass the wire's checks again, because a file can be changed."""
    for segment in files:
        for frames in read_records(segment, damaged):
            try:
                if message := decode(frames):
                    yield message
            except Rejected:
                if damaged is not None:
                    damaged.add(segment.name)


def read_marks(folder: Path) -> Iterator[Mark]:
    return (message for message in read_messages(segments(folder, "marks")) if isinstance(message, Mark))


def recent_results(folder: Path, layout: Layout | None) -> Iterator[Result]:
    """A run's last results, in order: as many as can be read in a second or two."""
    for path in _recent(folder):
        for frames in read_records(path):
            if frames[0].startswith(_RESULT_TOPICS):
                yield decode_result(unpack(frames), layout)


def has_older_results(folder: Path) -> bool:
    """Whether the run had results before the recent ones, kept or not."""
    return any(int(path.stem.partition("-")[2]) > 1 for path in _recent(folder)[:1])


def _recent(folder: Path) -> list[Path]:
    files = segments(folder, "results")[-_RECENT_SEGMENTS:]
    while sum(path.stat().st_size for path in files[1:]) > _RECENT_BYTES:
        del files[0]
    return files


def segments(folder: Path, series: str) -> list[Path]:
    return sorted(folder.glob(f"{series}-*{JOURNAL_SUFFIX}"))


def run_folders(path: Path) -> list[Path]:
    """The runs, oldest first, that a journal, one run's folder or one segment stands for."""
    if not path.is_dir():
        return [path.parent] if path.suffix == JOURNAL_SUFFIX and path.is_file() else []
    if segments(path, "spikes"):
        return [path]
    return sorted({segment.parent for segment in path.glob(f"*/spikes-*{JOURNAL_SUFFIX}")})


def is_journal(path: Path) -> bool:
    return bool(run_folders(path))


@dataclass(frozen=True, eq=False)
class JournalRun:
    """One run of one stream. `layout` is the last one, and `dropped` counts the spikes that came too late."""

    folder: Path
    stream: str
    run: str
    rate_hz: float
    layout: Layout
    notes: list[str]
    dropped: Counter[str]
    unobserved: list[Stretch]
    _files: list[Path]
    _grew: bool

    def messages(self) -> Iterator[Message]:
        """The run as a rig would send it, with its gaps and marks, ending with `End`."""
        marks = deque(read_marks(self.folder))
        if self._grew:  # An adapter may add channels within a run, which the native protocol may not.
            yield Channels(self.stream, self.run, self.layout)
        for message in read_messages(self._files):
            if isinstance(message, Spikes):
                yield replace(message, n_channels=self.layout.n_channels)
                while marks and (marks[0].time_s or 0) <= message.until / self.rate_hz:
                    yield marks.popleft()
            elif isinstance(message, Psp) or (isinstance(message, Channels) and not self._grew):
                yield message
        yield from marks
        yield End(self.stream, self.run)

    def batches(self) -> Iterator[SpikeBatch]:
        """The spikes in time order."""
        spikes = [(np.empty(0, np.int64), np.empty(0, np.uint32))]
        events = [(*spikes[0], np.empty(0, np.int8))]
        until = n_gathered = 0
        for message in read_messages(self._files):
            if isinstance(message, Psp):
                events.append((message.events.samples, message.events.channels, message.events.signs))
                n_gathered += message.events.samples.size
            elif isinstance(message, Spikes):
                on_time = message.samples >= until
                spikes.append((message.samples[on_time], message.channels[on_time]))
                until, n_gathered = max(until, message.until), n_gathered + message.samples.size + 20
                if n_gathered >= _BATCH_SPIKES:
                    yield _batch(spikes, events, until)
                    n_gathered = 0
        last = max(int(samples.max(initial=-1)) for samples, _ in spikes)
        yield _batch(spikes, events, max(until, last + 1))


def _batch(spikes: list, events: list, until: int) -> SpikeBatch:
    """Take what lies below `until` out of both lists."""

    def take(parts: list) -> list:
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        n_below = np.count_nonzero(columns[0] < until)
        parts[:] = [tuple(column[order[n_below:]] for column in columns)]
        return [column[order[:n_below]] for column in columns]

    (samples, channels), psp = take(spikes), SynapticEvents(*take(events))
    return SpikeBatch(samples, channels, until, psp if psp.samples.size else None)


def open_runs(path: Path) -> list[JournalRun]:
    """Read through every run at `path` that holds a `spikes` message."""
    try:
        runs = [_scan(folder, [path] if path.is_file() else segments(folder, "spikes")) for folder in run_folders(path)]
    except OSError as error:
        raise InputError(f"cannot read the journal {path}: {error}") from None
    if not any(runs):
        raise InputError(f"{path} holds no journalled spikes: give the folder that `serve --record` wrote to")
    return [run for run in runs if run]


def open_run(path: Path) -> JournalRun:
    """The one run at `path`."""
    runs = open_runs(path)
    if len(runs) > 1:
        names = ", ".join(run.folder.name for run in runs[:20])
        raise InputError(f"{path} holds {len(runs)} runs: give the folder of one ({names})")
    return runs[0]


def _scan(folder: Path, files: list[Path]) -> JournalRun | None:
    damaged: set[str] = set()
    layout, last, sizes = Layout.of(0), None, set()
    until = n_late = n_lost = 0
    unobserved: defaultdict[str | None, list[list[int]]] = defaultdict(list)
    for message in read_messages(files, damaged):
        if isinstance(message, Channels):
            layout = message.layout
            sizes.add(layout.n_channels)
        elif isinstance(message, Spikes):
            n_late += int(np.count_nonzero(message.samples < until))
            n_lost += max(0, message.seq - last.seq - 1) if last else 0
            last, until = message, max(until, message.until)
            sizes.add(message.n_channels)
            for start, stop, well in message.unobserved:
                if (own := unobserved[well]) and own[-1][1] == start:
                    own[-1][1] = stop
                else:
                    own.append([start, stop])
    if last is None:
        return None
    if layout.n_channels < max(sizes):
        layout = Layout.of(max(sizes))
    notes = [f"{name} is cut short or damaged; what comes before that was read." for name in sorted(damaged)]
    if n_lost:
        notes.append(f"Messages are missing from this run ({n_lost}), so spikes are too.")
    dropped = +Counter(late=n_late)
    gaps = [(start, stop, well) for well, own in unobserved.items() for start, stop in own]
    return JournalRun(folder, last.stream, last.run, last.rate_hz, layout, notes, dropped, gaps, files, len(sizes) > 1)


def last_layout(folder: Path) -> tuple[Layout | None, str | None]:
    """A run's last layout and, if the journal says, the endpoint that the run came from."""
    for segment in reversed(segments(folder, "spikes")):
        frames = [frames for frames in read_records(segment) if frames[0] == b"layout"]
        with suppress(Rejected):
            if frames and isinstance(message := decode(frames[-1]), Channels):
                return message.layout, unpack(frames[-1]).get("source")
    return None, None


def last_spikes(folder: Path) -> tuple[Spikes, bool] | None:
    """A run's last `spikes` message, and whether `end` followed it."""
    ended = False
    for segment in reversed(segments(folder, "spikes")):
        last = None
        for message in read_messages([segment]):
            last = message if isinstance(message, Spikes) else last
            ended |= isinstance(message, End)
        if last:
            return last, ended
    return None


def messages_since(folder: Path, sample: float) -> Iterator[Message]:
    """The end of a run: the layout, one `spikes` message wholly before `sample`, and all that follows."""
    files = segments(folder, "spikes")
    n_before = 0
    for first in reversed(range(len(files))):
        with suppress(StopIteration):
            n_before += next(m for m in read_messages([files[first]]) if isinstance(m, Spikes)).until < sample
        if n_before == 2:  # The second, because a message may hold spikes beyond its `until`.
            files = files[first:]
            break
    messages, latest = read_messages(files), dict[type, Message]()
    for message in messages:
        if isinstance(message, Spikes) and message.samples.max(initial=message.until) >= sample:
            yield from (latest[kind] for kind in (Channels, Spikes, Psp) if kind in latest)
            yield message
            yield from messages
        latest[type(message)] = message
