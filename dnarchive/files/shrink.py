"""Choosing how to compress each file. Bases cost money, so small inputs get every effort."""

import bz2
import hashlib
import lzma
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from dnarchive.format.compression import PIECE_BYTES, RAW_DEFLATE, Method, Piece

# So many bytes of an archive are tried with all methods at full strength, which runs at about 1.5 MB/s.
THOROUGH_BYTES = 2 << 20
# bzip2 and xz have some 50 bytes of headers, which they cannot win back on less than this.
MIN_BYTES_FOR_HEADERS = 512

# Whether a file compresses at all is judged on this many samples of this size: 2 ms for random data.
SAMPLES = 32
SAMPLE_BYTES = 2048
MIN_SAMPLE_SAVING = 0.005  # less is not worth a pass over the file
# Methods are compared on longer samples, in which bzip2 and xz can show their longer reach.
TRIALS = 4
TRIAL_BYTES = 1 << 16
ECHO_BYTES = 32  # a stretch this long does not recur by chance

XZ_DICTIONARY_BYTES = (1 << 12, 1 << 23)  # the least that xz takes, and that of its default preset


class Shrinker:
    """Appends files to `stored`, each in the smallest form that it finds. The choice depends on content alone."""

    def __init__(self, advance: Callable[[float], None]) -> None:
        self.stored = bytearray()
        self._advance = advance
        self._thorough_left = THOROUGH_BYTES

    def take(self) -> bytearray:
        """What is stored so far. The next files begin another archive, but get no more effort for that."""
        stored, self.stored = self.stored, bytearray()
        return stored

    def add(self, source: IO[bytes], size: int) -> tuple[Method, bytes]:
        """Store the first `size` bytes of a seekable file. Returns the method and the SHA-256 of the content."""
        if size <= max(self._thorough_left, TRIALS * TRIAL_BYTES):
            return self._add_whole(source, size)
        method = Method.STORED
        if _compresses(_sample(source, size, SAMPLES, SAMPLE_BYTES)):
            trial = _sample(source, size, TRIALS, TRIAL_BYTES)
            method, _ = _smallest(trial, (Method.DEFLATE, Method.BZIP2, Method.XZ), thorough=False)
        start = len(self.stored)
        digest = self._stream(source, size, method, self._advance)
        if method is not Method.STORED and len(self.stored) - start >= size:
            del self.stored[start:]
            method, digest = Method.STORED, self._stream(source, size, Method.STORED, lambda _: None)
        return method, digest

    def _add_whole(self, source: IO[bytes], size: int) -> tuple[Method, bytes]:
        content = b"".join(read_pieces(source, size))
        thorough = size <= self._thorough_left
        methods: tuple[Method, ...] = ()
        if size < MIN_BYTES_FOR_HEADERS:
            methods = (Method.DEFLATE,)
        elif _compresses(_sample(source, size, SAMPLES, SAMPLE_BYTES)) or _echoes(content):
            methods = (Method.DEFLATE, Method.BZIP2, Method.XZ) if thorough else (Method.DEFLATE, Method.BZIP2)
            self._thorough_left -= size * thorough
        method, smallest = _smallest(content, methods, thorough)
        self.stored += smallest
        self._advance(size)
        return method, hashlib.sha256(content).digest()

    def _stream(self, source: IO[bytes], size: int, method: Method, advance: Callable[[float], None]) -> bytes:
        digest = hashlib.sha256()
        encoder = None if method is Method.STORED else _encoder(method, size, thorough=False)
        for piece in read_pieces(source, size):
            digest.update(piece)
            self.stored += encoder.compress(piece) if encoder else piece
            advance(len(piece))
        if encoder:
            self.stored += encoder.flush()
        return digest.digest()


def shrink_stream(
    pieces: Iterable[Piece], size: int, thorough: bool = False, only: Method | None = None
) -> tuple[Method, bytearray]:
    """Compress a stream of `size` bytes with several encoders side by side, and keep the smallest result."""
    encoders = [(method, _encoder(method, size, thorough=True)) for method in (Method.BZIP2, Method.XZ)]
    if thorough:
        encoders.append((Method.DEFLATE, _encoder(Method.DEFLATE, size, thorough=True)))
        encoders.append((Method.XZ, _xz_encoder(size, 6 | lzma.PRESET_EXTREME)))  # up to a quarter less for tiny files
    results = [(method, encoder, bytearray()) for method, encoder in encoders if only in (None, method)]
    for piece in pieces:
        for _, encoder, packed in results:
            packed.extend(encoder.compress(piece))
    for _, encoder, packed in results:
        packed.extend(encoder.flush())
    return min(((method, packed) for method, _, packed in results), key=lambda result: len(result[1]))


def read_pieces(source: IO[bytes], size: int) -> Iterator[bytes]:
    """Raises EOFError if the file is shorter than `size`."""
    source.seek(0)
    while size:
        if not (piece := source.read(min(size, PIECE_BYTES))):
            raise EOFError
        size -= len(piece)
        yield piece


def _sample(source: IO[bytes], size: int, count: int, length: int) -> bytes:
    """`count` evenly spread stretches of `length` bytes, or the whole of a file that is no longer."""
    if size <= count * length:
        return b"".join(read_pieces(source, size))
    stretches = []
    for index in range(count):
        source.seek(index * (size - length) // (count - 1))
        stretches.append(source.read(length))
    return b"".join(stretches)


def _compresses(sample: bytes) -> bool:
    return len(zlib.compress(sample, 1, RAW_DEFLATE)) < len(sample) * (1 - MIN_SAMPLE_SAVING)


def _echoes(content: bytes) -> bool:
    """Whether the content repeats itself from afar, as two copies of a photo would. Samples cannot show that."""
    places = (len(content) * quarter // 4 for quarter in (1, 2, 3))
    return any(content.find(content[place : place + ECHO_BYTES]) < place for place in places)


def _smallest(content: bytes, methods: Iterable[Method], thorough: bool) -> tuple[Method, bytes]:
    best = Method.STORED, content
    for method in methods:
        encoder = _encoder(method, len(content), thorough)
        packed = encoder.compress(content) + encoder.flush()
        if len(packed) < len(best[1]):
            best = method, packed
    return best


def _encoder(method: Method, size: int, thorough: bool) -> Any:
    if method is Method.DEFLATE:
        return zlib.compressobj(9 if thorough and size <= TRIAL_BYTES else 6, wbits=RAW_DEFLATE)
    if method is Method.BZIP2:
        return bz2.BZ2Compressor(9)
    return _xz_encoder(size, 6 if thorough else 1)


def _xz_encoder(size: int, preset: int) -> lzma.LZMACompressor:
    least, most = XZ_DICTIONARY_BYTES
    lzma2 = {"id": lzma.FILTER_LZMA2, "preset": preset, "dict_size": min(max(size, least), most)}
    return lzma.LZMACompressor(lzma.FORMAT_XZ, lzma.CHECK_NONE, filters=[lzma2])
