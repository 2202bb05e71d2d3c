"""The bit-parallel edit distances against the plain table."""

import numpy as np
from helpers import last_row
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.edit_distance import best_match, edit_distance

SEEDED = settings(max_examples=60)


@SEEDED
@given(st.integers(20, 330), st.integers(-20, 20), st.integers(0, 1 << 30))
def test_edit_distance_is_that_of_the_table(length, longer, seed):
    rng = np.random.default_rng(seed)
    a, b = (
        to_letters(rng.choice(5, size, p=[0.24] * 4 + [0.04]).astype(np.uint8)) for size in (length, length + longer)
    )
    assert edit_distance(to_codes(a), to_codes(b)) == last_row(a, b)[-1]


@SEEDED
@given(st.text("ACGT", min_size=1, max_size=64), st.text("ACGT", max_size=120))
def test_best_match_gives_the_best_place(pattern, text):
    row = last_row(pattern, text, anywhere=True)
    assert best_match(to_codes(pattern), to_codes(text)) == (min(row), row.index(min(row)))
