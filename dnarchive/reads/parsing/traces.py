"""Sanger traces (ABIF), Phred's calls of them (PHD) and flowgrams (SFF), through Biopython. No read is clipped."""

import io
import os
import re
import struct
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from dnarchive.reads.faults import MAX_READ_BASES, Faults
from dnarchive.reads.parsing.records import MISFIT_QUALITIES, NO_QUALITY, Records

ABIF_MAGIC, SFF_MAGIC = b"ABIF", b".sff\0\0\0\1"
MAX_BYTES = {"abi": 64 << 20, "phd": 64 << 20, "sff": 512 << 20}  # a file is held whole; a trace has about 300 kB
CHUNK_READS = 5000

_PHD_START = re.compile(rb"(\s*+#[^\n]*+)*+\s*+BEGIN_SEQUENCE")
_EXTENSIONS = re.compile(
    r"(\.(ab1|abi|scf|ztr|phd(\.\d+)?|sff|seq|txt|f[an]?a|fas(ta)?|fastq|fq|bam|gz|bz2|xz|zst))+$", re.IGNORECASE
)
_DIRECTORY = struct.Struct(">18xI4xI")  # in an ABIF header: the number of entries, and where they start
_ENTRY_BYTES = 28


def trace_format(head: bytes) -> str | None:
    """Biopython's name for it."""
    if head.startswith((ABIF_MAGIC, SFF_MAGIC)):
        return "abi" if head.startswith(ABIF_MAGIC) else "sff"
    return "phd" if _PHD_START.match(head) else None


def stem_of(path: str) -> str:
    """What the files of one read have in common: `a` for `x/a.ab1`, `a.seq` and `a.ab1.phd.1`."""
    return _EXTENSIONS.sub("", os.path.basename(path))


def trace_records(kind: str, blocks: Iterator[bytes], faults: Faults) -> Iterator[Records]:
    data = bytearray()
    for block in blocks:
        data += block
        if len(data) > MAX_BYTES[kind]:
            cause = f"it is over the limit of {MAX_BYTES[kind] >> 20} MB for its format."
            raise faults.unusable(cause, "Convert it to FASTQ, as with Biopython's `SeqIO.convert`.")
    reads = _reads(kind, data, faults)
    while True:
        with warnings.catch_warnings(action="ignore"):  # Biopython's, of padding and clipping
            chunk = list(islice(reads, CHUNK_READS))
        if not any(bases for _, bases, _ in chunk):
            if len(chunk) == CHUNK_READS:
                faults.lose(f"{CHUNK_READS:,} reads in a row are empty. The rest of the file is skipped.")
            return
        titles, sequences, qualities = zip(*chunk, strict=True)
        if max(map(len, sequences)) > MAX_READ_BASES:
            raise faults.too_long("one of its records")
        yield Records.of_strings(sequences, titles, "".join(qualities))


def _reads(kind: str, data: bytearray, faults: Faults) -> Iterator[tuple[str, str, str]]:
    """The title, bases and qualities of each, up to the first damage."""
    from Bio import SeqIO

    if kind == "abi" and not _keep_only_calls(data, faults):
        return
    file: Any = io.TextIOWrapper(io.BytesIO(data), "latin-1") if kind == "phd" else io.BytesIO(data)
    data.clear()
    try:
        for record in SeqIO.parse(file, kind):  # type: ignore[no-untyped-call]
            bases, scores = bytes(record.seq).decode("latin-1"), record.letter_annotations.get("phred_quality", ())
            letters = (33 + np.array(scores, np.int64).clip(0, 93)).astype(np.uint8).tobytes().decode()
            # A trace is named after its file, since many share a sample's name. A dot would seem to mark a mate.
            name = stem_of(faults.name if kind == "abi" else record.id).replace(".", "_")
            yield name, bases, letters if any(scores) else NO_QUALITY * len(bases)  # old basecallers give zeros
    except Exception as error:  # Biopython lets errors of many classes through
        why = str(error)[:200].rstrip(".") or "a field has the wrong size"
        faults.lose(f"the {'trace' if kind == 'abi' else kind.upper()} file is damaged or cut short ({why}).")


def _keep_only_calls(abif: bytearray, faults: Faults) -> bool:
    """Gives it a directory of only its bases and qualities, if it has bases.

    Biopython unpacks all that the directory lists, which is slow, and fails on a fault in any of it. It also knows
    only the calls that are numbered 2, the basecaller's, and some files hold only the edited ones.
    """
    count, start = _DIRECTORY.unpack_from(abif.ljust(_DIRECTORY.size, b"\xff"))
    if (end := start + count * _ENTRY_BYTES) > len(abif):
        faults.lose("the trace file lacks its directory, so it is truncated or damaged.")
        return False
    entries = {bytes(abif[at : at + 8]): abif[at + 8 : at + _ENTRY_BYTES] for at in range(start, end, _ENTRY_BYTES)}
    bases, scores = (entries.get(tag + b"\0\0\0\2") or entries.get(tag + b"\0\0\0\1") for tag in (b"PBAS", b"PCON"))
    if not bases:
        faults.lose("the trace file holds no called bases. Ask the facility for the basecalled one.")
        return False
    kept = [b"PBAS\0\0\0\2" + bases]
    if scores and scores[4:8] == bases[4:8]:  # their lengths
        kept.append(b"PCON\0\0\0\2" + scores)
    elif scores:
        faults.warn(MISFIT_QUALITIES)
    abif[16:30] = struct.pack(">HI4xI", _ENTRY_BYTES, len(kept), len(abif))
    abif += b"".join(kept)
    return True
