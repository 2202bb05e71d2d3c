"""Whole restores along the way that large runs take."""

from dataclasses import replace

import numpy as np
import pytest
from broken import pieces, with_errors
from helpers import NANOPORE, Archived, either_strand, noisy, random_bases

import dnarchive
from dnarchive.decode.options import DecodeOptions
from dnarchive.progress import Progress
from dnarchive.reads.parsing import formats

pytestmark = pytest.mark.slow

HARSH = dnarchive.make_channel(substitution=0.05, insertion=0.04, deletion=0.05)
AS_IF_LARGE = DecodeOptions(
    many_windows=50,
    sketch_shard_bytes=1 << 15,
    unsharded_bases=1000,
    fragment_shard_bases=100_000,
    pending_memory_bytes=0,
    held_memory_bytes=0,
)


class Stages(Progress):
    def __init__(self):
        self.in_shards = set()

    def stage(self, name, total=None, unit=""):
        if unit == "shards" and total > 2:
            self.in_shards.add(name)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 12_000, options=AS_IF_LARGE)


@pytest.fixture
def archived(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "folder", tmp_path)
    monkeypatch.setattr(formats, "CHUNK_BYTES", 200_000)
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


def test_reads_of_one_oligo_meet_however_far_apart_they_stand(archived):
    rng, reads = np.random.default_rng(0), []
    for seed in range(6):  # each stretch has one read of every oligo, and would give next to nothing alone
        reads += noisy(archived.oligos, HARSH, 1, seed) + [random_bases(190, rng) for _ in range(3000)]
    archived.restore_sequences(reads, _options=replace(AS_IF_LARGE, early_attempt_reads=1))
    assert archived.is_back


@pytest.mark.parametrize("chained", [0, 10**9], ids=["shards to the end", "chains in memory"])
def test_fragments(archived, chained):
    options = replace(AS_IF_LARGE, chained_bases=chained)
    rng, stages = np.random.default_rng(0), Stages()
    reads = [with_errors(one, rng, 0.005, 0.001, 0.001) for one in pieces(archived.oligos, 12, 30, 25, rng)]
    result = archived.restore_sequences(reads, progress=stages, _options=options)
    assert archived.is_back and "Joining and decoding fragments" in stages.in_shards
    assert result.archives[0].fragments.breaks_per_base == pytest.approx(1 / 30, rel=0.15)


@pytest.mark.parametrize("chained", [0, 10**9], ids=["shards to the end", "chains in memory"])
def test_too_few_fragments_give_about_as_many_oligos_as_in_memory(archived, chained):
    options = replace(AS_IF_LARGE, chained_bases=chained)
    reads = pieces(archived.oligos[: len(archived.oligos) * 55 // 100], 8, 40, 25, np.random.default_rng(1))
    in_shards = archived.restore_sequences(reads, _options=options).archives[0].oligos_found
    options = replace(AS_IF_LARGE, unsharded_bases=10**9)
    assert in_shards > 0.9 * archived.restore_sequences(reads, _options=options).archives[0].oligos_found > 100
    assert not archived.is_back
