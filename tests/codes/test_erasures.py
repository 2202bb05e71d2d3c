"""Unknown bases are solved for as trying every one would, and mixed codewords are told apart."""

from itertools import product

import numpy as np
import pytest

from dnarchive.bases import UNKNOWN
from dnarchive.codes import reed_solomon
from dnarchive.codes.erasures import Erasure, fill_erasures, solve
from dnarchive.codes.galois import eliminate
from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor

USUAL, DENSE = Descriptor(150, 48, 15, 12, 4, 671, 379), Descriptor(100, 96, 11, 8, 4, 40, 8)


def payloads(pool, count=40):
    rows = np.random.default_rng(0).integers(0, 1 << 16, (count, pool.columns), np.uint16)
    return pool.code.encode(np.arange(count), rows, Constraints().screen(pool.length))[0]


def every_version(word, places):
    versions = np.tile(word, (4 ** len(places), 1))
    versions[:, places] = list(product(range(4), repeat=len(places)))
    return versions


@pytest.mark.parametrize("pool", [USUAL, DENSE], ids=["usual", "dense"])
@pytest.mark.parametrize("places", [[0, 1, 2, 3], [40, 41, 42, 43], [5, 50, 77], [-5, -4, -3, -2, -1]])
def test_solving_gives_what_trying_every_base_does(pool, places):
    words, places, code = payloads(pool), np.array(places) % pool.length, pool.code
    reads = words.copy()
    reads[:, places] = 0
    parsed = [code.parse(every_version(word, places)) for word in words]
    is_unique = [np.count_nonzero(one.valid & (one.indices < pool.oligos)) == 1 for one in parsed]
    sums = np.bitwise_xor.reduce(code.fingerprints[np.arange(pool.length), every_version(words[0], places)], axis=1)
    free = Erasure(code.fingerprints, places).free_bits
    assert np.count_nonzero(sums == 0) == 2**free
    filled, _ = solve(reads, places, code.solver(pool.oligos))
    assert filled.found.tolist() == (np.flatnonzero(is_unique).tolist() if free < pool.checksum_bits else [])
    assert (filled.words == words[filled.found]).all()


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("edit", ["none", "substitution", "deletion before", "deletion after"])
def test_a_read_of_fixed_length_with_dead_cycles_and_an_edit(edit, flipped):
    words = payloads(USUAL)
    reads = words.copy()
    if edit == "substitution":
        reads[:, 60] ^= 1
    elif edit != "none":
        reads = np.pad(
            np.delete(reads, 10 if "before" in edit else 60, axis=1), ((0, 0), (int(flipped), int(not flipped)))
        )
    reads = reads[:, ::-1] ^ 3 if flipped else reads
    reads[:, slice(-34, -30) if flipped else slice(30, 34)] = UNKNOWN
    windows = Windows.around(list(reads), USUAL.length, edge=BOUNDED)
    filled = fill_erasures(windows, np.arange(len(reads)), flipped, USUAL.code.solver(USUAL.oligos))
    assert (filled.words == words[filled.found]).all() and len(filled.found) >= 0.8 * len(reads)


def test_elimination():
    basis, null_sets = eliminate([0b110, 0b011, 0b101, 0, 0b1000])
    assert basis == {2: (0b110, 0b1), 1: (0b011, 0b10), 3: (0b1000, 0b10000)} and null_sets == [0b111, 0b1000]


@pytest.mark.parametrize("differing", [1, 20, 200])
def test_two_mixed_codewords_are_told_apart(differing):
    rng, parity = np.random.default_rng(differing), 100
    both = np.tile(rng.integers(0, 1 << 16, (300, 6), np.uint16), (2, 1, 1))
    both[1, :differing] ^= rng.integers(1, 1 << 16, (differing, 6), np.uint16)
    for block in both:
        reed_solomon.encode(block, parity)
    side, rows, known = rng.integers(0, 2, 300), np.arange(300), rng.random(300) < 0.85
    block, others = both[side, rows], both[1 - side, rows]
    assert reed_solomon.choose_rows(block.copy(), others, known & (rows < 200), parity) is None
    assert reed_solomon.repair(block, reed_solomon.choose_rows(block, others, known, parity), parity)
    assert any((block == one).all() for one in both)
