"""Join the fragments of each oligo into a contig, from either strand and any place.

In each round of `assembly`, `overlaps` finds and aligns the overlaps, and `layout` makes contigs of them.
"""
