"""From records to batches of reads, in which two mates are one read."""
