"""One run from the journal that `serve --record` keeps."""

from pathlib import Path

from streamconn.correlograms import complement, union
from streamconn.recordings._reading import Contents, Reading, usual_start
from streamconn.wire import is_journal, open_run, read_marks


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
    observed, start = {}, usual_start((reading.extent() or (0, 0))[0], run.rate_hz)
    for well in run.layout.well_names if run.unobserved else ():
        gaps = union([(first, stop) for first, stop, own in run.unobserved if own in (None, well)])
        observed[well] = complement(gaps, start, until)
    marks = [(mark.time_s, mark.label) for mark in read_marks(run.folder) if mark.time_s is not None]
    about = {"marks": marks} if marks else {}
    return Contents("streamconn-journal", run.rate_hz, run.layout, until=until, observed=observed, about=about)
