"""The search for marker patterns and LDPC graphs together, by successive halving within each family of graphs.

Many candidates meet a few frames, and the best third goes on to meet more. The winners are then measured on frames
that the search has not seen, beside the paper's code.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnarchive.arguments import checked
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import PRESETS, Channel
from dnarchive.progress import SILENT, Progress
from dnarchive.study import ber
from dnarchive.study.candidates import BEAMS, Banded, Candidate, Gallager, Peg, Task, frame_error_rate
from dnarchive.study.estimates import Estimate
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.space import banded_field, gallager_field, peg_field
from dnarchive.system.notebook import Rows, Tabular

__all__ = [
    "Banded",
    "Candidate",
    "Design",
    "Finalist",
    "Gallager",
    "Peg",
    "Task",
    "frame_error_rate",
    "operating_point",
    "search_design",
    "search_family",
]


class _Family(NamedTuple):
    entrants: int
    rungs: tuple[tuple[int, int], ...]  # reads for each candidate, and how many of the tree search's beams it may use
    final: int  # frames for the winner, as a multiple of the number asked for


# A turbo frame costs a hundredth of a hard frame of the tree search, hence its larger numbers.
FAMILIES = {
    "gallager": _Family(12, ((1000, 0), (3000, 0), (9000, 0)), 10),
    "peg": _Family(108, ((300, 0), (900, 0), (2700, 0), (8100, 0)), 10),
    "banded": _Family(45, ((128, 1), (384, 2), (1024, 3)), 1),
}
SURVIVORS = 3  # one in so many goes on to the next rung
TARGET_LOSS = 0.1  # of the baseline's frames, at the default operating point
TELLING_LOSS = 0.05  # a channel on which candidates lose fewer frames cannot rank them on small samples
PROBES, HARSHER = 4, 1.25  # so its errors are raised by this factor until the first few candidates lose that many
MAX_ERRORS = 0.45  # no channel is made harsher than this
CALIBRATION_READS, CALIBRATION_STEPS = 4000, 9  # find the operating point to within about a tenth of its loss
_FIELD, _PROBE, _CALIBRATION, _FINAL, _RUNGS = range(5)  # each use of the seed has its own stream


@dataclass(frozen=True)
class Finalist:
    family: str  # one of FAMILIES, or "paper" for the Gallager code at the paper's own period
    candidate: Candidate
    frames: int
    loss: Estimate
    ratio: Estimate | None  # to the baseline's loss, between the extremes of both intervals; None if that is 0


@dataclass(frozen=True)
class Design(Tabular):
    task: Task
    finalists: list[Finalist]  # the first is the baseline: the Gallager code with HMC1 at its best period


def search_design(
    task: Task,
    families: Sequence[str] = ("peg", "banded"),
    frames: int = 2000,
    effort: float = 1.0,
    checksum: int | None = None,
    seed: int = 1,
    progress: Progress = SILENT,
) -> Design:
    """The baseline and the winner of each family, on `frames` fresh frames (ten times as many for the turbo loop)."""
    winners = {
        family: search_family(task, family, effort, checksum, seed, progress)[0]
        for family in dict.fromkeys(["gallager", *families])
    }
    paper = Candidate(MarkerCode.named("HMC1", ber.PERIOD), Gallager())
    if paper != winners["gallager"] and paper.fits(task.length, task.message_bits):
        winners = {"gallager": winners["gallager"], "paper": paper} | winners
    finalists: list[Finalist] = []
    for family, candidate in winners.items():
        count = frames * FAMILIES.get(family, FAMILIES["gallager"]).final
        progress.stage(f"Measuring {family}", count, "frames")
        loss = frame_error_rate(candidate, task, count, _stream(seed, _FINAL), progress=progress)
        ratio = _ratio(loss, finalists[0].loss) if finalists else None
        finalists.append(Finalist(family, candidate, count, loss, ratio))
    return Design(task, finalists)


@checked
def search_family(
    task: Task,
    family: str,
    effort: float = 1.0,
    checksum: int | None = None,
    seed: int = 1,
    progress: Progress = SILENT,
) -> list[Candidate]:
    """All the candidates tried, best first. `effort` scales their number and their frames, and so the time.

    `checksum` fixes the checksum bits of the banded family, which are otherwise searched too.
    """
    field = _field(task, family, effort, checksum, seed)
    rungs = [(math.ceil(reads * math.sqrt(effort) / task.depth), BEAMS[:n]) for reads, n in FAMILIES[family].rungs]
    alive = [math.ceil(len(field) / SURVIVORS**rung) for rung in range(len(rungs))]
    progress.stage(
        f"Searching {family}", sum(n * frames for n, (frames, _) in zip(alive, rungs, strict=True)), "frames"
    )
    task = _telling(task, field[:PROBES], rungs[0][0], _stream(seed, _PROBE))
    lost: Counter[tuple[Candidate, int]] = Counter()  # by the beams too, since narrow ones favour short windows
    for rung, (frames, beams) in enumerate(rungs):
        for candidate in field[: alive[rung]]:
            loss = frame_error_rate(candidate, task, frames, _stream(seed, _RUNGS + rung), beams, progress)
            lost[candidate, len(beams)] += round(frames * loss.value)
        field[: alive[rung]] = sorted(field[: alive[rung]], key=lambda candidate: lost[candidate, len(beams)])
    return Rows(field)


def operating_point(length: int, message_bits: int, depth: int = 1, seed: int = 1, progress: Progress = SILENT) -> Task:
    """The task on which the baseline loses a tenth of its frames, with errors in the paper's proportions."""
    progress.stage("Finding the operating point")
    task = Task(length, message_bits, PRESETS["paper"].changed(name="custom"), depth)
    field = _field(task, "gallager", 1.0, None, seed)
    task = _calibrated(task, field[len(field) // 2], seed)
    return _calibrated(task, search_family(task, "gallager", seed=seed)[0], seed)


def _field(task: Task, family: str, effort: float, checksum: int | None, seed: int) -> list[Candidate]:
    if family not in FAMILIES:
        raise DnarchiveError(f"There is no family {family!r}. Choose from {', '.join(FAMILIES)}.")
    if not 0 < effort < math.inf:
        raise DnarchiveError(f"The effort is {effort:g}. Give a number above 0.")
    if seed < 0:
        raise DnarchiveError(f"The seed is {seed}. Give a whole number from 0 up.")
    size = math.ceil(FAMILIES[family].entrants * math.sqrt(effort))
    rng = np.random.default_rng(_stream(seed, _FIELD))
    if family == "gallager":
        field = gallager_field(task)
    else:
        field = peg_field(task, size, rng) if family == "peg" else banded_field(task, size, rng, checksum)
    if not field:
        raise DnarchiveError(
            f"No {family} code carries {task.message_bits} message bits in {task.length} bases. Give another rate."
        )
    return field


def _telling(task: Task, probes: list[Candidate], frames: int, seed: int) -> Task:
    """`task`, or a harsher one if it is too easy to rank candidates on."""
    while 0 < task.channel.error_rate * HARSHER < MAX_ERRORS and any(
        frame_error_rate(probe, task, frames, seed, BEAMS[:1]).value < TELLING_LOSS for probe in probes
    ):
        task = replace(task, channel=_with_errors(task.channel, task.channel.error_rate * HARSHER))
    return task


def _calibrated(task: Task, candidate: Candidate, seed: int) -> Task:
    """Bisect the logarithm of the error rate."""
    low, high, shape = MAX_ERRORS / 1000, MAX_ERRORS, task.channel
    for _ in range(CALIBRATION_STEPS):
        errors = math.sqrt(low * high)
        task = replace(task, channel=_with_errors(shape, errors))
        loss = frame_error_rate(candidate, task, CALIBRATION_READS // task.depth, _stream(seed, _CALIBRATION))
        low, high = (errors, high) if loss.value < TARGET_LOSS else (low, errors)
    return task


def _with_errors(channel: Channel, errors: float) -> Channel:
    """The same mix of errors at another total, rounded so that the rates can be typed again as they are printed."""
    factor = errors / channel.error_rate
    kinds = "substitution", "insertion", "deletion"
    return channel.changed(**{kind: float(f"{getattr(channel, kind) * factor:.3g}") for kind in kinds})


def _ratio(loss: Estimate, baseline: Estimate) -> Estimate | None:
    if not baseline.value:
        return None
    return Estimate(loss.value / baseline.value, loss.low / baseline.high, loss.high / baseline.low)


def _stream(seed: int, use: int) -> int:
    return int(np.random.default_rng([seed, use]).integers(1 << 63))
