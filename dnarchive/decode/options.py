"""The thresholds by which the driver and the policies decide, and the sizes by which a restore cuts up its work.

Those that tune a single stage stand beside it. Work is counted in the tree search's prefixes × bases, so that a restore
of given reads decides the same on any machine. One CPU second is about 30 million.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecodeOptions:
    # When a deep run gets an attempt before its input ends. If that succeeds, later reads need not be kept.
    early_attempt_reads: int = 1_500_000  # pending, at least
    early_attempt_depth: float = 6  # pending reads for each oligo, at least
    early_attempt_growth: float = 2  # of the reads, before the next
    stop_early_growth: float = 1.25  # the same with --stop-early
    concatemer_gain: float = 1.02  # in payloads matched, for payloads that lie back to back to be located again
    stray_tags: int = 8  # reads with a descriptor's tag and no archive, at which a further archive is sought,
    stray_tag_share: float = 0.03  # and so many more for each read of a known descriptor

    # A tube of many archives, whose reads are sorted into bins by their primers.
    overlapping_share: float = 0.2  # of the sorted reads; if so many are left unsorted, they are sorted by overlaps
    overlap_rounds: int = 5  # at most. Each reaches about a fragment further from the primers.
    overlap_gain: float = 0.02  # of the unsorted reads, that a round must sort for another to follow
    few_failures: int = 8  # archives; so few each get a second attempt, with the unsorted reads and a whole run's work
    unsorted_gain: float = 2  # times its shortfall; if so many unsorted reads may be an archive's, it gets one anyway
    unsorted_share: float = 0.15  # of an archive's sorted reads; so many unsorted ones are worth it for the margin
    few_rivals: int = 5  # archives with the same primers. More are sorted by their codes, and get no first pass.
    faint_depth: float = 0.05  # of the deepest archive's; one with less is only carried over, if PCR picked that one
    blind_archives: int = 4  # so many that a catalogue lists are sought among unsorted reads that show none of them
    bare_bin_share: float = 0.05  # of the fullest bin's reads; in a bin with fewer, no descriptor is pieced together

    # Whole reads or fragments, by the share of the descriptor's reads that reach both its ends.
    surely_whole: float = 0.96
    very_noisy: float = 0.15  # errors a base, at which whole reads often hide an end,
    noisy_whole: float = 0.5  # so that this share will do

    # What is done even though the files verify, because it is cheap and makes the counts truer.
    few_pending: int = 100_000  # so few reads are still grouped or joined
    few_left: int = 5000  # so few windows or contigs get the moderate steps too
    large_run_margin: float = 0.05  # of the oligos: with so many spare, a large run's cheap search ends

    # When a step is left out.
    learns_context: bool = True  # of the errors, for the wider searches; a benchmark compares them without
    many_windows: int = 100_000  # more are voted on before they are searched, and grouped with less effort
    hopeless_lone_reads: float = 2.5  # times the code's redundancy that the usual read needs
    searched_unknown: int = 1  # bases that every read lacks; more crowd a narrow search, so groups are voted on too
    searched_free_bits: int = 7  # of such bases, that no check tells; with more, a search finds as much wrong as right
    regrouping_gain: float = 5  # a costly grouping of many gives at most so many times the oligos of the one before
    fallback_gain: float = 25  # where reads are whole, joining gives at most so many times what its first steps do
    costly_contig_gain: float = 0.12  # of the oligos needed: about the most that costly steps add to fragments

    # When a search ends.
    optimism: float = 3.0  # a long shot ends when so many times its expected yield would still fall short
    luck: int = 2  # oligos that a sample is credited with, so that a small one ends nothing by chance
    wider_gain: float = 1.25  # times what a search of lone reads gave: about what the next wider one will
    least_voted: float = 0.2  # of the groups; if their vote gives fewer oligos, the search is left to do it all
    least_step_work: float = 4e8  # that a step above the cheap ones may spend on a small pool,
    step_work_per_oligo: float = 1e5  # and on a large one
    likely_groups: int = 2  # for each missing oligo; of very many groups, the rest are mostly strays
    lone_turbo_yield: float = 0.005  # down to which the turbo loop is still far cheaper than a search

    # The thorough policy.
    negligible_margin: float = 0.002  # of the oligos: no work is spent on so little
    work_per_spare: float = 3e6  # that one more oligo of margin is worth
    small_margin: float = 0.006  # of the oligos. A search that gives less in all
    brief_work: float = 1e8  # is worth so much,
    work_per_small_spare: float = 1.5e5  # or so much for each oligo

    # The live policy: when to attempt. One that fails is mostly wasted, so early ones only feed the forecast.
    first_depth: float = 0.25
    measuring_growth: float = 3  # of the reads, from one attempt that only measures to the next
    measuring_share: float = 0.85  # of the forecast, or at first of the oligos: with fewer reads, one only measures
    trusted_share: float = 0.5  # of the forecast: with fewer reads it is not trusted,
    checking_share: float = 0.7  # and is checked at this share
    aim: float = 0.945  # of a trusted forecast. An attempt that comes too soon does work that the next would have to.
    foreign_caution: float = 0.25  # raises the aim by this times the foreign share, since those reads cost every time
    near_miss: float = 0.07  # of the oligos needed. An attempt that lacks more has shown a trusted forecast wrong.
    growth_after_misses: tuple[float, ...] = (1.02, 1.02, 1.2, 1.5, 2, 3)  # the least, by the number of such attempts
    backlog_depth: float = 5  # while more reads lie ready, they are cheaper than an attempt below this depth,
    backlog_growth: float = 1.5  # or before so many times the reads that made one due
    most_passes: float = 2.0  # an archive's attempts together take at most so many times the run's reads

    # The live policy: what to spend.
    live_optimism: float = 1.2
    live_work_per_oligo: float = 3e4  # about what a plain restore spends, so that such work is only done sooner
    pilot_share: float = 1 / 8  # of a search's work, in an attempt that only measures
    pilot_work: tuple[float, float] = (6e5, 4e6)  # the least and the most
    easily_grouped: float = 0.08  # errors a base; with fewer, a better grouping would hardly change the forecast
    overtaking_growth: float = 0.03  # of the run, during an attempt: so many new reads give more than a long shot
    nearly_done: float = 0.005  # of the oligos needed: a search for so few is quicker than another attempt

    # The pace of a watch. Only its pauses count as time.
    pause_seconds: tuple[float, float] = (0.2, 10.0)  # between two looks at the folder: the least and the most
    pause_share: float = 0.01  # of the time watched so far
    looking_share: float = 0.004  # of a core, at most, however many files there are
    gathered_share: float = 0.03  # of the reads so far. Fewer wait for more, since each batch has a fixed cost,
    gathering_share: float = 0.05  # but only for this share of the time so far
    quiet_seconds: float = 10.0  # without a read, after which every step is tried,
    quiet_waits: float = 2.0  # unless so many times the longest wait so far is more
    settling_seconds: tuple[float, float] = (1.0, 10.0)  # to wait after the run's summary; if files are unfinished

    # Memory.
    pending_memory_bytes: int = 96 << 20  # of pending reads; the rest goes to disk
    held_memory_bytes: int = 64 << 20  # the same for what one stage hands to the next
    waiting_bases: int = 256 << 20  # of sorted reads, until their bins have enough for a batch
    sampled_reads: int = 32_768  # in which floods, adapters and breaks are sought
    flood_thinning_reads: int = 1_500_000  # pending, from which on a flood would swell the shards
    unsharded_bases: int = 64_000_000  # of fragments; more are joined in shards
    chained_bases: int = 1_000_000_000  # chains need all contigs in one place, so more than this get none

    # Tasks.
    task_reads: int = 150_000  # at most
    fewest_tasks: int = 16  # into which the pending reads are cut
    bin_batch_bases: int = 2 << 20  # of one bin's reads, for the first pass,
    first_bin_bases: int = 1 << 18  # and for its first, which only has to show a descriptor
    side_by_side_reads: int = 100_000  # pending; bins with fewer are attempted on a core each
    task_work: float = 4e6
    usual_tasks: int = 24  # a search with more work than so many hold has larger ones, after a few small ones
    sketch_shard_bytes: int = 64 << 20
    group_shard_bases: int = 25_000_000
    fragment_shard_bases: int = 16_000_000
    live_batch_bases: int = 2 << 20  # at most
    piece_bytes: int = 64 << 20  # of a plain file, for one task on a cluster
    whole_source_bytes: int = 32 << 20  # on disk, for one task to read whole. A larger one is cut, or read in parts
    part_bases: int = 24 << 20  # of this size

    def step_work(self, oligos: int, share: float = 1.0) -> float:
        """For an archive with this `share` of its run."""
        return max(self.least_step_work * share, self.step_work_per_oligo * oligos)


DEFAULT_OPTIONS = DecodeOptions()
