"""Voltages in, spikes out. Nothing here touches a file, a socket or the wall clock."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.detection._detector import SpikeDetector
    from streamconn.detection._timeline import Gap
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Gap", "SpikeDetector"]
