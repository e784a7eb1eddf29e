import ast

from support import ROOT

LAYERS = [
    *("cli", "campaign", "runner", "assembly", "protocols", "sim", "results", "schedulers", "fp"),
    *("radio", "network", "scenario", "files", "numerics", "machine"),
]


def imports():
    for path in (ROOT / "d2dsim").glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in node.names:
                    yield path.relative_to(ROOT).parts[1], (prefix + name.name).split(".")


def test_imports_point_one_way():
    edges = {(layer, name[1]) for layer, name in imports() if name[0] == "d2dsim" and set(name[1:2]) & set(LAYERS)}
    assert ("sim", "schedulers") in edges
    assert not [(a, b) for a, b in edges if LAYERS.index(a) > LAYERS.index(b)]
    assert not {("results", "schedulers"), ("results", "fp")} & edges


def test_only_the_simulation_imports_simpy():
    assert {layer for layer, name in imports() if name[0] == "simpy"} == {"sim"}
