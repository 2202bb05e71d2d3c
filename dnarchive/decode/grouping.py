"""Group the windows that are reads of one oligo, on either strand, in time linear in their number.

An index lists windows by k-mer and by the zone in which it lies. The windows that share the most k-mers with one are
checked by edit distance. The links are then joined, best first, so that a doubtful link never merges two large groups.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.memory import prefetch
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.distance import compare, likeness
from dnarchive.jit import bare_kernel, i64, inline, kernel, u32, u64
from dnarchive.progress import SILENT, Progress
from dnarchive.runner import Threads

ZONE = 12  # bases; a query reads two zones, so it tolerates a drift of at least half of one
WEAK_LINK = 1.1  # likeness; about 4.5 standard deviations above that of unrelated reads
STRONG_LINK = 1.65
SMALL_GROUP = 2  # a weak link may attach a group of this size at most
MANY_WINDOWS = 100_000  # from here on, the quick pass keeps one k-mer in three
MOST_FILERS = 4  # threads that build the index; each needs a counter for every bucket
_CHUNK = 16384
_RANKS = 64  # links are sorted into so many classes of likeness


class Sensitivity(NamedTuple):
    chance_hits: float  # k is as short as it can be while a query meets about so many k-mers by chance
    candidates: int  # checked for each query
    thorough: bool  # query every window, not only those that no link has reached


QUICK = Sensitivity(30, 48, False)
THOROUGH = Sensitivity(24_000, 14, True)


class Groups(NamedTuple):
    """Group g is `members[starts[g]:starts[g + 1]]`."""

    members: np.ndarray
    starts: np.ndarray
    flipped: np.ndarray  # for each member: whether it shows the other strand from its group

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def take(self, groups: np.ndarray) -> "Groups":
        sizes = self.starts[groups + 1] - self.starts[groups]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        places = np.repeat(self.starts[groups] - starts[:-1], sizes) + np.arange(starts[-1])
        return Groups(self.members[places], starts, self.flipped[places])


def group(
    windows: Windows, noise: Noise, sensitivity: Sensitivity, threads: Threads, progress: Progress = SILENT
) -> Groups:
    count, width = windows.rows.shape
    progress.stage("Indexing reads")
    k = max(6, int(np.ceil(np.log(4 * ZONE * max(count, 1) * width / sensitivity.chance_hits) / np.log(4) - 0.25)))
    keep = 1 / 3 if count >= MANY_WINDOWS and not sensitivity.thorough else 1.0
    buckets = int(min(count * width * keep / 2, 4**k * width / ZONE)) + 1
    sketch = (min(k, 16), int(keep * 0xFFFF), buckets)

    # Each thread files its own share of the windows, under counters of its own.
    cuts = np.linspace(0, count, min(threads.jobs, MOST_FILERS) + 1).astype(np.int64).tolist()
    ends = np.zeros((len(cuts) - 1, buckets + width // ZONE + 3), np.uint32)
    shares = list(zip(cuts[:-1], cuts[1:], ends, strict=True))
    list(threads.map(partial(_file, windows.rows, sketch, np.empty(0, np.uint32)), shares))
    entries = np.empty(_accumulate(ends), np.uint32)
    list(threads.map(partial(_file, windows.rows, sketch, entries), shares))

    rules = (sensitivity.candidates, sensitivity.thorough, 2.0 * noise.total)
    query = partial(_query, windows.rows, windows.spans, sketch, (ends[0], entries), rules, np.zeros(count, np.bool_))
    chunks = [(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]
    progress.stage("Grouping reads", count, "reads")
    found = [np.empty((0, 3), np.int32)]
    for (start, stop), more in zip(chunks, threads.map(query, chunks), strict=True):
        found.append(more)
        progress.advance(stop - start)
    links = np.concatenate(found)
    roots, flipped = _join(links[np.argsort(links[:, 2].astype(np.uint8), kind="stable")], count)
    members = np.argsort(roots, kind="stable")
    starts = np.flatnonzero(np.diff(roots[members], prepend=-1, append=count))
    return Groups(members, starts, flipped[members])


@bare_kernel
def _sketch(row: np.ndarray, sketch: Any, marks: np.ndarray) -> int:
    """List a row's chosen k-mers, alike for both strands: the first bucket, the place and the strand of each."""
    k, keep, buckets = sketch
    forward = backward = u64(0)
    mask, top = (u64(1) << u64(2 * k)) - u64(1), u64(2 * k - 2)
    run = count = 0
    for j in range(len(row)):
        base = u64(row[j] & 3)
        forward, backward = (forward << u64(2) | base) & mask, backward >> u64(2) | (base ^ u64(3)) << top
        run = 0 if row[j] & UNKNOWN else run + 1
        hashed = (min(forward, backward) + u64(1)) * u64(0x9E3779B97F4A7C15)
        at, other = u64(count), backward < forward
        marks[at, 0] = ((hashed ^ hashed << u64(29)) >> u64(32)) * u64(buckets) >> u64(32)
        marks[at, 1], marks[at, 2] = len(row) - 1 - j if other else j + 1 - k, other
        count += (run >= k) & (i64(hashed >> u64(48)) <= keep)
    return count


@kernel
def _file(rows: np.ndarray, sketch: Any, entries: np.ndarray, share: Any) -> None:
    """Count a share of the windows' entries in each bucket or, given room for them, fill each bucket from its end."""
    first, last, ends = share
    marks = np.empty((2, rows.shape[1] + 1, 3), np.uint32)
    waiting = 0
    # The counters of one window are fetched while those of the last are used.
    for n in range(first, last + 1):
        fresh, old = marks[n & 1], marks[~n & 1]
        count = _sketch(rows[n], sketch, fresh) if n < last else 0
        for mark in range(count):
            fresh[mark, 0] += fresh[mark, 1] // u32(ZONE) + 1
            prefetch(ends, fresh[mark, 0])
        for mark in range(waiting):
            if len(entries):
                ends[old[mark, 0]] -= 1
                entries[ends[old[mark, 0]]] = 2 * (n - 1) + old[mark, 2]
            else:
                ends[old[mark, 0]] += 1
        waiting = count


@bare_kernel
def _accumulate(ends: np.ndarray) -> int:
    total = 0
    for bucket in range(ends.shape[1]):
        for share in range(len(ends)):
            total += ends[share, bucket]
            ends[share, bucket] = total
    return total


@inline
def _rank(alike: float, strong: bool) -> int:
    """Lower for a better link. Weak links take the upper half."""
    half = _RANKS // 2
    return min(half - 1, max(0, i64(half - 6 * alike))) + (0 if strong else half)


@bare_kernel
def _elect(marks: np.ndarray, index: Any, own: int, votes: np.ndarray, met: np.ndarray, best: np.ndarray) -> int:
    """List in `best` the votes and the number (2 × window + strand) of those that share the most k-mers."""
    starts, entries = index
    seen = 0
    for mark in range(len(marks)):
        bucket = marks[mark, 0] + (marks[mark, 1] + u32(ZONE // 2)) // u32(ZONE)
        marks[mark, 0], marks[mark, 1] = starts[bucket], starts[bucket + 2]
        prefetch(entries, marks[mark, 0])
    for mark in range(len(marks)):
        for entry in range(marks[mark, 0], min(marks[mark, 1], marks[mark, 0] + len(met) - 1 - seen)):
            other = entries[u64(entry)] ^ marks[mark, 2]
            met[u64(seen)] = other
            seen += votes[other] == 0
            votes[other] += votes[other] < 255
    listed, floor = 0, 1
    for at in range(seen):
        other = met[at]
        count, votes[other] = i64(votes[other]), 0
        if count > floor and other >> 1 != own:
            place = min(listed, len(best) - 1)
            while place and best[place - 1, 0] < count:
                best[place, 0], best[place, 1] = best[place - 1, 0], best[place - 1, 1]
                place -= 1
            best[place, 0], best[place, 1] = count, other
            listed = min(listed + 1, len(best))
            floor = best[-1, 0] if listed == len(best) else 1
    return listed


@kernel
def _query(
    rows: np.ndarray, spans: np.ndarray, sketch: Any, index: Any, rules: Any, linked: np.ndarray, chunk: Any
) -> np.ndarray:
    """The links of a chunk of windows: the window, 2 × the other + whether their strands differ, and the rank."""
    candidates, thorough, pair_rate = rules
    first, last = chunk
    width = rows.shape[1]
    marks, turned = np.empty((width + 1, 3), np.uint32), np.empty(width, np.uint8)
    votes, met = np.zeros(2 * len(rows), np.uint8), np.empty(1 << 17, np.uint32)
    best, links = np.empty((candidates, 2), np.int64), np.empty(((last - first) * candidates, 3), np.int32)
    count = 0
    for n in range(first, last):
        if linked[n] and not thorough:
            continue
        row, start, end = rows[n], i64(spans[n, 0]), i64(spans[n, 1])
        for j in range(width):
            turned[j] = row[u64(width - 1 - j)] ^ 3
        misses = old_links = 0
        for place in range(_elect(marks[: _sketch(row, sketch, marks)], index, n, votes, met, best)):
            other, differs = best[place, 1] >> 1, best[place, 1] & 1
            if not thorough and (misses >= 2 or (old_links >= 2 and linked[other])):
                continue
            other_span = i64(spans[other, 0]), i64(spans[other, 1])
            span = (width - end, width - start) if differs else (start, end)
            distance, bases = compare(turned if differs else row, span, rows[other], other_span)
            alike, usual = likeness(distance, bases), pair_rate * bases
            if alike < WEAK_LINK:
                misses += 1
                continue
            # A chimera is half like each of two groups: far closer than chance, yet further than the errors explain.
            strong = alike >= STRONG_LINK and distance <= usual + 3 * np.sqrt(usual) + 10
            links[count, 0], links[count, 1], links[count, 2] = n, best[place, 1], _rank(alike, strong)
            count, old_links = count + 1, old_links + linked[other]
            linked[n] = linked[other] = True
    return links[:count].copy()


@inline
def _root(parent: np.ndarray, flipped: np.ndarray, n: int) -> tuple[int, bool]:
    turned = False
    while parent[n] != n:
        turned ^= flipped[n]
        n = parent[n]
    return n, turned


@kernel
def _join(links: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Union-find that also tracks strands. Gives each window's root, and whether their strands differ."""
    parent, size, flipped = np.arange(count), np.ones(count, np.int64), np.zeros(count, np.bool_)
    for link in range(len(links)):
        a, a_turned = _root(parent, flipped, i64(links[link, 0]))
        b, b_turned = _root(parent, flipped, i64(links[link, 1] >> 1))
        if a != b and (links[link, 2] < _RANKS // 2 or min(size[a], size[b]) <= SMALL_GROUP):
            a, b = (a, b) if size[a] >= size[b] else (b, a)
            parent[b], flipped[b] = a, a_turned ^ b_turned ^ (links[link, 1] & 1 == 1)
            size[a] += size[b]
    for n in range(count):
        parent[n], flipped[n] = _root(parent, flipped, n)
    return parent, flipped
