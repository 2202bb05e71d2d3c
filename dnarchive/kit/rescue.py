"""Restore the files that dnarchive stored in DNA (format 1), from sequencing reads.

    python rescue.py READS... FOLDER

READS are FASTQ or FASTA files, gzipped or not, or folders of them. Give them as the sequencer wrote them, with both
files of a paired run. Aim for 30 Illumina reads of each oligo. The files go into FOLDER, each only if its SHA-256
matches, and nothing there is overwritten. The exit status is 0 if all is restored, 1 if not, and 2 for bad input.

It needs Python 3.8 or later, and nothing else. It follows format.md and container.md, and uses their names:

1. Join the mates of each pair of reads.
2. Find each archive's descriptor by its tags.
3. Take every stretch of a read, on either strand, that passes as a payload. The reads vote on each row.
4. Rebuild missing and wrong rows by Reed-Solomon, and unpack the container.
5. If a file is still lost, piece the reads together by majority, which removes most errors, and go back to step 2.

A port that is given deep reads of whole oligos can leave out `assemble` (step 5) and `error_locator`.
"""

# ruff: noqa: B905, UP033 (their advice needs a later Python than 3.8)

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import stat
import sys
import tarfile
import zlib
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, reduce
from itertools import count, permutations, zip_longest
from operator import xor
from pathlib import Path
from typing import NamedTuple


class FormatError(Exception):
    """The input is not what the pages describe."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise FormatError(problem)


def say(message: str) -> None:
    """Print with escapes, so that no name from a pool can garble the terminal."""
    plain = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message)
    print(plain, file=sys.stderr)


# Conventions (format.md)

DIGITS, COMPLEMENTS = str.maketrans("ACGT", "0123"), str.maketrans("ACGT", "TGCA")


def low(x: int, n: int) -> int:
    return x & ((1 << n) - 1)


def mix(x: int) -> int:
    z = low(x + 0x9E3779B97F4A7C15, 64)
    z = low((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9, 64)
    z = low((z ^ (z >> 27)) * 0x94D049BB133111EB, 64)
    return z ^ (z >> 31)


def stream(x: int) -> Iterator[int]:
    while True:
        x = mix(x)
        yield x


def cut(x: int, sizes: list[int]) -> list[int]:
    """Split a number into fields of these sizes in bits, highest first."""
    return [low(x >> sum(sizes[i + 1 :]), size) for i, size in enumerate(sizes)]


def reverse_complement(bases: str) -> str:
    return bases[::-1].translate(COMPLEMENTS)


# From a payload to a row


class Code:
    """The layout of a payload. `checks` holds each check's bits, as a mask over the word, and their sum."""

    def __init__(self, length: int, p: int, w: int, c: int, s: int, b: int, key: int) -> None:
        self.length, self.p, self.w, self.c, self.s, self.b, self.key = length, p, w, c, s, b, key
        markers = {i + j: bases for i in range(p // 2, length, p) for j, bases in enumerate(["[GT]", "[AC]"])}
        pattern = "".join(markers.get(i, ".") for i in range(length))
        pattern = re.sub(r"\.+", lambda dots: f".{{{len(dots[0])}}}", pattern)  # `.{3}` is faster than `...`
        self.half_markers = re.compile(f"(?=({pattern}))")  # looks ahead, so as to find stretches that overlap
        free = [2 * length - 1 - bit for bit in range(2 * length) if bit % 2 or bit // 2 not in markers]  # as shifts
        n, m = len(free), len(free) - (s + c + b + 16 * w)
        require(m >= 3, "its descriptor leaves fewer than 3 checks")
        self.checks = [(sum(1 << free[u] for u in bits), draw % 2) for bits, draw in zip(check_bits(n, m), stream(key))]
        parity = closing_bits(n, m)
        self.message = [shift for u, shift in enumerate(free) if u not in parity]


class Row(NamedTuple):
    seed: int
    checksum: int
    number: int  # the index
    data: tuple[int, ...]


def closing_bits(n: int, m: int) -> list[int]:
    t = min(4, m // 3)
    return [(j + 1) * (n - t) // (m - t) - 1 if j < m - t else n - m + j for j in range(m)]


def check_bits(n: int, m: int) -> list[list[int]]:
    """The free bits of each LDPC check."""
    closes, draws = closing_bits(n, m), stream(65536 * n + m)
    shared: Counter[tuple[int, ...]] = Counter()
    checks: list[list[int]] = [[] for _ in range(m)]
    for u in range(n):
        first = next(j for j in range(m) if closes[j] >= u)
        chosen, others = [first], list(range(first + 1, min(first + 24, m)))
        while others and len(chosen) < 4:
            cost = [sum(shared[x, y] for x in chosen) for y in others]
            fewest = [y for y, its_cost in zip(others, cost) if its_cost == min(cost)]
            chosen.append(fewest[next(draws) % len(fewest)])
            others.remove(chosen[-1])
        for j in chosen:
            checks[j].append(u)
        shared.update(permutations(chosen, 2))
    return checks


def passes_checks(payload: str, code: Code) -> bool:
    word = int(payload.translate(DIGITS), 4)
    return all(bin(word & mask).count("1") % 2 == total for mask, total in code.checks)


def message_of(payload: str, code: Code) -> int:
    word = int(payload.translate(DIGITS), 4)
    return int("".join(["01"[word >> shift & 1] for shift in code.message]), 2)


def read_row(payload: str, code: Code) -> Row | None:
    """Undo the whitening. None if a half-marker, a check or the checksum is wrong."""
    if not (code.half_markers.match(payload) and passes_checks(payload, code)):
        return None
    seed, checksum, index, *data = cut(message_of(payload, code), [code.s, code.c, code.b] + [16] * code.w)
    m1 = mix(code.key + seed)
    checksum ^= low(m1, code.c)
    m2 = mix(m1 + checksum)
    index ^= low(m2, code.b)
    m3 = mix(m2 + index)
    data = [symbol ^ low(mix(m3 + j), 16) for j, symbol in enumerate(data)]
    h = reduce(lambda h, symbol: mix(h ^ symbol), data, mix(code.key ^ index))
    return Row(seed, checksum, index, tuple(data)) if low(h, code.c) == checksum else None


# The descriptor

PERIODS = (6, 7, 8, 9, 10, 12, 14, 16, 20, 24, 28, 36, 48, 64, 96, 150)
TAGS = (
    *("AGTTAGCGGCTCACTCCATACGAT", "CTCGGTTGTCAGAATAGATGGTGC", "GCCTGGCAACGGTGTAAGAGTTAT", "TGCGTCTGTGGTTCCTTGTTAGAC"),
    *("AGGAGAATCCGACAAGCACCTAAG", "CTATTACATCTGAGGCGTCCTTCG", "GTGGAATAACATCGGTGAAGTGCG", "TAGATAGGCTCCAGGTTCGGTATC"),
)


class Descriptor(NamedTuple):
    code: Code
    data_rows: int  # K
    rows: int  # N


def short_count(f: int) -> int:
    e = max(0, f // 512 - 1)
    return (f - 512 * e) * 2**e


def parse_descriptor(d: int) -> Descriptor:
    version, length, period, w, checksum, s, data, parity, _ = cut(d, [4, 8, 4, 6, 2, 4, 14, 14, 16])
    require(version == 1, f"it has format {version}, and this program reads only format 1")
    data_rows, rows = short_count(data), short_count(data) + short_count(parity)
    c, b = (8, 12, 16, 20)[checksum], (rows - 1).bit_length()
    require(w and data_rows and length + 80 <= 300 and b <= 26, "its descriptor is out of range")
    return Descriptor(Code(length + 80, PERIODS[period], w, c, s, b, mix(mix(d // 256) ^ (d % 256))), data_rows, rows)


@lru_cache(maxsize=None)
def body_code(tag: int) -> Code:
    return Code(length=56, p=28, w=4, c=16, s=6, b=8, key=mix(tag))


def find_descriptors(reads: Iterable[str]) -> dict[int, set[str]]:
    """Each D, with the bodies that give it. A body checks itself well enough, so the filler is not read."""
    found: dict[int, set[str]] = {}
    pattern = re.compile(f"({'|'.join(TAGS)})(?=(.{{56}}))")
    for read in reads:
        for tag, body in pattern.findall(read) + pattern.findall(reverse_complement(read)):
            if row := read_row(body, body_code(TAGS.index(tag))):
                d = reduce(lambda high, symbol: high * 65536 + symbol, row.data) * 256 + row.number
                found.setdefault(d, set()).add(body)
    return found


# From reads to rows

KMER = 20  # bases that are enough to tell one oligo from all others


def records(path: Path) -> Iterator[tuple[str, str]]:
    """The header and the bases of each read in a FASTQ or FASTA file."""
    header, bases, qualities = "", "", 0
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            with io.TextIOWrapper(source, "utf-8-sig", "replace") as text:
                for line in filter(None, map(str.strip, text)):
                    if qualities > 0:
                        qualities -= len(line)
                    elif line[0] in "@>+":
                        yield header, bases
                        header, bases, qualities = line, "", len(bases) if line[0] == "+" else 0
                    elif line[0] not in "#;":
                        is_sam = line.count("\t") >= 10
                        require(header and not is_sam, f"{path} is not FASTQ or FASTA, as plain text or gzip")
                        bases += "".join(line.upper().split())
        except (EOFError, zlib.error, gzip.BadGzipFile):
            say(f"Warning: {path} is cut short or damaged. The reads before that are used.")
    yield header, bases


def join_mates(first: str, second: str) -> str:
    """Join a pair in the middle of its overlap, or end to end if it has none."""
    second = reverse_complement(second)
    places = {i: first.rfind(second[i : i + 8]) for i in range(0, len(second) - 7, 8)}
    shifts = Counter(place - i for i, place in places.items() if place >= 0)
    shift = shifts.most_common(1)[0][0] if shifts else len(first)
    middle = (max(shift, 0) + min(len(first), shift + len(second))) // 2
    return first[:middle] + second[middle - shift :]


def load_reads(sources: list[Path]) -> Counter[str]:
    """Count the reads. Two of one name are mates, which are counted both apart and joined."""
    reads: Counter[str] = Counter()
    unpaired: dict[str, str] = {}
    for source in sources:
        for path in sorted(filter(Path.is_file, source.rglob("*"))) if source.is_dir() else [source]:
            try:
                for header, bases in records(path):
                    if len(bases) < 30:  # such as the index reads of a run
                        continue
                    bases = re.sub("[^ACGT]", "A", bases)  # a guess, which is right one time in four
                    reads[bases] += 1
                    name = re.sub(r"/[123]\b.*|[._][123]$", "", header.split()[0])  # without the mate's number
                    if name in unpaired:
                        reads[join_mates(unpaired.pop(name), bases)] += 1
                    else:
                        unpaired[name] = bases
            except FormatError as error:
                require(source.is_dir(), str(error))
                say(f"Warning: {error}, and is left out.")
    return reads


def find_rows(reads: Counter[str], descriptor: Descriptor) -> tuple[dict[int, tuple[int, ...]], set[str]]:
    """Return the rows by index, best supported first, and the payloads that are beyond doubt.

    In a dense pool, a wrong stretch may pass by chance. It seldom has the primers on both sides, so a read's vote
    weighs as much as the bases around its payload, the flanks, are common.
    """
    code = descriptor.code
    seen: Counter[tuple[str, str]] = Counter()
    for read, copies in reads.items():
        for strand in read, reverse_complement(read):
            for match in code.half_markers.finditer(strand):
                if passes_checks(match[1], code):
                    start, end = match.span(1)
                    seen[match[1], strand[max(0, start - 4) : start] + "-" + strand[end : end + 4]] += copies
    parsed = {payload: read_row(payload, code) for payload in {payload for payload, _ in seen}}
    valid = {payload: row for payload, row in parsed.items() if row and row.number < descriptor.rows}
    flanks = Counter(flank for payload, flank in seen if payload in valid)
    votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for (payload, flank), copies in seen.items():
        if payload in valid:
            votes[valid[payload].number, valid[payload].data] += copies * flanks[flank]
    rows: dict[int, tuple[int, ...]] = {}
    for (index, data), _ in votes.most_common():
        rows.setdefault(index, data)
    return rows, {payload for flank, _ in flanks.most_common(1) for payload in valid if seen[payload, flank] > 3}


def kmers(bases: str) -> list[str]:
    """Each stretch of KMER bases, on whichever strand comes first in the alphabet."""
    other, end = reverse_complement(bases), len(bases)
    return [min(bases[i : i + KMER], other[end - i - KMER : end - i]) for i in range(end - KMER + 1)]


def assemble(reads: Counter[str], done: set[str]) -> Iterator[str]:
    """Rebuild the oligos that are not done: from a common k-mer on, add the base that most reads have."""
    known = {kmer for payload in done for kmer in kmers(payload)[::KMER]}
    counts: Counter[str] = Counter()
    for read, copies in reads.items():
        if known.isdisjoint(its_kmers := kmers(read)):
            counts.update(its_kmers * copies)
    uses: Counter[str] = Counter()
    for bases in sorted((kmer for kmer in counts if counts[kmer] > 1), key=counts.__getitem__, reverse=True):
        if uses[bases]:
            continue
        for _ in "forwards", "backwards":
            while True:
                options = [(kmers(bases[1 - KMER :] + base)[0], base) for base in "ACGT"]
                # A k-mer may serve twice, in case its first oligo took a wrong turn.
                support, kmer, base = max((counts[kmer] * (uses[kmer] < 2), kmer, base) for kmer, base in options)
                if not support:
                    break
                uses[kmer] += 1
                bases += base
            bases = reverse_complement(bases)
        yield bases


# Reed-Solomon, for the rows and for the frame


class Field:
    """GF(2^bits), by tables of the powers of 2 and their logarithms. `log[0]` is 0."""

    def __init__(self, bits: int, polynomial: int) -> None:
        self.order, self.exp, self.log = 2**bits - 1, array("H", [1]), array("H", [0] * 2**bits)
        for power in range(1, self.order):
            x = 2 * self.exp[-1]
            self.exp.append(x ^ polynomial if x >> bits else x)
            self.log[self.exp[-1]] = power

    def scale(self, symbol: int, power: int) -> int:
        """The symbol times 2^power."""
        return symbol and self.exp[(self.log[symbol] + power) % self.order]


ROW_FIELD, FRAME_FIELD = Field(16, 0x1100B), Field(8, 0x11D)


def error_locator(field: Field, symbols: dict[int, int], spare: int) -> list[int] | None:
    """Berlekamp-Massey: the polynomial that is 0 at 2^-i for each wrong symbol i. None if too many are wrong."""
    locator, earlier, errors, syndromes = [1], [1], 0, []
    for n in range(spare):
        if n == 2 * errors + 4:  # it has foretold four syndromes, so the rest need not be computed
            break
        syndromes.append(reduce(xor, (field.scale(symbol, n * i) for i, symbol in symbols.items())))
        miss = reduce(xor, (field.scale(s, field.log[c]) for c, s in zip(locator, syndromes[::-1]) if c))
        earlier = [0, *earlier]
        if miss:
            better = [c ^ field.scale(e, field.log[miss]) for c, e in zip_longest(locator, earlier, fillvalue=0)]
            if 2 * errors <= n:
                errors, earlier = n + 1 - errors, [field.scale(c, -field.log[miss]) for c in locator]
            locator = better
    return locator[: errors + 1] if 2 * errors <= spare else None


def repair(field: Field, rows: dict[int, tuple[int, ...]], size: int, r: int) -> dict[int, tuple[int, ...]] | None:
    """Rebuild the data rows of a block of `size` rows, r of them parity. Row i is the coefficient of x^i.

    Let x(i) = 2^i. For any polynomial f of a degree below r, the sum of row(i) f(x(i)) is 0. If f is 0 at all missing
    rows, such sums expose the wrong rows. If f is 0 at all but one, the sum gives that one.
    """
    exp, log, scale = field.exp, field.log, field.scale
    missing = [exp[i] for i in range(size) if i not in rows]
    if len(missing) > r:
        return None
    log_f = [sum([log[x ^ other] for other in missing]) for x in exp[:size]]  # f(x) = the product of x + other
    columns = [{i: scale(symbol, log_f[i]) for i, symbol in zip(rows, column)} for column in zip(*rows.values())]
    wrong: set[int] = set()
    for column in columns:
        locator = error_locator(field, column, r - len(missing)) or []
        roots = [i for i in rows if not reduce(xor, (scale(c, -i * j) for j, c in enumerate(locator)), 0)]
        if len(roots) != len(locator) - 1:
            return None
        wrong.update(roots)
    if wrong:
        return repair(field, {i: row for i, row in rows.items() if i not in wrong}, size, r)
    # For speed, a row is one number here. Rows whose factors share a byte are added first, and multiplied by it once.
    packed = [(exp[j], sum(column[j] << 16 * k for k, column in enumerate(columns))) for j in rows]
    whole = dict(rows)
    for i in set(range(r, size)) - set(rows):
        x, by_low, by_high = exp[i], [0] * 256, [0] * 256
        for other, row in packed:
            factor = exp[-log[x ^ other]]  # 1 / (x + other)
            by_low[factor & 255] ^= row
            by_high[factor >> 8] ^= row
        terms = [(by_low[byte], log[byte] - log_f[i]) for byte in range(1, 256) if by_low[byte]]
        terms += [(by_high[byte], log[byte << 8] - log_f[i]) for byte in range(1, 256) if by_high[byte]]
        shifts = range(0, 16 * len(columns), 16)
        whole[i] = tuple(reduce(xor, [scale(row >> at & 65535, power) for row, power in terms], 0) for at in shifts)
    return whole


def repair_rows(descriptor: Descriptor, rows: dict[int, tuple[int, ...]], share: float) -> dict[int, tuple[int, ...]]:
    """Repair each block that can be, from its best rows: as many as it needs, and this share of the rest."""
    blocks, repaired = -(-descriptor.rows // 65535), dict(rows)
    for first in range(blocks):
        block = range(first, descriptor.rows, blocks)[::-1]
        needed = len(range(first, descriptor.data_rows, blocks))
        found = [(block.index(index), row) for index, row in rows.items() if index in block]
        if len(found) >= needed > 0:
            best = dict(found[: needed + int(share * (len(found) - needed))])
            whole = repair(ROW_FIELD, best, len(block), len(block) - needed) or {}
            repaired.update((block[i], row) for i, row in whole.items())
    return repaired


# The container (container.md)

FOLDER, EXECUTABLE, SOLID_TIME, ENCRYPTED_TIME, INDEX_TIME = 8, 4, 2**63, 2**63 + 1, 2**63 + 2


class Entry(NamedTuple):
    name: bytes
    kind: int
    time: int
    content: bytes | None  # None if it is lost


def rungs() -> Iterator[tuple[int, int]]:
    """Each rung's number of codewords, and of data bytes in a codeword."""
    s = 16
    for _ in range(250):
        codewords = -(-s // 127)
        yield codewords, -(-s // codewords)
        s += s // 16


def split_frame(container: bytes, known: bytes) -> tuple[bytes, bytes] | None:
    """The manifest and all that follows the frame, or None if it is lost. `known` is 0 at each missing byte."""
    for codewords, k in rungs():
        d = codewords * k
        if 2 * d > len(container):
            break
        half = bytearray(container[:d])
        for first in range(codewords + 1):
            if zlib.crc32(half[4:]) == int.from_bytes(half[:4], "big"):
                return bytes(half[4:]), container[2 * d :]
            places = enumerate(range(first, 2 * d, codewords)[::-1])
            rows: dict[int, tuple[int, ...]] = {i: (container[place],) for i, place in places if known[place]}
            if first == codewords or not (whole := repair(FRAME_FIELD, rows, 2 * k, k)):
                break
            half[first::codewords] = [whole[i][0] for i in range(k, 2 * k)[::-1]]
    return None


def take(source: io.BytesIO, size: int) -> bytes:
    data = source.read(min(size, sys.maxsize))
    require(len(data) == size, "its manifest lists more than it holds")
    return data


def number(source: io.BytesIO) -> int:
    value = 0
    for i in range(10):
        byte = take(source, 1)[0]
        value += low(byte, 7) << (7 * i)
        if byte < 128:
            return value
    raise FormatError("a number in its manifest has over 10 bytes")


def checked(name: bytes) -> bytes:
    is_safe = len(name) <= 2048 and 0 not in name and not {b"", b".", b".."} & set(name.split(b"/"))
    require(is_safe, f"it holds the unsafe name {name[:80].decode(errors='replace')!r}")
    return name


def expand(stored: bytes, method: int, size: int, sha256: bytes) -> bytes | None:
    """A file's content, or None if it does not verify. No more than `size` bytes are ever made."""
    unpackers = zlib.decompressobj(-15), bz2.BZ2Decompressor(), lzma.LZMADecompressor(lzma.FORMAT_XZ, 96 << 20)
    try:
        content = unpackers[method - 1].decompress(stored, size) if method else stored
    except (zlib.error, OSError, lzma.LZMAError):
        return None
    return content if len(content) == size and hashlib.sha256(content).digest() == sha256 else None


def read_tar(tar: bytes) -> Iterator[Entry]:
    with tarfile.open(fileobj=io.BytesIO(tar), mode="r:", encoding="latin-1") as members:
        for member in members:
            is_plain = member.type in (tarfile.REGTYPE, tarfile.DIRTYPE) and not member.pax_headers
            content = tar[member.offset_data : member.offset_data + member.size]
            require(is_plain and len(content) == member.size, "its tar holds more than plain files and folders")
            kind = FOLDER if member.isdir() else EXECUTABLE if member.mode & 0o100 else 0
            yield Entry(checked(member.name.encode("latin-1")), kind, int(member.mtime), content)
        require(not any(tar[members.offset :]), "its tar has a header that cannot be read")


def read_entries(manifest: bytes, stored: bytes) -> list[Entry]:
    require(manifest[0] <= 1, "its manifest is of a later version")
    table = sums = io.BytesIO(manifest[1:])
    if manifest[0] == 1:
        inflater = zlib.decompressobj(-15)
        table, sums = io.BytesIO(inflater.decompress(manifest[1:], 32 << 20)), io.BytesIO(inflater.unused_data)
    listed, name, time = [], b"", 0
    for _ in range(number(table)):
        kind = take(table, 1)[0]
        require(kind <= FOLDER, "its manifest is of a later version")
        name = checked(name[: number(table)] + take(table, number(table)))
        step = number(table)
        time += -(step + 1) // 2 if step % 2 else step // 2
        size = 0 if kind == FOLDER else number(table)
        listed.append((name, kind, time, size, number(table) if low(kind, 2) else size))
        require(len(listed) <= 500_000, "it lists over 500,000 files")
    require(sum(size for *_, size, _ in listed) <= 16 << 30, "it lists over 16 GiB")
    entries, files = [], io.BytesIO(stored)
    for name, kind, time, size, stored_size in listed:
        data = take(files, stored_size)
        entries.append(Entry(name, kind, time, expand(data, low(kind, 2), size, take(sums, 32)) if size else b""))
    if len(entries) == 1 and entries[0].time == SOLID_TIME and entries[0].content:
        return list(read_tar(entries[0].content))
    return entries


def read_archive(descriptor: Descriptor, rows: dict[int, tuple[int, ...]]) -> list[Entry] | None:
    """The files and folders, or None if the manifest is lost. Until all verify, it trusts ever fewer of the rows."""
    if 100 * len(rows) < descriptor.data_rows:  # hopeless, and a wrong descriptor could claim gigabytes
        return None
    attempts, indices, w = [], range(descriptor.data_rows), descriptor.code.w
    for share in None, 1, 0.5, 0:
        have = rows if share is None else repair_rows(descriptor, rows, share)
        container = b"".join(symbol.to_bytes(2, "big") for i in indices for symbol in have.get(i, [0] * w))
        if frame := split_frame(container, b"".join(bytes([i in have]) * 2 * w for i in indices)):
            attempts.append(read_entries(*frame))
            if not lost(attempts[-1]):
                break
    return min(attempts, key=lost, default=None)


def lost(entries: list[Entry] | None) -> int:
    return 1 if entries is None else sum(entry.content is None for entry in entries)


# Writing files

NOT_UTF8 = r"[\udc80-\udcff]"  # as Python holds such bytes
DEVICE = r"^(?=(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[0-9\xb9\xb2\xb3]) *(\.|\Z))."  # the first letter of one
FORBIDDEN = {"win32": rf'(?i)[\x00-\x1f\\:*?"<>|]|[. ]\Z|{DEVICE}|{NOT_UTF8}', "darwin": NOT_UTF8}


def spellings(part: bytes, label: str) -> Iterator[str]:
    """`a.txt`, `a.LABEL.txt`, `a.LABEL-2.txt` and so on. What the system forbids is spelt as in a URL: `12%3A30`."""
    if forbidden := FORBIDDEN.get(sys.platform):
        text = re.sub(forbidden, lambda found: f"%{ord(found[0]) % 256:02X}", part.decode("utf-8", "surrogateescape"))
        part = text.encode()
    name = os.fsdecode(part)
    if len(part) <= 255:
        yield name
    stem, extension = os.path.splitext(name)
    for attempt in count(1):
        ending = f".{label}" + f"-{attempt}" * (attempt > 1) + extension[:16].rstrip(". ")
        while len(os.fsencode(stem + ending)) > 255:
            stem = stem[:-1]
        yield stem + ending


def write_file(path: Path, content: bytes, mode: int) -> None:
    """The file gets its name only once it is whole."""
    temporary = path.with_name(f".rescue-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.rename(path)
    finally:
        temporary.unlink(missing_ok=True)


def place(folder: Path, part: bytes, entry: Entry, label: str, ours: set[tuple[int, int]]) -> tuple[Path, bool]:
    """Put one file or folder into `folder`. Return its path, and whether it is new.

    `ours` holds what this run has placed, by identity, since a file system may take two spellings for one name.
    """
    for path in map(folder.joinpath, spellings(part, label)):
        is_new = not os.path.lexists(path)
        if is_new and entry.kind == FOLDER:
            path.mkdir()
        elif is_new:
            write_file(path, entry.content or b"", 0o777 if entry.kind & EXECUTABLE else 0o666)
        found = path.lstat()
        if entry.kind == FOLDER:
            fits = stat.S_ISDIR(found.st_mode) and getattr(found, "st_reparse_tag", 0) != 0xA0000003  # a junction
        else:
            fits = stat.S_ISREG(found.st_mode) and found.st_size == len(entry.content or b"")
            fits = fits and path.read_bytes() == entry.content
        if fits:
            ours.add((found.st_dev, found.st_ino))
            break
        require((found.st_dev, found.st_ino) in ours, f"{path} is in the way. Move it, or restore elsewhere")
    return path, is_new


def write_entries(entries: list[Entry], root: Path, label: str, ours: set[tuple[int, int]]) -> int:
    """Write all that is verified, and return the exit status."""
    status, times = 0, []
    for entry in entries:
        name = entry.name.decode("utf-8", "surrogateescape")
        try:
            require(entry.content is not None, "some of its bytes are lost or wrong")
            path, (*parents, part) = root, entry.name.split(b"/")
            for parent in parents:
                path, _ = place(path, parent, entry._replace(kind=FOLDER), label, ours)
            path, is_new = place(path, part, entry, label, ours)
        except (FormatError, OSError) as error:
            say(f"NOT restored: {name}: {error}.")
            status = max(status, 2 if isinstance(error, OSError) else 1)
            continue
        if (is_new or entry.kind == FOLDER) and -(2**31) <= entry.time < 253_402_300_800:  # the years 1902 to 9999
            times.append((path, entry.time))
        if entry.kind != FOLDER:
            say(f"Verified: {name}" + f", as {path}" * (path != root / name) + " (already there)" * (not is_new))
        if entry.time == ENCRYPTED_TIME:
            say("That file is encrypted. Open it with its key, in an empty folder: age -d -i KEY FILE | tar -xJf -")
    for path, time in times:  # last, since writing into a folder changes its time
        with suppress(OSError, OverflowError):
            os.utime(path, (time, time))
    return status


# The whole job


class Archive(NamedTuple):
    entries: list[Entry] | None
    summary: str
    done: set[str]  # the payloads that are beyond doubt
    refused: bool = False


def recover(d: int, reads: Counter[str]) -> Archive:
    try:
        descriptor = parse_descriptor(d)
        rows, done = find_rows(reads, descriptor)
        summary = f"{len(rows):,} of {descriptor.rows:,} rows found, and at least {descriptor.data_rows:,} needed"
        return Archive(read_archive(descriptor, rows), summary, done)
    except (FormatError, zlib.error, tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
        return Archive(None, f"refused, because {error}", set(), refused=True)


def newest_first(archives: dict[int, Archive]) -> list[int]:
    """The first file of a name keeps it. A collection's index lists its archives in order. Without one, times tell."""
    files = {d: [one for one in archive.entries or [] if one.kind != FOLDER] for d, archive in archives.items()}
    index = max(
        (one.content or b"" for own in files.values() for one in own if one.time == INDEX_TIME), key=len, default=b""
    )
    return sorted(files, key=lambda d: (-index.find(b"%018x" % d), -max((one.time for one in files[d]), default=0), d))


def rescue(sources: list[Path], root: Path) -> int:
    """Restore every archive in the reads, and return the exit status."""
    require(root.is_dir() or not root.exists(), f"{root} is a file. The last argument must be the FOLDER to write to")
    reads = load_reads(sources)
    require(reads, "the input holds no reads")
    say(f"Searching {len(reads):,} different sequences.")
    bodies = find_descriptors(reads)
    archives = {d: recover(d, reads) for d in bodies}
    if not archives or any(lost(archive.entries) and not archive.refused for archive in archives.values()):
        say("The reads without errors are not enough. Piecing the others together.")
        oligos = list(assemble(reads, {payload for archive in archives.values() for payload in archive.done}))
        reads.update(2 * oligos)  # each outvotes a single read
        bodies = find_descriptors(reads)
        archives.update({d: recover(d, reads) for d in bodies if d not in archives or lost(archives[d].entries)})
    if not archives:
        say("No archive was found: the reads are of something else, or too few, too short or too noisy.")
        return 1
    status = 0
    ours: set[tuple[int, int]] = set()
    for d in newest_first(archives):
        entries, summary, _, refused = archives[d]
        label = f"{low(d, 16):04x}"
        say(f"Archive {label}: {summary}.")
        if entries is not None:
            root.mkdir(parents=True, exist_ok=True)
            status = max(status, write_entries(entries, root, label, ours))
        elif len(bodies[d]) == 1 and any(archive.entries is not None for archive in archives.values()):
            say("Warning: only one oligo names that archive, so it is taken for a stray and left out.")
        else:
            say(f"NOT restored: all of archive {label}" + ", whose list of files is lost" * (not refused) + ".")
            status = max(status, 2 if refused else 1)
    say("Not everything is restored." if status else f"Every file is verified, and is in {root}.")
    return status


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print(__doc__)
        return 0
    try:
        is_usable = len(arguments) >= 2 and all(argument and argument[0] != "-" for argument in arguments)
        require(is_usable, "give the reads and then a folder to write to: python rescue.py READS... FOLDER")
        return rescue([Path(argument) for argument in arguments[:-1]], Path(arguments[-1]))
    except (FormatError, OSError) as error:
        say(f"Error: {error}.")
    except MemoryError:
        say("Error: the memory is full. Give fewer reads, or use a larger computer.")
    except KeyboardInterrupt:
        return 130
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
