"""The papers' experiments, and the defaults against known wiring."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn_replay.validate._run import run
    from streamconn_replay.validate._score import score
else:
    __getattr__ = on_demand(__name__)

__all__ = ["run", "score"]
