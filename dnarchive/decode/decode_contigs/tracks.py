"""Pack a contig's fragments into windows, several to a row, so that the search pays for depth and not for number."""

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.overlaps import LONGEST, fetch
from dnarchive.codes.windows import BOUNDED, OPEN, WindowArrays, Windows
from dnarchive.decode.decode_contigs.placements import Placements
from dnarchive.decode.values.contigs import Contigs, Members, molecule_starts
from dnarchive.decode.values.located import MARGIN
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch

MOST_TRACKS = 12
SPACING = 3  # unknown bases between two fragments of a track, which let its band slip
FEWEST_BASES = 8  # of a fragment that finds no free track, and goes where one ends first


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
    rows = np.full((room, length + 2 * MARGIN), UNKNOWN, np.uint8)
    windows = Windows(rows, np.zeros((room, 2), np.int32), np.zeros((room, 2), np.uint8))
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
                ends[track, 0], ends[track, 1] = placements.spans[placement, 0], MARGIN
            else:
                skipped = max(0, ends[track, 0] + SPACING - low)
            size = fetch(symbols, offsets, members.fragment[n], members.flipped[n], room)
            bases = room[members.clips[n, 0] + skipped : size - members.clips[n, 1]]
            if skipped and len(bases) < FEWEST_BASES:
                continue
            at, row = ends[track, 1] + low + skipped - ends[track, 0], out.rows[first + track]
            for i in range(max(0, -at), min(len(bases), len(row) - at)):
                row[at + i] = bases[i]
            ends[track, 0], ends[track, 1] = high, at + len(bases)
        for track in range(tracks):
            end = ends[track, 1] + placements.spans[placement, 1] - ends[track, 0]
            out.spans[first + track, 0], out.spans[first + track, 1] = MARGIN, min(end, out.rows.shape[1])
            out.edges[first + track, 0] = BOUNDED
            out.edges[first + track, 1] = BOUNDED if placements.sure_end[placement] else OPEN
        firsts[placement + 1] = first + tracks


@inline
def _freest(ends: np.ndarray, tracks: int) -> int:
    best = 0
    for track in range(tracks):
        best = track if ends[track, 0] < ends[best, 0] else best
    return best
