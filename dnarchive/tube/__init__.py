"""A tube beside its design: what its reads show of each oligo, and what would make it whole again.

designs         a pool's file as names and oligos, and the archives in it
matching        finds each read's oligo
tally           counts those, and keeps a sample of the reads
read_errors     aligns that sample
molecule_ends   where its molecules end
abundance       tells lost oligos from those that the run missed
causes          what the lost ones have in common
fitting         all of that as a channel
delivery        and that against the plan
comparison      the result
rebuilding      the design, where there are only reads
refilling       new oligos for the lost ones
"""
