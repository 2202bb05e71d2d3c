"""A program written against a release works in every later one: facts may be added, and none may go."""

import ast
import json
import re
from importlib import import_module
from pathlib import Path

import public_surface
import pytest

ROOT = Path(__file__).parents[1]
RELEASES = "13c8042", "42fb608"


def broken(released, now):
    """A histogram's keys are data, which follow from the bases that a release chooses."""
    released = {
        subject: [one for one in facts if not re.search(r"histogram\.\d+$", one)] for subject, facts in released.items()
    }
    gone = [subject for subject in released if subject not in now]
    return gone + [
        f"{subject}: {fact}" for subject in now for fact in released.get(subject, ()) if fact not in now[subject]
    ]


@pytest.mark.parametrize("part", public_surface.PARTS)
def test_all_that_was_released_is_still_there(part):
    now = public_surface.PARTS[part]()
    for release in RELEASES:
        released = json.loads((ROOT / f"tests/golden/releases/{release}.json").read_text(encoding="utf-8"))
        assert broken(released[part], now) == [], release


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda reads, output=None, *, jobs=1, more=0: None, False),
        (lambda reads, output=None, jobs=1: None, False),
        (lambda paths, output=None, *, jobs=1: None, True),
        (lambda reads, more=0, output=None, *, jobs=1: None, True),
        (lambda reads, *, output=None, jobs=1: None, True),
        (lambda reads, output=None, *, jobs=2: None, True),
        (lambda reads, output=None, *, jobs=1, more: None, True),
        (lambda reads, output=None: None, True),
    ],
)
def test_a_break_is_told_from_an_addition(changed, breaks):
    released = {"f": public_surface.call_facts(lambda reads, output=None, *, jobs=1: None)}
    assert bool(broken(released, {"f": public_surface.call_facts(changed)})) == breaks


def test_the_manual_uses_public_names_only():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    used = set()
    for program in re.findall(r"```python\n(.*?)```", pages, re.DOTALL):
        for node in ast.walk(ast.parse(program)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dnarchive"):
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("dnarchive", "study"):
                used.add(f"{'dnarchive.' * (node.value.id == 'study')}{node.value.id}.{node.attr}")
    packages = "dnarchive", "dnarchive.study"
    public = {f"{package}.{name}" for package in packages for name in import_module(package).__all__}
    assert len(used) > 15 and used - public == {"dnarchive.study"}
