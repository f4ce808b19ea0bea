"""Delimited tables as people save them: any usual separator, title rows, and decimal points or commas."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NoReturn, TextIO

import numpy as np
from numpy.typing import NDArray

from streamconn.support._errors import InputError
from streamconn.support._text import legible, open_text, plain_name
from streamconn.support._workbooks import is_workbook, sheets_as_text

_ENDINGS = ("", "_label", "_name", "_id", "id", "_index", "_idx", "_number", "_no", "s", "_ids")
ELECTRODE_COLUMNS = (*(name + end for name in ("channel", "electrode") for end in _ENDINGS), "ch", "chan")
UNIT_COLUMNS = tuple(name + end for name in ("unit", "cluster", "neuron", "cell", "sender") for end in _ENDINGS)
CHANNEL_COLUMNS = (*ELECTRODE_COLUMNS, *UNIT_COLUMNS, "label")
WELL_COLUMNS = tuple("well" + end for end in _ENDINGS)

_TITLE_ROWS = 100
_LONGEST_HEADER = 10_000
_BLOCK_ROWS = 4096
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def column_name(cell: str) -> str:
    """One spelling for `Time (s)` and `TIME_S`, or for `x [µm]` and `x_um`."""
    text = unicodedata.normalize("NFKC", legible(cell)).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    return "_".join(re.findall(r"[^\W_]+", text))


@contextmanager
def open_table(path: Path, is_header: Callable[[list[str]], bool], sheet: str | None = None) -> Iterator["Table"]:
    """A text file or a workbook. Unless `sheet` names one, that is its first sheet with such a header."""
    if not is_workbook(path):
        with open_text(path) as file:
            yield Table(file, path, is_header)
        return
    with sheets_as_text(path, sheet) as files:
        tables = {name: Table(file, path, is_header) for name, file in files.items()}
        name = max(tables, key=lambda name: (bool(tables[name].names), bool(tables[name].first_line)))
        tables[name].sheet = name
        if others := [other for other, table in tables.items() if table.first_line and other != name]:
            tables[name].notes.append(f"Sheet {name} of {path.name} was read, and not {', '.join(others)}.")
        yield tables[name]


class Table:
    """The rows below the first line whose column names satisfy `is_header`. With none, `names` is empty."""

    def __init__(self, file: TextIO, path: Path, is_header: Callable[[list[str]], bool]) -> None:
        self.path = path
        self.names: list[str] = []
        self.header: list[str] = []  # The names as they are written.
        self.notes: list[str] = []
        self._marks: dict[int, str] = {}  # Each column's decimal mark, once it has shown one.
        self._block: list[list[str]] = []
        self._file, self._is_recoded = file, False
        self.sheet: str | None = None
        lines = [file.readline(_LONGEST_HEADER) for _ in range(_TITLE_ROWS)]
        self.first_line = legible(next((line.strip() for line in lines if line.strip()), ""))
        for separator in ",;\t| ":
            for number, line in enumerate(lines, 1):
                header = next(split_lines([line], separator), [])
                is_prose = separator == " " and (len(header) > 6 or not _is_spaced(lines[number:]))
                if not is_prose and is_header([column_name(cell) for cell in header]):
                    self.use_header(header, separator, number)
                    return

    def lines(self) -> Iterator[str]:
        """All lines from the top, for a file that is no table with a header."""
        self._file.seek(0)
        return self._file

    def use_header(self, header: list[str], separator: str, n_lines_before: int) -> None:
        """Read the rows that follow so many lines, under these column names."""
        self.names, self.header, self._separator = [*map(column_name, header)], header, separator
        self._lines_before, self._block = n_lines_before, []
        self._start = n_lines_before
        self._rows = split_lines(islice(self.lines(), n_lines_before, None), separator)

    def first_rows(self) -> list[list[str]]:
        """A look at the rows, as they stand, before `blocks` reads them."""
        rows = self._next_block()
        self.use_header(self.header, self._separator, self._start)
        return rows

    def column(self, *names: str) -> int | None:
        """The place of the first of these names that the table has."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.path} has two columns named {name}: remove or rename one")
            if name in self.names:
                return self.names.index(name)
        return None

    def blocks(self, is_data: Callable[[list[str]], bool] | None = None) -> Iterator[list[list[str]]]:
        """Some rows at a time, each as wide as the header, without empty rows and repeated headers.

        `is_data` sees each row as it stands, and may leave it out.
        """
        width = len(self.names)
        while block := self._next_block():
            block = [*filter(is_data, block)] if is_data else block
            if set(map(len, block)) != {width} or self.header in block:
                block = [self._widened(row) for row in block if not self._is_filler(row)]
            if block:
                yield block

    def text(self, cell: str) -> str:
        """A label or a well's name."""
        text = legible(cell)
        if text != cell and not self._is_recoded:
            self._is_recoded = True
            self.notes.append(
                f"{self.path.name} is not UTF-8, so names like {text.strip()!r} were read as Windows-1252. "
                "If that looks wrong, save it as UTF-8."
            )
        return plain_name(text)

    def numbers(self, rows: Sequence[list[str]], column: int) -> NDArray[np.float64]:
        """One column of the latest block's rows, with NaN where a value is missing."""
        cells = [row[column] for row in rows]
        text = "".join(cells)
        if "," in text or self._marks.get(column) == ",":
            self._check_commas(rows, column)
            cells = [cell.replace(",", ".") for cell in cells]
        elif "." in text:
            self._marks[column] = "."
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return np.array([self._number(cell, row) for cell, row in zip(cells, rows, strict=True)])

    def refuse(self, row: list[str], problem: str) -> NoReturn:
        """Raise an error that names the line of one of the latest block's rows."""
        line = self._lines_before + 1 + next(i for i, other in enumerate(self._block) if other is row)
        raise InputError(f"{self.path}, line {line}: {legible(problem)}")

    def _next_block(self) -> list[list[str]]:
        self._lines_before += len(self._block)
        try:
            self._block = list(islice(self._rows, _BLOCK_ROWS))
        except csv.Error as error:
            raise InputError(
                f"{self.path} has a stray quote or is damaged after line {self._lines_before} ({error}): "
                "export it again"
            ) from None
        return self._block

    def _is_filler(self, row: list[str]) -> bool:
        is_comment = len(row) != len(self.names) and row and row[0].startswith("#")
        return bool(is_comment) or row == self.header or not "".join(row).strip(" \t\x1a")

    def _widened(self, row: list[str]) -> list[str]:
        width = len(self.names)
        if "".join(row[width:]).strip():
            self.refuse(
                row,
                f"there are {len(row)} cells under {width} column names. Put quotes around values that "
                f"contain {self._separator!r}, or save with another separator",
            )
        row[:] = (row + [""] * width)[:width]
        return row

    def _check_commas(self, rows: Sequence[list[str]], column: int) -> None:
        """A comma is a decimal mark only where it cannot be a separator of thousands."""
        marked = [row for row in rows if "," in row[column]]
        if self._separator == ";" or any(not _MAYBE_THOUSANDS.fullmatch(r[column].strip()) for r in marked):
            self._marks.setdefault(column, ",")
        unclear = [row for row in rows if "." in row[column]] if self._marks.get(column) == "," else marked
        if unclear:
            row = max(unclear, key=lambda row: "," in row[column])
            self.refuse(
                row,
                f"{row[column]!r} may have a separator of thousands or a decimal mark. Save the "
                f"{self.names[column]} column with decimal points and no separators of thousands",
            )

    def _number(self, cell: str, row: list[str]) -> float:
        try:
            return float(cell.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            if cell.strip().lower() in MISSING:
                return math.nan
            self.refuse(row, f"{cell!r} is not a plain number. Correct it or remove the line")


def _is_spaced(lines: list[str]) -> bool:
    """Whether the first of them that is filled, if any, has spaces between cells."""
    return " " in next(filter(None, map(str.strip, lines)), " ")


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    spaced = (line.strip() for line in lines) if separator == " " else lines
    return csv.reader(spaced, delimiter=separator, skipinitialspace=True)
