"""Edit distances by Myers' bit-parallel recurrence. In the bit vectors, `up` and `down` mark where a column
of the distance table rises and falls.
"""

from typing import Any

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.jit import bare_kernel, i64, inline, u64

MAX_WORDS = 6  # of 64 bases: more than the widest window
SAME_END = 4  # partial reads whose ends lie this close cover the same stretch


def pattern_masks(pattern: np.ndarray) -> np.ndarray:
    """For each base code, the places in `pattern` that it matches. An unknown base matches none."""
    return np.array([sum(1 << int(place) for place in np.flatnonzero(pattern == code)) for code in range(8)], u64)


@inline
def search_step(match: Any, up: Any, down: Any, last: Any) -> tuple[Any, Any, int]:
    """One base of a text in which the pattern may start anywhere. Gives the change in distance too."""
    across = (((match & up) + up) ^ up) | match
    rise, fall = down | ~(across | up), up & across
    change = i64(rise & last != 0) - i64(fall & last != 0)
    rise, fall, match = rise << u64(1), fall << u64(1), match | down
    return fall | ~(match | rise), rise & match, change


@bare_kernel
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


def find(pattern: np.ndarray, text: np.ndarray) -> tuple[int, int]:
    """The least distance from `pattern`, of at most 64 bases, to any stretch of `text`, and where that ends."""
    return _best_end(np.ascontiguousarray(text), pattern_masks(pattern), len(pattern))


def workspace() -> np.ndarray:
    return np.empty((8, MAX_WORDS), u64)


@bare_kernel
def edit_distance(a: np.ndarray, b: np.ndarray, work: np.ndarray) -> int:
    """Between two whole sequences, in which an unknown base matches anything."""
    words, up, down = (len(a) + 63) >> 6, work[6], work[7]
    for word in range(words):
        high = low = unknown = u64(0)
        for i in range(min(len(a), 64 * word + 64) - 1, 64 * word - 1, -1):
            symbol = u64(a[u64(i)])
            low = low << u64(1) | symbol & u64(1)
            high = high << u64(1) | symbol >> u64(1) & u64(1)
            unknown = unknown << u64(1) | symbol >> u64(2) & u64(1)
        work[0, word], work[1, word] = ~high & ~low | unknown, ~high & low | unknown
        work[2, word], work[3, word] = high & ~low | unknown, high & low | unknown
        work[UNKNOWN, word] = up[word] = ~u64(0)
        down[word] = 0
    for j in range(len(b)):
        code = u64(min(b[j] & BASE_MASK, UNKNOWN))
        rise_in, fall_in = u64(1), u64(0)
        for word in range(words):
            match = work[code, word]
            across = ((((match | fall_in) & up[word]) + up[word]) ^ up[word]) | match | fall_in
            rise, fall = down[word] | ~(across | up[word]), up[word] & across
            rise, rise_in = rise << u64(1) | rise_in, rise >> u64(63)
            fall, fall_in = fall << u64(1) | fall_in, fall >> u64(63)
            match |= down[word]
            up[word], down[word] = fall | ~(match | rise), rise & match
    distance = len(b)
    for word in range(words):
        used = ~u64(0) >> u64(max(0, 64 * word + 64 - len(a)))
        distance += _ones(up[word] & used) - _ones(down[word] & used)
    return distance


@inline
def _ones(bits: Any) -> int:
    count = 0
    while bits:
        bits &= bits - u64(1)
        count += 1
    return count


@inline
def _read_part(row: np.ndarray, start: int, end: int) -> tuple[int, int]:
    while start < end and row[start] & UNKNOWN:
        start += 1
    while end > start and row[end - 1] & UNKNOWN:
        end -= 1
    return start, end


@bare_kernel
def compare(a: np.ndarray, a_span: Any, b: np.ndarray, b_span: Any, work: np.ndarray) -> tuple[int, int]:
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
    return edit_distance(a, b, work), max(0, (len(a) + len(b)) // 2 - unknown)


@inline
def likeness(distance: int, bases: int) -> float:
    """About 0 for unrelated reads, with a standard deviation near 0.25 at any length."""
    return (0.52 * bases - distance) / np.sqrt(bases + 1.0)


@bare_kernel
def _compare_rows(
    a: np.ndarray, a_spans: np.ndarray, b: np.ndarray, b_spans: np.ndarray, work: np.ndarray, distances: np.ndarray,
    alike: np.ndarray,
) -> None:  # fmt: skip
    for n in range(len(a)):
        other = n if len(b) > 1 else 0
        a_span, b_span = (
            (i64(a_spans[n, 0]), i64(a_spans[n, 1])),
            (i64(b_spans[other, 0]), i64(b_spans[other, 1])),
        )
        distances[n], bases = compare(a[n], a_span, b[other], b_span, work)
        alike[n] = likeness(distances[n], bases)


def compare_rows(
    a: np.ndarray, a_spans: np.ndarray, b: np.ndarray, b_spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distance and likeness of each row of `a` to its row of `b`, or to the only one."""
    distances, alike = np.empty(len(a), np.int64), np.empty(len(a), np.float32)
    _compare_rows(a, a_spans, b, b_spans, workspace(), distances, alike)
    return distances, alike


def compare_to_words(rows: np.ndarray, spans: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, against whole payloads."""
    margin = (rows.shape[1] - words.shape[1]) // 2
    padded = np.pad(words, ((0, 0), (margin, margin)), constant_values=UNKNOWN)
    return compare_rows(
        rows, spans, padded, np.tile(np.array([margin, margin + words.shape[1]], np.int32), (len(words), 1))
    )
