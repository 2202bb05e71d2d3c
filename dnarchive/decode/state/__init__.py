"""What a restore has learnt so far. Each piece has one owner, and changes only through that owner's methods.

run_state           the run, and each archive's oligos and repaired container
archive_estimates   an archive's error rates, and what flanks its payloads
pending             what became of each read, the reads that may still yield an oligo, and a sample of all
journal             the state folder
"""
