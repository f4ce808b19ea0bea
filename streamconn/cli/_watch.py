"""`streamconn watch`."""

import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamconn.cli._network import Key
from streamconn.cli._watch_text import StreamText, Summary, gist
from streamconn.service import Config
from streamconn.support import printable

if TYPE_CHECKING:
    from streamconn.wire import Listener

_PATIENCE_S = 5.0


def watch(
    endpoint: Annotated[str, typer.Argument(help="The service's --publish address.")] = Config.publish,
    as_json: Annotated[bool, typer.Option("--json", help="Print one summary a line, as JSON.")] = False,
    key: Key = None,
    server_key: Annotated[Path | None, typer.Option(metavar="FILE.key", help="The service's public CURVE key.")] = None,
) -> None:
    """Show a service's results as they come, starting with the latest. Its problems and marks go to standard error."""
    from streamconn.wire import Listener

    topics = [b"summary/", b"status/", b"mark/", *([] if as_json else [b"coactivity/", b"layout/"])]
    listener = Listener(endpoint, topics, key, server_key)
    problems, heard_at = _Problems(), time.monotonic()
    texts: dict[str, StreamText] = {}
    try:
        while True:
            news: list[tuple[str, dict[str, Any]]] = []
            for name, fields in _burst(listener):
                heard_at = time.monotonic()
                if name == "status":
                    problems.show(fields["problems"])
                elif name == "mark":
                    _tell(f"{fields['stream']} {fields['time_s']:.1f} s  mark: {fields['label']}")
                elif as_json:
                    print(json.dumps(fields), flush=True)
                else:
                    news.append((name, fields))
            _show(texts, news)
            if time.monotonic() - heard_at > _PATIENCE_S:
                problems.show([f"No word from {endpoint}: is `streamconn serve` running, and are any keys right?"])
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _burst(listener: "Listener") -> Iterator[tuple[str, dict[str, Any]]]:
    """The messages that come close together, as a plate's wells do."""
    deadline = time.monotonic() + 1
    while time.monotonic() < deadline and (message := listener.receive(0.2)):
        yield message


def _show(texts: dict[str, StreamText], news: list[tuple[str, dict[str, Any]]]) -> None:
    results: dict[StreamText, list[Summary]] = {text: [] for text in texts.values()}
    for name, fields in news:
        if (stream := fields["stream"]) not in texts or texts[stream].run != fields["run"]:
            texts[stream] = StreamText(fields["run"])
        if name == "layout":
            texts[stream].set_wells(fields["wells"])
        else:
            results.setdefault(texts[stream], []).append(fields)
    for text, summaries in results.items():
        for line in text.lines(summaries, time.monotonic()):
            print(line, flush=True)


def _tell(sentence: str) -> None:
    print(f"  {printable(sentence)}", file=sys.stderr, flush=True)


class _Problems:
    """Prints a problem when it appears, and not again while only its numbers change."""

    def __init__(self) -> None:
        self._standing: set[str] = set()

    def show(self, sentences: list[str]) -> None:
        for sentence in sentences:
            if gist(sentence) not in self._standing:
                _tell(sentence)
        self._standing = set(map(gist, sentences))
