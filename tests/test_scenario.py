import tomllib
from pathlib import Path

import numpy as np
import pytest

from d2dsim import InputError, Scenario


def read(content):
    Path("s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario.from_file("s.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[network]\npiars = 3", "network.piars: unknown key; did you mean 'network.pairs'"),
        ("[netwrok]\npairs = 3", "did you mean 'network'"),
        ("pairs = 3", "did you mean 'network.pairs'"),
        ("[control]\nlatency = 3", "did you mean 'control.latency_ms'"),
        ("[channel]\nfading = 'raleigh'", "did you mean 'rayleigh'"),
        ("slots = '10'", "slots: must be a valid integer, not '10'; write it without quotes"),
        ("slots = true", "slots: must be a valid integer"),
        ("slots = 0", "slots: must be greater than or equal to 1"),
        ("slot_ms = nan", "slot_ms: must be a finite number"),
        ("[fairness]\nweights = [1, -2]", "fairness.weights.1: must be greater than or equal to 0"),
        ("network = 3", r"write \[network\]"),
        ("slots = 1\nSlots = 2", "slots is given twice"),
        ("slot_ms = 1,5", "line 1.*decimal point"),
        ("[scheduler]\nname = fplinq", "put text in double quotes"),
        ("[scheduler]\nname = “fplinq”", "straight quotes"),
        ('[channel]\nfile = "C:\\data\\h.npy"', "write paths with /"),
        ("[channel]\nfile = 'é.npy'".encode("cp1252"), "not UTF-8"),
        ("[network]\nantennas = 2\n[channel]\nfading = 'none'", "is for single antennas"),
        ("[network]\nmin_distance_m = 70", "above max_distance_m"),
        ("[network]\nnodes_file = 'a.csv'", "go together"),
    ],
)
def test_a_wrong_scenario_names_the_file_the_key_and_the_mend(content, message):
    with pytest.raises(InputError, match=f"s.toml: .*{message}"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_scenario_as_people_save_it(encoding):
    text = '# café\r\nSlots = 1e3\r\n\r\n[ Control ]\r\n"Latency ms" = 2\r\nMODE = " Message Passing"\r\nbits = "None"'
    assert read(text.encode(encoding)) == Scenario(control={"latency_ms": 2.0, "mode": "message_passing"})


@pytest.mark.parametrize("comments", [False, True])
def test_every_setting_is_written_and_reads_back(comments):
    options = {"Name": 'a"b', "deep": {"list": [1, 2.5]}}
    scenario = Scenario(seed=np.int64(3), scheduler={"options": options}, fairness={"weights": np.ones(2)})
    assert read(scenario.to_toml(comments)) == scenario
    written = tomllib.loads(scenario.to_toml(comments))
    assert all(key.split(".")[-1] in (written[key.split(".")[0]] if "." in key else written) for key in scenario.flat())


def test_a_relative_path_is_relative_to_the_scenario(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/s.toml").write_text("[channel]\nfile = 'data\\h.npy'")
    scenario = Scenario.from_file("deep/s.toml")
    assert scenario.updated({"seed": 2}).channel.file == str(tmp_path / "deep/data/h.npy")
    assert scenario.channel.fading == "none"


@pytest.mark.parametrize("comments", [False, True])
def test_options_read_back_exactly(comments):
    options = {"a": None, "b": "none", "c": [None, "None", {"d": None}], "e.f": {}, "g": "1\xa0m\r\n", "h": [1, 1.0]}
    again = read(Scenario(scheduler={"options": options}).to_toml(comments))
    assert repr(again.scheduler.options) == repr(options)


def test_an_option_that_would_read_back_as_none_is_refused():
    with pytest.raises(InputError, match=r"scheduler\.options: .* rename that key"):
        Scenario(scheduler={"options": {"a": {"$none": True}}}).to_toml()
