"""Markers, forward-backward, LDPC, tree search and Reed-Solomon: arrays in, arrays out."""
