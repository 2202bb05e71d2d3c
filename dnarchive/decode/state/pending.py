"""What became of each read, and the reads that are still pending.

No other module sets a read's flags or counts an archive's reads.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.decode.options import DEFAULT_OPTIONS, DecodeOptions
from dnarchive.decode.stages.find_archives.tags import TaggedBatch, TagHits
from dnarchive.decode.stages.sort_reads import UNSORTED
from dnarchive.decode.values.located import Located
from dnarchive.decode.values.oligos import Decoded
from dnarchive.decode.values.used_bases import has_room, mark_used, shortened
from dnarchive.format.descriptor import Descriptor
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Held, load_each
from dnarchive.system.spill import Spill

# A read's flags. State journals hold these values.
_PENDING = 1  # it may still yield an oligo
_ASSIGNED = 2  # it is counted for an archive, as a read of several oligos can be while it is pending
_PRIMED = 4  # it shows an archive's primers, or is of an oligo that only the outer code gave
_MOVED = 8  # it was sorted late, and goes on as a read of its bin. No journal holds this.

USUAL_READ = 250  # bases
LONGEST_COUNTED = 2000  # longer reads are counted with this length
_PLACE_BITS = 32  # a stored read's id is its batch's number, then its place in the batch

USED_STRIDE = 64  # of the reads that the first pass assigns, one in so many is kept. Journals rely on this value.
USED_IN_A_BIN = 2048  # of those, at most


class HeldReads(NamedTuple):
    """A batch that a cluster's worker holds."""

    reads: Held[ReadBatch]
    bases: int


@dataclass
class _Chunk:
    reads: Held[ReadBatch]  # as they came
    flags: np.ndarray
    bin: int
    marks: np.ndarray  # a row for each payload that is used since: its read, its start and its end


class ReadStore:
    """Batches of reads, numbered in the order of their coming, with a byte of flags for each read."""

    def __init__(self, memory_bytes: int) -> None:
        self._chunks: list[_Chunk] = []
        self._spill = Spill(memory_bytes)

    def __len__(self) -> int:
        return len(self._chunks)

    def close(self) -> None:
        self._chunks.clear()
        self._spill.close()

    def add(self, batch: ReadBatch | HeldReads, flags: np.ndarray, bin: int) -> None:
        reads = batch.reads if isinstance(batch, HeldReads) else Held(self._spill.put(batch))
        self._chunks.append(_Chunk(reads, flags, bin, np.empty((0, 3), np.int32)))

    def bin(self, number: int) -> int:
        return self._chunks[number].bin

    def batch(self, number: int) -> Held[ReadBatch]:
        chunk = self._chunks[number]
        return chunk.reads.then(mark_used, chunk.marks[:, 0], chunk.marks[:, 1:]) if len(chunk.marks) else chunk.reads

    def mark(self, number: int, reads: np.ndarray, spans: np.ndarray) -> None:
        chunk = self._chunks[number]
        chunk.marks = np.concatenate([chunk.marks, np.column_stack([reads, spans])], dtype=np.int32)

    def flags(self, number: int) -> np.ndarray:
        return self._chunks[number].flags

    def set_flags(self, number: int, flags: np.ndarray) -> None:
        self._chunks[number].flags = flags


@dataclass(frozen=True)
class Fates:
    """What has become of each read of one batch."""

    flags: np.ndarray  # uint8

    @staticmethod
    def all_pending(reads: int) -> "Fates":
        return Fates(np.full(reads, _PENDING, np.uint8))

    @property
    def pending_places(self) -> np.ndarray:
        return np.flatnonzero(self.flags & _PENDING)

    @property
    def pending(self) -> int:
        return int(np.count_nonzero(self.flags & _PENDING))

    @property
    def unexplained_places(self) -> np.ndarray:
        return np.flatnonzero(self.flags & (_PENDING | _ASSIGNED) == _PENDING)

    @property
    def unmoved_places(self) -> np.ndarray:
        return np.flatnonzero(self.flags != _MOVED)

    @property
    def assigned(self) -> int:
        return int(np.count_nonzero(self.flags & _ASSIGNED))

    @property
    def undecoded(self) -> int:
        return int(np.count_nonzero(self.flags & (_PRIMED | _ASSIGNED) == _PRIMED))

    def take(self, places: np.ndarray) -> "Fates":
        return Fates(self.flags[places])

    def after_assigning(self, places: np.ndarray) -> "Fates":
        flags = self.flags.copy()
        flags[places[flags[places] != _MOVED]] = _ASSIGNED
        return Fates(flags)

    def after_moving(self, places: np.ndarray) -> "Fates":
        flags = self.flags.copy()
        flags[places] = _MOVED
        return Fates(flags)

    def after_decoding(self, located: Located, assigned: np.ndarray) -> "Fates":
        """`assigned` tells which windows are of a trusted oligo. A read stays pending for its other flanked ones."""
        flags = self.flags.copy()
        flags[located.read[located.surely_flanked]] |= _PRIMED
        flags[located.read[assigned]] = _ASSIGNED
        flags[located.read[located.flanked & ~assigned]] |= _PENDING
        return Fates(flags)

    def after_marking(self, batch: ReadBatch, concatemers: np.ndarray, length: int) -> "Fates":
        """Those reads of `batch` stay pending while they have room for a payload of `length` bases."""
        flags, concatemers = self.flags.copy(), np.unique(concatemers[self.flags[concatemers] != _MOVED])
        flags[concatemers[has_room(batch, concatemers, length)]] |= _PENDING
        return Fates(flags)

    def to_mark(self, located: Located, assigned: np.ndarray) -> np.ndarray:
        """The assigned windows whose reads may be searched again."""
        windows = np.flatnonzero(assigned)
        return windows[located.in_concatemer[windows] | (self.flags[located.read[windows]] & _PENDING > 0)]


def left_pending(
    batch: ReadBatch, before: Fates, located: Located, assigned: np.ndarray, length: int
) -> tuple[ReadBatch, Fates, int]:
    """The reads that one archive leaves in the first pass, their fates, and how many reads it has gained."""
    after = before.after_decoding(located, assigned)
    if len(used := after.to_mark(located, assigned)):
        batch = mark_used(batch, located.read[used], located.places[used])
        after = after.after_marking(batch, located.read[used], length)
    pending = after.pending_places
    batch = batch.take(pending)
    return (
        shortened(batch) if located.in_concatemer[used].any() else batch,
        after.take(pending),
        after.assigned - before.assigned,
    )


def id_steps(batches_back: int, places: np.ndarray) -> np.ndarray:
    """From the id of a batch's first read, to the ids of reads that came so many batches before."""
    return places - (batches_back << _PLACE_BITS)


class PendingBatch(NamedTuple):
    reads: ReadBatch
    ids: np.ndarray


class ReadCounts(NamedTuple):
    """The last three add up to the first."""

    total: int
    assigned: int  # to an oligo of some archive
    undecoded: int  # of an archive, by its primers or otherwise, but not assigned
    foreign: int  # from elsewhere, or damaged past recognition


def length_counts(reads: ReadBatch) -> np.ndarray:
    return np.bincount(np.minimum(np.diff(reads.offsets), LONGEST_COUNTED), minlength=LONGEST_COUNTED + 1)


class UsedReads:
    """An even sample of the reads that the first pass let go. Each stands for `weight` of them."""

    def __init__(self, most_reads: int) -> None:
        self.parts: list[ReadBatch] = []
        self._most_reads, self._seen, self._stride = most_reads, 0, 1

    @property
    def weight(self) -> int:
        return USED_STRIDE * self._stride

    def add(self, sample: ReadBatch) -> None:
        if len(sample):
            self.parts.append(sample.take(np.arange(-self._seen % self._stride, len(sample), self._stride)))
        self._seen += len(sample)
        if self._seen > self._most_reads * self._stride:
            used = ReadBatch.joined(self.parts)
            self.parts, self._stride = [used.take(np.arange(0, len(used), 2))], 2 * self._stride


@dataclass
class _Counts:
    """Of one bin, or of the whole run."""

    used: UsedReads
    batches: list[int] = field(default_factory=list)  # their numbers in the store
    total: int = 0
    pending: int = 0
    assigned: int = 0
    reads_kept: int = 0  # this and the next are of the reads that the first pass left, and searched for tags
    bases_kept: int = 0


class ReadTracker:
    """Counts every read of a run, and keeps those that the first pass left pending. Each batch is of one bin."""

    def __init__(self, options: DecodeOptions = DEFAULT_OPTIONS) -> None:
        self.lengths = np.zeros(LONGEST_COUNTED + 1, np.int64)  # how many reads of the whole run have each
        self._assigned: Counter[Descriptor] = Counter()
        self._store, self._options = ReadStore(options.pending_memory_bytes), options
        self._whole = _Counts(UsedReads(options.sampled_reads))
        self._bins: dict[int, _Counts] = {}
        self._shown = [self._whole]

    def close(self) -> None:
        self._store.close()

    def within(self, bins: Iterable[int]) -> "ReadTracker":
        """The same tracker, with the counts, batches and samples of these bins alone."""
        view = copy(self)
        view._shown = [self._bins.get(bin) or self._new_bin(bin) for bin in bins]
        return view

    @property
    def bins(self) -> list[int]:
        """Those that have reads."""
        return sorted(bin for bin, counts in self._bins.items() if counts.total)

    @property
    def total(self) -> int:
        return sum(counts.total for counts in self._shown)

    @property
    def pending(self) -> int:
        return sum(counts.pending for counts in self._shown_bins)

    @property
    def reads_kept(self) -> int:
        return sum(counts.reads_kept for counts in self._shown)

    @property
    def bases_kept(self) -> int:
        return sum(counts.bases_kept for counts in self._shown)

    @property
    def used(self) -> list[UsedReads]:
        return [counts.used for counts in self._shown]

    @property
    def next_id(self) -> int:
        return len(self._store) << _PLACE_BITS

    def assigned_to(self, archive: Descriptor) -> int:
        return self._assigned[archive]

    def counts(self) -> ReadCounts:
        assigned = sum(counts.assigned for counts in self._shown_bins)
        undecoded = sum(self._fates(number).undecoded for number in self._numbers())
        return ReadCounts(self.total, assigned, undecoded, self.total - assigned - undecoded)

    def add_batch(
        self,
        reads: int,
        assigned: Mapping[Descriptor, int],
        pending: ReadBatch | HeldReads,
        fates: Fates,
        bin: int = UNSORTED,
        used: ReadBatch | None = None,
    ) -> int:
        """Count a batch of `reads`, and keep those of them that are `pending`. Gives the id of the first of these."""
        for counts in self._counts_of(bin):
            counts.batches.append(len(self._store))
            counts.total += reads
            counts.reads_kept += len(fates.flags)
            counts.bases_kept += pending.bases if isinstance(pending, HeldReads) else len(pending.symbols)
            if used:
                counts.used.add(used)
        self._bins[bin].pending += fates.pending
        self._bins[bin].assigned += sum(assigned.values())
        self._assigned.update(assigned)
        first_id = self.next_id
        self._store.add(pending, fates.flags, bin)
        return first_id

    def move_out(self, batch: PendingBatch, wanted: np.ndarray) -> np.ndarray:
        """Forget the `wanted` reads of the batch, which are to be added again. Gives a mask of those that could be."""
        number, places = int(batch.ids[0]) >> _PLACE_BITS, batch.ids & (1 << _PLACE_BITS) - 1
        moved = wanted & np.isin(places, self._fates(number).unexplained_places)
        self._store.set_flags(number, self._fates(number).after_moving(places[moved]).flags)
        count, bases = int(moved.sum()), int(np.diff(batch.reads.offsets)[moved].sum())
        for counts in self._counts_of(self._store.bin(number)):
            counts.total -= count
            counts.reads_kept -= count
            counts.bases_kept -= bases
        self._bins[self._store.bin(number)].pending -= count
        return moved

    def assign(self, archive: Descriptor, ids: Sequence[int] | np.ndarray) -> None:
        """Count reads of the archive's descriptor, or fragments, which are then no longer pending."""
        for number, _, places in _by_batch(np.sort(np.array(ids, np.int64))):
            before = self._fates(number)
            self._update(archive, number, before, before.after_assigning(places))

    def assign_payloads(self, archive: Descriptor, payloads: Sequence[tuple[int, int, int]] | np.ndarray) -> None:
        """The same for concatemers, which may stay pending. Each payload is a read's id, a start and an end."""
        table = np.array(payloads, np.int64).reshape(-1, 3)
        table = table[np.argsort(table[:, 0], kind="stable")]
        marked = {
            number: self._mark(number, self._fates(number).after_assigning(places), places, table[rows, 1:], archive)
            for number, rows, places in _by_batch(table[:, 0])
        }
        self._update_marked(archive, marked)

    def note_undecoded(self, ids: np.ndarray) -> None:
        """These reads are of some archive's oligos, though not of one that is decoded."""
        for number, _, places in _by_batch(np.sort(ids)):
            flags = self._store.flags(number).copy()
            flags[places] |= _PRIMED
            self._store.set_flags(number, flags)

    def record(self, archive: Descriptor, located: Located, assigned: np.ndarray) -> None:
        """Take in what came of windows that were cut from pending reads, and carry their ids, batch by batch."""
        marked = {}
        for number, windows, places in _by_batch(located.read):
            before, own = self._fates(number), replace(located.take(windows), read=places)
            after = before.after_decoding(own, assigned[windows])
            if len(used := after.to_mark(own, assigned[windows])):
                marked[number] = self._mark(number, after, places[used], own.places[used], archive)
            else:
                self._update(archive, number, before, after)
        self._update_marked(archive, marked)

    def pending_batches(self) -> Iterator[PendingBatch]:
        return load_each(batch for batch, _ in self._held_batches())

    def pending_blocks(self, reads: int | None = None) -> Iterator[list[Held[PendingBatch]]]:
        """The pending batches for tasks, in their order. A block has about so many `reads`, or has their bases."""
        block, size = [], 0.0
        reads = reads or min(self._options.task_reads, self._of_whole_run(self.pending) // self._options.fewest_tasks)
        weight = max(1.0, self.bases_kept / max(self.reads_kept, 1) / USUAL_READ)
        for batch, count in self._held_batches():
            block.append(batch)
            if (size := size + weight * count) >= reads:
                yield block
                block, size = [], 0.0
        if block:
            yield block

    def _held_batches(self) -> Iterator[tuple[Held[PendingBatch], int]]:
        for number in self._numbers():
            if count := (fates := self._fates(number)).pending:
                yield self._store.batch(number).then(_pending_part, number, np.packbits(fates.flags & _PENDING)), count

    def sample_unexplained(self, size: int, rng: np.random.Generator) -> tuple[list[ReadBatch], int]:
        """About `size` of the pending reads that have given no oligo, and how many there are in all."""
        return self._sample({number: self._fates(number).unexplained_places for number in self._numbers()}, size, rng)

    def sample_kept(self, size: int, rng: np.random.Generator) -> tuple[list[ReadBatch], int]:
        """The same, of all the reads that the first pass left, whatever became of them."""
        return self._sample({number: self._fates(number).unmoved_places for number in self._numbers()}, size, rng)

    def _sample(
        self, places: dict[int, np.ndarray], size: int, rng: np.random.Generator
    ) -> tuple[list[ReadBatch], int]:
        total = sum(map(len, places.values()))
        drawn = ((number, some[rng.random(len(some)) < size / max(total, 1)]) for number, some in places.items())
        parts = (self._store.batch(number).then(ReadBatch.take, some) for number, some in drawn if len(some))
        return list(load_each(parts)), total

    def first_batch(self) -> ReadBatch:
        """What the first pass left of the first batch: a sample of a run in which no archive is found."""
        return self._store.batch(next((one for one in self._numbers() if len(self._store.flags(one))), 0)).load()

    def _of_whole_run(self, reads: int) -> int:
        """For so many of these bins' reads. A small bin is not worth cutting into tasks."""
        return reads * self._whole.total // max(self.total, 1)

    def _numbers(self) -> list[int]:
        return sorted(number for counts in self._shown for number in counts.batches)

    @property
    def _shown_bins(self) -> list[_Counts]:
        """For the counts that decoding changes. The whole run keeps none, so that bins can be decoded side by side."""
        return list(self._bins.values()) if self._shown[0] is self._whole else self._shown

    def _counts_of(self, bin: int) -> tuple[_Counts, _Counts]:
        return self._whole, self._bins.get(bin) or self._new_bin(bin)

    def _new_bin(self, bin: int) -> _Counts:
        return self._bins.setdefault(bin, _Counts(UsedReads(USED_IN_A_BIN)))

    def _fates(self, number: int) -> Fates:
        return Fates(self._store.flags(number))

    def _mark(
        self, number: int, fates: Fates, reads: np.ndarray, spans: np.ndarray, archive: Descriptor
    ) -> Held[Fates]:
        """Mark these payloads as used. Gives the `fates` after that, which are found where the batch is held."""
        self._store.mark(number, reads, spans)
        return self._store.batch(number).then(fates.after_marking, reads, archive.length)

    def _update_marked(self, archive: Descriptor, marked: Mapping[int, Held[Fates]]) -> None:
        for number, after in zip(marked, load_each(marked.values()), strict=True):
            self._update(archive, number, self._fates(number), after)

    def _update(self, archive: Descriptor, number: int, before: Fates, after: Fates) -> None:
        counts = self._bins[self._store.bin(number)]
        counts.pending += after.pending - before.pending
        counts.assigned += after.assigned - before.assigned
        self._assigned[archive] += after.assigned - before.assigned
        self._store.set_flags(number, after.flags)


def _pending_part(batch: ReadBatch, number: int, is_pending: np.ndarray) -> PendingBatch:
    places = np.flatnonzero(np.unpackbits(is_pending))
    return PendingBatch(batch if len(places) == len(batch) else batch.take(places), number << _PLACE_BITS | places)


def _by_batch(ids: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
    """For ids that stand in the order of their batches: each batch's number, its stretch of `ids`, and their places."""
    numbers, starts = np.unique(ids >> _PLACE_BITS, return_index=True)
    for number, (start, stop) in zip(numbers.tolist(), pairwise([*starts, len(ids)]), strict=True):
        yield number, slice(start, stop), ids[start:stop] & (1 << _PLACE_BITS) - 1


def sample_of_used(batch: ReadBatch, located: Located, assigned: np.ndarray) -> ReadBatch:
    return batch.take(located.read[assigned & ~located.in_concatemer][USED_STRIDE // 2 :: USED_STRIDE])


@dataclass(frozen=True)
class BatchResult:
    """What the first pass makes of one batch. Workers send it, and the journal stores it."""

    reads: int
    decoded: dict[Descriptor, Decoded]
    assigned: dict[Descriptor, int]  # reads, for the same archives
    pending: ReadBatch  # the reads that may still yield an oligo
    fates: Fates  # of those
    tags: TagHits  # among them
    digest: bytes  # of the whole batch; empty unless the run keeps a journal
    used_sample: ReadBatch = field(default_factory=lambda: ReadBatch.of_arrays([]))  # of the reads that were assigned
    held: HeldReads | None = None  # the pending reads, if a worker keeps them. `pending` is then only for a journal.
    tagged: TaggedBatch | None = None  # searched in place of `pending`. It may hold reads of the batches before.
    prints: np.ndarray | None = None  # by which each of its reads is known again, if the run is or was watched
    lengths: np.ndarray | None = None  # `length_counts` of all its reads. In a journal, the pending stand for them.
    bin: int = UNSORTED  # of all the reads that are counted above
    sorted_out: ReadBatch | None = None  # further reads, which go to their bins before anything is made of them
    sorted_bins: np.ndarray | None = None  # of each of those
