"""The work on reads of broken molecules: they are trimmed, joined into contigs and decoded, and then matched.

While the fragments are many, each step sorts them into shards, so that those which share k-mers are in the same one.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np

from dnarchive.codes.beam import code_tree
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.stages.decode_contigs.chains import (
    ChainEffort,
    Chains,
    Strands,
    chained,
    distinct_chains,
    find_chains,
)
from dnarchive.decode.stages.decode_contigs.contig_decoder import ContigMethod, ContigOligos, decode_contigs
from dnarchive.decode.stages.group_reads.union_find import check_node_count, join_links
from dnarchive.decode.stages.join_fragments.assembly import (
    Keying,
    Round,
    join_contigs,
    link_keys,
    loosen,
    split_by_kmer,
)
from dnarchive.decode.stages.join_fragments.find_overlaps import KnownPayloads, match
from dnarchive.decode.stages.locate_payloads.learn_layout import Overhangs, overhangs_at
from dnarchive.decode.stages.measure_fragments import examples_of, matched_share, measure
from dnarchive.decode.stages.trim_reads.trimming import Kit, trim
from dnarchive.decode.state.archive_estimates import KEPT_OVERHANGS
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.context_estimate import ContextEstimate
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_sample import TrimmedSample
from dnarchive.decode.state.run_state import RunPart
from dnarchive.decode.steps import ContigStep, Orders, Search, Step, StepCost, Tally
from dnarchive.decode.values.contigs import (
    Assembly,
    Breakage,
    Contigs,
    Fragments,
    MatchedReads,
    Placed,
    unrepeated_share,
)
from dnarchive.decode.values.error_counts import fair_share
from dnarchive.decode.values.located import ReadModel
from dnarchive.decode.values.oligos import TRUSTED, Oligos
from dnarchive.progress import SILENT, Progress
from dnarchive.runners.protocol import ONE_THREAD, Held, Runner, Threads, load_each

MEASURED_BASES = 8_000_000  # of a larger pool, a share of the oligos will do
COMPONENTS_A_SHARD = 16  # at least, so that a flood cannot link all the contigs into one
MOST_MISSING = 16  # bases; a shorter contig is not tried alone
KNOWN_SHARE = 0.6  # of a contig's bases that must fit a decoded oligo for it to be dropped
STARTS_A_TASK, STARTS_A_PART, MOST_PARTS = 64, 4096, 64  # of chains
SAMPLED_PARTS = 16  # at least, once the files verify, so that the first is a small sample
LINK_WORK = 2  # that it takes to try one link of a chain


class _Size(NamedTuple):
    bases: np.ndarray  # int32: of each contig's fragments
    consensus: int  # bases

    @staticmethod
    def of(assembly: Assembly) -> "_Size":
        bases, joins = np.diff(assembly.fragments.offsets), assembly.joins
        if joins is not None and len(assembly):
            bases = np.add.reduceat(bases[joins.members.fragment], joins.starts[:-1])
        return _Size(bases[: len(assembly)].astype(np.int32), len(assembly.consensus.symbols))


class _KnownOligos(NamedTuple):
    payloads: KnownPayloads
    indices: np.ndarray  # of each payload's oligo
    length: int


class _Setting(NamedTuple):
    model: ReadModel
    options: DecodeOptions
    shards: int = 1  # of which the contigs are one
    share: float = 1.0  # of the run's work, that the archive may take

    @property
    def budget(self) -> float:
        return self.options.step_work(self.model.descriptor.oligos, self.share) / self.shards


class FragmentReads:
    """The fragments that are of no known oligo, and how far their joining has come."""

    def __init__(self, archive: ArchiveState, run: RunPart, runner: Runner, progress: Progress) -> None:
        self._archive, self._run, self._runner, self._progress = archive, run, runner, progress
        progress.stage("Trimming reads", run.reads.pending, "reads")
        kit, known = run.sample.trimmed().kit, self._shared_oligos()
        tasks = ((kit, known, *block) for block in run.reads.pending_blocks())
        self._blocks: list[tuple[Held[Fragments], _Size]] = []  # the fragments carry their reads' ids
        for fragments, (reads, matched, size) in runner.keep(_trim_and_match, tasks):
            run.add_matches(archive, matched)
            progress.advance(reads)
            self._blocks.append((fragments, size))
        self._parts = [(block.then(attrgetter("bases")).then(Assembly), size) for block, size in self._blocks]
        self._loaded: _ContigWork | None = None  # takes the place of the parts, once they fit in memory
        self._setting, self._is_fresh = _Setting(archive.model(), run.options, share=run.share), True
        self._has_examples = False
        check_node_count(self.left, "fragments wait to be joined")

    @property
    def left(self) -> int:
        return len(self._loaded) if self._loaded is not None else sum(len(size.bases) for _, size in self._parts)

    def is_large(self, step: Step) -> bool:
        options, chains = self._setting.options, isinstance(step, ContigStep) and step.chaining
        bases = sum(int(size.bases.sum()) for _, size in self._parts)
        return bases > (options.chained_bases if chains else options.unsharded_bases)

    def next_steps(self, steps: Sequence[Step]) -> tuple[Sequence[Step], Sequence[Step]]:
        """Those that are run together, and the rest."""
        count = 1 + len(list(takewhile(attrgetter("same_shards"), steps[1:]))) if self.is_large(steps[0]) else 1
        return steps[:count], steps[count:]

    def context(self) -> ContextEstimate:
        """With the examples that the run's sample gives, by the oligos that were known when it was first asked for."""
        context = self._archive.errors.context(of_fragments=True)
        if context.wanted and not self._has_examples:
            payloads, sample = _measured_payloads(self._archive)[0], self._run.sample.trimmed()
            placed = match(KnownPayloads.of(payloads), sample.fragments.bases)
            placed = placed.take(fair_share(placed.payload, len(payloads)))
            context.add(examples_of(sample.fragments, sample.weights, placed, payloads, context.wanted))
        self._has_examples = True
        return context

    def run(self, steps: Sequence[Step], orders: Orders) -> bool:
        """Gives False: contigs change with each attempt, so none counts as tried."""
        steps = cast(Sequence[ContigStep], steps)
        learnt = self._archive.errors.context(of_fragments=True).learnt
        self._setting = self._setting._replace(model=replace(self._setting.model, learnt=learnt))
        if self.is_large(steps[0]):
            shards = self._shuffled()
            orders.search(Search("shards", len(shards), partial(self._shard_tasks, shards, steps)))
        else:
            self._loaded = self._load() if self._loaded is None else self._loaded
            self._note_unrepeated(self._loaded.run(steps, orders, learnt))
        self._is_fresh = False
        return False

    def close(self) -> None:
        """Match the fragments to the oligos that are known by now, and measure the run by them."""
        self._parts, self._loaded, known = [], None, self._shared_oligos()
        self._progress.stage("Matching fragments", sum(len(size.bases) for _, size in self._blocks), "fragments")
        results = self._runner.distribute(_match, ((block, known) for block, _ in self._blocks))
        for (_, size), (matched, _) in zip(self._blocks, results, strict=True):
            self._run.add_matches(self._archive, matched)
            self._progress.advance(len(size.bases))
        measure_fragments(self._archive, self._run)

    def _load(self) -> "_ContigWork":
        parts, self._parts, archive = self._parts, [], self._archive
        assembly = Assembly.joined(list(load_each(part for part, _ in parts)))
        add = partial(self._run.add_from_contigs, archive)
        work = _ContigWork(
            assembly, self._setting, add, lambda: archive.known_payloads()[0], self._runner, self._progress
        )
        if not self._is_fresh:  # some are of oligos that other shards gave
            work.drop_fitting(KnownPayloads.of(archive.known_payloads()[0]))
        return work

    def _shard_tasks(
        self, shards: list[Held[list[Assembly]]], steps: Sequence[ContigStep], _: int | None
    ) -> Generator[Tally, None, None]:
        """If it is stopped, no contigs are left for later steps."""
        archive, runner, setting, parts = self._archive, self._runner, self._setting._replace(shards=len(shards)), []
        known = None if self._is_fresh else runner.share(KnownPayloads.of(archive.known_payloads()[0]))
        self._progress.stage("Joining and decoding fragments", len(shards), "shards")
        for part, (size, found, unrepeated) in runner.keep(
            _run_shard, ((one, known, steps, setting) for one in shards)
        ):
            parts.append((part, size))
            for oligos in found:
                self._run.add_from_contigs(archive, oligos)
            self._note_unrepeated(unrepeated)
            self._progress.advance(1)
            is_costly = steps[0].cost == StepCost.COSTLY  # other steps hardly touch their budget
            yield Tally(len(parts), len(shards), setting.budget * len(parts) * is_costly)
        self._parts = parts

    def _shuffled(self) -> list[Held[list[Assembly]]]:
        """The contigs that shared k-mers link, directly or through others, go to one shard. The parts are let go."""
        (parts, sizes), self._parts, runner = zip(*self._parts, strict=True), [], self._runner
        bases, shard_bases = np.concatenate([size.bases for size in sizes]), self._setting.options.fragment_shard_bases
        starts = np.cumsum([0, *(len(size.bases) for size in sizes)]).tolist()
        consensus = sum(size.consensus for size in sizes)
        missing = max(1, self._archive.missing())
        model = self._setting.model
        keying = Keying.choose(consensus, missing, model.descriptor.length, model.noise.total)
        self._progress.stage("Sorting fragments into shards")
        sequences = (
            (part.then(attrgetter("consensus")), start, keying) for part, start in zip(parts, starts, strict=False)
        )
        links = runner.distribute(link_keys, zip(runner.shuffle(split_by_kmer, sequences, keying.shards)))
        component = join_links(links, len(bases), bases, shard_bases // COMPONENTS_A_SHARD).labels >> 1
        del links
        ends = np.cumsum(np.bincount(component, bases))
        count = int(ends[-1] // shard_bases) + 1
        shard = np.minimum(ends * (count / ends[-1]), count - 1).astype(np.uint16)
        own = (shard[component[start:stop]] for start, stop in pairwise(starts))
        return runner.shuffle(_split, ((*task, count) for task in zip(parts, own, strict=True)), count)

    def _note_unrepeated(self, share: float | None) -> None:
        if share is not None:
            self._archive.note_unrepeated(share)

    def _shared_oligos(self) -> Held[_KnownOligos]:
        payloads, indices = self._archive.known_payloads()
        return self._runner.share(_KnownOligos(KnownPayloads.of(payloads), indices, self._archive.descriptor.length))


class _ContigWork:
    """The steps on contigs in memory, be they all or one shard. `add` takes new oligos; `known` gives all payloads."""

    def __init__(
        self,
        assembly: Assembly,
        setting: _Setting,
        add: Callable[[Oligos], None],
        known: Callable[[], np.ndarray],
        threads: Threads = ONE_THREAD,
        progress: Progress = SILENT,
    ) -> None:
        self._fragments, self._contigs, self._is_fresh = assembly.fragments, assembly.contigs, assembly.joins is None
        self._setting, self._add, self._known, self._threads, self._progress = setting, add, known, threads, progress
        self._model, self._length = setting.model, setting.model.descriptor.length
        self._gained = 0  # oligos, since the contigs of known ones were last dropped

    def __len__(self) -> int:
        return len(self._contigs)

    def run(self, steps: Sequence[ContigStep], orders: Orders, learnt: LearntErrors | None) -> float | None:
        """If they are the first, gives the share of the fragments that are the only read of their molecule."""
        unrepeated = None
        for step in takewhile(lambda _: len(self), steps):
            self._model = replace(self._model, learnt=learnt if step.heeds_context else None)
            if step.joining:
                self._join(step.joining, step.loosening)
            if self._is_fresh:
                unrepeated, self._is_fresh = unrepeated_share(self._contigs), False
            for method in step.methods:
                contigs = self._contigs
                long = np.flatnonzero(contigs.lengths >= self._length - MOST_MISSING)
                deepest_first = long[np.argsort(-contigs.sizes[long], kind="stable")]
                search, decoded = self._search(contigs, np.zeros(len(contigs)), deepest_first, method, step.cost)
                orders.search(search._replace(most_gain=len(long)))
                self._drop(np.concatenate(decoded))
            if step.chaining:
                self._decode_chains(step, orders)
        return unrepeated

    def rest(self) -> Assembly:
        self._drop_known()
        return Assembly(self._fragments, self._contigs).take(np.arange(len(self)))

    def drop_fitting(self, known: KnownPayloads) -> None:
        placed = match(known, self._contigs.consensus)
        fitting = placed.in_fragment[:, 1] - placed.in_fragment[:, 0]
        self._drop(placed.fragment[fitting >= KNOWN_SHARE * self._contigs.lengths[placed.fragment]])

    def _join(self, rules: Round, loosening: bool) -> None:
        """A shard holds the chance overlaps of all the others too, since their k-mers brought them here."""
        self._drop_known()
        rules = rules._replace(lead=rules.lead + int(np.log2(self._setting.shards)))
        firm, loose = loosen(self._contigs, self._fragments) if loosening else (self._contigs, None)
        firm = join_contigs(firm, self._fragments, self._length, rules, self._threads, self._progress)
        self._contigs = firm if loose is None else Contigs.joined([firm, loose])

    def _search(
        self,
        contigs: Contigs,
        prior: np.ndarray,
        which: np.ndarray,
        method: ContigMethod,
        cost: StepCost,
        parts: int = 1,
    ) -> tuple[Search, list[np.ndarray]]:
        """On one of so many `parts` of a step's work. As it runs, the list gains the contigs that are decoded."""
        which = which[prior[which] >= method.least_prior(self._model.descriptor.profile)]
        work = method.work(self._length)
        total = len(which) if cost == StepCost.CHEAP else min(len(which), int(self._setting.budget / parts / work))
        cuts, decoded = [*range(0, total, 1 + int(self._setting.options.task_work / work)), total], [which[:0]]
        pieces = [which[start:stop] for start, stop in pairwise(cuts)]

        def decode(piece: np.ndarray) -> ContigOligos:
            return decode_contigs(contigs.take(piece), prior[piece], self._fragments, self._model, method)

        def tasks(_: int | None) -> Generator[Tally, None, None]:
            self._progress.stage("Decoding joined fragments", total, "contigs")
            for done, piece, result in zip(cuts[1:], pieces, self._threads.map(decode, pieces), strict=False):
                self._add(result.oligos)
                self._progress.advance(len(piece))
                decoded.append(piece[result.decoded])
                self._gained += len(result.decoded)
                yield Tally(done, total, done * work)

        return Search("contigs", len(which), tasks, is_best_first=True, parts=parts), decoded

    def _decode_chains(self, step: ContigStep, orders: Orders) -> None:
        """A part of the starts at a time, so that the first are a sample of all."""
        self._drop_known()
        if not (count := 2 * len(self._contigs)):
            return
        starts, is_used = list(pairwise([*range(0, count, STARTS_A_TASK), count])), np.zeros(len(self), np.bool_)
        parts = min(MOST_PARTS, max(min(SAMPLED_PARTS, len(starts)) * orders.is_for_margin, 1 + count // STARTS_A_PART))

        def tasks(_: int | None) -> Generator[Tally, None, None]:
            strands = Strands.of(self._contigs, self._model.noise.total)
            tree = code_tree(self._model.descriptor.code.inner)
            effort, work = ChainEffort.within(step.chaining, self._setting.budget / LINK_WORK / count), 0
            for part in range(parts):
                self._progress.stage("Chaining fragments")
                found = self._threads.map(partial(find_chains, strands, tree, effort), starts[part::parts])
                chains, links = zip(*found, strict=True)
                self._search_chains(distinct_chains(chains), step, orders, is_used, parts)
                work += LINK_WORK * sum(links)
                yield Tally(part + 1, parts, work)

        orders.search(Search("batches of chains", parts, tasks, most_gain=self._contigs.lengths.sum() / self._length))
        self._drop(np.flatnonzero(is_used))

    def _search_chains(self, chains: Chains, step: ContigStep, orders: Orders, is_used: np.ndarray, parts: int) -> None:
        """Marks the contigs of those that decode in `is_used`."""
        contigs, links = chained(self._contigs, chains), chains.strands >> 1
        for method in step.on_chains:
            which = np.flatnonzero(~(is_used[links] & (links >= 0)).any(axis=1))
            search, decoded = self._search(contigs, chains.prior, which, method, step.cost, parts)
            orders.search(search._replace(items="chains"))
            used = links[np.concatenate(decoded)]
            is_used[used[used >= 0]] = True

    def _drop_known(self) -> None:
        """Some fragments of a decoded oligo may not have joined its contig."""
        if self._gained > len(self._contigs) / 20:
            self._gained = 0
            self.drop_fitting(KnownPayloads.of(self._known()))

    def _drop(self, which: np.ndarray) -> None:
        if len(which):
            self._contigs = self._contigs.take(np.delete(np.arange(len(self._contigs)), which))


def measure_fragments(archive: ArchiveState, run: RunPart, is_last: bool = True) -> Breakage:
    """Match the run's sample to the oligos that are known, and give the archive what that shows."""
    payloads, stride = _measured_payloads(archive)
    known = KnownPayloads.of(payloads)
    placed = match(known, run.sample.trimmed().fragments.bases)
    if run.sample.learn_spacers(placed, archive.descriptor.length):
        placed = match(known, run.sample.trimmed().fragments.bases)
    sample = run.sample.trimmed()
    breakage, errors = measure(sample.fragments, stride * sample.weights, placed, payloads, archive.cycles.unread)
    matched = stride * matched_share(sample.fragments, sample.weights, placed)
    archive.add_measurement(breakage, matched, errors, sample.kit, is_last)
    if archive.is_broken:
        archive.learn_flanks_of_fragments(_overhangs(sample, placed, archive.descriptor.length))
    return breakage


def _measured_payloads(archive: ArchiveState) -> tuple[np.ndarray, int]:
    """The known ones, of which each stands for so many."""
    payloads, _ = archive.known_payloads()
    stride = 1 + payloads.size // MEASURED_BASES
    return payloads[::stride], stride


def spot_undecoded(archive: ArchiveState, run: RunPart, runner: Runner) -> None:
    """Few fragments show a primer. But once the files verify, the oligos that were lost can tell their own reads."""
    for payloads in archive.missing_payloads():
        kit, lost = run.sample.trimmed().kit, runner.share(KnownPayloads.of(payloads))
        for ids in runner.distribute(_reads_of, ((kit, lost, *block) for block in run.reads.pending_blocks())):
            run.reads.note_undecoded(ids)


def _overhangs(sample: TrimmedSample, placed: Placed, length: int) -> list[Overhangs]:
    reaches = placed.in_payload == (0, length)
    some = np.flatnonzero(reaches.any(axis=1))[:KEPT_OVERHANGS]
    fragments, placed = sample.fragments, placed.take(some)
    spans = fragments.start[placed.fragment, None] + placed.in_fragment
    columns = fragments.read[placed.fragment], placed.flipped.tolist(), spans, reaches[some]
    return [overhangs_at(sample.reads[read], *rest) for read, *rest in zip(*columns, strict=True)]


def _trim(kit: Kit, batches: Sequence[PendingBatch]) -> Fragments:
    trimmed = ((batch.ids, trim(batch.reads, kit)) for batch in batches)
    return Fragments.joined([replace(fragments, read=ids[fragments.read]) for ids, fragments in trimmed])


def _match(fragments: Fragments, known: _KnownOligos) -> tuple[MatchedReads, np.ndarray]:
    """Also gives a mask of the fragments that are left."""
    placed, is_left = match(known.payloads, fragments.bases), np.ones(len(fragments), np.bool_)
    is_left[placed.fragment] = False
    return MatchedReads.of(fragments, placed, known.indices[placed.payload], known.length), is_left


def _trim_and_match(
    kit: Kit, known: _KnownOligos, *batches: PendingBatch
) -> tuple[Fragments, tuple[int, MatchedReads, _Size]]:
    fragments = _trim(kit, batches)
    matched, is_left = _match(fragments, known)
    left = fragments.take(np.flatnonzero(is_left))
    return left, (sum(len(batch.reads) for batch in batches), matched, _Size.of(Assembly(left.bases)))


def _reads_of(kit: Kit, payloads: KnownPayloads, *batches: PendingBatch) -> np.ndarray:
    fragments = _trim(kit, batches)
    return fragments.read[match(payloads, fragments.bases).fragment]


def _split(assembly: Assembly, shard: np.ndarray, shards: int) -> list[Assembly]:
    order = np.argsort(shard, kind="stable")
    return [assembly.take(own) for own in np.split(order, np.cumsum(np.bincount(shard, minlength=shards))[:-1])]


def _run_shard(
    pieces: list[Assembly], known: KnownPayloads | None, steps: Sequence[ContigStep], setting: _Setting
) -> tuple[Assembly, tuple[_Size, list[Oligos], float | None]]:
    found: list[Oligos] = []

    def trusted() -> np.ndarray:
        return np.concatenate([part.payloads[part.confidence >= TRUSTED] for part in found])

    work = _ContigWork(Assembly.joined(pieces), setting, found.append, trusted)
    if known:
        work.drop_fitting(known)
    unrepeated, rest = work.run(steps, Orders(), setting.model.learnt), work.rest()
    return rest, (_Size.of(rest), found, unrepeated)
