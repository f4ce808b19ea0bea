"""`streamconn watch`."""

import json
import os
import re
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from streamconn.cli._network import Key
from streamconn.service import Config
from streamconn.support import printable

_PATIENCE_S = 5.0


def watch(
    endpoint: Annotated[str, typer.Argument(help="The service's --publish address.")] = Config.publish,
    as_json: Annotated[bool, typer.Option("--json", help="Print one summary a line, as JSON.")] = False,
    key: Key = None,
    server_key: Annotated[Path | None, typer.Option(metavar="FILE.key", help="The service's public CURVE key.")] = None,
) -> None:
    """Show a service's results as they come, starting with the latest. Cautions go to standard error."""
    from streamconn.wire import Listener

    listener = Listener(endpoint, [b"summary/", b"status/", b"mark/"], key, server_key)
    cautions, heard_at = Cautions(), time.monotonic()
    try:
        while True:
            if (message := listener.receive(0.2)) is None:
                if time.monotonic() - heard_at > _PATIENCE_S:
                    cautions.show(
                        "", [f"No word from {endpoint}: is `streamconn serve` running, and are any keys right?"]
                    )
                continue
            (name, fields), heard_at = message, time.monotonic()
            if name == "status":
                cautions.show("", fields["problems"])
            elif name == "mark":
                cautions.show("mark", [f"{fields['stream']} {fields['time_s']:.1f} s  mark: {fields['label']}"])
            elif as_json:
                print(json.dumps(fields), flush=True)
            else:
                print(summary_line(fields), flush=True)
                cautions.show(f"{fields['kind']}/{fields['stream']}/{fields['well']}", fields["notes"])
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def summary_line(summary: dict[str, Any]) -> str:
    metrics = summary["metrics"]
    ei_ratio, swi = ("-" if metrics[name] is None else f"{metrics[name]:.2f}" for name in ("ei_ratio", "swi"))
    return printable(
        f"{summary['stream']}/{summary['well']}  {summary['start_s']:6.0f} to {summary['end_s']:6.1f} s  "
        f"{summary['kind']:10}  {summary['n_active']:4} active  {metrics['n_excitatory']:6} excitatory  "
        f"{metrics['n_inhibitory']:5} inhibitory  E/I {ei_ratio:>5}  SWI {swi:>5}"
        + ("  final" if summary["final"] else "")
    )


class Cautions:
    """Prints a caution when it appears, and not again while only its numbers change."""

    def __init__(self) -> None:
        self._standing: dict[str, set[str]] = {}

    def show(self, subject: str, sentences: list[str]) -> None:
        gists = {re.sub(r"[\d.]+", "", s) if subject != "mark" else s: s for s in sentences}
        for gist, sentence in gists.items():
            if gist not in self._standing.get(subject, ()):
                print(f"  {printable(sentence)}", file=sys.stderr, flush=True)
        self._standing[subject] = set(gists)
