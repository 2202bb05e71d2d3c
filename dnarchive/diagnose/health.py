"""Whether a tube is due to be copied: by its margin beside the whole pool's, and by how broken its strands are."""

from dataclasses import dataclass, replace
from typing import Literal

from dnarchive.decode.run_stats import RunStats

Status = Literal["healthy", "check_sooner", "copy_now", "sequence_deeper"]
HEALTHY, WORN = 2 / 3, 1 / 3  # of the margin when new: the least of a healthy tube, and of one that can wait
LEAST_RISE = 0.1  # of the margin when new; if more reads would add less, the run is deep enough
# Breaks per base. Deep reading hides them from the margin, but they only grow, and fragments under 20 nt are useless.
AGED, CRUMBLING = 0.01, 0.03
MOST_REFILLED = 0.6  # of the oligos; if more are lost, a new pool costs little more than a refill
DEEP_ENOUGH = 9  # reads of an oligo, to tell the lost ones from those that a run misses
_SOONER = "Check this tube again sooner, after half the time that you had planned"


@dataclass(frozen=True)
class TubeHealth:
    status: Status
    margin_when_new: float  # with every oligo there
    advice: str  # the status in words


def tube_health(stats: RunStats, is_complete: bool, margin: float, more_reads: int | None) -> TubeHealth | None:
    """`more_reads` is what would restore an archive that is not complete. None if the reads may be to blame."""
    new = min(block.parity / block.oligos for block in stats.blocks)
    status = _status(margin, new)
    if not is_complete:
        status = "sequence_deeper" if more_reads or stats.may_lack_oligos else "copy_now"
    elif status != "healthy":
        at_best = 1 - (1 - margin) * stats.share_found()
        if at_best - margin >= LEAST_RISE * new and _status(at_best, new) != status:
            status = "sequence_deeper"
    breaks = stats.breaks_per_base
    if stats.length_filter and breaks < CRUMBLING:
        return TubeHealth(
            "sequence_deeper", new, f"This run cannot judge the tube. {hidden_fragments(stats.length_filter)}"
        )
    if status != "healthy" and (stats.bad_cycles or stats.unknown_bases):
        return None
    if (breaks >= CRUMBLING and status != "copy_now") or (breaks >= AGED and status == "healthy"):
        status = "copy_now" if breaks >= CRUMBLING else "check_sooner"
        return TubeHealth(status, new, _advice_on_breaks(status, breaks, is_complete))
    lost = 1 - stats.found / stats.descriptor.oligos
    can_be_refilled = breaks < AGED and lost <= MOST_REFILLED
    if not is_complete:
        return TubeHealth(status, new, _advice_if_short(status, can_be_refilled))
    return TubeHealth(status, new, _advice(status, margin, new, _offer(lost, stats.depth) * can_be_refilled))


def health_of_samples(health: TubeHealth, margin: float, samples: int) -> TubeHealth:
    advice = (
        f"These reads are of {samples} samples, which together have {_margin_left(margin, health.margin_when_new)}. "
        "One may have lost what another holds, so that says nothing of any one tube: `inspect` judges each."
    )
    return replace(health, advice=advice)


def hidden_fragments(shortest: int) -> str:
    return (
        f"The reads start abruptly at {shortest:,} bases, so a filter has dropped the shorter ones, which hides broken "
        "strands. If that was MinKNOW's minimum read length, lower it to 20 and sequence again. If not, give the "
        "unfiltered reads."
    )


def _status(margin: float, new: float) -> Status:
    return "healthy" if margin >= HEALTHY * new else "check_sooner" if margin >= WORN * new else "copy_now"


def _margin_left(margin: float, new: float) -> str:
    return f"a margin of {max(margin, 0):.1%}, against {new:.1%} for the whole pool when new"


def _offer(lost: float, depth: float) -> str:
    deeper = " It may ask for a deeper run first." * (depth < DEEP_ENOUGH)
    return f" `dnarchive refill` writes only the lost oligos, about {lost:.0%} of a new pool, and prices both.{deeper}"


def _advice(status: Status, margin: float, new: float, offer: str) -> str:
    """The `offer` of a refill is empty if a new pool is the better buy."""
    left = _margin_left(margin, new)
    return {
        "healthy": f"The tube is healthy: it has {left}. Check it again in a few years, or when `plan` advised. "
        "A library made by PCR hides broken strands, so check an old tube by ligation.",
        "check_sooner": f"{_SOONER}{', or refill it' * bool(offer)}: it is down to {left}.{offer}",
        "copy_now": (
            f"Copy this tube now{', or refill it' * bool(offer)}: it is down to {left}."
            f"{offer or ' Restore the files and synthesise them anew.'} "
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
        return f"{_SOONER}: {broken}. {caveat}"
    first = "Restore the files" if complete else "Sequence deeper until the files restore,"
    return f"Copy this tube now: {broken}. {first} and synthesise them anew. {caveat}"


def _advice_if_short(status: Status, can_be_refilled: bool) -> str:
    if status == "sequence_deeper":
        return "This run is too shallow to judge the tube. Sequence deeper, and inspect both runs together."
    return (
        "This tube may be past saving: too many of this sample's oligos are lost or damaged for "
        "more reads to help. Make a library from more of the tube or from another, with a kit that keeps broken "
        "strands, restore from all the runs together, and synthesise anew. Given the file that was ordered, "
        f"`inspect --pool` looks for the cause{', and `refill --pool` writes the lost oligos' * can_be_refilled}."
    )
