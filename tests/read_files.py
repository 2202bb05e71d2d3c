"""What the tests of `reads` share: small runs as text, and a way to load them."""

import io
import random
import sys

from helpers import other_strand

from dnarchive.bases import BASE_MASK
from dnarchive.progress import Progress
from dnarchive.reads.cut_sources import pieces_of
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.read_batches import read_run

FORWARD, REVERSE = "ACACGACGCTCTTCCGATCT", "AGACGTGTGCTCTTCCGATCT"
ADAPTERS = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT"
CASAVA = "M1:7:FC:1:1101:{i}:9 {mate}:N:0:ACGT"
UUID = "{i:08x}-5f1c-4a3e-9b7d-0c2e6a41d8f3"


class Log(Progress):
    def __init__(self):
        self.warnings, self.done = [], 0

    def advance(self, amount):
        self.done += amount

    def warn(self, message):
        self.warnings.append(message)


def oligos(count, payload=110, seed=0):
    rng = random.Random(seed)
    return [FORWARD + "".join(rng.choices("ACGT", k=payload)) + other_strand(REVERSE) for _ in range(count)]


def sequenced(insert, cycles):
    strands = insert, other_strand(insert)
    return [(strand + adapter + "G" * cycles)[:cycles] for strand, adapter in zip(strands, ADAPTERS, strict=True)]


def expected(insert, cycles):
    return insert if 2 * cycles > len(insert) else f"{insert[:cycles]}_{insert[-cycles:]}"


def record(title, read, letter="F"):
    return f"@{title}\n{read}\n+\n{letter * len(read)}\n"


def single_records(reads, name="read{i}", letter="F"):
    return [record(name.format(i=i, mate=1), read, letter) for i, read in enumerate(reads, 1)]


def mate_records(inserts, cycles, name, marks=(1, 2)):
    pairs = [sequenced(insert, cycles) for insert in inserts]
    return [[record(name.format(i=i, mate=marks[m]), pair[m]) for i, pair in enumerate(pairs, 1)] for m in (0, 1)]


def interleaved(*files):
    return [entry for entries in zip(*files, strict=True) for entry in entries]


def save(folder, **files):
    """Each file is bytes, or its records."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else "".join(content).encode())
    return folder


def pipe_in(monkeypatch, content):
    data = content if isinstance(content, bytes) else "".join(content).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    return "-"


def spelt(symbols):
    return "".join("ACGTN_"[code] for code in symbols & BASE_MASK)


def symbols_in(*paths, log=None, eager=False, piece_bytes=None):
    log = log or Log()
    sources = find_sources(paths, log)
    if piece_bytes:
        sources = [piece for source in sources for piece in pieces_of(source, piece_bytes)]
    batches = read_run(sources, log, eager)
    return [batch[read] for batch in batches for read in range(len(batch))]


def heard(*paths, **options):
    """The reads, and the warnings."""
    log = Log()
    return [spelt(read) for read in symbols_in(*paths, log=log, **options)], log.warnings


def load(*paths, **options):
    return heard(*paths, **options)[0]


def append(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(content if isinstance(content, bytes) else "".join(content).encode())
    return path


def as_bam(folder, entries):
    """The bytes of a file with these names and reads."""
    import pysam

    path = folder / "made.bam"
    with pysam.AlignmentFile(str(path), "wb", header={"HD": {"VN": "1.6"}}) as file:
        for name, read in entries:
            file.write(pysam.AlignedSegment.fromstring(f"{name}\t4\t*\t0\t0\t*\t*\t0\t0\t{read}\t*", file.header))
    packed = path.read_bytes()
    path.unlink()
    return packed
