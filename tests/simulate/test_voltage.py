"""A culture rendered as voltages, and back through `detect` and `serve`."""

import numpy as np

from streamconn import Analyzer
from streamconn_replay.simulate import make
from streamconn_replay.validate import score
from tests.served import free_endpoint, served


def test_the_connectome_from_voltages_is_as_good_as_that_from_the_true_spikes(cli, tmp_path):
    raw, endpoint, duration_s = tmp_path / "raw.bin", free_endpoint(), 100
    said = cli("simulate", "--neurons", 49, "--duration", duration_s, "--voltages", raw).stdout
    flags = said.partition(f"detect {raw}")[2].partition("--out")[0].split()
    np.memmap(raw, "<i2", "r+").reshape(-1, 49)[1_000_000:1_000_010] += np.arange(2000, 2980, 20, dtype="<i2")
    rarely = ("--every", duration_s + 1, "--window", duration_s + 1, "--refit-every", duration_s + 1)
    with served("--connect", endpoint, *rarely) as service, service.subscribe(kind="connectome") as results:
        cli("detect", raw, *flags, "--bind", endpoint)
        found = next(result for result in results if result.final)
    culture = make("demo", neurons=49)
    spikes, analyzer = culture.record(duration_s), Analyzer(culture.layout, culture.rate_hz, window_s=None)
    analyzer.push(spikes.samples, spikes.channels, until=spikes.until)
    true_mcc = score(analyzer.connectome(), culture.wiring).mcc
    assert true_mcc > 0.5 and abs(score(found, culture.wiring).mcc - true_mcc) < 0.05
    assert abs(found.n_spikes / spikes.samples.size - 1) < 0.01
    assert 0.01 < duration_s - found.observed_s < 0.02  # The stimulus.
