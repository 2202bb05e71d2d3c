"""The contigs of one turn that have given no oligo yet: in shards while they are many, and then in one pile."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dnarchive.decode.pipeline.contig_ledgers import ShardLedger, TurnLedger
from dnarchive.decode.pipeline.contig_steps import STEP_RUNS, ContigStep
from dnarchive.decode.pipeline.contig_work import ContigWork
from dnarchive.decode.pipeline.run_step import OPTIMISM
from dnarchive.decode.pipeline.schedule import Cost, Turn
from dnarchive.decode.stages.group_reads.union_find import MOST_NODES, join_links
from dnarchive.decode.stages.join_fragments.assembly import Keying, link_keys, split_by_kmer
from dnarchive.decode.stages.join_fragments.overlaps import KnownPayloads
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.contigs import Assembly
from dnarchive.decode.values.located import ReadModel
from dnarchive.errors import DnarchiveError
from dnarchive.runners.protocol import ONE_THREAD, Held, Runner, load_each

PILE_BASES = 64_000_000  # more are joined in shards
CHAINED_BASES = 1_000_000_000  # chains need all contigs in one pile, so more than this get none
SHARD_BASES = 16_000_000
TANGLES_A_SHARD = 16  # at least. A tangle is the contigs that shared k-mers link, and a flood must not make one large.
FEW_CONTIGS = 5000  # so few get the moderate steps even when the files verify, which makes the margin a truer one
DEAR_GAIN = 0.12  # costly steps hardly add more than this share of the oligos needed, or twice what the last one did


class PileSize(NamedTuple):
    bases: np.ndarray  # int32: of each contig's fragments
    consensus: int  # bases

    @staticmethod
    def of(pile: Assembly) -> "PileSize":
        bases = np.diff(pile.fragments.offsets)
        if pile.joins is not None and len(pile):
            bases = np.add.reduceat(bases[pile.joins.members.fragment], pile.joins.starts[:-1])
        return PileSize(bases[: len(pile)].astype(np.int32), len(pile.consensus.symbols))


HeldPile = tuple[Held[Assembly], PileSize]


class TurnContigs:
    def __init__(self, piles: Iterable[HeldPile], run: RunState, turn: Turn, runner: Runner) -> None:
        self._piles, self._ledger, self._runner = list(piles), TurnLedger(run, turn), runner
        self._work: ContigWork | None = None  # takes the place of the piles, once they fit in one
        self._last_shortfall = turn.archive.shortfall()
        if len(self) > MOST_NODES:
            raise DnarchiveError(
                f"More than {MOST_NODES:,} fragments wait to be joined, which is past the limit. "
                "Restore fewer files of reads at a time."
            )

    def __len__(self) -> int:
        return len(self._work) if self._work is not None else sum(len(size.bases) for _, size in self._piles)

    def steps(self) -> Iterator[Sequence[ContigStep]]:
        """Until the archive verifies or cannot: one at a time, or as many as a shard takes before the next shuffle."""
        for steps in STEP_RUNS:
            bases = sum(int(size.bases.sum()) for _, size in self._piles)
            in_shards = bases > (CHAINED_BASES if steps[0].chaining else PILE_BASES)
            for due in [steps] if in_shards else zip(steps):
                if not self._is_due(due[0]):
                    return
                if not in_shards and self._work is None:
                    self._work = self._in_one_pile()
                if not (in_shards and due[0].chaining):
                    yield due

    def run(self, steps: Sequence[ContigStep]) -> None:
        if self._work is not None:
            self._work.run(steps)
        else:
            self._run_in_shards(steps)

    def _is_due(self, step: ContigStep) -> bool:
        ledger, cost = self._ledger, step.cost
        ledger.to_the_end = cost <= (Cost.MODERATE if len(self) <= FEW_CONTIGS else Cost.CHEAP)
        if cost > ledger.turn.most_cost or not len(self):
            return False
        before, self._last_shortfall = self._last_shortfall, ledger.shortfall()
        if ledger.is_done(eagerly=True):
            return ledger.turn.seeks_margin and not step.last_resort
        within_reach = max(DEAR_GAIN * ledger.archive.descriptor.data_oligos, 2 * (before - self._last_shortfall))
        is_long_shot = cost == Cost.COSTLY or (ledger.turn.live and not step.joining)
        return not is_long_shot or self._last_shortfall <= within_reach

    def _in_one_pile(self) -> ContigWork:
        piles, self._piles = self._piles, []
        pile = Assembly.joined(list(load_each(pile for pile, _ in piles)))
        work = ContigWork(pile, self._ledger, self._runner)
        if pile.joins is not None:  # some are of oligos that other shards gave
            work.drop_fitting(KnownPayloads.of(self._ledger.known_payloads()))
        return work

    def _run_in_shards(self, steps: Sequence[ContigStep]) -> None:
        ledger, runner, before = self._ledger, self._runner, self._ledger.shortfall()
        shards = self._shuffled()
        is_first = steps is STEP_RUNS[0]  # then the fragments of known oligos have just left
        known = None if is_first else runner.share(KnownPayloads.of(ledger.known_payloads()))
        tasks = ((shard, known, steps, ledger.model, len(shards)) for shard in shards)
        ledger.progress.stage("Joining and decoding fragments", len(shards), "shards")
        for tried, (pile, (size, record)) in enumerate(runner.keep(_run_shard, tasks), 1):
            self._piles.append((pile, size))
            record.pass_on(ledger)
            ledger.progress.advance(1)
            gained, is_dear = before - ledger.shortfall(), steps[0].cost == Cost.COSTLY
            to_come = (gained + 1) / tried * (len(shards) - tried)
            is_over = ledger.is_done() or (is_dear and OPTIMISM * to_come < ledger.shortfall())
            work = ledger.budget * tried / len(shards) if is_dear else 0  # other steps hardly touch their budget
            if is_over and not ledger.pays(gained, work):
                self._piles.clear()
                return

    def _shuffled(self) -> list[Held[list[Assembly]]]:
        """Each tangle goes to one shard. The piles are let go."""
        (piles, sizes), self._piles = zip(*self._piles, strict=True), []
        bases = np.concatenate([size.bases for size in sizes])
        starts = np.cumsum([0, *(len(size.bases) for size in sizes)]).tolist()
        tangle = self._tangles(piles, starts, bases, sum(size.consensus for size in sizes))
        ends = np.cumsum(np.bincount(tangle, bases))
        count = int(ends[-1] // SHARD_BASES) + 1
        shard = np.minimum(ends * (count / ends[-1]), count - 1).astype(np.uint16)
        tasks = (
            (pile, shard[tangle[start:stop]], count)
            for pile, (start, stop) in zip(piles, pairwise(starts), strict=True)
        )
        return self._runner.shuffle(_split_pile, tasks, count)

    def _tangles(
        self, piles: Sequence[Held[Assembly]], starts: list[int], bases: np.ndarray, consensus: int
    ) -> np.ndarray:
        ledger, descriptor = self._ledger, self._ledger.archive.descriptor
        missing = max(1, ledger.archive.missing())
        keying = Keying.choose(consensus, missing, descriptor.length, ledger.model.noise.total)
        ledger.progress.stage("Sorting fragments into shards")
        tasks = (
            (pile.then(attrgetter("consensus")), start, keying) for pile, start in zip(piles, starts, strict=False)
        )
        shards = self._runner.shuffle(split_by_kmer, tasks, keying.shards)
        links = self._runner.distribute(link_keys, zip(shards))
        return join_links(links, len(bases), bases, SHARD_BASES // TANGLES_A_SHARD).labels >> 1


def _split_pile(pile: Assembly, shard: np.ndarray, shards: int) -> list[Assembly]:
    order = np.argsort(shard, kind="stable")
    return [pile.take(own) for own in np.split(order, np.cumsum(np.bincount(shard, minlength=shards))[:-1])]


def _run_shard(
    pieces: list[Assembly], known: KnownPayloads | None, steps: Sequence[ContigStep], model: ReadModel, shards: int
) -> tuple[Assembly, tuple[PileSize, ShardLedger]]:
    ledger = ShardLedger(model, shards)
    work = ContigWork(Assembly.joined(pieces), ledger, ONE_THREAD)
    if known:
        work.drop_fitting(known)
    work.run(steps)
    left = work.left()
    return left, (PileSize.of(left), ledger)
