"""A lot of fragments: as many as are joined at once, and the contigs of them that have given no oligo yet."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from dnarchive.codes.tree_search import code_tree
from dnarchive.decode.decode_contigs.bridges import Strands, chained, distinct_chains, find_chains
from dnarchive.decode.decode_contigs.contig_decoder import Attempt, ContigOligos, decode_contigs
from dnarchive.decode.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.join_fragments.loosening import loosen
from dnarchive.decode.join_fragments.matching import KnownPayloads, match
from dnarchive.decode.pipeline.contig_steps import CONTIG_STEPS, ContigStep
from dnarchive.decode.pipeline.run_step import LEAST_WORK, OPTIMISM, TASK_WORK, WORK_PER_OLIGO
from dnarchive.decode.pipeline.schedule import Cost, RepairSchedule, Turn
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.contigs import Contigs
from dnarchive.reads.batch import ReadBatch

FEW_CONTIGS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a truer one
MOST_MISSING = 16  # bases; a shorter contig is not tried alone
KNOWN_SHARE = 0.6  # of a contig's bases that must fit a decoded oligo for it to be dropped
STARTS_A_TASK = 256


class ContigLot:
    def __init__(self, fragments: ReadBatch, run: RunState, turn: Turn, runner: Runner) -> None:
        self._fragments, self._contigs = fragments, Contigs.of_fragments(fragments, np.arange(len(fragments)))
        self._archive, self._most_cost, self._progress = turn
        self._run, self._runner, self._repairs = run, runner, RepairSchedule(turn.archive)
        self._length = turn.archive.descriptor.length
        self._gained = 0  # oligos, since the contigs of known ones were last dropped
        self._to_the_end = True  # whether the step goes on even when the files verify

    def steps(self) -> Iterator[ContigStep]:
        """Until the archive verifies. Each is chosen after the one before it has run."""
        for step in CONTIG_STEPS:
            self._to_the_end = step.cost <= (Cost.MODERATE if len(self._contigs) <= FEW_CONTIGS else Cost.CHEAP)
            if step.cost > self._most_cost or not len(self._contigs) or self._is_done(eagerly=True):
                return
            yield step

    def join(self, step: ContigStep) -> None:
        if not step.joining:
            return
        self._drop_known()
        if step.loosening:
            firm, loose = loosen(self._contigs, self._fragments)
            self._contigs = Contigs.joined([self._joined(firm, step.joining), loose])
        else:
            self._contigs = self._joined(self._contigs, step.joining)
        if step is CONTIG_STEPS[0]:
            self._archive.add_contigs(self._contigs)

    def decode(self, step: ContigStep) -> None:
        for attempt in step.attempts:
            contigs = self._contigs
            long = np.flatnonzero(contigs.lengths >= self._length - MOST_MISSING)
            if step.cost < Cost.DEAR or self._archive.shortfall() <= len(long):
                deepest_first = long[np.argsort(-contigs.sizes[long], kind="stable")]
                self._drop(self._attempt(contigs, np.zeros(len(contigs)), deepest_first, attempt, step.cost))

    def decode_chains(self, step: ContigStep) -> None:
        if not step.chaining:
            return
        self._drop_known()
        count, model = len(self._contigs), self._archive.model()
        if not count or self._archive.shortfall() > self._contigs.lengths.sum() / self._length:
            return
        self._progress.stage("Chaining fragments", 2 * count, "contigs")
        strands, tree = Strands.of(self._contigs, model.noise.total), code_tree(model.descriptor.code.inner)
        tasks, parts = list(pairwise([*range(0, 2 * count, STARTS_A_TASK), 2 * count])), []
        for (start, stop), part in zip(
            tasks, self._runner.map(partial(find_chains, strands, tree, step.chaining), tasks), strict=True
        ):
            parts.append(part)
            self._progress.advance(stop - start)
        chains = distinct_chains(parts)
        contigs, links, used = chained(self._contigs, chains), chains.strands >> 1, np.empty(0, np.int64)
        for attempt in step.on_chains:
            which = np.flatnonzero(~np.isin(links, used).any(axis=1))
            decoded = links[self._attempt(contigs, chains.prior, which, attempt, step.cost)]
            used = np.union1d(used, decoded[decoded >= 0])
        self._drop(used)

    def _joined(self, contigs: Contigs, rules: Round) -> Contigs:
        return join_contigs(contigs, self._fragments, self._length, rules, self._runner, self._progress)

    def _attempt(
        self, contigs: Contigs, prior: np.ndarray, which: np.ndarray, attempt: Attempt, cost: Cost
    ) -> np.ndarray:
        """Gives the contigs that were decoded. A dear attempt ends when it could not make up the shortfall."""
        model, decoded = self._archive.model(), [which[:0]]
        work = self._length * attempt.places * (attempt.beam.width if attempt.beam else 1)
        if cost > Cost.CHEAP:
            which = which[: int(max(LEAST_WORK, WORK_PER_OLIGO * model.descriptor.oligos) / work)]
        cuts = [*range(0, len(which), 1 + int(TASK_WORK / work)), len(which)]
        parts = [which[start:stop] for start, stop in pairwise(cuts)]

        def decode(part: np.ndarray) -> ContigOligos:
            return decode_contigs(contigs.take(part), prior[part], self._fragments, model, attempt)

        self._progress.stage("Decoding joined fragments", len(which), "contigs")
        gained = 0
        for tried, part, result in zip(cuts[1:], parts, self._runner.map(decode, parts), strict=False):
            self._run.add_from_contigs(self._archive, result.oligos)
            self._progress.advance(len(part))
            decoded.append(part[result.decoded])
            gained += len(result.decoded)
            is_hopeless = cost == Cost.DEAR and OPTIMISM * (gained + 2) / tried * len(which) < self._archive.shortfall()
            if is_hopeless or self._is_done():
                break
        self._gained += gained
        return np.concatenate(decoded)

    def _is_done(self, eagerly: bool = False) -> bool:
        return not self._to_the_end and self._repairs.try_repair(eagerly)

    def _drop_known(self) -> None:
        """Some fragments of a decoded oligo may not have joined its contig."""
        if self._gained > len(self._contigs) / 20:
            known, self._gained = KnownPayloads.of(self._archive.known_payloads()[0]), 0
            placed = match(known, self._contigs.consensus)
            fitting = placed.in_fragment[:, 1] - placed.in_fragment[:, 0]
            self._drop(placed.fragment[fitting >= KNOWN_SHARE * self._contigs.lengths[placed.fragment]])

    def _drop(self, which: np.ndarray) -> None:
        if len(which):
            self._contigs = self._contigs.take(np.delete(np.arange(len(self._contigs)), which))
