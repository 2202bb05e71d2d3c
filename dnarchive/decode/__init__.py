"""Batches of reads in, the oligos of each archive out."""
