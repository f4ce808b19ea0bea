"""`streamconn demo`."""

import itertools
import math
import threading
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamconn.cli._network import start_logging
from streamconn.service import Config
from streamconn.support import InputError

if TYPE_CHECKING:
    from streamconn.results import Result
    from streamconn.service import Service

_SPEED = 5.0  # Edges take minutes of spikes to show.
_PRINT_EVERY_S = 30.0


def demo(
    duration: Annotated[
        float | None, Option(metavar="S", help="End after this many seconds, not counting the start-up.")
    ] = None,
    http: Annotated[str, Option(metavar="HOST:PORT", help="Where the page is, if that port is free.")] = Config.http,
    publish: Annotated[str, Option(metavar="ENDPOINT", help="Likewise for the results.")] = Config.publish,
) -> None:
    """Watch a simulated culture's wiring emerge, and see how much of it is right. Needs no set-up."""
    import asyncio

    from streamconn.service import run
    from streamconn.wire import Publisher
    from streamconn_replay import send_batches
    from streamconn_replay.simulate import make
    from streamconn_replay.validate import score

    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration cannot be {duration:g}: give a number of seconds above 0")
    culture = make("demo")
    rig = Publisher(culture.layout, culture.rate_hz, bind="tcp://127.0.0.1:*", stream="demo", lossless=True)
    time_is_up, has_final = threading.Event(), asyncio.Event()

    def simulate() -> None:
        with rig:
            send_batches(rig, itertools.takewhile(lambda _: not time_is_up.is_set(), culture.batches()), _SPEED)

    def report(result: "Result") -> None:
        if result.kind == "coactivity":  # It does not claim to be the wiring.
            return
        if result.final or result.kind == "connectome" or result.end_s % _PRINT_EVERY_S == 0:
            found = score(result, culture.wiring)
            print(
                f"{result.end_s:6.0f} s  {result.kind:10} {found.n_found:5} edges, {found.precision:4.0%} real; "
                f"{found.recall:4.0%} of the true wiring found; MCC {found.mcc_excitatory:.2f} excitatory, "
                f"{found.mcc_inhibitory:.2f} inhibitory" + ("  (final)" if result.final else ""),
                flush=True,
            )
        if result.final and result.kind == "connectome":
            has_final.set()

    async def beside(service: "Service") -> None:
        print(
            f"Simulating {culture.layout.n_channels} neurons with {culture.wiring.source.size} synapses at {_SPEED:g} "
            "times real time. The analysis sees only their spikes.\n"
            "Open the page in a browser. Ctrl-C ends the demo.",
            flush=True,
        )
        service.router.on_result = report
        service.spawn("simulation", simulate)
        await asyncio.to_thread(service.router.warm.wait)
        await asyncio.sleep(duration or math.inf)
        while "demo" not in service.router.gate.runs:  # noqa: ASYNC110  The simulator may still be compiling.
            await asyncio.sleep(0.1)
        time_is_up.set()
        while not has_final.is_set():  # There is no time limit, since a slow machine may still be compiling.
            if not service.status()["healthy"]:  # The log has said why.
                service.exit_code = 1
                return
            await asyncio.sleep(0.1)

    start_logging(quiet=True)
    run(Config(connect=(rig.endpoint,), http=http, publish=publish, any_port=True, refit_every_s=30), beside)
