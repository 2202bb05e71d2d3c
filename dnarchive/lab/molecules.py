"""The molecules that reach the sequencer: either strand of an oligo, perhaps cut short, joined or given adapters."""

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.jit import kernel
from dnarchive.lab.channel import Channel
from dnarchive.lab.coverage import FOREIGN
from dnarchive.lab.origins import PART_SHIFT, Traced, followed
from dnarchive.lab.packed_pool import PackedPool
from dnarchive.lab.primers import P5, P7, TRUSEQ, other_strand
from dnarchive.lab.sample import Sample
from dnarchive.lab.stages import Library
from dnarchive.reads.batch import ReadBatch

TRUNCATED_SHARE = (0.1, 0.6)  # the least and the most of its length that a truncated oligo loses

# What follows the insert in each Illumina mate: the kit's adapter, an index and the flow cell's anchor.
_INDEXED = "GTCGAGAT" + other_strand(P7), "GATGTACG" + other_strand(P5)
ILLUMINA_TAILS = other_strand(TRUSEQ.reverse) + _INDEXED[0], other_strand(TRUSEQ.forward) + _INDEXED[1]
NEXTERA_TAILS = "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC" + _INDEXED[0], "CTGTCTCTTATACACATCTGACGCTGCCGACGA" + _INDEXED[1]

# The nanopore ligation adapter. A read shows the end of it, and after the oligo the start of its other strand.
NANOPORE_ADAPTER = "TTTTTTTTCCTGTACTTCGTTCAGTTACGTATTGCT"
NANOPORE_BARCODE = "AAGGTTAA" + "CACAAAGACACCGACAACTTTCTT" + "CAGCACCT"
LEAD_BASES = (20, 36)  # with barcodes and lost ends, these give the measured medians of 28 and 12 extra bases
TRAIL_BASES = (2, 21)
LOST_PRIMER_BASES = (8, 20)  # from enough to hide a primer from a search, to all of it


def make_molecules(
    pool: PackedPool,
    sample: Sample | None,
    which: np.ndarray,
    channel: Channel,
    primers: bool,
    rng: np.random.Generator,
    traces: bool = False,
) -> ReadBatch:
    """One molecule for each entry of `which`, from `sample` if there is one. `primers`: whether the oligos have any.

    If it `traces`, the batch is `Traced`. That draws no random number, so the molecules are the same.
    """
    entries, firsts = _join(np.arange(len(which)), channel.concatemers, rng)
    foreign, count = which[entries] == FOREIGN, len(entries)
    if sample is None:
        stand_ins = rng.integers(0, pool.oligos, count)  # which give foreign parts their lengths
        source, starts, lengths = _whole_oligos(pool, np.where(foreign, stand_ins, which[entries]), traces)
    else:
        source, starts, lengths = _fragments(sample, which, pool.longest, traces)
        starts, lengths = starts[entries], lengths[entries]
    added = None
    if foreign.any():
        starts = np.where(foreign, len(source.symbols) + np.cumsum(lengths * foreign) - lengths, starts)
        added = rng.integers(0, 4, lengths[foreign].sum(), np.uint8)
    if channel.truncation:
        cut = (rng.uniform(*TRUNCATED_SHARE, count) * lengths).astype(np.int64)
        cut *= rng.random(count) < channel.truncation
        starts, lengths = starts + cut * _coins(count, rng), lengths - cut
    has_strands = sample is not None or channel.reads_one_strand
    parts = _splice(source, [(starts, lengths, 0 if has_strands else _coins(count, rng))], added)
    molecules = ReadBatch(parts.symbols, parts.offsets[firsts])
    if isinstance(parts, Traced):
        shifts = np.repeat((np.arange(count, dtype=np.int64) << PART_SHIFT) + 2 * pool.left, lengths)
        origins = parts.origins + shifts * (parts.origins >= 0)
        molecules = Traced(molecules.symbols, molecules.offsets, origins, which[entries], firsts)
    return _ligate(molecules, channel, primers, rng) if channel.adapters == "nanopore" else molecules


def mate_template(molecules: ReadBatch, mate: int, length: int, channel: Channel) -> ReadBatch:
    """The first `length` bases that mate 0 or 1 meets: its strand of the molecule, then any adapter and poly-G."""
    tails = NEXTERA_TAILS if channel.library == Library.TAGMENTATION else ILLUMINA_TAILS
    tail = tails[mate] + "G" * (length * channel.poly_g) if channel.adapters == "illumina" else ""
    inside = np.minimum(np.diff(molecules.offsets), length)
    starts = molecules.offsets[1:] - inside if mate else molecules.offsets[:-1]
    pieces = [(starts, inside, mate), (len(molecules.symbols), np.minimum(length - inside, len(tail)), 0)]
    return _splice(molecules, pieces, to_codes(tail))


def clip(reads: ReadBatch, length: int) -> ReadBatch:
    return _splice(reads, [(reads.offsets[:-1], np.minimum(np.diff(reads.offsets), length), 0)])


def _whole_oligos(pool: PackedPool, which: np.ndarray, traces: bool) -> tuple[ReadBatch, np.ndarray, np.ndarray]:
    """A batch that holds these oligos, and where in its symbols each starts and how long it is."""
    codes, starts, lengths = pool.unpack(which)
    offsets = np.array([0, len(codes)], np.int64)
    if not traces:
        return ReadBatch(codes, offsets), starts, lengths
    last_starts = np.repeat(np.append(0, starts), np.diff(starts, prepend=0, append=len(codes)))
    return Traced(codes, offsets, 2 * (np.arange(len(codes), dtype=np.int64) - last_starts)), starts, lengths


def _fragments(
    sample: Sample, which: np.ndarray, foreign_length: int, traces: bool
) -> tuple[ReadBatch, np.ndarray, np.ndarray]:
    """As `_whole_oligos`, but each is a fragment, on its own strand. A foreign entry gets only a length."""
    own = which != FOREIGN
    fragments = sample.draw_fragments(which[own], traces)
    starts, lengths = np.zeros(len(which), np.int64), np.full(len(which), foreign_length)
    starts[own], lengths[own] = fragments.offsets[:-1], np.diff(fragments.offsets)
    return fragments, starts, lengths


def _join(which: np.ndarray, chance: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The oligos of all molecules in a row, and where each molecule's begin. Further oligos come from other reads."""
    if not chance:
        return which, np.arange(len(which) + 1)
    firsts = np.concatenate([[0], np.cumsum(rng.geometric(1 - chance, len(which)))])
    joined = rng.choice(which, firsts[-1])
    joined[firsts[:-1]] = which
    return joined, firsts


def _ligate(molecules: ReadBatch, channel: Channel, primers: bool, rng: np.random.Generator) -> ReadBatch:
    """Put nanopore adapters and barcodes around each molecule, as far as a read shows them."""
    count, lengths = len(molecules), np.diff(molecules.offsets)
    barcode_start = len(molecules.symbols) + len(NANOPORE_ADAPTER)  # which is where the adapter ends
    lost, at_start = rng.random(count) < channel.lost_ends, _coins(count, rng) == 1
    has_start, has_end = ~(lost & at_start), ~(lost & ~at_start)
    cut = np.minimum(rng.integers(*LOST_PRIMER_BASES, count, endpoint=True), lengths // 2) * (lost & primers)
    lead = rng.integers(*LEAD_BASES, count, endpoint=True) * has_start
    trail = rng.integers(*TRAIL_BASES, count, endpoint=True) * has_end
    barcode = len(NANOPORE_BARCODE) * (rng.random(count) < channel.barcodes)
    pieces = [
        (barcode_start - lead, lead + barcode * has_start, 0),
        (molecules.offsets[:-1] + cut * at_start, lengths - cut, 0),
        (barcode_start - trail, trail + barcode * has_end, 1),
    ]
    return _splice(molecules, pieces, to_codes(NANOPORE_ADAPTER + NANOPORE_BARCODE))


def _coins(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(0, 2, count)


def _splice(source: ReadBatch, pieces: list, added: np.ndarray | None = None) -> ReadBatch:
    """Build each read from pieces of the symbols of `source`, which the `added` codes follow.

    A piece is (start, length, other strand?), each per read or for all.
    """
    codes = source.symbols if added is None else np.concatenate([source.symbols, added])
    table = np.stack([np.stack(np.broadcast_arrays(*piece), axis=1) for piece in pieces], axis=1).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(table[:, :, 1].sum(axis=1))])
    symbols = np.empty(offsets[-1], np.uint8)
    _copy_pieces(codes, table.reshape(-1, 3), symbols)
    if not isinstance(source, Traced):
        return ReadBatch(symbols, offsets)
    starts, lengths, flips = table.reshape(-1, 3).T
    within = np.arange(len(symbols)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    firsts, flips = np.repeat(starts + flips * (lengths - 1), lengths), np.repeat(flips, lengths)
    return followed(source, ReadBatch(symbols, offsets), firsts + within * (1 - 2 * flips), flips)


@kernel
def _copy_pieces(source: np.ndarray, pieces: np.ndarray, target: np.ndarray) -> None:
    written = 0
    for piece in range(len(pieces)):
        start, length = pieces[piece, 0], pieces[piece, 1]
        origin, into = source[start : start + length], target[written : written + length]
        if pieces[piece, 2]:
            for i in range(length):
                into[i] = origin[np.uint64(length - 1 - i)] ^ 3  # unsigned, or the loop is not vectorised
        else:
            for i in range(length):
                into[i] = origin[i]
        written += length
