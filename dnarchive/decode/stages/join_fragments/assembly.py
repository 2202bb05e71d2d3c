"""From fragments to contigs, in rounds. Each round joins the consensus sequences of the one before.

Those have fewer errors and fewer ends than reads have, so later rounds find, and can trust, shorter overlaps.
Very many sequences are first sorted into shards by the long k-mers that they share. Nothing confirms such a link:
a false one only brings two oligos to the same shard.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.splitmix import mix_word
from dnarchive.decode.stages.join_fragments.find_overlaps import Links, Seeding, find_overlaps, index_sequences
from dnarchive.decode.stages.join_fragments.layout import Layouts, lay_out, make_drafts, polish
from dnarchive.decode.values.contigs import Contigs, molecule_starts
from dnarchive.jit import i64, kernel, u64
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Threads

OVERHANGS = 56  # bases by which a contig may outgrow a payload: primers that were missed, and insertions
_CHUNK = 16384

GRIP = 5  # bases at each end of a read that do not count as spanning a place, since they may fit by chance

FALSE_LINKS = 0.25  # that an oligo may have by chance
ALL_KEYS, LEAST_SHARE = 30_000_000, 1 / 6  # with more bases than this, a share of the k-mers stands for them
SHARD_KEYS = 4_000_000
_NUMBER_BITS = 30  # of a key, below its hash
_SEEDS = np.arange(14, 27)


class Round(NamedTuple):
    chance: float  # that a seed is met by chance; more makes seeds shorter
    tries: int  # candidates aligned for each end of a sequence
    lead: int  # bits by which an overlap must outscore the best that chance gives one end


def join_contigs(
    contigs: Contigs, fragments: ReadBatch, length: int, rules: Round, runner: Threads, progress: Progress = SILENT
) -> Contigs:
    """One round, for payloads of this `length`."""
    progress.stage("Joining fragments", 2 * len(contigs), "fragments")
    layouts, alone = lay_out(_links(contigs.consensus, rules, runner, progress), contigs.lengths, length + OVERHANGS)
    progress.advance(len(alone))
    cuts = np.unique(np.searchsorted(layouts.starts, [*range(0, layouts.starts[-1], _CHUNK), layouts.starts[-1]]))
    parts = [layouts.part(first, stop) for first, stop in pairwise(cuts.tolist())]
    joined = [contigs.take(alone)]
    for part, merged in zip(parts, runner.map(partial(_merge, contigs, fragments), parts), strict=True):
        joined.append(merged)
        progress.advance(len(part.sequence))
    return Contigs.joined(joined)


def _links(sequences: ReadBatch, rules: Round, runner: Threads, progress: Progress) -> Links:
    index = index_sequences(sequences, Seeding.choose(len(sequences.symbols), rules.chance))
    least_score = int(np.log2(2 * len(sequences) + 1)) + rules.lead
    chunks = [(start, min(start + _CHUNK, len(sequences))) for start in range(0, max(len(sequences), 1), _CHUNK)]
    parts = []
    for (start, stop), part in zip(
        chunks, runner.map(partial(find_overlaps, index, least_score, rules.tries), chunks), strict=True
    ):
        parts.append(part)
        progress.advance(stop - start)
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


def _merge(contigs: Contigs, fragments: ReadBatch, layouts: Layouts) -> Contigs:
    """One contig for each layout, and the contigs and fragments that turned out not to fit."""
    own = layouts.sequence
    drafts = make_drafts(layouts, contigs.consensus, contigs.starts[own + 1] - contigs.starts[own])
    fitting = np.flatnonzero(drafts.fits)
    members, starts = contigs.members_of(own[fitting])
    source = np.repeat(fitting, np.diff(starts))
    lengths = contigs.consensus.offsets[own + 1] - contigs.consensus.offsets[own]
    members = members.turned(layouts.flipped[source], lengths[source])
    members = members._replace(spans=(members.spans + drafts.place[source, None]).astype(np.int16))
    merged, misfits = polish(drafts, members, np.searchsorted(layouts.starts, source, "right") - 1, fragments)
    left_out = contigs.take(own[~drafts.fits]), Contigs.of_fragments(fragments.take(misfits), misfits)
    return Contigs.joined([merged, *left_out])


def loosen(contigs: Contigs, fragments: ReadBatch) -> tuple[Contigs, Contigs]:
    """The stretches that at least two molecules span, and the other fragments alone. One read may be a chimera."""
    own = np.repeat(np.arange(len(contigs)), contigs.sizes)
    order, is_first = molecule_starts(contigs.members, own)
    members = contigs.members.take(order)
    spans = contigs.consensus.offsets[own[order], None] + members.spans  # in all the consensus sequences end to end
    low, high = spans[:, 0] + GRIP, np.maximum(spans[:, 1] - GRIP, spans[:, 0] + GRIP)
    places = len(contigs.consensus.symbols) + GRIP + 1
    depth = np.cumsum(np.bincount(low[is_first], minlength=places) - np.bincount(high[is_first], minlength=places))
    thin_before = np.append(0, np.cumsum(depth <= 1))
    is_loose = thin_before[high] > thin_before[low]
    loose = members.fragment[is_loose]

    kept = np.flatnonzero(~is_loose)
    kept = kept[np.argsort(spans[kept, 0], kind="stable")]
    members, spans = members.take(kept), spans[kept]
    reach = np.maximum.accumulate(spans[:, 1])
    starts = np.append(np.flatnonzero(spans[:, 0] > np.append(0, reach[:-1]) - 2 * GRIP), len(kept))
    borders = np.stack([spans[starts[:-1], 0], reach[starts[1:] - 1]], axis=1)
    members = members._replace(spans=(spans - np.repeat(borders[:, :1], np.diff(starts), axis=0)).astype(np.int16))
    firm = Contigs(ReadBatch.of_spans(contigs.consensus.symbols, borders), starts, members)
    return firm, Contigs.of_fragments(fragments.take(loose), loose)


class Keying(NamedTuple):
    k: int
    most_hash: int  # k-mers whose 16-bit hash is above this are left out
    shards: int

    @staticmethod
    def choose(bases: int, oligos: int, length: int, error_rate: float) -> "Keying":
        """For so many `bases` that are of so many `oligos`. k is as short as FALSE_LINKS allows."""
        share = float(np.clip(ALL_KEYS / max(bases, 1), LEAST_SHARE, 1))
        distinct = np.minimum(bases, oligos * length + bases * (1 - (1 - error_rate) ** _SEEDS))
        too_short = 2 * share * distinct**2 / 4.0**_SEEDS > FALSE_LINKS * oligos
        k = int(_SEEDS[np.count_nonzero(too_short[:-1])])
        return Keying(k, int(share * 0xFFFF), 1 + int(share * bases / SHARD_KEYS))


def split_by_kmer(sequences: ReadBatch, first: int, keying: Keying) -> list[np.ndarray]:
    """The keys for each shard. Sequence s is number `first + s`."""
    keys, shards = np.empty(len(sequences.symbols) + 1, np.uint64), np.empty(len(sequences.symbols) + 1, np.uint16)
    count = _list_keys(sequences.symbols, sequences.offsets, first, keying, keys, shards)
    keys = keys[np.argsort(shards[:count], kind="stable")]
    borders = [0, *np.cumsum(np.bincount(shards[:count], minlength=keying.shards)).tolist()]
    return [keys[start:stop] for start, stop in pairwise(borders)]


def link_keys(pieces: list[np.ndarray]) -> np.ndarray:
    """Gives links as `join_links` takes them: each sequence with the one before it that has the same key."""
    keys = np.concatenate(pieces)
    keys.sort()
    numbers = (keys & np.uint64((1 << _NUMBER_BITS) - 1)).astype(np.int32)
    keys >>= np.uint64(_NUMBER_BITS)
    earlier = np.flatnonzero((keys[:-1] == keys[1:]) & (numbers[:-1] != numbers[1:]))
    return np.stack([numbers[earlier], 2 * numbers[earlier + 1], np.zeros(len(earlier), np.int32)], axis=1)


@kernel
def _list_keys(
    symbols: np.ndarray, offsets: np.ndarray, first: int, keying: Keying, keys: np.ndarray, shards: np.ndarray
) -> int:
    (k, most_hash, shard_count), count = keying, 0
    for number in range(len(offsets) - 1):
        bases, start, run = symbols[offsets[number] : offsets[number + 1]], count, 0
        forward = backward = u64(0)
        for j in range(len(bases)):
            forward, backward = roll(forward, backward, bases[j], k)
            run = 0 if bases[j] & UNKNOWN else run + 1
            keys[u64(count)] = hashed = hash_either_strand(forward, backward)
            count += (run >= k) & (i64(hashed >> u64(48)) <= most_hash)
        for at in range(start, count):
            mixed = mix_word(keys[at])
            shards[at] = (mixed & u64((1 << _NUMBER_BITS) - 1)) * u64(shard_count) >> u64(_NUMBER_BITS)
            keys[at] = mixed >> u64(_NUMBER_BITS) << u64(_NUMBER_BITS) | u64(first + number)
    return count
