"""`streamconn.analyze` and `streamconn.compare`, with the real libraries."""

import gc
import signal

import numpy as np
import pytest

import streamconn
from streamconn import InputError
from tests.study.helpers import write_culture

pandas = pytest.importorskip("pandas")
Figure = pytest.importorskip("matplotlib.figure").Figure

RATE_HZ = 20_000


def trains(seed=0, rate_hz=5, duration_s=700):
    """Longer than a live window. The first drives the second, in the first 90 s only."""
    random = np.random.default_rng(seed)
    found = [random.integers(0, duration_s * RATE_HZ, rate_hz * duration_s) for _ in range(4)]
    found[1] = np.append(found[1], found[0][found[0] < min(90, duration_s - 1) * RATE_HZ] + 60)
    return [np.unique(samples) / RATE_HZ for samples in found]


def as_neo(times):
    neo = pytest.importorskip("neo")
    return [neo.SpikeTrain(1000 * t, units="ms", t_stop=700_000) for t in times]


def as_sorting(times):
    samples = {k: np.round(t * RATE_HZ).astype(int) for k, t in enumerate(times)}
    return pytest.importorskip("spikeinterface.core").NumpySorting.from_unit_dict(samples, RATE_HZ)


def as_ts_group(times):
    nap = pytest.importorskip("pynapple")
    return nap.TsGroup({k: nap.Ts(t) for k, t in enumerate(times)}, time_support=nap.IntervalSet(0, 700))


def as_table(times):
    return pandas.DataFrame([(time_s, k) for k, t in enumerate(times) for time_s in t], columns=["time_s", "channel"])


@pytest.mark.parametrize("make", [list, lambda t: dict(enumerate(t)), as_table, as_neo, as_sorting, as_ts_group])
def test_spikes_in_memory_are_analysed_whole(make, capsys):
    times, handler = trains(), signal.getsignal(signal.SIGTERM)
    analysis = streamconn.analyze(make(times), controls=False)
    (well,) = analysis.wells.itertuples()
    assert well.n_spikes == sum(map(len, times)) and well.observed_s == pytest.approx(700, abs=0.5)
    for edges in (analysis.connectome().to_dataframe(), analysis.table("connectome")):
        assert edges[["source", "target"]].to_numpy().tolist() == [["0", "1"]]
    assert capsys.readouterr() == ("", "") and signal.getsignal(signal.SIGTERM) == handler
    folder = analysis.folder
    del analysis
    gc.collect()
    assert not folder.exists()


def test_files_resume_and_still_give_results(tmp_path):
    write_culture(tmp_path / "007.csv", duration_s=30)
    first = streamconn.analyze(str(tmp_path / "007.csv"), tmp_path / "out", min_z=5, stop_s=20)
    with pytest.warns(UserWarning, match="missing.csv does not exist"):
        again = streamconn.analyze(
            [tmp_path / "007.csv", tmp_path / "missing.csv"], tmp_path / "out", min_z=5, stop_s=20
        )
    assert again.wells[["recording", "well", "observed_s"]].to_numpy().tolist() == [
        ["007", w, 20] for w in ("A1", "B1")
    ]
    assert again.graph("B1").method["min_z"] == 5 and "=1+2" in set(again.table("nodes").channel)
    pandas.testing.assert_frame_equal(again.coactivity("B1").to_dataframe(), first.coactivity("B1").to_dataframe())
    with pytest.raises(InputError, match="choose from A1, B1"):
        again.graph()
    with pytest.raises(InputError, match="does not exist"):
        streamconn.analyze(tmp_path / "missing.csv")
    with pytest.raises(TypeError, match="no option 'minz'"):
        streamconn.analyze(tmp_path / "007.csv", minz=5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_is_compared_from_a_folder_or_a_table(tmp_path):
    groups = {f"dish {k}": "fast" if k % 2 else "slow" for k in range(6)}
    for k, name in enumerate(groups):
        streamconn.analyze(trains(k, 4 + k + 20 * (k % 2), 20), tmp_path, name=name)
    comparison = streamconn.compare(tmp_path, groups, "slow")
    row = comparison.table.set_index("measure").loc["mean_rate_hz"]
    assert (row.n, row.group) == (3, "fast") and row.low < 21 * 1.24 < row.high and row.q < 0.05
    assert "Firing rate (Hz) is higher" in repr(comparison) and (tmp_path / "comparison.html").exists()
    wells = pandas.read_csv(tmp_path / "wells.csv")
    table = pandas.DataFrame(groups.items(), columns=["recording", "group"]).set_index("recording")
    pandas.testing.assert_frame_equal(streamconn.compare(wells, table, "slow").table, comparison.table)
    ax = comparison.plot("mean_rate_hz", Figure().subplots())
    assert ax.collections[0].get_offsets()[:, 1].tolist() == pytest.approx(wells.mean_rate_hz[::2].tolist())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["slow", "fast"]


def test_a_silent_culture_in_memory_keeps_its_row():
    wells = streamconn.analyze({"a": [], "b": []}, name=7, stop_s=60).wells
    assert wells[["recording", "observed_s", "n_active", "mean_rate_hz"]].values.tolist() == [["7", 60, 0, 0]]
    with pytest.raises(InputError, match="holds no spikes"):
        streamconn.analyze([])


@pytest.mark.parametrize("name", ["WT/DIV14", "../beside", ".hidden", "wells.csv"])
def test_a_name_that_is_no_folders_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a folder"):
        streamconn.analyze([[1.5, 2.5]], tmp_path / "out", name=name)
    assert not (tmp_path / "beside").exists()


def test_a_layout_in_memory_is_refused_with_what_to_give():
    for layout in (streamconn.Layout.of(1), pandas.DataFrame({"channel": [0], "x_um": [0], "y_um": [0]})):
        with pytest.raises(InputError, match="give a preset"):
            streamconn.analyze([[1.5, 2.5]], layout=layout)


def test_the_wells_are_the_same_after_a_spreadsheet_has_saved_them(culture):
    analysis = streamconn.analyze(culture)
    wells = analysis.wells
    wells.to_csv(analysis.folder / "wells.csv", sep=";", decimal=",", index=False)
    pandas.testing.assert_frame_equal(analysis.wells, wells)
