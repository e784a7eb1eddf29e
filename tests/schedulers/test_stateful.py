import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import d2dsim

from support import assert_same_run, small

SOURCE = """
import numpy as np

class Fair:
    def __init__(self):
        self.served, self.turn, self.note = None, 0, "new"

    def __call__(self, problem):
        self.turn += 1
        served = np.zeros(len(problem.weights)) if self.served is None else self.served
        return (served <= np.median(served)) / (1 + self.turn % 3)

    def observe_rates(self, rates_mbps):
        self.served = rates_mbps if self.served is None else 0.9 * self.served + rates_mbps

    def save_state(self):
        return vars(self)

    def restore_state(self, state):
        assert type(state["turn"]) is int and state["note"] == "new"
        vars(self).update(state)

fair = Fair()
"""
LATE = {"mode": "centralized", "timing": "pipelined", "latency_ms": 7, "jitter_ms": 6, "compute_ms": 4, "loss": 0.1}


@pytest.fixture
def fair():
    Path("fair_one.py").write_text(SOURCE)
    return runpy.run_path("fair_one.py")["Fair"]


class Listener:
    def __init__(self):
        self.told = []

    def __call__(self, problem):
        return problem.rng.random(len(problem.weights))

    def observe_rates(self, rates_mbps):
        self.told.append(rates_mbps)


def stop_at(slot):
    def progress(done, total):
        if done == slot:
            raise KeyboardInterrupt

    return progress


def test_killed_and_resumed_it_equals_an_unbroken_run(fair):
    scenario = small(scheduler__name="fair_one:fair", output__checkpoint_s=0, control=LATE)
    Path("s.toml").write_text(scenario.to_toml())
    program = "import d2dsim, os; d2dsim.run('s.toml', 'run', progress=lambda done, _: done == 9 and os._exit(9))"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 9
    unbroken = d2dsim.run("s.toml")  # which must leave the module's object as it was
    assert_same_run(d2dsim.run("s.toml", "run", resume=True), unbroken)
    with np.load("run/checkpoint.npz", allow_pickle=False) as stored:
        assert stored["scheduler.array0"].shape == (6,)


@pytest.mark.parametrize("control", [{}, {"mode": "centralized", "report_period_slots": 3, "bits": 6}, LATE])
@pytest.mark.parametrize("checkpoint_s", [0, 1000])
def test_it_resumes_from_the_object_that_was_interrupted(fair, control, checkpoint_s):
    scenario, used = small(control=control, slots=12, output__checkpoint_s=checkpoint_s), fair()
    with pytest.raises(KeyboardInterrupt):
        d2dsim.run(scenario, "run", scheduler=used, progress=stop_at(5))
    assert used.turn
    assert_same_run(d2dsim.run(scenario, "run", scheduler=used, resume=True), d2dsim.run(scenario, scheduler=fair()))


def test_each_run_of_a_sweep_starts_from_a_fresh_copy(fair):
    runs = d2dsim.sweep(small(), {"scheduler.name": [mine := fair()]}, drops=3, jobs=1).points[0].runs
    assert mine.turn == 0
    assert runs == {k: d2dsim.run(small(drop=k), scheduler=fair()).summary for k in range(3)}


def test_an_ideal_scheduler_is_told_every_slot():
    result = d2dsim.run(small(), scheduler=(listener := Listener()))
    np.testing.assert_array_equal(listener.told, result.trace("rates_mbps"))


def test_the_entity_is_told_only_what_receivers_report_and_pay_for():
    scenario = small(control={"mode": "centralized", "report_period_slots": 4})
    result = d2dsim.run(scenario, scheduler=(listener := Listener()))
    np.testing.assert_allclose(listener.told, result.trace("rates_mbps").reshape(5, 4, 6).mean(1)[:-1])
    deaf = d2dsim.run(scenario, scheduler=lambda problem: Listener()(problem))
    assert result.summary["control"]["bits"] - deaf.summary["control"]["bits"] == 5 * 6 * 64
    d2dsim.run(scenario.updated({"control.loss": 1}), scheduler=(listener := Listener()))
    np.testing.assert_array_equal(listener.told, np.zeros((4, 6)))


def test_state_that_was_not_saved_never_resumes_in_silence(caplog):
    class Counter:
        calls = 0

        def __call__(self, problem):
            self.calls += 1
            return np.full(6, 1 / self.calls)

    d2dsim.run(small(slots=3), "counted", scheduler=Counter())
    d2dsim.run(small(slots=5), "counted", scheduler=Counter(), resume=True)
    assert "has no save_state" in caplog.text
    d2dsim.run(small(slots=3), "told", scheduler=Listener())
    with pytest.raises(d2dsim.InputError, match="saved nothing"):
        d2dsim.run(small(slots=5), "told", scheduler=Listener(), resume=True)
    assert d2dsim.load("told").summary["slots"] == 3


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"save_state": lambda _: {"x": {1, 2}}}, "only a pickle"),
        ({"save_state": lambda _: [1]}, "return a dict"),
        ({"save_state": lambda _: 1 / 0}, "save_state failed with ZeroDivisionError"),
        ({"restore_state": None}, "only one of"),
    ],
)
def test_state_that_cannot_be_saved_is_refused_before_anything_is_written(fair, methods, message):
    with pytest.raises(d2dsim.InputError, match=message):
        d2dsim.run(small(), "run", scheduler=type("Bad", (fair,), methods)())
    assert not Path("run").exists()


def test_a_class_is_not_taken_for_its_object(fair):
    with pytest.raises(d2dsim.InputError, match=r"is a class; give an object of it, as in: mine = Fair\(\)"):
        d2dsim.run(small(scheduler__name="fair_one:Fair"))


def test_in_a_protocol_only_a_receiver_learns_what_was_delivered():
    told = []

    class Curious:
        def __init__(self, node):
            self.node = node

        def negotiate(self):
            """It sends nothing."""

        def end_slot(self, rates_mbps):
            told.extend(rates_mbps)

    scenario = small(slots=3, control__mode="message_passing")
    protocol = d2dsim.Protocol("loud", transmitter=lambda node: node.transmit(1.0), receiver=Curious)
    rates = d2dsim.run(scenario, scheduler=protocol).trace("rates_mbps")
    assert told == rates.ravel().tolist()
    with pytest.raises(d2dsim.InputError, match="only receivers know"):
        d2dsim.run(scenario, scheduler=d2dsim.Protocol("nosy", transmitter=Curious))
