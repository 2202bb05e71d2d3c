"""Whether a tube is due to be copied: by its margin beside the whole pool's, and by how broken its strands are."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dnarchive.decode.state.run_state import ArchiveState
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel
from dnarchive.lab.stages import Fragmentation
from dnarchive.planner.forecast import USUAL_SPREAD
from dnarchive.planner.model import MOST_DEPTH, oligo_yield

Status = Literal["healthy", "check_sooner", "copy_now", "sequence_deeper"]
HEALTHY, WORN = 2 / 3, 1 / 3  # of the margin when new: the least of a healthy tube, and of one that can wait
LEAST_RISE = 0.1  # of the margin when new; if more reads would add less, the run is deep enough
MOST_SPREAD = 1.5
# Breaks per base. Deep reading hides them from the margin, but they only grow, and fragments under 20 nt are useless.
AGED, CRUMBLING = 0.01, 0.03


@dataclass(frozen=True)
class TubeHealth:
    status: Status
    margin_when_new: float  # with every oligo there
    advice: str  # the status in words


def tube_health(archive: ArchiveState, margin: float, depth: float, more_reads: int | None) -> TubeHealth:
    """`more_reads` is what would restore an archive that is not complete."""
    new = min(block.parity / block.oligos for block in archive.blocks())
    status = _status(margin, new)
    if not archive.complete:
        status = "sequence_deeper" if more_reads else "copy_now"
    elif status != "healthy":
        at_best = 1 - (1 - margin) * _share_found(archive, depth)
        if at_best - margin >= LEAST_RISE * new and _status(at_best, new) != status:
            status = "sequence_deeper"
    breaks = archive.breakage.per_base if archive.breakage and archive.breakage.is_mostly_broken else 0.0
    if (breaks >= CRUMBLING and status != "copy_now") or (breaks >= AGED and status == "healthy"):
        status = "copy_now" if breaks >= CRUMBLING else "check_sooner"
        return TubeHealth(status, new, _advice_on_breaks(status, breaks, archive.complete))
    return TubeHealth(status, new, _advice(status, margin, new) if archive.complete else _advice_if_short(status))


def _status(margin: float, new: float) -> Status:
    return "healthy" if margin >= HEALTHY * new else "check_sooner" if margin >= WORN * new else "copy_now"


def _share_found(archive: ArchiveState, depth: float) -> float:
    """Of the oligos that endless reads of this library would give, as the planner's model has it."""
    descriptor, layout = archive.descriptor, archive.layouts[0]
    found = 1 - archive.missing() / descriptor.oligos
    try:
        channel = _measured_channel(archive)
    except DnarchiveError:  # too noisy or too broken for the model, so the reads are as likely at fault as the tube
        return found

    def decoded(reads: float) -> float:
        deep = channel.changed(depth=min(max(reads, 0.01), MOST_DEPTH))
        return max(oligo_yield(descriptor, deep, flanks=(len(layout.left), len(layout.right))), 1e-9)

    # Where reads fall on molecules at random, those that are alone on theirs show how many are still unread.
    unread = min(max(archive.lone_reads, 1e-6), 1 - 1e-6)
    molecules, present = depth / -math.log(unread), 1.0
    for _ in range(2):  # the oligos that are there share all the reads
        own = molecules / present
        present = min(1.0, found * decoded(own) / decoded(own * (1 - unread)))
    return found / present


def _measured_channel(archive: ArchiveState) -> Channel:
    reads = archive.oligos.reads[archive.oligos.confidence > 0]
    mean = max(float(reads.mean()), 1.0)
    spread = math.sqrt(max(float(reads.var()) - mean, 0)) / mean
    channel = Channel(*archive.errors.rates(), spread=float(np.clip(spread, USUAL_SPREAD, MOST_SPREAD)))
    if archive.breakage and archive.breakage.is_mostly_broken:
        kept = Fragmentation(shortest=max(archive.breakage.shortest, 1))
        return channel.changed(breakage=archive.breakage.per_base, fragmentation=kept)
    return channel


def _advice(status: Status, margin: float, new: float) -> str:
    left = f"a margin of {max(margin, 0):.1%}, against {new:.1%} for the whole pool when new"
    return {
        "healthy": f"The tube is healthy: it has {left}. Check it again in a few years, or when `plan` advised. "
        "A library made by PCR hides broken strands, so check an old tube by ligation.",
        "check_sooner": f"Check this tube again sooner, in half the time since the last check: it is down to {left}.",
        "copy_now": (
            f"Copy this tube now: it is down to {left}. Restore the files and synthesise them anew. "
            "Amplifying keeps the oligos that are left, but brings none back."
        ),
        "sequence_deeper": (
            f"This run is too shallow to judge the tube. It shows {left}, but more reads would raise that. "
            "Sequence deeper, and inspect both runs together."
        ),
    }[status]


def _advice_on_breaks(status: Status, breaks: float, complete: bool) -> str:
    broken = f"its strands are broken about every {1 / breaks:.0f} bases, and will only get shorter"
    caveat = "That does not hold if the library kit cut them, as tagmentation does."
    if status == "check_sooner":
        return f"Check this tube again sooner, in half the time since the last check: {broken}. {caveat}"
    first = "Restore the files" if complete else "Sequence deeper until the files restore,"
    return f"Copy this tube now: {broken}. {first} and synthesise them anew. {caveat}"


def _advice_if_short(status: Status) -> str:
    if status == "sequence_deeper":
        return "This run is too shallow to judge the tube. Sequence deeper, and inspect both runs together."
    return (
        "This tube may be past saving: too many of this sample's oligos are lost or damaged for "
        "more reads to help. Make a library from more of the tube or from another, with a kit that keeps broken "
        "strands, restore from all the runs together, and synthesise anew."
    )
