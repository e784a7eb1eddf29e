"""The command line: arguments in, calls to the public API, tables and progress out."""

import atexit
import gc
import io
import sys

from d2dsim.cli.commands import app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no ±
    # Imports make many objects that live to the end. Searching them for garbage would slow every start and exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    app(prog_name="d2dsim")
