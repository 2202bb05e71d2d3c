"""SAM, BAM and CRAM give the same reads, and BAM's own parser gives what pysam does."""

import array
import gzip
import io
import os
import random
import sys

import pytest
from Bio import bgzf
from hypothesis import given, settings
from hypothesis import strategies as st
from read_files import UUID, expected, heard, load, oligos, pipe_in, record, save, sequenced, symbols_in

from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT
from dnarchive.reads.faults import Faults, Loss
from dnarchive.reads.parsing import formats
from dnarchive.reads.parsing.records import Records

pysam = pytest.importorskip("pysam")
MODES = {"sam": "w", "bam": "wb", "cram": "wc"}
READS = oligos(3000)


def write(path, entries, mode="wb", aligned=False, **options):
    """An entry is a name, bases, a flag, qualities or None, and tags."""
    header = {"HD": {"VN": "1.6"}, **({"SQ": [{"SN": "ref", "LN": 1000}]} if aligned else {})}
    with pysam.AlignmentFile(str(path), mode, header=header, **options) as file:
        for name, bases, flag, scores, tags in entries:
            entry = pysam.AlignedSegment(file.header)
            entry.query_name, entry.query_sequence, entry.flag = name, bases, flag
            entry.query_qualities = scores
            entry.set_tags(tags)
            if not entry.is_unmapped and bases:
                entry.reference_id, entry.reference_start, entry.cigarstring = 0, 0, f"{len(bases)}M"
            file.write(entry)
    return path


def unmapped(reads, name="r{i}"):
    return [(name.format(i=i), read, 4, [30] * len(read), []) for i, read in enumerate(reads)]


def in_blocks(data):
    """Records span blocks, as Picard writes them."""
    packed = io.BytesIO()
    packed.close = lambda: None
    with bgzf.BgzfWriter(fileobj=packed) as file:
        file.write(data)
    return packed.getvalue()


@pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
def test_mates_by_their_flags(mode, tmp_path, monkeypatch):
    inserts = oligos(40)
    entries = [
        (f"r{i}", read, flag, [30] * 60, [("RG", "a")] * (mode != "wc"))
        for i, insert in enumerate(inserts)
        for read, flag in reversed(list(zip(sequenced(insert, 60), (77, 141), strict=True)))
    ]
    path = write(tmp_path / "reads", entries, mode)
    wanted = [expected(insert, 60) for insert in inserts], []
    assert heard(path) == heard(pipe_in(monkeypatch, path.read_bytes())) == wanted
    assert heard(save(tmp_path, reads=gzip.compress(path.read_bytes()))) == wanted
    assert {read[0] >> 3 for read in symbols_in(path)} == {16}


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_records_of_every_shape_against_pysam(mode, tmp_path):
    tags = [
        ("dx", 0),
        ("qs", 1.5),
        ("MM", "C+m,1;"),
        ("mv", array.array("b", [1, 0, 1])),
        ("ns", 70000),
        ("tp", "P", "A"),
    ]
    shapes = st.tuples(
        st.text("ACGTNR", max_size=41),
        st.sampled_from([0, 4, 16, 20, 65, 145, 256, 2048, 1024]),
        st.none() | st.integers(10, 93),
        st.lists(st.sampled_from(tags), unique_by=str),
    )

    @settings(max_examples=60)
    @given(st.lists(shapes, max_size=8), st.integers(10, 300), st.integers(1, 200))
    def check(shapes, chunk_bytes, block_bytes):
        entries = [
            (f"r{i}", bases, flag, best and bases and [best - n % 5 for n in range(len(bases))] or None, tags)
            for i, (bases, flag, best, tags) in enumerate(shapes)
        ]
        path, wanted = write(tmp_path / "reads", entries, mode, aligned=True), []
        with pysam.AlignmentFile(str(path)) as file:
            for entry in file:
                if entry.query_sequence and not entry.is_secondary and not entry.is_supplementary:
                    letters = "".join(chr(33 + score) for score in entry.query_qualities or ())
                    letters = letters[::-1] if entry.is_reverse else letters
                    symbols = Records.of_strings([entry.get_forward_sequence()], qualities=letters).reads[0]
                    wanted.append((entry.query_name + "/1" * entry.is_read1 + "/2" * entry.is_read2, list(symbols)))
        data = path.read_bytes() if mode == "w" else gzip.decompress(path.read_bytes())
        blocks = (data[start : start + block_bytes] for start in range(0, len(data), block_bytes))
        chunks = formats.read_records(blocks, Faults("reads", SILENT), chunk_bytes)
        assert [(c.title(n).decode(), list(c.reads[n])) for c in chunks for n in range(len(c))] == wanted

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dnarchive.reads.parsing.bam.STEP_BYTES", 1)
        check()


def test_sam_without_a_header_and_with_a_bad_line(tmp_path):
    lines = write(tmp_path / "reads", unmapped(READS[:9]), "w").read_text().splitlines(keepends=True)[1:]
    lines[4] = lines[4][:60] + "\n"
    reads, (warning,) = heard(save(tmp_path, reads=lines))
    assert reads == READS[:4] + READS[5:9] and "line 5: damaged SAM record" in warning


@pytest.mark.parametrize("repack", [gzip.compress, bytes, in_blocks, lambda data: in_blocks(in_blocks(data))])
def test_bam_in_any_wrapping_and_joined(repack, tmp_path):
    one, other = (write(tmp_path / "a", unmapped(READS[n : n + 500], f"{n}x{{i}}")).read_bytes() for n in (0, 500))
    assert heard(save(tmp_path, a=repack(gzip.decompress(one)) + repack(gzip.decompress(other)))) == (READS[:1000], [])


@pytest.mark.slow
@pytest.mark.parametrize("streamed", [False, True])
def test_damage_costs_only_its_block(streamed, tmp_path, monkeypatch):
    data = in_blocks(gzip.decompress(write(tmp_path / "a", unmapped(READS)).read_bytes()))
    starts = [block[0] for block in bgzf.BgzfBlocks(io.BytesIO(data))]
    places = [
        0,
        3,
        16,
        500,
        *(starts[3] + n for n in (-5, 0, 12, 16, 17, 30)),
        *random.Random(0).sample(range(len(data)), 9),
    ]
    for place in places:
        damaged = data[:place] + bytes([data[place] ^ 0xFF]) + data[place + 1 :]
        reads, warnings = heard(pipe_in(monkeypatch, damaged) if streamed else save(tmp_path, a=damaged))
        first = next((n for n, read in enumerate(reads) if read != READS[n]), len(reads))
        lost = len(READS) - len(reads)
        assert lost <= 65536 // 265 + 2 and reads == READS[:first] + READS[first + lost :], place
        assert len(warnings) == (lost > 0), place


def test_bam_cut_between_blocks_is_truncated(tmp_path):
    data = write(tmp_path / "a", unmapped(READS[:50])).read_bytes()
    reads, (warning,) = heard(save(tmp_path, a=data[:-28]))
    assert reads == READS[:50] and "truncated" in warning and isinstance(warning, Loss)


def test_cram_that_cannot_be_read_whole(tmp_path, monkeypatch):
    path = write(tmp_path / "a", unmapped(READS), "wc", format_options=[b"seqs_per_slice=500"])
    reads, (warning,) = heard(save(tmp_path, a=path.read_bytes()[:-9000]))
    assert reads == READS[:2500] and isinstance(warning, Loss)
    reference = save(tmp_path, ref=f">ref\n{'ACGT' * 250}\n") / "ref"
    write(path, [("r", READS[0], 0, None, [])], "wc", aligned=True, reference_filename=str(reference))
    reference.unlink()
    with pytest.raises(DnarchiveError, match="reference.*samtools"):
        load(path)
    assert "REF_PATH" not in os.environ
    monkeypatch.setitem(sys.modules, "pysam", None)
    with pytest.raises(DnarchiveError, match="`bam` extra"):
        load(path)


@pytest.mark.parametrize("mode", [*MODES.values(), "fastq", "untagged fastq"])
def test_a_duplex_molecule_counts_once(mode, tmp_path, monkeypatch):
    def run(name, *parts):
        entries = [(names[i], READS[i], 4, [30] * 151, [("dx", dx)]) for dx, span in parts for i in span]
        if "fastq" not in mode:
            return write(tmp_path / name, entries, mode)
        records = [record(e[0] + f"\tdx:i:{e[4][0][1]}" * (mode == "fastq"), e[1]) for e in entries]
        return save(tmp_path, **{name: records}) / name

    monkeypatch.setattr(formats, "CHUNK_BYTES", 1 << 20 if "untagged" in mode else 2000)
    names = [UUID.format(i=i) for i in range(60)]
    names += [f"{names[i]};{names[i + 1]}" for i in range(20, 60, 2)]
    simplex, parents, duplex = (0, range(20)), (-1, range(20, 60)), (1, range(60, 80))
    assert sorted(load(run("all", simplex, parents, duplex))) == sorted(READS[:20] + READS[60:80])
    assert sorted(load(run("filtered", parents, (1, range(60, 65))))) == sorted(READS[30:65])
    assert sorted(load(run("simplex", simplex, parents))) == sorted(READS[:60])
    if "untagged" not in mode:
        assert load(tmp_path / "simplex", run("duplex", duplex)) == READS[:20] + READS[60:80]
        names[60:] = [UUID.format(i=i) for i in range(60, 80)]
        assert heard(run("renamed", simplex, parents, duplex)) == (READS[:20] + READS[60:80], [])
