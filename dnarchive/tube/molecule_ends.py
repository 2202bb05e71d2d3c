"""Where the matched molecules end: how many are cut short, and whether synthesis or breakage would explain it."""

from dataclasses import dataclass, replace

import numpy as np

from dnarchive.bases import BASE_MASK, GAP
from dnarchive.decode.stages.measure_fragments import NEAR_THE_END
from dnarchive.tube.designs import Design
from dnarchive.tube.matching import (
    END,
    GAP_AFTER,
    GAP_BEFORE,
    OLIGO,
    READ_END,
    READ_START,
    REVERSE,
    START,
)
from dnarchive.tube.tally import Kept, unread_ends

USUAL_END = 0.97  # what this share of a strand's reads lacks was left out by a primer or a cropping tool
MOSTLY = 0.8  # of the whole molecules' reads; if so many leave bases out, the reads are too short
FEWEST_READS = 20
# A library loses short fragments. So breaks are counted only past the length that this share of the fragments falls
# short of, or past this share of the oligo if that is less.
SELECTED_READS, SELECTED_BASES = 0.85, 0.55
CUT_OFF = 0.03  # if this share of the reads stops before its molecule does, only the way to a read's end is watched
# Breaks leave both pieces, and sometimes a middle one. Truncation leaves the longer piece alone.
SMALL_PIECE, SMALL_SHARE = 0.35, 0.08
LEAST_BROKEN = 0.03  # of the molecules; fewer are called truncated, whatever cut them


@dataclass(frozen=True)
class MoleculeEnds:
    truncated: float  # the share of the molecules that lack a part of their oligo, beyond its primers
    breaks_per_base: float  # 0 unless the pieces look like those of breakage
    lengths: tuple[int, ...]  # how many of the truncated ones have 0, 1, 2, ... bases
    ramp: tuple[int, int] = (0, 0)  # the shortest fragment that is matched, and the shortest that always is
    are_reads_short: bool = False  # the sequencer or a tool has left out a part of most whole molecules


def molecule_ends(kept: Kept, design: Design) -> MoleculeEnds:
    if not len(matches := kept.matches):
        return MoleculeEnds(0.0, 0.0, ())
    covered, whole = matches[:, END] - matches[:, START], design.lengths[matches[:, OLIGO]]
    is_unseen = matches[:, [GAP_BEFORE, GAP_AFTER]] > 0
    unread = unread_ends(matches, design)
    lacking = _beyond_the_usual(unread, matches[:, REVERSE], is_unseen) - NEAR_THE_END
    is_break = (lacking > 0) & ~is_unseen
    is_partial = is_break.any(axis=1)
    lengths = tuple(np.bincount(covered[is_partial], minlength=int(whole.max()) + 1).tolist())
    is_small = is_break.all(axis=1) | (is_partial & (covered < SMALL_PIECE * whole))
    gaps = np.flatnonzero(kept.reads.symbols & BASE_MASK == GAP)
    has_gap = np.isin(np.arange(len(matches)), np.searchsorted(kept.reads.offsets, gaps, "right") - 1)
    between_mates = has_gap * (covered - matches[:, READ_END] + matches[:, READ_START]).clip(0)
    left_out = (unread.clip(0).sum(axis=1) + between_mates)[~is_partial]
    ends = MoleculeEnds(
        float(is_partial.mean()),
        0.0,
        lengths,
        are_reads_short=np.mean(np.append(left_out, 0) > NEAR_THE_END / 2).item() > MOSTLY,
    )
    if (
        is_partial.sum() < max(LEAST_BROKEN * len(matches), FEWEST_READS)
        or is_small.sum() < SMALL_SHARE * is_partial.sum()
    ):
        return ends

    length = int(np.median(whole))
    selected = min(int(np.quantile(covered, SELECTED_READS)), int(SELECTED_BASES * length))
    exposed = covered[:, None] - selected + lacking.clip(max=0)
    watched = slice(1, 2) if np.mean(is_unseen & (lacking > 0)) >= CUT_OFF / 2 else slice(0, 2)
    breaks, bases = (is_break & (exposed >= 0))[:, watched].sum(), (exposed + is_break).clip(0)[:, watched].sum()
    rate = float(breaks / max(bases, 1))
    return replace(ends, breaks_per_base=rate, ramp=_ramp(covered[covered < selected], selected, length, rate))


def _beyond_the_usual(unread: np.ndarray, reverse: np.ndarray, is_unseen: np.ndarray) -> np.ndarray:
    usual = np.zeros((2, 2), np.int64)
    for strand in np.unique(reverse).tolist():
        if len(own := (unread * ~is_unseen)[reverse == strand]) >= FEWEST_READS:
            usual[strand] = np.quantile(own, 1 - USUAL_END, axis=0).clip(0)
    return unread - usual[reverse]


def _ramp(short: np.ndarray, selected: int, length: int, rate: float) -> tuple[int, int]:
    """The size selection under which fragments below the length `selected` have the mean that these have."""
    if len(short) < FEWEST_READS:
        return selected, selected
    sizes = np.arange(int(np.quantile(short, 0.005)), selected)
    unselected = (1 - rate) ** sizes * (2 + rate * (length - sizes))
    weights = unselected * np.minimum((sizes - sizes[0] + 1) / (sizes[:, None] - sizes[0] + 1), 1)
    return int(sizes[0]), int(sizes[np.argmin(abs(weights @ sizes / weights.sum(axis=1) - short.mean()))])
