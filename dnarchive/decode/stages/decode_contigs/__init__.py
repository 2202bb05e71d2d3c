"""Decode contigs. No primer need show where the payload lies in one, or on which strand: the code is the judge.

`contig_decoder` tries the likely places. `chains` links contigs that are too short, across overlaps too short to trust.
"""
