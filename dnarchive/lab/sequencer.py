"""A simulated sequencing run: coverage picks oligos, they become molecules, and noise turns those into reads."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dnarchive.bases import reverse_complement, to_codes, to_letters
from dnarchive.codes.edit_distance import least_distances
from dnarchive.errors import DnarchiveError
from dnarchive.lab.chain import folded
from dnarchive.lab.channel import PAIRED_READ_LENGTH, Channel
from dnarchive.lab.coverage import draw_counts, shuffled
from dnarchive.lab.molecules import clip, make_molecules, mate_template
from dnarchive.lab.mutations import Mutator
from dnarchive.lab.packed_pool import SAMPLE_BASES, PackedPool, has_primers
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers
from dnarchive.lab.sample import Sample
from dnarchive.reads.batch import ReadBatch

BATCH_BASES = 1 << 20  # large enough to hide Python's overhead, small enough to stay in the processor's cache
RUN_ON = 90  # bases read past a payload with no primers: the whole adapter, and some poly-G
BINDING_BASES = 18  # at a primer's 3' end, of which one may be wrong. A tail before them does not matter.


class Run:
    """Iterate once, for shuffled batches: each a tuple of one `ReadBatch`, or of the two mates'."""

    def __init__(
        self,
        pool: PackedPool,
        channel: Channel,
        rng: np.random.Generator,
        kept: np.ndarray | None = None,
        traces: bool = False,
    ) -> None:
        """Each oligo keeps its share in `kept` of the reads that the channel gives it.

        If it `traces`, the same reads come in `Traced` batches.
        """
        is_made_first = channel.synthesis is not None  # so that its errors get sure scores, and show in both mates
        channel = folded(channel, pool.longest)
        pool = _inserts(pool) if channel.reads_one_strand else pool
        pool = pool.with_substitutions(channel.systematic, rng) if channel.systematic else pool
        self._pool, self._channel, self._rng, self._traces = pool, channel, rng, traces
        some_oligos = pool.sample()
        self._primers = has_primers(some_oligos)
        self._sample = Sample(pool, channel, rng) if channel.has_sample or is_made_first else None
        self._mutator = Mutator(_after_sampling(channel) if self._sample else channel, some_oligos)
        self._counts = self._sample.draw_counts() if self._sample else draw_counts(pool.oligos, channel, rng)
        if kept is not None:
            self._counts = rng.binomial(self._counts, kept).astype(np.uint32)
        self.pool_reads = int(self._counts.sum(dtype=np.int64))
        self.foreign_reads = round(self.pool_reads * channel.foreign / (1 - channel.foreign))
        self.unread_oligos = pool.oligos - int(np.count_nonzero(self._counts))

    def reads_of(self, oligos: np.ndarray) -> int:
        """Of those that this mask picks. Ask before iterating."""
        return int(self._counts[oligos].sum(dtype=np.int64))

    def __iter__(self) -> Iterator[tuple[ReadBatch, ...]]:
        channel, rng, length = self._channel, self._rng, self._read_length()
        batch = 1 + BATCH_BASES // max(self._pool.longest, length or 0, PAIRED_READ_LENGTH)
        for which in shuffled(self._counts, self.foreign_reads, batch, rng):
            molecules = make_molecules(self._pool, self._sample, which, channel, self._primers, rng, self._traces)
            if length is None:
                yield (self._mutator.read(molecules, rng),)
            elif channel.paired:
                damaged = self._mutator.damage(molecules, rng)
                mates = (mate_template(damaged, mate, length, channel) for mate in (0, 1))
                yield tuple(clip(self._mutator.read_damaged(mate, rng), length) for mate in mates)
            else:
                template = mate_template(molecules, 0, 2 * length, channel)  # with bases to spare for deletions
                yield (clip(self._mutator.read(template, rng), length),)

    def _read_length(self) -> int | None:
        """None if a read is just the whole molecule."""
        if self._channel.read_length:
            return self._channel.read_length
        if self._channel.paired:
            return PAIRED_READ_LENGTH
        if self._channel.adapters != "illumina":
            return None
        whole = self._pool.longest + self._channel.fragmentation.tail_lengths[1]
        if not self._primers:
            return whole + RUN_ON
        return whole if self._channel.breakage else None  # a run that is set for whole oligos reads past a fragment


def picked_by(primers: Primers, pool: PackedPool) -> np.ndarray:
    """A mask of the oligos that PCR with this pair copies: those with a site for each primer, on either strand."""
    if not (primers.forward and primers.reverse):
        raise DnarchiveError("--select needs two primers. Give those that `dnarchive find` prints.")
    ends, picked = [to_codes(primer[-BINDING_BASES:]) for primer in (primers.forward, primers.reverse)], []
    for first in range(0, pool.oligos, step := 1 + BATCH_BASES // pool.longest):
        codes, starts, lengths = pool.unpack(np.arange(first, min(first + step, pool.oligos)))
        oligos = ReadBatch.of_spans(codes, np.column_stack([starts, starts + lengths]))
        sites = [
            [least_distances(site, oligos.symbols, oligos.offsets) <= len(site) // BINDING_BASES for site in own]
            for own in ((end, reverse_complement(end)) for end in ends)
        ]
        picked.append((sites[0][0] & sites[1][1]) | (sites[0][1] & sites[1][0]))
    if not any(some.any() for some in picked):
        raise DnarchiveError("No oligo of this pool has the primers of --select. `dnarchive inspect` lists its pairs.")
    return np.concatenate(picked)


def _inserts(pool: PackedPool) -> PackedPool:
    """What lies between the adapters that PCR adds. The default primers become part of them, and others do not."""
    left, right, oligos = DEFAULT_PRIMERS.left, DEFAULT_PRIMERS.right, pool.sample()
    letters = (to_letters(oligos[oligo]) for oligo in range(len(oligos)))
    fitting = sum(len(one) > len(left + right) and one.startswith(left) and one.endswith(right) for one in letters)
    return pool.without_ends(len(left), len(right)) if 2 * fitting > len(oligos) else pool


def _after_sampling(channel: Channel) -> Channel:
    """With only the errors that are drawn anew for each read."""
    substitution, insertion, deletion = channel.shared_rates
    return channel.changed(
        substitution=channel.substitution - substitution,
        insertion=channel.insertion - insertion,
        deletion=channel.deletion - deletion,
    )


def sequence(oligos: np.ndarray, channel: Channel, seed: int) -> Iterator[ReadBatch]:
    """Unpaired, shuffled reads of the rows of `oligos`, which hold base codes."""
    rng = np.random.default_rng(seed)
    for (reads,) in Run(PackedPool([_as_batch(oligos)], rng), replace(channel, paired=False), rng):
        yield reads


def mutate(oligos: np.ndarray, which: np.ndarray, channel: Channel, seed: int) -> ReadBatch:
    """One forward read of each row `oligos[which[i]]`, with errors and qualities and nothing else."""
    sample = _as_batch(oligos[: 1 + SAMPLE_BASES // oligos.shape[1]])
    return Mutator(channel, sample).read(_as_batch(oligos[which]), np.random.default_rng(seed))


def _as_batch(rows: np.ndarray) -> ReadBatch:
    return ReadBatch(rows.astype(np.uint8).ravel(), np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1])
