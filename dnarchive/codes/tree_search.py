"""Joint decoding of any number of reads of one word, by a beam search through the code's tree.

The search writes the word from the left. Each prefix carries the forward coefficients of every read, a band
of 16 in the SIMD lanes, so its score is the exact likelihood of all the reads together. Markers and the checks
of a banded LDPC graph cut off wrong prefixes as they go by. What survives is a list for a checksum to choose from.

The kernels here are for the quick error model, a `Noise`. Those in `learnt_search` are for `LearntErrors`.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.bands import PAD, STRAY_READ, TINY, Ends, ahead_of, mass_and_slide, open_band, slid, word_ends
from dnarchive.codes.beam import (
    HOPELESS_ODDS,
    MAX_LIST,
    Beam,
    Candidates,
    CodeTree,
    Prefixes,
    Pruning,
    Rule,
    best_and_sum,
    code_tree,
    keep_children,
    list_words,
    no_reads,
    of_all_reads,
    rule_at,
    store_allowed,
    trim,
    with_read,
)
from dnarchive.codes.lanes import (
    Lanes,
    aligned_zeros,
    load,
    maximum,
    shift_down,
    shift_up,
    shift_up_three,
    shift_up_two,
    splat,
    store,
    total,
    totals,
)
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.learnt_search import search_learnt
from dnarchive.codes.noise import Noise, Transitions
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import inline, kernel

MAX_READS = 36  # a group's further reads are ignored: the product of more likelihoods could overflow float32
MAX_READS_AS_ONE = 10  # more would hardly change their mean
# A read's rows in `step`. Rows 0 to 3 weigh the band for each symbol; _STRAY weighs "this read is a stranger".
_AHEAD, _STRAY, _SCALE, _INSERTED, _SLIDE, _SHARED = range(4, 10)


class _ErrorTables(NamedTuple):
    """What the search needs of a `Noise`."""

    emission: np.ndarray
    inserted: np.ndarray
    ends: Ends
    rates: Transitions


class _Space(NamedTuple):
    bands: np.ndarray  # (2, width × reads × 2, LANES): per prefix and read, "about to send" and "just deleted"
    weights: np.ndarray  # (reads, 5, padded width): each base's weight if 0 to 3 was sent, and if it was inserted
    step: np.ndarray  # (reads × _SHARED, LANES): what all prefixes share at one symbol
    origin: np.ndarray  # int64 (reads, 3): see `open_band`
    prefixes: Prefixes


def search(
    windows: Windows,
    starts: np.ndarray,
    code: InnerCode,
    errors: Noise | LearntErrors,
    beam: Beam,
    least_confidence: float,
    max_run: int = 1 << 30,
    most_listed: int = MAX_LIST,
    least_odds: float = HOPELESS_ODDS,
) -> Candidates:
    """List the likely words of each group. Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand."""
    reads = min(MAX_READS_AS_ONE if beam.as_one else MAX_READS, int(np.diff(starts).max(initial=1)))
    starts, tree, prefixes = starts.astype(np.int64), code_tree(code), Prefixes.room_for(beam.width, code.length)
    listed = Candidates.room_for((len(starts) - 1) * most_listed, code.length)
    pruning = Pruning(
        float(np.exp(-beam.depth)), least_odds, float(least_confidence), most_listed, max_run, beam.as_one
    )
    if isinstance(errors, LearntErrors):
        return listed.take(slice(search_learnt(windows, starts, reads, tree, errors, pruning, prefixes, listed)))
    space = _Space(
        aligned_zeros(2, 2 * beam.width * reads),
        np.ones((reads, 5, windows.rows.shape[1] + 2 * PAD), np.float32),
        aligned_zeros(_SHARED * reads),
        np.zeros((reads, 3), np.int64),
        prefixes,
    )
    tables = _ErrorTables(errors.emission, errors.inserted, word_ends(errors, code.length), errors.transitions)
    return listed.take(slice(_search_groups(windows.arrays, starts, tree, tables, pruning, space, listed)))


@inline
def _insertions(inserted: Lanes, rates: Transitions) -> tuple[Lanes, Lanes, Lanes]:
    """The weights of a run of one, two or three that ends at each place, against no insertion."""
    one = shift_up(inserted) * (rates.insert * (1.0 - rates.insert_more) / (1.0 - rates.insert))
    two = shift_up(one * inserted) * rates.insert_more
    return one, two, shift_up(two * inserted) * rates.insert_more


@inline
def _advance(
    bands: np.ndarray, at: int, sent: Lanes, deleted: Lanes, runs: tuple[Lanes, Lanes, Lanes], rates: Transitions
) -> None:
    """Store what follows from "just sent" and "just deleted": insertions, or a deletion."""
    either = sent + deleted
    ready = sent + shift_up(either) * runs[0] + shift_up_two(either) * runs[1] + shift_up_three(either) * runs[2]
    gone = ready * rates.delete + deleted * rates.delete_more
    store(bands, at, ready * (1.0 - rates.delete) + (deleted * (1.0 - rates.delete_more) + TINY))
    store(bands, at + 1, shift_down(gone))


@kernel
def _start(windows: WindowArrays, first: int, reads: int, length: int, errors: _ErrorTables, space: _Space) -> None:
    """Load a group's reads, and make the empty prefix."""
    emission, inserted, ends, rates = errors
    bands, weights, origin = space.bands[0], space.weights, space.origin
    for read in range(reads):
        row = windows.rows[first + read]
        for j in range(len(row)):
            symbol = row[j]
            for x in range(4):
                weights[read, x, PAD + j] = emission[symbol, x]
            weights[read, 4, PAD + j] = inserted[symbol]
        where = open_band(windows, first + read, ends, origin[read])
        runs = _insertions(load(weights, (read, 4, origin[read, 0])), rates)
        _advance(bands, 2 * read, where, splat(0.0), runs, rates)
        alone = total(load(bands, 2 * read) * ahead_of(ends.lookahead, origin[read], length - 1, 1))
        store(space.step, _SHARED * read + _STRAY, alone * STRAY_READ * (reads > 1))
    space.prefixes.states[0, 0, :] = 0


@kernel
def _score(
    count: int,
    reads: int,
    bands: np.ndarray,
    step: np.ndarray,
    states: np.ndarray,
    rule: Rule,
    as_one: bool,
    scores: np.ndarray,
) -> tuple[float, float]:
    """Score the four children of each prefix. Gives the best score, and their sum if the code forbade none."""
    best = everything = splat(0.0)
    at = 0
    for parent in range(count):
        joint = no_reads(as_one)
        for shared in range(0, _SHARED * reads, _SHARED):
            ready, gone = load(bands, at), load(bands, at + 1) * load(step, shared + _AHEAD)
            sums = totals(
                ready * load(step, shared) + gone,
                ready * load(step, shared + 1) + gone,
                ready * load(step, shared + 2) + gone,
                ready * load(step, shared + 3) + gone,
            )
            joint, at = with_read(joint, sums + step[shared + _STRAY, 0], as_one), at + 2
        children = of_all_reads(joint, reads, as_one)
        everything += children
        best = maximum(best, store_allowed(children, parent, states, rule, scores))
    return best_and_sum(best, everything)


@kernel
def _extend(
    children: np.ndarray, reads: int, old: np.ndarray, new: np.ndarray, step: np.ndarray, rates: Transitions
) -> None:
    """The forward coefficients of the children that were kept."""
    for read in range(reads):
        shared = _SHARED * read
        scale, slide = step[shared + _SCALE, 0], step[shared + _SLIDE, 0]
        runs = _insertions(load(step, shared + _INSERTED), rates)
        for place in range(len(children)):
            at = 2 * ((children[place] >> 2) * reads + read)
            sent, deleted = load(old, at) * load(step, shared + (children[place] & 3)), load(old, at + 1) * scale
            _advance(new, 2 * (place * reads + read), slid(sent, slide), slid(deleted, slide), runs, rates)


@inline
def _follow(
    leader: int,
    reads: int,
    bands: np.ndarray,
    step: np.ndarray,
    weights: np.ndarray,
    origin: np.ndarray,
    rates: Transitions,
) -> None:
    """Rescale each read by the best child, and slide its band to keep that child in the middle."""
    for read in range(reads):
        at, shared, j = 2 * ((leader >> 2) * reads + read), _SHARED * read, origin[read, 0]
        weight = load(bands, at) * load(step, shared + (leader & 3)) + load(bands, at + 1) * load(step, shared + _AHEAD)
        mass, slide = mass_and_slide(weight, j, weights.shape[2])
        scale = 1.0 / (mass + step[shared + _STRAY, 0])
        step[shared + _STRAY, 0] = max(step[shared + _STRAY, 0] * scale, TINY)
        scale *= 1.0 - rates.insert
        for x in range(4):
            store(step, shared + x, load(weights, (read, x, j)) * scale)
        store(step, shared + _SCALE, scale)
        store(step, shared + _INSERTED, load(weights, (read, 4, j + 1 + slide)))
        store(step, shared + _SLIDE, slide)
        origin[read, 0] = j + 1 + slide


@kernel
def _search(reads: int, tree: CodeTree, errors: _ErrorTables, pruning: Pruning, space: _Space) -> tuple[int, float]:
    """Gives the number of whole words left in `space`, and the odds that the reads come from this code."""
    bands, weights, step, origin, (states, scores, paths, histogram) = space
    length, count, odds = len(paths), 1, 1.0
    for i in range(length):
        now, then, rule = i & 1, ~i & 1, rule_at(tree, i, pruning.max_run)
        for read in range(reads):
            ahead = ahead_of(errors.ends.lookahead, origin[read], length - 1 - i, 1)
            for x in range(4):
                store(step, _SHARED * read + x, load(weights, (read, x, origin[read, 0])) * ahead)
            store(step, _SHARED * read + _AHEAD, ahead)
        best, everything = _score(count, reads, bands[now], step, states[now], rule, pruning.as_one, scores)
        count, leader, mass = trim(4 * count, best, pruning.cut, scores, histogram, paths[i])
        odds *= (1 << tree.forced[i]) * mass / everything
        if not odds > pruning.least_odds:
            return 0, odds
        _follow(leader, reads, bands[now], step, weights, origin, errors.rates)
        _extend(paths[i, :count], reads, bands[now], bands[then], step, errors.rates)
        keep_children(paths[i, :count], tree.toggles[i], rule.due, states[now], states[then])
    return count, odds


@kernel
def _search_groups(
    windows: WindowArrays,
    starts: np.ndarray,
    tree: CodeTree,
    errors: _ErrorTables,
    pruning: Pruning,
    space: _Space,
    listed: Candidates,
) -> int:
    words = 0
    for group in range(len(starts) - 1):
        reads = min(starts[group + 1] - starts[group], len(space.origin))
        _start(windows, starts[group], reads, len(tree.due), errors, space)
        count, odds = _search(reads, tree, errors, pruning, space)
        words = list_words(group, count, odds, space.prefixes, pruning, listed, words)
    return words
