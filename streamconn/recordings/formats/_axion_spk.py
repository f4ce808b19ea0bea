"""Axion's own .spk, with headers of version 1: a list of typed entries, of which one holds a record for each spike."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamconn.recordings._reading import Contents, Facts, Reading, natural_key, slices, stated_facts
from streamconn.recordings.formats._axion import plate_facts
from streamconn.support import InputError

_MARK = b"AxionBio"
_CHANNELS, _OLD_HEADER, _DATA, _TAG, _HEADER = 2, 3, 4, 6, 7  # Kinds of entry.
_WELL_TAG, _TAG_BYTES = 1, 36
_SPIKE_BYTES = 30  # Before the waveform.
_OPEN_ENDED = 2**56 - 1
_PREFIXES = {0: "", 3: "m", 6: "u", 9: "n", 12: "p"}
_EXPORT = "export a spike list (CSV) from AxIS"


class _Spikes(NamedTuple):
    rate_hz: float
    duration_s: float
    settings: str
    offset: int
    record_bytes: int


def matches(path: Path, start: bytes) -> bool:
    return start.startswith(_MARK)


def read(path: Path, reading: Reading) -> Contents:
    with path.open("rb") as file:
        entries = [*_entries(file, path)]

        def contents(kind: int) -> Iterator[bytes]:
            for own, offset, length in entries:
                if own == kind:
                    file.seek(offset)
                    yield file.read(length)

        headers = [*map(_header, contents(_HEADER)), *map(_old_header, contents(_OLD_HEADER))]
        if (spikes := next(filter(None, headers), None)) is None:
            reading.refuse_voltages(f"play it in AxIS with a spike detector, and open the .spk file or {_EXPORT}")
        # Each row: the well's column and row, the electrode's column and row, the chip, and its channel.
        rows = np.frombuffer(next(contents(_CHANNELS)), np.uint8, offset=8).reshape(-1, 8)[:, :6].tolist()
        well_facts = _well_facts(contents(_TAG))
        length = next(length for kind, offset, length in entries if (kind, offset) == (_DATA, spikes.offset))
        n_stored = max(min(length, path.stat().st_size - spikes.offset), 0) // spikes.record_bytes
        reading.dropped["missing from the file"] += (length // spikes.record_bytes - n_stored) * (length != _OPEN_ENDED)
        fields: Any = {
            "names": ["start", "id", "trigger"],
            "formats": ["<i8", "<u2", "<i4"],
            "itemsize": spikes.record_bytes,
        }
        file.seek(spikes.offset)
        for some in slices(n_stored):
            records: Any = np.fromfile(file, np.dtype(fields), some.stop - some.start)
            reading.add(records["start"] + records["trigger"], records["id"])
    ids = {f"{_well(column, row)}_{x}{y}": chip << 8 | channel for column, row, x, y, chip, channel in rows}
    labels = sorted(ids, key=natural_key)
    settings = {
        key.strip().lower(): value for key, _, value in (x.partition(",") for x in spikes.settings.splitlines())
    }
    return Contents(
        "axion-spk",
        reading.rate_hz(spikes.rate_hz),
        reading.named(labels, settings.get("plate type") or str(len({label.partition("_")[0] for label in labels}))),
        np.array([ids[label] for label in labels], int),
        start=0 if spikes.duration_s else None,
        until=round(spikes.duration_s * spikes.rate_hz),
        facts=plate_facts(settings),
        well_facts=well_facts,
    )


def _entries(file: BinaryIO, path: Path) -> Iterator[tuple[int, int, int]]:
    """Each entry's kind, offset and length. A list of them that is full is followed by another."""
    if (header := file.read(1018))[10:12] != b"\1\0":
        raise InputError(f"{path} is Axion's own file, in a version that cannot be read: {_EXPORT}")
    offset, *slots = struct.unpack("<26xq123Q", header)
    while True:
        for kind, length in (divmod(slot, 1 << 56) for slot in slots):
            if not kind:
                return
            yield kind, offset, length
            if length == _OPEN_ENDED:
                return
            offset += length
        file.seek(offset)
        if not (more := file.read(1024)).startswith(_MARK):
            return
        slots, offset = [*struct.unpack_from("<126Q", more, 8)], offset + 1024


def _header(entry: bytes) -> _Spikes | None:
    major, minor, kind, _, rate_hz, _, _, _, n_samples, _, n_before = struct.unpack_from("<4H2d5I", entry)
    if kind != 1:
        return None
    has_duration = (major, minor) >= (1, 1)
    duration_s = struct.unpack_from("<d", entry, 100)[0] if has_duration else 0
    _, place = _text(entry, 108 if has_duration else 100)
    settings, place = _text(entry, place)
    offset = struct.unpack_from("<q", entry, place)[0]
    return _Spikes(rate_hz, duration_s if 0 < duration_s < math.inf else 0, settings, offset, n_before + 2 * n_samples)


def _old_header(entry: bytes) -> _Spikes | None:
    rate_hz, offset, n_channels, n_samples, n_before = struct.unpack_from("<d36xq3I", entry)
    return (
        _Spikes(rate_hz, 0, "", offset, n_before + 2 * n_samples)
        if n_channels == 1 and n_before >= _SPIKE_BYTES
        else None
    )


def _text(entry: bytes, place: int) -> tuple[str, int]:
    """The text that follows its length, and where the next field begins."""
    end = place + 4 + struct.unpack_from("<I", entry, place)[0]
    return entry[place + 4 : end].decode(errors="replace"), end


def _well(column: int, row: int) -> str:
    return f"{chr(ord('A') + row - 1)}{column}"


def _well_facts(tags: Iterator[bytes]) -> dict[str, Facts]:
    """The plate map. A later tag revises an earlier one, and early versions store no treatment."""
    facts = {}
    for tag in tags:
        if len(tag) > _TAG_BYTES + 4 and struct.unpack_from("<H", tag)[0] == _WELL_TAG:
            column, row, _, _, flags = tag[_TAG_BYTES : _TAG_BYTES + 5]
            treatment, dose, unit = "", math.nan, ""
            if len(tag) >= _TAG_BYTES + 29:
                treatment, place = _text(tag, _TAG_BYTES + 8)
                _, place = _text(tag, place)
                value, exponent = struct.unpack_from("<db", tag, place)
                exponent *= exponent in _PREFIXES
                dose, unit = value * 10.0**exponent, _PREFIXES[exponent] + _text(tag, place + 9)[0]
            facts[_well(column, row)] = stated_facts(
                treatment=treatment or "control" * bool(flags & 2), dose=f"{dose:g}", dose_unit=unit * (dose >= 0)
            )
    return facts
