"""Link the windows that the index proposes, if edit distance confirms it.

A link is a row of three numbers: a window, 2 × the other + whether their strands differ, and a rank. A lower rank is
better, and those from WEAK_RANK on are doubtful.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.edit_distance import compare, similarity, span_of
from dnarchive.codes.windows import Span, WindowArrays
from dnarchive.decode.stages.group_reads.kmer_index import KmerIndex, QuerySpace, nearest_windows
from dnarchive.decode.values.located import STRONG_LINK
from dnarchive.jit import i64, inline, kernel, u64

WEAK_LINK = 1.1  # similarity; about 4.5 standard deviations above that of unrelated reads
WEAK_RANK = 32  # there are as many ranks for strong links as for weak ones


class LinkRules(NamedTuple):
    candidates: int  # checked for each query
    thorough: bool  # query every window, not only those that no link has reached
    pair_rate: float  # edits a base between two reads of one oligo


def find_links(
    windows: WindowArrays, index: KmerIndex, rules: LinkRules, linked: np.ndarray, chunk: Span
) -> np.ndarray:
    """The links of a chunk of the windows. `linked` marks those that any chunk has reached."""
    count, width = windows.rows.shape
    kmers, best = np.empty((width + 1, 3), np.uint32), np.empty((rules.candidates, 2), np.int64)
    space = QuerySpace(kmers, np.zeros(2 * count, np.uint8), np.empty(1 << 17, np.uint32), best)
    links = np.empty(((chunk[1] - chunk[0]) * rules.candidates, 3), np.int32)
    return links[: _link(windows, index, rules, linked, chunk, space, np.empty(width, np.uint8), links)].copy()


@kernel
def _link(
    windows: WindowArrays,
    index: KmerIndex,
    rules: LinkRules,
    linked: np.ndarray,
    chunk: Span,
    space: QuerySpace,
    turned: np.ndarray,
    links: np.ndarray,
) -> int:
    rows, spans, best = windows.rows, windows.spans, space.best
    _, thorough, pair_rate = rules
    first, last = chunk
    width = rows.shape[1]
    count = 0
    for n in range(first, last):
        if linked[n] and not thorough:
            continue
        row, (start, end) = rows[n], span_of(spans, n)
        for j in range(width):
            turned[j] = row[u64(width - 1 - j)] ^ 3
        misses = old_links = 0
        for place in range(nearest_windows(row, n, index, space)):
            other, differs = best[place, 1] >> 1, best[place, 1] & 1
            if not thorough and (misses >= 2 or (old_links >= 2 and linked[other])):
                continue
            span = (width - end, width - start) if differs else (start, end)
            distance, bases = compare(turned if differs else row, span, rows[other], span_of(spans, other))
            alike = similarity(distance, bases)
            if alike < WEAK_LINK:
                misses += 1
                continue
            strong = alike >= STRONG_LINK and is_explained(distance, pair_rate * bases)
            links[count, 0], links[count, 1], links[count, 2] = n, best[place, 1], _rank(alike, strong)
            count, old_links = count + 1, old_links + linked[other]
            linked[n] = linked[other] = True
    return count


@inline
def is_explained(distance: float, usual: float) -> bool:
    """A chimera is half like each of two groups: far closer than chance, yet further than the errors explain."""
    return bool(distance <= usual + 3 * np.sqrt(usual) + 10)


@inline
def _rank(alike: float, strong: bool) -> int:
    return min(WEAK_RANK - 1, max(0, i64(WEAK_RANK - 6 * alike))) + (0 if strong else WEAK_RANK)
