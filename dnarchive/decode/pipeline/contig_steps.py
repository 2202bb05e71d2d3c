"""The steps that take a lot of fragments to oligos, at rising cost, until the archive verifies or cannot."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.codes.tree_search import Beam
from dnarchive.decode.decode_contigs.contig_decoder import Attempt, ContigOligos, Witnesses, decode_contigs
from dnarchive.decode.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.join_fragments.matching import KnownPayloads, match
from dnarchive.decode.pipeline.run_step import LEAST_WORK, OPTIMISM, TASK_WORK, WORK_PER_OLIGO
from dnarchive.decode.pipeline.schedule import Cost, Turn
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.contigs import Contigs
from dnarchive.reads.batch import ReadBatch

FEW_CONTIGS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a truer one
MOST_MISSING = 16  # bases; a shorter contig is not tried
_MOLECULES, _READS = Witnesses.MOLECULES, Witnesses.READS


class ContigStep(NamedTuple):
    """Up to two things, in this order: join the contigs, and decode them."""

    cost: Cost
    joining: Round | None = None
    attempts: tuple[Attempt, ...] = ()


AS_IT_STANDS = Attempt(8)
NARROW = Attempt(2, Beam(16, 9.0), _MOLECULES)
STEPS = (
    ContigStep(Cost.CHEAP, Round(0.12, 2, 16), (AS_IT_STANDS,)),
    ContigStep(Cost.CHEAP, Round(0.12, 3, 14), (AS_IT_STANDS, NARROW)),
    ContigStep(Cost.CHEAP, Round(0.5, 4, 11), (AS_IT_STANDS, NARROW)),
    ContigStep(Cost.MODERATE, Round(2.0, 8, 9), (AS_IT_STANDS, Attempt(8, Beam(64, 11.0), _MOLECULES))),
    ContigStep(Cost.MODERATE, None, (Attempt(4, Beam(64, 11.0), _READS), Attempt(4, Beam(192, 13.0)))),
    ContigStep(Cost.DEAR, None, (Attempt(8, Beam(512, 16.0), _MOLECULES), Attempt(4, Beam(512, 16.0), _READS))),
    ContigStep(Cost.DEAR, None, (Attempt(4, Beam(4096, 20.0), _MOLECULES),)),
)


class ContigLot:
    """The fragments that are joined at once, and the contigs of them that have given no oligo yet."""

    def __init__(self, fragments: ReadBatch, run: RunState, turn: Turn, runner: Runner) -> None:
        self.fragments, self.contigs = fragments, Contigs.of_fragments(fragments, np.arange(len(fragments)))
        self.archive, self._most_cost, self._progress = turn
        self._run, self._runner = run, runner
        self._gained = 0  # oligos, since contigs of known ones were last dropped

    def steps(self) -> Iterator[ContigStep]:
        """Each is chosen after the one before it has run."""
        for step in STEPS:
            few = len(self.contigs) <= FEW_CONTIGS
            if step.cost > self._most_cost or (step.cost > (Cost.MODERATE if few else Cost.CHEAP) and self._verifies()):
                return
            yield step

    def join(self, step: ContigStep) -> None:
        if step.joining:
            self._drop_known()
            length = self.archive.descriptor.length
            self.contigs, _ = join_contigs(
                self.contigs, self.fragments, length, step.joining, self._runner, self._progress
            )

    def decode(self, step: ContigStep) -> None:
        for attempt in step.attempts:
            long = np.flatnonzero(self.contigs.lengths >= self.archive.descriptor.length - MOST_MISSING)
            if step.cost < Cost.DEAR or (self.archive.shortfall() <= len(long) and not self._verifies()):
                decoded = self._attempt(self.contigs, np.zeros(len(self.contigs)), long, attempt, step.cost)
                self._keep(np.setdiff1d(np.arange(len(self.contigs)), decoded, assume_unique=True))

    def _attempt(
        self, contigs: Contigs, prior: np.ndarray, which: np.ndarray, attempt: Attempt, cost: Cost
    ) -> np.ndarray:
        """Gives the contigs that were decoded. The deepest go first, and a dear attempt ends when it cannot do."""
        model, descriptor = self.archive.model(), self.archive.descriptor
        which = which[np.argsort(-contigs.sizes[which] * 2.0 ** prior[which], kind="stable")]
        work = descriptor.length * attempt.places * (attempt.beam.width if attempt.beam else 1)
        if cost > Cost.CHEAP:
            which = which[: int(max(LEAST_WORK, WORK_PER_OLIGO * descriptor.oligos) / work)]
        cuts = [*range(0, len(which), 1 + int(TASK_WORK / work)), len(which)]
        parts = [which[start:stop] for start, stop in pairwise(cuts)]

        def decode(part: np.ndarray) -> ContigOligos:
            return decode_contigs(contigs.take(part), prior[part], self.fragments, model, attempt)

        self._progress.stage("Decoding joined fragments", len(which), "contigs")
        decoded = [which[:0]]
        for tried, part, result in zip(cuts[1:], parts, self._runner.map(decode, parts), strict=False):
            self._run.add_from_contigs(self.archive, result.oligos)
            self._progress.advance(len(part))
            decoded.append(part[result.decoded])
            gained = sum(map(len, decoded))
            if cost == Cost.DEAR and OPTIMISM * (gained + 2) / tried * len(which) < self.archive.shortfall():
                break
        self._gained += sum(map(len, decoded))
        return np.concatenate(decoded)

    def _drop_known(self) -> None:
        """Some fragments of a decoded oligo may not have joined its contig."""
        if self._gained > len(self.contigs) / 20:
            known, self._gained = KnownPayloads.of(self.archive.known_payloads()[0]), 0
            placed = match(known, self.contigs.consensus)
            fitting = placed.in_fragment[:, 1] - placed.in_fragment[:, 0] >= 0.6 * self.contigs.lengths[placed.fragment]
            self._keep(np.setdiff1d(np.arange(len(self.contigs)), placed.fragment[fitting], assume_unique=True))

    def _keep(self, which: np.ndarray) -> None:
        if len(which) < len(self.contigs):
            self.contigs = self.contigs.take(which)

    def _verifies(self) -> bool:
        return self.archive.shortfall() <= 0 and self.archive.repair().verified
