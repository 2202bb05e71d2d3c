"""What a restore has learnt so far. Each piece has one owner, and changes only through that owner's methods.

run_state           the run, and the part of it that one archive has to do with
archive_state       an archive's oligos and repaired container
archive_estimates   an archive's error rates, and what flanks its payloads
context_estimate    how the errors depend on the bases, the qualities and the strand around them
bins                the primer pairs that reads are sorted by, and the sorted reads that wait for a batch
pending             what became of each read, and the reads that may still yield an oligo
run_sample          a sample of all reads, and the kit that it shows
journal             the state folder
"""
