import os
import subprocess
import sys

PROGRAM = "import numpy; from d2dsim.radio.channel import powers; print(powers(numpy.full((2, 2), 3.0)))"
MIMO_RUN = """
import d2dsim
changes = {"slots": 10, "network.pairs": 10, "network.antennas": 2, "output.plots": "none"}
print(d2dsim.run(d2dsim.Scenario().updated(changes)).trace().tolist())
"""


def python(program, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)


def run_with_cache(folder):
    done = python(PROGRAM, folder)
    assert done.stdout == "36.0\n"
    return done.stderr


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    assert run_with_cache(tmp_path).count("Compiling") == 1
    assert run_with_cache(tmp_path) == ""


def test_the_run_that_compiles_gives_the_same_digits_as_later_ones(tmp_path):
    first, later = (python(MIMO_RUN, tmp_path / "cache") for _ in range(2))
    assert "Compiling" in first.stderr
    assert "Compiling" not in later.stderr
    assert first.stdout == later.stdout


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert "Set NUMBA_CACHE_DIR" in run_with_cache(tmp_path / "file")
