"""Cultures with known wiring."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn_replay.simulate._chip import Chip
    from streamconn_replay.simulate._culture import Culture, joined
    from streamconn_replay.simulate._presets import make
    from streamconn_replay.simulate._topologies import Linked, near_electrodes, step
    from streamconn_replay.simulate._voltage import render, write_voltages
else:
    __getattr__ = on_demand(__name__)

__all__ = ["Chip", "Culture", "Linked", "joined", "make", "near_electrodes", "render", "step", "write_voltages"]
