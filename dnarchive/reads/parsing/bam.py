"""BAM, with each read as `sam` gives it.

htslib stops at the first damage, and cannot start again where records span blocks. Here a record is known by its own
shape, so reading goes on at the next one after a hole. That also passes over headers, wherever they stand.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.bases import CODE_OF_LETTER, COMPLEMENT
from dnarchive.jit import inline, kernel, u64
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.faults import MAX_BARREN_BYTES, MAX_READ_BASES, Faults
from dnarchive.reads.opening.decompression import BgzfText, DamagedText
from dnarchive.reads.parsing.read_groups import samples_of_groups
from dnarchive.reads.parsing.records import SYMBOL_BITS, Records
from dnarchive.reads.parsing.sam import FIRST_MATE, LAST_MATE, REPEAT_FLAGS, REVERSED

BAM_MAGIC = b"BAM\x01"
END_MARKER = b"BC\x02\0\x1b\0\x03" + bytes(9)  # the end of the empty block that ends a file
FIXED_BYTES = 36  # of a record, before its name
MAX_RECORD_BYTES = 1 << 26  # the longest read, with its signal's move table
STEP_BYTES = 1 << 20  # parsed at a time
NO_RECORD, CUT_SHORT = -1, -2
BAD_TAGS = -9

_MAGIC_WORD = int.from_bytes(BAM_MAGIC, "little")
_CODE_OF_NIBBLE = CODE_OF_LETTER[list(b"=ACMGRSVTWYHKDBN")]
_BITS_OF_SCORE = np.append(SYMBOL_BITS[np.minimum(np.arange(255) + 33, 126)], np.uint8(0))  # 255 is "none"
_TYPE_BYTES = np.zeros(256, np.int64)
_TYPE_BYTES[list(b"AcCsSiIf")] = 1, 1, 1, 2, 2, 4, 4, 4
_DUPLEX_TAGS = np.frombuffer(b"\tdx:i:-1\tdx:i:1", np.uint8)
_PARENT_TAG_BYTES = 8
_SLASH, _ONE, _TWO, _D, _X, _R, _G, _STRING, _HEX, _ARRAY = b"/12dxRGZHB"


class _Chunk(NamedTuple):
    """The arrays that reads are unpacked into."""

    symbols: np.ndarray
    offsets: np.ndarray
    text: np.ndarray
    text_offsets: np.ndarray
    groups: np.ndarray  # a hash of each read's group


class _Scan(NamedTuple):
    reads: int  # in the chunk
    position: int  # in the data
    in_step: bool  # a record should start there
    slips: int  # times that none did
    too_long: bool


def holds_records(head: bytes) -> bool:
    return b"\0" in head and len(_Unpacker(len(head)).feed(head, True)) > 0


def bam_records(blocks: Iterator[bytes], faults: Faults, chunk_bytes: int) -> Iterator[Records]:
    """Chunks of about as many reads as `chunk_bytes` of FASTQ would hold."""
    unpacker, barren, told = _Unpacker(chunk_bytes), 0, 0
    for data, is_cut in _stretches(blocks, faults):
        before = unpacker.reads_seen
        if data.startswith(BAM_MAGIC):
            unpacker.learn_groups(data[8 : 8 + int.from_bytes(data[4:8], "little")].decode("latin-1"))
        yield from unpacker.feed(data, is_cut, flush=False)
        place = f"after read {unpacker.reads_seen:,}"
        if unpacker.too_long:
            raise faults.too_long(place)
        if unpacker.slips > told and not (is_cut and faults.count):
            faults.lose("the BAM data is damaged or truncated. What can be read is used.", place)
        told = unpacker.slips
        if (barren := barren + len(data) if unpacker.reads_seen == before else 0) > MAX_BARREN_BYTES:
            faults.give_up(place)
            break
    yield from unpacker.feed(b"", True)
    if not (unpacker.reads_seen or faults.count):
        faults.warn("the file is empty.")


class BamParser:
    """For a file that is still growing. Between chunks it holds no buffers, since a run has thousands of files."""

    def __init__(self, faults: Faults) -> None:
        self._faults, self._in_step = faults, False

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The whole records of `chunk`, and the rest, which the next chunk is to start with."""
        unpacker = _Unpacker(2 * len(chunk) + 1)
        unpacker.in_step = self._in_step
        found = unpacker.feed(chunk, last)
        self._in_step = unpacker.in_step
        if unpacker.slips:
            self._faults.lose("the BAM data is damaged.")
        return found[0] if found else Records.of_strings([]), unpacker.rest


def _stretches(blocks: Iterator[bytes], faults: Faults) -> Iterator[tuple[bytes, bool]]:
    """The sound data, piece by piece, each with whether a hole or the end follows."""
    gathered: list[bytes] = []
    size, block = 0, b""
    for block in blocks:
        if not (is_hole := isinstance(block, DamagedText)):
            gathered.append(block)
            size += len(block)
        if is_hole or size >= STEP_BYTES:
            yield b"".join(gathered), is_hole
            gathered, size = [], 0
    if block and isinstance(block, BgzfText) and not faults.count:
        faults.lose("the BAM file has no end marker, so it is truncated. What can be read is used.")
    yield b"".join(gathered), True


class _Unpacker:
    def __init__(self, chunk_bytes: int) -> None:
        self.reads_seen = self.slips = 0
        self.too_long = False
        self._chunk_bytes = chunk_bytes
        self.rest, self.in_step, self._reads = b"", False, 0
        self._samples: dict[int, str] = {}  # by the hash of a read group
        # A chunk ends with the read that fills it. Pages that no read reaches are never touched.
        self._chunk = _Chunk(
            np.empty(chunk_bytes // 2 + MAX_READ_BASES + 1, np.uint8),
            np.zeros(chunk_bytes // 2 + 2, np.int64),
            np.empty(chunk_bytes + 512, np.uint8),
            np.zeros(chunk_bytes // 2 + 2, np.int64),
            np.empty(chunk_bytes // 2 + 2, np.uint64),
        )

    def learn_groups(self, header: str) -> None:
        for group, sample in samples_of_groups(header).items():
            self._samples[int(_hash_of(np.frombuffer(bytearray(group, "latin-1"), np.uint8)))] = sample

    def feed(self, more: bytes, is_cut: bool, flush: bool = True) -> list[Records]:
        """The chunks that `more` fills, and with `flush` the last one too."""
        data, position, chunks = np.frombuffer(self.rest + more, np.uint8), 0, []
        while True:
            start = _Scan(self._reads, position, self.in_step, self.slips, False)
            scan = _Scan(*_unpack(data, is_cut, start, self._chunk, self._chunk_bytes))
            self.reads_seen += scan.reads - self._reads
            self._reads, position, self.in_step, self.slips, self.too_long = scan
            if 2 * self._chunk.offsets[self._reads] + self._chunk.text_offsets[self._reads] < self._chunk_bytes:
                break
            chunks.append(self._emptied())
        self.rest, self.in_step = data[position:].tobytes(), self.in_step and not is_cut
        return [*chunks, self._emptied()] if flush and self._reads else chunks

    def _emptied(self) -> Records:
        chunk, count, self._reads = self._chunk, self._reads, 0
        reads = ReadBatch(chunk.symbols[: chunk.offsets[count]].copy(), chunk.offsets[: count + 1].copy())
        ends = chunk.text_offsets[: count + 1]
        records = Records.packed(reads, chunk.text[: ends[-1]].tobytes(), ends)
        if not self._samples:
            return records
        groups, which = np.unique(chunk.groups[:count], return_inverse=True)
        return replace(
            records, samples=np.array([self._samples.get(one, "") for one in groups.tolist()], object)[which]
        )


@kernel
def _unpack(
    data: np.ndarray, is_cut: bool, scan: _Scan, chunk: _Chunk, chunk_bytes: int
) -> tuple[int, int, bool, int, bool]:
    """Add reads to the chunk until it is full or the data ends. Gives the fields of a `_Scan`."""
    reads, position, in_step, slips = scan.reads, scan.position, scan.in_step, scan.slips
    while position < len(data) and 2 * chunk.offsets[reads] + chunk.text_offsets[reads] < chunk_bytes:
        size = _record_size(data[position:], in_step)
        if size == CUT_SHORT and not is_cut:
            break
        if size < 0:
            slips += in_step and not (position + 4 <= len(data) and _int32(data, position) == _MAGIC_WORD)
            position, in_step = position + 1, False
            continue
        record = data[position : position + size]
        if _int32(record, 20) > MAX_READ_BASES:
            return reads, position, in_step, slips, True
        if _int32(record, 20) and not _uint16(record, 18) & REPEAT_FLAGS:
            chunk.offsets[reads + 1] = chunk.offsets[reads] + _put_read(record, chunk.symbols[chunk.offsets[reads] :])
            start = chunk.text_offsets[reads]
            chunk.text_offsets[reads + 1] = start + _put_title(record, chunk.text[start:])
            chunk.groups[reads] = _group_tag(record)
            reads += 1
        position, in_step = position + size, True
    return reads, position, in_step, slips, False


@inline
def _uint16(data: np.ndarray, place: int) -> int:
    return int(np.int64(data[place]) | np.int64(data[place + 1]) << 8)


@inline
def _int32(data: np.ndarray, place: int) -> int:
    return int(np.int64(np.int32(_uint16(data, place) | _uint16(data, place + 2) << 16)))


@inline
def _bases_place(record: np.ndarray) -> int:
    return FIXED_BYTES + int(np.int64(record[12])) + 4 * _uint16(record, 16)


@inline
def _tags_place(record: np.ndarray) -> int:
    return _bases_place(record) + (_int32(record, 20) + 1) // 2 + _int32(record, 20)


@inline
def _record_size(data: np.ndarray, is_expected: bool) -> int:
    """Of the record that `data` starts with. One that turns up elsewhere must be right in every field."""
    if len(data) < FIXED_BYTES:
        return CUT_SHORT
    size, name_end = 4 + _int32(data, 0), FIXED_BYTES + np.int64(data[12]) - 1
    if not _tags_place(data) <= size <= MAX_RECORD_BYTES or _int32(data, 20) < 0 or name_end <= FIXED_BYTES:
        return NO_RECORD
    if min(_int32(data, 4), _int32(data, 8), _int32(data, 24), _int32(data, 28)) < -1:  # references and positions
        return NO_RECORD
    if name_end >= len(data):
        return CUT_SHORT
    if data[name_end]:
        return NO_RECORD
    for place in range(FIXED_BYTES, name_end):
        if not data[place] or not (is_expected or 32 <= data[place] <= 126):
            return NO_RECORD
    if size > len(data):
        return CUT_SHORT
    return size if is_expected or _duplex_tag(data[:size]) != BAD_TAGS else NO_RECORD


@inline
def _duplex_tag(record: np.ndarray) -> int:
    """The value of `dx`: -1, 1, or 0 without one. BAD_TAGS unless the tags fill the rest of the record exactly."""
    place, duplex = _tags_place(record), 0
    while place + 4 <= len(record):
        if record[place] == _D and record[place + 1] == _X and _TYPE_BYTES[record[place + 2]]:
            duplex = -1 if record[place + 3] == 255 else 1 if record[place + 3] == 1 else 0
        place = _next_tag(record, place)
    return duplex if place == len(record) else BAD_TAGS


@inline
def _group_tag(record: np.ndarray) -> np.uint64:
    """The hash of the value of `RG`, or 0 without one."""
    place = _tags_place(record)
    while place + 4 <= len(record):
        end = _next_tag(record, place)
        if record[place] == _R and record[place + 1] == _G and record[place + 2] == _STRING:
            return _hash_of(record[place + 3 : end - 1])
        place = end
    return u64(0)


@kernel
def _hash_of(text: np.ndarray) -> np.uint64:
    state = u64(1)
    for letter in text:
        state = (state ^ u64(letter)) * u64(0x100000001B3)
    return state


@inline
def _next_tag(record: np.ndarray, place: int) -> int:
    """Past the record's end if the tag at `place` is damaged."""
    kind, value = record[place + 2], place + 3
    if _TYPE_BYTES[kind]:
        return value + _TYPE_BYTES[kind]
    if kind in (_STRING, _HEX):
        while value < len(record) and record[value]:
            value += 1
        return value + 1
    if kind == _ARRAY and value + 5 <= len(record) and _TYPE_BYTES[record[value]]:
        return value + 5 + _TYPE_BYTES[record[value]] * (_int32(record, value + 1) & 0xFFFFFFFF)
    return len(record) + 1


@inline
def _put_read(record: np.ndarray, into: np.ndarray) -> int:
    length, bases = _int32(record, 20), record[_bases_place(record) :]
    scores, is_reversed = bases[(length + 1) // 2 :], _uint16(record, 18) & REVERSED
    for i in range(length):
        symbol = _CODE_OF_NIBBLE[bases[i >> 1] >> (0 if i & 1 else 4) & 15] | _BITS_OF_SCORE[scores[i]]
        if is_reversed:
            into[length - 1 - i] = COMPLEMENT[symbol]
        else:
            into[i] = symbol
    return length


@inline
def _put_title(record: np.ndarray, into: np.ndarray) -> int:
    length, flag = int(np.int64(record[12])) - 1, _uint16(record, 18)
    for i in range(length):
        into[i] = record[FIXED_BYTES + i]
    if flag & (FIRST_MATE | LAST_MATE):
        mark = _ONE if flag & FIRST_MATE else _TWO
        if not (length > 1 and into[length - 2] == _SLASH and into[length - 1] == mark):
            into[length], into[length + 1] = _SLASH, mark
            length += 2
    duplex = _duplex_tag(record)
    if abs(duplex) == 1:
        tag = _DUPLEX_TAGS[:_PARENT_TAG_BYTES] if duplex < 0 else _DUPLEX_TAGS[_PARENT_TAG_BYTES:]
        for i in range(len(tag)):
            into[length + i] = tag[i]
        length += len(tag)
    return length
