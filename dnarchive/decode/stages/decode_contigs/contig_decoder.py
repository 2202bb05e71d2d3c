"""Rank the places in a contig where its payload may lie, and try them in that order until one gives an oligo."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.beam import TRUSTED_BITS, Beam, Candidates
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.noise import Noise
from dnarchive.codes.overlaps import LONGEST, fetch
from dnarchive.codes.tree_search import search
from dnarchive.codes.windows import BOUNDED, OPEN, WindowArrays, Windows
from dnarchive.decode.values.contigs import Contigs, Members, molecule_starts
from dnarchive.decode.values.located import PADDING, ReadModel
from dnarchive.decode.values.oligos import LEAST_CONFIDENCE, TRUSTED, Oligos, Origin
from dnarchive.format.constraints import MAX_RUN
from dnarchive.format.profile import Profile
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch

SLIP = 3  # bases by which a consensus may be longer or shorter than its payload
STACK_WEIGHT = 2.0  # the power of the number of fragments that end at a place
BESIDE_A_STACK = 0.25  # an error or a tail moves a fragment's end by a base
OUTSIDE = 0.9  # the odds fall so for each base of a contig beyond the payload
MISSING = 0.7  # and for each base of the payload that no fragment covers
_PAD = 32

MOST_TRACKS = 12
SPACING = 3  # unknown bases between two fragments of a track, which let its band slip
FEWEST_BASES = 8  # of a fragment that finds no free track, and goes where one ends first

USUAL_TRACKS = 2  # at full width, since more of them leave fewer prefixes alive
BITS_PER_MENDING = 10
MOST_MISSING_END = 6  # bases; few checks reach so far, and the checksum picks from a short list
MOST_MISSING_START = 2  # bases more than the beam holds every choice for, since checks soon cut those down


class Reach(NamedTuple):
    """What a decoder can afford."""

    places: int  # of a contig, both strands together
    missing_start: int  # bases
    missing_end: int


class Placements(NamedTuple):
    """By contig, and the likeliest first. Places count on the strand that is tried."""

    contig: np.ndarray
    flipped: np.ndarray
    spans: np.ndarray  # (n, 2), perhaps past the contig's ends
    sure_end: np.ndarray  # bool: several fragments end there
    prior: np.ndarray  # log2 of the chance that it is the right one

    def take(self, which: np.ndarray | slice) -> "Placements":
        return Placements(*(column[which] for column in self))


def place(contigs: Contigs, length: int, drift: float, reach: Reach) -> Placements:
    """`drift` is the spread of a consensus's length."""
    room = len(contigs) * reach.places
    flags, spans = np.zeros((2, room), np.bool_), np.zeros((room, 2), np.int64)
    out = Placements(np.zeros(room, np.int64), flags[0], spans, flags[1], np.zeros(room, np.float32))
    slips = np.exp(-np.abs(np.arange(-SLIP, SLIP + 1)) / drift)
    stacks, odds = np.zeros((2, 2, LONGEST + 2 * _PAD))
    count = _place(contigs.lengths, contigs.starts, contigs.members, length, slips, reach, stacks, odds, out)
    return out.take(slice(count))


@kernel
def _place(
    sizes: np.ndarray,
    starts: np.ndarray,
    members: Members,
    length: int,
    slips: np.ndarray,
    reach: Reach,
    stacks: np.ndarray,
    odds: np.ndarray,
    out: Placements,
) -> int:
    count = 0
    for contig in range(len(sizes)):
        size = sizes[contig]
        first, last = min(0, size - length) - SLIP, max(0, size - length) + SLIP
        if first < -_PAD + 2 * SLIP:
            continue
        _stack_ends(members, starts[contig], starts[contig + 1], size, stacks)
        total = 0.0
        for flip in range(2):
            for start in range(first, last + 1):
                end, weight = _likeliest_end(stacks, flip, size, start + length, slips)
                beyond = OUTSIDE ** (max(start, 0) + max(size - end, 0))
                missing = MISSING ** (max(-start, 0) + max(end - size, 0))
                one = (_stack(stacks, flip, 0, size, start) * weight) ** STACK_WEIGHT * beyond * missing
                total += one
                odds[flip, start - first] = one * (-start <= reach.missing_start and end - size <= reach.missing_end)
        for _ in range(reach.places):
            flip = at = 0
            for other in range(last - first + 1):
                for strand in range(2):
                    flip, at = (strand, other) if odds[strand, other] > odds[flip, at] else (flip, at)
            if not odds[flip, at]:
                break
            end, weight = _likeliest_end(stacks, flip, size, first + at + length, slips)
            out.contig[count], out.flipped[count], out.prior[count] = contig, flip, np.log2(odds[flip, at] / total)
            out.spans[count, 0], out.spans[count, 1] = first + at, end
            out.sure_end[count] = _stack(stacks, flip, 1, size, end) >= 3
            count, odds[flip, at] = count + 1, 0
    return count


@inline
def _stack_ends(members: Members, first: int, stop: int, size: int, stacks: np.ndarray) -> None:
    """Count the molecules that start and that end at each place. Copies of one stand side by side."""
    spans = members.spans
    for at in range(size + 2 * _PAD):
        stacks[0, at] = stacks[1, at] = 0
    for n in range(first, stop):
        is_copy = n > first and spans[n, 0] == spans[n - 1, 0] and spans[n, 1] == spans[n - 1, 1]
        for side in range(2):
            stacks[side, _PAD + spans[n, side]] += BESIDE_A_STACK if is_copy else 1.0


@inline
def _stack(stacks: np.ndarray, flip: int, side: int, size: int, place: int) -> float:
    at, own = _PAD + (size - place if flip else place), stacks[side ^ flip]
    return float(1 + own[at] + BESIDE_A_STACK * (own[at - 1] + own[at + 1]))


@inline
def _likeliest_end(stacks: np.ndarray, flip: int, size: int, near: int, slips: np.ndarray) -> tuple[int, float]:
    end, most = near, 0.0
    for slip in range(-SLIP, SLIP + 1):
        weight = _stack(stacks, flip, 1, size, near + slip) * slips[slip + SLIP]
        if weight > most:
            end, most = near + slip, weight
    return end, most


def consensus_windows(contigs: Contigs, placements: Placements, length: int) -> tuple[Windows, np.ndarray]:
    """One window for each placement, and where the windows of each start."""
    alone = Contigs.of_fragments(contigs.consensus, np.arange(len(contigs)))
    return track_windows(alone, contigs.consensus, placements, length, copies=False)


def track_windows(
    contigs: Contigs, fragments: ReadBatch, placements: Placements, length: int, copies: bool
) -> tuple[Windows, np.ndarray]:
    """The same, from the fragments. Without `copies`, one read stands for each molecule."""
    members, starts = contigs.members_of(placements.contig)
    own = np.repeat(np.arange(len(placements.contig)), np.diff(starts))
    members = members.turned(placements.flipped[own], contigs.lengths[placements.contig][own])
    order, is_first = molecule_starts(members, own)
    order = order if copies else order[is_first]
    starts = np.searchsorted(own[order], np.arange(len(starts)))
    room = int(np.minimum(np.diff(starts), MOST_TRACKS).sum())
    rows = np.full((room, length + 2 * PADDING), UNKNOWN, np.uint8)
    windows = Windows(
        rows, np.zeros((room, 2), np.int32), np.zeros((room, 2), np.uint8), np.zeros(rows.shape, np.bool_)
    )
    firsts, ends, bases = np.zeros_like(starts), np.zeros((MOST_TRACKS, 2), np.int64), np.empty(LONGEST, np.uint8)
    _pack(
        members.take(order),
        starts,
        fragments.symbols,
        fragments.offsets,
        placements,
        ends,
        bases,
        windows.arrays,
        windows.turned,
        firsts,
    )
    return windows.take(slice(firsts[-1])), firsts


@kernel
def _pack(
    members: Members,
    starts: np.ndarray,
    symbols: np.ndarray,
    offsets: np.ndarray,
    placements: Placements,
    ends: np.ndarray,
    room: np.ndarray,
    out: WindowArrays,
    turned: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """`ends` holds, for each track, how far it has come in the contig and in its row."""
    for placement in range(len(starts) - 1):
        first, tracks = firsts[placement], 0
        for n in range(starts[placement], starts[placement + 1]):
            low, high = members.spans[n, 0], members.spans[n, 1]
            track = _freest(ends, tracks)
            if tracks < MOST_TRACKS and (not tracks or ends[track, 0] + SPACING > low):
                track, tracks, skipped = tracks, tracks + 1, 0
                ends[track, 0], ends[track, 1] = placements.spans[placement, 0], PADDING
            else:
                skipped = max(0, ends[track, 0] + SPACING - low)
            size = fetch(symbols, offsets, members.fragment[n], members.flipped[n], room)
            bases = room[members.clips[n, 0] + skipped : size - members.clips[n, 1]]
            if skipped and len(bases) < FEWEST_BASES:
                continue
            at, row = ends[track, 1] + low + skipped - ends[track, 0], out.rows[first + track]
            for i in range(max(0, -at), min(len(bases), len(row) - at)):
                row[at + i], turned[first + track, at + i] = bases[i], members.flipped[n]
            ends[track, 0], ends[track, 1] = high, at + len(bases)
        for track in range(tracks):
            end = ends[track, 1] + placements.spans[placement, 1] - ends[track, 0]
            out.spans[first + track, 0], out.spans[first + track, 1] = PADDING, min(end, out.rows.shape[1])
            out.edges[first + track, 0] = BOUNDED
            out.edges[first + track, 1] = BOUNDED if placements.sure_end[placement] else OPEN
        firsts[placement + 1] = first + tracks


@inline
def _freest(ends: np.ndarray, tracks: int) -> int:
    best = 0
    for track in range(tracks):
        best = track if ends[track, 0] < ends[best, 0] else best
    return best


class SearchedReads(Enum):
    CONSENSUS = auto()
    MOLECULES = auto()  # one read of each, since its copies share its errors
    READS = auto()


class ContigMethod(NamedTuple):
    places: int  # tried for each contig
    beam: Beam | None = None  # with none, the consensus must be a codeword as it stands
    reads: SearchedReads = SearchedReads.CONSENSUS

    def work(self, length: int) -> int:
        """For one contig, in prefixes × bases."""
        tracks = 1 if self.reads is SearchedReads.CONSENSUS else USUAL_TRACKS
        return length * self.places * tracks * (self.beam.width if self.beam else 1)

    def least_prior(self, profile: Profile) -> float:
        """Of a contig, for its oligo to be worth keeping. A search is for contigs with an error, which costs proof."""
        return LEAST_CONFIDENCE + BITS_PER_MENDING * bool(self.beam) - profile.redundancy - profile.checksum_bits

    @property
    def reach(self) -> Reach:
        if self.beam is None:
            return Reach(self.places, 0, 0)
        return Reach(self.places, int(np.log2(self.beam.width) / 2) + MOST_MISSING_START, MOST_MISSING_END)


class ContigOligos(NamedTuple):
    oligos: Oligos
    contig: np.ndarray  # that gave each

    @property
    def decoded(self) -> np.ndarray:
        """The contigs that need no further decoding."""
        return self.contig[self.oligos.confidence >= TRUSTED]


def decode_contigs(
    contigs: Contigs, prior: np.ndarray, fragments: ReadBatch, model: ReadModel, method: ContigMethod
) -> ContigOligos:
    """`prior` is log2 of the chance that each contig is of one oligo."""
    length = model.descriptor.length
    placements = place(contigs, length, 0.4 + model.noise.length_spread(length) / 3, method.reach)
    placements = placements._replace(prior=placements.prior + prior[placements.contig])
    rank = np.arange(len(placements.contig)) - np.searchsorted(placements.contig, placements.contig)
    is_open, parts = np.ones(len(contigs), np.bool_), []
    for turn in range(max(1, int(rank.max(initial=0)).bit_length())):  # two places, two more, four more, ...
        due = (np.maximum(rank, 1) >> turn == 1) & is_open[placements.contig]
        parts.append(_decode(contigs, fragments, placements.take(due), model, method))
        is_open[parts[-1].decoded] = False
    return ContigOligos(Oligos.joined([part.oligos for part in parts]), np.concatenate([part.contig for part in parts]))


def _decode(
    contigs: Contigs, fragments: ReadBatch, placements: Placements, model: ReadModel, method: ContigMethod
) -> ContigOligos:
    descriptor = model.descriptor
    listed = _list_words(contigs, fragments, placements, model, method)
    parsed = descriptor.code.parse(listed.words)
    doubt = np.minimum(listed.evidence, TRUSTED_BITS) - np.minimum(
        listed.evidence + placements.prior[listed.group], TRUSTED_BITS
    )
    confidence = (listed.confidence - doubt + descriptor.checksum_bits).astype(np.float32)
    passed = np.flatnonzero(parsed.valid & (parsed.indices < descriptor.oligos) & (confidence >= LEAST_CONFIDENCE))
    passed = passed[np.argsort(-confidence[passed], kind="stable")]
    contig, firsts = np.unique(placements.contig[listed.group[passed]], return_index=True)
    best = passed[firsts]
    origins = (Origin.TREE_SEARCH if method.beam else Origin.CONSENSUS).times(len(best))
    if not method.beam:
        origins[contigs.sizes[contig] == 1] = Origin.CLEAN
    # The reads are counted when they are matched to the oligo.
    oligos = Oligos(parsed.indices[best], parsed.rows[best], listed.words[best], confidence[best], 0 * best, origins)
    return ContigOligos(oligos, contig)


def _list_words(
    contigs: Contigs, fragments: ReadBatch, placements: Placements, model: ReadModel, method: ContigMethod
) -> Candidates:
    descriptor = model.descriptor
    if method.reads is SearchedReads.CONSENSUS:
        windows, starts = consensus_windows(contigs, placements, descriptor.length)
        errors: Noise | LearntErrors = Noise(model.noise.substitution, model.noise.insertion, model.noise.deletion)
    else:
        copies = method.reads is SearchedReads.READS
        windows, starts = track_windows(contigs, fragments, placements, descriptor.length, copies)
        errors = model.learnt or model.noise
    if method.beam is None:
        evidence = np.full(len(windows), descriptor.profile.redundancy, np.float32)
        words = windows.rows[:, PADDING:-PADDING] & BASE_MASK
        return Candidates(words, np.arange(len(windows)), np.minimum(evidence, TRUSTED_BITS), evidence)
    least = LEAST_CONFIDENCE - descriptor.checksum_bits
    return search(windows, starts, descriptor.code.inner, errors, method.beam, least, MAX_RUN)
