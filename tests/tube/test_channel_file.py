"""A channel is fitted to a run, saved, and taken by every command."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import MILD, Archived
from tubes import foreign_pool, reads_of, write_fasta

import dnarchive
from dnarchive import Channel, DnarchiveError, Fragmentation, Sampling, make_channel
from dnarchive.cli import main

GOLDEN = Path(__file__).parents[1] / "golden/channels/version-1.json"
POOL = foreign_pool(1000, 150)


def fitted(folder, channel):
    reads, pool = reads_of(folder / "reads.fastq", POOL, channel), write_fasta(folder / "pool.fasta", POOL)
    result = dnarchive.inspect(reads, pool=pool, save_channel=folder / "lab.json", jobs=1)
    assert make_channel(folder / "lab.json") == result.saved_channel
    return result.saved_channel


def test_version_1_reads_for_good():
    assert make_channel(GOLDEN) == Channel(
        0.0049, 0.0002, 0.0031, dropout=0.02, depth=28.5, spread=0.55, burst=0.2, long_burst=0.7, homopolymer=0.04,
        read_spread=0.9, qualities="illumina", truncation=0.01, adapters="illumina", aligned=True, breakage=0.0034,
        copies=12.5, systematic=0.0002,
        name="version-1.json", fragmentation=Fragmentation(shortest=28, surely_kept=45),
        sampling=Sampling(shared_substitutions=0.6, shared_indels=0.95),
    )  # fmt: skip


def test_errors_bursts_spread_and_dropout(tmp_path):
    true = make_channel("nanopore", dropout=0.15, depth=12, concatemers=0)
    found = fitted(tmp_path, true)
    for name in "substitution", "insertion", "deletion", "burst", "spread", "dropout", "depth":
        assert getattr(found, name) == pytest.approx(getattr(true, name), rel=0.1), name
    assert found.homopolymer > 0.1 and found.read_spread == pytest.approx(true.read_spread, abs=0.1)
    assert (found.adapters, found.qualities, found.copies, found.breakage) == ("nanopore", "nanopore", None, 0)


def test_few_copies_show_as_shared_errors(tmp_path):
    found = fitted(tmp_path, make_channel(synthesis="electrochemical", copies=6, depth=20))
    assert found.copies == pytest.approx(6, rel=0.3) and found.spread == pytest.approx(0.75, abs=0.12)
    assert found.sampling.shared_indels > 0.8 and 0.45 < found.sampling.shared_substitutions < 0.75
    assert found.dropout < 0.03


@pytest.mark.parametrize("more", [{}, {"paired": True}, {"read_length": 150}, {"preset": "nanopore"}])
def test_the_breaks_of_an_aged_pool(tmp_path, more):
    true = make_channel(synthesis="deposition", years=10, storage="dried", depth=8, **more)
    found = fitted(tmp_path, true)
    assert found.breakage == pytest.approx(true.total_breakage, rel=0.2) and found.truncation == 0


def test_systematic_errors_are_fitted_and_planned_for(tmp_path):
    plain = make_channel("nanopore", depth=20, homopolymer=0)
    found = fitted(tmp_path, plain.changed(systematic=0.001))
    assert found.systematic == pytest.approx(0.001, rel=0.3)
    settings = dnarchive.PoolSettings(length=110)
    wary, naive = (dnarchive.plan(None, settings, one, size=15_000).choices[0] for one in (found, plain))
    assert wary.oligos > naive.oligos


def test_truncation_is_no_breakage(tmp_path):
    found = fitted(tmp_path, MILD.changed(truncation=0.3))
    assert found.breakage == 0 and 0.2 < found.truncation <= 0.3


def test_our_own_reads_need_no_design_if_they_restore(tmp_path):
    archived, lab = Archived(tmp_path, 12_000), tmp_path / "lab.json"
    reads = archived.simulate(make_channel("nanopore", depth=5))
    alone = dnarchive.inspect(reads, save_channel=lab).saved_channel
    designed = dnarchive.inspect(reads, pool=archived.pool, save_channel=lab, force=True).saved_channel
    assert (alone.error_rate, alone.spread, alone.depth) == pytest.approx(
        (designed.error_rate, designed.spread, designed.depth), rel=0.07
    )
    (few,) = archived.simulate(MILD.changed(depth=0.7), name="few.fastq")
    done = CliRunner().invoke(main, ["inspect", few, "--save-channel", str(tmp_path / "no.json")])
    assert done.exit_code == 1 and "Give the design as --pool" in done.output and not (tmp_path / "no.json").exists()


@pytest.mark.parametrize(
    "line",
    [
        "plan a.bin",
        "archive a.bin -o new.fasta",
        "simulate pool.fasta -o reads.fastq --depth 3",
        pytest.param("roundtrip a.bin --seed 1", marks=pytest.mark.slow),
        pytest.param("study design --length 60 --rate 0.7 --effort 0.01 --frames 5", marks=pytest.mark.slow),
    ],
)
def test_every_command_takes_it(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.bin").write_bytes(Archived(tmp_path).content)
    write_fasta(tmp_path / "pool.fasta", POOL[:50])
    done = CliRunner().invoke(main, [*line.split(), "--channel", str(GOLDEN), "--json"])
    assert done.exit_code == 0 and ("version-1.json" in done.stdout or "0.0049" in done.stdout), done.output


def test_options_change_it_and_a_synthesis_comes_on_top():
    lab = make_channel(str(GOLDEN))
    assert make_channel(GOLDEN, depth=3, dropout=0.1) == replace(lab, depth=3, dropout=0.1)
    assert make_channel(GOLDEN, synthesis="deposition").error_rate > lab.error_rate
    assert "version-1.json" in dnarchive.plan(size=5000, channel=GOLDEN).assumptions[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_editor_may_save_it_its_own_way(tmp_path, encoding):
    (tmp_path / GOLDEN.name).write_text(GOLDEN.read_text().replace("2026", "été 2026"), encoding, newline="\r\n")
    assert make_channel(tmp_path / GOLDEN.name) == make_channel(GOLDEN)


def changed(**fields):
    content = json.loads(GOLDEN.read_text())
    return json.dumps(content | {"channel": content["channel"] | fields})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid JSON"),
        (GOLDEN.read_text()[:200], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        (" " * 2_000_000, "too large"),
        ('{"depth": 3}', "not a channel file"),
        (GOLDEN.read_text().replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (changed(depht=3), "no field `depht`"),
        (changed(depth="3"), "`depth` is '3'"),
        (changed(deletion=5), "deletion rate is 5"),
        (changed(spread=float("nan")), "spread is nan"),
        (changed(sampling=[]), "`sampling` is not an object"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, text, cause):
    (tmp_path / "lab.json").write_text(text)
    with pytest.raises(DnarchiveError, match=f"lab.json: .*{cause}"):
        make_channel(str(tmp_path / "lab.json"))


def test_a_missing_file_is_told_from_a_misspelt_preset():
    for name, cause in ("absent.json", "Cannot read the channel absent.json"), ("nanopor", "nanopore"):
        done = CliRunner().invoke(main, ["plan", "--size", "1kB", "--channel", name])
        assert done.exit_code == 2 and cause in done.output
