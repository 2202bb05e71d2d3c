import numpy as np
from helpers import NANOPORE, batch_of, either_strand, last_row, noisy, other_strand, random_bases

from dnarchive.bases import to_letters
from dnarchive.decode.stages.find_archives.tags import spot_tags
from dnarchive.format.descriptor import TAGS

RNG = np.random.default_rng(0)
PAYLOAD, _, JUNK = (random_bases(size, RNG) for size in (150, 150, 40))


def test_tags_are_spotted_as_the_table_finds_them():
    tags = [to_letters(tag) for tag in TAGS]
    reads = either_strand([JUNK + read + JUNK[::-1] for read in noisy(tags, NANOPORE, 3)])
    hits = spot_tags(batch_of([*reads, PAYLOAD]))
    assert hits.read.tolist() == list(range(len(reads)))
    for read, edits, tag, strand, end in zip(reads, hits.edits, hits.tag, hits.strand, hits.end, strict=True):
        row = last_row(tags[tag], other_strand(read) if strand else read, anywhere=True)
        assert (edits, end) == (min(row), row.index(min(row)))


def test_a_long_read_gives_each_tag_once_wherever_its_segments_meet():
    rng, tags = np.random.default_rng(1), [to_letters(tag) for tag in TAGS]
    parts = [random_bases(301, rng) + (other_strand if n % 3 else str)(tags[n % 8]) for n in range(200)]
    read = "".join(parts)
    hits = spot_tags(batch_of([PAYLOAD, read]))
    ends = [len(read) - 325 * n - 301 if n % 3 else 325 * (n + 1) for n in range(200)]
    clear = np.stack(hits, axis=1)[hits.edits <= 2]
    assert clear.tolist() == [[1, 0, n % 8, n % 3 > 0, ends[n]] for n in range(200)]
