"""Learn from a sample of a run's reads what they hold besides payload."""

from dataclasses import replace

import numpy as np

from dnarchive.bases import reverse_complement
from dnarchive.decode.trim_reads.kit import Kit
from dnarchive.decode.trim_reads.learn_adapters import WordCounts
from dnarchive.decode.trim_reads.learn_tails import learn_tails
from dnarchive.decode.trim_reads.trimming import find_pieces
from dnarchive.decode.values.fragments import Fragments
from dnarchive.decode.values.placed import Placed
from dnarchive.format.descriptor import TAG_LENGTH, TAGS
from dnarchive.reads.batch import ReadBatch

SAMPLED_BASES = 800_000
MOST_ADAPTERS = 24
FEWEST_NEW_WORDS, _NEW_WORD = 5, 8  # so an adapter has 12 bases or more
SHORTEST_SPACER = 2
FEWEST_CLIPS, COMMON_END = 12, 0.15  # at a rare kind of end, what does not fit is an adapter that was missed
SURE_BASES = 16
FIXED_LENGTH = 0.3  # with this share of the reads as long as the longest, that is where the sequencer stops


def learn_kit(sample: ReadBatch) -> Kit:
    """`sample` is in a random order. Each adapter that is cut out lays bare the next, and the tails behind it."""
    sample = sample.take(np.flatnonzero(sample.offsets[:-1] < SAMPLED_BASES))
    lengths = np.diff(sample.offsets)
    longest = int(lengths.max(initial=0))
    kit = Kit(read_length=longest * bool(np.sum(lengths == longest) >= FIXED_LENGTH * len(lengths)))
    everywhere = left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    least = everywhere.least_for_an_adapter()
    while len(kit.adapters) < MOST_ADAPTERS:
        around = map(everywhere.sequence_around, left.common_words(least))
        if (adapter := next((one for one in around if _is_new_adapter(one, kit)), None)) is None:
            break
        kit = replace(kit, adapters=(*kit.adapters, adapter))
        left = WordCounts(sample.symbols, find_pieces(sample, kit).spans)
    return replace(kit, tails=learn_tails(sample.symbols, find_pieces(sample, kit)))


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
        if len(own) >= max(FEWEST_CLIPS, COMMON_END * len(clips)) and np.quantile(own, 0.3) >= SHORTEST_SPACER:
            spacers[kind] += int(np.quantile(own, 0.7))  # its inner bases often fit by chance
    return replace(kit, spacers=tuple(spacers))


def _is_new_adapter(bases: np.ndarray, kit: Kit) -> bool:
    """What is left of a known adapter in noisy or broken reads may be common too, and so are descriptors' tags."""
    known = [one.tobytes() for adapter in (*kit.adapters, *TAGS) for one in (adapter, reverse_complement(adapter))]
    words = (bases[at : at + _NEW_WORD].tobytes() for at in range(len(bases) - _NEW_WORD + 1))
    return sum(not any(word in one for one in known) for word in words) >= FEWEST_NEW_WORDS
