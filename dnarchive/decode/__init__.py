"""Reads in, each archive's container out. Start with `driver`: it says what is tried, in which order, and why it stops.

restorer       the object that takes reads and gives results
driver         the steps, and the rules that end them
policy         what differs between a plain, a thorough and a live restore
options        every threshold of those rules
first_pass     every read, once, as it comes; `cluster_pass` is the same on Dask
sorting        reads that the first pass left unsorted are moved to their archives' bins
whole          the work of the steps on whole reads
fragments      and on reads of broken molecules
steps          what passes between the driver and those two
floods         at the end: which reads were of floods
run_stats      the measured channel, and whether more reads would help
stages         the algorithms
values         what the stages take and give
state          what has been learnt so far
"""
