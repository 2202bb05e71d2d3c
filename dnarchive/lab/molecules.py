"""The molecules that reach the sequencer: either strand of an oligo, perhaps cut short, joined or given adapters."""

import numpy as np

from dnarchive.bases import to_codes
from dnarchive.jit import kernel
from dnarchive.lab.channel import Channel
from dnarchive.lab.coverage import FOREIGN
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
) -> ReadBatch:
    """One molecule for each entry of `which`, from `sample` if there is one. `primers`: whether the oligos have any."""
    entries, firsts = _join(np.arange(len(which)), channel.concatemers, rng)
    foreign, count = which[entries] == FOREIGN, len(entries)
    if sample is None:
        codes, starts, lengths = pool.unpack(np.where(foreign, rng.integers(0, pool.oligos, count), which[entries]))
    else:
        codes, starts, lengths = _fragments(sample, which, pool.longest)
        starts, lengths = starts[entries], lengths[entries]
    if foreign.any():
        starts = np.where(foreign, len(codes) + np.cumsum(lengths * foreign) - lengths, starts)
        codes = np.concatenate([codes, rng.integers(0, 4, lengths[foreign].sum(), np.uint8)])
    if channel.truncation:
        cut = (rng.uniform(*TRUNCATED_SHARE, count) * lengths).astype(np.int64)
        cut *= rng.random(count) < channel.truncation
        starts, lengths = starts + cut * _coins(count, rng), lengths - cut
    has_strands = sample is not None or channel.reads_one_strand
    oligos = _splice(codes, [(starts, lengths, 0 if has_strands else _coins(count, rng))])
    molecules = ReadBatch(oligos.symbols, oligos.offsets[firsts])
    return _ligate(molecules, channel, primers, rng) if channel.adapters == "nanopore" else molecules


def mate_template(molecules: ReadBatch, mate: int, length: int, channel: Channel) -> ReadBatch:
    """The first `length` bases that mate 0 or 1 meets: its strand of the molecule, then any adapter and poly-G."""
    tails = NEXTERA_TAILS if channel.library == Library.TAGMENTATION else ILLUMINA_TAILS
    tail = tails[mate] + "G" * (length * channel.poly_g) if channel.adapters == "illumina" else ""
    inside = np.minimum(np.diff(molecules.offsets), length)
    starts = molecules.offsets[1:] - inside if mate else molecules.offsets[:-1]
    pieces = [(starts, inside, mate), (len(molecules.symbols), np.minimum(length - inside, len(tail)), 0)]
    return _splice(np.concatenate([molecules.symbols, to_codes(tail)]), pieces)


def clip(reads: ReadBatch, length: int) -> ReadBatch:
    return _splice(reads.symbols, [(reads.offsets[:-1], np.minimum(np.diff(reads.offsets), length), 0)])


def _fragments(sample: Sample, which: np.ndarray, foreign_length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `PackedPool.unpack`, but each is a fragment, on its own strand. A foreign entry gets only a length."""
    own = which != FOREIGN
    fragments = sample.draw_fragments(which[own])
    starts, lengths = np.zeros(len(which), np.int64), np.full(len(which), foreign_length)
    starts[own], lengths[own] = fragments.offsets[:-1], np.diff(fragments.offsets)
    return fragments.symbols, starts, lengths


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
    return _splice(np.concatenate([molecules.symbols, to_codes(NANOPORE_ADAPTER + NANOPORE_BARCODE)]), pieces)


def _coins(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(0, 2, count)


def _splice(source: np.ndarray, pieces: list) -> ReadBatch:
    """Build each read from pieces of `source`. A piece is (start, length, other strand?), each per read or for all."""
    table = np.stack([np.stack(np.broadcast_arrays(*piece), axis=1) for piece in pieces], axis=1).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(table[:, :, 1].sum(axis=1))])
    symbols = np.empty(offsets[-1], np.uint8)
    _copy_pieces(source, table.reshape(-1, 3), symbols)
    return ReadBatch(symbols, offsets)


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
