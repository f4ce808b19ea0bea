"""What every package needs: errors, array types, kernels' decorators, threads, and text and file helpers."""

from typing import TYPE_CHECKING

from streamconn.support._doors import on_demand

if TYPE_CHECKING:
    from streamconn.support._arrays import (
        LAST_SAMPLE,
        Array,
        Doubles,
        Ints,
        Singles,
        aligned_empty,
        aligned_zeros,
        whole_numbers,
    )
    from streamconn.support._compiling import COMPILING, has_compiled, show_compiling
    from streamconn.support._errors import InputError
    from streamconn.support._files import FileInUse, locked, replace_together, written_whole
    from streamconn.support._jit import bare_kernel, fast_kernel, first_from, kernel, prefetch, subkernel
    from streamconn.support._lanes import LANES, first_lanes, load, spread, store, store_pairs, view, weigh_pairs, where
    from streamconn.support._parallel import (
        available_cores,
        in_background,
        parallel_for,
        parallel_map,
        serial_blas,
        set_threads,
    )
    from streamconn.support._tables import (
        CHANNEL_COLUMNS,
        ELECTRODE_COLUMNS,
        MISSING,
        UNIT_COLUMNS,
        WELL_COLUMNS,
        Table,
        column_name,
        open_table,
        split_lines,
    )
    from streamconn.support._terminal import console, guard_output, printable
    from streamconn.support._text import legible, open_text, plain_name, read_text, zarr_holds_pickles
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "CHANNEL_COLUMNS",
    "COMPILING",
    "ELECTRODE_COLUMNS",
    "LANES",
    "LAST_SAMPLE",
    "MISSING",
    "UNIT_COLUMNS",
    "WELL_COLUMNS",
    "Array",
    "Doubles",
    "FileInUse",
    "InputError",
    "Ints",
    "Singles",
    "Table",
    "aligned_empty",
    "aligned_zeros",
    "available_cores",
    "bare_kernel",
    "column_name",
    "console",
    "fast_kernel",
    "first_from",
    "first_lanes",
    "guard_output",
    "has_compiled",
    "in_background",
    "kernel",
    "legible",
    "load",
    "locked",
    "on_demand",
    "open_table",
    "open_text",
    "parallel_for",
    "parallel_map",
    "plain_name",
    "prefetch",
    "printable",
    "read_text",
    "replace_together",
    "serial_blas",
    "set_threads",
    "show_compiling",
    "split_lines",
    "spread",
    "store",
    "store_pairs",
    "subkernel",
    "view",
    "weigh_pairs",
    "where",
    "whole_numbers",
    "written_whole",
    "zarr_holds_pickles",
]
