"""Reads of one molecule are one witness."""

from collections import Counter

import numpy as np
import pytest
from helpers import BARE, Archived, random_bases

from dnarchive import PoolSettings, Synthesis, make_channel
from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages import decode_groups
from dnarchive.decode.stages.decode_groups import MOST_COMPARED, one_of_each_molecule


def kept(*groups):
    windows = Windows.around([to_codes(read) for group in groups for read in group], 40)
    windows, starts = one_of_each_molecule(windows, np.cumsum([0, *map(len, groups)]))
    reads = [to_letters(row[start:end]) for row, (start, end) in zip(windows.rows, windows.spans, strict=True)]
    return [reads[start:end] for start, end in zip(starts, starts[1:], strict=False)]


def plainly_kept(reads):
    counts = Counter(reads[:MOST_COMPARED])
    for read in list(counts):
        for other in list(counts) if counts[read] > 1 else ():
            differences = sum(map(str.__ne__, read, other)) if len(read) == len(other) else 99
            if other != read and counts[other] <= counts[read] and differences <= (3 if counts[other] == 1 else 1):
                del counts[other]
    return list(counts)


def substituted(read, *places):
    return "".join("CGTA"["ACGT".index(base)] if at in places else base for at, base in enumerate(read))


def test_a_molecule_keeps_its_commonest_read_and_other_molecules_stay():
    oligo = random_bases(40, np.random.default_rng(0))
    one, other = oligo[:5] + oligo[6:], oligo[:30] + oligo[31:]
    group = [substituted(one, 3, 9), one, other, one, substituted(one, 20), one]
    assert kept(group, [other, substituted(other, 1)]) == [[one, other], [other, substituted(other, 1)]]


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_agrees_with_a_plain_version(seed):
    rng, groups = np.random.default_rng(seed), []
    for size in 1, 2, 9, 30, 200:
        oligo = random_bases(40, rng)
        molecules = [oligo[:at] + oligo[at + lost :] for at, lost in rng.integers(0, (38, 3), (3, 2))]
        groups.append([substituted(rng.choice(molecules), *rng.integers(0, 9, rng.poisson(1))) for _ in range(size)])
    assert kept(*groups) == list(map(plainly_kept, groups))


def test_few_molecules_give_more_oligos_as_witnesses_than_as_reads(tmp_path, monkeypatch):
    archived = Archived(tmp_path, 3000, PoolSettings(density=0.7, length=126, primers=BARE.primers))
    reads = archived.simulate(make_channel(synthesis=Synthesis(deletion=0.03), copies=3, depth=12))
    found = archived.restore(reads, jobs=1, force=True).archives[0].oligos_found
    monkeypatch.setattr(decode_groups, "one_of_each_molecule", lambda windows, starts: (windows, starts))
    assert found > archived.restore(reads, jobs=1, force=True).archives[0].oligos_found
