"""The folder that is kept with a tube says what is true of its pool, and reads that pool by itself."""

import hashlib
import html
import json
import re
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import MILD, Archived, tree, write_file
from systems import needs_posix
from tubes import foreign_pool, write_fasta

import dnarchive
from dnarchive import DnarchiveError, PoolSettings, label, make_channel, parse_primers
from dnarchive.cli import main
from dnarchive.kit.pcr import amplification
from dnarchive.lab.primers import TRUSEQ

READ_1, READ_2 = "ACACTCTTTCCCTACACGACGCTCTTCCGATCT", "GTGACTGGAGTTCAGACGTGTGCTCTTCCGATCT"
DEFAULT, PAIR = parse_primers("default"), parse_primers("pair2")


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("labelled"))


def text_of(folder):
    page = (folder / "label.html").read_text(encoding="utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?u>", "", page)))


def test_the_page_has_the_pools_facts(archived, tmp_path):
    done = CliRunner().invoke(main, ["label", str(archived.pool), "-o", str(tmp_path / "new/kit"), "--json"])
    (found,), pool, text = json.loads(done.stdout)["labels"], archived.result, text_of(tmp_path / "new/kit")
    assert (found["title"], found["id"], found["oligos"], found["files"]) == ("a.bin", pool.id, pool.oligos, 1)
    pcr, sha256 = found["amplification"], hashlib.sha256(archived.content).hexdigest()
    expected = [pool.id, "format 1", *pool.primers, READ_1, READ_2, sha256, found["sha256"], f"{pool.oligos} of 191 nt"]
    expected += [f"{pcr['cycles']} cycles", f"annealing at {pcr['annealing_celsius']} °C", "python rescue.py"]
    assert [words for words in [*expected, *(f"{one.reads:,}" for one in pool.forecasts)] if words not in text] == []
    assert abs((date.fromisoformat(found["date"]) - date.today()).days) <= 1 and found["date"] in text


@pytest.mark.slow
def test_following_the_page_gives_the_files_back_without_dnarchive(archived, tmp_path):
    label(archived.pool, tmp_path / "kit")
    text = text_of(tmp_path / "kit")
    reads = int(re.search(r"give it ([\d,]+) reads", text)[1].replace(",", ""))
    length = int(re.search(r"2 × (\d+) nt after PCR", text)[1])
    channel = make_channel(synthesis="deposition", substitution=0.009, library="pcr", paired=True, read_length=length)
    run = archived.simulate(channel.changed(depth=reads / len(archived.oligos)), name="followed.fastq")
    subprocess.run([sys.executable, "-I", "-S", tmp_path / "kit/rescue.py", *run, tmp_path / "out"], check=True)
    assert tree(tmp_path / "out") == {"a.bin": archived.content}


def test_the_pages_are_whole_and_link_only_to_each_other(archived, tmp_path):
    written = label(archived.pool, tmp_path).written
    assert (
        sorted(written)
        == sorted(tree(tmp_path))
        == ["SHA256SUMS", "container.md", "format.md", "label.html", "rescue.py"]
    )
    for name in "format.md", "container.md":
        page = (tmp_path / name).read_text(encoding="utf-8")
        assert page == (Path(dnarchive.__file__).parent / "kit" / name).read_text(encoding="utf-8")
        assert set(re.findall(r"\]\(([^)#]+)", page)) <= set(written)


@needs_posix
@pytest.mark.parametrize("solid", [False, True])
def test_users_text_stays_text_and_sha256sum_takes_the_list(tmp_path, solid):
    for number, name in enumerate(["<img src=x>", "back\\slash\nline", "\u202egnp.exe"]):
        write_file(tmp_path / "<b>&amp;" / name, bytes(number))
    dnarchive.archive(tmp_path / "<b>&amp;", tmp_path / "pool", PoolSettings(solid=solid))
    for title, shown in (None, "<b>&amp;"), ("</title><script>é\x1b</script>", "</title><script>é\\x1b</script>"):
        (found,) = label(tmp_path / "pool", tmp_path / "kit", title=title, force=True).labels
        page, text = (tmp_path / "kit/label.html").read_text(encoding="utf-8"), text_of(tmp_path / "kit")
        assert not re.search("<img|<script|\u202e|\x1b", page) and shown in text and "<img src=x>" in text
    assert found.files == 3 and found.sha256 == hashlib.sha256((tmp_path / "kit/SHA256SUMS").read_bytes()).hexdigest()
    if shutil.which("sha256sum"):
        subprocess.run(["sha256sum", "-c", "kit/SHA256SUMS"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("forward", "reverse", "tailed"),
    [
        (DEFAULT.forward, DEFAULT.reverse, (READ_1, READ_2)),
        (DEFAULT.reverse, DEFAULT.forward, (READ_2, READ_1)),
        (TRUSEQ.forward, TRUSEQ.reverse, (READ_1, READ_2)),
        (PAIR.forward, PAIR.reverse, (READ_1 + PAIR.forward, READ_2 + PAIR.reverse)),
        (PAIR.forward, DEFAULT.forward, (READ_2 + PAIR.forward, READ_1)),
    ],
)
def test_the_tailed_primers_give_each_end_another_adapter(forward, reverse, tailed):
    ordered = [one.sequence for one in amplification(dnarchive.Primers(forward, reverse), 1).primers]
    assert ordered[:4] == [forward, reverse, *tailed] and ordered[4].endswith(READ_1) and ordered[5].endswith(READ_2)


def test_the_pcr_follows_the_primers_and_the_mass():
    weak = dnarchive.Primers("ATAATTGACTCTTACTTGCA", DEFAULT.reverse)
    usual, other = amplification(DEFAULT, 1), amplification(weak, 10)
    assert 54 <= usual.annealing_celsius <= 62 and other.annealing_celsius < usual.annealing_celsius - 5
    assert (usual.cycles, other.cycles) == (10, 7)


def test_a_pool_without_primers_is_not_told_to_use_them(tmp_path):
    label(Archived(tmp_path, settings=PoolSettings(primers="none")).pool, tmp_path / "kit")
    assert "no primer sites" in text_of(tmp_path / "kit") and "annealing" not in text_of(tmp_path / "kit")


def test_the_reads_are_those_of_the_plan(tmp_path):
    channel = make_channel("illumina", years=5, storage="silica")
    archived = Archived(tmp_path, 20_000, channel=channel)
    (told,) = label(archived.pool, tmp_path / "told", channel=channel).labels
    assert told.forecasts == archived.result.forecasts and "kept 5 years sealed in silica" in text_of(tmp_path / "told")
    (untold,) = label(archived.pool, tmp_path / "untold").labels
    assert untold.forecasts[1].reads >= 0.9 * told.forecasts[0].reads


def test_a_sheet_gives_the_same_label_and_a_shared_tube_one_for_each_archive(archived, tmp_path):
    dnarchive.order(archived.pool, "idt", tmp_path / "order.xlsx")
    labels = [
        label(pool, tmp_path / "kit", date="2030-01-31", force=True).labels
        for pool in (archived.pool, tmp_path / "order.xlsx")
    ]
    assert labels[0] == labels[1] and labels[0][0].date == "2030-01-31"
    other = Archived(tmp_path, 500, PoolSettings(primers=PAIR, length=100), name="b.bin", seed=1)
    both = label(write_fasta(tmp_path / "both", archived.oligos + other.oligos), tmp_path / "two")
    assert {one.title: one.primers[0] for one in both.labels} == {"a.bin": DEFAULT.forward, "b.bin": PAIR.forward}
    assert all(one.title in (tmp_path / "two" / one.sums).read_text() for one in both.labels)


def test_what_would_give_a_false_label_is_refused_and_nothing_is_overwritten(archived, tmp_path):
    write_file(tmp_path / "kit/rescue.py", b"mine")
    for pool, output, options, cause in (
        (archived.simulate(MILD)[0], "new", {}, "holds reads"),
        (write_fasta(tmp_path / "foreign", foreign_pool(9)), "new", {}, "no dnarchive archive"),
        (write_fasta(tmp_path / "cut", archived.oligos[:50]), "new", {}, "would not restore"),
        (archived.pool, "new", {"title": "x" * 81}, "room for 80"),
        (archived.pool, "new", {"date": "1/2/2030"}, "Write it as"),
        (archived.pool, "cut", {"force": True}, "not a folder"),
        (archived.pool, "kit", {}, "--force"),
    ):
        with pytest.raises(DnarchiveError, match=cause):
            label(pool, tmp_path / output, **options)
    assert tree(tmp_path / "kit") == {"rescue.py": b"mine"} and not (tmp_path / "new").exists()
