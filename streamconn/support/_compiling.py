"""Say when kernels are being compiled, which makes a first start slow. Importing this loads no numba."""

import logging
import threading

COMPILING = "Compiling for this computer, which takes up to a minute. Later starts are quick."
has_compiled = threading.Event()
log = logging.getLogger("streamconn.compiling")


def show_compiling() -> None:
    """On standard error. A library's user sees it only by turning on the logger."""
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False


def watch_compiler() -> None:
    """From now on, the first kernel that is not found in the cache is logged."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: object) -> None:
            if not has_compiled.is_set():
                has_compiled.set()
                log.info(COMPILING)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
