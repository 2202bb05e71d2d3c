"""Edit distances by Myers' bit-parallel recurrence. In the bit vectors, `up` and `down` mark where a column
of the distance table rises and falls.
"""

from functools import lru_cache

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.windows import Span
from dnarchive.jit import i64, inline, kernel, u64

MOST_DRIFT = 31  # bases by which one read may run ahead of another
SAME_END = 4  # partial reads whose ends lie this close cover the same stretch


def pattern_masks(pattern: np.ndarray) -> np.ndarray:
    """For each base code, the places in `pattern` that it matches. An unknown base in the pattern matches any."""
    places = u64(1) << np.arange(len(pattern), dtype=u64)
    return (places * ((pattern == np.arange(8)[:, None]) | (pattern == UNKNOWN))).sum(axis=1, dtype=u64)


@inline
def search_step(match: np.uint64, up: np.uint64, down: np.uint64, last: np.uint64) -> tuple[np.uint64, np.uint64, int]:
    """One base of a text in which the pattern may start anywhere. Gives the change in distance too."""
    across = (((match & up) + up) ^ up) | match
    rise, fall = down | ~(across | up), up & across
    change = i64(rise & last != 0) - i64(fall & last != 0)
    rise, fall, match = rise << u64(1), fall << u64(1), match | down
    return fall | ~(match | rise), rise & match, change


@kernel
def _best_end(text: np.ndarray, masks: np.ndarray, length: int) -> tuple[int, int]:
    up, down, last = ~u64(0), u64(0), u64(1) << u64(length - 1)
    distance = least = length
    end = 0
    for j in range(len(text)):
        up, down, change = search_step(masks[text[j] & BASE_MASK], up, down, last)
        distance += change
        if distance < least:
            least, end = distance, j + 1
    return least, end


def best_match(pattern: np.ndarray, text: np.ndarray) -> tuple[int, int]:
    """The least distance from `pattern`, of at most 64 bases, to any stretch of `text`, and where that ends."""
    return _best_end(np.ascontiguousarray(text), _kept_masks(pattern.astype(np.uint8).tobytes()), len(pattern))


@lru_cache(maxsize=1024)
def _kept_masks(pattern: bytes) -> np.ndarray:
    return pattern_masks(np.frombuffer(pattern, np.uint8))


@kernel
def _best_in_each(symbols: np.ndarray, offsets: np.ndarray, masks: np.ndarray, length: int, least: np.ndarray) -> None:
    for read in range(len(least)):
        least[read] = _best_end(symbols[offsets[read] : offsets[read + 1]], masks, length)[0]


def least_distances(pattern: np.ndarray, symbols: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What `best_match` gives first, for each read of a batch."""
    least = np.empty(len(offsets) - 1, np.int64)
    _best_in_each(symbols, offsets, pattern_masks(pattern), len(pattern), least)
    return least


@inline
def _band_match(symbol: np.uint64, low: np.uint64, high: np.uint64, unknown: np.uint64) -> np.uint64:
    """Where a symbol matches the band's bases, which are given by their bits."""
    one = u64(1)
    differs = low ^ -(symbol & one) | high ^ -(symbol >> one & one)
    return ~differs | unknown | -(symbol >> u64(2) & one)


@inline
def band_step(match: np.uint64, up: np.uint64, down: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """For a symbol with this `match` in the band. Also gives where the diagonal is level, and where the row rises."""
    one = u64(1)
    level = (((match & up) + up) ^ up) | match | down
    rise, fall = down | ~(level | up), level & up
    return level, rise, fall | ~(level >> one | rise), level >> one & rise


@kernel
def edit_distance(a: np.ndarray, b: np.ndarray) -> int:
    """Between two whole sequences, in which an unknown base matches anything.

    Hyyrö's diagonal band: at base j of `b`, bit i stands for base j + i - MOST_DRIFT of `a`. So the result is too high
    if the best alignment drifts further than that.
    """
    if abs(len(a) - len(b)) >= MOST_DRIFT:
        return max(len(a), len(b))
    one, top, ahead = u64(1), u64(63), 63 - MOST_DRIFT
    up, diagonal = ~u64(0) << u64(MOST_DRIFT), u64(len(a) - len(b) + MOST_DRIFT)
    down, low, high, unknown, same = ~up, u64(0), u64(0), u64(0), u64(0)
    for j in range(-ahead, len(b)):
        symbol = u64(a[u64(j + ahead)]) if j + ahead < len(a) else u64(0)
        low, high = low >> one | symbol << top, high >> one | symbol >> one << top
        unknown = unknown >> one | symbol >> u64(2) << top
        if j >= 0:
            level, _, up, down = band_step(_band_match(u64(b[u64(j)]), low, high, unknown), up, down)
            same += level >> diagonal & one
    return abs(len(a) - len(b)) + len(b) - i64(same)


@inline
def span_of(spans: np.ndarray, row: int) -> Span:
    return i64(spans[row, 0]), i64(spans[row, 1])


@inline
def _read_part(row: np.ndarray, start: int, end: int) -> tuple[int, int]:
    while start < end and row[start] & UNKNOWN:
        start += 1
    while end > start and row[end - 1] & UNKNOWN:
        end -= 1
    return start, end


@kernel
def compare(a: np.ndarray, a_span: Span, b: np.ndarray, b_span: Span) -> tuple[int, int]:
    """The distance between two windows' rows over the stretch that both have read, and the bases in that stretch."""
    a_start, a_end = _read_part(a, a_span[0], a_span[1])
    b_start, b_end = _read_part(b, b_span[0], b_span[1])
    if max(a_start - a_span[0], b_start - b_span[0]) > 0 and abs(a_start - b_start) > SAME_END:
        a_start = b_start = max(a_start, b_start)
    if max(a_span[1] - a_end, b_span[1] - b_end) > 0 and abs(a_end - b_end) > SAME_END:
        a_end = b_end = min(a_end, b_end)
    if a_end <= a_start or b_end <= b_start:
        return 0, 0
    a, b = a[a_start:a_end], b[b_start:b_end]
    unknown = 0
    for i in range(len(a)):
        unknown += a[i] >> 2 & 1
    for i in range(len(b)):
        unknown += b[i] >> 2 & 1
    return edit_distance(a, b), max(0, (len(a) + len(b)) // 2 - unknown)


@inline
def similarity(distance: int, bases: int) -> float:
    """About 0 for unrelated reads, with a standard deviation near 0.25 at any length."""
    return (0.52 * bases - distance) / np.sqrt(bases + 1.0)


@kernel
def _compare_rows(
    a: np.ndarray,
    a_spans: np.ndarray,
    b: np.ndarray,
    b_spans: np.ndarray,
    distances: np.ndarray,
    alike: np.ndarray,
) -> None:
    for n in range(len(a)):
        other = n if len(b) > 1 else 0
        a_span, b_span = span_of(a_spans, n), span_of(b_spans, other)
        distances[n], bases = compare(a[n], a_span, b[other], b_span)
        alike[n] = similarity(distances[n], bases)


def compare_rows(
    a: np.ndarray, a_spans: np.ndarray, b: np.ndarray, b_spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distance and similarity of each row of `a` to its row of `b`, or to the only one."""
    distances, alike = np.empty(len(a), np.int64), np.empty(len(a), np.float32)
    _compare_rows(a, a_spans, b, b_spans, distances, alike)
    return distances, alike


def compare_to_words(rows: np.ndarray, spans: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, against whole payloads."""
    margin = (rows.shape[1] - words.shape[1]) // 2
    padded = np.pad(words, ((0, 0), (margin, margin)), constant_values=UNKNOWN)
    return compare_rows(
        rows, spans, padded, np.tile(np.array([margin, margin + words.shape[1]], np.int32), (len(words), 1))
    )
