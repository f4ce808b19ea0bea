"""Names come from files and rigs, and must reach a terminal as text: never as its commands, or as markup."""

import io
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

# Control characters but for tab and newline, and those that reorder text. `\u` keeps printed JSON valid.
_ESCAPES = {code: f"\\x{code:02x}" for code in range(0x20) if chr(code) not in "\t\n"} | {
    code: f"\\u{code:04x}" for code in (*range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
}


def printable(text: str) -> str:
    """`text` as one line, so that it cannot forge another."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


class _TextOnly(io.TextIOWrapper):
    def __init__(self, unguarded: io.TextIOWrapper) -> None:
        unguarded.reconfigure(errors="backslashreplace")  # A label may hold characters that the console lacks.
        super().__init__(unguarded.buffer, unguarded.encoding, unguarded.errors, write_through=True)
        self.unguarded = unguarded

    def write(self, text: str) -> int:
        self.unguarded.write(str.translate(text, _ESCAPES))
        return len(text)

    def flush(self) -> None:
        self.unguarded.flush()

    def isatty(self) -> bool:
        return False  # So that no library tries colours here.


def guard_output() -> None:
    """From now on, whatever is printed or logged has its control characters spelt out."""
    for name in ("stdout", "stderr"):
        if type(stream := getattr(sys, name)) is io.TextIOWrapper:
            setattr(sys, name, _TextOnly(stream))


def console(*, stderr: bool = False, **options: Any) -> "Console":
    """The way to draw tables and progress bars: its own styles reach the terminal, and what it is given stays text."""
    from rich.console import Console
    from rich.segment import Segment

    class TextConsole(Console):
        def render(self, *arguments: Any, **keywords: Any) -> Iterator[Segment]:
            for part in super().render(*arguments, **keywords):
                yield part if part.control else Segment(part.text.translate(_ESCAPES), part.style)

    stream = sys.stderr if stderr else sys.stdout
    return TextConsole(file=getattr(stream, "unguarded", stream), markup=False, highlight=False, emoji=False, **options)
