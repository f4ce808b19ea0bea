"""The verdict after a mark, on real cultures that are left alone, silenced or desynchronised."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamconn import Analyzer
from streamconn.measures import Change, compare
from streamconn.recordings import Recording, open_recording
from streamconn.support import Array
from streamconn_replay.validate._trial import Trial

_WINDOW_S, _MARK_S, _EVERY_S = 240, 480, 60
_SPIKES_LEFT = 0.05
# A culture that has less has nothing to lose.
_LEAST_SPIKES_PER_S, _LEAST_STTC = 0.1, 0.02


def marks(trial: Trial) -> None:
    """The verdict after a mark, on real cultures (Charlesworth et al. 2015)

    The window is 240 s and the mark stands at 480 s. Silencing removes 95 % of the later spikes. Desynchronising
    shifts each channel's later spikes around by its own time, which keeps its rate and its bursts. Either counts as
    seen if the right measure is beyond chance within one window. An untreated culture raises an alarm if anything
    is beyond chance, for any of the three networks, at any refit in that time.
    """
    rng = np.random.default_rng(trial.seed)
    paths = [path for path in trial.files("*TC*.h5") if path.parent.name == "cultures"]
    tried, alarms = Counter[str](), Counter[str]()
    for path in trial.some(paths):
        trial.doing(path.stem)
        recording = open_recording(path)
        mark, length = (round(seconds * recording.rate_hz) for seconds in (_MARK_S, _WINDOW_S))
        samples, channels = recording.between(0, mark + length)
        later = samples >= mark
        kept = ~later | (rng.random(samples.size) < _SPIKES_LEFT)
        shifts = rng.integers(0, length, recording.layout.n_channels)[channels]
        shifted = np.where(later, mark + (samples + shifts) % length, samples)

        untreated = list(_changes(recording, samples, channels, ("graph", "connectome", "coactivity")))
        found = {"untreated": any(change.changed for change in untreated)}
        baseline = {row["measure"]: row["baseline"] or 0 for row in untreated[0].rows}
        if baseline["spikes_per_s"] >= _LEAST_SPIKES_PER_S:
            found["silenced"] = _falls("spikes_per_s", _changes(recording, samples[kept], channels[kept]))
        if baseline["mean_sttc"] >= _LEAST_STTC:
            found["desynchronised"] = _falls("mean_sttc", _changes(recording, shifted, channels))
        tried.update(found.keys())
        alarms.update(name for name in found if found[name])
    for name, n in tried.items():
        trial.row("Alarms within one window", {"cultures": name, "tried": n, "alarms": alarms[name]})
        test, bound = ("<=", 0.1) if name == "untreated" else (">=", 1)
        trial.require(f"share of {name} cultures with an alarm", alarms[name] / n, test, bound)


def _changes(
    recording: Recording, samples: Array, channels: Array, kinds: tuple[str, ...] = ("coactivity",)
) -> Iterator[Change]:
    """The comparison of each kind of network, at each refit in the window after the mark."""
    analyzer = Analyzer(recording.layout, recording.rate_hz, window_s=_WINDOW_S, start_s=0)
    analyzer.push(samples, channels, round((_MARK_S + _WINDOW_S) * recording.rate_hz) + 1)
    ends_s = (_MARK_S - _WINDOW_S, *range(_MARK_S, _MARK_S + _WINDOW_S + 1, _EVERY_S))
    analyses = (analyzer.frozen_analysis(None, end_s) for end_s in ends_s)
    windows = ({kind: getattr(analysis, kind)() for kind in kinds} for analysis in analyses)
    earlier, baseline = next(windows), next(windows)
    for present in windows:
        for kind in kinds:
            yield compare(present[kind], baseline[kind], earlier[kind], (present["coactivity"], baseline["coactivity"]))


def _falls(measure: str, changes: Iterator[Change]) -> bool:
    rows = (row for change in changes for row in change.rows if row["measure"] == measure)
    return any(row["beyond_chance"] and row["change"] < 0 for row in rows)
