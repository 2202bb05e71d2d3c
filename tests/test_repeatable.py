"""What `conftest.py` promises of the property-based tests."""

import sys
from types import ModuleType

from hypothesis import given, settings
from hypothesis import strategies as st


def drawn():
    examples = []

    @settings(max_examples=300)
    @given(st.binary(), st.integers())
    def draw(data, number):
        examples.append((data, number))

    draw()
    return examples


def test_examples_do_not_depend_on_the_modules_that_are_loaded(tmp_path, monkeypatch):
    before = drawn()
    (path := tmp_path / "constants.py").write_text(f"NUMBERS = {[*range(1000, 1500)]}\nMAGIC = b'magic'")
    module = ModuleType("constants")
    module.__file__ = str(path)
    monkeypatch.setitem(sys.modules, "constants", module)
    assert drawn() == before
