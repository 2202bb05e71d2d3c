"""Sanger traces, Phred's calls and flowgrams, and the twins that facilities deliver with them."""

import gzip
import io
import struct
import zipfile

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from read_files import heard, oligos, pipe_in, save, symbols_in

from dnarchive.bases import QUALITY_SHIFT
from dnarchive.reads.faults import Loss

VECTOR = oligos(1, 500, seed=1)[0]
READS = [read + VECTOR for read in oligos(12)]
ENTRY = struct.Struct(">4sIHHIIII")


def abif(read, scores=None, number=2):
    """With a date that is none, on which Biopython would fail."""
    scores = bytes([40] * len(read)) if scores is None else scores
    fields = [(b"RUND", 1, 10, bytes(8)), (b"PBAS", number, 2, read.encode()), (b"PCON", number, 2, scores)]
    body, entries = b"", []
    for tag, tag_number, kind, data in (field for field in fields if field[3]):
        entries.append(ENTRY.pack(tag, tag_number, kind, 1, len(data), len(data), 128 + len(body), 0))
        body += data
    head = b"ABIF\0\x65" + ENTRY.pack(b"tdir", 1, 1023, 28, len(entries), 28 * len(entries), 128 + len(body), 0)
    return head.ljust(128, b"\0") + body + b"".join(entries)


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def written(kind, reads, name="read{}"):
    records = [SeqRecord(Seq(read), name.format(i), description="") for i, read in enumerate(reads)]
    for one in records:
        one.letter_annotations["phred_quality"] = [30] * len(one)
        one.annotations |= {"flow_chars": "TACG", "flow_key": "TCAG", "flow_values": [0] * 4}
        one.annotations |= {f"clip_{by}_{end}": 0 for by in ("qual", "adapter") for end in ("left", "right")}
        one.annotations["flow_index"] = [0] * len(one)
    SeqIO.write(records, file := io.BytesIO() if kind == "sff" else io.StringIO(), kind)
    return file.getvalue() if kind == "sff" else file.getvalue().encode()


TRACES = {f"clone{i:02}.ab1": abif(read) for i, read in enumerate(READS)}
DELIVERIES = {
    "folder": TRACES,
    "zip": {"plate.zip": zipped(TRACES)},
    "gzipped": {f"{name}.gz": gzip.compress(trace) for name, trace in TRACES.items()},
    "plates with the same names": {f"{i:02}/A01.ab1": abif(read) for i, read in enumerate(READS)},
    "numbered like mates": {f"clone_{i + 1}.ab1": abif(read) for i, read in enumerate(READS)},
    "edited calls only": {f"{i:02}.ab1": abif(read, number=1) for i, read in enumerate(READS)},
    "phd": {"all.phd": written("phd", READS)},
    "sff": {"run.sff": written("sff", READS)},
}


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_each_trace_is_a_read(delivery, tmp_path):
    reads, warnings = heard(save(tmp_path, **DELIVERIES[delivery]))
    assert (sorted(reads), warnings) == (sorted(READS), [])


@pytest.mark.parametrize(("scores", "quality_bin"), [(b"\x28", 21), (b"\0", 0), (b"", 0)])
def test_qualities(scores, quality_bin, monkeypatch):
    (read,) = symbols_in(pipe_in(monkeypatch, abif(READS[0], scores * len(READS[0]))))
    assert set((read >> QUALITY_SHIFT).tolist()) == {quality_bin}


def test_qualities_of_another_length_are_dropped(tmp_path):
    reads, (warning,) = heard(save(tmp_path, **{"a.ab1": abif(READS[0], b"\x28" * 50)}))
    assert reads == READS[:1] and "not as long" in warning


TWINS = {
    "fasta": ("clone{:02}.seq", lambda read: f">x\n{read}\n".encode()),
    "wrapped, untitled": ("clone{:02}.seq", lambda read: f"{read[:300]}\r\n{read[300:]}\r\n".encode()),
    "trimmed, elsewhere": ("text/clone{:02}.ab1.fasta", lambda read: f">x\n{read[30:-90]}\n".encode()),
    "phd": ("clone{:02}.phd.1", lambda read: written("phd", [read])),
    "the trace again": ("copy/clone{:02}.ab1", abif),
    "scf": ("clone{:02}.scf", lambda read: b".scf" + bytes(9000)),
}


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize("in_zip", [False, True])
def test_a_twin_does_not_count(twin, in_zip, tmp_path):
    name, content = TWINS[twin]
    files = TRACES | {name.format(i): content(read) for i, read in enumerate(READS)}
    reads, (warning,) = heard(save(tmp_path, **({"plate.zip": zipped(files)} if in_zip else files)))
    assert reads == READS and "and 11 more" in warning and not isinstance(warning, Loss)


def test_a_namesake_on_another_plate_counts(tmp_path):
    files = {"a/A01.ab1": abif(READS[0]), "b/A01.seq": f">A01\n{READS[1]}\n".encode()}
    assert heard(save(tmp_path, **files)) == (READS[:2], [])


@pytest.mark.parametrize(
    ("trace", "cause"),
    [(abif(READS[0])[:500], "truncated"), (b"ABIF", "truncated"), (abif(""), "no called bases")],
    ids=["cut", "only its magic", "not basecalled"],
)
def test_a_bad_trace_is_a_loss(trace, cause, tmp_path):
    reads, (warning,) = heard(save(tmp_path, **TRACES, **{"bad.ab1": trace}))
    assert reads == READS and "bad.ab1" in warning and cause in warning and isinstance(warning, Loss)
