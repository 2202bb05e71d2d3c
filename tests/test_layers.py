"""Imports point one way, and the layout keeps the rules that docs/architecture.md gives."""

import ast
from collections import defaultdict
from functools import cache
from pathlib import Path

import dnarchive

# A package may import only those before it. The modules at the top level come before all.
LAYERS = [
    "system",
    "jit",
    "codes",
    "format",
    "files",
    "reads",
    "runners",
    "lab",
    "planner",
    "decode",
    "diagnose",
    "collection",
    "tube",
    "watch",
    "kit",
    "jobs",
    "study",
    "report",
    "cli",
]
DECODE_ORDER = (
    "options values stages state steps floods run_stats first_pass cluster_pass whole fragments sorting policy driver"
)
DECODE_RANKS = {name: rank for rank, name in enumerate([*DECODE_ORDER.split(), "restorer"])}
READS_RANKS = {
    "batch": 0,
    "faults": 0,
    "opening": 1,
    "parsing": 2,
    "in_memory": 3,
    "pairing": 3,
    "source": 3,
    "counting": 4,
    "parse_file": 4,
    "left_out": 4,
    "survey": 5,
    "cut_sources": 5,
    "samples": 5,
    "find_sources": 6,
    "read_batches": 7,
    "source_parts": 8,
}
ROOT = Path(dnarchive.__file__).parent
MODULES = sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py", ROOT / "__main__.py"})


@cache
def imports():
    """Each module's path below the package, with each full name that it imports. Both are split at their dots."""
    found = []
    for path in MODULES:
        own = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found += [(own, f"{prefix}{alias.name}".split(".")) for alias in node.names]
    return found


def rank(name):
    return LAYERS.index(name) if (ROOT / name).is_dir() else -1


def test_no_module_imports_a_higher_layer():
    assert [(own, name) for own, name in imports() if name[0] == "dnarchive" and rank(name[1]) > rank(own[0])] == []


def test_no_part_of_a_package_imports_what_drives_it():
    for package, ranks in ("decode", DECODE_RANKS), ("reads", READS_RANKS):
        inner = {
            (own[1], name[2]) for own, name in imports() if own[0] == package and name[:2] == ["dnarchive", package]
        }
        assert len(inner) > 10
        assert [(one, other) for one, other in inner if one != other and ranks[other] >= ranks[one]] == []


def test_a_stage_imports_no_other():
    stages = ["dnarchive", "decode", "stages"]
    pairs = {(own[2], name[3]) for own, name in imports() if list(own[:2]) == stages[1:] and name[:3] == stages}
    assert pairs and all(one == other for one, other in pairs)


def test_the_work_of_a_step_knows_no_policy():
    used = {name[2] for own, name in imports() if own[1:] in [("whole",), ("fragments",)] and name[1:2] == ["decode"]}
    assert "steps" in used and not used & {"policy", "driver", "whole", "fragments"}


def test_only_the_runners_know_how_decoding_is_spread_over_cores():
    parallel = {"threading", "concurrent", "multiprocessing", "dask", "distributed"}
    assert {own[0] for own, name in imports() if name[0] in parallel} & {"decode", "watch", "jobs", "runners"} == {
        "runners"
    }


def test_only_a_command_and_its_job_share_a_name():
    packages = defaultdict(list)
    for path in MODULES:
        packages[path.stem].append(path.parent.name)
    del packages["__init__"]
    assert {name: found for name, found in packages.items() if len(found) > 1 and found != ["cli", "jobs"]} == {}


def test_the_public_names_exist():
    assert all(callable(getattr(dnarchive, name)) for name in dnarchive.__all__)
