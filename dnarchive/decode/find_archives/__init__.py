"""Find the archives in a run, by the descriptor oligos that every pool holds.

`tags` spots the reads that may be of a descriptor, `tagged_reads` cuts them out, and `finder` decodes them.
Where no read holds a whole descriptor, `baits` fishes for its fragments.
"""
