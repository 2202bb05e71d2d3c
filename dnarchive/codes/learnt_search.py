"""The tree search's kernels for `LearntErrors`. A prefix has four bands for each read, by the last event."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.bands import PAD, STRAY_READ, TINY, Ends, ahead_of, mass_and_slide, open_band, slid, word_ends
from dnarchive.codes.beam import (
    Candidates,
    CodeTree,
    Prefixes,
    Pruning,
    Rule,
    best_and_sum,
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
    LANES,
    Lanes,
    aligned_zeros,
    load,
    maximum,
    shift_down,
    shift_up,
    splat,
    store,
    total,
    totals,
)
from dnarchive.codes.learnt_errors import (
    CHANGED,
    CHANGED_AGAIN_TO,
    CHANGED_TO,
    FIRST_LOST,
    FURTHER_LOST,
    GAINED,
    LOST,
    PLANES,
    SAME,
    SAME_AS,
    LearntErrors,
    Network,
    Places,
    after_symbol,
    fill_planes,
    store_band,
    take_chances,
)
from dnarchive.codes.noise import EDGE_REACH
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import i64, inline, kernel

# A read's rows in `step`. The planes come first. From _WEIGHTS on, 4 × x + the last event weighs a band for symbol x.
_WEIGHTS, _STRAY, _SLIDE, _SHARED = PLANES, PLANES + LANES, PLANES + LANES + 1, PLANES + LANES + 2
_USUAL = 0.02  # the share of the lookahead that is the quick model's, which covers every drift


class _Space(NamedTuple):
    bands: np.ndarray  # (2, width × reads × 4, LANES)
    planes: np.ndarray  # (reads, PLANES, padded width)
    drifts: np.ndarray  # (reads, padded width, 3, LANES): see `_foresee`
    step: np.ndarray  # (reads × _SHARED, LANES): what all prefixes share at one symbol
    origin: np.ndarray  # int64 (reads, 4): see `open_band`; and the least drift that `drifts` covers
    prefixes: Prefixes
    sides: int  # each read counts as so many here, side by side, whose likelihoods add up


def search_learnt(
    windows: Windows,
    starts: np.ndarray,
    reads: int,
    tree: CodeTree,
    errors: LearntErrors,
    pruning: Pruning,
    prefixes: Prefixes,
    listed: Candidates,
) -> int:
    """With up to so many `reads` of each group. Gives the number of words that are now `listed`."""
    width, ends = windows.rows.shape[1], word_ends(errors.noise, len(tree.due), errors.noise.insertion)
    reads *= errors.network.sides
    space = _Space(
        aligned_zeros(2, 4 * prefixes.states.shape[1] * reads),
        errors.room_for_planes(reads, width),
        aligned_zeros(reads, width + 2 * PAD, 3),
        aligned_zeros(_SHARED * reads),
        np.zeros((reads, 4), np.int64),
        prefixes,
        errors.network.sides,
    )
    model = errors.network, Places.room_for(width), ends
    return _search_groups(windows.arrays, windows.turned, starts, tree, *model, pruning, space, listed)


@kernel
def _foresee(planes: np.ndarray, origin: np.ndarray, edge: np.ndarray, length: int, drifts: np.ndarray) -> None:
    """A read's own lookahead, which knows where its errors are likely.

    At [place, last event, d] is the chance that the word has so many more symbols left than the read has bases: the
    least drift + d. The lanes are centred between the drift at the word's start and that at its end.
    """
    origin[3] = least_drift = (length - (origin[1] - origin[0] - EDGE_REACH)) // 2 - LANES // 2 + 1
    same = changed = gained = splat(0.0)
    for j in range(len(drifts) - 1, -1, -1):
        beyond = j - origin[1]
        store(drifts, (j, SAME), 0.0)
        if abs(beyond) <= EDGE_REACH and 0 <= beyond - least_drift < LANES:
            drifts[j, SAME, beyond - least_drift] = edge[EDGE_REACH + beyond]
        ending, fewer = load(drifts, (j, SAME)), shift_down(gained)
        going_on = _going_on(planes, j, LOST, same, changed, fewer) + ending
        more = planes[4 * LOST + LOST, j]
        lost = going_on + shift_up(going_on + shift_up(going_on + shift_up(going_on) * more) * more) * more
        further = shift_up(lost)
        same, changed, gained = (
            _going_on(planes, j, SAME, same, changed, fewer) + further * planes[4 * SAME + LOST, j] + ending + TINY,
            _going_on(planes, j, CHANGED, same, changed, fewer) + further * planes[4 * CHANGED + LOST, j] + ending,
            _going_on(planes, j, GAINED, same, changed, fewer) + further * planes[4 * GAINED + LOST, j] + ending,
        )
        store(drifts, (j, SAME), same)
        store(drifts, (j, CHANGED), changed)
        store(drifts, (j, LOST), lost)


@inline
def _going_on(planes: np.ndarray, j: int, last: int, same: Lanes, changed: Lanes, gained: Lanes) -> Lanes:
    """By the events that take the read's base at place j."""
    first = 4 * last
    return same * planes[first + SAME, j] + changed * planes[first + CHANGED, j] + gained * planes[first + GAINED, j]


@inline
def _ahead(drifts: np.ndarray, origin: np.ndarray, ends: Ends, remaining: int, event: int, room: np.ndarray) -> Lanes:
    """The lookahead for a band after this event, times the four symbols that a base could have been."""
    moved = i64(event != LOST)
    j = origin[0] + moved
    drift = remaining - (origin[1] - j) - origin[3]
    store(room, event, 0.0)
    for place in range(max(0, -drift, -j), min(LANES, LANES - drift, len(drifts) - j)):
        room[event, place] = drifts[j + place, event, drift + place]
    return 4.0 * (load(room, event) * (1.0 - _USUAL) + ahead_of(ends.lookahead, origin, remaining, moved) * _USUAL)


@inline
def _weigh(space: _Space, read: int, ends: Ends, remaining: int) -> None:
    """The weights of one read's bands. A base that says nothing weighs 1, as under the quick model."""
    planes, origin, step, shared = space.planes[read], space.origin[read], space.step, _SHARED * read
    j, drifts, room = origin[0], space.drifts[read], step[shared:]
    on, other = (
        _ahead(drifts, origin, ends, remaining, SAME, room),
        _ahead(drifts, origin, ends, remaining, CHANGED, room),
    )
    here = _ahead(drifts, origin, ends, remaining, LOST, room)
    for last in range(4):
        same, changed = load(planes, (4 * last + SAME, j)) * on, load(planes, (4 * last + CHANGED, j)) * other
        lost = load(planes, (4 * last + LOST, j)) * here
        changed_to = CHANGED_TO if last == SAME else CHANGED_AGAIN_TO
        lost_base = FURTHER_LOST if last == LOST else FIRST_LOST
        for x in range(4):
            weight = same * load(planes, (SAME_AS + x, j)) + changed * load(planes, (changed_to + x, j))
            store(step, shared + _WEIGHTS + 4 * x + last, weight + lost * load(planes, (lost_base + x, j)))


@inline
def _weighed(bands: np.ndarray, at: int, step: np.ndarray, shared: int, x: int) -> Lanes:
    first = shared + _WEIGHTS + 4 * x
    weighed = load(bands, at) * load(step, first) + load(bands, at + 1) * load(step, first + 1)
    return weighed + load(bands, at + 2) * load(step, first + 2) + load(bands, at + 3) * load(step, first + 3)


@inline
def _likelihoods(bands: np.ndarray, at: int, step: np.ndarray, shared: int) -> Lanes:
    """Of one read, for the four children of a prefix."""
    a, c = _weighed(bands, at, step, shared, 0), _weighed(bands, at, step, shared, 1)
    return totals(a, c, _weighed(bands, at, step, shared, 2), _weighed(bands, at, step, shared, 3))


@kernel
def _score(
    count: int,
    reads: int,
    sides: int,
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
        for shared in range(0, _SHARED * reads, _SHARED * sides):
            sums = _likelihoods(bands, at, step, shared) + step[shared + _STRAY, 0]
            if sides == 2:
                sums += _likelihoods(bands, at + 4, step, shared + _SHARED)
            joint, at = with_read(joint, sums, as_one), at + 4 * sides
        children = of_all_reads(joint, reads // sides, as_one)
        everything += children
        best = maximum(best, store_allowed(children, parent, states, rule, scores))
    return best_and_sum(best, everything)


@kernel
def _extend(children: np.ndarray, reads: int, old: np.ndarray, new: np.ndarray, step: np.ndarray) -> None:
    """The bands of the children that were kept."""
    for read in range(reads):
        shared = _SHARED * read
        slide = step[shared + _SLIDE, 0]
        for place in range(len(children)):
            at = 4 * ((children[place] >> 2) * reads + read)
            same, changed, lost = after_symbol(old, at, step, shared, children[place] & 3)
            same, changed, lost = slid(same, slide) + TINY, slid(changed, slide), slid(lost, slide)
            store_band(new, 4 * (place * reads + read), same, changed, lost, step, shared)


@inline
def _follow(leader: int, reads: int, bands: np.ndarray, space: _Space) -> None:
    """Rescale each read by the best child, and slide its band to keep that child in the middle."""
    planes, step, origin = space.planes, space.step, space.origin
    for first in range(0, reads, space.sides):
        stray = _SHARED * first + _STRAY
        whole = step[stray, 0]
        for read in range(first, first + space.sides):
            weight = _weighed(bands, 4 * ((leader >> 2) * reads + read), step, _SHARED * read, leader & 3)
            mass, step[_SHARED * read + _SLIDE, 0] = mass_and_slide(weight, origin[read, 0], planes.shape[2])
            whole += mass
        step[stray, 0] = max(step[stray, 0] / whole, TINY)
        for read in range(first, first + space.sides):
            slide = i64(step[_SHARED * read + _SLIDE, 0])
            take_chances(planes[read], origin[read, 0], slide, 4.0 / whole, step, _SHARED * read)
            origin[read, 0] += 1 + slide


@kernel
def _search(reads: int, tree: CodeTree, ends: Ends, pruning: Pruning, space: _Space) -> tuple[int, float]:
    """Gives the number of whole words left in `space`, and the odds that the reads come from this code."""
    bands, _, _, step, _, (states, scores, paths, histogram), sides = space
    length, count, odds = len(paths), 1, 1.0
    states[0, 0, :] = 0
    for i in range(length):
        now, then, rule = i & 1, ~i & 1, rule_at(tree, i, pruning.max_run)
        for read in range(reads):
            _weigh(space, read, ends, length - 1 - i)
        best, everything = _score(count, reads, sides, bands[now], step, states[now], rule, pruning.as_one, scores)
        count, leader, mass = trim(4 * count, best, pruning.cut, scores, histogram, paths[i])
        odds *= (1 << tree.forced[i]) * mass / everything
        if not odds > pruning.least_odds:
            return 0, odds
        _follow(leader, reads, bands[now], space)
        _extend(paths[i, :count], reads, bands[now], bands[then], step)
        keep_children(paths[i, :count], tree.toggles[i], rule.due, states[now], states[then])
    return count, odds


@kernel
def _search_groups(
    windows: WindowArrays,
    turned: np.ndarray,
    starts: np.ndarray,
    tree: CodeTree,
    network: Network,
    places: Places,
    ends: Ends,
    pruning: Pruning,
    space: _Space,
    listed: Candidates,
) -> int:
    bands, planes, drifts, step, origin, prefixes, sides = space
    words = 0
    for group in range(len(starts) - 1):
        reads = min(sides * (starts[group + 1] - starts[group]), len(origin))
        for read in range(reads):
            window, shared = starts[group] + read // sides, _SHARED * read
            fill_planes(windows, turned, window, read % sides, network, places, planes[read])
            where = open_band(windows, window, ends, origin[read])
            _foresee(planes[read], origin[read], ends.edges[origin[read, 2]], len(tree.due), drifts[read])
            take_chances(planes[read], origin[read, 0], -1, 1.0, step, shared)
            store_band(bands[0], 4 * read, where, splat(0.0), splat(0.0), step, shared)
            alone = total(where * ahead_of(ends.lookahead, origin[read], len(tree.due), 0))
            store(step, shared + _STRAY, alone * STRAY_READ * (reads > sides) * sides)
        count, odds = _search(reads, tree, ends, pruning, space)
        words = list_words(group, count, odds, prefixes, pruning, listed, words)
    return words
