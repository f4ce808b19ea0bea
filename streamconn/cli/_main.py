"""The `streamconn` command. Each command's module imports what is slow to load inside its function."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from streamconn import __version__
from streamconn.cli._help import COMMANDS, Command, Commands
from streamconn.support import InputError, guard_output, printable, show_compiling

app = typer.Typer(
    cls=Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _name in " ".join(COMMANDS.values()).split():
    app.command(_name, cls=Command)(getattr(import_module(f"streamconn.cli._{_name}"), _name))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streamconn {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Live functional connectivity of neuronal cultures. Start with `streamconn demo`."""


def main() -> None:
    # Our own threads call BLAS, so its thread pools would only compete with them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = "1"
    guard_output()
    show_compiling()
    try:
        app(prog_name="streamconn")
    except InputError as error:
        print(f"streamconn: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
