"""`streamconn serve`."""

import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from streamconn.cli._inputs import LayoutOption, SampleRate
from streamconn.cli._network import Allow, Key, start_logging
from streamconn.cli._options import Threads, with_settings
from streamconn.service import Config
from streamconn.settings import Settings
from streamconn.wire import PROTOCOLS

_TRY_AGAIN = 75  # EX_TEMPFAIL. Unlike a mistake in the options, a busy port may come free.


@with_settings
def serve(
    settings: Settings,
    connect: Annotated[
        list[str] | None,
        Option(
            metavar="ENDPOINT",
            help=f"A rig; may be repeated. By default its protocol's usual port, such as {PROTOCOLS['native']}.",
        ),
    ] = None,
    protocol: Annotated[str, Option(metavar="|".join(PROTOCOLS), help="What the rigs speak.")] = "native",
    sample_rate: SampleRate = None,
    layout: LayoutOption = None,
    reorder_ms: Annotated[
        float | None, Option(help="How long an adapter waits for spikes that are out of order.")
    ] = None,
    split_units: Annotated[bool, Option("--split-units", help="Keep a rig's sorted units apart.")] = False,
    publish: Annotated[str, Option(metavar="ENDPOINT", help="Where results go out.")] = Config.publish,
    http: Annotated[str, Option(metavar="HOST:PORT", help="Where the page and metrics are.")] = Config.http,
    window: Annotated[float, Option(help="Seconds of stream time in a window.")] = Config.window_s,
    every: Annotated[float, Option(help="Seconds of stream time between graphs.")] = Config.every_s,
    refit_every: Annotated[float, Option(help="The same between connectomes.")] = Config.refit_every_s,
    max_lag: Annotated[
        float, Option(help="Skip windows once this many seconds behind real time; inf: never.")
    ] = Config.max_lag_s,
    threads: Threads = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Journal spikes, results and marks.")] = None,
    keep_hours: Annotated[float, Option(help="Delete the journal's older files.")] = math.inf,
    token: Annotated[
        str | None, Option(envvar="STREAMCONN_HTTP_TOKEN", help="HTTP requests must give this word.")
    ] = None,
    key: Key = None,
    allow: Allow = None,
    rig_key: Annotated[Path | None, Option(metavar="FILE.key", help="The rig's public CURVE key.")] = None,
) -> None:
    """Take spikes from rigs; publish graphs, connectomes, metrics and a live page."""
    config = Config(
        settings=settings,
        connect=tuple(connect or ()),
        protocol=protocol,
        sample_rate_hz=sample_rate,
        layout=layout,
        reorder_ms=reorder_ms,
        split_units=split_units,
        publish=publish,
        http=http,
        window_s=window,
        every_s=every,
        refit_every_s=refit_every,
        max_lag_s=max_lag,
        threads=threads,
        record=record,
        keep_hours=keep_hours,
        token=token,
        key=key,
        allow=allow,
        rig_key=rig_key,
    )
    from streamconn.service import run
    from streamconn.wire import AddressBusy

    start_logging()
    try:
        run(config)
    except AddressBusy as error:
        print(f"streamconn: {error}", file=sys.stderr)
        raise Exit(_TRY_AGAIN) from None
