"""The steps that a turn's windows go through, at rising cost, until the archive verifies or cannot.

A thorough turn then goes on, while steps add enough to the margin for their work.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dnarchive.codes.tree_search import Beam
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.pipeline.turn_windows import TurnWindows
from dnarchive.decode.stages.decode_groups import Vote
from dnarchive.decode.stages.group_reads.clustering import QUICK, THOROUGH, Sensitivity
from dnarchive.decode.stages.group_reads.plan_shards import Effort
from dnarchive.decode.state.run_state import ArchiveState
from dnarchive.decode.values.oligos import BITS_PER_ERROR

FEW_WINDOWS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a true one
MANY_WINDOWS = 100_000  # more are grouped in shards, and voted on before they are searched
MARGIN = 0.05  # after which a search of so many ends, unless the whole margin is wanted
REGROUPING_GAIN = 5  # a costly grouping of so many gives at most this many times the oligos that the one before it gave
HOPELESS_SINGLES = 2.5  # lone reads are not searched if the usual one needs this many times the code's redundancy


class Retry(Enum):
    """How windows are tried alone once more."""

    RECOGNISE = auto()  # all of them, as reads of the oligos that are decoded by now
    TURBO = auto()  # those in the step's groups, through the turbo loop


class Regrouping(NamedTuple):
    in_memory: Sensitivity
    in_shards: Effort
    enough_reads: float  # with more of each missing oligo, two of them need fewer meetings
    only_to_decode: bool = False  # a group that seems large enough seeks no further reads


class Step(NamedTuple):
    """Up to three things, in this order: try windows alone, group them anew, and decode the groups."""

    cost: Cost
    singles: Retry | None = None
    regroup: Regrouping | None = None
    method: Beam | Vote | None = None
    fewest_reads: int = 1  # in a group, for it to be tried
    most_reads: float = np.inf
    likely_only: bool = False  # of very many groups, leave the small ones until a better grouping has made them fewer
    wanted_margin: float = 0.0  # the share of the oligos that must be spare before it ends for files that verify
    last_resort: bool = False  # too costly to pay for the margin alone, whatever it yields


_QUICKLY = Regrouping(QUICK, Effort(1.5, 150, 0.08), 5, only_to_decode=True)
_THOROUGHLY = Regrouping(THOROUGH, Effort(5.0, 500, 0.02), 20)
_DEARLY = Regrouping(THOROUGH, Effort(10.0, 1500, 0.005), np.inf)
STEPS = (
    Step(Cost.CHEAP, regroup=_QUICKLY),
    Step(Cost.CHEAP, method=Vote(8), fewest_reads=3),
    Step(Cost.CHEAP, method=Beam(12, 8.0), fewest_reads=3),
    Step(Cost.MODERATE, singles=Retry.TURBO, most_reads=2),
    Step(Cost.MODERATE, method=Beam(16, 9.0), fewest_reads=2, most_reads=2, likely_only=True),
    Step(Cost.MODERATE, method=Beam(64, 11.0), fewest_reads=2, likely_only=True),
    Step(Cost.MODERATE, regroup=_THOROUGHLY, method=Beam(96, 12.0), fewest_reads=2),
    Step(Cost.MODERATE, method=Beam(160, 12.0, as_one=True), fewest_reads=2),
    Step(Cost.MODERATE, method=Beam(128, 12.0), most_reads=1),
    Step(Cost.COSTLY, regroup=_DEARLY, method=Beam(768, 16.0), fewest_reads=2),
    Step(Cost.COSTLY, method=Beam(1024, 16.0), most_reads=1),
    Step(Cost.COSTLY, method=Beam(1024, 16.0, as_one=True), fewest_reads=3),
    Step(Cost.COSTLY, regroup=_DEARLY, method=Beam(6144, 21.0), fewest_reads=2, last_resort=True),
    Step(Cost.COSTLY, method=Beam(8192, 20.0), most_reads=1, last_resort=True),
)
LAST_STEP = Step(Cost.CHEAP, singles=Retry.RECOGNISE)  # counts the reads of the oligos that the others decoded


def steps_to_try(windows: TurnWindows, is_alone: bool) -> Iterator[Step]:
    """Each is chosen after the one before it has been recorded. The archive `is_alone` if the run has no other."""
    turn, archive, are_many, regrouping_gain = windows.turn, windows.archive, False, 0
    for step in STEPS if len(windows) else ():
        count = windows.windows_to_group()
        are_many = are_many or count > MANY_WINDOWS
        to_the_end = step.cost <= (Cost.MODERATE if count <= FEW_WINDOWS and not turn.live else Cost.CHEAP)
        if step.cost > turn.most_cost:
            break
        is_verified = not to_the_end and windows.try_repair(eagerly=True)
        if is_verified and (step.last_resort or not turn.seeks_margin):
            break
        if isinstance(step.method, Vote) and not are_many:
            continue
        if step.most_reads == 1 and _singles_are_hopeless(archive):
            continue
        if step.regroup is _THOROUGHLY and turn.live and turn.live.needs_no_regrouping(sum(archive.errors.rates())):
            continue
        falls_short = count > MANY_WINDOWS and REGROUPING_GAIN * regrouping_gain < archive.shortfall()
        if step.cost == Cost.COSTLY and (falls_short or is_verified):
            step = step._replace(regroup=None)
        # Reads of oligos that the turn has given need no group.
        singles = step.singles or (Retry.RECOGNISE if step.regroup and windows.has_assigned else None)
        is_spared = isinstance(step.method, Beam) and are_many and is_alone and not turn.thorough
        missing = archive.missing()
        yield step._replace(singles=singles, wanted_margin=0.0 if not to_the_end else MARGIN if is_spared else np.inf)
        if step.regroup:  # in shards, the same effort would give the same groups again
            regrouping_gain = 0 if step.cost == Cost.COSTLY else missing - archive.missing()
    yield LAST_STEP


def _singles_are_hopeless(archive: ArchiveState) -> bool:
    profile = archive.descriptor.profile
    needed = profile.length * sum(archive.errors.rates()) * BITS_PER_ERROR
    return needed > HOPELESS_SINGLES * (profile.redundancy + profile.checksum_bits)
