import json

import h5py
import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from d2dsim.schedulers.registry import BUILT_IN

from support import gaussian, network, small


def assert_as_solve(batch, channels, weights, links=None, **options):
    for k, channel in enumerate(channels):
        mine = links[k] if np.ndim(links) == 3 else links
        one = d2dsim.solve(channel, weights[k] if np.ndim(weights) == 2 else weights, links=mine, **options)
        for name in ("rates", "active", "beamformers", "powers_w"):
            np.testing.assert_array_equal(getattr(batch, name)[k], getattr(one, name), strict=True)
    assert len(batch.rates) == len(channels)


def samples(count=7, links=5):
    rng = np.random.default_rng(3)
    return 4 * gaussian(rng, count, links, links), rng.random((count, links))


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("scheduler", BUILT_IN)
def test_every_scheduler_gives_the_digits_of_solve(scheduler):
    h, w = samples()
    options = {"scheduler": scheduler, "noise_w": 0.3, "max_power_w": 0.7}
    assert_as_solve(d2dsim.solve_batch(h, w, **options), h, w, **options)


@pytest.mark.parametrize("jobs", [1, 3])
def test_threads_and_stretches_change_no_digit(jobs, monkeypatch):
    monkeypatch.setattr("d2dsim.campaign.batch._STRETCH_ENTRIES", 25 * 40)
    monkeypatch.setattr("d2dsim.campaign.batch._TURN_ENTRIES", 25 * 3)
    (h, w), seen = samples(100), []
    links = np.column_stack([np.arange(5), [2, 0, 1, 4, 3]])
    batch = d2dsim.solve_batch(h, w, links=links, iterations=7, jobs=jobs, progress=lambda *now: seen.append(now))
    assert_as_solve(batch, h, w, links, iterations=7)
    assert seen == [(done, 100) for done in (0, 1, 41, 81, 100)]
    np.testing.assert_array_equal(batch.links, links)


@pytest.mark.parametrize("form", [np.float32, np.asfortranarray, np.ndarray.tolist, list, np.int16])
def test_it_takes_what_people_have(form):
    h, w = samples()
    given = form(abs(h))
    assert_as_solve(d2dsim.solve_batch(given, np.float32(w)), np.asarray(given), np.float32(w))
    assert_as_solve(d2dsim.solve_batch(given, w[0].tolist()), np.asarray(given), w[0])


def test_an_array_in_a_file_and_a_generator_will_do():
    h, w = samples()
    with h5py.File("h.h5", "w") as file:
        assert_as_solve(d2dsim.solve_batch(file.create_dataset("h", data=h), w), h, w)
    assert_as_solve(d2dsim.solve_batch(iter(h)), h, None)


def test_mimo_with_other_links_in_each_sample():
    h, links, w = network(0, (2, 2), flexible=True)
    channels, each = np.stack([h, 2 * h, h.conj()]), np.stack([links, links[::-1], np.roll(links, 1, 0)])
    batch = d2dsim.solve_batch(channels, w, links=each, iterations=5)
    assert_as_solve(batch, channels, w, each, iterations=5)
    np.testing.assert_array_equal(batch.links, each)


def test_a_history_that_stops_early_is_filled_up():
    h, w = samples()
    batch = d2dsim.solve_batch(h, w, history=True, tolerance=1e-3)
    trails = [d2dsim.solve(*sample, history=True, tolerance=1e-3).history for sample in zip(h, w, strict=True)]
    assert len(set(map(len, trails))) > 1
    for row, trail in zip(batch.history, trails, strict=True):
        np.testing.assert_array_equal(row, np.pad(trail, (0, len(row) - len(trail)), "edge"))


class Tiring:
    calls = 0

    def __call__(self, problem, level):
        self.calls += 1
        if problem.weights[0] == 99:
            raise ValueError("too heavy")
        return level * problem.weights / self.calls

    def observe_rates(self, rates_mbps):
        """Marks it as having state."""


def test_workers_give_each_sample_a_fresh_scheduler_and_name_the_one_that_fails():
    (h, w), tiring = samples(12), Tiring()
    batch = d2dsim.solve_batch(h, w, scheduler=tiring, level=0.5, jobs=1)
    np.testing.assert_allclose(batch.powers_w, w / 2)
    assert tiring.calls == 0
    w[9, 0] = 99
    with pytest.raises(d2dsim.InputError, match=r"^sample 9: scheduler .*too heavy"):
        d2dsim.solve_batch(h, w, scheduler=tiring, level=0.5, jobs=2)


@pytest.mark.parametrize("scheduler", ["fplinq", "itlinq"])
@pytest.mark.parametrize("index", [0, 4])
def test_a_bad_sample_is_named(scheduler, index):
    h, w = samples()
    h[index, 1, 2] = h[6, 0, 0] = np.nan
    with pytest.raises(d2dsim.InputError, match=f"^sample {index}: channel: .*receiver 1 and transmitter 2"):
        d2dsim.solve_batch(h, w, scheduler=scheduler)
    w[index, 3] = -1
    with pytest.raises(d2dsim.InputError, match=f"^sample {index}: weights: entry 3"):
        d2dsim.solve_batch(h, w, scheduler=scheduler)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": np.eye(3)}, "or use solve"),
        ({"channels": np.empty((0, 2, 2))}, "is empty"),
        ({"channels": [np.eye(2), np.eye(2), np.eye(3)]}, r"^sample 2: channels: has shape \(3, 3\)"),
        ({"weights": np.ones((6, 5))}, r"give \(5,\) for all samples, or \(7, 5\)"),
        ({"links": np.zeros((2, 5, 2))}, "has 2 samples"),
        ({"jobs": 0}, "jobs"),
        ({"iteratons": 3}, "^iteratons: unknown key"),
        ({"noise_w": -1}, "^noise_w"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(d2dsim.InputError, match=message):
        d2dsim.solve_batch(**{"channels": samples()[0]} | arguments)


def test_the_command_solves_every_sample_and_overwrites_nothing():
    h, w = samples()
    np.savez("set.npz", h=h.transpose(2, 1, 0), w=w)
    given = ["solve", "set.npz", "--variable=h", "--axes=tx,rx,sample", "--weights=set.npz:w"]
    assert "set-solved.npz" in command(*given).stdout
    assert json.loads(command(*given, "--json").stdout)["file"] == "set-solved-2.npz"
    assert command(*given, "--out=a.mat").exit_code == 0
    batch = d2dsim.solve_batch(h, w)
    for stored in (np.load("set-solved.npz"), loadmat("a.mat")):
        np.testing.assert_array_equal(stored["rates"], batch.rates)
        np.testing.assert_array_equal(stored["powers_w"], batch.powers_w)
    assert json.loads(command(*given, "--sample=3", "--json").stdout)["rates"] == batch.rates[3].tolist()
    assert "already exists" in command(*given, "--out=a.mat").stderr
    h[5, 0, 1] = np.inf
    np.savez("set.npz", h=h.transpose(2, 1, 0), w=w)
    assert command(*given).stderr.startswith("error: set.npz, sample 5: the entry for receiver 0 and transmitter 1")


def test_sionnas_batch_axis_is_the_sample():
    h = gaussian(np.random.default_rng(0), 4, 3, 2, 3, 1, 5, 2)
    np.save("h.npy", h)
    read = d2dsim.read_channel("h.npy", axes="sionna", subcarrier=1, slot=2)
    np.testing.assert_array_equal(read, h[..., 2, 1].transpose(0, 1, 3, 2, 4))
    one = d2dsim.read_channel("h.npy", axes="batch,sionna", subcarrier=1, slot=2, sample=3)
    np.testing.assert_array_equal(one, read[3])
    summed = d2dsim.read_channel("h.npy", axes="sionna_cir", slot=1)
    np.testing.assert_allclose(summed, h[..., 1].sum(-1).transpose(0, 1, 3, 2, 4))
    with pytest.raises(d2dsim.InputError, match="has no sample 4"):
        d2dsim.read_channel("h.npy", axes="sionna_cir", slot=1, sample=4)
    np.savez("h.npz", h=h, tau=np.ones((4, 3, 3, 5)))
    with pytest.raises(d2dsim.InputError, match="impulse response"):
        d2dsim.read_channel("h.npz", axes="sionna", variable="h", subcarrier=0, slot=0)


def test_in_a_sweep_samples_are_the_drops():
    h = 1e-4 * gaussian(np.random.default_rng(0), 3, 4, 5, 5)
    np.save("all.npy", h)
    scenario = small(slots=4, channel={"file": "all.npy", "axes": "sample,slot,rx,tx"})
    runs = d2dsim.sweep(scenario, jobs=1).points[0].runs
    assert list(runs) == [0, 1, 2]
    for k, summary in runs.items():
        np.save(f"{k}.npy", h[k])
        alone = d2dsim.run(small(slots=4, channel={"file": f"{k}.npy", "axes": "slot,rx,tx"})).summary
        assert summary["link_rates_mbps"] == alone["link_rates_mbps"]
    with pytest.raises(d2dsim.InputError, match=r"has 3 samples.*drops to at most 3"):
        d2dsim.sweep(scenario, drops=4, jobs=1)
    with pytest.raises(d2dsim.InputError, match="no drop 3"):
        d2dsim.run(scenario.updated({"drop": 3}))
