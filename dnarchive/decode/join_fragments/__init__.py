"""Join the fragments of each oligo into a contig, from either strand and any place.

`assembly` is the entry. In each of its rounds, `seed_index` proposes overlaps, `find_overlaps` aligns them, `layout`
joins them with their offsets, and `drafts` and `votes` give each contig a consensus for the next round.
`loosening` undoes the joins that a chimera may have made. `matching` places fragments on oligos that are known.
`shared_kmers` tells which of very many sequences must be in one shard for all that.
"""
