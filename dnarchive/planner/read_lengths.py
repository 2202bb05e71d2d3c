"""The Illumina read lengths that show a whole payload, which depend on where the library makes a read start."""

from dataclasses import dataclass

from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import PAIRED_READ_LENGTH, Channel
from dnarchive.lab.primers import DEFAULT_PRIMERS, Primers
from dnarchive.lab.stages import Library

STRANDS_OVERLAP = 20  # bases that reads of the two strands must share, to be grouped
MATES_OVERLAP = 8  # bases that mates must share if a barcode hides where their payload starts; with 4, some runs fail
BARCODE_ROOM = 12  # bases at a read's start: inline barcodes and UMIs mostly have 6 to 12


@dataclass(frozen=True)
class ReadLengths:
    """The least that will do, in nt, if each read starts with `barcode_room` bases of a barcode or UMI."""

    library: str
    single: int
    paired: int  # of each mate
    single_deeper: int | None  # single reads from both strands, at about twice the depth; None if one strand is read
    barcode_room: int = 0


def read_lengths(length: int, primers: Primers, library: Library, room: int = BARCODE_ROOM) -> ReadLengths:
    """Tagmented inserts are shorter than ligated ones, so the same reads do."""
    is_pcr = library == Library.PCR
    left, right = (0, 0) if is_pcr and primers == DEFAULT_PRIMERS else (len(primers.left), len(primers.right))
    half = room + (left + length + right + 1) // 2
    paired = half + (MATES_OVERLAP // 2 if room else 0)
    if is_pcr:
        return ReadLengths(library, room + left + length, paired, None, room)
    return ReadLengths(library, room + max(left, right) + length, paired, half + STRANDS_OVERLAP // 2, room)


def lengths_to_order(length: int, primers: Primers, channel: Channel | None) -> tuple[ReadLengths, ...]:
    """For the channel's library, or the two usual ones. None for nanopore, which reads whole molecules."""
    if channel and channel.adapters == "nanopore":
        return ()
    if channel and channel.library:
        return (read_lengths(length, primers, channel.library),)
    can_amplify = primers.forward and not (channel and is_broken(channel))
    return tuple(read_lengths(length, primers, kind) for kind in [Library.PCR] * bool(can_amplify) + [Library.LIGATION])


def too_short(length: int, primers: Primers, channel: Channel) -> int | None:
    """The least read length that would do, if the channel's reads are shorter. They hold no barcode."""
    least = read_lengths(length, primers, channel.library or Library.LIGATION, room=0)
    needed = least.paired if channel.paired else least.single_deeper or least.single
    given = channel.read_length or (PAIRED_READ_LENGTH if channel.paired else needed)
    return needed if given < needed and not is_broken(channel) else None
