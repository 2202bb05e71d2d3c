"""Store files in DNA, and get them back from sequencing reads alone."""
