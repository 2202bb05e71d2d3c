import numpy as np
import pytest
from broken import payloads, pieces, sequences, tail, with_errors
from helpers import batch_of, other_strand, random_bases

from dnarchive.bases import GAP, to_codes, to_letters
from dnarchive.decode.stages.trim_reads.learn_kit import learn_kit
from dnarchive.decode.stages.trim_reads.trimming import Kit, trim
from dnarchive.decode.values.contigs import ADAPTER, NOTHING, UNREAD
from dnarchive.format.descriptor import TAGS
from dnarchive.reads.batch import ReadBatch

PRIMER, FAR_PRIMER = "ACACGACGCTCTTCCGATCT", "AGATCGGAAGAGCACACGTCT"  # their strands share 13 bases
PAYLOAD = payloads(1)[0]
KIT = Kit((to_codes(PRIMER), to_codes(FAR_PRIMER)))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def inserts(rng):
    return pieces([random_bases(150, rng) for _ in range(300)], 5, 40, 30, rng)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (PRIMER, FAR_PRIMER),
        (PRIMER[-7:], FAR_PRIMER[:9]),
        ("GGTCA" + PRIMER, FAR_PRIMER[:13] + "TTGAC"),
        (PRIMER[:3] + "T" + PRIMER[4:10] + PRIMER[11:], FAR_PRIMER[:4] + "A" + FAR_PRIMER[4:]),
        ("", ""),
    ],
)
def test_known_sequences_go_on_either_strand(before, after):
    read = before + PAYLOAD + after
    fragments = trim(batch_of([read, other_strand(read)]), KIT)
    assert sequences(fragments.bases) == [PAYLOAD, other_strand(PAYLOAD)]
    assert fragments.start.tolist() == [len(before), len(after)]


def test_a_read_is_split_where_it_is_not_payload():
    gap = np.array([GAP], np.uint8)
    read = np.concatenate([to_codes(PAYLOAD[:40] + PRIMER + PAYLOAD[40:70]), gap, to_codes(PAYLOAD[90:] + "G" * 30)])
    fragments = trim(ReadBatch.of_arrays([to_codes("ACGT"), read]), KIT)
    assert sequences(fragments.bases) == [PAYLOAD[:40], PAYLOAD[40:70], PAYLOAD[90:].rstrip("G")]
    assert fragments.read.tolist() == [1, 1, 1]
    assert fragments.beside.tolist() == [[NOTHING, ADAPTER], [ADAPTER, UNREAD], [UNREAD, ADAPTER]]


def test_hardly_a_payload_is_cut_by_chance(rng):
    lengths = trim(batch_of([random_bases(150, rng) for _ in range(5000)]), KIT).lengths
    assert np.count_nonzero(lengths == 150) >= 4960


def test_nothing_is_learnt_from_payload_alone(inserts):
    kit = learn_kit(batch_of(inserts))
    assert not kit.adapters and not kit.tails.trims.any() and not kit.read_length


@pytest.mark.parametrize("error", [0, 0.02])
def test_primers_and_an_adapter_are_learnt_to_the_base(rng, error):
    adapter, words = random_bases(45, rng), [random_bases(150, rng) for _ in range(300)]
    inserts = pieces([PRIMER + word + FAR_PRIMER for word in words], 6, 80, 40, rng)
    kit = learn_kit(batch_of([with_errors(adapter + one, rng, error, error, error) for one in inserts]))
    whole = trim(batch_of([adapter + PRIMER + word + FAR_PRIMER for word in words]), kit)
    assert len(set(words) ^ set(sequences(whole.bases))) <= 6
    # Many inserts start with a primer, so a base or two that fit it by chance go with the adapter.
    lengths = trim(batch_of([adapter + word[20:90] for word in words]), kit).lengths
    assert lengths.max() == 70 and lengths.mean() > 69


def test_an_adapter_is_known_without_the_primer_that_often_lies_beside_it(rng):
    adapter, primers = random_bases(30, rng), [random_bases(20, rng) for _ in range(2)]
    words = [random_bases(150, rng) for _ in range(300)]
    inserts = pieces([primers[0] + word + primers[1] for word in words], 8, 120, 40, rng)
    kit = learn_kit(batch_of([one + adapter[: rng.integers(5, 31)] for one in inserts]))
    reads = [primers[0] + word + primers[1] for word in words] + [word + adapter[:8] for word in words]
    primed, cut = trim(batch_of(reads), kit).lengths.reshape(2, -1)
    assert np.mean(primed == 150) > 0.98 and cut.max() == 150 and cut.mean() > 149


def test_a_descriptors_tag_is_no_adapter(rng, inserts):
    tagged = [to_letters(TAGS[3]) + random_bases(40, rng) for _ in range(500)]
    assert not learn_kit(batch_of(inserts + tagged)).adapters


@pytest.mark.parametrize(("letters", "least", "most"), [("CT", 6, 8), ("A", 3, 8), ("CCCT", 10, 16), ("G", 3, 3)])
@pytest.mark.parametrize("at_start", [False, True])
def test_tails_go_and_take_little_with_them(rng, inserts, letters, least, most, at_start):
    tails = [tail(letters, least, most, rng) for _ in inserts]
    batch = batch_of([end + one if at_start else one + end for one, end in zip(inserts, tails, strict=True)])
    fragments = trim(batch, learn_kit(batch))
    lost = np.array([len(inserts[read]) for read in fragments.read]) - fragments.lengths
    assert len(fragments) == len(inserts) and np.mean(lost < 0) < 0.1 and lost.mean() < 1.2


def test_the_end_of_a_read_of_fixed_length_is_no_break(rng):
    batch = batch_of([random_bases(75, rng) for _ in range(50)] + [random_bases(60, rng)])
    assert trim(batch, learn_kit(batch)).beside[-2:].tolist() == [[NOTHING, UNREAD], [NOTHING, NOTHING]]


def test_no_reads():
    assert not len(trim(batch_of([]), learn_kit(batch_of([]))))
