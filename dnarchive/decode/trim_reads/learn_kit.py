"""Learn from a sample of a run's reads what they hold besides payload."""

from dataclasses import replace

import numpy as np

from dnarchive.bases import BASE_MASK, GAP
from dnarchive.decode.trim_reads.kit import Kit
from dnarchive.decode.trim_reads.learn_adapters import WordCounts, more_adapters
from dnarchive.decode.trim_reads.learn_tails import learn_tails
from dnarchive.decode.trim_reads.trimming import find_pieces
from dnarchive.decode.values.fragments import Fragments
from dnarchive.decode.values.placed import Placed
from dnarchive.format.descriptor import TAG_LENGTH
from dnarchive.reads.batch import ReadBatch

SAMPLED_BASES = 800_000
SHORTEST_SPACER, SPACER_SPREAD = 2, 4
FEWEST_CLIPS, COMMON_END = 12, 0.15  # at a rare kind of end, what does not fit is an adapter that was missed
SURE_BASES = 16
FIXED_LENGTH = 0.03  # with this share of the reads as long as the longest, that is where the sequencer stops


def learn_kit(sample: ReadBatch) -> Kit:
    """`sample` is in a random order. Each adapter that is cut out lays bare the next, and the tails behind it."""
    sample = sample.take(np.flatnonzero(sample.offsets[:-1] < SAMPLED_BASES))
    kit = Kit(read_length=_read_length(sample))
    everywhere = left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    least = everywhere.least_for_an_adapter()
    while adapters := more_adapters(kit.adapters, everywhere, left, least):
        kit = replace(kit, adapters=kit.adapters + adapters)
        left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    return replace(kit, tails=learn_tails(sample.symbols, find_pieces(sample, kit)))


def _read_length(sample: ReadBatch) -> int:
    """0 if the sequencer stops at none. Mates with a gap between them end where their molecule does."""
    gaps = np.flatnonzero(sample.symbols & BASE_MASK == GAP)
    lengths = np.delete(np.diff(sample.offsets), np.searchsorted(sample.offsets, gaps, side="right") - 1)
    longest = int(lengths.max(initial=0))
    return longest * bool(np.sum(lengths == longest) >= FIXED_LENGTH * len(sample))


def learn_spacers(kit: Kit, fragments: Fragments, placed: Placed, length: int) -> Kit:
    """Random bases, such as a UMI, show only in that they do not fit the oligos of `length` bases that are known."""
    placed = placed.take(placed.in_payload[:, 1] > TAG_LENGTH + SURE_BASES)  # a tag alone fits the wrong descriptor
    clips = np.stack([placed.in_fragment[:, 0], fragments.lengths[placed.fragment] - placed.in_fragment[:, 1]], axis=1)
    goes_on = np.stack([placed.in_payload[:, 0], length - placed.in_payload[:, 1]], axis=1) > 2 * SHORTEST_SPACER
    goes_on[placed.flipped] = goes_on[placed.flipped, ::-1]
    spacers = list(kit.spacers)
    for kind in range(len(spacers)):
        side, beside = divmod(kind, 2)
        own = clips[goes_on[:, side] & (fragments.beside[placed.fragment, side] == beside), side]
        if len(own) >= max(FEWEST_CLIPS, COMMON_END * len(clips)) and _is_of_one_length(own):
            spacers[kind] += int(np.quantile(own, 0.7))  # its inner bases often fit by chance
    return replace(kit, spacers=tuple(spacers))


def _is_of_one_length(clips: np.ndarray) -> bool:
    low, high = np.quantile(clips, [0.3, 0.8])
    return bool(low >= max(SHORTEST_SPACER, high - SPACER_SPREAD))
