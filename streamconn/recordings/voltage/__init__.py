"""Files of raw voltages in, their spikes and a picture of them out."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.recordings.voltage._detection import Detection
    from streamconn.recordings.voltage._open import open_voltages
    from streamconn.recordings.voltage._picture import draw_detection
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Detection", "draw_detection", "open_voltages"]
