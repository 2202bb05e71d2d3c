"""Fuzz one of our parsers with bounds checks on, on Linux: `python scripts/fuzz.py journal 180`.

Each case damages a sound input and then seals its checksums again, so that the damage reaches the code behind them.
A right result, a warning or a DnarchiveError passes. Anything else is printed with its case's number, and
`--first NUMBER` with 0 seconds runs that case alone. After a crash or a hang, the number is the last one printed.
"""

import os

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import argparse
import bz2
import faulthandler
import gzip
import hashlib
import io
import lzma
import resource
import struct
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

import numpy as np

import dnarchive
from dnarchive.bases import to_letters
from dnarchive.files.extract import Extractor
from dnarchive.format import frame, manifest, solid_tar
from dnarchive.format.compression import Method
from dnarchive.progress import SILENT
from dnarchive.reads.faults import Faults, Relay
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.parsing import bam, fast_path, fasta, fastq, formats
from dnarchive.reads.parsing.records import QualityScale, Records
from dnarchive.reads.read_batches import read_run

HANG_SECONDS = 120  # leaves time to compile a kernel
MEMORY_BYTES = 4 << 30
NUMBERS = [0, 1, 2, 3, 4, 7, 36, 127, 128, 255, 256, 65535, 1 << 26, 2**31 - 1, 2**31, 2**32 - 1, 2**63 - 1, -1, -2]
TOKENS = [b"\n", b"\r", b"\r\n", b"@", b"+", b">", b" ", b"\t", b"\0", b"\xef\xbb\xbf", b"\x85", b"/", b"..", b"\n+\n"]
FRAME = struct.Struct(">QI")  # of a journal's record: its length and its CRC


def damaged(data: bytes, rng: Random) -> bytes:
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at, source, size = rng.randint(0, len(data)), rng.randint(0, len(data)), rng.choice([1, 1, 2, 4, 8, 100])
        number = (rng.choice(NUMBERS) % 256**size).to_bytes(size, "little")
        flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1])
        new = rng.choice([b"", number, flipped, rng.randbytes(size), rng.choice(TOKENS), data[source : source + size]])
        data = data[:at] + new + data[at + rng.choice([len(new)] * 8 + [0, 0, size, size, len(data)]) :]
    return data


def sometimes_damaged(data: bytes, rng: Random, chance: float) -> bytes:
    return damaged(data, rng) if rng.random() < chance else data


def bgzf(data: bytes, rng: Random) -> bytes:
    step, blocks = rng.choice([50, 700, 60_000]), []
    for piece in [*(data[at : at + step] for at in range(0, len(data), step)), b""]:
        body = zlib.compress(piece, 6, -15) + struct.pack("<II", zlib.crc32(piece), len(piece))
        blocks.append(b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 17) + body)
    return b"".join(blocks)


def letters(alphabet: bytes, rng: Random, count: int | None = None) -> bytes:
    return bytes(rng.choices(alphabet, k=rng.choice([0, 1, 2, 31, 64, 151]) if count is None else count))


def contents(*chunks: Records) -> list[tuple[bytes, bytes]]:
    """Titles are without blanks and byte-order marks, some of which only the plain parsers take out."""
    blanks = b" \t\r\v\f\x1c\x1d\x1e\x1f\x85\xa0\xef\xbb\xbf"
    return [(one.title(n).translate(None, blanks), one.reads[n].tobytes()) for one in chunks for n in range(len(one))]


def read_as_a_run(data: bytes, rng: Random, folder: Path) -> None:
    """Through opening, parsing, pairing and counting, as `restore` reads a file."""
    formats.CHUNK_BYTES = rng.choice([64, 500, 1 << 16])
    (folder / "reads").write_bytes(data)
    for batch in read_run(find_sources([folder / "reads"], SILENT), SILENT):
        assert batch.offsets[0] == 0 and batch.offsets[-1] == len(batch.symbols) and min(np.diff(batch.offsets)) >= 0


def fuzz_fastq(rng: Random, folder: Path) -> None:
    is_fastq, ending, lines = rng.random() < 0.8, rng.choice([b"\n", b"\n", b"\r\n"]), []
    scale = bytes(rng.choice([range(33, 127), range(64, 105), range(59, 105), b"@+"]))
    misfits = rng.random() < 0.3
    for number in range(rng.randint(1, 12)):
        title = b"read%d/%d %s" % (number // 2, number % 2 + 1, letters(b"ab @+>1\t", rng))
        bases = letters(b"ACGTACGTUNacgtnRZ.-", rng)
        scores = [b"+" + rng.choice([b"", title]), letters(scale, rng, None if misfits else len(bases))]
        lines += [b"@" + title, bases, *scores] if is_fastq else [b">" + title, bases]
    text, last = sometimes_damaged(ending.join(lines) + ending, rng, 0.9), rng.random() < 0.5
    if parsed := fast_path.parse_regular(text, last, QualityScale() if is_fastq else None, misfits):
        fast_path.MIN_CHUNK_BYTES, faults = sys.maxsize, Faults("text", SILENT)
        parser = (fastq.FastqParser if is_fastq else fasta.FastaParser)(faults)
        parser.takes_misfits = misfits
        plain, _ = parser.parse(text[: parsed[1]], True)
        assert contents(parsed[0]) == contents(plain) and not faults.count, "the fast path differs from the plain one"
    fast_path.MIN_CHUNK_BYTES = 0
    if rng.random() < 0.2:
        read_as_a_run(
            sometimes_damaged(rng.choice([text, gzip.compress(text), bgzf(text, rng)]), rng, 0.2), rng, folder
        )


def bam_record(name: bytes, bases: bytes, flag: int, rng: Random) -> bytes:
    nibbles = [b"=ACMGRSVTWYHKDBN".index(base) for base in bases] + [0]
    packed = bytes(nibbles[at] << 4 | nibbles[at + 1] for at in range(0, len(bases), 2))
    tags = rng.choices([b"dxc\xff", b"dxi\1\0\0\0", b"RGZa\0", b"mvBs\2\0\0\0abcd", b"qsfabcd"], k=rng.randrange(3))
    cigar = bytes(rng.choice([0, 8]))
    fixed = struct.pack("<iiBBHHHiiii", -1, -1, len(name) + 1, 0, 0, len(cigar) // 4, flag, len(bases), -1, -1, 0)
    body = fixed + name + b"\0" + cigar + packed + rng.randbytes(len(bases)) + b"".join(tags)
    return struct.pack("<i", len(body)) + body


def fuzz_bam(rng: Random, folder: Path) -> None:
    reads = [letters(b"ACGTN", rng) + b"A" for _ in range(rng.randint(1, 12))]
    names = [b"r%d" % (n // 2) + b"x" * rng.choice([0, 9, 252]) for n in range(len(reads))]
    records = [bam_record(*read, rng.choice([4, 77, 141]), rng) for read in zip(names, reads, strict=True)]
    sound = rng.randint(0, len(records))  # so many at the start stay as they are
    for n in range(sound, len(records)):
        fixed, rest = (sometimes_damaged(part, rng, 0.4) for part in (records[n][4:36], records[n][36:]))
        records[n] = (
            struct.pack("<i", rng.choice([len(fixed + rest)] * 9 + [rng.choice(NUMBERS) % 2**31])) + fixed + rest
        )
    data = bam.BAM_MAGIC + bytes(8) + b"".join(records)
    whole = list(formats.read_records(iter([data]), Faults("bam", SILENT), rng.choice([2, 300, 1 << 16])))
    found = [to_letters(np.frombuffer(symbols, np.uint8)).encode() for _, symbols in contents(*whole)]
    assert found[:sound] == reads[:sound], "a read before the damage is lost"
    parser, cut = bam.BamParser(Faults("bam", SILENT)), rng.randint(0, len(data))
    first, rest = parser.parse(data[:cut], False)
    assert contents(first, parser.parse(rest + data[cut:], True)[0]) == contents(*whole), "a growing file differs"
    if rng.random() < 0.2:
        read_as_a_run(sometimes_damaged(bgzf(sometimes_damaged(data, rng, 0.3), rng), rng, 0.5), rng, folder)


def fuzz_trace(rng: Random, folder: Path) -> None:
    bases, entry = letters(b"ACGTN", rng, rng.choice([5, 64, 700])), struct.Struct(">4sIHHIIII")
    size, number = len(bases), rng.choice([1, 2])
    head = b"ABIF\0\x65" + entry.pack(b"tdir", 1, 1023, entry.size, 2, 2 * entry.size, 128 + 2 * size, 0)
    tags = (entry.pack(tag, number, 2, 1, size, size, at, 0) for tag, at in ((b"PBAS", 128), (b"PCON", 128 + size)))
    parts = head.ljust(128, b"\0"), bases, letters(bytes(range(63)), rng, size), *tags
    data = b"".join(sometimes_damaged(part, rng, 0.3) for part in parts)
    found = contents(*formats.read_records(iter([data]), Faults("trace", SILENT), 1 << 16))
    if data == b"".join(parts):
        assert to_letters(np.frombuffer(found[0][1], np.uint8)).encode() == bases, "a sound trace is misread"
    if rng.random() < 0.2:
        read_as_a_run(rng.choice([data, gzip.compress(data)]), rng, folder)


def damaged_tar(rng: Random) -> bytes:
    members = []
    for name in "a", "d", "d/" + "b" * rng.choice([1, 200]):
        member, content = tarfile.TarInfo(name), b"" if name == "d" else letters(b"ab", rng)
        member.type, member.size = tarfile.DIRTYPE if name == "d" else tarfile.REGTYPE, len(content)
        if rng.random() < 0.1:
            setattr(member, rng.choice(["mtime", "size"]), rng.choice(NUMBERS) * rng.choice([1, -1, 1000]))
        headers = member.tobuf(tarfile.GNU_FORMAT)
        last = bytearray(sometimes_damaged(headers[-512:-352], rng, 0.3)[:160].ljust(160, b"\0") + headers[-352:])
        last[148:156] = b"%06o\0 " % (sum(last[:148]) + 8 * ord(" ") + sum(last[156:]))
        members += [sometimes_damaged(headers[:-512], rng, 0.1), last, content, bytes(-len(content) % 512)]
    return b"".join(members) + bytes(1024)


def fuzz_manifest(rng: Random, folder: Path) -> None:
    packers = bytes, lambda data: zlib.compress(data, 1, -15), bz2.compress, lambda data: lzma.compress(data, preset=0)
    files = {b"a": letters(b"ab", rng), b"d": None, b"d/b": letters(b"ab", rng), b"d/\xc3\xa9": b"", b"e": None}
    entries, stored, mtime = [], b"", rng.choice([0, 1_700_000_000, solid_tar.SOLID_TIME])
    for name, content in ({b"tar": damaged_tar(rng)} if mtime == solid_tar.SOLID_TIME else files).items():
        entry, method = manifest.Entry(name, mtime, is_folder=True), rng.choice(list(Method))
        if content is not None:
            packed, digest = sometimes_damaged(packers[method](content), rng, 0.1), hashlib.sha256(content).digest()
            entry = manifest.Entry(name, mtime, False, False, method, len(content), len(packed), digest)
            stored += packed
        number = rng.choice(NUMBERS)
        changes = {"name": damaged(name, rng), "mtime": number * rng.choice([1, -1, 60]), "size": abs(number)}
        entries.append(replace(entry, **{field: new for field, new in changes.items() if rng.random() < 0.06}))
    table = sometimes_damaged(manifest._encode_table(entries), rng, 0.3)
    head = rng.choice([b"\0" + table, b"\1" + zlib.compress(table, 9, -15)])
    framed = frame.write_frame(sometimes_damaged(head + b"".join(one.sha256 for one in entries if one.size), rng, 0.1))
    data, row = sometimes_damaged(framed + stored, rng, 0.1), rng.choice([2, 16, 50])
    rows, loss = len(data) // row + 1, rng.choice([0, 0, 0, 0.1, 0.5])
    known = np.array([rng.random() >= loss for _ in range(rows)])
    extractor = Extractor(folder / "out", salvage=True, only=rng.choice([(), (), ("d",)]))
    for file in extractor.extract(np.frombuffer(data.ljust(rows * row, b"\0"), np.uint8), row, known, "0000").files:
        assert file.status != "restored" or hashlib.sha256(file.path.read_bytes()).hexdigest() == file.sha256
    assert set(folder.iterdir()) <= {folder / "out"}, "a file was written outside the output folder"


@cache
def journals() -> list[tuple[bytes, bytes, list[dict[str, np.ndarray]]]]:
    """For each of some channels: a file, reads of it, and the records that other, shallow runs left."""
    made = []
    for preset, depth in (None, 0.8), ("nanopore", 2), ("decay", 6):
        with tempfile.TemporaryDirectory() as name:
            folder, content, records = Path(name), Random(0).randbytes(600), []
            channel = dnarchive.make_channel(preset, paired=False)
            (folder / "a").write_bytes(content)
            os.utime(folder / "a", (0, 0))
            dnarchive.archive(folder / "a", folder / "pool")
            for seed in range(3):
                dnarchive.simulate(folder / "pool", folder / f"{seed}", channel.changed(depth=depth), seed=seed)
            for seed in range(2):
                dnarchive.restore(folder / f"{seed}", None, state=folder, jobs=1)
            with (folder / "journal").open("rb") as file:
                file.readline()
                while head := file.read(FRAME.size):
                    records.append(dict(np.load(io.BytesIO(file.read(FRAME.unpack(head)[0])))))
            made.append((content, (folder / "2").read_bytes(), records))
    return made


def damaged_array(array: np.ndarray, rng: Random) -> np.ndarray:
    changed = array.copy()
    for _ in range(rng.choice([1, 1, 5, 300]) if array.size else 0):
        place = rng.randrange(array.size)
        near = changed.flat[place].item() % 2**62 + rng.choice([-1, 1])
        odd = rng.choice([np.nan, np.inf, 1e30, -1e30, 1e-30] if array.dtype.kind == "f" else range(256))
        changed.flat[place] = np.array(rng.choice([rng.choice(NUMBERS), near, near, odd])).astype(array.dtype)
    other_type = array.astype(rng.choice(["?", "i1", "u1", "u8", ">i8", "f2", "f8", "c8", "S3", "O", "M8[s]"]))
    rows = np.atleast_1d(array)
    other_shapes = rows[1:], rows[:0], rows[..., :-1], rows[::-1], rows.T, rows[None], np.concatenate([rows, rows])
    filled = np.full_like(array, np.array(rng.choice(NUMBERS)).astype(array.dtype))
    return rng.choice([changed, changed, changed, changed, filled, other_type, rng.choice(other_shapes)])


def damaged_record(arrays: dict[str, np.ndarray], rng: Random) -> bytes:
    name, kind = rng.choice(list(arrays)), rng.random()
    number, dot, _ = name.partition(".")
    if kind < 0.05:
        del arrays[name]
    elif kind < 0.15 and dot:  # of another archive
        other = rng.choice([f"{int(number, 16) ^ 1 << rng.randrange(72):x}"] * 4 + ["", "-1", "f" * 30])
        arrays = {key.replace(number, other): array for key, array in arrays.items()}
    else:
        with warnings.catch_warnings(action="ignore"):
            arrays[name] = damaged_array(arrays[name], rng)
    return sometimes_damaged(npz(arrays), rng, 0.05)


def npz(arrays: dict[str, np.ndarray]) -> bytes:
    np.savez(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


def fuzz_journal(rng: Random, folder: Path) -> None:
    (content, reads, records), is_watched = rng.choice(journals()), rng.random() < 0.3
    journal, kept, victim = b"dnarchive state 1\n", b"", rng.randrange(len(records))
    for n, arrays in enumerate(map(dict, records)):
        if is_watched and "digest" in arrays:
            arrays["prints"] = np.frombuffer(rng.randbytes(16 * arrays["reads"]), np.uint64).reshape(-1, 2)
        body = damaged_record(arrays, rng) if n == victim or rng.random() < 0.05 else npz(arrays)
        record = FRAME.pack(len(body), zlib.crc32(body)) + body
        journal += sometimes_damaged(record, rng, 0.03)
        kept = journal if body and journal.endswith(record) else kept
    (folder / "journal").write_bytes(journal)
    (folder / "reads").write_bytes(reads)
    log, options = Relay(SILENT), {option: rng.random() < 0.2 for option in ("thorough", "stop_early", "salvage")}
    try:
        dnarchive.restore(folder / "reads", folder / "out", state=folder, jobs=1, progress=log, **options)
    finally:
        assert (folder / "journal").read_bytes().startswith(kept), "a record with a good CRC is gone"
    assert not (folder / "out/a").exists() or (folder / "out/a").read_bytes() == content


TARGETS = {
    "fastq": fuzz_fastq,
    "bam": fuzz_bam,
    "trace": fuzz_trace,
    "manifest": fuzz_manifest,
    "journal": fuzz_journal,
}


def outcome(target: Callable[[Random, Path], None], case: int, seen: Counter[str]) -> str:
    """A fault is named by its kind and place, and printed the first time."""
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            target(Random(case), Path(folder))
    except dnarchive.DnarchiveError:
        return "refused"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if (fault := f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}") not in seen:
            print(f"\nCase {case}: {traceback.format_exc()}", flush=True)
        return fault
    return "passed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seconds", type=float, help="of CPU time")
    parser.add_argument("--first", type=int, default=0, help="the first case's number, which is its seed")
    arguments, outcomes = parser.parse_args(), Counter[str]()
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    start = time.process_time()
    while not outcomes or time.process_time() - start < arguments.seconds:
        print(f"\rCase {(case := arguments.first + outcomes.total())}", end="", file=sys.stderr, flush=True)
        outcomes[outcome(TARGETS[arguments.target], case, outcomes)] += 1
    print(f"\n{outcomes.total():,} cases in {time.process_time() - start:.0f} s of CPU: {dict(outcomes)}")
    sys.exit(bool(outcomes.keys() - {"passed", "refused"}))


if __name__ == "__main__":
    main()
