"""One run from the journal that `serve --record` keeps."""

from pathlib import Path

from streamconn.recordings._reading import Contents, Reading
from streamconn.wire import is_journal, open_run


def matches(path: Path, start: bytes = b"") -> bool:
    return is_journal(path)


def read(path: Path, reading: Reading) -> Contents:
    run, until = open_run(path), 0
    for batch in run.batches():
        reading.add(batch.samples, batch.channels)
        if batch.psp:
            reading.add_psp(batch.psp.samples, batch.psp.channels, batch.psp.signs)
        until = batch.until
    reading.notes += run.notes
    reading.dropped += run.dropped
    return Contents("streamconn-journal", run.rate_hz, run.layout, until=until)
