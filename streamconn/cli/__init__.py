"""One thin file for each command: it parses arguments and prints."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.cli._main import main
else:
    __getattr__ = on_demand(__name__)

__all__ = ["main"]
