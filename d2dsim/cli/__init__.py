"""The command line: arguments in, calls to the public API, tables and progress out."""

import io
import sys

from d2dsim.cli.commands import app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no ±
    app(prog_name="d2dsim")
