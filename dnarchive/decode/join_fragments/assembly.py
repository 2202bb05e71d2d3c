"""From fragments to contigs, in rounds. Each round joins the consensus sequences of the one before.

Those have fewer errors and fewer ends than reads have, so later rounds find, and can trust, shorter overlaps.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.decode.join_fragments.drafts import make_drafts
from dnarchive.decode.join_fragments.find_overlaps import Links, find_overlaps
from dnarchive.decode.join_fragments.layout import Layouts, lay_out
from dnarchive.decode.join_fragments.seed_index import Seeding, index_sequences
from dnarchive.decode.join_fragments.votes import polish
from dnarchive.decode.runner_protocol import Threads
from dnarchive.decode.values.contigs import Contigs
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch

OVERHANGS = 56  # bases by which a contig may outgrow a payload: primers that were missed, and insertions
_CHUNK = 16384


class Round(NamedTuple):
    chance: float  # that a seed is met by chance; more makes seeds shorter
    tries: int  # candidates aligned for each end of a sequence
    margin: int  # bits by which an overlap must outscore the best that chance gives one end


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
    least_score = int(np.log2(2 * len(sequences) + 1)) + rules.margin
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
