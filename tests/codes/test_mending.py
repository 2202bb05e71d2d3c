import numpy as np
import pytest
from broken import DESCRIPTOR, payloads
from helpers import last_row, other_strand

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.mending import mend
from dnarchive.codes.windows import Windows

WORDS = payloads(24)


def edited(word, kinds, rng):
    for kind in kinds:
        at, base = rng.integers(len(word)), "ACGT"[rng.integers(4)]
        new = {"s": "ACGT".replace(word[at], "")[rng.integers(3)], "i": base + word[at], "d": ""}[kind]
        word = word[:at] + new + word[at + 1 :]
    return word


def bits_of(words):
    return np.stack([words >> 1, words & 1], axis=2).reshape(len(words), -1).astype(np.int64)


def mended(reads, flipped=False, most_edits=2):
    windows = Windows.around([to_codes(other_strand(read) if flipped else read) for read in reads], 150)
    return mend(windows, np.arange(len(reads)), flipped, DESCRIPTOR.code.fingerprints, most_edits)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("kinds", ["", "s", "i", "d", "ss", "si", "sd", "ii", "id", "dd"])
def test_up_to_two_edits_are_mended_and_counted_as_the_plain_table_does(kinds, flipped):
    rng = np.random.default_rng(len(kinds))
    reads = [edited(word, kinds, rng) for word in WORDS]
    found, words, edits = mended(reads, flipped)
    assert len(found) >= len(WORDS) - 4 * (len(kinds) == 2)
    letters = [to_letters(word) for word in words]
    assert edits.tolist() == [last_row(word, reads[place])[-1] for word, place in zip(letters, found, strict=True)]
    assert not (DESCRIPTOR.code.inner.matrix @ bits_of(words).T % 2 != DESCRIPTOR.code.inner.parity[:, None]).any()
    assert sum(word == WORDS[place] for word, place in zip(letters, found, strict=True)) >= 24 - 5 * len(kinds)


@pytest.mark.parametrize("most_edits", [0, 1, 2])
def test_one_edit_too_many_or_an_unknown_base_gives_nothing(most_edits):
    word = WORDS[0]
    changed = "".join(
        other_strand(base) if at in (9, 60, 120)[: most_edits + 1] else base for at, base in enumerate(word)
    )
    assert mended([changed, word[:70] + "N" + word[71:], word], most_edits=most_edits).found.tolist() == [2]
