"""Sequencing files in, batches of reads out.

`find_sources` tells which files hold reads, and which are mates. `read_batches` takes one source through:

    opening    paths, streams, compression and text encodings: gives bytes
    parsing    FASTQ, FASTA, BAM and order sheets: gives records, which are reads with their titles
    pairing    finds each read's mate, and merges the two: gives batches of reads
"""
