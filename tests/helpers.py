"""What the tests of whole jobs share."""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np

import dnarchive
from dnarchive.bases import to_codes, to_letters
from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.lab.primers import NO_PRIMERS
from dnarchive.lab.sequencer import mutate
from dnarchive.reads.batch import ReadBatch

NANOPORE = dnarchive.make_channel(substitution=0.022, insertion=0.017, deletion=0.02)
MILD = dnarchive.make_channel()
BARE = dnarchive.PoolSettings(primers=NO_PRIMERS)
# On a cluster, a small run is then cut into pieces or read in parts, and grouped in shards.
AS_IF_LARGE = DecodeOptions(
    piece_bytes=150_000, whole_source_bytes=1000, part_bases=1, many_windows=100, sketch_shard_bytes=1 << 20
)
COMMAND = [sys.executable, "-m", "dnarchive"]


def random_bytes(size, seed=0):
    return np.random.default_rng([size, seed]).bytes(size)


def random_bases(count, rng):
    return to_letters(rng.integers(0, 4, count, dtype=np.uint8))


def with_fixed_time(path):
    """So that the pool is the same in every run."""
    os.utime(path, (1.7e9, 1.7e9))
    return path


def write_file(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return with_fixed_time(path)


def other_strand(bases):
    return bases[::-1].translate(str.maketrans("ACGT", "TGCA"))


def batch_of(reads):
    return ReadBatch.of_arrays([to_codes(read) for read in reads])


def last_row(a, b, anywhere=False):
    """Of the plain table of edit distances. With `anywhere`, `a` may start at any place in `b`."""
    row = [0] * (len(b) + 1) if anywhere else list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y and "N" not in x + y), above[j + 1] + 1, row[j] + 1))
    return row


def oligos_of(pool):
    return pool.read_text().split()[1::2]


def noisy(oligos, channel, copies, seed=0):
    """Forward reads, `copies` of each oligo in turn."""
    codes = np.stack([to_codes(oligo) for oligo in oligos])
    batch = mutate(codes, np.repeat(np.arange(len(oligos)), copies), channel, seed)
    return [to_letters(batch[read]) for read in range(len(batch))]


def either_strand(reads, seed=0):
    rng = np.random.default_rng(seed)
    return [other_strand(reads[read]) if rng.random() < 0.5 else reads[read] for read in rng.permutation(len(reads))]


def write_reads(path, reads):
    path.write_text("".join(f"@r{number}\n{bases}\n+\n{'5' * len(bases)}\n" for number, bases in enumerate(reads)))
    return path


def tree(folder):
    """Each name below `folder`, with its content or None for a folder."""
    paths = sorted(folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): None if path.is_dir() else path.read_bytes() for path in paths}


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def drawn_on(screen):
    """All that was written to a pseudo-terminal whose other end is closed. Closes `screen`."""
    drawn = b""
    with suppress(OSError):  # how Linux ends a terminal's output
        while piece := os.read(screen, 4096):
            drawn += piece
    os.close(screen)
    return drawn


def restored(folder, reads, **options):
    """Only verifies, on one core."""
    return dnarchive.restore(write_reads(folder / "reads.fastq", reads), None, jobs=1, **options)


class Archived:
    """One file of random bytes, and its pool."""

    def __init__(self, folder, size=3000, settings=None, channel=None, name="a.bin", seed=0, options=DEFAULT_OPTIONS):
        self.options = options  # of its restores
        self.folder, self.name, self.content = folder, name, random_bytes(size, seed)
        self.pool = folder / f"pool{seed}.fasta"
        original = write_file(folder / f"in{seed}" / name, self.content)
        self.result = dnarchive.archive(original, self.pool, settings, channel)
        self.oligos = oligos_of(self.pool)

    def simulate(self, channel, seed=1, name="reads.fastq"):
        return list(dnarchive.simulate(self.pool, self.folder / name, channel, seed=seed).outputs)

    def restore(self, reads, **options):
        return dnarchive.restore(reads, self.folder / "out", **{"_options": self.options, **options})

    def restore_sequences(self, reads, **options):
        return self.restore(write_reads(self.folder / "made.fastq", reads), **options)

    @property
    def is_back(self):
        path = self.folder / "out" / self.name
        return path.exists() and path.read_bytes() == self.content


def read_by_context(oligo, rng, rate=0.35, elsewhere=0.012):
    """Bases and qualities from a sequencer that misreads the A of CAG, and loses the C of TTC beside a poor score."""
    bases, qualities, is_doubted = [], [], False
    for at, (base, draw) in enumerate(zip(oligo, rng.random(len(oligo)).tolist(), strict=True)):
        if oligo[max(at - 2, 0) : at + 1] == "TTC" and draw < rate:
            is_doubted = True
        elif draw < 1 - elsewhere:
            is_misread = oligo[max(at - 1, 0) : at + 2] == "CAG" and draw < rate
            is_misread |= 0.5 < draw < 0.5 + elsewhere
            bases.append("ACGT"["ACGT".index(base) ^ 2] if is_misread else base)
            qualities.append("%" if is_doubted else "5")
            is_doubted = False
    return "".join(bases), "".join(qualities)
