"""Live functional connectivity of neuronal cultures on multi-electrode arrays.

The public interface is what docs/python.md lists. The packages below this one serve each other, and may change.
"""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.analyzer import Analyzer
    from streamconn.detection import SpikeDetector
    from streamconn.results import Result
    from streamconn.settings import Settings
    from streamconn.spikes import Layout
    from streamconn.study import analyze, compare
    from streamconn.support import InputError
    from streamconn.wire import Publisher, subscribe
else:
    __getattr__ = on_demand(__name__)

__version__ = "0.2.0"
__all__ = [
    "Analyzer",
    "InputError",
    "Layout",
    "Publisher",
    "Result",
    "Settings",
    "SpikeDetector",
    "analyze",
    "compare",
    "subscribe",
]
