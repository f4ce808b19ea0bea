"""The script in docs/rigs.md, from its first line to its last, against a stand-in for 3Brain's driver."""

import re
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.detection.signals import RATE_HZ, noise, plant, regular
from tests.served import free_endpoint, served, wait_for

PACKET = 400
FIRST = 65_500  # The counter wraps on the way.
DROPPED = range(20, 23)  # By the driver.
FLOOD = range(40, 100)  # They arrive while the script is held up, and its queue has room for 50.


class Handlers(list):
    def __iadd__(self, handler):
        return Handlers([*self, handler])


class BioCam:
    DataFormat = SimpleNamespace(NWells=1, NChsPerWell=16, ChSampleByteSize=2, FrameRate=float(RATE_HZ))

    def __init__(self, voltages, script):
        self.DataReceived, self.IsStreaming = Handlers(), False
        self._packets, self._script = voltages.reshape(-1, PACKET, 16), script

    def StartDataStreaming(self, packet_ms):
        assert packet_ms * RATE_HZ / 1000 == PACKET
        wait_for(lambda: self._script["rig"].await_subscriber() or self._script["rig"]._subscriptions)
        self.IsStreaming = True
        threading.Thread(target=self._acquire, daemon=True).start()

    def StopDataStreaming(self):
        self.IsStreaming = False

    def _acquire(self):
        packets, publish = self._script["packets"], self._script["publish"]
        busy, free = threading.Event(), threading.Event()

        def held_up(batch):
            if self._script["previous"] == (FIRST + FLOOD.start - 1) % 2**16:
                busy.set()
                free.wait()
            publish(batch)

        self._script["publish"] = held_up
        for k, samples in enumerate(self._packets):
            if k == FLOOD.start:
                busy.wait()
            elif k == FLOOD.stop:
                free.set()
                wait_for(packets.empty)
            header = SimpleNamespace(PacketCounter=(FIRST + k) % 2**16)
            for handler in self.DataReceived if k not in DROPPED else ():
                handler(self, SimpleNamespace(Header=header, Payload=samples.tobytes()))
        self.IsStreaming = False


def test_the_biocam_script_publishes_spikes_and_counts_overload_as_loss(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/rigs.md").read_text(encoding="utf-8")
    [source] = [block for block in re.findall(r"```python\n(.*?)```", page, re.S) if "BioCamPool" in block]
    planted, endpoint, script = regular(16, 2.6), free_endpoint(), {}
    voltages = (plant(noise(16, 2.6), planted) + 2048).astype("<u2")
    with served("--connect", endpoint) as service, service.subscribe(kind="graph") as results:
        biocam = BioCam(voltages, script)
        pool = SimpleNamespace(Activate=list, Deactivate=list, TakeFirstFreeBioCamControl=lambda: biocam)
        monkeypatch.setitem(sys.modules, "pythonnet", SimpleNamespace(load=str))
        monkeypatch.setitem(sys.modules, "clr", SimpleNamespace(AddReference=str))
        monkeypatch.setitem(sys.modules, "_3Brain.BioCamDriver", SimpleNamespace(BioCamPool=pool))
        exec(source.replace("tcp://127.0.0.1:5560", endpoint).replace("= 64, 60", "= 4, 60"), script)
        final = next(result for result in results if result.final)
    lost = {*DROPPED, *FLOOD[50:]}
    kept = [frame for frame, _ in planted if not lost & {(frame - 70) // PACKET, (frame + 70) // PACKET}]
    assert (final.lost_messages, final.n_spikes, final.end_s) == (len(lost), len(kept), 2.6)
    assert final.observed_s == pytest.approx(2.6 - 0.02 * len(lost) - 4 * 0.0035, abs=1e-3)
