"""Files and in-memory objects in, a `Recording` out."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.recordings._finding import find_recordings
    from streamconn.recordings._layouts import apply_layout
    from streamconn.recordings._open import open_recording, recording_name
    from streamconn.recordings._options import ReadOptions
    from streamconn.recordings._reading import Wiring, natural_key
    from streamconn.recordings._recording import Recording
    from streamconn.recordings.formats import write_recording
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "ReadOptions",
    "Recording",
    "Wiring",
    "apply_layout",
    "find_recordings",
    "natural_key",
    "open_recording",
    "recording_name",
    "write_recording",
]
