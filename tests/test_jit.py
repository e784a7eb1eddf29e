import os
import subprocess
import sys

PROGRAM = "import numpy; from d2dsim.radio.channel import powers; print(powers(numpy.full((2, 2), 3.0)))"


def run_with_cache(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout == "36.0\n"
    return done.stderr


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    assert run_with_cache(tmp_path).count("Compiling") == 1
    assert run_with_cache(tmp_path) == ""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert "Set NUMBA_CACHE_DIR" in run_with_cache(tmp_path / "file")
