"""The cells of text whose separator no header gives away."""

import math
import re
from collections.abc import Iterator
from itertools import islice

from streamconn.support import MISSING, Table, split_lines

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|%|sep=|```")  # But not a spreadsheet's #DIV/0! or #N/A.


def number_in(cell: str) -> float | None:
    """NaN for an empty cell, and None for text."""
    if cell.strip().lower() in MISSING:
        return math.nan
    try:
        number = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None
    return None if math.isinf(number) else number


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def rows_of(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and its cells, up to the last filled one, but for empty lines and comments."""
    separator = separator_of(table)
    for number, row in enumerate(split_lines(table.lines(), separator), 1):
        while row and not row[-1].strip(" \t\x1a"):
            row.pop()
        if row and not is_comment(row[0]):
            yield number, row


def separator_of(table: Table) -> str:
    """It is judged on lines with numbers, well below any title."""
    if table.sheet:
        return "\t"
    lines = [line.strip("\n ")[:1000] for line in islice(table.lines(), 200) if not is_comment(line)]
    lines = [line for line in lines if re.search(r"\d", line)]
    text = "\n".join(lines[len(lines) // 2 * (len(lines) > 2) :])
    if found := next((mark for mark in "\t;|" if mark in text), None):
        return found
    has_decimal_commas = re.search(r"(?m)^[\w,+-]*\d +\d[\d, e+-]*$", text) or (
        re.fullmatch(r"(\d+(,\d+)?(\n|$))*", text) and re.search(r"(?m),0\d|^\d+$", text)
    )
    return " " if has_decimal_commas or "," not in text else ","
