"""Tell which reads of a sample are of a flood: near-identical or low-complexity reads in great numbers.

`artefacts` judges each read alone, by `dimers` and `repeats`. `amplified` finds the reads that are near-identical.
"""
