"""The algorithms of a restore. A stage takes values and gives values, and imports no other stage.

    sort_reads         in a tube of many archives, primers and overlaps tell which one each read is of
    find_archives      reads of descriptor oligos tell which archives there are, and their codes
    learn_cycles       those reads show which of the sequencer's cycles are bad, in which mate
    locate_payloads    primers, adapters or a read's own ends place each payload in a window
    decode_singles     a window is recognised as a known oligo, or decoded alone
    group_reads        the windows left are clustered by oligo
    decode_groups      each group is decoded jointly
    trim_reads         where molecules are broken: primers, adapters and tails are cut from the reads left
    join_fragments     those that overlap become contigs, and those of known oligos are matched to them
    decode_contigs     the code finds the payload in each contig, and judges the joins that are too short to trust
    measure_fragments  the matches give lengths, breaks and error rates
    repair_blocks      Reed-Solomon fills in the oligos that are missing, and SHA-256 has the last word
    label_floods       a sample of the reads left tells what flooded the run, if anything did

Only `find_archives` remembers anything between calls, since a descriptor may need reads from many batches.
"""
