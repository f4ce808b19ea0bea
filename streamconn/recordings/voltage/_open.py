"""Recognise a file of raw voltages, and open it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py

from streamconn.recordings._layouts import apply_layout
from streamconn.recordings.voltage import _brw, _flat, _mcs, _spikeinterface
from streamconn.recordings.voltage._voltages import Voltages
from streamconn.support import InputError

_FLAT = "--channels N --dtype int16 --sample-rate HZ"


@contextmanager
def open_voltages(
    path: Path,
    *,
    n_channels: int | None = None,
    dtype: str | None = None,
    header_bytes: int = 0,
    may_be_cut: bool = False,
    sample_rate_hz: float | None = None,
    layout: str | None = None,
    signal: str | None = None,
) -> Iterator[Voltages]:
    """`n_channels` makes it flat binary, which the next three describe. `signal` chooses among a file's several."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    with ExitStack() as stack:
        try:
            is_hdf5 = path.is_file() and h5py.is_hdf5(path)
            file = stack.enter_context(h5py.File(path, "r", locking=False)) if is_hdf5 else None
            if file and _brw.matches(file):
                voltages = _brw.read(path, file)
            elif file and _mcs.matches(file):
                voltages = _mcs.read(path, file, signal)
            elif name := _spikeinterface.format_of(path):
                stack.close()  # HDF5 cannot open one file both with a lock and without.
                voltages = _spikeinterface.read(path, name, signal)
            elif is_hdf5 or path.is_dir():
                raise InputError(
                    f"{path} holds no voltages in a known format. If it holds spikes, open it with `streamconn "
                    f"analyze`. Otherwise export it as flat binary, and give {_FLAT}"
                )
            elif n_channels is None:
                raise InputError(f"{path} does not say what it holds: if it is flat binary, give {_FLAT}")
            else:
                voltages = _flat.read(path, n_channels, dtype, header_bytes, may_be_cut)
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
        except Exception as error:  # Readers and their libraries trust a format's layout, and fail in many ways.
            raise InputError(
                f"{path} is cut short, damaged or laid out in an unknown way ({error}): copy it again, or export it "
                f"as flat binary and give {_FLAT}"
            ) from error
        if not voltages.n_frames or not voltages.layout.n_channels:
            raise InputError(f"{path} holds no samples: copy or export it again")
        if n_channels not in (None, voltages.layout.n_channels):
            raise InputError(f"{path} says that it has {voltages.layout.n_channels} channels: leave out --channels")
        if voltages.rate_hz and sample_rate_hz not in (None, voltages.rate_hz):
            voltages.notes.append(f"--sample-rate overrules the file's {voltages.rate_hz:g} Hz.")
        voltages.rate_hz = voltages.rate_hz if sample_rate_hz is None else sample_rate_hz
        if not voltages.rate_hz:
            raise InputError(f"{path} does not state its sample rate: give it, as in --sample-rate 20000")
        if layout is not None:
            voltages.notes = [note for note in voltages.notes if "--layout" not in note]
            voltages.layout = apply_layout(voltages.layout, layout, voltages.notes, counted_by_user=bool(n_channels))
        yield voltages
