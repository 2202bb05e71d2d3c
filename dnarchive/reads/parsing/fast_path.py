"""The fast path, for chunks of strictly four-line FASTQ or two-line FASTA. It declines anything else.

One kernel finds the lines and gathers the bases and the qualities into two flat arrays. Another checks and converts
them in a single loop, which the compiler vectorises; a loop a read would spend most of its time on remainders.
"""

import numpy as np

from dnarchive.bases import QUALITY_BINS, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.lanes import memchr, memcmp, memcpy
from dnarchive.jit import inline, kernel
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.parsing.records import HIGHEST_LETTER, LOWEST_LETTER, QualityScale, Records

MIN_CHUNK_BYTES = 1 << 19  # Biopython parses less than this sooner than the kernels load
MIN_MEAN_RECORD_BYTES = 32  # sizes the tables; a chunk of shorter records is declined
LF, CR, AT, PLUS, GREATER = b"\n\r@+>"


def parse_regular(
    text: bytes, last: bool, scale: QualityScale | None, takes_misfits: bool = False
) -> tuple[Records, int] | None:
    """The whole records that `text` starts with, and the bytes that they take. No `scale` means FASTA.

    A misfit is a record whose qualities are not as long as its bases. If it is taken, it has none.
    """
    room = len(text) // MIN_MEAN_RECORD_BYTES + 1
    letters = np.empty(len(text) // 2 if scale and not takes_misfits else len(text), np.uint8)
    qualities = np.empty(len(letters) if scale else 0, np.uint8)
    offsets, titles = np.empty(room + 1, np.int64), np.empty((room, 2), np.int64)
    data = np.frombuffer(text, np.uint8)
    count, used, bare = _gather(data, bool(scale), last, takes_misfits, letters, qualities, offsets, titles)
    if count <= 0 or (last and text[used:].strip()):
        return None
    letters, qualities = letters[: offsets[count]], qualities[: offsets[count]]
    if not _convert_bases(letters):
        return None
    if scale and bare < len(letters):
        known = qualities > 0 if bare else slice(None)
        symbols, scores = letters[known], qualities[known]
        if len(scores) + bare < len(letters) or not LOWEST_LETTER <= scores.min() <= scores.max() <= HIGHEST_LETTER:
            return None
        _add_qualities(symbols, scale.as_phred33(scores))
        if bare:
            letters[known] = symbols
    return Records(ReadBatch(letters, offsets[: count + 1].copy()), text, titles[:count]), used


@inline
def _line(text: np.ndarray, start: int) -> tuple[int, int]:
    """Where the line ends, without its CR, and where the next starts: past the text's end if there is no LF."""
    if start >= len(text):
        return start, len(text) + 1
    found = memchr(text.ctypes.data + np.uintp(start), LF, len(text) - start)
    if found == 0:
        return start, len(text) + 1
    end = int(np.int64(found - text.ctypes.data))
    return (end - 1 if end > start and text[end - 1] == CR else end), end + 1


@inline
def _are_qualities(letters: np.ndarray) -> bool:
    foreign = np.uint8(0)
    for i in range(len(letters)):
        foreign = np.uint8(foreign | np.uint8((letters[i] < LOWEST_LETTER) | (letters[i] > HIGHEST_LETTER)))
    return bool(foreign == 0)


@kernel
def _gather(
    text: np.ndarray,
    fastq: bool,
    last: bool,
    takes_misfits: bool,
    letters: np.ndarray,
    qualities: np.ndarray,
    offsets: np.ndarray,
    titles: np.ndarray,
) -> tuple[int, int, int]:
    """The number of whole records, their bytes, and the bases of misfits. -1 records if one is irregular."""
    address = np.int64(text.ctypes.data)
    count = start = filled = bare = offsets[0] = 0
    while True:
        title_end, bases = _line(text, start)
        bases_end, following = _line(text, bases)
        length = bases_end - bases
        if fastq:
            plus = following
            plus_end, scores = _line(text, plus)
            scores_end, following = _line(text, scores)
        # A FASTA record is only known to be whole once the next one starts.
        if following > len(text) or (following == len(text) and not (fastq or last)):
            return count, start, bare
        if count == len(titles) or text[start] != (AT if fastq else GREATER):
            return -1, 0, 0
        if fastq:
            caption = plus_end - plus - 1
            if text[plus] != PLUS or (
                caption
                and (caption != title_end - start - 1 or memcmp(address + start + 1, address + plus + 1, caption))
            ):
                return -1, 0, 0
            if scores_end - scores == length:
                memcpy(np.int64(qualities.ctypes.data) + filled, address + scores, length)
            elif not takes_misfits or not _are_qualities(text[scores:scores_end]):
                return -1, 0, 0
            elif following == len(text) and not last:  # it may lack the line, and this be the next title
                return count, start, bare
            elif following < len(text) and text[following] != AT:
                return -1, 0, 0
            else:
                qualities[filled : filled + length] = 0
                bare += length
        elif following < len(text) and text[following] != GREATER:
            return -1, 0, 0
        memcpy(np.int64(letters.ctypes.data) + filled, address + bases, length)
        titles[count, 0], titles[count, 1] = start + 1, title_end
        filled += length
        count += 1
        offsets[count] = filled
        start = following


@kernel
def _convert_bases(letters: np.ndarray) -> bool:
    """Letters become codes, in place. False if one is not allowed in a sequence."""
    foreign = np.uint8(0)
    for i in range(len(letters)):
        upper = np.uint8(letters[i] & 0xDF)
        foreign = np.uint8(foreign | np.uint8((np.uint8(upper - 65) > 25) & (np.uint8(letters[i] - 45) > 1)))
        code = np.uint8(UNKNOWN)
        code = np.uint8(0) if upper == 65 else code
        code = np.uint8(1) if upper == 67 else code
        code = np.uint8(2) if upper == 71 else code
        letters[i] = np.uint8(3) if np.uint8(upper | 1) == 85 else code  # T or U
    return bool(foreign == 0)


@kernel
def _add_qualities(symbols: np.ndarray, phred33: np.ndarray) -> None:
    for i in range(len(symbols)):
        quality_bin = np.uint8(np.uint8(phred33[i] - (LOWEST_LETTER - 2)) >> 1)
        symbols[i] |= np.uint8(min(quality_bin, np.uint8(QUALITY_BINS - 1)) << QUALITY_SHIFT)
