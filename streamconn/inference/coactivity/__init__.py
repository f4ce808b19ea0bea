"""The co-activity network: which channels fire together, by the spike time tiling coefficient (STTC)."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.inference.coactivity._fit import Coactivity, fit_coactivity
    from streamconn.inference.coactivity._tiles import N_STRETCHES
else:
    __getattr__ = on_demand(__name__)

__all__ = ["N_STRETCHES", "Coactivity", "fit_coactivity"]
