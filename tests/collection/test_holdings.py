import json
import os
import shutil

import pytest
from helpers import MILD, NANOPORE, noisy, oligos_of, random_bytes, restored, run, tree, write_file
from records import INDEX, Records, new_key

import dnarchive
from dnarchive import DnarchiveError, make_channel
from dnarchive.bases import to_letters
from dnarchive.format.descriptor import TAGS
from dnarchive.lab.primers import primer_table

CORRECTED = b"corrected"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    records = Records(tmp_path_factory.mktemp("collection"))
    records.ids = [one.id for one in records.add(split="2kB").addition.archives]
    records.old = (records.files / "f1.bin").read_bytes()
    shutil.copy(records.catalogue, records.folder / "first.json")
    records.write("f1.bin", CORRECTED)  # with the same time
    records.ids.append(records.add().id)
    return records


@pytest.fixture
def records(written):
    """Four files under the pairs c1 to c4, and then f1.bin again under c5."""
    shutil.rmtree(written.folder / "out", ignore_errors=True)
    return written


def with_both_versions(records):
    return tree(records.files) | {f"f1.{records.ids[1]}.bin": records.old}


def without_descriptors(records):
    oligos = [oligo for oligo in oligos_of(records.tube()) if not any(to_letters(tag) in oligo for tag in TAGS)]
    return write_file(records.folder / "bare.fasta", "".join(f">o\n{oligo}\n" for oligo in oligos).encode())


@pytest.mark.parametrize("channel", [MILD, NANOPORE], ids=["mild", "nanopore"])
def test_the_reads_alone_give_every_file_and_the_catalogue(records, channel):
    result = records.restore(records.reads(channel))
    assert result.complete and records.restored == with_both_versions(records)
    assert f"f1.{records.ids[1]}.bin" in result.message
    assert (records.folder / "out" / INDEX).read_bytes() == records.catalogue.read_bytes()


def test_without_any_index_the_primers_tell_the_newest(records):
    tube = records.tube(keeps=lambda header: any(id in header for id in records.ids))
    result = records.restore(records.reads(tube=tube))
    assert result.complete and len(result.archives) == 5 and records.restored == with_both_versions(records)


def test_outside_a_collection_the_later_file_is_the_newest(tmp_path):
    for number, time in enumerate([2e9, 1e9]):
        os.utime(write_file(tmp_path / "a.txt", b"%d" % time), (time, time))
        dnarchive.archive(tmp_path / "a.txt", tmp_path / f"{number}.fasta")
    for order in [0, 1], [1, 0]:
        dnarchive.restore([tmp_path / f"{number}.fasta" for number in order], out := tmp_path / f"out{order[0]}")
        assert (out / "a.txt").read_bytes() == b"2000000000" and len(tree(out)) == 2


def test_one_pcr_and_a_few_reads_give_the_catalogue_back(records):
    result = records.restore(records.reads(select="index"))
    assert result.complete and tree(records.folder / "out") == {INDEX: records.catalogue.read_bytes()}


def test_an_absent_accession_is_named(records):
    [reads] = records.reads(tube=records.tube(records.pools[:1]))
    done = run("restore", reads, "-o", records.folder / "out", "--catalogue", records.catalogue, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["verdict"], result["absent"]) == (1, "absent", records.ids[4:])
    assert "no file of addition 2" in result["message"]
    assert "f1.bin" not in records.restored and records.restored[f"f1.{records.ids[1]}.bin"] == records.old
    assert not dnarchive.inspect(reads, catalogue=records.catalogue).complete


def test_another_collection_s_catalogue_is_not_blamed_on_the_reads(records, tmp_path):
    other = Records(tmp_path, 2, 700)
    other.add(split="1kB")
    result = records.restore(records.reads(), catalogue=other.catalogue)
    assert result.verdict == "absent" and "more reads" not in result.message
    assert result.message.startswith("The catalogue seems to be another collection's.")


def test_the_reads_of_one_pcr_say_nothing_of_the_rest_of_the_design(records):
    found = dnarchive.inspect(records.reads(select="c1"), pool=records.tube()).comparison
    assert found.findings.startswith("The reads are of only 1 of") and not found.causes


def test_a_catalogue_that_is_out_of_date_is_noticed(records):
    result = records.restore(records.reads(), catalogue=records.folder / "first.json")
    assert "index is newer" in result.message and records.restored == with_both_versions(records)


@pytest.mark.parametrize("name", ["nanopore", "illumina"])
def test_the_primers_and_reads_that_find_gives_fetch_the_file(records, name):
    [match] = dnarchive.find("f2.*", records.catalogue).matches
    [forecast] = (one for one in match.forecasts if one.channel == name)
    reads = records.reads(make_channel(name, depth=forecast.depth), select=match.primers)
    result = records.restore(reads, catalogue=records.catalogue, only=match.name)
    assert result.complete and result.reads == pytest.approx(forecast.reads, rel=0.1)
    assert records.restored == {"f2.bin": (records.files / "f2.bin").read_bytes()}


@pytest.mark.parametrize("has_catalogue", [True, False])
def test_carry_over_is_no_failure(records, has_catalogue):
    options = {"catalogue": records.catalogue, "only": "*/f0.bin"} if has_catalogue else {}
    assert records.restore(records.reads(select="c1", carry_over=0.03), **options).complete
    assert [*records.restored] == ["f0.bin"]


def test_a_stray_descriptor_with_the_picked_primers_is_no_failure(records, tmp_path):
    oligos, (forward, _) = oligos_of(records.tube()), primer_table()[1]
    own = [oligo for oligo in oligos if oligo.startswith(forward)]
    other = next(one for one in oligos if one.startswith(primer_table()[3][0]) and to_letters(TAGS[0]) in one)
    result = restored(tmp_path, [*noisy(own, MILD, 10), forward + other[20:-20] + own[0][-20:]])
    assert result.complete and result.passed_over == (records.ids[2],)


def test_an_old_version_does_not_pass_for_the_one_that_is_asked_for(records):
    result = records.restore(records.reads(select="c2"), catalogue=records.catalogue, only="records/f1.bin")
    assert result.verdict == "absent" and result.absent == (records.ids[4],) and "f1.bin" not in records.restored


def test_a_pattern_that_the_catalogue_lacks_is_refused_before_any_read(records):
    with pytest.raises(DnarchiveError, match="No name in the catalogue matches"):
        records.restore(records.pools[0], catalogue=records.catalogue, only="nothing")


def test_the_catalogue_stands_in_for_the_descriptors(records):
    reads = records.reads(tube=without_descriptors(records))
    assert not records.restore(reads).complete
    assert records.restore(reads, catalogue=records.catalogue).complete
    assert records.restored == with_both_versions(records)


def test_a_watch_stops_for_the_files_that_are_asked_for(records, tmp_path):
    """The run never ends, and the other archives never verify."""
    shutil.copy(*records.reads(select="c3", carry_over=0.03), tmp_path)
    result = records.restore(tmp_path, watch=True, catalogue=records.catalogue, only="records/f2.bin")
    assert result.complete and [*records.restored] == ["f2.bin"]


def test_a_state_adds_runs_up(records, tmp_path):
    options = {"state": tmp_path, "catalogue": records.catalogue}
    verdicts = [records.restore(records.reads(select=f"c{n}"), **options).verdict for n in range(1, 6)]
    assert verdicts == ["absent"] * 4 + ["restored"] and records.restored == with_both_versions(records)


def test_so_many_more_reads_do(records):
    first = records.reads(MILD.changed(depth=0.8))
    failed = records.restore(first, catalogue=records.catalogue)
    more = max(one.more_reads or 0 for one in failed.archives)
    assert not failed.complete and f"{more:,} more reads" in failed.message
    second = records.reads(MILD.changed(depth=more / len(oligos_of(records.tube()))))
    assert records.restore(first + second, catalogue=records.catalogue).complete


@pytest.mark.parametrize("given", ["nothing", "catalogue", "pool"])
def test_a_refill_mends_each_archive_under_its_own_primers(tmp_path, given):
    records = Records(tmp_path, 3, 3000)
    records.add(split="4kB")
    whole = oligos_of(records.pools[0])
    kept = [oligo for number, oligo in enumerate(whole) if number % 6]
    tube = write_file(tmp_path / "old.fasta", "".join(f">o\n{oligo}\n" for oligo in kept).encode())
    options = {"nothing": {}, "catalogue": {"catalogue": records.catalogue}, "pool": {"pool": records.pools[0]}}[given]
    result = dnarchive.refill(records.reads(MILD.changed(depth=25), tube), tmp_path / "refill.fasta", **options)
    assert result.verdict == "written"
    pairs = {(oligo[:20], oligo[-20:]) for oligo in (tmp_path / "refill.fasta").read_text().splitlines()[1::2]}
    assert pairs == {(oligo[:20], oligo[-20:]) for oligo in whole}
    mixed = dnarchive.inspect([tube, tmp_path / "refill.fasta"]).restore
    assert len(mixed.archives) == 4 and all(one.oligos_found == one.oligos for one in mixed.archives)


@pytest.mark.slow
def test_more_archives_than_a_byte_counts(tmp_path):
    records = Records(tmp_path, 0)
    for number in range(400):
        records.write(f"{number}.bin", random_bytes(200, number))
    assert records.add(split="200B").addition.pairs_left == 0
    assert records.restore(records.reads()).complete and records.is_back
    records.write("new.txt", b"new")
    with pytest.raises(DnarchiveError, match="used all its primer pairs"):
        records.add()


@pytest.mark.slow
def test_a_cluster_takes_a_collection(records):
    assert records.restore(records.reads(), scheduler="local", jobs=2, catalogue=records.catalogue).complete
    assert records.restored == with_both_versions(records)


def test_find_on_the_command_line(records):
    done = run("find", "f1.bin", "--catalogue", records.catalogue)
    assert done.returncode == 0 and "calculation only" in " ".join(done.stdout.split())
    assert done.stdout.index(records.ids[4]) < done.stdout.index(records.ids[1])
    assert run("find", "nothing", "--catalogue", records.catalogue).returncode == 1


def test_find_advises_the_kind_of_key_that_the_files_need(tmp_path):
    records = Records(tmp_path, count=1)
    records.add()
    for name, lock in (
        ("key", {"recipients": [new_key(tmp_path / "key")]}),
        ("phrase", {"passphrase": "five long words"}),
    ):
        records.write(f"{name}.bin", name.encode())
        records.add(**lock)
    for pattern, options in {
        "f0": "",
        "key": "--identity",
        "phrase": "--passphrase",
        "*": "--identity --passphrase",
    }.items():
        advice = run("find", f"{pattern}.bin", "--catalogue", records.catalogue).stdout
        assert [word for word in advice.split() if word in ("--identity", "--passphrase")] == options.split()
