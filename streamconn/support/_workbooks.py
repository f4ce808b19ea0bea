"""Excel workbooks, turned into text so that one reader serves both."""

import csv
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO
from zipfile import ZipFile, is_zipfile

from streamconn.support._errors import InputError


def is_workbook(path: Path) -> bool:
    if not is_zipfile(path):
        return False
    with ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


@contextmanager
def sheets_as_text(path: Path, sheet: str | None) -> Iterator[dict[str, TextIO]]:
    """Each sheet, or the one that is named, as a temporary file with tabs between cells."""
    import openpyxl

    with ExitStack() as stack:
        files: dict[str, Any] = {}
        try:
            with path.open("rb") as stored, warnings.catch_warnings(action="ignore"):  # Of styles, mostly.
                sheets = openpyxl.load_workbook(stored, read_only=True, data_only=True).worksheets
                for cells in sheets:
                    if sheet is None or sheet.casefold() == cells.title.casefold():
                        file = files[cells.title] = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))
                        cells.reset_dimensions()  # Some programs state them wrongly, which would cut the sheet.
                        rows = (map(_as_typed, row) for row in cells.values)
                        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(rows)
                        file.seek(0)
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise InputError(f"{path} is a damaged workbook ({error}): save it again, or save it as CSV") from None
        if not files:
            raise InputError(f"{path} has no sheet {sheet}: choose from {', '.join(cells.title for cells in sheets)}")
        yield files


def _as_typed(value: Any) -> Any:
    """Excel stores a name like 2024-01-05 as that day's midnight."""
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else value
