"""Tell which reads of a sample are of a flood: near-identical or low-complexity reads in great numbers.

Dimers and repeats show in each read alone. The copies of an amplified molecule show by being near-identical.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, UNKNOWN, reverse_complement, to_codes
from dnarchive.codes.edit_distance import best_match, least_distances, pattern_masks, search_step
from dnarchive.jit import i64, kernel, u64
from dnarchive.reads.batch import ReadBatch

FloodKind = Literal["adapter_dimers", "primer_dimers", "poly_g", "repeats", "uncalled", "amplified"]
DESCRIPTIONS: dict[FloodKind, str] = {
    "adapter_dimers": "adapter dimers",
    "primer_dimers": "primer dimers",
    "poly_g": "poly-G, as a two-colour sequencer reads dark clusters",
    "repeats": "low-complexity repeats",
    "uncalled": "mostly N",
    "amplified": "copies of one amplified molecule, or of a few",
}

# Each as it stands before an insert. Its other strand is what a read shows behind the insert.
ADAPTERS = (
    "ACACGACGCTCTTCCGATCT",  # TruSeq
    "GACGTGTGCTCTTCCGATCT",
    "CAGATGTGTATAAGAGACAG",  # Nextera
    "CTTGGCACCCGAGAATTCCA",  # Illumina small RNA
    "GACCGCTTGGCCTCCGACTT",  # MGI
    "ACATGGCTACGATCCGACTT",
    "TCGTTCAGTTACGTATTGCT",  # nanopore ligation
)
PROBE = 20  # bases of an adapter or primer, next to the insert
BASES_AN_EDIT = 5
LONGEST_LEAD = 10  # bases before the adapter, in a read that starts where the insert should
INSERTS = (-12, 30)  # between two primers. They overlap where one has primed on the other.
_NONE = 1 << 20

HEAD = 120  # bases that are looked at. Further on, a good read of a short oligo may have run into poly-G.
WORD = 6
LONGEST_UNIT = 32
REPEATED_SHARE = 0.25  # of the words. A payload has 1%, and a repeat that was read with 15% errors has 30%.
_ALL_G = int("2" * WORD, 4)

TINY_INSERT = 45  # bases: a primer, and too few others to tell one such read from the next
SHORT_INSERT, ONE_LENGTH = 80, 0.3  # a broken run's usual insert is shorter, and no length has this share of them

BLOCK, STRIDE = 64, 40  # bases
BLOCK_EDITS = 21  # two reads with 10% errors each are about 12 apart, and unrelated ones 29
SHORT_MOLECULE, SHORT_EDITS = 100, 0.06  # a shorter read may be mostly primer, so a copy must be closer
CHANCE_MOLECULE = 16  # a shorter one lies within many reads by chance, so its copies must be as short
NOISY_EDITS, NOISY_LENGTH = 0.33, 0.25  # shares of a short molecule, by which its noisiest copies differ
PILOT = 256  # reads among which a molecule must show before it is sought in all
LEAST_SHARE = 0.02  # of the reads
MOST_MISSES = 48  # reads that are tried in vain
COPY_WORD, COMPARED = 10, 128  # bases in the words that copies share, and the copies that are compared by them
MIDDLE, SHEARED = 24, 0.25  # bases; in sheared reads, the middle half of their places spans this share of a read
COMMON_WORDS = 0.8  # of a read's words, so many must be common among its copies; a UMI makes a few rare


@dataclass(frozen=True)
class Flood:
    kind: FloodKind
    reads: int  # estimated from a sample, if they are many
    description: str  # what those reads are, in words
    example: str  # the first bases of one


def starts_with_adapter(reads: ReadBatch) -> np.ndarray:
    """For each read, whether it opens with what should follow an insert."""
    return _probe_ends(reads, _read_through(), False, LONGEST_LEAD + PROBE) < _NONE


def inserts(reads: ReadBatch) -> ReadBatch:
    """Each read up to the adapter that it runs into, if it does."""
    starts = reads.offsets[:-1]
    sizes = (_probe_ends(reads, _read_through(), False, _NONE) - PROBE).clip(0, np.diff(reads.offsets))
    return ReadBatch.of_spans(reads.symbols, np.stack([starts, starts + sizes], axis=1))


def _read_through() -> list[np.ndarray]:
    return [reverse_complement(to_codes(adapter)) for adapter in ADAPTERS]


def lacks_insert(reads: ReadBatch, primers: Sequence[str]) -> np.ndarray:
    """For each read, whether one of `primers` is followed at once by the other strand of one."""
    probes = [to_codes(primer)[-PROBE:] for primer in primers]
    sizes = np.diff(reads.offsets)
    start, stop = _probe_ends(reads, probes, False, _NONE), sizes - _probe_ends(reads, probes, True, _NONE)
    return (INSERTS[0] <= stop - start) & (stop - start <= INSERTS[1])


def _probe_ends(reads: ReadBatch, probes: Sequence[np.ndarray], other_strand: bool, reach: int) -> np.ndarray:
    masks = np.array([pattern_masks(probe) for probe in probes], np.uint64).reshape(-1, 8)
    sizes = np.array([len(probe) for probe in probes], np.int64)
    ends = np.full(len(reads), _NONE, np.int64)
    _best_ends(reads.symbols, reads.offsets, masks, sizes, other_strand, reach, ends)
    return ends


@kernel
def _best_ends(
    symbols: np.ndarray,
    offsets: np.ndarray,
    masks: np.ndarray,
    sizes: np.ndarray,
    other_strand: bool,
    reach: int,
    ends: np.ndarray,
) -> None:
    """Where the probe with the fewest edits ends, within `reach` of a strand's start and before any gap."""
    for number in range(len(ends)):
        read, least = symbols[offsets[number] : offsets[number + 1]], _NONE
        for probe in range(len(sizes)):
            up, down, last, edits = ~u64(0), u64(0), u64(1) << u64(sizes[probe] - 1), sizes[probe]
            bar = min(least, sizes[probe] // BASES_AN_EDIT + 1)
            for j in range(min(len(read), reach)):
                code = (COMPLEMENT[read[u64(len(read) - 1 - j)]] if other_strand else read[j]) & BASE_MASK
                if code == GAP or bar == 0:
                    break
                up, down, change = search_step(masks[probe, u64(code)], up, down, last)
                edits += change
                if edits < bar:
                    least = bar = edits
                    ends[number] = j + 1


class LowComplexity(NamedTuple):
    """Masks of reads."""

    uncalled: np.ndarray  # mostly N
    poly_g: np.ndarray
    repeats: np.ndarray  # of any unit, G too


def low_complexity(reads: ReadBatch) -> LowComplexity:
    counts = np.zeros((len(reads), 3), np.int64)
    _count_repeated(reads.symbols, reads.offsets, np.full(4**WORD, -1, np.int64), counts)
    repeated, all_g, unknown = counts.T
    bases = np.minimum(np.diff(reads.offsets), HEAD)
    repeats = repeated > REPEATED_SHARE * np.maximum(bases, LONGEST_UNIT)
    return LowComplexity(2 * unknown > bases, repeats & (3 * all_g > repeated), repeats)


@kernel
def _count_repeated(symbols: np.ndarray, offsets: np.ndarray, last_seen: np.ndarray, counts: np.ndarray) -> None:
    """For each read's head: the words that came shortly before too, those of them that are all G, and the Ns."""
    for number in range(len(counts)):
        first, word, run = offsets[number], 0, 0
        for at in range(first, min(offsets[number + 1], first + HEAD)):
            word = (word << 2 | i64(symbols[at] & 3)) & 4**WORD - 1
            run = 0 if symbols[at] & UNKNOWN else run + 1
            counts[number, 2] += run == 0
            if run >= WORD:
                if last_seen[word] >= max(first, at - LONGEST_UNIT):
                    counts[number, 0] += 1
                    counts[number, 1] += word == _ALL_G
                last_seen[word] = at


def find_artefacts(reads: ReadBatch, primers: Sequence[str]) -> list[tuple[FloodKind, np.ndarray]]:
    """The places of the reads of each kind. A read is of the first that fits: dimers run into poly-G."""
    plain, read_through = low_complexity(reads), starts_with_adapter(reads)
    masks: dict[FloodKind, np.ndarray] = {
        "primer_dimers": ~read_through & lacks_insert(reads, primers),
        "adapter_dimers": read_through | lacks_insert(reads, ADAPTERS),
        "uncalled": plain.uncalled,
        "poly_g": plain.poly_g,
        "repeats": plain.repeats,
    }
    first = np.argmax([*masks.values(), np.ones(len(reads), np.bool_)], axis=0)
    return [(kind, np.flatnonzero(first == number)) for number, kind in enumerate(masks)]


def are_tiny(sizes: np.ndarray) -> np.ndarray:
    """A mask of the very short inserts. Their reads are mostly primer and adapter, and so look like a flood."""
    return (sizes > LONGEST_LEAD) & (sizes <= TINY_INSERT)


def look_broken(reads: ReadBatch) -> bool:
    """Whether the inserts are short and of all lengths. For a run with no archive to measure them on."""
    sizes = np.diff(inserts(reads).offsets)
    sizes = sizes[sizes > LONGEST_LEAD]
    return bool(len(sizes) and np.median(sizes) < SHORT_INSERT and np.bincount(sizes).max() < ONE_LENGTH * len(sizes))


def find_copies(reads: ReadBatch, fewest: float) -> Iterator[np.ndarray]:
    """The places of the copies of each molecule that has `fewest` or more. The reads must be in random order."""
    fewest = max(fewest, LEAST_SHARE * len(reads))
    left, misses = np.arange(len(reads)), 0
    while len(left) >= max(fewest, misses + 1) and misses < min(MOST_MISSES, 4 * len(left) / fewest):
        molecule, pilot = reads[left[misses]], left[:PILOT]
        if np.count_nonzero(copies_of(molecule, reads.take(pilot))) > fewest / len(left) * len(pilot) / 2 + 1:
            copies = copies_of(molecule, reads.take(left))
            if np.count_nonzero(copies) >= fewest:
                if _agree_throughout(reads.take(left[copies][:COMPARED])) and not _is_sheared(molecule, reads):
                    yield left[copies]
                left = left[~copies]
                continue
        misses += 1


def noisy_copies_of(molecule: np.ndarray, reads: ReadBatch) -> np.ndarray:
    """A mask of the reads that are roughly a short `molecule` and no more. For one that is known to flood the run."""
    copies = np.zeros(len(reads), np.bool_)
    if len(molecule) < SHORT_MOLECULE:
        for strand in molecule, reverse_complement(molecule):
            block = strand[:BLOCK] & BASE_MASK
            copies |= least_distances(block, reads.symbols, reads.offsets) <= NOISY_EDITS * len(block)
    return copies & (np.abs(np.diff(reads.offsets) - len(molecule)) <= NOISY_LENGTH * len(molecule))


def _is_sheared(molecule: np.ndarray, reads: ReadBatch) -> bool:
    """Whether its middle lies anywhere in the reads that hold it, as in those of a small genome such as PhiX."""
    molecule = _before_gap(molecule)
    if len(molecule) < 3 * MIDDLE:
        return False
    middle = molecule[(len(molecule) - MIDDLE) // 2 :][:MIDDLE]
    holders = np.flatnonzero(least_distances(middle, reads.symbols, reads.offsets) <= MIDDLE // BASES_AN_EDIT)
    low, high = np.quantile([best_match(middle, reads[one])[1] for one in holders[:COMPARED]] or [0], (0.25, 0.75))
    return bool(high - low > SHEARED * len(molecule))


def _agree_throughout(reads: ReadBatch) -> bool:
    """Whether their common words would fill a read. Short fragments share only their adapters and primers."""
    words = [_words(_before_gap(reads[number])) for number in range(len(reads))]
    a_read = int(np.median(list(map(len, words))))
    counts = -np.sort(-np.unique(np.concatenate(words), return_counts=True)[1])
    return a_read > 0 and int(np.count_nonzero(4 * counts > counts[a_read // 4])) >= COMMON_WORDS * a_read


def _words(read: np.ndarray) -> np.ndarray:
    """Each once, and alike for both strands."""
    if len(read) < COPY_WORD:
        return np.empty(0, np.int64)
    words, values = sliding_window_view(read & 3, COPY_WORD), 4 ** np.arange(COPY_WORD)
    return np.unique(np.minimum(words @ values, (words ^ 3) @ values[::-1]))


def _before_gap(read: np.ndarray) -> np.ndarray:
    codes = read & BASE_MASK
    return codes[: np.argmax(np.append(codes, GAP) == GAP)]


def copies_of(molecule: np.ndarray, reads: ReadBatch) -> np.ndarray:
    """A mask of the reads that hold `molecule`, as far as its first gap, on either strand.

    A copy holds every block of it. Reads of two oligos may share adapters and primers, but no block of the payload.
    """
    molecule = _before_gap(molecule)
    copies = np.zeros(len(reads), np.bool_)
    if np.count_nonzero(molecule == UNKNOWN) >= len(molecule) / 8:
        return copies
    most_edits = BLOCK_EDITS if len(molecule) >= SHORT_MOLECULE else SHORT_EDITS * min(len(molecule), BLOCK)
    last = max(0, len(molecule) - BLOCK)
    starts = sorted({*range(0, last, STRIDE), last}, key=lambda start: abs(2 * start - last))  # the likeliest to differ
    for strand in molecule, reverse_complement(molecule):
        places = np.flatnonzero(~copies)
        for start in starts:
            if len(places):
                some = reads.take(places)
                places = places[
                    least_distances(strand[start : start + BLOCK], some.symbols, some.offsets) <= most_edits
                ]
        copies[places] = True
    return copies if len(molecule) >= CHANCE_MOLECULE else copies & (np.diff(reads.offsets) < CHANCE_MOLECULE)
