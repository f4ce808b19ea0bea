"""Text files in the encodings that editors and spreadsheets save, gzipped or not."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from streamconn.support._errors import InputError


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open for reading. Bytes that are not UTF-8 stay escaped, until `legible` is given the text."""
    try:
        with ExitStack() as stack:
            file: Any = stack.enter_context(path.open("rb"))
            if file.peek(2).startswith(b"\x1f\x8b"):
                file = stack.enter_context(gzip.open(file))
            encoding = _encoding(file.peek(4)[:4])
            yield stack.enter_context(io.TextIOWrapper(file, encoding, errors="surrogateescape"))
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeDecodeError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}): copy or export it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from None


def read_text(path: str | Path) -> str:
    with open_text(Path(path)) as file:
        return "".join(map(legible, file))


def legible(text: str) -> str:
    """`text` itself if it was Unicode, or else its bytes read as Windows-1252."""
    try:
        text.encode("utf-8")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")
    return text


def plain_name(text: str) -> str:
    """One spelling for names that look the same: no invisible marks, and one kind of space."""
    visible = re.sub("[\0\ufeff\u00ad\u200b-\u200f\u2060]", "", text)
    return unicodedata.normalize("NFC", re.sub(r"[^\S\n]+", " ", visible).strip())


def _encoding(start: bytes) -> str:
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if start[1::2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[::2] == b"\0\0" else "utf-8-sig"


def zarr_holds_pickles(folder: Path) -> bool:
    """Whether loading this Zarr store could run any code."""
    return any('"pickle"' in read_text(own) for name in (".zarray", "zarr.json") for own in folder.rglob(name))
