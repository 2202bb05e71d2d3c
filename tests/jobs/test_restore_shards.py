"""Whole restores along the way that large runs take."""

import numpy as np
import pytest
from broken import pieces, with_errors
from helpers import NANOPORE, Archived, either_strand, noisy, random_bases

import dnarchive
from dnarchive.decode.pipeline import choose_steps, schedule, turn_contigs
from dnarchive.decode.stages.group_reads import plan_shards
from dnarchive.decode.state import pending
from dnarchive.progress import Progress
from dnarchive.reads.parsing import formats
from dnarchive.runners import threads

HARSH = dnarchive.make_channel(substitution=0.05, insertion=0.04, deletion=0.05)


class Stages(Progress):
    def __init__(self):
        self.in_shards = set()

    def stage(self, name, total=None, unit=""):
        if unit == "shards" and total > 2:
            self.in_shards.add(name)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 12_000)


@pytest.fixture
def archived(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "folder", tmp_path)
    for module, name, value in (
        (choose_steps, "MANY_WINDOWS", 50),
        (plan_shards, "SHARD_BYTES", 1 << 15),
        (turn_contigs, "PILE_BASES", 1000),
        (turn_contigs, "SHARD_BASES", 100_000),
        (formats, "CHUNK_BYTES", 200_000),
        (pending, "MEMORY_BYTES", 0),
        (threads, "MEMORY_BYTES", 0),
    ):
        monkeypatch.setattr(module, name, value)
    return pool


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(("channel", "copies"), [(NANOPORE, 4), (HARSH, 8)], ids=["nanopore", "harsh"])
def test_whole_reads(archived, channel, copies, jobs):
    stages = Stages()
    result = archived.restore_sequences(
        either_strand(noisy(archived.oligos, channel, copies)), progress=stages, jobs=jobs
    )
    assert archived.is_back and "Grouping reads" in stages.in_shards
    assert result.archives[0].errors.substitution == pytest.approx(channel.substitution, rel=0.3)
    assert result.foreign_reads < 0.03 * result.reads


def test_reads_of_one_oligo_meet_however_far_apart_they_stand(archived, monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_READS", 1)
    rng, reads = np.random.default_rng(0), []
    for seed in range(6):  # each stretch has one read of every oligo, and would give next to nothing alone
        reads += noisy(archived.oligos, HARSH, 1, seed) + [random_bases(190, rng) for _ in range(3000)]
    archived.restore_sequences(reads)
    assert archived.is_back


@pytest.mark.parametrize("chained", [0, 10**9], ids=["shards to the end", "chains in one pile"])
def test_fragments(archived, monkeypatch, chained):
    monkeypatch.setattr(turn_contigs, "CHAINED_BASES", chained)
    rng, stages = np.random.default_rng(0), Stages()
    reads = [with_errors(one, rng, 0.005, 0.001, 0.001) for one in pieces(archived.oligos, 12, 30, 25, rng)]
    result = archived.restore_sequences(reads, progress=stages)
    assert archived.is_back and "Joining and decoding fragments" in stages.in_shards
    assert result.archives[0].fragments.breaks_per_base == pytest.approx(1 / 30, rel=0.15)


@pytest.mark.parametrize("chained", [0, 10**9], ids=["shards to the end", "chains in one pile"])
def test_too_few_fragments_give_about_as_many_oligos_as_in_one_pile(archived, monkeypatch, chained):
    monkeypatch.setattr(turn_contigs, "CHAINED_BASES", chained)
    reads = pieces(archived.oligos[: len(archived.oligos) * 55 // 100], 8, 40, 25, np.random.default_rng(1))
    in_shards = archived.restore_sequences(reads).archives[0].oligos_found
    monkeypatch.setattr(turn_contigs, "PILE_BASES", 10**9)
    monkeypatch.setattr(turn_contigs, "CHAINED_BASES", 10**9)
    assert in_shards > 0.9 * archived.restore_sequences(reads).archives[0].oligos_found > 100
    assert not archived.is_back
