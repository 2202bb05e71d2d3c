"""The restorer on reads in memory, and what it tells of its decisions."""

import json
import re

import pytest
from helpers import NANOPORE, Archived, batch_of, either_strand, noisy, run, write_reads

from dnarchive.decode.policy import Plain, Thorough
from dnarchive.decode.restorer import Restorer
from dnarchive.reads.counting.known_reads import NewReads
from dnarchive.runners.threads import ThreadRunner


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"))


def test_it_takes_further_reads_after_an_attempt_that_fell_short(pool):
    reads = either_strand(noisy(pool.oligos, NANOPORE, 5))
    with Restorer(ThreadRunner(1)) as restorer:
        restorer.feed([NewReads(batch_of(reads[:100]))])
        restorer.attempt_all(Plain(), "the test asks for it")
        (early,) = restorer.results().archives
        assert not early.container.verified and early.stats.more_reads() > 100
        restorer.feed([NewReads(batch_of(reads[100:]))])
        result = restorer.finish(Thorough())
    (archive,) = result.archives
    assert archive.container.verified and pool.content in archive.container.data.tobytes()
    assert result.reads.total == len(reads) and result.is_thorough
    assert sum(archive.stats.rates) == pytest.approx(NANOPORE.error_rate, rel=0.15)


def test_a_state_keeps_reads_that_were_fed_and_counts_them_once(pool, tmp_path):
    first, second = (NewReads(batch_of(noisy(pool.oligos, NANOPORE, 3, seed))) for seed in (1, 2))
    for batches, reads in ([first], 3), ([first, second], 6), ([], 6):
        with Restorer(ThreadRunner(1), state=tmp_path) as restorer:
            restorer.feed(batches)
            assert restorer.results().reads.total == reads * len(pool.oligos)


@pytest.mark.parametrize("command", [["restore", "-o", "out"], ["inspect"]], ids=["restore", "inspect"])
def test_verbose_accounts_for_every_oligo_found(pool, tmp_path, command):
    write_reads(tmp_path / "reads.fastq", either_strand(noisy(pool.oligos, NANOPORE, 3)))
    done = run(*command, "reads.fastq", "--verbose", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    (archive,) = result.get("restore", result)["archives"]
    gains = re.findall(r"s +This step took [\d.]+ s\. Oligos: ([+-]\d+)", done.stderr)
    assert sum(map(int, gains)) == archive["oligos_found"]
    for words in "since the input has ended", "skipped, since", "Work: ", "No further steps, since":
        assert words in done.stderr
    assert "since" not in run(*command, "reads.fastq", "--json", cwd=tmp_path).stderr
