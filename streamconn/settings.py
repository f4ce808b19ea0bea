"""The analysis settings. Each field is also a flag and a key of the config file."""

import math
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin, get_type_hints

import msgspec
from msgspec import Meta

from streamconn.support import InputError

if TYPE_CHECKING:
    from streamconn.spikes import Layout

__all__ = ["Settings"]


def _about(description: str, **limits: Any) -> Meta:
    return Meta(description=description, **limits)


_MAX_DELAY_MS = 25.0
_Widths = tuple[Annotated[int, Meta(ge=1, le=1000)], ...]
_Gaps = tuple[Annotated[int, Meta(ge=0, le=1000)], ...]


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """How spikes become networks. The same defaults serve all data.

    >>> Settings(threshold="hard", min_z=0).bin_ms
    1.0
    """

    estimator: Annotated[Literal["tspe", "fncch", "ncch"], _about("How a correlogram becomes a weight.")] = "tspe"
    threshold: Annotated[Literal["ddt", "hard", "density", "shuffle"], _about("How the graph's edges are chosen.")] = (
        "ddt"
    )
    refit: Annotated[Literal["lasso", "mclrl", "glm"], _about("The lasso behind the connectome.")] = "lasso"
    min_z: Annotated[float, _about("Least |z| of a graph edge; 0 gives the paper's method.", ge=0)] = 4.5
    keep_artefacts: Annotated[
        bool, _about("Keep the graph edges that are known to be artefacts; --min-z 0 implies it.")
    ] = False
    bin_ms: Annotated[float, _about("Width of a correlogram bin.", ge=0.01, le=1000)] = 1.0
    max_delay_ms: Annotated[float, _about("Delays are searched below this.", gt=0, le=10_000)] = _MAX_DELAY_MS
    min_rate_hz: Annotated[float, _about("Slower channels are not nodes.", ge=0)] = 0.1
    exclude: Annotated[tuple[str, ...], _about("Channels to leave out, with commas: 21, or A1:21 for one well's.")] = ()
    wells: Annotated[tuple[str, ...], _about("Wells to analyse, with commas; all by default.")] = ()
    min_delay_ms: Annotated[float, _about("Shortest delay of an edge; in the graph, given positions.", ge=0)] = 1.0
    max_speed_mm_s: Annotated[
        float, _about("Fastest conduction, given positions; 0 turns the distance and delay filter off.", ge=0)
    ] = 400.0
    seed: Annotated[int, _about("Seed of surrogates and reference graphs.", ge=0, lt=2**32)] = 0

    tspe_flanks: Annotated[_Widths, _about("TSPE flank widths, in bins.", min_length=1)] = (3, 4, 5, 6, 7, 8)
    tspe_centres: Annotated[_Widths, _about("TSPE centre widths, in bins.", min_length=1)] = (2, 3, 4, 5, 6)
    tspe_gaps: Annotated[_Gaps, _about("TSPE gaps between centre and flank, in bins.", min_length=1)] = (0,)
    tspe_normalize: Annotated[bool, _about("Divide each lag by its sum over all pairs.")] = False
    fncch_tail: Annotated[float, _about("Outer share of the FNCCH window that is its tail.", ge=0, lt=1)] = 0.15

    sigmas_excitatory: Annotated[
        float | None, _about("Hard threshold in deviations: 1 with TSPE, 2 with FNCCH and NCCH.")
    ] = None
    sigmas_inhibitory: Annotated[float | None, _about("The same for inhibition: 2 with TSPE, 1 with FNCCH.")] = None
    ddt_sigmas: Annotated[float, _about("DDT's second threshold, in deviations.", ge=0)] = 3.0
    ddt_rule: Annotated[Literal["paper", "code"], _about("DDT as published, or as its authors coded it.")] = "paper"
    density_excitatory: Annotated[float, _about("Share of pairs kept as excitatory.", ge=0, le=1)] = 0.04
    density_inhibitory: Annotated[float, _about("Share of pairs kept as inhibitory.", ge=0, le=1)] = 0.01
    shuffle_surrogates: Annotated[int, _about("Surrogates for the shuffle threshold.", ge=2, le=10_000)] = 100
    shuffle_jitter_ms: Annotated[float, _about("Farthest that a surrogate moves a spike.", gt=0, le=1e4)] = 10.0
    shuffle_alpha: Annotated[float, _about("Significance level of the shuffle threshold.", gt=0, lt=1)] = 0.01

    lasso_lambda: Annotated[
        Annotated[float, Meta(gt=0)] | None, _about("Penalty in null deviations; by default from the data.")
    ] = None
    mclrl_lambda: Annotated[
        Annotated[float, Meta(gt=0)] | None, _about("MCLRL's penalty; by default at the Dale plateau.")
    ] = None
    glm_penalty: Annotated[
        Annotated[float, Meta(gt=0)] | None, _about("The GLM's penalty; by default cross-validated.")
    ] = None
    glm_alpha: Annotated[float, _about("Decay of the GLM's Laguerre basis.", gt=0, lt=1)] = 0.7
    glm_basis: Annotated[int, _about("Laguerre functions for each source.", ge=1, le=20)] = 5

    swi_reference: Annotated[
        Literal["size", "degree"], _about("SWI's random graphs keep the size, or every degree.")
    ] = "size"
    swi_samples: Annotated[
        Annotated[int, Meta(ge=1, le=1000)] | None,
        _about("Random graphs behind each SWI; by default 5 to 30."),
    ] = None
    sttc_ms: Annotated[float, _about("Spikes this close count as firing together.", gt=0, le=10_000)] = 10.0
    burst_min_spikes: Annotated[int, _about("Fewest spikes in a burst.", ge=2)] = 5
    burst_max_gap_ms: Annotated[float, _about("Longest interval within a burst.", gt=0)] = 100.0

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            msgspec.structs.force_setattr(self, name, _checked(name, getattr(self, name)))
        fewest = max(self.tspe_centres) if self.estimator == "tspe" else 2
        if self.n_delays < fewest and self.max_delay_ms == _MAX_DELAY_MS:  # Wide bins need no second flag.
            msgspec.structs.force_setattr(self, "max_delay_ms", fewest * self.bin_ms)
        if self.n_delays < fewest:
            raise InputError(
                f"--max-delay-ms {self.max_delay_ms:g} spans {self.n_delays} bins of {self.bin_ms:g} ms, and "
                f"{self.estimator} needs {fewest}: raise --max-delay-ms or lower --bin-ms"
            )

    def changed(self, **changes: Any) -> "Settings":
        return Settings(**msgspec.structs.asdict(self) | changes)

    def excluded(self, layout: "Layout") -> tuple[list[bool], list[str]]:
        """Whether `exclude` names each channel, as `label` or `well:label`, and the names that fit no channel."""
        if not self.exclude:
            return [False] * layout.n_channels, []
        names = []
        for label, well in zip(layout.labels, layout.wells, strict=True):
            short = label.removeprefix(f"{well}_")  # Axion's A1_21 is electrode 21 of well A1.
            names.append({label, short, f"{well}:{label}", f"{well}:{short}"})
        given = set(self.exclude)
        return [not given.isdisjoint(own) for own in names], sorted(given.difference(*names))

    @property
    def keeps_artefacts(self) -> bool:
        return self.keep_artefacts or self.min_z == 0

    @property
    def n_delays(self) -> int:
        """Delays are 0 ... n_delays - 1 bins."""
        return math.ceil(self.max_delay_ms / self.bin_ms - 1e-9)

    @property
    def n_flank(self) -> int:
        """Bins that TSPE's filters reach beyond the delays, on each side."""
        return max(self.tspe_flanks) + max(self.tspe_gaps)

    @property
    def n_lags(self) -> int:
        """Counts are kept for lags 0 ... n_lags - 1."""
        return self.n_delays + self.n_flank


@cache
def field_hints() -> dict[str, Any]:
    return get_type_hints(Settings, include_extras=True)


def _checked(name: str, value: Any) -> Any:
    hint, flag = field_hints()[name], "--" + name.replace("_", "-")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if get_origin(get_args(hint)[0]) is tuple:
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",") if part.strip()]
        elif isinstance(value, int):
            value = [value]
        if isinstance(value, list | tuple):
            value = [str(part) for part in value]
    elif isinstance(value, str):
        value = value.strip().lower()
    try:
        value = msgspec.convert(value, hint, strict=False)
    except msgspec.ValidationError as error:
        choices = [choice for choice in get_args(get_args(hint)[0]) if isinstance(choice, str)]
        remedy = f"choose from {', '.join(choices)}" if choices else str(error).replace("`", "").lower()
        raise InputError(f"{flag} cannot be {value!r}: {remedy}") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{flag} cannot be {value}: give a finite number")
    return value
