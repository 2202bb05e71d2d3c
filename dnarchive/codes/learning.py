"""Learn `LearntErrors` from reads whose words are known.

Forward-backward counts the events that each read shows at each place, over all its alignments. A step of AdaGrad then
moves the network towards those counts. It starts from the quick model, and reads that are held out tell when to stop.
So few reads leave it near the quick model, and it is never worse on those held out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN, reverse_complement
from dnarchive.codes.bands import PAD, slid
from dnarchive.codes.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    load,
    magnitude,
    quad_sums,
    rough_inverse_root,
    shift_down,
    shift_up,
    splat,
    store,
    total,
    where_less,
)
from dnarchive.codes.learnt_errors import (
    BASES,
    CHANGED,
    CHANGED_AGAIN_TO,
    CHANGED_TO,
    EVENTS,
    FEATURES,
    FIRST_LOST,
    FURTHER_LOST,
    GAINED,
    HIDDEN,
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
from dnarchive.codes.noise import EDGE_REACH, Noise
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.jit import inline, kernel

RATE, MIXING_RATE = 0.06, 0.1  # of the steps of the table, and of the weights from the hidden layer
WARM_UP = 128  # reads over which the steps grow to their length. Full ones at once overshoot, and may never recover.
SLOWING = 0.7  # of the steps, from one round through the reads to the next
SURPRISE = 0.1  # a place whose counts differ less from their chances is dull,
DULL_STRIDE = 4  # and one of so many stands for them all
HELD_OUT, MOST_HELD_OUT = 8, 768  # one of so many words, and about so many reads at most
FEWEST_WORDS = 32
WORDS_FOR_A_READ = 8  # for so many words, one read of each counts
FIRST_ROUND = 1024  # reads; if they show no gain, no more are tried
MOST_ROUNDS = 4  # through all the reads
_FLOOR = 1e-12  # under the coefficients, so that their products are no denormal numbers


class Examples(NamedTuple):
    """Reads, each on the strand of its word."""

    windows: Windows
    words: np.ndarray  # uint8 (n, L). A shorter one is padded with UNKNOWN.

    def take(self, which: np.ndarray | slice) -> "Examples":
        return Examples(self.windows.take(which), self.words[which])

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        return Examples(Windows.joined([one.windows for one in parts]), np.concatenate([one.words for one in parts]))

    def with_mirror_images(self) -> "Examples":
        """The sequencer would have made the same errors if the word were the other strand, so these teach as much."""
        mirrored = self.windows.flipped(np.ones(len(self.words), np.bool_))
        return Examples.joined([self, Examples(mirrored, reverse_complement(self.words))])


class _Space(NamedTuple):
    places: Places
    planes: np.ndarray  # (PLANES, padded width)
    counts: np.ndarray  # (2 × LANES, padded width): how often each of the chances was used
    bands: np.ndarray  # (4 × (L + 1), LANES): the forward coefficients after each symbol
    path: np.ndarray  # int64 (L + 1,): the band's place then
    scales: np.ndarray  # (L,)
    chances: np.ndarray  # (PLANES, LANES)
    slopes: np.ndarray  # (width, 3, LANES): of the likelihood's logarithm, by a place's log-odds and its hidden layer
    unmixing: np.ndarray  # (2, LANES, LANES): the network's `mixing`, from outputs to units
    mixing_slopes: np.ndarray

    @staticmethod
    def of(errors: LearntErrors, width: int, length: int) -> "_Space":
        planes = errors.room_for_planes(1, width)[0]
        forward = aligned_zeros(4 * (length + 1)), np.zeros(length + 1, np.int64), np.zeros(length, np.float32)
        steps = aligned_zeros(PLANES), aligned_zeros(width, 3), aligned_zeros(2, LANES), aligned_zeros(LANES, 2)
        return _Space(Places.room_for(width), planes, np.zeros_like(planes[: 2 * LANES]), *forward, *steps)


def learn(examples: Examples, noise: Noise, most_reads: int, least_gain: float = 0.0, sides: int = 1) -> LearntErrors:
    """It takes `most_reads` in all rounds together, or only a few if those save less than this share of the bits."""
    best, rng = LearntErrors.like(noise, sides), np.random.default_rng(0)
    held, taught = _split(examples, rng)
    before = bits_to_tell(held, best)
    best = replace(best, bits_before=before, bits_after=before)
    if taught is None:
        return best
    learner = _Learner(best, examples)
    orders = [rng.permutation(len(taught.words)) for _ in range(MOST_ROUNDS)]
    orders[:1] = np.split(orders[0], [FIRST_ROUND] if len(taught.words) > 2 * FIRST_ROUND else [])
    for number, order in enumerate(orders):
        if learner.reads >= most_reads:
            break
        learner.take_steps(taught, order[: most_reads - learner.reads], SLOWING ** max(0, number - 1))
        bits = bits_to_tell(held, learner.errors)
        if not bits < min(best.bits_after, (1 - least_gain) * before):
            break
        best = replace(best, network=learner.errors.network.copy(), bits_after=bits)
    return best


def _split(examples: Examples, rng: np.random.Generator) -> tuple[Examples, Examples | None]:
    """The reads to hold out, and those to learn from, with their mirror images.

    Many reads of few words would teach the words themselves. So a word's reads are all held out or none, and the fewer
    the words, the fewer of each one's reads count.
    """
    hashes = examples.words @ rng.integers(1 << 40, size=examples.words.shape[1]) % (1 << 31)
    order = np.argsort(hashes, kind="stable")
    _, firsts, word = np.unique(hashes[order], return_index=True, return_inverse=True)
    if len(firsts) < FEWEST_WORDS:
        return examples.take(np.arange(0, len(order), 1 + len(order) // MOST_HELD_OUT)), None
    counts = np.arange(len(order)) - firsts[word] < len(firsts) / WORDS_FOR_A_READ
    order, word = order[counts], word[counts]
    is_held = word % max(HELD_OUT, len(order) // MOST_HELD_OUT) == 0
    return examples.take(order[is_held]), examples.take(order[~is_held]).with_mirror_images()


def bits_to_tell(examples: Examples, errors: LearntErrors) -> float:
    """The mean of -log2 P(word | read), less the bits of what a read does not cover."""
    evidence = _Learner(errors, examples).take_steps(examples, np.arange(len(examples.words)), 0.0)
    windows = examples.windows
    inside = np.arange(windows.rows.shape[1]) >= windows.spans[:, :1]
    inside &= np.arange(windows.rows.shape[1]) < windows.spans[:, 1:]
    lengths = np.count_nonzero(examples.words < UNKNOWN, axis=1)
    covered = lengths - np.count_nonzero(inside & (windows.rows & UNKNOWN > 0), axis=1)
    return float((2 * covered - evidence.clip(0)).mean())


class _Learner:
    def __init__(self, errors: LearntErrors, like: Examples) -> None:
        self.errors, self.reads = replace(errors, network=errors.network.copy()), 0
        self._squares = errors.network.copy()  # the sum of each weight's squared slopes, which shortens its steps
        self._squares.table[:] = self._squares.mixing[:] = 1
        self._space = _Space.of(errors, like.windows.rows.shape[1], like.words.shape[1])

    def take_steps(self, examples: Examples, order: np.ndarray, pace: float) -> np.ndarray:
        """One for each read, in this order. Gives log2 of the odds for each one's word, against a random one."""
        evidence, windows = np.zeros(len(order)), examples.windows
        draws = np.random.default_rng(self.reads).random(len(order))
        reads = windows.arrays, windows.turned, examples.words, order, self.errors.noise.edges
        paces = pace * np.minimum((self.reads + 1 + np.arange(len(order))) / WARM_UP, 1)
        _take_steps(*reads, self.errors.network, self._squares, paces, draws, self._space, evidence)
        self.reads += len(order)
        return evidence


@inline
def _edge(edges: np.ndarray, side: int, kind: int, outwards: int, room: np.ndarray) -> Lanes:
    """The chances of a word's start or end in a band whose lane 0 is so far `outwards` of where that seems to be."""
    for place in range(LANES):
        away = outwards + (place if side else -place)
        room[0, place] = edges[side, kind, EDGE_REACH + away] if abs(away) <= EDGE_REACH else 0.0
    return load(room, 0)


@kernel
def _forward(word: np.ndarray, span: np.ndarray, kinds: np.ndarray, edges: np.ndarray, space: _Space) -> float:
    """Along the straight line between the word's ends. Gives log2 of the odds for the word, but for where it ends."""
    planes, bands, path, chances = space.planes, space.bands, space.path, space.chances
    length, last_place = len(word), planes.shape[1] - LANES - 3
    path[0] = min(max(PAD + span[0] - LANES // 2, 0), last_place)
    where = _edge(edges, 0, kinds[0], PAD + span[0] - path[0], chances)
    take_chances(planes, path[0], -1, 1.0, chances, 0)
    store_band(bands, 0, where, splat(0.0), splat(0.0), chances, 0)
    scale, bits, product = 1.0, 0.0, 1.0
    for i in range(length):
        aim = PAD + span[0] - LANES // 2 + (span[1] - span[0]) * (i + 1) // length
        slide = min(max(min(aim, last_place) - path[i] - 1, -1), 1)
        path[i + 1], space.scales[i] = path[i] + 1 + slide, scale
        take_chances(planes, path[i], slide, scale, chances, 0)
        same, changed, lost = after_symbol(bands, 4 * i, chances, 0, word[i])
        same, changed, lost = slid(same, slide) + _FLOOR, slid(changed, slide), slid(lost, slide)
        store_band(bands, 4 * i + 4, same, changed, lost, chances, 0)
        product *= 4.0 / scale
        if i % 8 == 7:
            bits, product = bits + np.log2(product), 1.0
        scale = 1.0 / total(same + changed + lost)
    return float(bits + np.log2(product))


@inline
def _count(counts: np.ndarray, plane: int, place: int, more: Lanes) -> None:
    store(counts, (plane, place), load(counts, (plane, place)) + more)


@inline
def _ending(space: _Space, length: int, where: Lanes, last: int) -> Lanes:
    """A word ends where nothing more is lost or gained."""
    return where * load(space.planes, (4 * last + SAME, space.path[length]))


@inline
def _through_gained(
    space: _Space, i: int, same: Lanes, changed: Lanes, lost: Lanes, gained: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Undoes `store_band`: the backward coefficients after i symbols, from those with which no insertion follows."""
    planes, j = space.planes, space.path[i]
    more = load(planes, (4 * GAINED + GAINED, j))
    third = more * shift_down(gained)
    second = more * shift_down(gained + third)
    onward, begun = shift_down(gained + second), splat(0.0)
    for last in SAME, CHANGED, LOST:
        begins = load(space.bands, 4 * i + last) * load(planes, (4 * last + GAINED, j))
        _count(space.counts, 4 * last + GAINED, j, begins * onward)
        begun += begins
    one = shift_up(begun)
    _count(space.counts, 4 * GAINED + GAINED, j, one * second + shift_up(one * more) * third)
    return (
        same + onward * load(planes, (4 * SAME + GAINED, j)),
        changed + onward * load(planes, (4 * CHANGED + GAINED, j)),
        lost + onward * load(planes, (4 * LOST + GAINED, j)),
    )


@inline
def _through_symbol(space: _Space, i: int, x: int, last: int, same: Lanes, changed: Lanes, lost: Lanes) -> Lanes:
    """Undoes `after_symbol`: the backward coefficients before symbol i, which is x, from those after each event."""
    planes, counts, j, band = space.planes, space.counts, space.path[i], load(space.bands, 4 * i + last)
    changed_to = x + (CHANGED_TO if last == SAME else CHANGED_AGAIN_TO)
    lost_base = x + (FURTHER_LOST if last == LOST else FIRST_LOST)
    same *= load(planes, (4 * last + SAME, j)) * load(planes, (SAME_AS + x, j))
    changed *= load(planes, (4 * last + CHANGED, j)) * load(planes, (changed_to, j))
    lost *= load(planes, (4 * last + LOST, j)) * load(planes, (lost_base, j))
    _count(counts, 4 * last + SAME, j, band * same)
    _count(counts, 4 * last + CHANGED, j, band * changed)
    _count(counts, changed_to, j, band * changed)
    _count(counts, 4 * last + LOST, j, band * lost)
    _count(counts, lost_base, j, band * lost)
    return same + changed + lost


@kernel
def _backward(word: np.ndarray, space: _Space) -> None:
    """Fill `space.counts`. The first four `space.chances` hold the backward coefficients at the word's end."""
    path, later = space.path, space.chances
    space.counts[:] = 0
    for last in range(4):
        _count(
            space.counts, 4 * last + SAME, path[len(word)], load(space.bands, 4 * len(word) + last) * load(later, last)
        )
    same, changed, lost, gained = load(later, SAME), load(later, CHANGED), load(later, LOST), load(later, GAINED)
    for i in range(len(word), -1, -1):
        same, changed, lost = _through_gained(space, i, same, changed, lost, gained)
        if i:
            back, scale, x = path[i - 1] + 1 - path[i], space.scales[i - 1], word[i - 1]
            kept, other = slid(same, back) * scale + _FLOOR, slid(changed, back) * scale
            gone = shift_up(slid(lost, back)) * scale
            same = _through_symbol(space, i - 1, x, SAME, kept, other, gone)
            changed = _through_symbol(space, i - 1, x, CHANGED, kept, other, gone)
            lost = _through_symbol(space, i - 1, x, LOST, kept, other, gone)
            gained = _through_symbol(space, i - 1, x, GAINED, kept, other, gone)


@inline
def _step(weights: np.ndarray, squares: np.ndarray, at: tuple[int, int], slope: Lanes, rate: float) -> None:
    summed = load(squares, at) + slope * slope
    store(squares, at, summed)
    store(weights, at, load(weights, at) + slope * rough_inverse_root(summed) * rate)


@kernel
def _climb(network: Network, squares: Network, pace: float, turn: int, space: _Space) -> None:
    """Move the network towards one read's counts. The `turn` picks which dull places count."""
    (rows, outputs), slopes, unmixing, mixing_slopes = space.places, space.slopes, space.unmixing, space.mixing_slopes
    for plane in range(2 * LANES):
        for j in range(len(slopes)):
            slopes[j, plane >> 4, plane & 15] = space.counts[plane, PAD + j]
        for unit in range(LANES):
            unmixing[plane >> 4, plane & 15, unit] = network.mixing[unit, plane >> 4, plane & 15]
    mixing_slopes[:] = 0
    for j in range(len(slopes)):
        if rows[j, 0] < 0:
            continue
        events, bases = load(slopes, (j, EVENTS)), load(slopes, (j, BASES))
        events -= quad_sums(events) * load(outputs, (j, EVENTS))
        bases -= quad_sums(bases) * load(outputs, (j, BASES))
        if total(magnitude(events)) < SURPRISE:
            if (j + turn) % DULL_STRIDE:
                continue
            events, bases = events * DULL_STRIDE, bases * DULL_STRIDE
        store(slopes, (j, EVENTS), events)
        store(slopes, (j, BASES), bases)
        hidden = splat(0.0)
        for unit in range(LANES):
            hidden += load(unmixing, (EVENTS, unit)) * slopes[j, EVENTS, unit]
            hidden += load(unmixing, (BASES, unit)) * slopes[j, BASES, unit]
            value = outputs[j, HIDDEN, unit]
            store(mixing_slopes, (unit, EVENTS), load(mixing_slopes, (unit, EVENTS)) + events * value)
            store(mixing_slopes, (unit, BASES), load(mixing_slopes, (unit, BASES)) + bases * value)
        hidden = where_less(0.0, load(outputs, (j, HIDDEN)), hidden, 0.0)
        for feature in range(FEATURES):
            at = rows[j, feature]
            _step(network.table, squares.table, (at, EVENTS), events, pace * RATE)
            _step(network.table, squares.table, (at, BASES), bases, pace * RATE)
            _step(network.table, squares.table, (at, HIDDEN), hidden, pace * RATE)
    for unit in range(LANES):
        for part in range(2):
            _step(network.mixing, squares.mixing, (unit, part), load(mixing_slopes, (unit, part)), pace * MIXING_RATE)


@inline
def _unpadded(word: np.ndarray) -> tuple[int, int]:
    start, end = 0, len(word)
    while word[start] >= UNKNOWN:
        start += 1
    while word[end - 1] >= UNKNOWN:
        end -= 1
    return start, end


@kernel
def _align(
    windows: WindowArrays,
    turned: np.ndarray,
    n: int,
    word: np.ndarray,
    side: int,
    edges: np.ndarray,
    network: Network,
    space: _Space,
) -> float:
    """Gives log2 of the odds for window n's word against a random one, and leaves `space` ready for `_backward`."""
    span, kinds = windows.spans[n], windows.edges[n]
    fill_planes(windows, turned, n, side, network, space.places, space.planes)
    bits = _forward(word, span, kinds, edges, space)
    where, whole = _edge(edges, 1, kinds[1], space.path[len(word)] - PAD - span[1], space.chances), _FLOOR
    for last in range(4):
        whole += total(load(space.bands, 4 * len(word) + last) * _ending(space, len(word), where, last))
    for last in range(4):
        store(space.chances, last, _ending(space, len(word), where, last) * (1.0 / whole))
    return float(bits + np.log2(whole))


@kernel
def _take_steps(
    windows: WindowArrays,
    turned: np.ndarray,
    words: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
    network: Network,
    squares: Network,
    paces: np.ndarray,
    draws: np.ndarray,
    space: _Space,
    evidence: np.ndarray,
) -> None:
    """A read that fits its word no better than a random one teaches nothing. With a pace of 0, none does."""
    for turn in range(len(order)):
        n, pace = order[turn], paces[turn]
        start, end = _unpadded(words[n])
        word = words[n, start:end]
        evidence[turn] = bits = _align(windows, turned, n, word, 0, edges, network, space)
        if network.sides == 2:
            other = _align(windows, turned, n, word, 1, edges, network, space)
            evidence[turn] = max(bits, other) + np.log2(1 + 2.0 ** -abs(bits - other)) - 1
            if pace and draws[turn] < 2.0 ** (bits - evidence[turn] - 1):
                _align(windows, turned, n, word, 0, edges, network, space)
        if pace and evidence[turn] > 0:
            _backward(word, space)
            _climb(network, squares, pace, turn, space)
