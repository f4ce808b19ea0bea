"""Real recordings as the yardstick: copies of them whose wiring is known."""

from collections import Counter, defaultdict

import numpy as np
from numpy.random import Generator

from streamconn.inference import without_synapses
from streamconn.recordings import Recording, open_recording
from streamconn.results import Result
from streamconn.spikes import SpikeBatch
from streamconn_replay.simulate import joined
from streamconn_replay.validate import _trains
from streamconn_replay.validate._analysis import counted, defaults
from streamconn_replay.validate._planting import Synapses, with_thin_peaks
from streamconn_replay.validate._score import Score, compare, signs
from streamconn_replay.validate._trial import Trial

_SYNAPSES = {
    "usual": Synapses(),
    "thin": Synapses(delay=(1, 2), passed=(0.02, 0.06), spread=(0.2, 0.4), skews=(2, 20), recovery=(1.5, 3)),
    "slow": Synapses(delay=(3, 12), passed=(0.05, 0.15), spread=(1, 2.5), skews=(1, 2, 20), recovery=(4, 8)),
    "mixed": Synapses((1, 8), (0.02, 0.15), (0.2, 2), (1, 2, 20), (0.5, 0.9), (2, 8)),
}
_MOST_LINKED_PERCENT = {"bursts swapped": 0.05, "spikes jittered": 0.08}
_ORDERED = "TC145-C57-DIV21_A.h5"  # Picked as the hardest of 40 cultures, so it is scored apart from the sample.
_CLEAR_PAIRS = [(2, 23), (9, 16), (35, 20), (7, 21)]


def controls(trial: Trial) -> None:
    """Copies of real cultures at 21 days, whose wiring is known (Charlesworth et al. 2015)

    With its bursts swapped, each channel plays the culture's bursts in an order of its own. Jittered, each spike
    moves by up to 5 ms. Neither copy has a synapse, so every edge in it is false. Then 40 excitatory and 15 inhibitory
    synapses are planted in the swapped copy, where MCC can be scored, and in the untouched recording, where only
    their recall can. Usual ones pass on 5 % of the spikes after 1 to 5 ms, or take 70 % of them for about 4 ms.
    """
    rng, linked = np.random.default_rng(trial.seed), Counter[tuple[str, str]]()
    scores: dict[tuple[str, str, str], Score] = defaultdict(lambda: Score(np.zeros((3, 3), np.int64)))
    paths = list({path.name: path for path in trial.files("*TC*DIV21*.h5") if path.name != _ORDERED}.values())
    for path in paths[:3] if trial.quick else paths:
        trial.doing(path.stem)
        recording = open_recording(path)
        whole, rate_hz, n = joined(list(recording.batches())), recording.rate_hz, recording.layout.n_channels
        swapped, jittered = _swapped(rng, whole, rate_hz), _trains.jittered(rng, whole, rate_hz / 200)
        for copy, batch in zip(_MOST_LINKED_PERCENT, (swapped, jittered), strict=True):
            for kind, result in _results(recording, batch).items():
                linked[copy, kind] += result.source.size
            linked[copy, "pairs"] += result.n_active * (result.n_active - 1)
        cases = [(name, "swapped", swapped) for name in trial.some(list(_SYNAPSES))] + [("usual", "untouched", whole)]
        for name, copy, batch in cases:
            if planted := _SYNAPSES[name].planted(rng, batch, n, rate_hz):
                for kind, result in _results(recording, planted[0]).items():
                    found = compare(signs(result, n), planted[1])
                    scores[name, copy, kind] = Score(scores[name, copy, kind].confusion + found.confusion)

    for copy, limit in _MOST_LINKED_PERCENT.items() if paths else ():
        percent = {kind: 100 * linked[copy, kind] / linked[copy, "pairs"] for kind in ("graph", "connectome")}
        trial.row("Pairs linked, %", {"copy": copy, **percent})
        trial.require(f"connectome, % linked: {copy}", percent["connectome"], "<=", limit)
    for (name, copy, kind), found in scores.items():
        recall = found.confusion[2, 2] / found.confusion[2].sum()
        cells = {"MCC exc": found.mcc_excitatory, "MCC inh": found.mcc_inhibitory} if copy == "swapped" else {}
        trial.row("Planted synapses", {"synapses": name, "in": copy, "result": kind, "recall exc": recall, **cells})
        if (name, copy, kind) == ("usual", "swapped", "connectome"):
            trial.require("planted MCC exc", found.mcc_excitatory, ">=", 0.82)
            trial.require("planted MCC inh", found.mcc_inhibitory, ">=", 0.73)
        elif (copy, kind) == ("untouched", "connectome"):
            trial.require("recall in untouched recordings", recall, ">=", 0.45)
    for path in [] if trial.quick else trial.files(_ORDERED)[:1]:
        recording = open_recording(path)
        whole = joined(list(recording.batches()))
        for copy, batch in (("untouched", whole), ("bursts swapped", _swapped(rng, whole, recording.rate_hz))):
            edges = {kind: result.source.size for kind, result in _results(recording, batch).items()}
            trial.row("Edges in a culture whose channels join brief bursts in a fixed order", {"copy": copy, **edges})


def units(trial: Trial) -> None:
    """41 sorted neurons of a living brain, 1 h (Shen, Karadas and Zhang 2024)

    Four pairs have peaks that leave no doubt. For the MCC, each neuron's spikes are shifted by a time of its own,
    which removes all real synapses, and 60 peaks as thin as real ones are planted: 0.3 ms wide, at 1.3 ms.
    """
    rng = np.random.default_rng(trial.seed)
    for path in trial.files("cell40.txt")[:1]:
        recording = open_recording(path.parent, time_unit="ms")
        whole, n = joined(list(recording.batches())), recording.layout.n_channels
        shifted = (whole.samples + rng.integers(whole.until, size=n)[whole.channels]) % whole.until
        planted, true = with_thin_peaks(rng, SpikeBatch(shifted, whole.channels, whole.until), n, recording.rate_hz)
        real = _results(recording, whole)
        for kind, result in _results(recording, planted).items():
            n_clear = sum(int(signs(real[kind], n)[pair] > 0) for pair in _CLEAR_PAIRS)
            mcc = compare(signs(result, n), true).mcc_excitatory
            cells = {"edges": real[kind].source.size, "of the four": n_clear, "planted MCC": mcc}
            trial.row("Real and planted peaks", {"result": kind, **cells})
        trial.require("clear pairs in the connectome", n_clear, ">=", len(_CLEAR_PAIRS))
        trial.require("connectome MCC on thin peaks", mcc, ">=", 0.9)


def _swapped(rng: Generator, batch: SpikeBatch, rate_hz: float) -> SpikeBatch:
    return SpikeBatch(*without_synapses(rng, batch.samples, batch.channels, batch.until, rate_hz), batch.until)


def _results(recording: Recording, batch: SpikeBatch) -> dict[str, Result]:
    return defaults(counted(recording.layout, recording.rate_hz, batch))
