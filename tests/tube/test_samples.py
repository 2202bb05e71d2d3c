"""A run of several samples is judged sample by sample."""

import json

import pytest
from click.testing import CliRunner
from helpers import MILD, Archived, noisy
from read_files import UUID, record, save
from tubes import foreign_pool, some_of

import dnarchive
from dnarchive.cli import main
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.read_batches import read_run
from dnarchive.reads.samples import samples_of

READS = foreign_pool(60)


def sizes(*paths):
    samples = samples_of(find_sources(paths))
    return {name: sum(map(len, read_run(sources))) for name, sources in samples.items()}


def fastq(reads, first=0, comment=""):
    return "".join(record(UUID.format(i=first + n) + comment, read) for n, read in enumerate(reads))


@pytest.mark.parametrize(
    ("files", "wanted"),
    [
        (
            ["fastq_pass/barcode02/a.fastq", "fastq_fail/barcode02/a.fastq", "fastq_pass/barcode01/a.fastq"],
            {"barcode01": 10, "barcode02": 20},
        ),
        (
            ["fastq_pass/old/a.fastq", "fastq_pass/new/a.fastq", "fastq_pass/unclassified/a.fastq"],
            {"new": 10, "old": 10},
        ),
        (["SQK-NBD114-24_barcode07.fastq", "SQK-NBD114-24_barcode11.fastq"], {"barcode07": 10, "barcode11": 10}),
        (
            [
                "t_A_S1_L001_R1_001.fastq",
                "t_A_S1_L002_R1_001.fastq",
                "B_S2_R1_001.fastq",
                "Undetermined_S0_R1_001.fastq",
            ],
            {"B": 10, "t_A": 20},
        ),
        (["A_S1_L001_R1_001.fastq", "A_S1_L002_R1_001.fastq", "Undetermined_S0_L001_R1_001.fastq"], {}),
        (["fastq_pass/barcode01/a.fastq", "fastq_pass/unclassified/a.fastq"], {}),
        (["first.fastq", "second/reads.fastq"], {}),
    ],
)
def test_paths_tell_the_samples(tmp_path, files, wanted):
    for number, name in enumerate(files):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(fastq(READS[10 * number :][:10], 10 * number))
    found = sizes(tmp_path)
    assert found == wanted and list(found) == sorted(found)


@pytest.mark.parametrize("comment", [" ch=1 barcode={}", "\tqs:i:9\tRG:Z:4a1f_model@v5_SQK-NBD114-24_{}"])
def test_titles_tell_them_in_one_joined_file(tmp_path, comment):
    parts = {"barcode01": READS[:30], "unclassified": READS[30:35], "barcode02": READS[35:]}
    text = "".join(fastq(reads, 100 * n, comment.format(name)) for n, (name, reads) in enumerate(parts.items()))
    save(tmp_path, all=text)
    assert sizes(tmp_path) == {"barcode01": 30, "barcode02": 25}


@pytest.mark.parametrize("mode", ["w", "wb", "wc"], ids=["sam", "bam", "cram"])
def test_read_groups_of_one_sample_stay_together(tmp_path, mode):
    pysam = pytest.importorskip("pysam")
    groups = [{"ID": "L1", "SM": "tube é"}, {"ID": "L2", "SM": "tube é"}, {"ID": "other"}]
    with pysam.AlignmentFile(tmp_path / "reads", mode, header={"HD": {"VN": "1.6"}, "RG": groups}) as file:
        for number, read in enumerate(READS):
            entry = pysam.AlignedSegment(file.header)
            entry.query_name, entry.flag, entry.query_sequence = f"r{number}", 4, read
            entry.set_tags([("XY", "RGZ"), ("qs", 9), *([("RG", groups[number % 3]["ID"])] if number < 57 else [])])
            file.write(entry)
    assert sizes(tmp_path) == {"other": 19, "tube é": 38}


def test_each_tube_is_judged_and_none_hides_behind_the_others(tmp_path):
    archived, run = Archived(tmp_path, 12_000), tmp_path / "run"
    for number, kept in enumerate([1, 0.75, 0.3, 0.003], 1):
        (run / f"barcode0{number}").mkdir(parents=True)
        reads = noisy(some_of(archived.oligos, kept, number), MILD, 5, number)
        (run / f"barcode0{number}/reads.fastq").write_text(fastq(reads, 10_000 * number))
    options = ["--pool", archived.pool, "--table", tmp_path / "t.tsv", "--report", tmp_path / "r.html"]
    done = CliRunner().invoke(main, list(map(str, ["inspect", run, *options, "--json"])))
    result = json.loads(done.stdout)
    samples = result["samples"][:3]
    assert done.exit_code == 0 and "alone: barcode03. These need attention: barcode02." in result["message"]
    assert [(one["name"], one["complete"]) for one in samples] == [(f"barcode0{n}", n < 3) for n in (1, 2, 3)]
    assert [one["comparison"]["decision"] for one in samples] == ["accept", "reject", "reject"]
    assert samples[0]["margin"] > 0.3 > 0.2 > samples[1]["margin"] > 0 > samples[2]["margin"]
    assert result["comparison"]["decision"] is None and "Accept" not in result["comparison"]["advice"]
    assert (tmp_path / "t.tsv").read_text().split("\n")[0].endswith("\treads_barcode03\treads_barcode04")
    assert "few reads" in (tmp_path / "r.html").read_text(encoding="utf-8")
    for outcome in dnarchive.inspect(run).restore, dnarchive.restore(run, None, thorough=True):
        assert "healthy" not in outcome.archives[0].health.advice
    assert "barcode03: Too few reads" in CliRunner().invoke(main, ["inspect", str(run)]).output
