"""Rigs that misbehave at random, against the gate and the watch for stalls. A spike's channel says whose it is."""

import random
from collections import Counter, deque
from dataclasses import replace

import numpy as np
import pytest

from streamconn.service._gate import Gate, Opened, Refused
from streamconn.service._stalls import Stalls
from streamconn.wire import Discarded, End, Spikes

STEP_S, EVERY_S = 0.5, 5
JUMPS_S = (2, 9, 11, 40, 9 * 3600, 55 * 365 * 86_400)
FAULTS = "restart restart restart end stall repeat lose jump jump stray freeze lag flap"


class Rig:
    def __init__(self, number, chance):
        self.number, self.source, self.chance = number, f"rig{number}", chance
        self.stream = chance.choice(["shared", "shared", self.source])
        self.habit, self.habit_until = None, 0
        self.restart()

    def restart(self):
        self.run, self.rate_hz = self.chance.choice("112"), self.chance.choice([1000, 1000, 1000, 2000])
        self.seq, self.until, self.sent = 0, 0, deque(maxlen=40)

    def next(self):
        step = round(STEP_S * self.rate_hz)
        samples = np.array([self.until + self.chance.randrange(step) for _ in range(3)])
        samples -= 100 * step * (self.habit == "lag")
        self.until += step * (self.habit != "freeze")
        ours = np.full(3, self.number, np.uint32)
        self.sent.append(Spikes(self.stream, self.run, self.seq, self.rate_hz, 4, samples, ours, self.until))
        self.seq += 1
        return self.sent[-1]

    def step(self, now, fault):
        chance, before = self.chance, []
        jump = chance.choice(JUMPS_S) * self.rate_hz * chance.choice([-1, 1])
        if now > self.habit_until:
            self.habit = None
        match fault:
            case "restart" | "end":
                before = [End(self.stream, self.run)] * (fault == "end")
                self.restart()
            case "repeat":
                before = list(self.sent)[-chance.randint(1, 40) :]
            case "lose":
                for _ in range(chance.randint(1, 30)):
                    self.next()
            case "jump":
                self.until = max(0, self.until + jump)
            case "stray":
                stray = chance.choice([{"until": abs(jump)}, {"seq": 10**9}, {"run": "stray"}, {"rate_hz": 7}])
                before, self.habit, self.habit_until = (
                    [replace(self.next(), **stray)],
                    "stall",
                    now + chance.choice([0, 4]),
                )
            case "stall" | "freeze" | "lag" | "flap":
                self.habit, self.habit_until = fault, now + chance.choice([2, 7, 70])
        if self.habit == "flap" and self.seq >= 4:
            self.restart()
        return before if self.habit == "stall" else [*before, self.next()]


class Window:
    """What the analysis would make of one `Opened` and what follows it."""

    def __init__(self, opened):
        self.source, self.messages, self.rigs, self.pending = opened.source, [], set(), []
        self.until, self.ended = 0, False

    def take(self, spikes):
        """Whether that completes a window with new spikes in it."""
        self.messages.append(spikes)
        self.rigs |= set(spikes.channels.tolist())
        self.pending += [sample for sample in spikes.samples.tolist() if sample >= self.until]
        self.until = max(self.until, spikes.until)
        n_before, end = len(self.pending), self.until - self.until % (EVERY_S * spikes.rate_hz)
        self.pending = [sample for sample in self.pending if sample >= end]
        return len(self.pending) < n_before


class Service:
    def __init__(self, journal=(), now=0):
        self.gate, self.stalls, self.windows = Gate(), Stalls(EVERY_S), {}
        self.in_vain, self.books = {}, Counter()  # By source: when it first and last sent since its last graph.
        for window in journal:
            for message in () if window.ended else window.messages[-60:]:
                self.follow(self.gate.admit(message, window.source, now, trusted=True))
        self.books.clear()

    def hear(self, message, source, now):
        if isinstance(message, Spikes):
            self.books["came"] += 1
            first, last = self.in_vain.get(source, (now, now))
            self.in_vain[source] = first if now - last < 10 else now, now
        self.stalls.came(message, source, now)
        out = self.gate.admit(message, source, now)
        self.books["came"] += isinstance(message, End) and any(
            getattr(m, "error", 0) and m.error.reason == "name" for m in out
        )
        self.follow(out)

    def follow(self, messages):
        for message in messages:
            if isinstance(message, Opened):
                self.windows[message.stream] = Window(message)
            window = self.windows.get(message.stream)
            self.stalls.passed(message, source=window and window.source, is_analysed=True)
            self.books["settled"] += isinstance(message, Spikes | Refused | Discarded)
            if isinstance(message, End) or (isinstance(message, Spikes) and window.take(message)):
                window.ended = isinstance(message, End)
                self.in_vain.pop(window.source, None)
            if isinstance(message, Spikes):
                assert window.rigs == {int(window.source[-1])}, "two rigs share a window"

    def check(self, now):
        self.follow(self.gate.tick(now))
        n_held = sum(run.held is not None for run in [*self.gate.runs.values(), *self.gate._waiting.values()])
        assert self.books["came"] == self.books["settled"] + n_held, "a message was dropped without a word"
        stalled = [source for source, (first, last) in self.in_vain.items() if last == now and last - first > 30]
        assert all(self.stalls.of(source, now)[1] for source in stalled), "a rig sends in vain, unnoticed"
        return len(stalled)


@pytest.mark.parametrize("seeds", [range(k, k + 30) for k in (0, 30, 60)], ids=str)
def test_rigs_never_mix_good_messages_win_and_a_stall_shows(seeds):
    n_stalled = 0
    for seed in seeds:
        chance, service = random.Random(seed), Service()
        rigs = [Rig(number, chance) for number in range(chance.randint(1, 3))]
        for now in np.arange(0, 200, STEP_S).tolist():
            if chance.random() < 0.005:
                service = Service(service.windows.values(), now)
            for rig in chance.sample(rigs, len(rigs)):
                for message in rig.step(now, chance.choice(FAULTS.split()) if chance.random() < 0.04 else None):
                    service.hear(message, rig.source, now)
            n_stalled += service.check(now)

        good = {rig.stream: rig for rig in chance.sample(rigs, len(rigs))}.values()  # The others are switched off.
        for now in np.arange(200, 235, STEP_S).tolist():
            for rig in good:
                rig.habit = None
                service.hear(message := rig.next(), rig.source, now)
                if now > 212:
                    window = service.windows[rig.stream]
                    assert window.messages[-1] is message and window.until == message.until, f"seed {seed}"
            service.check(now)
        assert [service.stalls.of(rig.source, now)[1] for rig in rigs] == [None] * len(rigs), f"seed {seed}"
    assert n_stalled, "the model must reach the state that it is to check"


@pytest.mark.parametrize(("period_s", "lead_s", "rate"), [(25, 0, 1), (1, 15, 1), (1, 0, 0), (1, 0, 0.01)])
def test_a_slow_rig_a_lagging_clock_and_a_silent_culture_are_no_stall(period_s, lead_s, rate):
    service, chance = Service(), random.Random(0)
    for seq, now in enumerate(range(period_s, 600, period_s)):
        samples = np.array([1000 * (now + lead_s) - 1] * (chance.random() < rate), np.int64)
        message = Spikes("rig", "a", seq, 1000, 1, samples, np.zeros(samples.size, np.uint32), 1000 * now)
        service.stalls.came(message, "rig0", now)
        for out in [*service.gate.admit(message, "rig0", now), *service.gate.tick(now + 0.9 * period_s)]:
            service.stalls.passed(out, source="rig0", is_analysed=True)
        assert service.stalls.of("rig0", now)[1] is None
