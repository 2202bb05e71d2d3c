"""Group the windows that are reads of one oligo, on either strand.

`clustering` is the entry: `kmer_index` proposes neighbours, `links` confirms them, and `union_find` joins the links.
Another way to find links, such as within shards, is a module beside `links`: `union_find` needs only their numbers.
`surplus` spares a grouping most of the windows of a flood.
"""
