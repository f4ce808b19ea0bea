"""Settings, memory and threads."""

import re
import threading
import time

import numpy as np
import pytest

from streamconn import Analyzer, InputError, Settings
from streamconn.correlograms import _memory
from streamconn.support import _parallel


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "te"}, "--estimator cannot be 'te': choose from tspe, fncch, ncch"),
        ({"bin_ms": 0}, "--bin-ms cannot be 0"),
        ({"min_z": float("nan")}, "--min-z cannot be nan"),
        ({"min_z": "inf"}, "finite"),
        ({"tspe_flanks": "3,x"}, "--tspe-flanks"),
        ({"max_delay_ms": 5}, "raise --max-delay-ms"),
    ],
)
def test_a_bad_setting_names_its_flag(settings, message):
    with pytest.raises(InputError, match=message):
        Settings(**settings)


def test_settings_take_text_lists_and_numpy_numbers():
    typed = Settings(exclude="a, b", wells=[1], threshold=" DDT", min_z=np.float32(3))
    assert typed == Settings(exclude=("a", "b"), wells="1", min_z=3)


def test_a_refusal_gives_the_estimate_and_flags_that_do_fit(monkeypatch):
    monkeypatch.setattr(_memory, "usable_bytes", lambda: 8 * 10**9)
    with pytest.raises(InputError, match=r"need about 2\d\.\d GB of memory, and 8\.0 GB is available") as refusal:
        _memory.check_fits([4096], Settings(bin_ms=0.1))
    bin_ms, delay_ms, channels = re.search(r"-ms (\S+), .*-ms (\d+), .*most (\d+)", str(refusal.value)).groups()
    _memory.check_fits([4096], Settings(bin_ms=bin_ms))
    _memory.check_fits([4096], Settings(bin_ms=0.1, max_delay_ms=delay_ms))
    _memory.check_fits([int(channels)], Settings(bin_ms=0.1))


def test_an_analyzer_refuses_before_it_allocates():
    analyzer = Analyzer(500_000, 1000)
    analyzer.push(np.arange(500_000), np.arange(500_000))
    with pytest.raises(InputError, match="500000 firing channels"):
        analyzer.graph()


def test_two_callers_together_keep_within_the_thread_limit(monkeypatch):
    monkeypatch.setattr(_parallel._cores, "limit", 2)
    running, most, done = set(), [], []

    def work(start, stop):
        running.add(threading.get_ident())
        most.append(len(running))
        time.sleep(0.002)
        _parallel.parallel_for(stop - start, lambda a, _: done.append(start + a))
        running.remove(threading.get_ident())

    def refit():
        with _parallel.in_background():
            _parallel.parallel_for(50, work, grain=3)

    background = threading.Thread(target=refit)
    background.start()
    _parallel.parallel_for(50, work, grain=3)
    background.join()
    assert max(most) <= 2
    assert sorted(done) == sorted([*range(50)] * 2)


def test_an_error_in_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        _parallel.parallel_for(20, lambda start, _: 1 / (start - 13))


def test_blas_has_one_thread_during_an_analysis_and_its_own_number_after():
    def threads():
        return {pool["num_threads"] for pool in _parallel._blas().info()}

    with _parallel._blas().limit(limits=2):
        with _parallel.serial_blas:
            Analyzer(2, 1000).connectome()
            assert threads() == {1}
        assert threads() == {2}
