"""Sequencing files in, batches of reads out."""
