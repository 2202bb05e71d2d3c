"""What a pool was ordered as, worked out from the oligos that its reads gave: its payloads, constraints and primers."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dnarchive.bases import BASE_MASK, LETTER_OF_CODE, LETTERS, UNKNOWN, reverse_complement, to_letters
from dnarchive.decode.restorer import DecodedArchive
from dnarchive.decode.stages.repair_blocks import SMALL_BATCH, possible_payloads
from dnarchive.format.constraints import GC_RANGE, IUPAC, MAX_RUN, Constraints
from dnarchive.lab.molecules import ILLUMINA_TAILS, NANOPORE_ADAPTER, NANOPORE_BARCODE, NEXTERA_TAILS
from dnarchive.lab.motifs import enzyme_sites, resolve_motifs
from dnarchive.lab.primers import (
    BUILT_IN,
    DEFAULT_PRIMERS,
    MAX_LENGTH,
    MIN_USEFUL_LENGTH,
    NO_PRIMERS,
    Primers,
    other_strand,
)
from dnarchive.reads.batch import ReadBatch
from dnarchive.tube.causes import MOTIF_LENGTHS, holders_of_kmers, kmer_letters
from dnarchive.tube.designs import Design, between
from dnarchive.tube.matching import END, READ_END, READ_START, REVERSE, START
from dnarchive.tube.tally import Kept

SAMPLED_OLIGOS = 20_000  # in which absent motifs are sought
SURELY_AVOIDED = 14  # times that chance would put a k-mer there; so not one of the 44,000 is absent by chance
LIKELY_AVOIDED = 3  # the same for an enzyme's site, which someone may well have asked to avoid
PRIMER_READS, FEWEST_PRIMER_READS = 4000, 6
AGREEING = 0.5  # of the reads that show a primer so far, those that must show its next base
SHORTEST_PRIMER = 8  # fewer bases that reads share are a kit's
_ADAPTER_START = 8  # bases by which an adapter is known
_LIGATED = [other_strand(adapter)[:_ADAPTER_START] for adapter in (NANOPORE_ADAPTER, NANOPORE_BARCODE)]
_READ_THROUGH = [tails[0][: _ADAPTER_START + 4] for tails in (ILLUMINA_TAILS, NEXTERA_TAILS)]


def is_whole(archive: DecodedArchive) -> bool:
    """Whether every row of the archive is known, so that any of its oligos can be written again."""
    return archive.container.verified and bool(archive.container.known.all()) and not archive.has_twin


def rightly_found(archive: DecodedArchive) -> np.ndarray:
    is_found = archive.oligos.confidence > 0
    for wrong in archive.container.wrong.values():
        is_found[wrong] = False
    return is_found


def rebuilt_payloads(
    archives: Sequence[DecodedArchive], count_reads: Callable[[Design], np.ndarray]
) -> list[np.ndarray]:
    """Of each archive, which `is_whole`, by index. A row that was not decoded takes the seed with the most reads."""
    payloads = [archive.oligos.payloads(np.arange(archive.stats.descriptor.oligos)) for archive in archives]
    for some in _candidates(archives, payloads):
        counts = count_reads(rebuilt_design([possible for _, _, possible in some]))
        ends = np.cumsum([len(index) for _, index, _ in some])
        for (own, index, possible), reads in zip(some, np.split(counts, ends[:-1]), strict=True):
            order = np.lexsort((-reads, index))
            rows, firsts = np.unique(index[order], return_index=True)
            own[rows] = possible[order[firsts]]
    return payloads


def _candidates(
    archives: Sequence[DecodedArchive], payloads: Sequence[np.ndarray]
) -> Iterator[list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """About as many at a time as the archives have oligos, since each lot costs a pass over the reads.

    Each item is an archive's payloads, and indices of its rows with a payload that each may have.
    """
    lot, room = [], (most := max(sum(map(len, payloads)), SMALL_BATCH) // 2)
    for archive, own in zip(archives, payloads, strict=True):
        is_found = rightly_found(archive)
        if is_found.all():
            continue
        constraints = constraints_shown(own[is_found], NO_PRIMERS, None)
        missing = np.flatnonzero(~is_found)
        for index, possible in possible_payloads(archive.stats.descriptor, archive.container, missing, constraints):
            lot.append((own, index, possible))
            if (room := room - len(index)) <= 0:
                yield lot
                lot, room = [], most
    if lot:
        yield lot


def rebuilt_design(payloads: Sequence[np.ndarray]) -> Design:
    return Design(ReadBatch.joined([between(NO_PRIMERS, own) for own in payloads]))


def constraints_shown(payloads: np.ndarray, primers: Primers, least_expected: float | None) -> Constraints:
    """The tightest that all these payloads meet, and so at least as tight as those that they were written under.

    An absent motif counts if chance would have put it there many times, or an enzyme's site `least_expected` times.
    """
    if not len(payloads):
        return Constraints(primers.left, primers.right)
    length, some = payloads.shape[1], payloads[:: -(-len(payloads) // SAMPLED_OLIGOS)]
    strong = np.count_nonzero((payloads ^ payloads >> 1) & 1, axis=1)
    low, high = np.clip([strong.min() / length, strong.max() / length], *GC_RANGE).tolist()
    design = Design(between(primers, some))
    text = "\n".join(LETTER_OF_CODE[oligo].tobytes().decode() for oligo in design.oligos.symbols.reshape(len(some), -1))
    inner = "\n".join(line[len(primers.left) :][:length] for line in text.split("\n"))
    max_run = next((run for run in range(MAX_RUN, 2, -1) if any(letter * run in inner for letter in LETTERS)), 2)
    if max_run < MAX_RUN and some.size / 4**max_run < SURELY_AVOIDED:  # too few payloads to tell
        max_run = MAX_RUN
    avoid = list(_absent_kmers(design, some.size, max_run))
    if least_expected is not None:
        avoid += _absent_sites(text, some.size, least_expected)
    return Constraints(primers.left, primers.right, max_run, (low, high), resolve_motifs(avoid))


def _absent_kmers(design: Design, bases: int, max_run: int) -> Iterator[str]:
    """Those that hold no shorter one."""
    absent = [letter * (max_run + 1) for letter in LETTERS]
    for k in (k for k in MOTIF_LENGTHS if bases / 4**k >= SURELY_AVOIDED):
        shorter = re.compile("|".join(absent))
        for number in np.flatnonzero(holders_of_kmers(design, np.arange(len(design)), k) == 0).tolist():
            motif = kmer_letters(number, k)
            if motif <= other_strand(motif) and not shorter.search(motif):
                absent += [motif, other_strand(motif)]
                yield motif


def _absent_sites(text: str, bases: int, least_expected: float) -> Iterator[str]:
    for site in enzyme_sites():
        strands = resolve_motifs([site])
        expected = bases * len(strands) * np.prod([len(IUPAC[letter]) / 4 for letter in site])
        patterns = ("".join(f"[{IUPAC[letter]}]" for letter in strand) for strand in strands)
        if expected >= least_expected and not any(re.search(pattern, text) for pattern in patterns):
            yield site


def loosened(constraints: Constraints) -> Iterator[Constraints]:
    """Step by step to the format's own. What the survivors have in common may be what let them survive."""
    while constraints.gc != GC_RANGE:
        low, high = constraints.gc
        yield (constraints := replace(constraints, gc=(max(low - 0.01, GC_RANGE[0]), min(high + 0.01, GC_RANGE[1]))))
    yield replace(constraints, avoid=())


def primers_shown(kept: Kept, payloads: np.ndarray) -> Primers | None:
    """From reads that are matched to these payloads alone. None if too few reach their ends."""
    kept, length = kept.take(np.arange(min(len(kept.matches), PRIMER_READS))), payloads.shape[1]
    beyond: dict[tuple[int, bool], list[np.ndarray]] = {(side, leads): [] for side in (0, 1) for leads in (True, False)}
    for read, match in enumerate(kept.matches):
        if match[START] == 0:
            beyond[int(match[REVERSE]), True].append(reverse_complement(kept.reads[read][: match[READ_START]]))
        if match[END] == length:
            beyond[1 - int(match[REVERSE]), False].append(kept.reads[read][match[READ_END] :])
    flanks = []
    for side in 0, 1:
        # A read starts with its primer, where it may end in an adapter. So the starts tell, if both strands are read.
        leads = len(beyond[side, True]) >= max(FEWEST_PRIMER_READS, len(beyond[side, False]) / 4)
        if len(beyond[side, leads]) < FEWEST_PRIMER_READS:
            return None
        flanks.append(_without_adapter(_consensus(beyond[side, leads]), leads))
    forward, reverse = map(other_strand, _without_common_end(*flanks))
    for known in BUILT_IN.values():
        pairs = (forward, known.forward), (reverse, known.reverse)
        if all(shown.endswith(own[4:]) and len(shown) < len(own) + SHORTEST_PRIMER for shown, own in pairs):
            return known
    if not forward and not beyond[1, True]:  # one strand, from the payload's first base: as after PCR with the default
        return DEFAULT_PRIMERS if reverse or _fit_between(DEFAULT_PRIMERS, payloads) else NO_PRIMERS
    return Primers(forward, reverse)


def _consensus(overhangs: Sequence[np.ndarray]) -> str:
    """Outwards, base by base. A read that disagrees has no further vote, so a gap in it misleads nobody."""
    rows = np.full((len(overhangs), MAX_LENGTH + _ADAPTER_START), UNKNOWN, np.uint8)
    for row, bases in zip(rows, overhangs, strict=True):
        row[: len(bases)] = bases[: len(row)] & BASE_MASK
    for place in range(rows.shape[1]):
        votes = np.bincount(rows[:, place], minlength=4)[:4]
        if votes.max() < max(AGREEING * len(rows), FEWEST_PRIMER_READS / 2):
            return to_letters(rows[0, :place])
        rows = rows[rows[:, place] == votes.argmax()]
    return to_letters(rows[0])


def _without_adapter(flank: str, leads: bool) -> str:
    ends = [flank.find(start) for start in _LIGATED] + [flank.find(start, 1) for start in _READ_THROUGH]
    flank = flank[: min((end for end in ends if end >= 0), default=MAX_LENGTH)]
    if not leads and flank.startswith(DEFAULT_PRIMERS.right):
        return DEFAULT_PRIMERS.right
    return flank if len(flank) >= SHORTEST_PRIMER else ""


def _without_common_end(one: str, other: str) -> tuple[str, str]:
    """An adapter that is ligated to both ends follows each primer, whichever kit it is from."""
    for start in range(MIN_USEFUL_LENGTH, len(one) - _ADAPTER_START + 1):
        if (place := other.find(one[start : start + _ADAPTER_START], MIN_USEFUL_LENGTH)) >= 0:
            return one[:start], other[:place]
    return one, other


def _fit_between(primers: Primers, payloads: np.ndarray) -> bool:
    """Whether no payload makes too long a run with them."""
    oligos = between(primers, payloads).symbols.reshape(len(payloads), -1)
    joints = (oligos[:, at - MAX_RUN : at + MAX_RUN] for at in (len(primers.left), -len(primers.right)))
    windows = (np.lib.stride_tricks.sliding_window_view(joint, MAX_RUN + 1, axis=1) for joint in joints)
    return not any((own == own[..., :1]).all(axis=2).any() for own in windows)
