"""Bring each group's windows together in one shard, and decode them: by the tree search, or by mending their vote."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, reverse_complement
from dnarchive.codes.beam import MAX_LIST, Beam, Candidates
from dnarchive.codes.consensus import find_consensus
from dnarchive.codes.edit_distance import compare_to_words
from dnarchive.codes.erasures import FILLED_ODDS, fill_erasures
from dnarchive.codes.learning import Examples
from dnarchive.codes.mending import MENDED_ODDS, edits_to_mend, mend
from dnarchive.codes.tree_search import search
from dnarchive.codes.windows import WindowArrays, Windows
from dnarchive.decode.values.error_counts import ErrorCounts, thin_jackpots
from dnarchive.decode.values.located import STRONG_LINK, SURE_STRAND, Groups, Located, ReadModel
from dnarchive.decode.values.oligos import BITS_PER_ERROR, LEAST_CONFIDENCE, TRUSTED, Decoded, Oligos, Origin
from dnarchive.format.constraints import MAX_RUN
from dnarchive.format.descriptor import Descriptor
from dnarchive.jit import f32, inline, kernel

MOST_COMPARED = 128  # of a group's reads; the search uses far fewer
LONE_REACH = 3  # substitutions by which a lone read may differ from a repeated one, and still be of its molecule
REPEATED_REACH = 1  # the same for a read that is repeated too, as an early error of PCR makes it

LONGEST_LIST = 128  # words that a wide search lists; hardly any further one is likely enough to keep
NOISY_DRAFT = 0.08  # from this error rate on, a second round of votes pays
OWNER_VOTES = 12  # reads of a group, in the first of the rounds that tell whose it is


class GroupPiece(NamedTuple):
    """What some windows send to one shard."""

    windows: Windows
    strand_score: np.ndarray
    labels: np.ndarray
    numbers: np.ndarray


class GatheredGroups(NamedTuple):
    windows: Windows  # group by group, on the likelier strand
    starts: np.ndarray
    unsure: np.ndarray  # for each group: the other strand is worth a try
    numbers: np.ndarray  # of the windows


def split_by_group(located: Located, labels: np.ndarray, first: int, borders: np.ndarray) -> list[GroupPiece]:
    """A shard has the groups between two `borders`. Window w is number `first + w`; a label below 0 keeps it out."""
    places = np.flatnonzero(labels >= 0)
    shard = (np.searchsorted(borders, labels[places] >> 1, "right") - 1).astype(np.uint16)
    places = places[np.argsort(shard, kind="stable")]
    windows = located.windows.take(places)
    columns = located.strand_score[places], labels[places], (first + places).astype(np.int32)
    cuts = pairwise([0, *np.cumsum(np.bincount(shard, minlength=len(borders) - 1)).tolist()])
    return [GroupPiece(windows.take(slice(*cut)), *(one[slice(*cut)] for one in columns)) for cut in cuts]


def gather_groups(pieces: list[GroupPiece]) -> GatheredGroups:
    scores, labels, numbers = map(np.concatenate, zip(*(piece[1:] for piece in pieces), strict=True))
    groups = Groups.of(labels)
    scores = scores[groups.members].astype(np.int64)
    votes = np.add.reduceat(np.where(groups.flipped, -scores, scores), groups.starts[:-1])
    flipped = groups.flipped ^ np.repeat(votes < 0, groups.sizes)
    windows = Windows.joined([piece.windows for piece in pieces]).arranged(groups.members, flipped)
    return GatheredGroups(windows, groups.starts, np.abs(votes) < SURE_STRAND, numbers[groups.members])


def one_of_each_molecule(windows: Windows, starts: np.ndarray) -> tuple[Windows, np.ndarray]:
    """Keep one read of each molecule in a group. Its other reads share its errors, and are no further witnesses.

    Reads without an error have been decoded alone, so two that agree in every base are of one molecule. PCR and the
    sequencer add substitutions, while molecules differ mostly by insertions and deletions.
    Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand, before and after.
    """
    repeats = np.zeros(len(windows), np.int32)
    _count_repeats(windows.arrays, starts.astype(np.int64), repeats)
    kept = repeats > 0
    return (windows, starts) if kept.all() else (windows.take(kept), np.append(0, np.cumsum(kept))[starts])


@inline
def _are_within(windows: WindowArrays, one: int, other: int, substitutions: int) -> bool:
    rows, spans = windows.rows, windows.spans
    a, b = rows[one, max(spans[one, 0], 0) : spans[one, 1]], rows[other, max(spans[other, 0], 0) : spans[other, 1]]
    if len(a) != len(b):
        return False
    for i in range(len(a)):
        substitutions -= (a[i] ^ b[i]) & BASE_MASK != 0
        if substitutions < 0:
            return False
    return True


@kernel
def _count_repeats(windows: WindowArrays, starts: np.ndarray, repeats: np.ndarray) -> None:
    """The read that stands for a molecule gets the number of reads that equal it, and the others 0."""
    for group in range(len(starts) - 1):
        first, stop = starts[group], min(starts[group + 1], starts[group] + MOST_COMPARED)
        for read in range(first, stop):
            equal = first
            while equal < read and not (repeats[equal] and _are_within(windows, equal, read, 0)):
                equal += 1
            repeats[equal] += 1
        for read in range(first, stop):
            for other in range(first, stop if repeats[read] > 1 else first):
                reach = LONE_REACH if repeats[other] == 1 else REPEATED_REACH
                if other != read and 0 < repeats[other] <= repeats[read] and _are_within(windows, other, read, reach):
                    repeats[other] = 0


class Vote(NamedTuple):
    most_reads: int  # that vote in a first round of two


class GroupResult(NamedTuple):
    numbers: np.ndarray  # of the windows
    decoded: Decoded


class _Words(NamedTuple):
    """At most one for each group, in their order."""

    group: np.ndarray
    oligos: Oligos


def decode_shard(pieces: list[GroupPiece], model: ReadModel, method: Beam | Vote, most_reads: int) -> GroupResult:
    """The errors in a group of more than `most_reads` are hardly counted."""
    gathered = gather_groups(pieces)
    windows, starts = gathered.windows, gathered.starts
    if isinstance(method, Vote):
        rounds = 1 + (model.noise.total >= NOISY_DRAFT)
        voted, alike = find_consensus(windows, starts, model.descriptor.length, rounds, method.most_reads)
        found, flipped = _on_either_strand(partial(_mend, model), voted, np.arange(len(starts)), gathered.unsure)
    else:
        found, flipped = _on_either_strand(partial(_search, model, method), windows, starts, gathered.unsure)
        alike = None
    return GroupResult(gathered.numbers, _assign(gathered, found, flipped, alike, model, most_reads))


def owners_in_shard(
    pieces: list[GroupPiece], model: ReadModel, archives: Sequence[Descriptor]
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the windows, and for each the place among `archives` of the one that it is of, or -1.

    A group is an archive's if its vote is exactly a word of that one's code. Codes of one profile differ only in the
    sum that their words have, so one sum serves them all. Each then tries to mend the few votes that are left.
    """
    gathered, length = gather_groups(pieces), model.descriptor.length
    voted, alike = find_consensus(gathered.windows, gathered.starts, length, 2, OWNER_VOTES)
    whole = np.flatnonzero(voted.spans[:, 1] - voted.spans[:, 0] == length)
    words = voted.rows[whole[:, None], voted.spans[whole, :1] + np.arange(length)] & BASE_MASK
    unsure = np.flatnonzero(gathered.unsure[whole])
    groups, words = np.append(whole, whole[unsure]), np.concatenate([words, reverse_complement(words[unsure])])
    owners, sums = np.full(len(gathered.unsure), -1, np.int32), {}
    for place, archive in enumerate(archives):
        prints = archive.code.fingerprints
        if archive.profile not in sums:
            terms = (prints[at, words[:, at]] ^ prints[at, 0] for at in range(length))
            sums[archive.profile] = reduce(np.bitwise_xor, terms)
        fitting = np.flatnonzero(sums[archive.profile] == np.bitwise_xor.reduce(prints[:, 0]))
        owners[groups[fitting[archive.code.parse(words[fitting]).valid]]] = place
    for place, archive in enumerate(archives):
        left, edits = np.flatnonzero(owners < 0), edits_to_mend(archive.profile.redundancy)
        for flipped, which in ((False, left), (True, left[gathered.unsure[left]])):
            mended = mend(voted, which, flipped, archive.code.fingerprints, edits)
            owners[which[mended.found[archive.code.parse(mended.words).valid]]] = place
    return gathered.numbers, np.where(alike >= STRONG_LINK, np.repeat(owners, np.diff(gathered.starts)), -1)


def _search(model: ReadModel, beam: Beam, windows: Windows, starts: np.ndarray) -> _Words:
    least = LEAST_CONFIDENCE - model.descriptor.checksum_bits
    molecules = one_of_each_molecule(windows, starts)
    errors, most = model.learnt or model.noise, min(max(MAX_LIST, beam.width // 8), LONGEST_LIST)
    listed = search(*molecules, model.descriptor.code.inner, errors, beam, least, MAX_RUN, most)
    return _best_words(listed, Origin.TREE_SEARCH, model)


def _mend(model: ReadModel, consensus: Windows, _: np.ndarray) -> _Words:
    """Each error that is mended costs confidence."""
    descriptor, redundancy, every = model.descriptor, model.descriptor.profile.redundancy, np.arange(len(consensus))
    mended = mend(consensus, every, False, descriptor.code.fingerprints, edits_to_mend(redundancy))
    filled = fill_erasures(consensus, np.delete(every, mended.found), False, descriptor.code.solver(descriptor.oligos))
    groups = np.append(mended.found, np.delete(every, mended.found)[filled.found])
    evidence = redundancy - np.append(BITS_PER_ERROR * mended.edits, BITS_PER_ERROR * filled.edits + filled.solved_bits)
    odds = np.minimum(evidence, np.append(MENDED_ODDS[mended.edits], FILLED_ODDS[filled.edits]))
    odds[len(mended.found) :] -= filled.free_bits
    listed = Candidates(np.concatenate([mended.words, filled.words]), groups, odds.astype(f32), evidence.astype(f32))
    return _best_words(listed, Origin.CONSENSUS, model)


def _on_either_strand(
    decode: Callable[[Windows, np.ndarray], _Words],
    windows: Windows,
    starts: np.ndarray,
    unsure: np.ndarray,
) -> tuple[_Words, np.ndarray]:
    """Also gives which words are of their group's other strand. A group may have a doubtful word on each."""
    first = decode(windows, starts)
    again = np.setdiff1d(np.flatnonzero(unsure), first.group[first.oligos.confidence >= TRUSTED], assume_unique=True)
    if not len(again):
        return first, np.zeros(len(first.group), np.bool_)
    turned = Groups(np.arange(len(windows)), starts, np.ones(len(windows), np.bool_)).take(again)
    second = decode(windows.arranged(turned.members, turned.flipped), turned.starts)
    both = _Words(np.concatenate([first.group, again[second.group]]), Oligos.joined([first.oligos, second.oligos]))
    return both, np.arange(len(both.group)) >= len(first.group)


def _best_words(listed: Candidates, origin: Origin, model: ReadModel) -> _Words:
    descriptor = model.descriptor
    parsed = descriptor.code.parse(listed.words)
    passed = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos))
    groups, firsts = np.unique(listed.group[passed], return_index=True)
    best = passed[firsts]
    confidence = listed.confidence[best] + f32(descriptor.checksum_bits)
    words, origins = listed.words[best], origin.times(len(best))
    return _Words(groups, Oligos(parsed.indices[best], parsed.rows[best], words, confidence, 0 * best, origins))


def _assign(
    gathered: GatheredGroups,
    found: _Words,
    flipped: np.ndarray,
    alike: np.ndarray | None,
    model: ReadModel,
    most_reads: int,
) -> Decoded:
    """A group may hold strangers, or two oligos. Only the reads that resemble a trusted word are assigned."""
    oligos, trusted = found.oligos, np.flatnonzero(found.oligos.confidence >= TRUSTED)
    word_of = np.full(len(gathered.unsure), -1)
    word_of[found.group[trusted]] = trusted
    word_of = np.repeat(word_of, np.diff(gathered.starts))

    def beside_words(members: np.ndarray) -> tuple[Windows, np.ndarray]:
        return gathered.windows.arranged(members, flipped[word_of[members]]), oligos.payloads[word_of[members]]

    members = np.flatnonzero(word_of >= 0)
    if alike is None:
        windows, words = beside_words(members)
        members = members[compare_to_words(windows.rows, windows.spans, words)[1] >= STRONG_LINK]
    else:
        members = members[alike[members] >= STRONG_LINK]
    assigned = np.zeros(len(word_of), np.bool_)
    assigned[members] = True
    oligos = oligos._replace(reads=np.bincount(word_of[members], minlength=len(flipped)))
    members = members[thin_jackpots(word_of[members], most_reads)]
    some = model.sample(members)
    errors = ErrorCounts.of(*beside_words(some), len(members) / max(len(some), 1))
    return Decoded(assigned, oligos, np.empty(0, np.int64), errors, Examples(*beside_words(model.examples(members))))
