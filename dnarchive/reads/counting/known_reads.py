"""Each read counts once, though the input may hold it twice, its file may grow, or a state folder may hold it.

A read is known again by a fingerprint of its name and bases, or of its name alone where that tells.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.jit import kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.detect_mates import FileHead, sharing_names
from dnarchive.reads.pairing.read_names import FIRST, NamedReads, are_among, named_reads
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Copies

JUDGED_FILES = 16  # pairs of them
JUDGED_READS = 50
WORD = 8
MIN_SHARED_WORDS = 0.4  # two basecalls of a read share more; two oligos share only their primers, a quarter at most
MIN_SHARE = 0.8  # of the reads that share a name

SAMPLED_READS = 4  # of each file in a watch, which show whether a name that comes again is on the same molecule
MOST_SAMPLED, SAMPLED_BASES = 4096, 1000
MIN_STRETCH = 20  # under names that are only numbers, two runs of one pool have some reads in common by chance
MAX_WHOLE = 1 << 20  # fingerprints in memory, until a copy shows
SENTINEL_MASK = np.uint64(63)  # past that, one in 64 stands guard, and all go to disk
_WEIGHTS = np.random.default_rng(0).integers(0, 1 << 32, 256, np.uint32) | np.uint32(1)


def copies_among(heads: Sequence[FileHead], sample: Callable[[str], Records]) -> Copies:
    """Whether files' heads show the same reads, as MinKNOW's FASTQ and BAM do. `sample` reads a head again."""
    found, names_clash = Copies.UNSEEN, False
    pairs = [(heads[a], heads[b]) for a, b in sharing_names(heads)]
    pairs = [(one, other) for one, other in pairs if one.mark == other.mark or not (one.mark and other.mark)]
    for one, other in pairs[:: 1 + len(pairs) // JUDGED_FILES]:
        reads = _same_named(named_reads(sample(one.path)), named_reads(sample(other.path)))
        if not reads:
            continue
        if np.mean([a == b for a, b in reads]) >= MIN_SHARE:
            found = max(found, Copies.EXACT)
        elif one.style.unique and other.style.unique and np.mean([_are_alike(*two) for two in reads]) >= MIN_SHARE:
            found = Copies.BY_NAME
        else:
            names_clash = True
    return min(found, Copies.EXACT) if names_clash else found


def _same_named(ones: NamedReads, others: NamedReads) -> list[tuple[bytes, bytes]]:
    _, a, b = np.intersect1d(ones.keys, others.keys, return_indices=True)
    places = zip(a[:JUDGED_READS], b[:JUDGED_READS], strict=True)
    return [((ones.reads[i] & BASE_MASK).tobytes(), (others.reads[j] & BASE_MASK).tobytes()) for i, j in places]


def _are_alike(one: bytes, other: bytes) -> bool:
    words = [{read[i : i + WORD] for i in range(min(len(read), 1000) - WORD + 1)} for read in (one, other)]
    return len(words[0] & words[1]) >= MIN_SHARED_WORDS * min(map(len, words))


class NewReads(NamedTuple):
    reads: ReadBatch
    prints: np.ndarray | None = None  # uint64, a row for each read: of its name and bases, and of its name
    digest: bytes = b""  # of the batch, if a journal is to hold it

    @staticmethod
    def joined(parts: Sequence["NewReads"]) -> "NewReads":
        """Of a run whose reads are known one by one."""
        reads, prints = ReadBatch.joined([part.reads for part in parts]), [part.prints for part in parts]
        return NewReads(reads, np.concatenate(prints), hashlib.sha256(reads.symbols.data).digest())  # type: ignore[arg-type]


class KnownReads:
    """The reads that a run has had.

    A watch may meet any read again, so it knows them `one_by_one`: all fingerprints stay in memory, and go into the
    journal. That would not do for a billion reads or for a cluster. So other runs take fingerprints only where copies
    could be, and their journal knows whole `batches`, by digest and size. Those are None without a journal.
    """

    def __init__(
        self, batches: Mapping[bytes, int] | None = None, prints: Sequence[np.ndarray] = (), one_by_one: bool = False
    ) -> None:
        self.batches, self.one_by_one = batches, one_by_one or bool(prints)
        self.copies = 0  # left out so far
        self.has_met_earlier = False  # any of those that it began with, so that it goes on with the same run
        self._exact, self._names = Fingerprints(self.one_by_one), Fingerprints(self.one_by_one)
        self._sampled: dict[int, bytes] = {}
        self._names_clash = False
        self._earlier = {one for some in prints for one in some[:SAMPLED_READS, 0].tolist()}
        for some in prints:
            self._exact.add(some[:, 0])
            self._names.add(some[:, 1])

    def close(self) -> None:
        self._exact.close()
        self._names.close()

    def new_in_file(self, chunks: Iterable[NamedReads], by_name: bool, is_among_others: bool) -> Iterator[NewReads]:
        """With `by_name`, the files' heads have shown that a name alone tells a copy."""
        first, names_tell = 0, None
        for chunk in filter(None, chunks):
            if names_tell is None:  # not if reads are named after their oligo, or all alike
                names_tell = chunk.style.unique or (is_among_others and chunk.style.named and _are_distinct(chunk))
            if len((new := self.new(chunk, first, by_name, names_tell)).reads):
                yield new
            first += len(chunk)

    def new(self, named: NamedReads, first: int, by_name: bool = False, names_tell: bool = True) -> NewReads:
        """Those that are neither empty nor known, which they are from now on. `first` is their place in the file."""
        numbers, named, prints = first + np.flatnonzero(named.lengths), named.where(named.lengths > 0), None
        if names_tell or self.one_by_one:
            exact, style = fingerprints(named, with_bases=True), named.style
            exact = exact if style.named else exact + numbers.astype(np.uint64)
            names = fingerprints(named, with_bases=False) if by_name or self.one_by_one else exact
            is_known = self._exact.add(exact)
            if style.unique and (by_name or (self.one_by_one and self._are_namesakes_copies(named, first))):
                is_known |= self._names.add(names)
            if self.one_by_one:
                recorded = _recorded_start(named.reads, self.batches)[0] if self.batches else 0
                self.has_met_earlier |= bool(recorded or self._earlier.intersection(exact[is_known].tolist()))
                is_known[:recorded] = True
                prints = np.column_stack([exact, names])[~is_known]
            else:
                is_known = is_known if style.unique else _long_stretches(is_known)
                self.copies += int(is_known.sum())
            named = named.where(~is_known)
        return unrecorded(NewReads(named.reads, prints), self.batches)

    def _are_namesakes_copies(self, named: NamedReads, first: int) -> bool:
        """A read that is basecalled again keeps its name. But a tool may also give the same names to other reads."""
        if not first and not named.style.may_have_mates:
            keys = enumerate(named.keys[:SAMPLED_READS].tolist())
            head = {key: (named.reads[read][:SAMPLED_BASES] & BASE_MASK).tobytes() for read, key in keys}
            alike = [_are_alike(bases, self._sampled[key]) for key, bases in head.items() if key in self._sampled]
            self._names_clash |= len(alike) == SAMPLED_READS and not any(alike)
            self._sampled |= head if len(self._sampled) < MOST_SAMPLED else {}
        return not (self._names_clash or named.style.may_have_mates)


def unrecorded(new: NewReads, batches: Mapping[bytes, int] | None) -> NewReads:
    """Without the journal's `batches`, which a file that has grown since starts with, and with its own digest."""
    if batches is None:
        return new
    recorded, digest = _recorded_start(new.reads, batches)
    rest = new.reads.take(np.arange(recorded, len(new.reads))) if recorded else new.reads
    return NewReads(rest, None if new.prints is None else new.prints[recorded:], digest)


def _recorded_start(reads: ReadBatch, batches: Mapping[bytes, int]) -> tuple[int, bytes]:
    """How many reads at the start make up some of the `batches`, and the digest of the rest."""
    start, met = 0, {b""}
    while (whole := hashlib.sha256(reads.symbols[reads.offsets[start] :].data).digest()) not in batches:
        head, hashed, longest = hashlib.sha256(), reads.offsets[start], b""
        for size in sorted({size for size in batches.values() if size < len(reads) - start}):
            head.update(reads.symbols[hashed : reads.offsets[start + size]].data)
            hashed, longest = reads.offsets[start + size], head.digest() if head.digest() in batches else longest
        if longest in met:  # each counts once, or a flood of one read would take a round for every copy
            return start, whole
        start += batches[longest]
        met.add(longest)
    return len(reads), b""


def fingerprints(named: NamedReads, with_bases: bool) -> np.ndarray:
    """Qualities play no part, since a copy may have lost them."""
    prints = named.keys + (named.marks > FIRST)
    if with_bases:
        _mix_in_bases(named.reads.symbols, named.reads.offsets, prints)
    prints *= np.uint64(0x9E3779B97F4A7C15)
    return prints ^ prints >> np.uint64(32)


def _are_distinct(named: NamedReads) -> bool:
    return len(np.unique(fingerprints(named, with_bases=False))) > 0.9 * len(named)


def _long_stretches(flags: np.ndarray) -> np.ndarray:
    if flags.all() or not flags.any():
        return flags
    stretch = np.cumsum(~flags)
    return flags & (np.bincount(stretch, flags)[stretch] >= MIN_STRETCH)


class Fingerprints:
    """Sorted arrays, each over twice as long as the next. Unless all stay `in_memory`, lone copies may be missed."""

    def __init__(self, in_memory: bool = False) -> None:
        self._levels: list[np.ndarray] = []
        self._on_disk = Shelves[np.ndarray]()
        self._has_copies = in_memory

    def close(self) -> None:
        self._levels = []
        self._on_disk.close()

    def add(self, prints: np.ndarray) -> np.ndarray:
        """Gives whether each was there already."""
        distinct, first_places = np.unique(prints, return_index=True)
        if self._on_disk and self._holds(_sentinels(distinct)).any():
            self._levels = [np.sort(np.concatenate(list(self._on_disk.take())))]
            self._has_copies = True
        is_new = np.ones(len(distinct), bool) if self._on_disk else ~self._holds(distinct)
        self._has_copies = self._has_copies or not is_new.all()
        self._keep(distinct[is_new])
        is_copy = np.ones(len(prints), bool)
        is_copy[first_places[is_new]] = False
        return is_copy

    def _holds(self, prints: np.ndarray) -> np.ndarray:
        found = np.zeros(len(prints), bool)
        for level in self._levels:
            found |= are_among(prints, level)
        return found

    def _keep(self, prints: np.ndarray) -> None:
        if not (self._on_disk or self._has_copies) and sum(map(len, self._levels)) > MAX_WHOLE:
            self._on_disk.add(np.concatenate(self._levels))
            self._levels = [_sentinels(level) for level in self._levels]
        if self._on_disk:
            self._on_disk.add(prints)
            prints = _sentinels(prints)
        while self._levels and len(self._levels[-1]) <= 2 * len(prints):
            prints = np.sort(np.concatenate([self._levels.pop(), prints]), kind="stable")
        self._levels.append(prints)


def _sentinels(prints: np.ndarray) -> np.ndarray:
    return prints[prints & SENTINEL_MASK == 0]


@kernel
def _mix_in_bases(symbols: np.ndarray, offsets: np.ndarray, prints: np.ndarray) -> None:
    """A weighted sum for each 256 bases, which the compiler vectorises."""
    for read in range(len(prints)):
        for start in range(offsets[read], offsets[read + 1], len(_WEIGHTS)):
            bases, total = symbols[start : min(start + len(_WEIGHTS), offsets[read + 1])], np.uint32(0)
            for i in range(len(bases)):
                total = np.uint32(total + np.uint32(_WEIGHTS[i] * np.uint32((bases[i] & BASE_MASK) + 1)))
            prints[read] = prints[read] * np.uint64(0x100000001B3) + np.uint64(total)
