"""Both mates in one read: pasted, as by `fastq-dump` without a split option, or joined by Ns.

A file's first reads show whether it is so. Pasted mates that overlap make a hairpin, whose first arm ends where the
first mate does. Those that hardly overlap show nothing here: `decode` learns of them from the descriptor.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_SHIFT, UNKNOWN, reverse_complement
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.detect_mates import distinct_pairs
from dnarchive.reads.pairing.merge_mates import (
    MAX_MATE_BASES,
    MIN_OVERLAP_SHARE,
    MIN_SCORE,
    MISMATCH_COST,
    SEED,
    merge_mates,
    merge_run,
    with_seconds_turned,
)
from dnarchive.reads.pairing.read_names import NamedReads

MIN_MATE_BASES = 30
SLACK = 4  # an arm's end is uncertain by so many bases, since bases match by chance
MAX_STEMS = 8  # tried for a read; only repeats propose more

MIN_EVIDENCE = 3  # reads
MIN_SPACER = 5  # so many Ns between equal halves of most reads are a spacer, whether or not the mates overlap
USUAL_SPACER = 8  # and so many if one is up to twice as long,
NO_CALL_BIN = 2  # unless they have Phred 2, which Illumina gives an N
TELLING_SAMPLE = 100  # distinct reads; after fewer, as in a flood, the next chunk is looked at too
MAX_TRIES = 20
SEARCHED_READS = 2000  # for a pool that is a small part of the run
SEARCHED_SYMBOLS = 1 << 16  # for the gap between two mates
SHORT_OVERLAP = 6  # bases; with fewer, nothing shows here
PROBE = 12  # bases


class Joints(NamedTuple):
    """Where in each read the first mate ends, and the second starts. Both are the read's length if it is one mate."""

    first_end: np.ndarray
    second_start: np.ndarray


def spacer_in(read: bytes) -> tuple[int, int]:
    """The longest run of Ns that leaves a mate on either side."""
    inner, run = read[MIN_MATE_BASES : len(read) - MIN_MATE_BASES], b""
    while run + bytes([UNKNOWN]) in inner:
        run += bytes([UNKNOWN])
    start = MIN_MATE_BASES + inner.find(run) if run else len(read)
    return start, start + len(run)


def at_spacers(reads: ReadBatch) -> Joints:
    joints = Joints(np.diff(reads.offsets), np.diff(reads.offsets))
    _find_spacers(reads.symbols, reads.offsets, joints)
    return joints


def at_one_cut(cut: int, reads: ReadBatch) -> Joints:
    """Only of the reads that have a hairpin."""
    cuts = np.where(hairpin_cuts(reads) > 0, cut, np.inf).clip(max=np.diff(reads.offsets)).astype(np.int64)
    return Joints(cuts, cuts)


def at_hairpins(usual_length: int, usual_cut: int, reads: ReadBatch) -> Joints:
    """Only reads that were trimmed need a cut of their own."""
    lengths = np.diff(reads.offsets)
    cuts, trimmed = np.minimum(lengths, usual_cut), np.flatnonzero(lengths != usual_length)
    own = hairpin_cuts(reads.take(trimmed))
    cuts[trimmed] = np.where(own > 0, own, lengths[trimmed])
    return Joints(cuts, cuts)


def hairpin_cuts(reads: ReadBatch) -> np.ndarray:
    """0 for a read without a hairpin."""
    cuts = np.zeros(len(reads), np.int64)
    _find_hairpins(reads.symbols, reads.offsets, np.full(4**SEED, -1, np.int64), cuts)
    return cuts


@kernel
def _find_spacers(symbols: np.ndarray, offsets: np.ndarray, joints: Joints) -> None:
    """As `spacer_in` does."""
    for read in range(len(offsets) - 1):
        run = longest = 0
        for place in range(MIN_MATE_BASES, offsets[read + 1] - offsets[read] - MIN_MATE_BASES):
            run = run + 1 if symbols[offsets[read] + place] & BASE_MASK == UNKNOWN else 0
            if run > longest:
                longest, joints.first_end[read], joints.second_start[read] = run, place + 1 - run, place + 1


@kernel
def _find_hairpins(symbols: np.ndarray, offsets: np.ndarray, seeds: np.ndarray, cuts: np.ndarray) -> None:
    """`seeds` holds the last place of each word in all the reads, so it is never cleared."""
    for number in range(len(cuts)):
        read = symbols[offsets[number] : offsets[number + 1]]
        word = turned = tried = 0
        best_score, previous = MIN_SCORE - 1, -1
        for place in range(len(read) if len(read) <= 2 * MAX_MATE_BASES else 0):
            word = (word << 2 | read[place] & 3) & (4**SEED - 1)
            turned = turned >> 2 | (3 - (read[place] & 3)) << 2 * (SEED - 1)
            if place < SEED - 1 or word >> 4 == word & (4 ** (SEED - 2) - 1):
                continue
            partner = seeds[turned] - offsets[number]
            seeds[word] = offsets[number] + place
            fold = partner + place - (SEED - 1)  # the sum of any two places that pair
            if partner < 0 or fold == previous or tried == MAX_STEMS:
                continue
            score, start, stop = _best_stem(read, fold)
            previous, tried = fold, tried + (score >= MIN_SCORE)
            # Where both mates run past the insert, the second starts with the second arm.
            cut = fold + 1 - stop if start < MIN_SCORE and fold + 1 < len(read) - SLACK else stop
            if score > best_score and len(read) <= 4 * cut <= 3 * len(read):
                best_score, cuts[number] = score, cut


@inline
def _best_stem(read: np.ndarray, fold: int) -> tuple[int, int, int]:
    """The score of the best stretch in which place `i` pairs with `fold - i`, and its first arm's start and stop."""
    start = best_start = best_stop = max(0, fold + 1 - len(read))
    score = best = 0
    for i in range(start, (fold + 1) // 2):
        score += 1 if read[i] & BASE_MASK == COMPLEMENT[read[fold - i]] & BASE_MASK else -MISMATCH_COST
        if score > best:
            best, best_start, best_stop = score, start, i + 1
        elif score < 0:
            score, start = 0, i + 1
    return best, best_start, best_stop


class Pasting(NamedTuple):
    find_joints: Callable[[ReadBatch], Joints]
    turned: bool  # the second mate is written as its reverse complement


def split_pasted(chunks: Iterator[NamedReads]) -> Iterator[NamedReads]:
    pasting, tries = None, MAX_TRIES
    for chunk in chunks:
        if tries and np.any(chunk.reads.symbols[:SEARCHED_SYMBOLS] == GAP):  # these are pairs already
            tries = 0
        if tries and len(chunk):
            sample = _sample(chunk.reads)
            pasting = _pasting_of(sample) or _pasting_of_a_few(chunk.reads)
            tries = 0 if pasting or len(sample) >= TELLING_SAMPLE else tries - 1
        yield replace(chunk, reads=merge_run(*_mates(chunk.reads, pasting))) if pasting and len(chunk) else chunk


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
        overlaps = _overlapping(sample, as_read), _overlapping(sample, turned)
        if max(overlaps) >= enough:
            return as_read if overlaps[0] > overlaps[1] else turned
        if _are_spacers(sample, spacers):
            return as_read if _mates_start_alike(codes, spacers) else turned
    for pasting, is_turned in (_by_hairpins, False), (_by_halves, True):
        # Primers may make a hairpin too, but always the same one.
        if len({_repeated_word(read, is_turned) for read in codes} - {b""}) >= enough:
            found = pasting(sample)
            if found and _overlapping(sample, found) >= enough:
                return found
    return _by_short_overlap(sample, enough)


def _are_spacers(sample: ReadBatch, runs: list[tuple[int, int]]) -> bool:
    """Whether these runs of Ns were put between mates that do not overlap. A sequencer's dead cycles look alike."""
    starts, stops = np.array(runs).T
    if np.mean(sample.symbols[(sample.offsets[:-1] + starts)[stops > starts]] >> QUALITY_SHIFT == NO_CALL_BIN) > 0.5:
        return False
    shorter, longer = sorted(np.median([starts, np.diff(sample.offsets) - stops], axis=1))
    return bool(
        2 * shorter >= longer and np.median(stops - starts) >= (MIN_SPACER if shorter == longer else USUAL_SPACER)
    )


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


def _mates(reads: ReadBatch, pasting: Pasting) -> tuple[ReadBatch, np.ndarray, np.ndarray]:
    """As `merge_mates` takes them."""
    joints, starts = pasting.find_joints(reads), reads.offsets[:-1]
    borders = np.column_stack([starts, starts + joints.first_end, starts + joints.second_start]).ravel()
    thirds = ReadBatch(reads.symbols, np.append(borders, reads.offsets[-1]))  # a mate, the spacer and the other mate
    firsts = np.arange(0, len(thirds), 3)
    return with_seconds_turned(thirds, firsts, firsts + 2) if pasting.turned else (thirds, firsts, firsts + 2)


def _overlapping(reads: ReadBatch, pasting: Pasting) -> int:
    return merge_mates(*_mates(reads, pasting))[1]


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
    longer = np.diff(merge_mates(*_mates(sample, pasting))[0].offsets) > np.diff(sample.offsets) // 2 + SLACK
    return pasting if longer.mean() > 0.9 else None


def _by_hairpins(sample: ReadBatch) -> Pasting | None:
    lengths, cuts = np.diff(sample.offsets), hairpin_cuts(sample)
    if not (found := cuts > 0).any():
        return None
    usual_length = int(np.bincount(lengths[found]).argmax())
    usual_cut = int(np.bincount(cuts[found & (lengths == usual_length)]).argmax())
    is_untrimmed = np.mean(lengths[found] == usual_length) > 0.5
    return Pasting(partial(at_hairpins, usual_length * is_untrimmed, usual_cut), False)
