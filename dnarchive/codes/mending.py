"""Mend reads that are at most two edits from a codeword, at a small part of the turbo loop's cost.

A code's fingerprints give a number for each base at each place, whose XOR over a word is 0 for codewords alone. Each
possible edit changes that sum by a term of its own. So one edit is found by a scan, and two meet in a hash table.
The first codeword found is given. A banded code has close neighbours, so only a checksum can tell that it is right.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import i64, inline, kernel, u64

MOST_EDITS = 2
BITS_PER_GUESS, SPARE_BITS = 9, 8  # about 2^9 edits are tried for each; so much redundancy must be left after that
MENDED_ODDS = np.array([8.0, 4.0, 1.0], np.float32)  # by its edits: log2 of the odds that a word is right, at most
# The kinds of edit, each by how far it moves the later bases of the read along the word.
_INSERTION, _SUBSTITUTION, _DELETION = -1, 0, 1
_SLOTS = 1 << 13  # of two terms that share a slot, one is lost, so a few reads in a hundred are not mended
_NONE = -1


class Mended(NamedTuple):
    found: np.ndarray  # int64: the places in `which` of the windows that gave a codeword
    words: np.ndarray  # uint8 (n, L)
    edits: np.ndarray  # int64


class _Space(NamedTuple):
    """Edit 4j + x puts base x before base j of the read, drops base j, or XORs base j of the word with x."""

    read: np.ndarray  # uint8: the bases of one window
    sums: np.ndarray  # uint64 (shifts, bases + 1): of the read's first bases, each moved along by a shift
    terms: np.ndarray  # uint64 (3, edits): of the substitutions, and of a first and a second insertion or deletion
    slots: np.ndarray  # uint16 (2, _SLOTS): by its term, a substitution, and a second insertion or deletion


def edits_to_mend(redundancy: float) -> int:
    """As many as a code with so many bits of it can tell from chance."""
    return max(0, min(MOST_EDITS, int(redundancy - SPARE_BITS) // BITS_PER_GUESS))


def mend(windows: Windows, which: np.ndarray, flipped: bool, fingerprints: np.ndarray, most_edits: int) -> Mended:
    """Try the windows `which`, on their other strand if `flipped`. Those with unknown bases are left out."""
    length, longest = len(fingerprints), len(fingerprints) + MOST_EDITS
    padded = np.zeros((longest + 2 * MOST_EDITS, 4), u64)
    padded[MOST_EDITS : MOST_EDITS + length] = fingerprints[:, :4]
    space = _Space(
        np.empty(longest, np.uint8),
        np.zeros((2 * MOST_EDITS + 1, longest + 1), u64),
        np.zeros((3, 4 * longest + 4), u64),
        np.zeros((2, _SLOTS), np.uint16),
    )
    space.terms[0, : 4 * length] = (fingerprints[:, :4] ^ fingerprints[:, :1]).ravel()
    out = Mended(np.empty(len(which), np.int64), np.empty((len(which), length), np.uint8), np.empty_like(which))
    count = _mend(windows.arrays, which, flipped, padded, most_edits, space, out)
    return Mended(*(column[:count] for column in out))


@kernel
def _mend(
    windows: WindowArrays,
    which: np.ndarray,
    flipped: bool,
    prints: np.ndarray,
    most_edits: int,
    space: _Space,
    out: Mended,
) -> int:
    length, count = out.words.shape[1], 0
    _fill_slots(space.terms[0, : 4 * length], 1, space.slots[0])
    for place in range(len(which)):
        row, start, end = windows.rows[which[place]], windows.spans[which[place], 0], windows.spans[which[place], 1]
        if abs(end - start - length) > most_edits or start < 0 or end > len(row):
            continue
        source, read, seen = row[start:end], space.read[: end - start], np.uint8(0)
        for j in range(len(source)):
            seen |= source[j]
            read[j] = source[j] & 3
        if seen & UNKNOWN:
            continue
        if flipped:
            for j in range(len(source)):
                read[j] = ~source[u64(len(source) - 1 - j)] & 3
        edits = _mend_read(read, prints, most_edits, space, out.words[count])
        if edits != _NONE:
            out.found[count], out.edits[count] = place, edits
            count += 1
    return count


@inline
def _mend_read(read: np.ndarray, prints: np.ndarray, most_edits: int, space: _Space, word: np.ndarray) -> int:
    """Gives the number of edits, or _NONE."""
    shift = len(word) - len(read)
    target = _sum_up(read, prints, shift, space.sums)
    if shift == 0 and target == 0:
        _apply(read, _SUBSTITUTION, 0, _SUBSTITUTION, 0, word)
        return 0
    if most_edits == 0:
        return _NONE
    if shift:
        _sum_up(read, prints, 0, space.sums)
    substitutions = space.terms[0, : 4 * len(word)]
    for kind in (_SUBSTITUTION, _DELETION, _INSERTION):
        later_kind = shift - kind
        if abs(later_kind) > 1 or (later_kind != _SUBSTITUTION and (kind == _SUBSTITUTION or most_edits == 1)):
            continue
        if later_kind != _SUBSTITUTION:
            _sum_up(read, prints, kind, space.sums)
        terms, later_terms, slots = substitutions, substitutions, space.slots[0]
        if kind != _SUBSTITUTION:
            terms = space.terms[1, : 4 * (len(read) + (kind == _DELETION))]
            _list_terms(prints, 0, kind, space.sums, terms)
        if later_kind == _SUBSTITUTION:
            for edit in range(len(terms)):
                if terms[edit] == target:
                    _apply(read, kind, edit, _SUBSTITUTION, 0, word)
                    return 1
            if most_edits == 1:
                continue
        else:
            later_terms, slots = space.terms[2, : 4 * (len(read) + (later_kind == _DELETION))], space.slots[1]
            _list_terms(prints, kind, later_kind, space.sums, later_terms)
            _fill_slots(later_terms, _step(later_kind), slots)
        for edit in range(0, len(terms), _step(kind)):
            wanted = terms[u64(edit)] ^ target
            later = i64(slots[wanted & u64(_SLOTS - 1)])
            if space.terms[2 * abs(later_kind), u64(later)] != wanted or later >= len(later_terms):
                continue
            if later_kind == _SUBSTITUTION or later >> 2 >= (edit >> 2) + (kind == _INSERTION):
                _apply(read, kind, edit, later_kind, later, word)
                return 2
    return _NONE


@inline
def _step(kind: int) -> int:
    """From one edit to the next that differs."""
    return 4 if kind == _INSERTION else 1


@inline
def _sum_up(read: np.ndarray, prints: np.ndarray, shift: int, sums: np.ndarray) -> np.uint64:
    moved, row, total = prints[MOST_EDITS + shift :], sums[MOST_EDITS + shift], u64(0)
    for j in range(len(read)):
        total ^= moved[j, u64(read[j])]
        row[j + 1] = total
    return total


@inline
def _list_terms(prints: np.ndarray, shift: int, kind: int, sums: np.ndarray, terms: np.ndarray) -> None:
    """Of each insertion or each deletion, after edits that have moved the read along by `shift`."""
    before, after = sums[MOST_EDITS + shift], sums[MOST_EDITS + shift + kind, i64(kind == _INSERTION) :]
    moved, added = prints[MOST_EDITS + shift :], ~u64(0) if kind == _DELETION else u64(0)
    for j in range(len(terms) // 4):
        both = before[j] ^ after[j]
        for x in range(4):
            terms[4 * j + x] = both ^ moved[j, x] & added


@inline
def _fill_slots(terms: np.ndarray, step: int, slots: np.ndarray) -> None:
    """The last of equal terms stays. What earlier reads have left fails the comparison of terms."""
    for edit in range(0, len(terms), step):
        slots[terms[u64(edit)] & u64(_SLOTS - 1)] = edit


@kernel
def _apply(read: np.ndarray, first_kind: int, first: int, later_kind: int, later: int, word: np.ndarray) -> None:
    edits = (first_kind, first), (later_kind, later)
    taken = made = 0
    for kind, edit in edits:
        if kind != _SUBSTITUTION:
            made += _copy(read[taken : edit >> 2], word[made:])
            taken = (edit >> 2) + (kind == _INSERTION)
        if kind == _DELETION:
            word[made] = edit & 3
            made += 1
    _copy(read[taken:], word[made:])
    for kind, edit in edits:
        if kind == _SUBSTITUTION:
            word[edit >> 2] ^= edit & 3


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> int:
    for j in range(len(source)):
        target[j] = source[j]
    return len(source)
