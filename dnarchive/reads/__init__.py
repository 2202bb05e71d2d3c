"""Sequencing files in, batches of reads out.

`find_sources` tells which files hold reads, and which are mates. For a cluster, `cut_sources` cuts the large ones.
`read_run`, in `read_batches`, takes them through:

    opening    paths, streams, tar, zip, compression and text encodings: gives bytes
    parsing    FASTQ, FASTA, SAM, BAM, CRAM, traces and order sheets: gives records, which are reads with titles
    pairing    finds each read's mate, and merges the two: gives named reads
    counting   leaves out the reads that the run holds twice: gives batches of reads

`in_memory` gives such batches of the reads that a program holds.
"""
