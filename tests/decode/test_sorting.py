import numpy as np
import pytest
from helpers import (
    MILD,
    NANOPORE,
    batch_of,
    either_strand,
    last_row,
    noisy,
    oligos_of,
    other_strand,
    random_bases,
    restored,
)
from records import Records

import dnarchive
from dnarchive import PoolSettings, Primers, make_channel
from dnarchive.bases import to_letters
from dnarchive.decode import driver
from dnarchive.decode.stages import sort_reads
from dnarchive.decode.stages.sort_reads import (
    UNSORTED,
    OverlapIndex,
    bins_by_primers,
    each_bin,
    index_pairs,
    shows_pairs,
)
from dnarchive.lab.primers import DEFAULT_PRIMERS, primer_table

TABLE = primer_table()


def oligo(pair, rng):
    return TABLE[pair][0] + random_bases(150, rng) + other_strand(TABLE[pair][1])


def bins_of(reads):
    return bins_by_primers(batch_of(reads), index_pairs(TABLE))[0]


def plain_bin(read):
    """The pair whose two primers lie in the read with the fewest edits, if those are few enough."""

    def edits(primer):
        return min(last_row(primer, read[:26] + "TTTT" + read[-26:], anywhere=True))

    pairs = [min(edits(a) + edits(other_strand(b)) for a, b in (pair, pair[::-1])) for pair in TABLE[:8]]
    return pairs.index(min(pairs)) if min(pairs) <= sort_reads.BOTH_EDITS else UNSORTED


def test_sorting_agrees_with_a_plain_search():
    rng = np.random.default_rng(0)
    reads = either_strand(noisy([oligo(pair, rng) for pair in range(8)], NANOPORE, 10))
    found, plain = bins_of(reads), np.array([plain_bin(read) for read in reads])
    assert ((found == plain) | (found == UNSORTED)).all() and np.mean(found == plain) >= 0.95


@pytest.mark.parametrize(("channel", "least"), [(MILD, 0.999), (NANOPORE, 0.97)], ids=["mild", "nanopore"])
def test_the_reads_of_every_pair_find_their_bin_behind_adapters(channel, least):
    rng = np.random.default_rng(1)
    oligos = [random_bases(40, rng) + oligo(pair, rng) + random_bases(40, rng) for pair in range(len(TABLE))]
    reads, truth = noisy(oligos, channel, 10), np.repeat(np.arange(len(TABLE)), 10)
    for found in bins_of(reads), bins_of([other_strand(read) for read in reads]):
        assert np.mean(found == truth) >= least and np.mean((found != truth) & (found != UNSORTED)) < 0.002


def test_strangers_and_concatemers_stay_unsorted():
    rng = np.random.default_rng(2)
    assert np.mean(bins_of([random_bases(190, rng) for _ in range(3000)]) != UNSORTED) < 0.01
    odd = ["".join(oligo(pair, rng) for pair in range(4)), "", "N" * 190]
    assert bins_of([*odd, oligo(3, rng)[:60]]).tolist() == [UNSORTED] * 3 + [3]


def test_a_pool_of_no_collection_is_not_sorted_for_a_payload_that_is_like_a_primer():
    rng, index = np.random.default_rng(5), index_pairs(TABLE)
    ordinary = [random_bases(190, rng) for _ in range(100)]
    alike = [random_bases(60, rng) + TABLE[pair][0] + random_bases(110, rng) for pair in range(3)]
    assert not shows_pairs(batch_of(either_strand(noisy(ordinary + alike, MILD, 10))), index)
    assert shows_pairs(batch_of(either_strand(ordinary + [oligo(pair, rng) for pair in range(3)])), index)
    assert shows_pairs(batch_of(either_strand(ordinary + [oligo(7, rng)[:50] for _ in range(20)])), index)


def test_such_a_payload_beside_a_collection_is_not_taken_for_a_missing_archive(tmp_path):
    records, rng = Records(tmp_path, 1), np.random.default_rng(6)
    records.add()
    alike = random_bases(60, rng) + TABLE[9][0] + random_bases(110, rng)
    run = noisy([*oligos_of(records.pools[0]), *[alike] * 2], MILD, 10)
    assert restored(tmp_path, run).complete
    missing = restored(tmp_path, run + noisy([oligo(9, rng) for _ in range(25)], MILD, 10))
    assert not missing.complete and "the primers c9" in missing.message


def test_each_bin_keeps_its_reads_in_order():
    parts = each_bin(batch_of(["A", "CC", "GGG", "TTTT", "AC"]), np.array([7, UNSORTED, 2, 7, 2]))
    assert [(bin, [to_letters(own[n]) for n in range(len(own))]) for bin, own in parts] == [
        (2, ["GGG", "AC"]),
        (7, ["A", "TTTT"]),
    ]


def test_a_fragment_follows_the_reads_that_it_overlaps():
    rng = np.random.default_rng(3)
    common, reads = random_bases(40, rng), [random_bases(100, rng) for _ in range(50)]
    index = OverlapIndex(20_000)
    index.add(batch_of([read + common for read in reads]), np.arange(50, dtype=np.int32))
    pieces = [other_strand(read[30:70]) if number % 2 else read[30:70] for number, read in enumerate(reads)]
    found = index.bins_of(batch_of([*pieces, common, random_bases(60, rng)]))
    assert found.tolist() == [*range(50), UNSORTED, UNSORTED]


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        make_channel("illumina", depth=6, paired=True, library="pcr"),
        make_channel("illumina", depth=25, breakage=0.02),
        make_channel("nanopore", depth=8).changed(concatemers=0.5),
        make_channel(depth=6, foreign=0.7),
    ],
    ids=["pairs", "fragments", "concatemers", "foreign"],
)
def test_a_collection_restores_from_any_kind_of_run(tmp_path, channel):
    records = Records(tmp_path, 6, 3000)
    records.add(split="4kB")
    assert records.restore(records.reads(channel)).complete and records.is_back


@pytest.mark.slow
@pytest.mark.parametrize("primers", ["table", "own", "same"])
def test_an_archive_s_attempt_meets_few_reads_of_the_others(tmp_path, monkeypatch, primers):
    """Unsorted, each of twelve would meet half of all reads, on average."""
    records, rng, met = Records(tmp_path, 12, 4000), np.random.default_rng(4), []
    if primers == "table":
        records.add(split="5kB")
    for path in sorted(records.files.iterdir()) if primers != "table" else ():
        pair = Primers(*(primer[::-1] for primer in TABLE[rng.integers(400)]))
        settings = PoolSettings(primers=pair if primers == "own" else DEFAULT_PRIMERS)
        records.pools.append(path.parent.with_name(f"{path.stem}.fasta"))
        dnarchive.archive(path, records.pools[-1], settings)
    begin = driver.Driver.attempt

    def attempt(self, *arguments):
        met.append(self._run.reads.pending)
        return begin(self, *arguments)

    monkeypatch.setattr(driver.Driver, "attempt", attempt)
    result = dnarchive.restore(records.reads(NANOPORE), None)
    assert result.complete and len(result.archives) >= 12 and 0 < sum(met) <= 2 * result.reads
