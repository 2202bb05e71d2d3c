import re

import pytest
from helpers import oligos_of, other_strand, random_bytes
from records import Records, Warnings

import dnarchive
from dnarchive import DnarchiveError, PoolSettings
from dnarchive.collection.catalogue import load_catalogue
from dnarchive.lab.primers import BUILT_IN, primer_table

OWN = BUILT_IN["pair1"]


def test_the_catalogue_tells_the_truth_about_the_pool(tmp_path):
    records = Records(tmp_path)
    result = records.add(split="2kB", title="First")
    oligos, [addition] = oligos_of(records.pools[0]), load_catalogue(records.catalogue).additions
    assert [one.pair for one in result.addition.archives] == ["c1", "c2", "c3", "c4"] and addition.title == "First"
    assert result.oligos == len(oligos) == sum(one.oligos for one in (addition.index, *addition.archives))
    for one in (addition.index, *addition.archives):
        assert one.oligos == sum(o.startswith(one.primers.left) and o.endswith(one.primers.right) for o in oligos)
    found = dnarchive.inspect(records.pools[0])
    assert found.whole and {one.id for one in found.restore.archives} == {addition.index.id} | {
        one.id for one in addition.archives
    }


def test_no_oligo_holds_the_end_of_any_primer_but_its_own(tmp_path):
    """By chance, about 20 would."""
    records = Records(tmp_path, 2, 30_000)
    records.add(split="30kB")
    ends = {end for pair in primer_table() for primer in pair for end in (primer[-12:], other_strand(primer[-12:]))}
    inner = [oligo[9:-9] for oligo in oligos_of(records.pools[0])]
    assert not any(oligo[at : at + 12] in ends for oligo in inner for at in range(len(oligo) - 11))


def test_only_what_is_new_or_changed_is_stored(tmp_path):
    records = Records(tmp_path)
    first, original = records.add(), (records.files / "f1.bin").read_bytes()
    before, nothing = records.catalogue.read_bytes(), records.add()
    assert (nothing.oligos, nothing.addition.unchanged_files, len(records.pools)) == (0, 4, 1)
    assert records.catalogue.read_bytes() == before

    records.write("f1.bin", original[::-1])
    records.write("more/new.txt", b"new")
    second = records.add()
    assert (second.files, second.addition.unchanged_files, second.addition.new_versions) == (2, 3, 1)
    assert second.id != first.id and second.addition.archives[0].pair == "c2"

    records.write("f1.bin", original)
    assert records.add().files == 1
    versions = [(one.version, one.is_newest, one.pair) for one in dnarchive.find("f1.bin", records.catalogue).matches]
    assert versions == [(3, True, "c3"), (2, False, "c2"), (1, False, "c1")]


def test_the_same_content_gets_a_fresh_id(tmp_path):
    records = Records(tmp_path, 1)
    ids = set()
    for content in b"one", b"two", b"one", b"two":
        records.write("f0.bin", content)
        ids.add(records.add().id)
    assert len(ids) == 4


def test_plan_counts_what_archive_writes(tmp_path):
    records = Records(tmp_path)
    planned = dnarchive.plan(records.files, catalogue=records.catalogue, split="2kB")
    assert not records.catalogue.exists() and planned.archives == 4
    result = records.add(split="2kB")
    assert planned.choices[0].oligos == pytest.approx(result.oligos, abs=3)
    alone = dnarchive.archive(records.files, tmp_path / "one.fasta").oligos
    cost = result.addition.cost
    assert alone + cost.split + cost.index == pytest.approx(result.oligos, rel=0.05)


def test_the_oligos_that_plan_names_give_its_pool(tmp_path):
    records = Records(tmp_path, 1, 20)
    [choice] = (one for one in dnarchive.plan(records.files, catalogue=records.catalogue).choices if one.recommended)
    assert records.add(PoolSettings(oligos=choice.oligos_option)).oligos == pytest.approx(choice.oligos, abs=3)


def test_an_earlier_addition_s_pool_is_not_replaced_unawares(tmp_path):
    records, heard = Records(tmp_path, 1), Warnings()
    records.add()
    records.write("new.txt", b"new")
    with pytest.raises(DnarchiveError, match="pool of addition 1"):
        dnarchive.archive(records.files, records.pools[0], catalogue=records.catalogue)
    dnarchive.archive(records.files, records.pools[0], catalogue=records.catalogue, force=True, progress=heard)
    assert "pool of addition 1" in heard.text


def test_a_limit_on_oligos_is_of_the_whole_pool(tmp_path):
    assert 970 <= Records(tmp_path).add(PoolSettings(oligos=1000), split="2kB").oligos <= 1000


def test_a_pair_with_an_avoided_motif_is_passed_over(tmp_path):
    records, motif = Records(tmp_path, 1), primer_table()[1][0][4:12]
    assert records.add(PoolSettings(avoid=[motif])).addition.archives[0].pair == "c2"
    assert motif not in records.pools[0].read_text()


def test_primers_of_your_own_serve_once(tmp_path):
    records = Records(tmp_path, 1)
    assert records.add(PoolSettings(primers=OWN)).primers == (OWN.forward, OWN.reverse)
    assert records.restore(records.reads(), catalogue=records.catalogue).complete and records.is_back
    records.write("new.txt", b"new")
    with pytest.raises(DnarchiveError, match="has these --primers"):
        records.add(PoolSettings(primers=OWN))


def test_too_many_archives_are_refused_with_a_size_that_works(tmp_path):
    records = Records(tmp_path, 0)
    for number in range(401):
        records.write(f"{number}.bin", random_bytes(600, number))
    with pytest.raises(DnarchiveError, match="401 archives") as refusal:
        records.add(split="1kB")
    size = re.search(r"--split (\w+) or more", str(refusal.value))[1]
    assert dnarchive.plan(records.files, split=size).archives <= 400 and not records.catalogue.exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"catalogue": "pool.fasta"}, "both the pool and the catalogue"),
        ({"catalogue": "records/c.json"}, "among the inputs"),
        ({"catalogue": "-"}, "must be a file"),
        ({"catalogue": "notes.txt"}, "not valid JSON"),
        ({"split": 0}, "--split is 0"),
        ({"split": "2kB", "title": "x" * 81}, "81 characters"),
        ({"split": "2kB", "settings": PoolSettings(primers=OWN)}, "Leave out --primers"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(Records(tmp_path, 1).folder)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(DnarchiveError, match=words):
        dnarchive.archive("records", "pool.fasta", **options, force=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["f0.bin", "notes.txt", "records"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_title_without_a_collection_is_not_dropped_in_silence(tmp_path):
    dnarchive.archive(Records(tmp_path, 1).files, tmp_path / "p.fasta", title="Mine", progress=(heard := Warnings()))
    assert "keeps no title" in heard.text


def test_a_pool_that_lacks_an_archive_is_not_ordered(tmp_path):
    records = Records(tmp_path)
    lost = records.add(split="2kB").addition.archives[2].id
    assert dnarchive.order(records.pools[0], "twist", tmp_path / "a.csv").oligos == len(oligos_of(records.pools[0]))
    with pytest.raises(DnarchiveError, match=f"lacks archive {lost}"):
        dnarchive.order(records.tube(keeps=lambda header: lost not in header), "twist", tmp_path / "b.csv")


def test_the_label_lists_every_archive_s_primers(tmp_path):
    records = Records(tmp_path)
    added = records.add(split="2kB", title="<b>Ours").addition
    result = dnarchive.label(records.pools[0], tmp_path / "kit")
    page = (tmp_path / "kit/label.html").read_text(encoding="utf-8")
    assert len(result.labels) == 1 and "&lt;b&gt;Ours" in page and "<b>Ours" not in page
    assert all(one.primers.forward in page and one.primers.reverse in page for one in (added.index, *added.archives))
    assert len((tmp_path / "kit/SHA256SUMS").read_text().splitlines()) == 4
