"""Axion's spike list, also as it is left after editing in a spreadsheet.

Settings stand in the two columns before the first spikes, and a table of the wells may follow the last spike.
"""

import re

import numpy as np

from streamconn.recordings._presets import AXION_LABEL
from streamconn.recordings._reading import UNMAPPED, Contents, Facts, Reading, natural_key, stated_facts
from streamconn.recordings.formats._table import FACT_COLUMNS, SEGMENT_COLUMNS, is_time, time_column
from streamconn.support import CHANNEL_COLUMNS, WELL_COLUMNS, Table

_WELL = re.compile(r"[A-Z]\d\d?")
_NUMBER = re.compile(r"\s*-?[\d.,]+(e[-+]?\d+)?\s*", re.IGNORECASE)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_MOST_OTHER_ROWS = 1000


def matches(table: Table) -> bool:
    """A plain table with such labels is no spike list if its columns say more than the labels do."""
    names = table.names
    says_more = {*CHANNEL_COLUMNS, *WELL_COLUMNS, *SEGMENT_COLUMNS, *FACT_COLUMNS, "x_um"} - {"electrode"}
    if "electrode" not in names or (names[0] != "investigator" and says_more & {*names}):
        return False
    time, electrode = [*map(is_time, names)].index(True), names.index("electrode")
    rows = [row for row in table.first_rows() if len(row) > max(time, electrode) and _NUMBER.fullmatch(row[time])]
    return names[0] == "investigator" or _share([row[electrode].upper() for row in rows]) > 0.5


def read(table: Table, reading: Reading) -> Contents:
    (time, rate_hz, scale), electrode = time_column(table, reading), table.column("electrode") or 0
    ids: dict[str, int] = {}
    settings: dict[str, str] = {}
    others: list[list[str]] = []
    free = [k for k in range(len(table.names)) if k not in (time, electrode)][:2]

    def is_spike(row: list[str]) -> bool:
        if len(free) == 2 and len(row) > free[1] and row[free[0]] and len(settings) < _MOST_OTHER_ROWS:
            settings.setdefault(table.text(row[free[0]]).lower(), table.text(row[free[1]]))
        label = row[electrode] if electrode < len(row) else ""
        if label in ids or AXION_LABEL.fullmatch(table.text(label).upper()):
            return True
        if any(AXION_LABEL.fullmatch(cell.strip()) for cell in row[2:]):
            table.refuse(row, "the electrode is not in its column. Put quotes around values that contain a comma")
        if others or _share(row, _WELL) > 0.5:
            others.extend([row] * (len(others) < _MOST_OTHER_ROWS))
        elif time < len(row) and _NUMBER.fullmatch(row[time]):
            reading.dropped[UNMAPPED if label.strip() else "without a channel"] += 1
        return False

    numbers: dict[str, int] = {}
    for rows in table.blocks(is_spike):
        for cell in {row[electrode] for row in rows} - ids.keys():
            ids[cell] = numbers.setdefault(table.text(cell).upper(), len(numbers))
        reading.add(table.numbers(rows, time), [ids[row[electrode]] for row in rows], scale)
    labels = sorted(numbers, key=natural_key)
    start, until = _section(settings.get("actual file section run", ""), reading.extent(), rate_hz)
    return Contents(
        "axion",
        rate_hz,
        reading.named(labels, settings.get("plate type", "")),
        np.array([numbers[label] for label in labels], int),
        start=start,
        until=until,
        facts=plate_facts(settings),
        well_facts=_well_facts([[*map(table.text, row)] for row in others]),
    )


def plate_facts(settings: dict[str, str]) -> Facts:
    return stated_facts(plate=settings.get("plate serial number") or settings.get("barcode"))


def _share(cells: list[str], pattern: re.Pattern[str] = AXION_LABEL) -> float:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return sum(bool(pattern.fullmatch(cell)) for cell in filled) / max(len(filled), 1)


def _section(text: str, extent: tuple[int, int] | None, rate_hz: float) -> tuple[int | None, int]:
    """The start and end that are written like `0s to 18m2s`."""
    parts = [re.findall(r"(\d+(?:[.,]\d+)?)\s*(ms|[dhms])", part) for part in text.split(" to ")]
    if len(parts) != 2 or not all(parts):
        return None, 0
    start, stop = (round(sum(float(n.replace(",", ".")) * _SECONDS[u] for n, u in p) * rate_hz) for p in parts)
    is_from_0 = extent and extent[0] < start - rate_hz and extent[1] < stop - start + rate_hz
    return (0, stop - start) if is_from_0 else (start, stop)


def _well_facts(rows: list[list[str]]) -> dict[str, Facts]:
    """The wells in the first row that are switched on, with what the rows below say of each."""
    named = {row[0].lower(): row for row in reversed(rows) if row}
    facts = {}
    for k, well in enumerate(rows[0] if "well" in named else ()):
        own = {name: row[k] for name, row in named.items() if k < len(row)}
        if _WELL.fullmatch(well) and own.get("active", "").lower() != "false":
            dose = re.fullmatch(r"([\d.,]*)\s*(.*)", own.get("concentration", own.get("dose", "")), re.DOTALL)
            treatment = own.get("treatment") or "control" * (own.get("control", "").lower() == "true")
            amount, unit = dose.groups() if dose else ("", "")
            facts[well] = stated_facts(treatment=treatment, dose=amount.replace(",", "."), dose_unit=amount and unit)
    return facts
