"""Join the fragments of each oligo into a contig, from either strand and any place.

In each round of `assembly`, `find_overlaps` aligns them, and `layout` makes contigs of them.
"""
