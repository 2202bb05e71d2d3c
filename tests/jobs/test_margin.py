"""The margin of a thorough restore is the loss that its reads survive, and that of a plain one says that it is less."""

from dataclasses import replace
from functools import partial

import helpers
import numpy as np
import pytest
from broken import matrix, pieces, with_errors
from helpers import NANOPORE, Archived, either_strand, noisy, random_bases

from dnarchive.decode.options import DecodeOptions
from dnarchive.decode.stages.decode_groups import decode_shard
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.values.oligos import Oligos, Origin
from dnarchive.format.descriptor import Descriptor
from dnarchive.reads.parsing import formats

pytestmark = pytest.mark.slow

AS_IF_LARGE = DecodeOptions(few_left=0, few_pending=0)  # a small run gets no steps that its files do not need
restored = partial(helpers.restored, _options=AS_IF_LARGE)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 12_000)


def whole_reads(oligos, depth, seed=0):
    """For each oligo."""
    copies = np.random.default_rng(seed).poisson(depth, len(oligos))
    reads = iter(noisy(oligos, NANOPORE, copies, seed))
    return [[next(reads) for _ in range(count)] for count in copies]


def fragments(oligos, copies):
    rng = np.random.default_rng(0)
    return [[with_errors(one, rng, 0.005) for one in pieces([oligo], copies, 35, 25, rng)] for oligo in oligos]


def run_of(by_oligo, lost=0.0):
    kept = np.random.default_rng(1).permutation(len(by_oligo))[round(lost * len(by_oligo)) :]
    return either_strand([read for oligo in kept for read in by_oligo[oligo]])


@pytest.mark.parametrize(("make", "depth"), [(whole_reads, 5), (fragments, 4)], ids=["whole", "broken"])
def test_the_margin_is_the_loss_that_the_run_survives(pool, tmp_path, make, depth):
    by_oligo = make(pool.oligos, depth)
    (plain,) = restored(tmp_path, run_of(by_oligo)).archives
    (thorough,) = restored(tmp_path, run_of(by_oligo), thorough=True).archives
    assert plain.complete and plain.margin_is_lower_bound and not thorough.margin_is_lower_bound
    assert thorough.oligos_found > plain.oligos_found + 0.03 * plain.oligos
    assert restored(tmp_path, run_of(by_oligo, thorough.margin - 0.03)).complete
    assert not restored(tmp_path, run_of(by_oligo, thorough.margin + 0.03)).complete


def test_fragments_in_shards_give_the_margin_that_they_give_in_memory(pool, tmp_path):
    reads = run_of(fragments(pool.oligos, 4))
    in_memory = restored(tmp_path, reads, thorough=True).archives[0].margin
    sharded = replace(AS_IF_LARGE, unsharded_bases=1000, fragment_shard_bases=100_000)
    (archive,) = restored(tmp_path, reads, thorough=True, _options=sharded).archives
    assert archive.margin == pytest.approx(in_memory, abs=0.02)


def test_a_wrong_oligo_that_comes_after_the_files_verify_lowers_the_margin(pool, tmp_path):
    (whole,) = restored(tmp_path, pool.oligos).archives
    archive = ArchiveState(Descriptor.of_number(int(whole.descriptor, 16)), (), ())
    payloads = matrix([oligo[20:170] for oligo in pool.oligos])
    parsed = archive.descriptor.code.parse(payloads)
    *first, last = np.flatnonzero(parsed.valid & (parsed.indices < whole.oligos))
    for which, fault in (first, 0), ([last], 1):
        ones, rows = np.ones(len(which), np.int64), parsed.rows[which] ^ np.uint16(fault)
        confidence, origins = (20 * ones).astype(np.float32), Origin.CLEAN.times(len(which))
        archive.add_oligos(Oligos(parsed.indices[which], rows, payloads[which], confidence, ones, origins))
        assert archive.repair().verified and archive.blocks()[0].wrong == 0
    archive.check_later_oligos()
    assert archive.blocks()[0].wrong == 1 and archive.origins()[Origin.CLEAN] == whole.oligos - 1


def test_reads_that_come_after_the_files_verify_count(pool, tmp_path, monkeypatch):
    restore = partial(restored, _options=replace(AS_IF_LARGE, early_attempt_reads=1))
    monkeypatch.setattr(formats, "CHUNK_BYTES", 200_000)
    first = len(pool.oligos) * 8 // 10
    reads = run_of(whole_reads(pool.oligos[:first], 12)) + run_of(whole_reads(pool.oligos[first:], 8))
    (plain,), (thorough,) = (restore(tmp_path, reads, thorough=flag).archives for flag in (False, True))
    assert plain.oligos_found < 0.9 * plain.oligos and thorough.oligos_found > 0.99 * plain.oligos

    early = restore(tmp_path, reads, thorough=True, stop_early=True)
    assert early.stopped_early and early.archives[0].margin_is_lower_bound and early.archives[0].health is None


def test_each_archive_of_a_run_has_the_margin_that_it_has_alone(pool, tmp_path):
    runs = [run_of(whole_reads(one.oligos, 5)) for one in (pool, Archived(tmp_path, 9000, seed=1))]
    alone = {one.id: one.margin for run in runs for one in restored(tmp_path, run, thorough=True).archives}
    together = restored(tmp_path, either_strand(runs[0] + runs[1]), thorough=True).archives
    assert {one.id: one.margin for one in together} == pytest.approx(alone, abs=0.015)


def test_a_step_that_adds_nothing_ends_after_a_sample(pool, tmp_path, monkeypatch):
    """The foreign reads have the pool's primers, so that each is a group to search."""
    rng, oligo, searched = np.random.default_rng(0), pool.oligos[0], []
    foreign = [oligo[:20] + random_bases(150, rng) + oligo[170:] for _ in range(3000)]

    def noting(*task):
        result = decode_shard(*task)
        searched.append(len(result.numbers))
        return result

    monkeypatch.setattr("dnarchive.decode.whole.decode_shard", noting)
    reads = either_strand(pool.oligos[: len(pool.oligos) * 9 // 10] + foreign)
    assert restored(tmp_path, reads, thorough=True).complete
    assert 0 < sum(searched) < len(foreign) / 3
