"""An index of windows by k-mer and by the zone in which it lies, which tells the windows that share the most."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.memory import prefetch
from dnarchive.jit import i64, inline, kernel, u32, u64
from dnarchive.runners.protocol import Runner

ZONE = 12  # bases; a query reads two zones, so it tolerates a drift of at least half of one
MOST_SHARES = 4  # of the windows, indexed side by side; each needs a counter for every bucket
# A bucket is overfull with this many entries more than `CHANCE_LOADS` times the mean. A flood fills it so.
FULL_BUCKET, CHANCE_LOADS = 128, 4
SCANNED = 24  # entries of an overfull bucket. Every query reads the same ones, so a flood still joins into one group.


class Sketch(NamedTuple):
    """How a window's k-mers fall into buckets."""

    k: int
    buckets: int


class KmerIndex(NamedTuple):
    """Bucket b is `entries[starts[b]:starts[b + 1]]`."""

    sketch: Sketch
    starts: np.ndarray
    entries: np.ndarray  # uint32: 2 × window + strand
    full: int  # a bucket with more entries is overfull


class QuerySpace(NamedTuple):
    kmers: np.ndarray  # uint32 (width + 1, 3)
    votes: np.ndarray  # uint8, all 0: the k-mers shared, by entry
    met: np.ndarray  # uint32: the entries that have votes
    best: np.ndarray  # int64 (candidates, 2), out: votes and entry, the most votes first


class _Share(NamedTuple):
    first: int
    stop: int
    ends: np.ndarray  # its own counter for each bucket
    kmers: np.ndarray  # uint32 (2, width + 1, 3): room for those of two windows


def choose_sketch(count: int, width: int, chance_hits: float) -> Sketch:
    """k is as short as it can be while a query meets about `chance_hits` k-mers by chance."""
    k = max(6, int(np.ceil(np.log(4 * ZONE * max(count, 1) * width / chance_hits) / np.log(4) - 0.25)))
    buckets = int(min(count * width / 2, 4**k * width / ZONE)) + 1
    return Sketch(min(k, 16), buckets)


def build_index(rows: np.ndarray, sketch: Sketch, runner: Runner) -> KmerIndex:
    """A counting sort: one pass sizes the buckets, and a second fills them."""
    cuts = np.linspace(0, len(rows), min(runner.jobs, MOST_SHARES) + 1).astype(np.int64).tolist()
    ends = np.zeros((len(cuts) - 1, sketch.buckets + rows.shape[1] // ZONE + 3), np.uint32)
    kmers = np.empty((len(ends), 2, rows.shape[1] + 1, 3), np.uint32)
    shares = list(map(_Share, cuts[:-1], cuts[1:], ends, kmers))
    list(runner.map(partial(_count_or_fill, rows, sketch, np.empty(0, np.uint32)), shares))
    entries = np.empty(_accumulate(ends), np.uint32)
    list(runner.map(partial(_count_or_fill, rows, sketch, entries), shares))
    return KmerIndex(sketch, ends[0], entries, FULL_BUCKET + CHANCE_LOADS * len(entries) // sketch.buckets)


@kernel
def _list_kmers(row: np.ndarray, sketch: Sketch, kmers: np.ndarray) -> int:
    """List a row's k-mers, alike for both strands: the first bucket, the place and the strand of each."""
    k, buckets = sketch
    forward = backward = u64(0)
    run = count = 0
    for j in range(len(row)):
        forward, backward = roll(forward, backward, row[j], k)
        run = 0 if row[j] & UNKNOWN else run + 1
        hashed = hash_either_strand(forward, backward)
        at, other = u64(count), backward < forward
        kmers[at, 0] = ((hashed ^ hashed << u64(29)) >> u64(32)) * u64(buckets) >> u64(32)
        kmers[at, 1], kmers[at, 2] = len(row) - 1 - j if other else j + 1 - k, other
        count += run >= k
    return count


@kernel
def _count_or_fill(rows: np.ndarray, sketch: Sketch, entries: np.ndarray, share: _Share) -> None:
    """Count a share of the windows' entries in each bucket or, given room for them, fill each bucket from its end."""
    first, stop, ends, kmers = share
    waiting = 0
    # The counters of one window are fetched while those of the one before are used.
    for n in range(first, stop + 1):
        fresh, old = kmers[n & 1], kmers[~n & 1]
        count = _list_kmers(rows[n], sketch, fresh) if n < stop else 0
        for kmer in range(count):
            fresh[kmer, 0] += fresh[kmer, 1] // u32(ZONE) + 1
            prefetch(ends, fresh[kmer, 0])
        for kmer in range(waiting):
            if len(entries):
                ends[old[kmer, 0]] -= 1
                entries[ends[old[kmer, 0]]] = 2 * (n - 1) + old[kmer, 2]
            else:
                ends[old[kmer, 0]] += 1
        waiting = count


@kernel
def _accumulate(ends: np.ndarray) -> int:
    total = 0
    for bucket in range(ends.shape[1]):
        for share in range(len(ends)):
            total += ends[share, bucket]
            ends[share, bucket] = total
    return total


@inline
def _stretch_to_scan(starts: np.ndarray, bucket: int, full: int) -> tuple[int, int]:
    """The entries of a bucket and the next. Of one that is overfull, only those nearest to their border."""
    first, border, stop = i64(starts[bucket]), i64(starts[bucket + 1]), i64(starts[bucket + 2])
    return border - SCANNED if border - first > full else first, border + SCANNED if stop - border > full else stop


@kernel
def nearest_windows(row: np.ndarray, own: int, index: KmerIndex, space: QuerySpace) -> int:
    """List in `space.best` the entries that share the most k-mers with `row`, window `own`. Gives their number."""
    starts, entries, votes, met, best = index.starts, index.entries, space.votes, space.met, space.best
    kmers = space.kmers[: _list_kmers(row, index.sketch, space.kmers)]
    seen = 0
    for kmer in range(len(kmers)):
        bucket = kmers[kmer, 0] + (kmers[kmer, 1] + u32(ZONE // 2)) // u32(ZONE)
        kmers[kmer, 0], kmers[kmer, 1] = _stretch_to_scan(starts, bucket, index.full)
        prefetch(entries, kmers[kmer, 0])
    for kmer in range(len(kmers)):
        for entry in range(kmers[kmer, 0], min(kmers[kmer, 1], kmers[kmer, 0] + len(met) - 1 - seen)):
            other = entries[u64(entry)] ^ kmers[kmer, 2]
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
