"""`streamconn replay`."""

from typing import Annotated

from typer import Option

from streamconn.cli._inputs import File, open_spikes, with_reading
from streamconn.cli._network import Allow, Key, start_logging
from streamconn.recordings import ReadOptions
from streamconn.wire import PROTOCOLS


@with_reading
def replay(
    file: File,
    reading: ReadOptions,
    bind: Annotated[str, Option(metavar="ENDPOINT", help="Where to publish.")] = PROTOCOLS["native"],
    speed: Annotated[str, Option(metavar="FACTOR|max", help="Times real time.")] = "1",
    loop: Annotated[bool, Option("--loop", help="Play it again and again, each time as a new run.")] = False,
    stream: Annotated[str | None, Option(help="The stream's name; by default the recording's.")] = None,
    key: Key = None,
    allow: Allow = None,
) -> None:
    """Publish a recording, or a journal, as a rig would. It waits for a subscriber and loses nothing."""
    from streamconn.wire import Publisher, is_journal, open_runs
    from streamconn_replay import parse_speed, send_journal, send_recording

    factor = parse_speed(speed)
    start_logging()
    runs = open_runs(file) if is_journal(file) and not reading.keywords() else []
    source = runs[0] if runs else (recording := open_spikes(file, reading))
    name = stream or (runs[0].stream if runs else recording.name)
    with Publisher(source.layout, source.rate_hz, bind=bind, stream=name, lossless=True, key=key, allow=allow) as rig:
        while True:
            if runs:
                send_journal(rig, runs, factor, stream)
            else:
                send_recording(rig, recording, factor)
            if not loop:
                break
            rig.restart()
