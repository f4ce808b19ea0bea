"""`streamconn detect`."""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from streamconn import __version__
from streamconn.cli._inputs import LayoutOption
from streamconn.cli._network import Allow, Key, start_logging
from streamconn.cli._options import Threads
from streamconn.support import InputError, console, printable

if TYPE_CHECKING:
    from streamconn.recordings.voltage import Detection
    from streamconn.spikes import SpikeBatch

_PICTURES = (".png", ".svg", ".pdf")


def detect(
    file: Annotated[Path, Argument(metavar="FILE", help="Raw voltages: a file, or a rig's folder.")],
    out: Annotated[Path | None, Option(metavar="SPIKES.h5", help="Save the spikes as a recording.")] = None,
    picture: Annotated[
        Path | None, Option(metavar="FILE.png", help="Where to draw traces and noise; by default beside --out.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
    sigmas: Annotated[
        float | None,
        Option(
            "--sigmas",
            "--threshold",
            metavar="NUMBER",
            help="Depth of a spike, in deviations of the noise.  [default: 5.25]",
        ),
    ] = None,
    upward: Annotated[bool, Option("--upward", help="The spikes mostly point up, not down.")] = False,
    radius_um: Annotated[
        float | None, Option(metavar="NUMBER", help="Electrodes this close share a spike; by default 1.5 pitches.")
    ] = None,
    reference: Annotated[
        bool | None, Option(help="Take away what a well's electrodes have in common; by default where that is safe.")
    ] = None,
    bind: Annotated[str | None, Option(metavar="ENDPOINT", help="Publish the spikes for `serve` instead.")] = None,
    speed: Annotated[str, Option(metavar="FACTOR|max", help="Times real time.")] = "max",
    stream: Annotated[str | None, Option(metavar="NAME", help="The stream's name; by default the file's.")] = None,
    channels: Annotated[int | None, Option(min=1, metavar="N", help="Flat binary: its number of channels.")] = None,
    dtype: Annotated[str | None, Option(metavar="TYPE", help="Flat binary: int16, uint16, float32 and so on.")] = None,
    header_bytes: Annotated[int, Option(min=0, metavar="N", help="Flat binary: bytes before the samples.")] = 0,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="Needed for flat binary.")] = None,
    signal: Annotated[str | None, Option(metavar="NAME", help="Which of a file's wells or probes to read.")] = None,
    layout: LayoutOption = None,
    start: Annotated[float | None, Option(metavar="S", help="Begin at this time, in the file's own seconds.")] = None,
    stop: Annotated[float | None, Option(metavar="S", help="End at this time.")] = None,
    threads: Threads = None,
    key: Key = None,
    allow: Allow = None,
) -> None:
    """Find the spikes in raw voltages, and save or publish them."""
    from streamconn.recordings import recording_name
    from streamconn.recordings.voltage import Detection, draw_detection, open_voltages
    from streamconn.support import available_cores

    if (out is None) == (bind is None):
        raise InputError(
            "give either --out spikes.h5 to save the spikes, or --bind tcp://127.0.0.1:5560 to publish them"
        )
    picture = _checked_outputs(file, out, picture, overwrite)
    given = {"threshold": sigmas, "upward": upward, "radius_um": radius_um, "reference": reference}
    flat: dict[str, Any] = dict(
        n_channels=channels, dtype=dtype, header_bytes=header_bytes, may_be_cut=stop is not None
    )
    with open_voltages(file, sample_rate_hz=sample_rate, layout=layout, signal=signal, **flat) as voltages:
        detection = Detection(voltages, start, stop, **{k: v for k, v in given.items() if v is not None})
        batches = _with_progress(detection, detection.batches(read_ahead=(threads or available_cores()) > 1))
        if out:
            _save(out, detection, batches)
        else:
            _publish(detection, batches, speed, bind=bind, stream=stream or recording_name(file), key=key, allow=allow)
        for note in detection.notes():
            print(f"note: {printable(note)}", file=sys.stderr)
        n_active, seconds = (detection.n_spikes > 0).sum(), (detection.stop - detection.start) / voltages.rate_hz
        found = f"{detection.n_spikes.sum():,} spikes on {n_active:,} of {voltages.layout.n_channels:,} channels"
        print(f"Found {found} in {seconds:.4g} s" + (f", and saved them to {out}" if out else ""))
        if picture:
            draw_detection(picture, detection)
            print(f"Judge the threshold by {picture}")


def _checked_outputs(file: Path, out: Path | None, picture: Path | None, overwrite: bool) -> Path | None:
    """Refuse now what would fail after the work. Returns the picture to draw."""
    wanted = picture or (out and out.name and out.with_suffix(".png")) or None
    if wanted and (wanted == out or wanted.suffix.lower() not in _PICTURES):
        raise InputError(f"the picture cannot be {wanted}: end --out in .h5, and --picture in {', '.join(_PICTURES)}")
    for path in filter(None, (out, wanted)):
        if path.is_dir() or (path.exists() and file.exists() and path.samefile(file)):
            raise InputError(f"{path} is a folder or the input itself: name a new file")
    if out and out.exists() and not overwrite:
        raise InputError(f"{out} exists: name another file, or add --overwrite")
    if wanted and not picture and wanted.exists() and not overwrite:
        raise InputError(f"{wanted} exists: name another with --picture, or add --overwrite")
    if wanted and not find_spec("matplotlib"):
        if picture:
            raise InputError("--picture needs matplotlib: pip install matplotlib")
        print(
            "note: There will be no picture to judge the threshold by without `pip install matplotlib`.",
            file=sys.stderr,
        )
        return None
    return wanted


def _with_progress(detection: "Detection", batches: Iterator["SpikeBatch"]) -> Iterator["SpikeBatch"]:
    from rich.progress import Progress

    terminal = console(stderr=True)
    with Progress(console=terminal, transient=True, disable=not terminal.is_terminal) as bars:
        bar = bars.add_task("Detecting", total=detection.stop - detection.start)
        for batch in batches:
            bars.update(bar, completed=batch.until - detection.start)
            yield batch


def _save(out: Path, detection: "Detection", batches: Iterator["SpikeBatch"]) -> None:
    from streamconn.recordings import write_recording

    voltages, options = detection.voltages, detection.options | {"threshold": detection.detector.threshold}
    about: dict[str, Any] = {"source": voltages.path.name, "streamconn": __version__, "detection": options}
    observed: dict[str, list[tuple[float, float]]] = {}

    def batches_then_facts() -> Iterator["SpikeBatch"]:
        yield from batches
        about["notes"] = detection.notes()
        observed.update(detection.observed_s())

    write_recording(out, voltages.layout, voltages.rate_hz, batches_then_facts(), about=about, observed=observed)


def _publish(detection: "Detection", batches: Iterator["SpikeBatch"], speed: str, **options: Any) -> None:
    from streamconn.wire import Publisher
    from streamconn_replay import parse_speed, send_batches

    factor, voltages = parse_speed(speed), detection.voltages
    start_logging()
    with Publisher(voltages.layout, voltages.rate_hz, lossless=True, **options) as rig:

        def gaps_then_batches() -> Iterator["SpikeBatch"]:
            n_told = 0
            for batch in batches:
                for gap in detection.gaps[n_told:]:
                    rig.skip(gap.start, gap.stop, gap.well)
                n_told = len(detection.gaps)
                yield batch

        send_batches(rig, gaps_then_batches(), factor)
