"""The command line: arguments in, calls to the public API, tables and progress out."""

from d2dsim.cli.commands import app


def main() -> None:
    app(prog_name="d2dsim")
