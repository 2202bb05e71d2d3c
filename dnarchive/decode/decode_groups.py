"""Decode the reads of each group jointly, with the tree search."""

from dataclasses import dataclass

import numpy as np

from dnarchive.codes.edit_distance import compare_to_words
from dnarchive.codes.tree_search import Beam, search
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.crowds import thin_crowds
from dnarchive.decode.values.decoded import LEAST_CONFIDENCE, TRUSTED, Decoded, Oligos
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.groups import STRONG_LINK, Groups
from dnarchive.decode.values.located import SURE_STRAND, Located
from dnarchive.decode.values.read_model import ReadModel
from dnarchive.format.constraints import MAX_RUN
from dnarchive.jit import f32


@dataclass(frozen=True)
class GroupTask:
    """Groups whose windows all show the likelier strand."""

    windows: Windows
    starts: np.ndarray
    unsure: np.ndarray  # for each group: the other strand is worth a try
    model: ReadModel
    beam: Beam
    crowd: int  # the errors in a group with more reads are hardly counted

    @staticmethod
    def of(located: Located, groups: Groups, model: ReadModel, beam: Beam, crowd: int) -> "GroupTask":
        scores = located.strand_score[groups.members].astype(np.int64)
        votes = np.add.reduceat(np.where(groups.flipped, -scores, scores), groups.starts[:-1])
        windows = located.windows.take(groups.members).flipped(groups.flipped ^ np.repeat(votes < 0, groups.sizes))
        return GroupTask(windows, groups.starts, np.abs(votes) < SURE_STRAND, model, beam, crowd)


def decode_jointly(task: GroupTask) -> Decoded:
    sizes = np.diff(task.starts)
    first, done = _one_strand(task.windows, task.starts, task)
    again = task.unsure & ~done
    if not again.any():
        return first
    members = np.flatnonzero(np.repeat(again, sizes))
    windows = task.windows.take(members).flipped(np.ones(len(members), np.bool_))
    second, _ = _one_strand(windows, np.cumsum([0, *sizes[again]]), task)
    first.assigned[members] = second.assigned
    first.errors.add(second.errors)
    return Decoded(first.assigned, Oligos.joined([first.oligos, second.oligos]), first.recognised, first.errors)


def _one_strand(windows: Windows, starts: np.ndarray, task: GroupTask) -> tuple[Decoded, np.ndarray]:
    """Also gives the groups that yielded a trusted oligo."""
    model, descriptor = task.model, task.model.descriptor
    least = LEAST_CONFIDENCE - descriptor.checksum_bits
    listed = search(windows, starts, descriptor.code.inner, model.noise, task.beam, least, MAX_RUN)
    parsed = descriptor.code.parse(listed.words)
    passed = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos))
    groups, firsts = np.unique(listed.group[passed], return_index=True)
    best = passed[firsts]
    confidence = listed.confidence[best] + f32(descriptor.checksum_bits)

    # A group may hold strangers, or two oligos. Only the reads that resemble the result are assigned.
    word_of = np.full(len(starts) - 1, -1)
    word_of[groups[confidence >= TRUSTED]] = np.flatnonzero(confidence >= TRUSTED)
    word_of_window = np.repeat(word_of, np.diff(starts))
    members = np.flatnonzero(word_of_window >= 0)
    words = listed.words[best]
    _, alike = compare_to_words(windows.rows[members], windows.spans[members], words[word_of_window[members]])
    members = members[alike >= STRONG_LINK]
    assigned = np.zeros(len(windows), np.bool_)
    assigned[members] = True

    reads = np.bincount(word_of_window[members], minlength=len(best))
    members = members[thin_crowds(word_of_window[members], task.crowd)]
    some = model.sample(members)
    errors = ErrorCounts.of(windows.take(some), words[word_of_window[some]], len(members) / max(len(some), 1))
    oligos = Oligos(parsed.indices[best], parsed.rows[best], words, confidence, reads)
    return Decoded(assigned, oligos, np.empty(0, np.int64), errors), word_of >= 0
