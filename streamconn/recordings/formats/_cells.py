"""The cells of text whose separator no header gives away."""

import math
import re
from collections.abc import Iterator
from itertools import islice

from streamconn.support import MISSING, Table, split_lines


def number_in(cell: str) -> float | None:
    """NaN for an empty cell, and None for text."""
    if cell.strip().lower() in MISSING:
        return math.nan
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def rows_of(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and its cells, up to the last filled one, but for empty lines and comments."""
    separator = separator_of(table)
    for number, row in enumerate(split_lines(table.lines(), separator), 1):
        while row and not row[-1].strip(" \t\x1a"):
            row.pop()
        if row and not row[0].startswith(("#", "%", "sep=")):
            yield number, row


def separator_of(table: Table) -> str:
    """It is judged on lines with numbers, well below any title."""
    if table.sheet:
        return "\t"
    lines = [line.strip("\n ")[:1000] for line in islice(table.lines(), 200) if line[0] not in "#%"]
    lines = [line for line in lines if re.search(r"\d", line)]
    text = "\n".join(lines[len(lines) // 2 * (len(lines) > 2) :])
    if found := next((mark for mark in "\t;|" if mark in text), None):
        return found
    has_decimal_commas = re.search(r"(?m)^[\w,+-]*\d +\d[\d, e+-]*$", text) or (
        re.fullmatch(r"(\d+(,\d+)?(\n|$))*", text) and re.search(r"(?m),0\d|^\d+$", text)
    )
    return " " if has_decimal_commas or "," not in text else ","
