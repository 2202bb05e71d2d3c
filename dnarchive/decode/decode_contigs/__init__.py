"""Decode contigs. No primer need show where the payload lies in one, or on which strand: the code is the judge.

`placements` ranks the places, `tracks` packs a contig's fragments into windows, and `contig_decoder` tries them.
`bridges` chains the contigs that are too short, across overlaps too short to trust.
"""
