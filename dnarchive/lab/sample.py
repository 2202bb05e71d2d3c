"""The molecules that a run reads from, when they are few or broken, and how its reads fall on them."""

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.lab.breakage import (
    SampledFragments,
    SourceOligos,
    Stock,
    breaks_of,
    count_fragments,
    fragment_bases,
    pick_fresh,
    pick_from_stock,
)
from dnarchive.lab.channel import Channel
from dnarchive.lab.coverage import counts_by_weight, draw_counts
from dnarchive.lab.draws import draw_seed
from dnarchive.lab.packed_pool import PackedPool
from dnarchive.reads.batch import ReadBatch

COUNTED_BASES = 1 << 20  # of the pool, unpacked at once to count their fragments


class Sample:
    """Holds a few numbers for each oligo, however many copies there are. An unbroken strand is one fragment."""

    def __init__(self, pool: PackedPool, channel: Channel, rng: np.random.Generator) -> None:
        self._pool, self._channel, self._rng = pool, channel, rng
        self._breaks = breaks_of(channel)
        if pool.longest < self._breaks.shortest:
            raise DnarchiveError(
                f"This channel reads fragments of {self._breaks.shortest} nt or more, "
                f"and the pool's longest oligo has {pool.longest}."
            )
        self._stock = None
        if channel.copies is not None:
            molecules = draw_counts(pool.oligos, channel.changed(depth=channel.copies, fixed_depth=False), rng)
            self._stock = Stock(draw_seed(rng), molecules, np.zeros_like(molecules), np.zeros_like(molecules))

    def draw_counts(self) -> np.ndarray:
        """Reads of each oligo. Call it once, before `draw_fragments`."""
        channel, pool = self._channel, self._pool
        if self._stock is None:
            return draw_counts(pool.oligos, channel, self._rng)
        kept, step = np.zeros(pool.oligos, np.uint32), 1 + COUNTED_BASES // pool.longest
        for first in range(0, pool.oligos, step):
            count_fragments(
                self._unpack(np.arange(first, min(first + step, pool.oligos))), self._stock, self._breaks, kept
            )
        if channel.sampling.read_once:
            return kept
        if channel.fixed_depth:
            return (kept > 0) * np.uint32(channel.depth)
        return counts_by_weight(round(channel.depth * pool.oligos), kept, self._rng)

    def draw_fragments(self, which: np.ndarray, traces: bool = False) -> ReadBatch:
        """A fragment of each of these oligos, as the library holds it."""
        oligos, picked, seed = self._unpack(which), SampledFragments.empty(len(which)), draw_seed(self._rng)
        if self._stock is None:
            pick_fresh(oligos, self._breaks, seed, picked)
        else:
            pick_from_stock(oligos, self._stock, self._breaks, bool(self._channel.sampling.read_once), seed, picked)
        if self._channel.reads_one_strand:  # all are whole, so their places hold for either strand
            picked.reverse[:] = 0
        return fragment_bases(oligos, picked, self._channel, traces)

    def _unpack(self, which: np.ndarray) -> SourceOligos:
        return SourceOligos(which, *self._pool.unpack(which))
