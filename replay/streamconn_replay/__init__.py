"""The stand-in for a rig: it plays stored recordings and simulated cultures."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.recordings import Recording, open_recording
    from streamconn_replay._player import parse_speed, play, send_batches, send_journal, send_recording
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Recording", "open_recording", "parse_speed", "play", "send_batches", "send_journal", "send_recording"]
