"""Imports point one way."""

import ast
from pathlib import Path

import dnarchive

# A package may import only those before it. The modules at the top level come before all.
LAYERS = ["codes", "format", "files", "reads", "lab", "planner", "decode", "cluster", "jobs", "study", "report", "cli"]
ROOT = Path(dnarchive.__file__).parent


def rank(name):
    return LAYERS.index(name) if (ROOT / name).is_dir() else -1


def test_no_module_imports_a_higher_layer():
    upward = []
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py", ROOT / "__main__.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dnarchive."):
                upward += [(path.name, node.module)] * (
                    rank(node.module.split(".")[1]) > rank(path.relative_to(ROOT).parts[0])
                )
    assert upward == []


def test_the_public_names_exist():
    assert all(callable(getattr(dnarchive, name)) for name in dnarchive.__all__)
