"""Two mates in one read come out as two records would; other reads are left alone."""

import random

import numpy as np
import pytest
from helpers import batch_of, other_strand
from read_files import FORWARD, load, oligos, save, sequenced, single_records

from dnarchive.bases import to_codes
from dnarchive.reads.pairing import split_mates

INSERTS = oligos(100)


def loaded(reads, folder):
    return load(save(folder, reads=single_records(reads, "SRR1.{i} {i}")))


@pytest.mark.parametrize("cycles", [(100, 100), (90, 130), (125, 80), (151, 151), (250, 250), (200, 180)])
def test_pasted_mates(cycles, tmp_path):
    reads = [sequenced(insert, cycles[0])[0] + sequenced(insert, cycles[1])[1] for insert in INSERTS]
    assert loaded(reads, tmp_path) == INSERTS


def test_pasted_mates_that_were_trimmed(tmp_path):
    rng = random.Random(0)
    reads = loaded(["".join(m[: rng.randint(90, 120)] for m in sequenced(one, 120)) for one in INSERTS], tmp_path)
    # An arm may run on by chance, and take the second mate's first bases.
    assert [read[:145] for read in reads] == [insert[:145] for insert in INSERTS] and max(map(len, reads)) < 155


@pytest.mark.parametrize("turn", [str, other_strand])
@pytest.mark.parametrize(
    ("cycles", "spacer"), [(100, ""), (100, "N"), (100, "N" * 10), (200, "NNN"), (60, "N" * 8), (79, ""), (82, "")]
)
def test_mates_joined_by_ns_or_turned(cycles, spacer, turn, tmp_path):
    reads = [first + spacer + turn(second) for first, second in (sequenced(insert, cycles) for insert in INSERTS)]
    too_short = [f"{insert[:cycles]}_{insert[-cycles:]}" for insert in INSERTS]  # to be merged
    assert loaded(reads, tmp_path) == (too_short if cycles < 90 else INSERTS)


@pytest.mark.parametrize("chunk_bytes", [400_000, 1 << 23])
@pytest.mark.parametrize("others", [[""] * 6000, oligos(3000, 300, seed=1)], ids=["flood", "long inserts"])
def test_other_reads_do_not_hide_pasted_mates(others, chunk_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr("dnarchive.reads.parsing.formats.CHUNK_BYTES", chunk_bytes)
    inserts = others + INSERTS if not others[0] else random.Random(0).sample(others + INSERTS, 3100)
    assert set(INSERTS) <= set(loaded(["".join(sequenced(insert, 100)) for insert in inserts], tmp_path))


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda read: read[:70] + "NN" + read[72:],  # failed cycles
        lambda read: FORWARD * 3 + read[20:-21] + other_strand(FORWARD * 3),
        lambda read: read + read,
        lambda read: read + "AT" * 80,
    ],
)
def test_other_reads_stay_whole(change, tmp_path):
    reads = [change(insert) for insert in INSERTS]
    assert loaded(reads, tmp_path) == reads


def test_the_kernels_against_plain_versions():
    rng = random.Random(1)
    reads = ["".join(rng.choices("ACGTN", k=rng.randrange(150))) for _ in range(200)]
    found = split_mates.at_spacers(batch_of(reads))
    assert list(zip(*found, strict=True)) == [split_mates.spacer_in(to_codes(read).tobytes()) for read in reads]

    def plain_cut(read):
        """Where the longest exact stem's first arm ends."""
        return max(
            (length, start + length)
            for start in range(len(read))
            for length in range(16, 60)
            if other_strand(read[start : start + length]) in read[start + length :]
        )[1]

    reads = [one[: rng.randint(85, 100)] + other_strand(one)[: rng.randint(85, 100)] for one in INSERTS[:20]]
    cuts = split_mates.hairpin_cuts(batch_of([*reads, INSERTS[0]]))
    assert np.abs(cuts - [*map(plain_cut, reads), 0]).max() == 0
