"""A lot of fragments: as many as are joined at once, and the contigs of them that have given no oligo yet."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from dnarchive.codes.tree_search import code_tree
from dnarchive.decode.decode_contigs.bridges import Chains, Effort, Strands, chained, distinct_chains, find_chains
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
DEAR_GAIN = 0.12  # dear steps hardly add more than this share of the oligos needed, or twice what the last one did
STARTS_A_TASK, STARTS_A_SHARE, MOST_SHARES = 64, 4096, 64
LINK_WORK = 2  # of trying one, in prefixes × bases


class ContigLot:
    def __init__(self, fragments: ReadBatch, run: RunState, turn: Turn, runner: Runner) -> None:
        self._fragments, self._contigs = fragments, Contigs.of_fragments(fragments, np.arange(len(fragments)))
        self._archive, self._most_cost, self._progress = turn
        self._run, self._runner, self._repairs = run, runner, RepairSchedule(turn.archive)
        self._length = turn.archive.descriptor.length
        self._budget = max(LEAST_WORK, WORK_PER_OLIGO * turn.archive.descriptor.oligos)  # of one attempt
        self._gained = 0  # oligos, since the contigs of known ones were last dropped
        self._to_the_end = True  # whether the step goes on even when the files verify

    def steps(self) -> Iterator[ContigStep]:
        """Until the archive verifies or cannot. Each is chosen after the one before it has run."""
        archive, before = self._archive, self._archive.shortfall()
        for step in CONTIG_STEPS:
            self._to_the_end = step.cost <= (Cost.MODERATE if len(self._contigs) <= FEW_CONTIGS else Cost.CHEAP)
            if step.cost > self._most_cost or not len(self._contigs) or self._is_done(eagerly=True):
                return
            shortfall = archive.shortfall()
            within_reach = max(DEAR_GAIN * archive.descriptor.data_oligos, 2 * (before - shortfall))
            if step.cost == Cost.DEAR and shortfall > within_reach:
                return
            before = shortfall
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
        """A share of the starts at a time, so that a dear step ends early when it could not make up the shortfall."""
        if not step.chaining:
            return
        self._drop_known()
        count, model = 2 * len(self._contigs), self._archive.model()
        if not count or self._archive.shortfall() > self._contigs.lengths.sum() / self._length:
            return
        strands, tree = Strands.of(self._contigs, model.noise.total), code_tree(model.descriptor.code.inner)
        find = partial(find_chains, strands, tree, Effort.within(step.chaining, self._budget / LINK_WORK / count))
        tasks = list(pairwise([*range(0, count, STARTS_A_TASK), count]))
        shares, is_used = min(MOST_SHARES, 1 + count // STARTS_A_SHARE), np.zeros(len(self._contigs), np.bool_)
        before = self._archive.shortfall()
        for share in range(shares):
            self._progress.stage("Chaining fragments")
            self._attempt_chains(
                distinct_chains(list(self._runner.map(find, tasks[share::shares]))), step, is_used, shares
            )
            shortfall = self._archive.shortfall()
            to_come = (before - shortfall + 1) / (share + 1) * (shares - share - 1)
            if (step.cost == Cost.DEAR and OPTIMISM * to_come < shortfall) or self._is_done():
                break
        self._drop(np.flatnonzero(is_used))

    def _attempt_chains(self, chains: Chains, step: ContigStep, is_used: np.ndarray, shares: int) -> None:
        """Marks the contigs of those that decode in `is_used`."""
        contigs, links = chained(self._contigs, chains), chains.strands >> 1
        for attempt in step.on_chains:
            which = np.flatnonzero(~(is_used[links] & (links >= 0)).any(axis=1))
            decoded = links[self._attempt(contigs, chains.prior, which, attempt, step.cost, shares)]
            is_used[decoded[decoded >= 0]] = True

    def _joined(self, contigs: Contigs, rules: Round) -> Contigs:
        return join_contigs(contigs, self._fragments, self._length, rules, self._runner, self._progress)

    def _attempt(
        self, contigs: Contigs, prior: np.ndarray, which: np.ndarray, attempt: Attempt, cost: Cost, shares: int = 1
    ) -> np.ndarray:
        """On one of so many `shares`. Gives the contigs that were decoded; if dear, it ends once it cannot do."""
        model, decoded = self._archive.model(), [which[:0]]
        which, work = which[prior[which] >= attempt.least_prior(model.descriptor.profile)], attempt.work(self._length)
        if cost > Cost.CHEAP:
            which = which[: int(self._budget / shares / work)]
        cuts = [*range(0, len(which), 1 + int(TASK_WORK / work)), len(which)]
        parts = [which[start:stop] for start, stop in pairwise(cuts)]

        def decode(part: np.ndarray) -> ContigOligos:
            return decode_contigs(contigs.take(part), prior[part], self._fragments, model, attempt)

        self._progress.stage("Decoding joined fragments", len(which), "contigs")
        for tried, part, result in zip(cuts[1:], parts, self._runner.map(decode, parts), strict=False):
            self._run.add_from_contigs(self._archive, result.oligos)
            self._progress.advance(len(part))
            decoded.append(part[result.decoded])
            self._gained += len(result.decoded)
            # The yield falls as the contigs get less likely, so only the later half of it tells what is to come.
            half = (len(decoded) - 1) // 2
            to_come = (sum(map(len, decoded[half + 1 :])) + 1) / (tried - cuts[half]) * (len(which) - tried)
            if (cost == Cost.DEAR and OPTIMISM * shares * to_come < self._archive.shortfall()) or self._is_done():
                break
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
