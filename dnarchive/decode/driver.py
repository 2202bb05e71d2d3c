"""What is tried on a read, in which order, and why it stops.

1. As it streams in, each read is decoded alone (`first_pass`), if a sample of its batch shows that to pay. If not, or
   if that fails, it stays pending.
2. An archive gets an attempt at the pending reads (`Driver`) at the end of the input. It gets one sooner if they pile
   up, or if they may be enough in a watch or with `--stop-early`. Several archives first get a cheap attempt each.
   In a collection, an attempt takes only the reads that were sorted into the archive's bin (`sorting`).
3. The attempt tries each read alone once more, and then takes those left through WHOLE_STEPS. If most molecules are
   broken, it takes them through FRAGMENT_STEPS instead. If the last attempt falls short, the other kind follows.
   Whole reads that were corrected for bad cycles or cropping are then also tried as they came.
4. Steps rise in cost, until `reason_to_end` has one. Mostly it is that the files verify. Narrow searches go by the
   quick error model. Before a wider one, the errors' context is learnt from the reads that have been decoded so far.
5. A step's search runs a task at a time. Those done are a sample of the rest, by which `reason_to_stop` judges it.
   A long shot is a search that seldom gives much: a costly one, or one on lone reads. It stops if it cannot suffice.

The numbers are in `options`, and `policy` has what differs between a plain, a thorough and a live restore.
Each decision is logged, which `--verbose` shows.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

import numpy as np

from dnarchive.codes.beam import Beam
from dnarchive.decode.fragments import FragmentReads, measure_fragments, spot_undecoded
from dnarchive.decode.policy import Plain, SearchSample, Standing
from dnarchive.decode.stages.decode_contigs.contig_decoder import ContigMethod, SearchedReads
from dnarchive.decode.stages.decode_groups import Vote
from dnarchive.decode.stages.group_reads.clustering import Effort
from dnarchive.decode.stages.join_fragments.assembly import Round
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.context_estimate import ContextEstimate
from dnarchive.decode.state.pending import USUAL_READ
from dnarchive.decode.state.run_state import RunPart
from dnarchive.decode.steps import ContigStep, Orders, Regrouping, Search, Step, StepCost, Tally, WholeStep, log
from dnarchive.decode.values.contigs import LOW_NOISE
from dnarchive.decode.values.oligos import BITS_PER_ERROR
from dnarchive.decode.whole import WholeReads
from dnarchive.progress import Progress
from dnarchive.runners.protocol import Runner

CHEAP, MODERATE, COSTLY = StepCost

# An `Effort` is the shared k-mers wanted for two reads of one oligo, and the comparisons that each read may cost.
_QUICKLY = Regrouping(Effort(4.0, 150, 0.02), Effort(1.5, 150, 0.08), 5, only_to_decode=True)
_CLOSELY = Regrouping(Effort(6.0, 500), Effort(5.0, 500, 0.02), 20)
_FULLY = Regrouping(Effort(12.0, 1500), Effort(10.0, 1500, 0.005), np.inf)
# A `Beam` is a tree search, by its width. The numbers after it are the fewest and the most reads of a group that it
# takes. Searching a group as one molecule keeps an error that all its reads share from outvoting the code.
WHOLE_STEPS = (
    WholeStep("Group the reads", CHEAP, regroup=_QUICKLY),
    WholeStep("Vote in each group", CHEAP, Vote(8), 3),
    WholeStep("Search groups narrowly", CHEAP, Beam(12, 8.0), 3),
    WholeStep("Turbo-decode lone reads and pairs", MODERATE, None, 1, 2, turbo=True),
    WholeStep("Search pairs narrowly", MODERATE, Beam(16, 9.0), 2, 2, likely_only=True),
    WholeStep("Search groups", MODERATE, Beam(64, 11.0), 2, likely_only=True),
    WholeStep("Regroup closely, and search", MODERATE, Beam(192, 13.0), 2, regroup=_CLOSELY),
    WholeStep("Search each group as one molecule", MODERATE, Beam(160, 12.0, as_one=True), 2),
    WholeStep("Search lone reads", MODERATE, Beam(128, 12.0), 1, 1),
    WholeStep("Regroup fully, and search widely", COSTLY, Beam(768, 16.0), 2, regroup=_FULLY),
    WholeStep("Search lone reads widely", COSTLY, Beam(2048, 16.0), 1, 1),
    WholeStep("Search each group widely as one molecule", COSTLY, Beam(1024, 16.0, as_one=True), 3),
    WholeStep("Regroup fully, and search widest", COSTLY, Beam(6144, 21.0), 2, regroup=_FULLY, last_resort=True),
    WholeStep("Search lone reads widest", COSTLY, Beam(8192, 20.0), 1, 1, last_resort=True),
)

# A `Round` joins contigs. Its last number is the bits by which an overlap must beat chance, so later ones are bolder.
# A `ContigMethod` tries so many places for the payload in each contig.
_AS_IS = ContigMethod(8)  # the consensus must be a codeword
_NARROW = ContigMethod(2, Beam(16, 9.0), SearchedReads.MOLECULES)
_USUAL = ContigMethod(4, Beam(64, 11.0), SearchedReads.MOLECULES)
_WIDE = ContigMethod(8, Beam(512, 16.0), SearchedReads.MOLECULES)
_WIDEST = ContigMethod(4, Beam(4096, 20.0), SearchedReads.MOLECULES)
_USUAL_ON_READS, _WIDE_ON_READS = (one._replace(places=4, reads=SearchedReads.READS) for one in (_USUAL, _WIDE))
_IN_MANY_PLACES = _USUAL._replace(places=8)
_ON_CONSENSUS = ContigMethod(32, Beam(32, 10.0)), ContigMethod(4, Beam(192, 13.0))
_QUICK, _REJOINING = (_AS_IS, _NARROW), Round(0.5, 4, 12)
FRAGMENT_STEPS = (
    ContigStep("Join long overlaps", CHEAP, Round(0.12, 2, 16), (_AS_IS,)),
    ContigStep("Join again, and search narrowly", CHEAP, Round(0.12, 3, 14), _QUICK, same_shards=True),
    ContigStep("Join shorter overlaps", MODERATE, Round(0.5, 4, 11), _QUICK),
    ContigStep("Undo weak joins", MODERATE, _REJOINING, _QUICK, loosening=True, same_shards=True),
    ContigStep("Rejoin", MODERATE, _REJOINING, _QUICK, same_shards=True),
    ContigStep("Undo weak joins again", MODERATE, _REJOINING, _QUICK, loosening=True),
    ContigStep("Rejoin again", MODERATE, _REJOINING, same_shards=True),
    ContigStep("Join the shortest overlaps", MODERATE, Round(2.0, 8, 9), (_AS_IS, _IN_MANY_PLACES), same_shards=True),
    ContigStep("Search with every read", MODERATE, None, (_USUAL_ON_READS,), same_shards=True),
    ContigStep("Search each consensus", MODERATE, None, _ON_CONSENSUS, same_shards=True),
    ContigStep("Chain short contigs", MODERATE, chaining=14, on_chains=(_AS_IS,)),
    ContigStep("Chain further, and search", COSTLY, chaining=20, on_chains=(_AS_IS, _USUAL)),
    ContigStep("Search widely", COSTLY, None, (_WIDE, _WIDE_ON_READS)),
    ContigStep("Chain furthest", COSTLY, chaining=24, on_chains=(_AS_IS, _WIDE._replace(places=2)), last_resort=True),
    ContigStep("Search widest", COSTLY, None, (_WIDEST,), last_resort=True),
)


def reason_to_end(step: Step, now: Standing, policy: Plain, most_cost: StepCost) -> str | None:
    """Why neither this step nor any later one is taken."""
    if not now.left:
        return "nothing is left to try"
    if step.cost > most_cost:
        return f"this attempt takes no {step.cost.name.lower()} steps"
    if now.is_enough:
        if not policy.wants_margin(now):
            return "the files verify"
        return "the files verify, and the last steps cost too much for the margin alone" if step.last_resort else None
    if isinstance(step, ContigStep) and (step.is_long_shot or (policy.is_live and not step.joining)):
        reach = max(policy.options.costly_contig_gain * now.pool.data_oligos, 2 * now.last_gain)
        if now.shortfall > reach:
            return f"the steps left would hardly add more than {reach:,.0f} oligos"
    is_joined = isinstance(step, ContigStep) and step.loosening
    if is_joined and now.shortfall > policy.options.fallback_gain * (now.fallback_yield + policy.options.luck):
        return "joining gives hardly any oligo that whole reads did not"
    return None


def reason_to_skip(step: Step, now: Standing, policy: Plain) -> str | None:
    if isinstance(step, ContigStep):
        return "chains need all contigs in one place, and they are too many" if step.chaining and now.is_large else None
    if step.is_vote and not (now.is_large or now.unknown_bases > policy.options.searched_unknown):
        return "the groups are few enough to search"
    if isinstance(step.method, Beam) and now.free_bits > policy.options.searched_free_bits:
        return "the bases that every read lacks leave more words than a search can list"
    profile = now.pool.profile
    bits_needed, bits = profile.length * now.error_rate * BITS_PER_ERROR, profile.redundancy + profile.checksum_bits
    if step.is_on_lone_reads and bits_needed > policy.options.hopeless_lone_reads * bits:
        return "one read has too many errors for the code"
    return policy.reason_to_skip(step, now)


def reason_not_to_regroup(step: Step, now: Standing, policy: Plain, last_regrouping_gain: int) -> str | None:
    if not (isinstance(step, WholeStep) and step.regroup and step.cost == COSTLY):
        return None
    if now.is_enough:
        return "the files verify"
    falls_short = policy.options.regrouping_gain * last_regrouping_gain < now.shortfall
    return "the last grouping gave too little" if falls_short and now.left > policy.options.many_windows else None


def is_worth_learning(step: Step, now: Standing, policy: Plain, margin: float) -> bool:
    """Whether the errors' context is learnt for this step. It is not merely to make the counts truer."""
    if not (step.heeds_context and policy.options.learns_context):
        return False
    if policy.is_thorough and now.shortfall <= 0:
        return min(now.left, now.missing) > policy.options.small_margin * now.pool.oligos
    return now.shortfall > 0 or not margin


def margin_to_reach(step: Step, now: Standing, policy: Plain, is_alone: bool) -> float:
    """The share of the oligos that must be spare before files that verify end a step.

    Unless the archive `is_alone` in its run, the reads that it leaves are in the way of the next.
    """
    if not policy.finishes(step, now):
        return 0.0
    is_large_search = isinstance(step, WholeStep) and not step.is_vote and now.is_large
    return policy.options.large_run_margin if is_large_search and is_alone and not policy.is_thorough else np.inf


def reason_not_to_search(step: Step, search: Search, now: Standing, policy: Plain, is_long_shot: bool) -> str | None:
    """A long shot seldom pays, and is worth its work only if it can make up the whole shortfall."""
    must_suffice = step.cost == COSTLY or (isinstance(step, ContigStep) and step.chaining)
    if must_suffice and search.most_gain < now.shortfall:
        return "they are too few to make up the shortfall"
    if now.is_enough and not policy.wants_margin(now):
        return "the files verify"
    return "new reads lie ready, which give more for less" if is_long_shot and policy.is_overtaken(now) else None


def reason_to_stop(step: Step, sample: SearchSample, now: Standing, policy: Plain, is_long_shot: bool) -> str | None:
    """Why a search ends after this sample of it."""
    if isinstance(step, WholeStep) and step.is_vote and sample.words < policy.options.least_voted * sample.tried:
        return "too few votes give a codeword"
    if not policy.pays(sample, now):
        if now.is_enough:
            return "more margin is not worth the work" if policy.wants_margin(now) else "the files verify"
        if policy.only_measures:
            return "that sample is enough for a forecast" if sample.ends_pilot else None
        expected = sample.expected(policy.options.luck)
        if is_long_shot and min(policy.optimism * expected, _last_hope(step, sample, now, policy)) < now.shortfall:
            return f"the rest would give about {expected:,.0f} of the {now.shortfall:,} oligos lacking"
    return "new reads lie ready, which give more for less" if is_long_shot and policy.is_overtaken(now) else None


def _last_hope(step: Step, sample: SearchSample, now: Standing, policy: Plain) -> float:
    """The most that a last resort and the one after it can give. Earlier steps have wider ones to hope for."""
    if not (isinstance(step, WholeStep) and step.last_resort):
        return np.inf
    return sample.at_most(policy.options.luck) + (
        0 if step.is_on_lone_reads else policy.options.wider_gain * now.lone_yield
    )


def sample_of(search: Search, tallies: Sequence[Tally], missing: Sequence[int], pilot: int | None) -> SearchSample:
    """From the tally and the oligos missing before the first task, and after each."""
    # Where the best items come first, the yield falls, and only the later half tells what is to come.
    start = (len(tallies) - 1) // 2 if search.is_best_first else 0
    first, last = tallies[start], tallies[-1]
    untried, gained = (last.total - last.done) * search.parts, missing[start] - missing[-1]
    ends_pilot = pilot is not None and last.done >= pilot
    return SearchSample(last.done - first.done, untried, gained, last.work - first.work, last.words, ends_pilot)


def _purpose(now: Standing, margin: float) -> str:
    if now.is_enough:
        return "for the margin"
    if now.shortfall > 0 and not now.is_verified:
        return f"since the oligos are {now.shortfall:,} short"
    return "since that is cheap, and makes the counts truer" if margin else "since the files do not verify yet"


def standing(archive: ArchiveState, run: RunPart) -> Standing:
    reads, pool = run.reads, archive.descriptor
    depth = max(reads.total, reads.bases_kept / USUAL_READ) / pool.oligos
    counts = archive.missing(), archive.shortfall(), archive.complete, run.whole.reads.total, reads.pending
    faults = sum(archive.errors.rates()), len(archive.unknown_bases), archive.free_bits
    return Standing(pool, *counts, depth, *faults, run.share)


class Driver:
    """One archive's attempts at the pending reads."""

    def __init__(self, archive: ArchiveState, run: RunPart, runner: Runner, policy: Plain, progress: Progress) -> None:
        self._archive, self._run, self._runner, self._policy, self._progress = archive, run, runner, policy, progress
        self._options = policy.options
        self._spare_for_repair, self._few_pending = 0, policy.options.few_pending * run.share
        self._lone_yield = 0.0

    def attempt(self, most_cost: StepCost, reason: str) -> None:
        archive = self._archive
        kind = "measuring" if self._policy.only_measures else type(self._policy).__name__.lower()
        name = f"Archive {archive.descriptor.label}: {kind} attempt on {self._run.reads.pending:,} reads"
        with self._logged(f"{name}, up to {most_cost.name.lower()} steps, since {reason}", depth=0):
            if not self._seems_whole() and measure_fragments(archive, self._run, is_last=False).is_mostly_broken:
                self._from_fragments(most_cost, "most molecules are broken")
                if most_cost == COSTLY and (not archive.complete or self._wants_margin()):
                    # Only reads that were too noisy to join can gain from the costly steps.
                    cost = COSTLY if self._now().error_rate > LOW_NOISE else MODERATE
                    self._from_whole_reads(cost, "some that are left may be whole")
            else:
                self._from_whole_reads(most_cost, "most molecules are whole")
                if most_cost == COSTLY and not archive.complete and archive.cycles.alter_reads:
                    with archive.ignoring_cycles():
                        self._from_whole_reads(MODERATE, "some that are left may be of a lane without that fault")
                if self._may_hold_fragments(most_cost):
                    # Short reads may join only in the last steps, so those are spared only where the reads are whole.
                    reason = "some that are left may be of broken molecules"
                    self._from_fragments(most_cost, reason, is_fallback=self._seems_whole())

    def attempt_concatemers(self) -> None:
        """Where payloads lie back to back, the oligos that one attempt decodes place their neighbours in the next."""
        archive = self._archive
        for cost in CHEAP, MODERATE:
            before = -1
            while archive.layouts[0].back_to_back and archive.payloads_read > self._options.concatemer_gain * before:
                before = archive.payloads_read
                self.attempt(cost, "payloads lie back to back, and known ones place their neighbours")

    def _seems_whole(self) -> bool:
        is_noisy = self._now().error_rate >= self._options.very_noisy
        return self._archive.whole_share >= (self._options.noisy_whole if is_noisy else self._options.surely_whole)

    def _may_hold_fragments(self, most_cost: StepCost) -> bool:
        """Whether the reads left are worth joining, to restore the archive or to count them."""
        archive, pending = self._archive, self._run.reads.pending
        if not pending or (self._seems_whole() if archive.complete else most_cost < COSTLY):
            return False
        if measure_fragments(archive, self._run).is_whole:
            return False
        is_worth_counting = pending <= self._few_pending or self._wants_margin()
        return not archive.complete or (archive.shows_breaks and is_worth_counting)

    def _from_whole_reads(self, most_cost: StepCost, reason: str) -> None:
        archive, are_many = self._archive, self._run.reads.pending > self._few_pending
        with self._logged(f"Decode each read alone, since {reason}"):
            if are_many and archive.shortfall() <= 0:
                archive.repair()
            are_needed = not (are_many and archive.complete) or self._wants_margin()
            reads = WholeReads(archive, self._run, self._runner, self._progress, keeps_failures=are_needed)
        self._run_steps(reads, WHOLE_STEPS, most_cost)
        archive.trust_verified()
        reads.close()
        self._check_files(most_cost)
        if archive.complete and archive.free_bits and not are_many:
            spot_undecoded(archive, self._run, self._runner)

    def _from_fragments(self, most_cost: StepCost, reason: str, is_fallback: bool = False) -> None:
        with self._logged(f"Trim the reads to fragments, since {reason}"):
            fragments = FragmentReads(self._archive, self._run, self._runner, self._progress)
        self._run_steps(fragments, FRAGMENT_STEPS, most_cost, is_fallback)
        fragments.close()
        self._check_files(most_cost)
        spot_undecoded(self._archive, self._run, self._runner)

    def _run_steps(
        self, reads: WholeReads | FragmentReads, steps: Sequence[Step], most_cost: StepCost, is_fallback: bool = False
    ) -> None:
        archive, policy, self._spare_for_repair = self._archive, self._policy, 0
        # In a concatemer, an old read gives new windows, so every group is searched again.
        remembers, shortfall, regrouping_gain = not archive.layouts[0].back_to_back, archive.shortfall(), 0
        missing = archive.missing()
        while steps:
            (step, *with_it), steps = reads.next_steps(steps)
            now = self._now()._replace(left=reads.left, is_large=reads.is_large(step))
            margin = margin_to_reach(step, now, policy, is_alone=len(self._run.archives) == 1)
            is_enough = not margin and step.cost <= most_cost and self._verifies(eagerly=True)
            now = now._replace(is_enough=is_enough, is_verified=archive.complete, last_gain=shortfall - now.shortfall)
            if is_fallback:
                now = now._replace(fallback_yield=missing - now.missing)
            shortfall = now.shortfall
            if reason := reason_to_end(step, now, policy, most_cost):
                log.debug("  No further steps, since %s.", reason)
                return
            if reason := reason_to_skip(step, now, policy):
                log.debug("  %s: skipped, since %s.", step.name, reason)
                continue
            with self._logged(f"{'; '.join(one.name for one in (step, *with_it))}, {_purpose(now, margin)}"):
                reason = reason_not_to_regroup(step, now, policy, regrouping_gain)
                if reason and isinstance(step, WholeStep):
                    log.debug("    The groups stay as they are, since %s.", reason)
                    step = step._replace(regroup=None)
                first_new_read = policy.first_new_read(step) if remembers else 0
                if any(is_worth_learning(one, now, policy, margin) for one in (step, *with_it)):
                    self._learn(reads.context())
                orders = Orders(partial(self._search, step, margin), is_enough, first_new_read)
                if reads.run([step, *with_it], orders) and remembers:
                    policy.note_searched(step, self._run.reads.next_id)
            if isinstance(step, WholeStep) and step.regroup:  # the same effort would give the same groups again
                regrouping_gain = 0 if step.cost == COSTLY else now.missing - archive.missing()
        log.debug("  No further steps, since there are none.")

    def _learn(self, context: ContextEstimate) -> None:
        if context.is_due:
            self._progress.stage("Learning the run's errors")
            errors = context.learn(self._archive.errors.noise())
            outcome = (
                f"{errors.bits_after:.1f} with their context" if context.learnt else "and their context tells little"
            )
            log.debug("    The errors of a read come to %.1f bits, %s.", errors.bits_before, outcome)

    def _search(self, step: Step, margin: float, search: Search) -> int:
        """Run it as far as it pays. Gives the items that were tried."""
        if not search.size:
            return 0
        policy, now = self._policy, self._now(margin)
        is_long_shot = search.are_strays or (step.is_long_shot and not margin)
        if reason := reason_not_to_search(step, search, now, policy, is_long_shot):
            log.debug("    %s not tried: %s, since %s.", search.items.capitalize(), f"{search.size:,}", reason)
            return 0
        pilot, tallies, missing = policy.pilot(step, search, is_long_shot), [Tally(0, 0, 0)], [now.missing]
        with closing(search.tasks(pilot)) as tasks:
            for tally in tasks:
                now = self._now(margin)
                tallies.append(tally)
                missing.append(now.missing)
                sample = sample_of(search, tallies, missing, pilot)
                policy.note_sample(step, sample)
                if isinstance(step, WholeStep) and step.is_on_lone_reads:
                    self._lone_yield = sample.gained + sample.expected(self._options.luck)
                if reason := reason_to_stop(step, sample, now, policy, is_long_shot):
                    break
        done, _, work, _ = tallies[-1]
        ending = f" Stopped, since {reason or 'the step may spend no more'}." if done < search.size else ""
        if ending or search.parts == 1:
            tried = f"{search.items.capitalize()} tried: {done:,} of {search.size:,}"
            log.debug("    %s. Oligos: %s. Work: %.2g.%s", tried, f"{missing[0] - missing[-1]:+,}", work, ending)
        return done

    def _now(self, margin: float = np.inf) -> Standing:
        """It is enough if the files verify, and this share of the oligos is spare."""
        now = standing(self._archive, self._run)
        is_enough = (not margin or -now.shortfall >= margin * now.pool.oligos) and self._verifies()
        return now._replace(is_enough=is_enough, is_verified=self._archive.complete, lone_yield=self._lone_yield)

    def _wants_margin(self) -> bool:
        return self._policy.wants_margin(self._now())

    def _verifies(self, eagerly: bool = False) -> bool:
        """A repair that fails is costly. So the next waits for more spare oligos, unless it is tried `eagerly`."""
        archive, spare = self._archive, -self._archive.shortfall()
        if not archive.complete and spare >= (0 if eagerly else self._spare_for_repair):
            archive.repair()
            self._spare_for_repair = 2 * spare + 4 * archive.descriptor.blocks
        return archive.complete

    def _check_files(self, most_cost: StepCost) -> None:
        """Some may verify though oligos are short. Only for `--only` is that tried if another attempt follows."""
        archive = self._archive
        is_repeated = most_cost < COSTLY and (self._policy.is_live or archive.layouts[0].back_to_back)
        if self._run.only or not (is_repeated and archive.shortfall() > 0):
            self._progress.stage("Checking the files")
            archive.repair()

    @contextmanager
    def _logged(self, decision: str, depth: int = 1) -> Iterator[None]:
        """Logs it at once, so that a slow step shows, and then its cost and yield."""
        archive = self._archive
        log.debug("%s%s.", "  " * depth, decision)
        start, missing = time.perf_counter(), archive.missing()
        yield
        shortfall, files = archive.shortfall(), "; the files verify" if archive.complete else ""
        state = f"{abs(shortfall):,} {'short' if shortfall > 0 else 'spare'}{files}"
        gain, seconds = f"{missing - archive.missing():+,}", time.perf_counter() - start
        log.debug(
            "%s took %.2f s. Oligos: %s, now %s.", "    This step" if depth else "The attempt", seconds, gain, state
        )
