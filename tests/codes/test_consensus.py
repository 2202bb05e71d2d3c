from collections import Counter

import numpy as np
import pytest
from helpers import NANOPORE, last_row, noisy, random_bases

from dnarchive.bases import QUALITY_SHIFT, to_codes, to_letters
from dnarchive.codes.consensus import find_consensus
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.located import STRONG_LINK

RNG = np.random.default_rng(0)
WORDS = [random_bases(100, RNG) for _ in range(40)]


def voted(reads, size, rounds):
    windows = Windows.around([to_codes(read) for read in reads], 100)
    windows, alike = find_consensus(windows, np.arange(0, len(reads) + 1, size), 100, rounds, 8)
    return [to_letters(row[start:stop]) for row, (start, stop) in zip(windows.rows, windows.spans, strict=True)], alike


def test_with_substitutions_alone_it_is_the_plain_majority():
    reads = [word[:at] + "ACGT"[at % 4] + word[at + 1 :] for word in WORDS for at in (20, 20, 41, 41, 41)]
    groups = [reads[first : first + 5] for first in range(0, len(reads), 5)]
    plain = ["".join(Counter(column).most_common(1)[0][0] for column in zip(*group, strict=True)) for group in groups]
    assert voted(reads, 5, 1)[0] == plain != WORDS


@pytest.mark.parametrize(("rounds", "least"), [(1, 30), (2, 35)])
def test_noisy_reads_give_their_word(rounds, least):
    words, alike = voted(noisy(WORDS, NANOPORE, 9), 9, rounds)
    edits = [last_row(word, found)[-1] for word, found in zip(WORDS, words, strict=True)]
    assert edits.count(0) >= least and max(edits) <= 2 and (alike >= STRONG_LINK).all()


def test_a_stranger_is_outvoted_and_shown():
    words, alike = voted([WORDS[0]] * 3 + [WORDS[1]] + [WORDS[0][:40] + "N" + WORDS[0][41:]], 5, 2)
    assert words == WORDS[:1] and (alike >= STRONG_LINK).tolist() == [True, True, True, False, True]


@pytest.mark.parametrize("doubted", [[0, 1], [2, 3]])
def test_qualities_settle_a_tie(doubted):
    word = to_codes(WORDS[0])
    reads = np.tile(word | 15 << QUALITY_SHIFT, (4, 1))
    reads[doubted, 50] = word[50] ^ 1 | 2 << QUALITY_SHIFT
    windows, _ = find_consensus(Windows.around(list(reads), 100), np.array([0, 4]), 100, 1, 8)
    assert to_letters(windows.rows[0, slice(*windows.spans[0])]) == WORDS[0]


@pytest.mark.parametrize("quality", [3, 21])
def test_one_quality_for_all_bases_changes_no_vote(quality):
    reads = [to_codes(read) for read in noisy(WORDS, NANOPORE, 5)]
    plain, flat = (
        find_consensus(Windows.around([read | bits for read in reads], 100), np.arange(0, 201, 5), 100, 1, 8).windows
        for bits in (0, quality << QUALITY_SHIFT)
    )
    assert (plain.rows == flat.rows).all(axis=1).mean() >= 0.95
