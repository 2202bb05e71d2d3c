"""Both mates in one read: pasted, as by `fastq-dump` without a split option, or joined by Ns.

A file's first reads show whether it is so. Pasted mates that overlap make a hairpin, whose first arm ends where the
first mate does. Those that hardly overlap show nothing here: `decode` learns of them from the descriptor.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, reverse_complement
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.detect_mates import MIN_OVERLAP_SHARE, distinct_pairs
from dnarchive.reads.pairing.joints import (
    MIN_MATE_BASES,
    SLACK,
    Joints,
    at_hairpins,
    at_one_cut,
    at_spacers,
    hairpin_cuts,
    spacer_in,
)
from dnarchive.reads.pairing.merge_mates import MIN_SCORE, merge_mates
from dnarchive.reads.pairing.read_names import NamedReads
from dnarchive.reads.pairing.stacked_mates import MAX_MATE_BASES

MIN_EVIDENCE = 3  # reads
MIN_SPACER = 5  # so many Ns in the middle of most reads are a spacer, whether or not the mates overlap
TELLING_SAMPLE = 100  # distinct reads; after fewer, as in a flood, the next chunk is looked at too
MAX_TRIES = 20
SEARCHED_READS = 2000  # for a pool that is a small part of the run
SHORT_OVERLAP = 6  # bases; with fewer, nothing shows here
PROBE = 12  # bases


class Pasting(NamedTuple):
    find_joints: Callable[[ReadBatch], Joints]
    turned: bool  # the second mate is written as its reverse complement


def split_pasted(chunks: Iterator[NamedReads]) -> Iterator[NamedReads]:
    pasting, tries = None, MAX_TRIES
    for chunk in chunks:
        if tries and len(chunk):
            sample = _sample(chunk.reads)
            pasting = _pasting_of(sample) or _pasting_of_a_few(chunk.reads)
            tries = 0 if pasting or len(sample) >= TELLING_SAMPLE else tries - 1
        yield replace(chunk, reads=_merged(chunk.reads, pasting)[0]) if pasting and len(chunk) else chunk


def _sample(reads: ReadBatch) -> ReadBatch:
    lengths = np.diff(reads.offsets)
    fitting = np.flatnonzero((lengths >= 2 * MIN_MATE_BASES) & (lengths <= 2 * MAX_MATE_BASES))
    fitting = fitting[np.random.default_rng(0).permutation(len(fitting))]
    return reads.take(fitting[distinct_pairs(reads, fitting, fitting)])


def _pasting_of(sample: ReadBatch) -> Pasting | None:
    enough = max(MIN_EVIDENCE, MIN_OVERLAP_SHARE * len(sample))
    codes = [(sample[read] & BASE_MASK).tobytes() for read in range(len(sample))]
    spacers = [spacer_in(read) for read in codes]
    if sum(stop > start for start, stop in spacers) >= max(enough, len(sample) / 2):
        as_read, turned = Pasting(at_spacers, False), Pasting(at_spacers, True)
        overlaps = _merged(sample, as_read)[1], _merged(sample, turned)[1]
        if max(overlaps) >= enough:
            return as_read if overlaps[0] > overlaps[1] else turned
        if np.median([stop - start for start, stop in spacers]) >= MIN_SPACER:
            return as_read if _mates_start_alike(codes, spacers) else turned
    for pasting, is_turned in (_by_hairpins, False), (_by_halves, True):
        # Primers may make a hairpin too, but always the same one.
        if len({_repeated_word(read, is_turned) for read in codes} - {b""}) >= enough:
            found = pasting(sample)
            if found and _merged(sample, found)[1] >= enough:
                return found
    return _by_short_overlap(sample, enough)


def _by_short_overlap(sample: ReadBatch, enough: float) -> Pasting | None:
    """A few bases prove nothing in one read. But a pool's inserts have one length, so all reads agree on them."""
    lengths = np.diff(sample.offsets)
    if len(usual := np.flatnonzero(lengths == np.median(lengths) if len(sample) else [])) < enough:
        return None
    rows = sample.take(usual).symbols.reshape(len(usual), -1) & BASE_MASK
    length, half, tails = rows.shape[1], rows.shape[1] // 2, reverse_complement(rows)

    def agree(words: np.ndarray, others: np.ndarray) -> bool:
        return len(set(map(bytes, words[(words == others).all(axis=1)]))) >= max(enough, 2 * MIN_EVIDENCE)

    def at(cut: int, turned: bool) -> Pasting:
        return Pasting(lambda reads: Joints(*[np.diff(reads.offsets).clip(max=cut)] * 2), turned)

    matches = sum(rows[:, n : length - SHORT_OVERLAP + n] == tails[:, n, None] for n in range(SHORT_OVERLAP))
    start = int(np.count_nonzero(np.equal(matches, SHORT_OVERLAP), axis=0).argmax())
    if length <= 4 * start <= 3 * length and agree(rows[:, start : start + SHORT_OVERLAP], tails[:, :SHORT_OVERLAP]):
        paired = (rows[:, start:] == tails[:, : length - start]).mean(axis=0) > 0.6
        return at(start + int(paired.argmin()), False)
    overlaps = range(SHORT_OVERLAP, MIN_SCORE + SLACK)
    return at(half, True) if any(agree(rows[:, half - n : half], rows[:, half : half + n]) for n in overlaps) else None


def _pasting_of_a_few(reads: ReadBatch) -> Pasting | None:
    """Where most reads are of other inserts, too long to overlap. The few hairpins must then agree on the cut."""
    lengths = np.diff(reads.offsets)
    if not (2 * MIN_MATE_BASES <= (length := int(np.median(lengths))) <= 2 * MAX_MATE_BASES):
        return None
    if 2 * len(usual := np.flatnonzero(lengths == length)) < len(reads):
        return None
    usual = usual[:: 1 + len(usual) // SEARCHED_READS]
    codes = reads.take(usual).symbols.reshape(-1, length) & BASE_MASK
    half, probes = length // 2, {}
    for read, own, other in zip(usual, map(bytes, codes), map(bytes, reverse_complement(codes[:, half:])), strict=True):
        for end in half, half // 2 + PROBE:
            if (word := own[end - PROBE : end]) in other and word[2:] != word[:-2]:
                probes[word] = read
    if len(probes) < 2 * MIN_EVIDENCE:
        return None
    agreeing = np.bincount(hairpin_cuts(reads.take(np.array(list(probes.values())))))
    cut = int(agreeing.argmax())
    is_sure = cut and agreeing[cut] >= max(2 * MIN_EVIDENCE, 0.4 * len(probes))
    return Pasting(partial(at_one_cut, cut), False) if is_sure else None


def _merged(reads: ReadBatch, pasting: Pasting) -> tuple[ReadBatch, int]:
    """As `merge_mates` gives."""
    joints, starts = pasting.find_joints(reads), reads.offsets[:-1]
    borders = np.column_stack([starts, starts + joints.first_end, starts + joints.second_start]).ravel()
    thirds = ReadBatch(reads.symbols, np.append(borders, reads.offsets[-1]))  # a mate, the spacer and the other mate
    firsts = np.arange(0, len(thirds), 3)
    if not pasting.turned:
        return merge_mates(thirds, firsts, firsts + 2)
    total = reads.offsets[-1]
    both = ReadBatch(
        np.concatenate([reads.symbols, reverse_complement(reads.symbols)]),
        np.concatenate([thirds.offsets, 2 * total - thirds.offsets[-2::-1]]),
    )
    return merge_mates(both, firsts, len(both) - 1 - (firsts + 2))


def _mates_start_alike(reads: list[bytes], spacers: list[tuple[int, int]]) -> bool:
    """Whether the second mate starts with its primer. Most tools turn it round, so that the primer ends the read."""
    starts = {read[stop : stop + PROBE] for read, (_, stop) in zip(reads, spacers, strict=True)}
    return 2 * len(starts) < len({read[-PROBE:] for read in reads})


def _repeated_word(read: bytes, as_it_is: bool) -> bytes:
    """The middle one of the words that stand in both halves of the read, or nothing. Short repeats do not count."""
    half = len(read) // 2
    other = read[half:] if as_it_is else read[half:][::-1].translate(COMPLEMENT.tobytes())
    words = (read[end - PROBE : end] for end in range(half, PROBE - 1, -PROBE // 2))
    found = [word for word in words if word in other and word[2:] != word[:-2]]
    return found[len(found) // 2] if found else b""


def _by_halves(sample: ReadBatch) -> Pasting | None:
    """Mates of one length, the second turned round. If they overlap wholly, the read is an oligo twice."""
    pasting = Pasting(lambda reads: Joints(*[np.diff(reads.offsets) // 2] * 2), True)
    longer = np.diff(_merged(sample, pasting)[0].offsets) > np.diff(sample.offsets) // 2 + SLACK
    return pasting if longer.mean() > 0.9 else None


def _by_hairpins(sample: ReadBatch) -> Pasting | None:
    lengths, cuts = np.diff(sample.offsets), hairpin_cuts(sample)
    if not (found := cuts > 0).any():
        return None
    usual_length = int(np.bincount(lengths[found]).argmax())
    usual_cut = int(np.bincount(cuts[found & (lengths == usual_length)]).argmax())
    is_untrimmed = np.mean(lengths[found] == usual_length) > 0.5
    return Pasting(partial(at_hairpins, usual_length * is_untrimmed, usual_cut), False)
