"""Group the windows that are reads of one oligo, on either strand.

`clustering` is the entry, with two ways to find links. `union_find` joins either's, and needs only their numbers.

    few windows    `kmer_index` proposes neighbours, and `links` confirms them. `surplus` leaves out most of a flood.
    many windows   `plan_shards` chooses k-mers, `sketches` sends windows to shards, and `shard_links` compares them.
"""
