"""Whole jobs on a cluster."""

import gzip
import json
import subprocess
import sys
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from broken import pieces
from helpers import AS_IF_LARGE, MILD, NANOPORE, Archived, run
from read_files import mate_records, pipe_in, save

import dnarchive
from dnarchive.decode import whole
from dnarchive.decode.state.pending import HeldReads, ReadStore
from dnarchive.reads import cut_sources
from dnarchive.reads.parsing import formats

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
archive_as_if_large = partial(Archived, options=AS_IF_LARGE)

SHALLOW = NANOPORE.changed(depth=4)


@pytest.fixture
def kept_by_workers(monkeypatch):
    """For each batch: whether its pending reads stayed there."""
    kept, add = [], ReadStore.add

    def noting(store, batch, *rest):
        kept.append(isinstance(batch, HeldReads))
        add(store, batch, *rest)

    monkeypatch.setattr(ReadStore, "add", noting)
    return kept


def test_reads_of_one_oligo_on_different_workers_meet_in_shards(tmp_path, cluster, kept_by_workers, monkeypatch):
    plans, plan_shards = [], whole.plan_shards
    monkeypatch.setattr(whole, "plan_shards", lambda *arguments: plans.append(plan_shards(*arguments)) or plans[-1])
    archived = archive_as_if_large(tmp_path, 20_000)
    result = archived.restore(archived.simulate(SHALLOW), scheduler=cluster.scheduler_address)
    assert archived.is_back and result.reads == 4 * len(archived.oligos)
    assert plans and len(kept_by_workers) > 5 and all(kept_by_workers)
    decoded_by = result.archives[0].decoded_by
    assert sum(astuple(decoded_by)) == result.archives[0].oligos
    assert decoded_by.consensus and decoded_by.tree_search and not decoded_by.unrecorded


@pytest.mark.parametrize("form", ["compressed", "paired", "twice"])
def test_workers_read_what_cannot_be_cut(form, tmp_path, cluster, kept_by_workers):
    """These reads fill several chunks, and so several parts."""
    archived, channel = archive_as_if_large(tmp_path, 100_000), MILD.changed(depth=8)
    channel = dnarchive.make_channel("illumina", depth=8) if form == "paired" else channel
    reads = archived.simulate(channel, name="reads.fastq.gz")
    if form == "twice":
        reads.append(save(tmp_path / "again", reads=gzip.decompress(Path(reads[0]).read_bytes())))
    result = archived.restore(reads, scheduler=cluster.scheduler_address)
    assert archived.is_back and result.reads == 8 * len(archived.oligos)
    assert len(kept_by_workers) > 1 and all(kept_by_workers)


@pytest.mark.parametrize("has_mates", [False, True])
def test_workers_look_for_mates_further_on(has_mates, tmp_path, cluster, kept_by_workers, monkeypatch):
    monkeypatch.setattr(cut_sources, "parse_file", None)  # on the client only
    archived = Archived(tmp_path, 100_000, options=replace(AS_IF_LARGE, piece_bytes=formats.CHUNK_BYTES // 2))
    firsts, seconds = mate_records(archived.oligos * 3, 200, "read{i}/{mate}")
    reads = save(tmp_path / "run", reads=firsts + seconds * has_mates)
    result = archived.restore(reads, scheduler=cluster.scheduler_address)
    assert archived.is_back and result.reads == len(firsts) and all(kept_by_workers)


def test_the_client_deals_out_a_stream(tmp_path, cluster, kept_by_workers, monkeypatch):
    archived = archive_as_if_large(tmp_path, 20_000)
    stream = pipe_in(monkeypatch, Path(*archived.simulate(SHALLOW)).read_text())
    archived.restore(stream, scheduler=cluster.scheduler_address)
    assert archived.is_back and kept_by_workers and not any(kept_by_workers)


@pytest.mark.parametrize("name", ["reads.fastq", "reads.fastq.gz"])
def test_a_state_keeps_the_reads_that_workers_held(name, tmp_path, cluster):
    archived = archive_as_if_large(tmp_path, 6000)
    first, second = (archived.simulate(NANOPORE.changed(depth=depth), depth, f"{depth}{name}") for depth in (1, 3))
    options = {"scheduler": cluster.scheduler_address, "state": tmp_path / "state"}
    assert not archived.restore(first, **options).complete
    result = archived.restore(first + second, **options)
    assert archived.is_back and result.reads == 4 * len(archived.oligos)
    again = dnarchive.restore(archived.simulate(NANOPORE.changed(depth=0.01)), None, state=tmp_path / "state")
    assert again.complete and again.archives[0].reads > 0.8 * result.reads  # on one machine, from the journal


def test_concatemers_are_marked_where_they_are_held(tmp_path, cluster):
    archived = archive_as_if_large(tmp_path, 20_000)
    reads = Path(*archived.simulate(SHALLOW.changed(depth=6))).read_text().split("\n")[1::4]
    chains = ["".join(reads[start : start + 6]) for start in range(0, len(reads), 6)]
    result = archived.restore_sequences(chains, scheduler=cluster.scheduler_address)
    assert archived.is_back and result.reads == len(chains) and result.archives[0].reads > 0.95 * len(chains)


def test_fragments_are_joined_in_shards(tmp_path, cluster, monkeypatch):
    options = replace(AS_IF_LARGE, unsharded_bases=1000, fragment_shard_bases=100_000)
    stages, archived = [], Archived(tmp_path, 12_000, options=options)
    monkeypatch.setattr(dnarchive.Progress, "stage", lambda _, name, *size: stages.append(name))
    reads = pieces(archived.oligos, 12, 30, 25, np.random.default_rng(0))
    archived.restore_sequences(reads, scheduler=cluster.scheduler_address)
    assert archived.is_back and "Joining and decoding fragments" in stages


def test_trials_on_a_local_cluster_are_those_of_one_machine(tmp_path):
    archive_as_if_large(tmp_path)
    command = "roundtrip", tmp_path / "in0/a.bin", "--channel", "nanopore", "--trials", 3, "--seed", 1, "--json"
    here, there = (json.loads(run(*command, *more).stdout) for more in ((), ("--scheduler", "local")))
    assert here["points"] == there["points"] and here["successes"] == 3


def test_a_script_needs_no_main_guard(tmp_path):
    script, pool = tmp_path / "script.py", archive_as_if_large(tmp_path).pool
    call = f"dnarchive.restore({str(pool)!r}, None, scheduler='local', jobs=1)"
    script.write_text(f"import dnarchive\nprint('begun')\nprint({call}.complete)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "begun\nTrue\n", "")
