"""Decode each read alone: `recognise` spots reads of known oligos, and `single_reads` decodes the others."""
