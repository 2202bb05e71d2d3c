"""What each step runs on a pile of contigs, be it all of a turn's or one shard."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from dnarchive.codes.tree_search import code_tree
from dnarchive.decode.pipeline.contig_ledgers import Ledger
from dnarchive.decode.pipeline.contig_steps import CONTIG_STEPS, ContigStep
from dnarchive.decode.pipeline.run_step import OPTIMISM, TASK_WORK
from dnarchive.decode.pipeline.schedule import Cost
from dnarchive.decode.stages.decode_contigs.chains import (
    ChainEffort,
    Chains,
    Strands,
    chained,
    distinct_chains,
    find_chains,
)
from dnarchive.decode.stages.decode_contigs.contig_decoder import ContigMethod, ContigOligos, decode_contigs
from dnarchive.decode.stages.join_fragments.assembly import Round, join_contigs, loosen
from dnarchive.decode.stages.join_fragments.overlaps import KnownPayloads, match
from dnarchive.decode.values.contigs import Assembly, Contigs, lone_share
from dnarchive.runners.protocol import Threads

MOST_MISSING = 16  # bases; a shorter contig is not tried alone
KNOWN_SHARE = 0.6  # of a contig's bases that must fit a decoded oligo for it to be dropped
STARTS_A_TASK, STARTS_A_SHARE, MOST_SHARES = 64, 4096, 64
SAMPLED_SHARES = 16  # at least, once the files verify, so that the first is a small sample
LINK_WORK = 2  # of trying one, in prefixes × bases


class ContigWork:
    def __init__(self, pile: Assembly, ledger: Ledger, runner: Threads) -> None:
        self._fragments, self._contigs, self._ledger, self._runner = pile.fragments, pile.contigs, ledger, runner
        self._progress, self._budget, self._length = ledger.progress, ledger.budget, ledger.model.descriptor.length
        self._gained = 0  # oligos, since the contigs of known ones were last dropped

    def __len__(self) -> int:
        return len(self._contigs)

    def run(self, steps: Sequence[ContigStep]) -> None:
        for step in steps:
            if len(self):
                self._join(step)
                self._decode(step)
                self._decode_chains(step)

    def left(self) -> Assembly:
        self._drop_known()
        return Assembly(self._fragments, self._contigs).take(np.arange(len(self)))

    def drop_fitting(self, known: KnownPayloads) -> None:
        placed = match(known, self._contigs.consensus)
        fitting = placed.in_fragment[:, 1] - placed.in_fragment[:, 0]
        self._drop(placed.fragment[fitting >= KNOWN_SHARE * self._contigs.lengths[placed.fragment]])

    def _join(self, step: ContigStep) -> None:
        if not step.joining:
            return
        self._drop_known()
        if step.loosening:
            firm, loose = loosen(self._contigs, self._fragments)
            self._contigs = Contigs.joined([self._joined(firm, step.joining), loose])
        else:
            self._contigs = self._joined(self._contigs, step.joining)
        if step == CONTIG_STEPS[0]:
            self._ledger.note_lone_reads(lone_share(self._contigs))

    def _decode(self, step: ContigStep) -> None:
        for attempt in step.attempts:
            contigs = self._contigs
            long = np.flatnonzero(contigs.lengths >= self._length - MOST_MISSING)
            if step.cost < Cost.COSTLY or self._ledger.shortfall() <= len(long):
                deepest_first = long[np.argsort(-contigs.sizes[long], kind="stable")]
                self._drop(self._attempt(contigs, np.zeros(len(contigs)), deepest_first, attempt, step.cost))

    def _decode_chains(self, step: ContigStep) -> None:
        """A share of the starts at a time, so that a costly step ends early when it could not make up the shortfall."""
        if not step.chaining:
            return
        self._drop_known()
        count, model = 2 * len(self._contigs), self._ledger.model
        if not count or self._ledger.shortfall() > self._contigs.lengths.sum() / self._length:
            return
        strands, tree = Strands.of(self._contigs, model.noise.total), code_tree(model.descriptor.code.inner)
        find = partial(find_chains, strands, tree, ChainEffort.within(step.chaining, self._budget / LINK_WORK / count))
        tasks = list(pairwise([*range(0, count, STARTS_A_TASK), count]))
        fewest = min(SAMPLED_SHARES, len(tasks)) if self._ledger.is_done() else 1
        shares = min(MOST_SHARES, max(fewest, 1 + count // STARTS_A_SHARE))
        is_used = np.zeros(len(self._contigs), np.bool_)
        before, work = self._ledger.shortfall(), 0
        for share in range(shares):
            self._progress.stage("Chaining fragments")
            chains, links = zip(*self._runner.map(find, tasks[share::shares]), strict=True)
            self._attempt_chains(distinct_chains(chains), step, is_used, shares)
            shortfall, work = self._ledger.shortfall(), work + LINK_WORK * sum(links)
            to_come = (before - shortfall + 1) / (share + 1) * (shares - share - 1)
            is_over = (step.cost == Cost.COSTLY and OPTIMISM * to_come < shortfall) or self._ledger.is_done()
            if is_over and not self._ledger.pays(before - shortfall, work):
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
        """A shard holds the chance overlaps of all the others too, since their k-mers brought them here."""
        rules = rules._replace(margin=rules.margin + int(np.log2(self._ledger.shards)))
        return join_contigs(contigs, self._fragments, self._length, rules, self._runner, self._progress)

    def _attempt(
        self, contigs: Contigs, prior: np.ndarray, which: np.ndarray, attempt: ContigMethod, cost: Cost, shares: int = 1
    ) -> np.ndarray:
        """On one of so many `shares`. Gives the contigs that were decoded; if costly, it ends once it cannot do."""
        model, decoded = self._ledger.model, [which[:0]]
        which, work = which[prior[which] >= attempt.least_prior(model.descriptor.profile)], attempt.work(self._length)
        if cost > Cost.CHEAP:
            which = which[: int(self._budget / shares / work)]
        cuts = [*range(0, len(which), 1 + int(TASK_WORK / work)), len(which)]
        parts = [which[start:stop] for start, stop in pairwise(cuts)]

        def decode(part: np.ndarray) -> ContigOligos:
            return decode_contigs(contigs.take(part), prior[part], self._fragments, model, attempt)

        self._progress.stage("Decoding joined fragments", len(which), "contigs")
        for tried, part, result in zip(cuts[1:], parts, self._runner.map(decode, parts), strict=False):
            self._ledger.add(result.oligos)
            self._progress.advance(len(part))
            decoded.append(part[result.decoded])
            self._gained += len(result.decoded)
            # The yield falls as the contigs get less likely, so only the later half of it tells what is to come.
            half = (len(decoded) - 1) // 2
            gained, sample = sum(map(len, decoded[half + 1 :])), tried - cuts[half]
            to_come = (gained + 1) / sample * (len(which) - tried)
            is_hopeless = cost == Cost.COSTLY and OPTIMISM * shares * to_come < self._ledger.shortfall()
            if (is_hopeless or self._ledger.is_done()) and not self._ledger.pays(gained, sample * work):
                break
        return np.concatenate(decoded)

    def _drop_known(self) -> None:
        """Some fragments of a decoded oligo may not have joined its contig."""
        if self._gained > len(self._contigs) / 20:
            self._gained = 0
            self.drop_fitting(KnownPayloads.of(self._ledger.known_payloads()))

    def _drop(self, which: np.ndarray) -> None:
        if len(which):
            self._contigs = self._contigs.take(np.delete(np.arange(len(self._contigs)), which))
