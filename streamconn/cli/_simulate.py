"""`streamconn simulate`."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from streamconn import __version__
from streamconn.cli._network import Allow, Key, start_logging
from streamconn.support import InputError
from streamconn.wire import PROTOCOLS

_SAVED_S = 600.0
_RENDERED_S = 30.0  # Voltages take 40 kB a second for each channel.
_PRESETS = "demo|mea-4k|dense-chip|boschi|pastore|nieus|she"
_TOPOLOGIES = "random, small-world, scale-free, modular, fixed-inputs or grid; nieus: random, gaussian or clustered."


def _option(text: str, *names: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


def simulate(
    preset: Annotated[str, _option("The culture.", "--preset", metavar=_PRESETS)] = "demo",
    out: Annotated[
        Path | None, _option("Save the spikes and the true wiring, and publish nothing.", metavar="FILE.h5")
    ] = None,
    voltages: Annotated[
        Path | None, _option("Save it as raw voltages for `detect`, and publish nothing.", metavar="FILE.bin")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
    duration: Annotated[
        float | None,
        _option("Seconds to simulate; by default 600 with --out, 30 with --voltages, else no end.", metavar="S"),
    ] = None,
    bind: Annotated[str, _option("Where to publish.", metavar="ENDPOINT")] = PROTOCOLS["native"],
    speed: Annotated[str, _option("Times real time, or max.", metavar="FACTOR|max")] = "1",
    stream: Annotated[str | None, _option("The stream's name; by default the preset's.", metavar="NAME")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the wiring and the spikes.")] = 0,
    neurons: Annotated[int | None, _option("Size of the network.")] = None,
    observed: Annotated[int | None, _option("Record only this many of the neurons.")] = None,
    topology: Annotated[str | None, _option(_TOPOLOGIES, metavar="NAME")] = None,
    degree: Annotated[int | None, _option("Mean links from each neuron.")] = None,
    excitation: Annotated[float | None, _option("Mean excitatory weight.")] = None,
    inhibition: Annotated[float | None, _option("Mean size of an inhibitory weight.")] = None,
    noise: Annotated[float | None, _option("Deviation of the input current; nieus: input rate in Hz.")] = None,
    surge: Annotated[float | None, _option("Shared current that sets off a burst every few seconds.")] = None,
    stdp: Annotated[int | None, _option("Seconds of plasticity before the recording.", metavar="S")] = None,
    block_inhibition: Annotated[
        float | None, _option("Silence the inhibitory synapses from this time on.", metavar="S")
    ] = None,
    false_epsps: Annotated[float | None, _option("nieus: rate of falsely detected EPSPs.", metavar="HZ")] = None,
    false_ipsps: Annotated[float | None, _option("nieus: rate of falsely detected IPSPs.", metavar="HZ")] = None,
    flipped: Annotated[float | None, _option("nieus: share of the IPSPs that are read as EPSPs.")] = None,
    key: Key = None,
    allow: Allow = None,
) -> None:
    """Publish a simulated culture, or save it with its true wiring."""
    from streamconn.recordings import write_recording
    from streamconn_replay import parse_speed, play
    from streamconn_replay.simulate import Chip, make, write_voltages

    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration cannot be {duration:g}: give a number of seconds above 0")
    if out and out == voltages:
        raise InputError("--out and --voltages name the same file: give each its own")
    for path in filter(None, (out, voltages, voltages and voltages.with_name(f"{voltages.name}.csv"))):
        if path.is_dir() or (path.exists() and path.stat().st_size and not overwrite):
            raise InputError(f"{path} exists: name another file, or add --overwrite to replace one")
    factor, preset = parse_speed(speed), preset.lower()
    given = dict(
        seed=seed, neurons=neurons, observed=observed, topology=topology, degree=degree,
        excitation=excitation, inhibition=inhibition, noise=noise, surge=surge, stdp_s=stdp,
        block_inhibition_s=block_inhibition, false_epsps=false_epsps, false_ipsps=false_ipsps, flipped=flipped,
    )  # fmt: skip
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    culture = make(preset, **options)
    layout, rate_hz, wiring = culture.layout, culture.rate_hz, culture.wiring
    if out is None and voltages is None:
        start_logging()
        batches = culture.batches(duration)
        play(batches, layout, rate_hz, bind=bind, stream=stream or preset, speed=factor, key=key, allow=allow)
        return
    duration = duration or (_RENDERED_S if voltages else _SAVED_S)
    if out:
        about = {"preset": preset, "streamconn": __version__, **options}
        write_recording(out, layout, rate_hz, culture.long_batches(duration), wiring=wiring, about=about)
        kind = "electrodes" if isinstance(culture, Chip) else "neurons"
        print(f"Saved {duration:g} s of {layout.n_channels} {kind} and their {wiring.source.size} links to {out}")
    if voltages:
        flags = write_voltages(voltages, culture, duration, seed)
        print(f"Saved {duration:g} s of voltages to {voltages}. Find their spikes with:")
        print(f"  streamconn detect {shlex.quote(str(voltages))} {flags} --out spikes.h5")
