"""Whether to accept a delivery: the measured pool beside the one that `plan` assumed."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from dnarchive.diagnose.health import HEALTHY
from dnarchive.errors import DnarchiveError
from dnarchive.lab.chain import folded, is_broken
from dnarchive.lab.channel import Channel
from dnarchive.planner.choose import SAFE_TOLERANCE, PoolDesign
from dnarchive.planner.doubts import ANY_POOL, doubts_about, possible_runs
from dnarchive.planner.forecast import forecasts, rounded_up
from dnarchive.planner.model import ERROR_STRESS, LOSS_STRESS, depth_needed
from dnarchive.tube.abundance import FEW_BY_CHANCE, Abundance, lost_share
from dnarchive.tube.designs import DesignedArchive
from dnarchive.tube.fitting import Measured

Decision = Literal["accept", "sequence_deeper", "reject"]
DECISIONS: tuple[Decision, ...] = ("accept", "sequence_deeper", "reject")  # from good to bad

FURTHER_LOSS = 1 - SAFE_TOLERANCE**-LOSS_STRESS  # what a safe pool allows for, beyond its channel
MORE_ERRORS = SAFE_TOLERANCE**ERROR_STRESS
WIDER_SPREAD = 0.15
FURTHER_TRUNCATED = 0.3  # of the molecules. Deep reading would hide more, but PCR loses every one of them.
_SHOWN = (
    ("lost", "Oligos lost or nearly lost", ".1%"),
    ("spread", "Spread of coverage", ".2f"),
    ("errors", "Errors per base", ".2%"),
    ("truncated", "Truncated molecules", ".1%"),
)


class Measures(NamedTuple):
    lost: float  # the share of the oligos that are absent, or at under a tenth of the mean
    spread: float
    errors: float  # per base
    truncated: float  # the share of the molecules


@dataclass(frozen=True)
class Delivery:
    archive: str
    decision: Decision
    advice: str  # the decision in words
    assumed: dict[str, float]  # `lost`, `spread`, `errors` and `truncated`
    measured: dict[str, float]
    planned_depth: float
    depth_needed: float | None  # for this pool as it was measured; None if no depth will do

    def rows(self) -> list[tuple[str, str, str]]:
        """What was assumed and what was measured, for people."""
        rows = [
            (label, format(self.assumed[name], form), format(self.measured[name], form)) for name, label, form in _SHOWN
        ]
        needed = f"{self.depth_needed:.1f}" if self.depth_needed else "none will do"
        return [*rows, ("Depth to restore it", f"{self.planned_depth:g}", needed)]


def judge_delivery(archive: DesignedArchive, run: Measured, planned: Channel | None, restores: bool) -> Delivery:
    """`planned` is what `plan` was told. The pool is taken to be new, so its years in storage are still to come."""
    layout, design = archive.descriptor, run.tally.design
    flanks = len(archive.primers.left), len(archive.primers.right)
    length, rows = layout.length + sum(flanks), archive.indices >= 0
    own = np.unique(np.column_stack([archive.indices[rows], design.first_copy[archive.members[rows]]]), axis=0)
    counts = np.bincount(own[:, 0], run.tally.counts[own[:, 1]])[np.unique(own[:, 0])].astype(np.int64)
    abundance = Abundance.of(counts)
    plan = planned or ANY_POOL[0 if run.is_nanopore else 1]
    (forecast,) = forecasts(PoolDesign(layout, 0, 1.0, flanks), plan)
    planned_depth = max(forecast.depth or plan.depth, planned.depth if planned else 0)
    new = replace(plan, storage=None)
    assumed = Measures(*np.max([_measures(one, length) for one in possible_runs(new)], axis=0).tolist())
    measured = Measures(abundance.lost, abundance.spread, sum(run.errors.inner_rates), run.ends.truncated)
    try:
        channel = run.channel(abundance).changed(storage=plan.storage, library=plan.library if plan.storage else None)
        needed = depth_needed(layout, channel, flanks=flanks)
    except DnarchiveError:  # so broken by then that nothing is read
        needed = None

    spare = (1 - HEALTHY) * layout.parity_oligos / layout.oligos
    allowed = max(min(assumed.lost + FURTHER_LOSS, spare), assumed.lost if planned else 0)
    faults = _faults(assumed, measured, abundance.is_shallow)
    at_depth = f"the depth of {planned_depth:g} that `plan` named"
    least, most = abundance.lost_range if abundance.is_shallow else (abundance.lost, abundance.lost)
    decision: Decision = "reject"
    if least > allowed:
        advice = (
            f"{'At least' if abundance.is_shallow else 'About'} {least:.0%} of the oligos are lost or nearly lost, "
            f"where the plan allows for {allowed:.0%}. Ask the vendor to make it again, or to make the oligos that "
            "`dnarchive refill` writes."
        )
    elif measured.truncated > assumed.truncated + FURTHER_TRUNCATED:
        advice = (
            f"{_listed(faults)} Unless the library kit or a trimming tool cut them, ask the vendor to make it again."
        )
    elif most > max(allowed, least + FEW_BY_CHANCE):
        decision, advice = "sequence_deeper", _deeper(abundance, run.tally.reads)
    elif needed is None or needed > planned_depth:
        instead = f"It would take depth {needed:.1f}." if needed else "No depth is sure to."
        later = f" after {plan.storage.years:g} years" if plan.storage else ""
        advice = (
            f"{_listed(faults)} So {at_depth} is not sure to restore it{later}. {instead} "
            "Ask the facility whether the run was a poor one and, if not, ask the vendor to make it again."
        ).lstrip()
    elif not restores:
        decision, advice = "sequence_deeper", "These reads do not restore the files yet. Add reads until they do."
    else:
        decision = "accept"
        state = f"{_listed(faults)} But" if faults else "It is as good as `plan` assumed, and"
        advice = f"{state} {at_depth} will do. These reads restore the files."
        if planned is None and doubts_about(plan):
            advice += " That plan is the default one: if you gave `plan` other options, give them here too."
    opening = {
        "accept": "Accept the delivery",
        "sequence_deeper": "This run is too shallow to judge the delivery",
        "reject": "If this is a new pool, do not accept the delivery",
    }[decision]
    which = f" of archive {layout.label}" * (len(design.archives) > 1)
    return Delivery(
        layout.label,
        decision,
        f"{opening}{which}. {advice}",
        assumed._asdict(),
        measured._asdict(),
        planned_depth,
        needed,
    )


def _measures(channel: Channel, length: int) -> Measures:
    lab = folded(channel, length)
    spread = (lab.spread**2 + (1 / lab.copies if lab.copies else 0)) ** 0.5
    broken = 1 - (1 - lab.breakage) ** length if is_broken(lab) else 0
    if broken:  # of the pieces, of which a broken strand leaves several
        broken = 1 - (1 - broken) / (1 + lab.breakage * length)
    return Measures(lost_share(spread, lab.dropout), spread, lab.error_rate, 1 - (1 - lab.truncation) * (1 - broken))


def _faults(assumed: Measures, measured: Measures, is_shallow: bool) -> list[str]:
    are_worse = (
        measured.lost > assumed.lost + FEW_BY_CHANCE and not is_shallow,
        measured.spread > assumed.spread + WIDER_SPREAD and not is_shallow,
        measured.errors > assumed.errors * MORE_ERRORS,
        measured.truncated > assumed.truncated + FURTHER_TRUNCATED / 3,
    )
    return [
        f"{label.lower()}, {found:{form}} against {wanted:{form}}"
        for is_worse, (_, label, form), found, wanted in zip(are_worse, _SHOWN, measured, assumed, strict=True)
        if is_worse
    ]


def _listed(faults: list[str]) -> str:
    return f"It is worse than `plan` assumed in {'; and in '.join(faults)}." if faults else ""


def _deeper(abundance: Abundance, reads: int) -> str:
    return f"It cannot tell lost oligos from those that it missed by chance. {more_reads_to_tell(abundance, reads)}"


def more_reads_to_tell(abundance: Abundance, reads: int) -> str:
    return f"About {rounded_up((abundance.growth_to_tell() - 1) * reads):,} more reads would; give both runs together."
