"""How many reads each oligo gets, and the order in which they leave the sequencer."""

from collections.abc import Iterator

import numpy as np

from dnarchive.lab.channel import Channel

FOREIGN = -1  # in place of an oligo's number: a read of something else
CARRY_OVER = 0.002  # after PCR with one pair: the reads of any other oligo, for each read of one that it picks
SLICE = 1 << 19  # oligos handled at once, which bounds the temporary arrays
MIN_ROUND = 1 << 20  # reads shuffled at once
OLIGOS_PER_ROUND_READ = 6  # a round visits every oligo, so it grows with the pool to keep the time linear
MIN_SPREAD = 1e-6  # less is as good as even, and would overflow the gamma distribution's shape


def draw_counts(oligos: int, channel: Channel, rng: np.random.Generator) -> np.ndarray:
    """Reads of each oligo. The number of lost oligos and the total of reads are exact, not just expected."""
    slices = [(start, min(start + SLICE, oligos)) for start in range(0, oligos, SLICE)]
    seeds = rng.integers(0, 1 << 63, len(slices))

    def abundance(part: int) -> np.ndarray:
        """Drawn anew from its seed on each call, so that the whole is never in memory."""
        (start, stop), own = slices[part], np.random.default_rng(seeds[part])
        weights = np.ones(stop - start)
        if channel.spread > MIN_SPREAD and not channel.fixed_depth:
            weights = own.gamma(channel.spread**-2, channel.spread**2, stop - start) + np.finfo(float).tiny
        lost = round(channel.dropout * stop) - round(channel.dropout * start)
        weights[own.choice(stop - start, lost, replace=False)] = 0
        return weights

    counts = np.zeros(oligos, np.uint32)
    if channel.fixed_depth:
        for part, (start, stop) in enumerate(slices):
            counts[start:stop] = abundance(part) * channel.depth
        return counts
    sums = np.array([abundance(part).sum() for part in range(len(slices))])
    totals = _share_out(round(channel.depth * oligos), sums, rng)
    for part, (start, stop) in enumerate(slices):
        counts[start:stop] = _share_out(totals[part], abundance(part), rng)
    return counts


def counts_by_weight(total: int, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exactly `total` reads, shared out among oligos with these weights, unless all are 0."""
    starts = range(0, len(weights), SLICE)
    totals = _share_out(total, np.array([weights[start : start + SLICE].sum(dtype=float) for start in starts]), rng)
    counts = np.zeros(len(weights), np.uint32)
    for start, reads in zip(starts, totals, strict=True):
        counts[start : start + SLICE] = _share_out(reads, weights[start : start + SLICE].astype(float), rng)
    return counts


def shuffled(counts: np.ndarray, foreign: int, batch: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The oligo of each read, `batch` reads at most at a time. Uses `counts` up.

    Each read falls in a random round and each round is shuffled, so every order is equally likely.
    """
    total = int(counts.sum(dtype=np.int64)) + foreign
    rounds = -(-total // max(MIN_ROUND, len(counts) // OLIGOS_PER_ROUND_READ))
    for left in range(rounds, 0, -1):
        parts = [np.full(rng.binomial(foreign, 1 / left), FOREIGN, np.int32)]
        foreign -= len(parts[0])
        for start in range(0, len(counts), SLICE):
            waiting = counts[start : start + SLICE]
            taken = rng.binomial(waiting, 1 / left)
            waiting -= taken.astype(np.uint32)
            parts.append(np.repeat(np.arange(start, start + len(taken), dtype=np.int32), taken))
        order = np.concatenate(parts)
        rng.shuffle(order)
        for start in range(0, len(order), batch):
            yield order[start : start + batch].astype(np.int64)


def _share_out(total: int, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A multinomial draw in which a weight of 0 gets nothing, even from rounding."""
    shares = np.zeros(len(weights), np.int64)
    if (alive := weights > 0).any():
        shares[alive] = rng.multinomial(total, weights[alive] / weights.sum())
    return shares
