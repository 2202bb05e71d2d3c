"""A design is the file that a pool was ordered from: a FASTA file or an order sheet, of ours or of another codec."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement, to_codes, to_letters
from dnarchive.codes.splitmix import mix_word
from dnarchive.errors import DnarchiveError
from dnarchive.format.descriptor import BODY, BODY_CODES, MAX_OLIGOS, TAG_LENGTH, TAGS, Descriptor
from dnarchive.jit import kernel, u64
from dnarchive.lab.pool_check import DESCRIPTOR, NOT_EXACT, PoolChecker, share_out
from dnarchive.lab.primers import MAX_LENGTH, Primers
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parse_file import parse_file
from dnarchive.reads.parsing.formats import CHUNK_BYTES
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Source

MAX_OLIGO_LENGTH = 4095  # ten times what arrays make, and 12 bits in the index
MOST_COPIES = 1.1  # of an oligo in a pool, on average; reads at depth 1 have 1.6 of each oligo that they show
LEAST_EXACT = 0.9  # of a pool's sequences, so that one with some lines damaged is still taken for a pool
IN_ORDER = 0.9  # of a pool's oligos, that have a higher index than the one before
FLANK_SAMPLE = 2000  # oligos
SHORTEST_FLANK = 8
LEAST_SHARED = 0.002  # the chance that two oligos have the same primer, as in a tube of 500 archives
STILL_SHARED = 0.8  # of the pairs that share a primer up to some base, those that share the next too

OWN_TITLE = re.compile(r"dnarchive_([0-9a-f]{4})_(refill_)?\d+(?: of (\d+))?")
BODY_LENGTH = BODY.length
_TAG_NUMBERS = (TAGS.astype(np.uint64) << np.arange(2 * TAG_LENGTH - 2, -1, -2, dtype=np.uint64)).sum(axis=1)


class DesignedArchive(NamedTuple):
    descriptor: Descriptor
    primers: Primers
    members: np.ndarray  # the design's oligos that are exactly its own
    indices: np.ndarray  # of each of those, or DESCRIPTOR
    is_refill: bool


@dataclass(frozen=True)
class Design:
    oligos: ReadBatch  # base codes
    titles: Sequence[str] = ()  # "" where an oligo has none

    def __len__(self) -> int:
        return len(self.oligos)

    def name(self, oligo: int) -> str:
        title = self.titles[oligo] if self.titles else ""
        return title.split()[0] if OWN_TITLE.fullmatch(title) else title or f"oligo_{oligo + 1}"

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.oligos.offsets)

    @cached_property
    def first_copy(self) -> np.ndarray:
        """For each oligo, the first with the same bases. No read can tell those apart."""
        _, firsts, which = np.unique(_hashes(self.oligos), return_index=True, return_inverse=True)
        return firsts[which]

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.flatnonzero(self.first_copy == np.arange(len(self)))

    @cached_property
    def flanks(self) -> tuple[int, int]:
        """The bases at each end that oligos share, as they do their primers."""
        some = [self.oligos[oligo] for oligo in self.distinct[:: -(-len(self.distinct) // FLANK_SAMPLE)]]
        left, right = _shared_start(some), _shared_start([oligo[::-1] for oligo in some])
        return (left, right) if left + right <= 0.8 * np.median(self.lengths) else (0, 0)

    @cached_property
    def gc(self) -> np.ndarray:
        """The share between the flanks."""
        shares = np.empty(len(self))
        _gc_shares(self.oligos.symbols, self.oligos.offsets, *self.flanks, shares)
        return shares

    @cached_property
    def tag_ends(self) -> np.ndarray:
        """Where the tag ends in each descriptor oligo, and 0 in the others. All archives have the same tags."""
        tags, leads = _tags_in(self.oligos)
        return np.where(tags >= 0, leads + TAG_LENGTH, 0)

    @cached_property
    def archives(self) -> tuple[DesignedArchive, ...]:
        found, checkers = [], _checkers(self.oligos)
        for number, places, oligos in share_out(checkers, self.oligos):
            checker = checkers[number]
            indices = checker.indices_of(oligos)
            members, indices = places[indices != NOT_EXACT], indices[indices != NOT_EXACT]
            if len(members):
                is_refill = self._is_refill(checker, members, indices)
                found.append(
                    DesignedArchive(checker.descriptor, Primers(*checker.primers), members, indices, is_refill)
                )
        return tuple(found)

    @cached_property
    def row_of(self) -> np.ndarray:
        """For each oligo, the first that stands for the same: its first copy or, for a refill's, the pool's own."""
        firsts = self.first_copy.copy()
        for archive in self.archives:
            members, indices = (own[archive.indices >= 0] for own in (archive.members, archive.indices))
            _, first, which = np.unique(indices, return_index=True, return_inverse=True)
            firsts[members] = members[first][which]
        return firsts

    @property
    def is_refill(self) -> bool:
        return bool(self.archives) and all(archive.is_refill for archive in self.archives)

    def rows_of(self, archive: DesignedArchive) -> np.ndarray:
        """One oligo for each of the archive's rows that the design holds."""
        return np.unique(self.row_of[archive.members[archive.indices >= 0]])

    def payloads(self, archive: DesignedArchive, members: np.ndarray) -> np.ndarray:
        starts = self.oligos.offsets[members] + len(archive.primers.left)
        spans = np.column_stack([starts, starts + archive.descriptor.length])
        return ReadBatch.of_spans(self.oligos.symbols, spans).symbols.reshape(-1, archive.descriptor.length)

    def _is_refill(self, checker: PoolChecker, members: np.ndarray, indices: np.ndarray) -> bool:
        """By its names or, in a sheet that has lost those, by the seeds of its descriptors."""
        if (
            self.titles
            and (named := [OWN_TITLE.fullmatch(self.titles[one]) for one in members[[0, -1]]])
            and all(named)
        ):
            return all(title and title[2] for title in named)
        described = self.oligos.take(members[indices == DESCRIPTOR]).symbols.reshape(-1, checker.oligo_length)
        bodies = described[:, checker.lead + TAG_LENGTH :][:, : BODY.length]
        return len(bodies) > 0 and bool(BODY_CODES[0].seeds(bodies).min() >> u64(BODY.seed_bits - 1))


def read_design(sources: Sequence[Source], progress: Progress = SILENT) -> Design:
    """Each record as it is written: none is paired, and none is left out as a copy."""
    batches, titles, count = [], [], 0
    for part in (part for source in sources for part in source.parts):
        for records in parse_file(part, progress, CHUNK_BYTES):
            lengths = np.diff(records.reads.offsets)
            filled, count = np.flatnonzero(lengths), count + len(records)
            if lengths.max() > MAX_OLIGO_LENGTH or count > MAX_OLIGOS:
                raise DnarchiveError(
                    f"{part.name} is past a pool's limit of {MAX_OLIGOS:,} oligos of {MAX_OLIGO_LENGTH:,} nt. "
                    "Give --pool the FASTA file or the sheet that the oligos were ordered from."
                )
            batches.append(_bases_of(records).take(filled))
            titles += [oligo_title(records, read) for read in filled.tolist()]
    if not titles:
        raise DnarchiveError("The pool holds no oligos. Give --pool a FASTA file or an order sheet.")
    return Design(ReadBatch.joined(batches), titles)


def split_designs(sources: Sequence[Source], given: Design | None = None) -> tuple[list[Source], list[Source]]:
    """The sources of reads, and the designs that lie among them: of our pools, or copies of the `given` one."""
    are_designs = [
        source.may_be_design and (_is_design(source) or (given is not None and _is_copy(source, given)))
        for source in sources
    ]
    reads, designs = ([one for one, flag in zip(sources, are_designs, strict=True) if flag == kind] for kind in (0, 1))
    return reads, designs


def has_own_titles(records: Records) -> bool:
    """A simulator may name its reads after their oligos, but gives them qualities."""
    is_bare = len(records) > 0 and not (records.reads.symbols[: 1 << 14] > BASE_MASK).any()
    return is_bare and all(OWN_TITLE.fullmatch(oligo_title(records, read)) for read in (0, len(records) - 1))


def _is_design(source: Source) -> bool:
    """Flawless reads are exact oligos too. But they repeat some oligos, miss many, and come in any order."""
    checkers: dict[Descriptor, PoolChecker] = {}
    hashes, seen, exact, rising, is_marked = [], 0, 0, 0, False
    with closing(parse_file(source.parts[0], SILENT, CHUNK_BYTES)) as chunks:
        for records in chunks:
            bases = _bases_of(records)
            is_marked = is_marked or any(records.row_names[:1]) or bool(OWN_TITLE.fullmatch(oligo_title(records, 0)))
            checkers = {checker.descriptor: checker for checker in _checkers(bases)} | checkers
            for number, _, own in share_out(listed := list(checkers.values()), bases):
                indices = listed[number].indices_of(own)
                exact += int(np.count_nonzero(indices != NOT_EXACT))
                rising += int(np.count_nonzero(np.diff(indices[indices >= 0]) > 0))
            hashes.append(_hashes(bases))
            seen += len(records)
            is_repeated = len(records) > MOST_COPIES * len(np.unique(hashes[-1])) + len(checkers) * len(TAGS) ** 2
            if exact < LEAST_EXACT * seen or (is_repeated and not any(records.row_names[:1])):
                return False
    if is_marked or not seen:
        return is_marked
    is_full = exact >= sum(descriptor.data_oligos for descriptor in checkers)
    is_distinct = seen <= MOST_COPIES * len(np.unique(np.concatenate(hashes)))
    return rising >= IN_ORDER * (exact - sum(one.descriptors for one in checkers.values())) or (is_full and is_distinct)


def _is_copy(source: Source, design: Design) -> bool:
    hashes: list[np.ndarray] = [np.empty(0, np.uint64)]
    with closing(parse_file(source.parts[0], SILENT, CHUNK_BYTES)) as chunks:
        for records in chunks:
            hashes.append(_hashes(_bases_of(records)))
            if sum(map(len, hashes)) > MOST_COPIES * len(design):
                return False
    return bool(np.isin(_hashes(design.oligos), np.concatenate(hashes)).mean() >= LEAST_EXACT)


def _hashes(oligos: ReadBatch) -> np.ndarray:
    hashes = np.empty(len(oligos), np.uint64)
    _hash_each(oligos.symbols, oligos.offsets, hashes)
    return hashes


def _bases_of(records: Records) -> ReadBatch:
    return ReadBatch(records.reads.symbols & BASE_MASK, records.reads.offsets)


def oligo_title(records: Records, read: int) -> str:
    """A FASTA title's first word, unless it is a refill's, which says how many oligos there are."""
    stored = records.row_names[read].encode("latin-1") if records.row_names else records.title(read).strip()
    try:
        title = stored.decode()
    except UnicodeDecodeError:  # as Excel saves a sheet on Windows
        title = stored.decode("cp1252", "replace")
    return title if records.row_names or " " not in title or OWN_TITLE.fullmatch(title) else title.split()[0]


def _tags_in(oligos: ReadBatch) -> tuple[np.ndarray, np.ndarray]:
    """The number of each oligo's tag, or -1, and the bases before it."""
    tags, leads = np.full((2, len(oligos)), -1, np.int64)
    _find_tags(oligos.symbols, oligos.offsets, _TAG_NUMBERS, tags, leads)
    return tags, leads


def _checkers(oligos: ReadBatch) -> list[PoolChecker]:
    """One for each archive of which some oligo is exactly a descriptor."""
    tags, leads = _tags_in(oligos)
    layouts: dict[Descriptor, dict[tuple[int, int, str], int]] = {}
    for oligo in np.flatnonzero(tags >= 0).tolist():
        body = oligos[oligo][leads[oligo] + TAG_LENGTH :][: BODY.length]
        valid, index, row = BODY_CODES[tags[oligo]].parse(body[None])
        if valid[0] and (descriptor := Descriptor.of_body(index[0], row[0])).is_readable:
            ends = int(leads[oligo]), len(oligos[oligo]) - int(leads[oligo]) - descriptor.length
            layout = *ends, to_letters(oligos[oligo][: ends[0]])
            if 0 <= ends[1] <= MAX_LENGTH:
                votes = layouts.setdefault(descriptor, {})
                votes[layout] = votes.get(layout, 0) + 1
    return [PoolChecker(descriptor, *max(votes, key=votes.__getitem__)) for descriptor, votes in layouts.items()]


def _shared_start(oligos: Sequence[np.ndarray]) -> int:
    def shared(length: int) -> float:
        counts = np.unique([oligo[:length].tobytes().hex() for oligo in oligos], return_counts=True)[1]
        return float(counts @ (counts - 1)) / max(1, len(oligos) * (len(oligos) - 1))

    length, chance = SHORTEST_FLANK, shared(SHORTEST_FLANK)
    if chance < LEAST_SHARED:
        return 0
    while length < max(map(len, oligos)) and (longer := shared(length + 1)) >= STILL_SHARED * chance:
        length, chance = length + 1, longer
    return length if length > SHORTEST_FLANK else 0


def between(primers: Primers, payloads: np.ndarray) -> ReadBatch:
    """Whole oligos."""
    ends = to_codes(primers.forward), reverse_complement(to_codes(primers.reverse))
    left, right = (np.broadcast_to(end, (len(payloads), len(end))) for end in ends)
    rows = np.hstack([left, payloads, right])
    return ReadBatch(rows.ravel(), np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1])


@kernel
def _hash_each(codes: np.ndarray, offsets: np.ndarray, hashes: np.ndarray) -> None:
    for oligo in range(len(hashes)):
        state = u64(offsets[oligo + 1] - offsets[oligo])
        for start in range(offsets[oligo], offsets[oligo + 1], 20):
            word = u64(0)
            for at in range(start, min(start + 20, offsets[oligo + 1])):
                word = word << u64(3) | u64(codes[u64(at)])
            state = mix_word(mix_word(state) ^ word)
        hashes[oligo] = state


@kernel
def _find_tags(codes: np.ndarray, offsets: np.ndarray, wanted: np.ndarray, tags: np.ndarray, leads: np.ndarray) -> None:
    for oligo in range(len(tags)):
        own, last = codes[offsets[oligo] : offsets[oligo + 1]], u64(0)
        for at in range(min(len(own) - BODY_LENGTH, MAX_LENGTH + TAG_LENGTH)):
            last = (last << u64(2) | u64(own[at] & 3)) & u64((1 << 2 * TAG_LENGTH) - 1)
            for tag in range(len(wanted)):
                if last == wanted[tag] and at + 1 >= TAG_LENGTH:
                    tags[oligo], leads[oligo] = tag, at + 1 - TAG_LENGTH


@kernel
def _gc_shares(codes: np.ndarray, offsets: np.ndarray, left: int, right: int, shares: np.ndarray) -> None:
    for oligo in range(len(shares)):
        own, strong = codes[offsets[oligo] : offsets[oligo + 1]], 0
        own = own[left : len(own) - right] if len(own) > left + right else own
        for i in range(len(own)):
            strong += (own[i] ^ own[i] >> 1) & 1
        shares[oligo] = strong / len(own)
