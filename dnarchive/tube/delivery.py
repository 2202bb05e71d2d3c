"""Whether to accept a delivery: the measured pool beside the one that `plan` assumed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from dnarchive.diagnose.health import HEALTHY
from dnarchive.errors import DnarchiveError
from dnarchive.lab.chain import folded, is_broken
from dnarchive.lab.channel import Channel
from dnarchive.planner.choose import SAFE_TOLERANCE, PoolDesign
from dnarchive.planner.doubts import ANY_POOL, possible_runs
from dnarchive.planner.forecast import forecasts, rounded_up
from dnarchive.planner.model import ERROR_STRESS, LOSS_STRESS
from dnarchive.tube.abundance import FEW_BY_CHANCE, Abundance, lost_share
from dnarchive.tube.designs import DesignedArchive
from dnarchive.tube.fitting import NANOPORE_INSERTIONS, Measured

Decision = Literal["accept", "sequence_deeper", "reject"]
DECISIONS: tuple[Decision, ...] = ("accept", "sequence_deeper", "reject")  # from good to bad

FURTHER_LOSS = 1 - SAFE_TOLERANCE**-LOSS_STRESS  # what a safe pool allows for, beyond its channel
MORE_ERRORS = SAFE_TOLERANCE**ERROR_STRESS
WIDER_SPREAD = 0.15
FURTHER_TRUNCATED = 0.3  # of the molecules. Deep reading would hide more, but PCR loses every one of them.
_OPENINGS = {
    "accept": "Accept the delivery",
    "sequence_deeper": "This run is not enough to judge the delivery",
    "reject": "If this is a new pool, do not accept the delivery",
}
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
    planned_depth: float | None  # that `plan` named
    depth_needed: float | None  # for this pool as it was measured; None if no depth will do

    def rows(self) -> list[tuple[str, str, str]]:
        """What was assumed and what was measured, for people."""
        rows = [
            (label, format(self.assumed[name], form), format(self.measured[name], form)) for name, label, form in _SHOWN
        ]
        named, needed = (f"{depth:g}" if depth else "none is sure" for depth in (self.planned_depth, self.depth_needed))
        return [*rows, ("Depth to order", named, needed)]


def judge_delivery(archive: DesignedArchive, run: Measured, planned: Channel | None, restores: bool) -> Delivery:
    """`planned` is what `plan` was told. The pool is taken to be new, so its years in storage are still to come."""
    design, plan = run.tally.design, planned or ANY_POOL[0 if run.is_nanopore else 1]
    abundance = Abundance.of(run.row_counts[design.rows_of(archive)])
    case = _Case(archive, run, plan, abundance)
    decision, advice = case.decide(restores, is_told=planned is not None)
    notes = [advice, *case.caveats(decision)]
    if planned is None and decision == "accept":
        notes.append("That plan is the default one: if you gave `plan` other options, give them here too.")
    which = f" of archive {archive.descriptor.label}" * (len(design.archives) > 1)
    words = " ".join([f"{_OPENINGS[decision]}{which}.", *notes])
    assumed, measured = case.assumed._asdict(), case.measured._asdict()
    return Delivery(archive.descriptor.label, decision, words, assumed, measured, case.named_depth, case.needed_depth)


@dataclass(frozen=True)
class _Case:
    archive: DesignedArchive
    run: Measured
    plan: Channel
    abundance: Abundance

    @cached_property
    def assumed(self) -> Measures:
        length = self.archive.descriptor.length + sum(self._flanks)
        runs = possible_runs(replace(self.plan, storage=None))
        return Measures(*np.max([_measures(one, length) for one in runs], axis=0).tolist())

    @cached_property
    def measured(self) -> Measures:
        run = self.run
        return Measures(self.abundance.lost, self.abundance.spread, sum(run.errors.inner_rates), run.ends.truncated)

    @cached_property
    def named_depth(self) -> float | None:
        return self._depth_for(self.plan)

    @cached_property
    def needed_depth(self) -> float | None:
        plan, channel = self.plan, self.run.channel(self.abundance)
        try:
            if self._is_other_sequencer:
                channel = replace(plan, spread=channel.spread, dropout=channel.dropout, truncation=channel.truncation)
                made = channel.synthesis and replace(channel.synthesis, spread=0.0)
                return self._depth_for(replace(channel, synthesis=made))
            return self._depth_for(channel.changed(storage=plan.storage, library=plan.storage and plan.library))
        except DnarchiveError:  # so broken by then that nothing is read
            return None

    def decide(self, restores: bool, is_told: bool) -> tuple[Decision, str]:
        layout, abundance, assumed = self.archive.descriptor, self.abundance, self.assumed
        spare = (1 - HEALTHY) * layout.parity_oligos / layout.oligos
        allowed = max(min(assumed.lost + FURTHER_LOSS, spare), (assumed.lost + FEW_BY_CHANCE) * is_told)
        least, most = abundance.lost_range if abundance.is_shallow else (abundance.lost, abundance.lost)
        if least > allowed:
            return "reject", (
                f"{'At least' if abundance.is_shallow else 'About'} {least:.0%} of the oligos are lost or nearly lost, "
                f"where the plan allows for {allowed:.0%}. Ask the vendor to make it again, or to make the oligos that "
                f"`dnarchive refill` writes{' from a deeper run' * abundance.is_shallow}."
            )
        worse = f"It is worse than `plan` assumed in {'; and in '.join(self._faults)}." if self._faults else ""
        if self.measured.truncated > assumed.truncated + FURTHER_TRUNCATED:
            return "reject", f"{worse} Unless the library kit or a tool cut them, ask the vendor to make it again."
        if most > max(allowed, least + FEW_BY_CHANCE):
            more = more_reads_to_tell(abundance, self.run.tally.reads)
            return "sequence_deeper", f"It cannot tell lost oligos from those that it missed by chance. {more}"
        named, needed = self.named_depth or 0, self.needed_depth
        later = f" after {self.plan.storage.years:g} years" if self.plan.storage else ""
        takes = (
            f"It takes depth {needed:g} to restore it{later}" if needed else f"No depth is sure to restore it{later}"
        )
        if worse and (needed is None or needed > max(named, self.plan.depth)):
            return "reject", (
                f"{worse} {takes}, and it was planned for {max(named, self.plan.depth):g}. Ask the facility whether "
                "the run was a poor one and, if not, ask the vendor to make it again."
            )
        if not restores:
            return "sequence_deeper", "These reads do not restore the files. The restore's message says what would."
        if needed and needed <= named:
            takes = f"The depth of {named:g} that `plan` named will do"
        elif named and needed:
            takes += f", so order that in place of the {named:g} that `plan` named"
        return "accept", f"{worse or 'It is as good as `plan` assumed.'} {takes}. These reads restore the files."

    def caveats(self, decision: Decision) -> Iterator[str]:
        if self._is_other_sequencer:
            yield "The plan is for Illumina, and these reads look like nanopore's, so their errors were not judged."
        if self.run.ends.are_reads_short:
            yield "These reads are too short to cover a payload. The depths hold only for reads that do."
        if decision == "reject" and not self.plan.copies and (few := self.run.describe_few_copies()):
            yield few

    @property
    def _flanks(self) -> tuple[int, int]:
        return len(self.archive.primers.left), len(self.archive.primers.right)

    @property
    def _is_other_sequencer(self) -> bool:
        is_illumina = self.plan.adapters == "illumina" and self.plan.total_rates[1] < NANOPORE_INSERTIONS
        return is_illumina and self.run.is_nanopore

    def _depth_for(self, channel: Channel) -> float | None:
        return forecasts(PoolDesign(self.archive.descriptor, 0, 1.0, self._flanks), channel)[0].depth

    @cached_property
    def _faults(self) -> list[str]:
        assumed, measured, is_deep = self.assumed, self.measured, not self.abundance.is_shallow
        are_worse = (
            measured.lost > assumed.lost + FEW_BY_CHANCE and is_deep,
            measured.spread > assumed.spread + WIDER_SPREAD and is_deep,
            measured.errors > assumed.errors * MORE_ERRORS and not self._is_other_sequencer,
            measured.truncated > assumed.truncated + FURTHER_TRUNCATED / 3,
        )
        return [
            f"{label.lower()}, {found:{form}} against {wanted:{form}}"
            for is_worse, (_, label, form), found, wanted in zip(are_worse, _SHOWN, measured, assumed, strict=True)
            if is_worse
        ]


def _measures(channel: Channel, length: int) -> Measures:
    lab = folded(channel, length)
    spread = (lab.spread**2 + (1 / lab.copies if lab.copies else 0)) ** 0.5
    broken = 1 - (1 - lab.breakage) ** length if is_broken(lab) else 0
    if broken:  # of the pieces, of which a broken strand leaves several
        broken = 1 - (1 - broken) / (1 + lab.breakage * length)
    variance = max(lab.spread, 0.02) ** 2
    unsampled = (1 + variance * lab.copies) ** (-1 / variance) if lab.copies else 0
    lost = max(lost_share(spread, lab.dropout), lab.dropout + (1 - lab.dropout) * unsampled)
    return Measures(lost, spread, lab.error_rate, 1 - (1 - lab.truncation) * (1 - broken))


def more_reads_to_tell(abundance: Abundance, reads: int) -> str:
    return f"About {rounded_up((abundance.growth_to_tell() - 1) * reads):,} more reads would; give both runs together."
