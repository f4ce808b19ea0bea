"""`streamconn keys`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from streamconn.support import InputError


def keys(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Such as service, or keys/laptop.")],
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep."""
    import zmq

    public, secret = (key.decode("ascii") for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'  # ZeroMQ's own certificate format.
    files = {
        Path(f"{name}.key_secret"): (f'{text}    secret-key = "{secret}"\n', 0o600, "secret: for --key"),
        Path(f"{name}.key"): (text, 0o644, "public: for the other side"),
    }
    for path in filter(Path.exists, files):
        raise InputError(f"{path} exists already: choose another name, or delete it first")
    for path, (content, mode, use) in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        print(f"{path}  ({use})")
