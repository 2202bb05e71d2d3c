"""Reads of adapters or primers with no insert between them."""

from collections.abc import Sequence

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, reverse_complement, to_codes
from dnarchive.codes.edit_distance import pattern_masks, search_step
from dnarchive.jit import kernel, u64
from dnarchive.reads.batch import ReadBatch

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
