"""Broken molecules for the tests, made without the package's simulator."""

import numpy as np
from helpers import batch_of, other_strand

from dnarchive.bases import to_codes, to_letters
from dnarchive.codes.noise import Noise
from dnarchive.decode.stages.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.values.contigs import Contigs
from dnarchive.decode.values.located import ReadModel
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.runners.threads import ThreadRunner

DESCRIPTOR = Descriptor(150, 64, 15, 12, 6, 40, 24)
MODEL = ReadModel(DESCRIPTOR, (), Noise(0.01, 0.005, 0.005), 4)


def payloads(count, seed=0):
    """Of the oligos 0, 1, 2, ... of DESCRIPTOR."""
    rows = np.random.default_rng(seed).integers(0, 1 << 16, (count, DESCRIPTOR.columns), np.uint16)
    words, passed = DESCRIPTOR.code.encode(np.arange(count), rows, Constraints().screen(DESCRIPTOR.length))
    assert passed.all()
    return [to_letters(word) for word in words]


def pieces(oligos, copies, every, shortest, rng):
    """Each copy is one strand, with a break every so many bases on average."""
    kept = []
    for oligo in oligos * copies:
        strand = other_strand(oligo) if rng.random() < 0.5 else oligo
        cuts = [0, *(1 + np.flatnonzero(rng.random(len(strand) - 1) < 1 / every)), len(strand)]
        kept += [strand[a:b] for a, b in zip(cuts, cuts[1:], strict=False) if b - a >= shortest]
    return [kept[place] for place in rng.permutation(len(kept))]


def with_errors(bases, rng, substitution, insertion=0.0, deletion=0.0):
    read = []
    for base, (changed, added, lost) in zip(bases, rng.random((len(bases), 3)), strict=True):
        read += ["ACGT"[rng.integers(4)]] * bool(added < insertion)
        if lost >= deletion:
            read.append("ACGT".replace(base, "")[rng.integers(3)] if changed < substitution else base)
    return "".join(read)


def tail(letters, least, most, rng):
    return "".join(rng.choice(list(letters), rng.integers(least, most + 1)))


def assembled(reads, rounds=2):
    fragments = batch_of(reads)
    contigs = Contigs.of_fragments(fragments, np.arange(len(reads)))
    for _ in range(rounds):
        contigs = join_contigs(contigs, fragments, DESCRIPTOR.length, Round(0.12, 3, 16), ThreadRunner(1))
    return contigs, fragments


def one_strand(bases):
    return min(bases, other_strand(bases))


def sequences(batch):
    return [to_letters(batch[number]) for number in range(len(batch))]


def matrix(words):
    return np.stack([to_codes(word) for word in words])
