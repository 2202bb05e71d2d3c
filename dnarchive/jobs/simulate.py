"""The simulate job: a pool becomes the FASTQ that a sequencer would deliver."""

import os
import re
import secrets
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

import numpy as np
from xopen import xopen

from dnarchive.bases import BASE_MASK
from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import Channel, make_channel
from dnarchive.lab.coverage import CARRY_OVER
from dnarchive.lab.fastq_writer import to_fastq
from dnarchive.lab.packed_pool import PackedPool
from dnarchive.lab.primers import Primers
from dnarchive.lab.sequencer import Run, picked_by
from dnarchive.lab.stages import Library
from dnarchive.lab.truth import TruthTable
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.read_batches import read_batches
from dnarchive.reads.source import Source
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import STDOUT, atomic_output, check_not_input, check_outputs

if TYPE_CHECKING:
    from dnarchive.tube.designs import Design

SEED_BITS = 32  # of a seed that is drawn: short enough to type, and exact in any JSON reader
COMPRESSION_LEVEL = 1  # higher levels save a tenth of the size and take several times as long as the simulation
_COMPRESSED: dict[str, Literal["gz", "bz2", "xz", "zst"]] = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}
_EXTENSIONS = re.compile(r"(\.(fastq|fq|txt))?(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)


@dataclass(frozen=True)
class SimulateResult(Tabular):
    outputs: tuple[str, ...]  # one, or R1 and R2
    oligos: int
    unread_oligos: int  # lost outright, or missed by chance
    reads: int  # a pair counts once; foreign reads count too
    foreign_reads: int
    bases: int
    depth: float  # reads from the pool ÷ oligos; with `select`, of those that it picks
    seed: int
    channel: Channel
    selected_oligos: int | None = None  # that the primers of `select` pick
    carried_reads: int = 0  # of the others
    truth: str | None = None  # the table of each read's oligo and edits, if one was written


def simulate(
    pool: str | Path,
    output: str | Path,
    channel: Channel | None = None,
    *,
    seed: int | None = None,
    select: Primers | None = None,
    carry_over: float = CARRY_OVER,
    truth: str | Path | None = None,
    force: bool = False,
    progress: Progress = SILENT,
) -> SimulateResult:
    """Write noisy, shuffled reads of `pool` as FASTQ, compressed if the name of `output` says so.

    `-` is standard input or output. Pairs go to NAME_R1 and NAME_R2, or interleaved to a stream.
    `select` is a pair of primers for a PCR. The channel's depth is then that of the oligos which it picks, and each of
    the others gets `carry_over` times as many reads.
    `truth` is a file for a table of each read's oligo and edits. The reads are the same with it and without.
    """
    channel = channel or make_channel()
    seed = secrets.randbits(SEED_BITS) if seed is None else seed
    if seed < 0:
        raise DnarchiveError(f"The seed is {seed}. Give a whole number from 0 up.")
    if not 0 <= carry_over <= 1:
        raise DnarchiveError(f"--carry-over is {carry_over:g}. Give a share from 0 to 1.")
    if select and channel.total_breakage and channel.library != Library.PCR:
        raise DnarchiveError("The PCR of --select copies only whole molecules. With breakage, give --library pcr too.")
    outputs = _mate_paths(str(output)) if channel.paired else (str(output),)
    truth = None if truth is None else str(truth)
    if truth == "":
        raise DnarchiveError("--truth is empty. Give the name of a file to write, such as truth.tsv.")
    written = [*outputs, *([truth] if truth else [])]
    for path in written:
        check_not_input(path, [pool])
    check_outputs([STDOUT if path == "/dev/stdout" else path for path in written], force)

    pool_rng, run_rng = np.random.default_rng(seed).spawn(2)
    oligos, design = _load(pool, pool_rng, progress, is_named=bool(truth))
    picked = None if select is None else picked_by(select, oligos)
    run = Run(oligos, channel, run_rng, None if picked is None else np.where(picked, 1, carry_over), traces=bool(truth))
    carried = 0 if picked is None else run.reads_of(~picked)
    if not run.pool_reads and channel.library == Library.PCR and channel.total_breakage:
        raise DnarchiveError("No molecule of the sample is whole, so PCR gives no reads. Give --library ligation.")
    if not run.pool_reads:
        losses = "--dropout" + " or --breakage" * bool(channel.breakage) + " or --years" * bool(channel.storage)
        more = "--depth" + " or --copies" * bool(channel.copies)
        raise DnarchiveError(f"This channel leaves no reads of so small a pool. Raise {more}, or lower {losses}.")
    with ExitStack() as stack:
        files = [stack.enter_context(_open(path, force)) for path in written]
        table = None if design is None else TruthTable(files.pop(), design.oligos, design.name)
        bases = _write(run, files, table, progress)
    return SimulateResult(
        outputs=outputs,
        oligos=oligos.oligos,
        unread_oligos=run.unread_oligos,
        reads=run.pool_reads + run.foreign_reads,
        foreign_reads=run.foreign_reads,
        bases=bases,
        depth=run.pool_reads / oligos.oligos if picked is None else (run.pool_reads - carried) / int(picked.sum()),
        seed=seed,
        channel=channel,
        selected_oligos=None if picked is None else int(picked.sum()),
        carried_reads=carried,
        truth=truth,
    )


def _mate_paths(output: str) -> tuple[str, ...]:
    if output == STDOUT or output.endswith(("/", os.sep)) or (os.path.exists(output) and not os.path.isfile(output)):
        return (output,)
    return tuple(_EXTENSIONS.sub(rf"_R{mate}\g<0>", output, count=1) for mate in (1, 2))


def _load(
    pool: str | Path, rng: np.random.Generator, progress: Progress, is_named: bool
) -> tuple[PackedPool, "Design | None"]:
    """If the pool `is_named`, also gives it as it is written."""
    sources = find_sources([pool], progress)
    progress.stage("Reading the pool", sum(source.size or 0 for source in sources) or None, "B")
    batches: Iterable[ReadBatch] = (batch for source in sources for batch in read_batches(source, progress))
    design = None
    if is_named:
        batches, design = _read_with_titles(sources, progress)
    oligos = PackedPool(batches, rng)
    if oligos.ambiguous:
        progress.warn(f"Ambiguous letters in the pool, such as N: {oligos.ambiguous:,}. Each became a random base.")
    return oligos, design


def _read_with_titles(sources: Sequence[Source], progress: Progress) -> tuple[list[ReadBatch], "Design"]:
    """In one pass, since the pool may be a stream."""
    from dnarchive.tube.designs import Design, oligo_title  # late, so that a plain run starts sooner

    titles: list[str] = []
    checksum = 0

    def note_titles(chunks: Iterator[Records]) -> Iterator[Records]:
        nonlocal checksum
        for records in chunks:
            titles.extend(oligo_title(records, one) for one in np.flatnonzero(np.diff(records.reads.offsets)).tolist())
            checksum = zlib.crc32((records.reads.symbols & BASE_MASK).data, checksum)
            yield records

    batches = [batch for source in sources for batch in read_batches(source, progress, note_titles)]
    whole = ReadBatch.joined(batches)
    codes = whole.symbols & BASE_MASK
    if len(whole) != len(titles) or zlib.crc32(codes.data) != checksum:
        raise DnarchiveError(
            "Some of the pool's records are taken for mates, so --truth cannot name its oligos. "
            "Give each oligo a name of its own, with no /1 or /2."
        )
    return batches, Design(ReadBatch(codes, whole.offsets), titles)


@contextmanager
def _open(path: str, force: bool) -> Iterator[BinaryIO]:
    with atomic_output(path, force) as file:
        if codec := _COMPRESSED.get(Path(path).suffix.lower()):
            with xopen(file, "wb", COMPRESSION_LEVEL, threads=0, format=codec) as compressed:
                yield compressed
        else:
            yield file


def _write(run: Run, files: list[BinaryIO], table: TruthTable | None, progress: Progress) -> int:
    """Returns the number of bases written."""
    progress.stage("Sequencing", run.pool_reads + run.foreign_reads, "reads")
    done = bases = 0
    for batches in run:
        mates = (1, 2) if len(batches) == 2 else (0,)
        if len(files) == 1:
            files[0].write(to_fastq(batches, done + 1, mates).data)
        else:
            for file, batch, mate in zip(files, batches, mates, strict=True):
                file.write(to_fastq([batch], done + 1, [mate]).data)
        if table:
            table.add(batches, done + 1, mates)
        done += len(batches[0])
        bases += sum(len(batch.symbols) for batch in batches)
        progress.advance(len(batches[0]))
    return bases
