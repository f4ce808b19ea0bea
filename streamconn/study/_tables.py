"""summary.csv and wells.csv, which list the results of all the recordings in an output folder."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamconn.measures import KINDS, MEASURES
from streamconn.recordings import natural_key
from streamconn.report import Row, as_text, write_rows
from streamconn.study._summary import CONTROLS, Summary, network_rows, read_summaries, well_rows
from streamconn.support import FileInUse, InputError, locked, read_text

_LOCK_WAIT_S = 120.0
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)


class _Table(NamedTuple):
    name: str
    key: tuple[str, ...]
    rows_of: Callable[[Summary], list[Row]]
    last_columns: tuple[str, ...] = ()


_TABLES = (
    _Table("summary.csv", ("recording", "well", "kind"), network_rows),
    _Table("wells.csv", ("recording", "well"), well_rows, ("cautions",)),
)


def check_tables(out: Path) -> None:
    """Refuse, before any work is done, to replace a table that is someone else's."""
    for table in _TABLES:
        try:
            _read(out, table)
        except FileInUse:
            continue  # It may be closed by the end.


def update_tables(out: Path) -> list[str]:
    """List every recording in the folder, whichever run analysed it. Returns what went wrong.

    The columns that the user added stay, and so do the rows of recordings whose folders have been moved away.
    """
    problems = []
    with locked(out / ".tables.lock", _LOCK_WAIT_S):
        summaries = read_summaries(out)
        for table in _TABLES if summaries else ():
            try:
                rows = _renewed(_read(out, table), table, summaries)
                write_rows(out / table.name, rows, table.key, table.last_columns)
            except FileInUse as error:
                problems.append(f"{error}, and run this again to bring it up to date. No results are lost")
    return problems


def read_rows(path: Path, key: tuple[str, ...]) -> list[Row]:
    """A table's cells as they were written, also after a spreadsheet has saved it in the manner of its country."""
    text = read_text(path)
    readers = (csv.DictReader(io.StringIO(text), restkey="more", delimiter=separator) for separator in ",;\t")
    reader = next((reader for reader in readers if set(key) <= set(reader.fieldnames or key)), None)
    if reader is None:
        raise InputError(f"{path} is not as streamconn wrote it: move it away, or give another --out")
    rows = list(reader)
    commas = [
        (row, column)
        for row in rows
        for column, cell in row.items()
        if column not in key and _DECIMAL_COMMA.fullmatch(str(cell))
    ]
    if any(column in MEASURES for _, column in commas):  # Otherwise the user's 1,200 may be over a thousand.
        for row, column in commas:
            row[column] = row[column].replace(",", ".")
    return rows


def _read(out: Path, table: _Table) -> list[Row]:
    path = out / table.name
    try:
        path.open("rb").close()
    except FileNotFoundError:
        return []
    except PermissionError:
        raise FileInUse.at(path) from None
    return read_rows(path, table.key)


def _renewed(earlier: list[Row], table: _Table, summaries: dict[str, Summary]) -> list[Row]:
    def key_of(row: Row) -> tuple[str, ...]:
        return tuple(row[column] or "" for column in table.key)

    old, present = {key_of(row): row for row in earlier}, {as_text(name) for name in summaries}
    rows = [row for key, row in old.items() if key[0] not in present]
    for name, summary in summaries.items():
        for values in table.rows_of(summary):
            row = {column: as_text(value) for column, value in ({"recording": name} | values).items()}
            kept = {column: None if _is_measure(column) else cell for column, cell in old.get(key_of(row), {}).items()}
            rows.append(kept | row)
    return sorted(rows, key=lambda row: natural_key(row["recording"] or ""))


def _is_measure(column: str) -> bool:
    """One that the new results lack must not keep its earlier value, as the user's own columns do."""
    kind, _, name = column.partition("_")
    return kind in KINDS and (name in MEASURES or name in CONTROLS)
