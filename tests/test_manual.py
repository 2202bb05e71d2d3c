"""The manual's commands and programs run as they are printed, and its links lead somewhere.

Only `sh` blocks are run. Commands that install, or that wait for a sequencer, go in `shell` or `bat` blocks.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import tree
from systems import needs_posix

from dnarchive.lab.primers import BUILT_IN

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/lab-guide.md", "docs/fragments.md", "docs/storage.md", "docs/kit.md"]
)
@needs_posix
def test_the_commands(folder, page):
    lines = [
        line
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith(("dnarchive ", "python "))
    ]
    assert len(lines) >= 3
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", "\n".join(lines)], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    assert tree(folder / "restored/sample_data") == tree(ROOT / "sample_data")


AGE_KEYGEN = """import sys, pyrage
_, option, name = sys.argv
if option == "-o":
    print(pyrage.x25519.Identity.generate(), file=open(name, "w"))
else:
    print(pyrage.x25519.Identity.from_str(open(name).read().strip()).to_public())
"""


@pytest.mark.slow
@needs_posix
def test_three_years_of_a_collection(folder):
    """Where age is not installed, a script stands in for its key generator."""
    (stand_in := folder / "age-keygen").write_text(f"#!/usr/bin/env python\n{AGE_KEYGEN}")
    stand_in.chmod(0o755)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], str(folder)])
    script = "".join(blocks("docs/collections.md", "sh"))
    subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    name, restored = "survey/2026/spring/pond.csv", tree(folder / "restored/sample_data")
    [older] = restored.keys() - tree(folder / "sample_data").keys()
    assert restored.pop(older) == (ROOT / "sample_data" / name).read_bytes() != restored[name]
    assert restored == tree(folder / "sample_data") and tree(folder / "restored/staff") == tree(folder / "staff")
    assert (folder / "request/sample_data" / name).read_bytes() == restored[name]


@pytest.mark.slow
def test_the_python_example(folder):
    program = "".join(blocks("docs/commands.md", "python"))
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
    assert tree(folder / "restored/sample_data") == tree(ROOT / "sample_data")


@pytest.mark.slow
def test_the_page_for_researchers(folder):
    """Its programs assert what its text says of them."""
    program = "".join(blocks("docs/research.md", "python"))
    assert program.count("assert ") >= 3
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)


def test_the_manual_lists_the_built_in_primers():
    listed = re.findall(r"^\| `(\w+)` \| `([ACGT]+)` \| `([ACGT]+)` \|$", prose(ROOT / "docs/oligos.md"), re.MULTILINE)
    assert listed == [(name, pair.forward, pair.reverse) for name, pair in BUILT_IN.items()]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name} links to {name}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"
