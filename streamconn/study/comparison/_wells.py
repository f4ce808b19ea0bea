"""The wells to compare: each one's measures from wells.csv, and its place in the design from the groups table."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from streamconn.report import as_text
from streamconn.study.comparison._levels import Level, is_missing, level_of
from streamconn.support import WELL_COLUMNS, InputError, open_table

Cells = dict[str, str]

_UNITS_IN_HEADERS = {"nm": "nM", "um": "µM", "mm": "mM"}
# The names that each column may have in a groups table.
_COLUMNS = {
    "recording": ("recording", "recording_name", "file", "file_name", "filename"),
    "well": WELL_COLUMNS,
    "group": ("group", "treatment", "condition", "genotype"),
    "age": ("age", "age_days", "age_div", "div"),
    "dose": tuple(
        f"{name}_{unit}".strip("_") for name in ("dose", "concentration") for unit in ("", *_UNITS_IN_HEADERS)
    ),
    "dose_unit": ("dose_unit",),
    "plate": ("plate", "plate_id", "batch"),
    "culture": ("culture", "culture_id"),
}
_GROUPING_FACTS = ("group", "treatment", "genotype", "region")
_EXTENSION = re.compile(r"(\.raw)?\.[a-z]\w{1,13}(\.gz)?$", re.IGNORECASE)
_MOST_NAMED = 5


class Condition(NamedTuple):
    age: Level
    group: str
    dose: Level


@dataclass(frozen=True)
class Well:
    """One well in one recording. `plate` and `culture` are empty unless a table or the file states them."""

    recording: str
    name: str
    condition: Condition
    plate: str
    culture: str
    is_one_of_many: bool
    values: dict[str, float]  # NaN where undefined.

    @cached_property
    def identity(self) -> tuple[str, ...]:
        """Equal where the same neurons were recorded again."""
        if not self.is_one_of_many:
            return ("culture", self.culture) if self.culture else ("recording", self.recording)
        return (self.culture, self.plate, self.name) if self.culture or self.plate else (self.recording, self.name, "")


def read_wells(path: Path, measures: Collection[str]) -> list[tuple[Cells, dict[str, float]]]:
    """Each row of wells.csv as text, and as numbers for those of the measures that it has."""
    with open_table(path, lambda names: {"recording", "well"} <= {*names}) as table:
        if not table.names:
            raise InputError(f"{path} has no columns named recording and well: delete it, and run `analyze` again")
        found = []
        for rows in table.blocks():
            numbers = {name: table.numbers(rows, k) for name in measures if (k := table.column(name)) is not None}
            for k, row in enumerate(rows):
                values = {name: float(v[k]) if math.isfinite(v[k]) else math.nan for name, v in numbers.items()}
                found.append((dict(zip(table.names, map(table.text, row), strict=True)), values))
    return found


def place_wells(rows: list[tuple[Cells, dict[str, float]]], groups: Path | None, notes: list[str]) -> list[Well]:
    """The wells that have a group. What the groups table leaves empty is taken from wells.csv."""
    facts = [cells for cells, _ in rows]
    n_wells = Counter(cells["recording"] for cells in facts)
    stated = _stated(groups, facts, notes) if groups else [{} for _ in facts]
    if not any("group" in cells for cells in stated):
        stated = _grouped_by_facts(facts, stated, notes)
    wells, left_out = [], []
    for (cells, values), given in zip(rows, stated, strict=True):
        recording, name = cells["recording"], cells["well"]
        if not given.get("group"):
            left_out.append((recording, name))
            continue
        known = {key: cell for key, cell in cells.items() if not is_missing(cell)} | given
        dose = level_of(known.get("dose", ""), (given if "dose" in given else cells).get("dose_unit", ""))
        condition = Condition(level_of(known.get("age", "")), given["group"], dose)
        plate, culture = known.get("plate", ""), known.get("culture", "")
        wells.append(Well(recording, name, condition, plate, culture, n_wells[recording] > 1, values))
    if not wells:
        raise InputError(f"no well has a group: fill in the group column of {groups}")
    if left_out:
        used = {well.recording for well in wells}
        names = list(dict.fromkeys(f"{r} {name}" if r in used else r for r, name in left_out))
        notes.append(f"{len(left_out)} of {len(rows)} wells have no group, and are left out: {some_of(names)}.")
    for column in ("group", "plate", "culture"):
        names = sorted({cells[column] for cells in stated if column in cells})
        if alike := [name for name in names if sum(other.casefold() == name.casefold() for other in names) > 1]:
            notes.append(f"These {column}s differ only in capitals, and are kept apart: {some_of(alike)}.")
    return wells


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _grouped_by_facts(facts: list[Cells], stated: list[Cells], notes: list[str]) -> list[Cells]:
    """By the first fact in which the wells differ. A table without groups still chooses the wells."""
    listed = [bool(given) or not any(stated) for given in stated]
    chosen = [cells for cells, is_listed in zip(facts, listed, strict=True) if is_listed]
    counts = {name: len({cells.get(name, "") for cells in chosen} - {""}) for name in _GROUPING_FACTS}
    column = max(counts, key=lambda name: min(counts[name], 2))
    if counts[column] > 1:
        notes.append(f"The groups are those of the {column} column of wells.csv.")
    return [
        given | {"group": cells.get(column, "") if counts[column] else "all wells"} if is_listed else {}
        for cells, given, is_listed in zip(facts, stated, listed, strict=True)
    ]


def _stated(path: Path, facts: list[Cells], notes: list[str]) -> list[Cells]:
    """What the groups table says of each well. A row for one well overrules a row for its whole recording."""
    indices: dict[str, dict[str, int]] = {}
    for index, cells in enumerate(facts):
        indices.setdefault(cells["recording"], {})[cells["well"]] = index
    find_recording = _finder(indices)
    find_well = {recording: _finder(wells) for recording, wells in indices.items()}
    said: dict[tuple[int, int], Cells] = {}  # By how narrow the row is, and by well.
    unknown: dict[str, None] = {}
    for row in _group_rows(path, notes):
        recording, well = row.pop("recording", ""), row.pop("well", "")
        matched = [find_recording(recording)] if recording else [*indices]
        if not matched[0]:
            close = get_close_matches(recording, indices, n=1) if len(unknown) < _MOST_NAMED else []
            unknown[recording + "".join(f" (is it {name}?)" for name in close)] = None
            continue
        wells = [(r, name) for r in matched for name in ([find_well[r](well)] if well else indices[r]) if name]
        if not wells:
            unknown[f"well {well} of {recording}" if recording else f"well {well}"] = None
        for r, name in wells:
            cells = said.setdefault((2 * bool(well) + bool(recording), indices[r][name]), {"well": name})
            if clash := next((column for column in row if cells.setdefault(column, row[column]) != row[column]), None):
                raise InputError(
                    f"{path} gives well {name} of {r} two values of {clash}, {cells[clash]} and {row[clash]}: "
                    "keep one row for it, or name each row's well in a well column"
                )
    if not said:
        well_names = [*dict.fromkeys(cells["well"] for cells in facts)]
        raise InputError(
            f"nothing in {path} matches the results. It names {some_of([*unknown]) or 'no recording'}, and wells.csv "
            f"has {some_of([*indices])}, whose wells are {some_of(well_names)}: copy the names from there"
        )
    if unknown:
        notes.append(f"These names in {path.name} match nothing in the results: {', '.join(unknown)}.")
    stated: list[Cells] = [{} for _ in facts]
    for (_, index), cells in sorted(said.items()):
        stated[index] |= cells
    return stated


def _group_rows(path: Path, notes: list[str]) -> list[Cells]:
    """The filled cells of each row."""

    def is_header(names: list[str]) -> bool:
        found = {column for column, spellings in _COLUMNS.items() if {*spellings} & {*names}}
        return bool(found & {"recording", "well"} and found & {"group", "age", "dose", "plate", "culture"})

    if not path.is_file():
        raise InputError(f"{path} does not exist: check the path of --groups")
    found = []
    with open_table(path, is_header) as table:
        if not table.names:
            raise InputError(f"{path} has no header row with the columns recording and group: add one")
        columns = {name: k for name, spellings in _COLUMNS.items() if (k := table.column(*spellings)) is not None}
        unit = _UNITS_IN_HEADERS.get(table.names[columns["dose"]].partition("_")[2]) if "dose" in columns else None
        for row in (row for rows in table.blocks() for row in rows):
            cells = {name: table.text(row[k]) for name, k in columns.items()}
            if not any(cells.values()):
                continue
            if not cells.get("recording", cells.get("well")):
                table.refuse(row, "no recording or well is named. Fill in every row, also where cells are merged")
            try:
                level_of(cells.get("age", "")), level_of(cells.get("dose", ""))
            except InputError as error:
                table.refuse(row, str(error))
            # A group may well be called NA, for noradrenaline.
            filled = {k: cell for k, cell in cells.items() if cell and (k == "group" or not is_missing(cell))}
            found.append(({"group": ""} if "group" in cells else {}) | ({"dose_unit": unit} if unit else {}) | filled)
        notes += table.notes
        if unused := [name for k, name in enumerate(table.names) if name and k not in columns.values()]:
            notes.append(f"These columns of {path.name} are not used: {some_of(unused)}.")
    return found


def _finder(names: Iterable[str]) -> Callable[[str], str]:
    """A function that finds a name as people and spreadsheets retype it, or gives ''. It never chooses between two."""

    def loose(name: str) -> str:
        return re.sub(r"^([a-z]?)0+(?=\d+$)", r"\1", name.lstrip("'").casefold())  # A01 is A1, and 007 is 7.

    exact, alike = set(names), dict[str, list[str]]()
    for name in exact:
        alike.setdefault(loose(name), []).append(name)

    def find(name: str) -> str:
        if as_text(name) in exact:
            return as_text(name)
        parts = re.split(r"[/\\]", _EXTENSION.sub("", name).rstrip("/\\"))
        matches = (alike.get(loose(guess), []) for guess in (name, "_".join(parts[-2:]), parts[-1]))
        return next((found[0] for found in matches if len(found) == 1), "")

    return find
