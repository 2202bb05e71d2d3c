"""Drives the stages: says what runs when, and passes what a stage gives to the state.

resume              opens a run, and replays its journal
first_pass          every read, once, as it comes
broken_descriptors  after the last read: the descriptors that only fragments show
schedule            when an archive gets a turn at the pending reads, and how much it may spend
attempts            the same, in a run that is still being sequenced
live_effort         what such a turn spends
second_pass         a turn at whole reads: they are located, and decoded alone
turn_windows        the windows that failed alone, and how far their decoding has come
choose_steps        the steps of rising cost that they go through
regroup, run_step   what each of those steps runs
fragment_pass       a turn at fragments: whether it is due, and measuring them
held_fragments      trimming and matching
turn_contigs        the contigs that are left, in shards or in one pile
contig_steps        the steps of rising cost that they go through
contig_work         what each of those steps runs on a pile
contig_ledgers      where a pile's oligos go
survey_floods       after the last turn: which reads were of floods
"""
