"""What a restore has learnt so far. Each piece has one owner, and changes only through that owner's methods.

RunState
    ReadTracker           what became of each read; a ReadStore holds those that are pending
    RunSample             a sample of all reads, and the library kit that it shows
    ArchiveFinder         descriptors, and the tagged reads that are not decoded yet
    ArchiveState          one for each archive: its OligoTable and its repaired container
        ErrorEstimate     error rates, bursts and the worth of quality scores
            DescriptorTally   the reads of each descriptor oligo, and their errors
        FoldEstimate      whether its reads are two mates pasted together
        LayoutEstimate    what flanks its payloads
    Journal               the state folder
"""
