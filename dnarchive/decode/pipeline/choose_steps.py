"""The steps that a lot goes through, at rising cost, until the archive verifies or cannot."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import Beam
from dnarchive.codes.windows import Windows
from dnarchive.decode.decode_singles.single_reads import BITS_PER_ERROR
from dnarchive.decode.group_reads.clustering import QUICK, THOROUGH, cluster_windows
from dnarchive.decode.pipeline.lot import Lot
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.values.groups import Groups
from dnarchive.progress import Progress

FEW_WINDOWS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a true one
HOPELESS_SINGLES = 2.5  # lone reads are not searched if the usual one needs this many times the code's redundancy

GroupingMethod = Callable[[Windows, Noise, Runner, Progress], Groups]
GROUP_QUICKLY, GROUP_THOROUGHLY = partial(cluster_windows, QUICK), partial(cluster_windows, THOROUGH)


class Singles(Enum):
    """How windows are tried alone once more."""

    RECOGNISE = auto()  # all of them, as reads of the oligos that are decoded by now
    TURBO = auto()  # those in the step's groups, through the turbo loop


class Step(NamedTuple):
    """Up to three things, in this order: try windows alone, group them anew, and decode the groups."""

    cost: Cost
    singles: Singles | None = None
    regroup: GroupingMethod | None = None
    beam: Beam | None = None
    fewest_reads: int = 1  # in a group, for it to be tried
    most_reads: float = np.inf
    to_the_end: bool = False  # go on even when the files verify


STEPS = (
    Step(Cost.CHEAP, regroup=GROUP_QUICKLY, beam=Beam(12, 8.0), fewest_reads=3),
    Step(Cost.MODERATE, singles=Singles.TURBO, most_reads=2),
    Step(Cost.MODERATE, beam=Beam(64, 11.0), fewest_reads=2),
    Step(Cost.MODERATE, regroup=GROUP_THOROUGHLY, beam=Beam(96, 12.0), fewest_reads=2),
    Step(Cost.MODERATE, beam=Beam(160, 12.0, as_one=True), fewest_reads=2),
    Step(Cost.MODERATE, beam=Beam(128, 12.0), most_reads=1),
    Step(Cost.DEAR, regroup=GROUP_THOROUGHLY, beam=Beam(768, 16.0), fewest_reads=2),
    Step(Cost.DEAR, beam=Beam(1024, 16.0), most_reads=1),
    Step(Cost.DEAR, beam=Beam(1024, 16.0, as_one=True), fewest_reads=3),
    Step(Cost.DEAR, regroup=GROUP_THOROUGHLY, beam=Beam(6144, 21.0), fewest_reads=2),
    Step(Cost.DEAR, beam=Beam(8192, 20.0), most_reads=1),
)
LAST_STEP = Step(Cost.CHEAP, singles=Singles.RECOGNISE)  # counts the reads of the oligos that the others decoded


def steps_to_try(lot: Lot) -> Iterator[Step]:
    """Each is chosen after the one before it has been recorded."""
    for step in STEPS:
        few = lot.windows_to_group() <= FEW_WINDOWS
        to_the_end = step.cost <= (Cost.MODERATE if few else Cost.CHEAP)
        if step.cost > lot.most_cost or (not to_the_end and lot.try_repair(eagerly=True)):
            break
        if step.most_reads == 1 and _singles_are_hopeless(lot.archive):
            continue
        # Reads of oligos that the lot has given need no group.
        singles = step.singles or (Singles.RECOGNISE if step.regroup and lot.assigned.any() else None)
        yield step._replace(singles=singles, to_the_end=to_the_end)
    yield LAST_STEP


def _singles_are_hopeless(archive: ArchiveState) -> bool:
    profile = archive.descriptor.profile
    needed = profile.length * sum(archive.errors.rates()) * BITS_PER_ERROR
    return needed > HOPELESS_SINGLES * (profile.redundancy + profile.checksum_bits)
