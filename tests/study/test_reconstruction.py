import pickle
from functools import cache

import numpy as np
import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from helpers import other_strand, random_bases, read_by_context

from dnarchive import DnarchiveError, study
from dnarchive.bases import to_letters

LENGTH = 90
NOISE = study.Noise(0.02, 0.01, 0.02)


def clusters_of(words, size, seed, both_strands=False):
    rng = np.random.default_rng(seed)
    strands = (lambda word: other_strand(word) if rng.random() < 0.5 else word) if both_strands else str
    return [[read_by_context(strands(word), rng) for _ in range(size)] for word in words]


def random_words(count, seed):
    rng = np.random.default_rng(seed)
    return [random_bases(LENGTH, rng) for _ in range(count)]


@cache
def model(both_strands=False):
    words = random_words(1200, 0)
    return study.learn_errors((w, r) for w, (r,) in zip(words, clusters_of(words, 1, 1, both_strands), strict=True))


def right(found, words):
    return np.mean([one == word for one, word in zip(found, words, strict=True)])


def test_the_model_tells_the_run_and_survives_pickling():
    one, words = model(), random_words(5, 2)
    assert (one.reads, one.left_out, one.strands, one.qualities) == (1200, 0, "one", True)
    assert (one.substitution, one.deletion) == pytest.approx((0.0175, 0.0175), abs=0.003) and one.insertion < 0.002
    assert one.bits < 0.85 * one.bits_without_context and "bits_without_context" in one._repr_html_()
    clusters = clusters_of(words, 2, 3)
    assert study.reconstruct(clusters, LENGTH, pickle.loads(pickle.dumps(one))) == study.reconstruct(
        clusters, LENGTH, one
    )


def test_the_context_gives_more_words_with_qualities_and_without():
    words, rng = random_words(200, 4), np.random.default_rng(5)
    clusters = [[read_by_context(word, rng, elsewhere=0) for _ in range(2)] for word in words]
    bare = [[bases for bases, _ in reads] for reads in clusters]
    quick, without, learnt = (
        right(study.reconstruct(reads, LENGTH, errors), words)
        for reads, errors in ((bare, model().noise), (bare, model()), (clusters, model()))
    )
    assert quick + 0.1 < without <= learnt + 0.03


# Where two reads disagree, the model's own errors decide between them. So it is surer there than it should be.
@pytest.mark.parametrize(("size", "tolerance"), [(1, 0.03), (2, 0.08), (3, 0.03)])
def test_confidences_are_chances(size, tolerance):
    clusters = clusters_of(words := random_words(1500, 6), size, 7)
    lists = study.reconstruct(clusters, LENGTH, model(), ranked=4)
    assert [one[0].word for one in lists] == study.reconstruct(clusters, LENGTH, model(), jobs=1)
    for ranked in lists:
        chances = [one.confidence for one in ranked]
        assert chances == sorted(chances, reverse=True) and 0 < sum(chances) <= 1.001
        assert len({one.word for one in ranked}) == len(ranked) <= 4
    foretold = np.mean([sum(one.confidence for one in ranked) for ranked in lists])
    listed = np.mean([word in [one.word for one in ranked] for word, ranked in zip(words, lists, strict=True)])
    assert listed == pytest.approx(foretold, abs=tolerance) and "confidence" in lists[0]._repr_html_()


def test_a_code_gives_more_words_be_it_one_for_all_or_one_for_each():
    code = study.banded_code(LENGTH, 30)
    messages = np.random.default_rng(0).integers(0, 2, (40, 2 * LENGTH - 30))
    own, any_words = [to_letters(word) for word in code.encode(messages)], random_words(40, 8)
    for words, codes in (own, code), (any_words, [code.through(word) for word in any_words]):
        clusters = clusters_of(words, 1, 9)
        assert right(study.reconstruct(clusters, LENGTH, model()), words) < 0.3
        assert right(study.reconstruct(clusters, LENGTH, model(), codes, beam=256), words) > 0.5


def test_reads_of_both_strands():
    code, words = study.banded_code(LENGTH, 20), random_words(40, 10)
    clusters = clusters_of(words, 4, 11, both_strands=True)
    assert model(True).strands == "both"
    found = study.reconstruct(clusters, LENGTH, model(True))
    assert np.mean([word in (one, other_strand(one)) for one, word in zip(found, words, strict=True)]) > 0.85
    assert 0.2 < right(found, words) < 0.8
    assert (
        right(study.reconstruct(clusters, LENGTH, model(True), [code.through(w) for w in words], beam=64), words) > 0.9
    )


def test_a_mixed_cluster_is_no_surer_than_its_share():
    one, other, *junk = random_words(12, 13)
    clusters = [[one] * 3 + [other] * 3, junk, [one] * 3 + [other]]
    halves, tenths, sure = (words[0].confidence for words in study.reconstruct(clusters, LENGTH, NOISE, ranked=1))
    assert 0.3 < halves <= 0.5 and tenths <= 0.1 and sure > 0.95


def test_a_code_tells_the_strand_of_a_cluster_that_has_both():
    [word] = random_words(1, 14)
    code = study.banded_code(LENGTH, 20).through(SeqRecord(Seq(word)))
    [[best]] = study.reconstruct([[other_strand(word), word, word]], LENGTH, NOISE, code, ranked=1)
    assert best.word == word and best.confidence > 0.99


@pytest.mark.parametrize("oligos", [3, 8, 40])
def test_many_reads_of_few_oligos_are_not_learnt_by_heart(oligos):
    words = random_words(oligos, 15)
    learnt = study.learn_errors(
        (w, r) for w, reads in zip(words, clusters_of(words, 100, 16), strict=True) for r in reads
    )
    clusters = clusters_of(unseen := random_words(200, 17), 3, 18)
    with_it, without = (right(study.reconstruct(clusters, LENGTH, one), unseen) for one in (learnt, learnt.noise))
    assert with_it >= without - 0.04 and 0 < learnt.bits <= learnt.bits_without_context


def test_every_kind_of_read_and_cluster():
    word, stranger = random_words(2, 12)
    record = SeqRecord(Seq(word), letter_annotations={"phred_quality": [20] * LENGTH})
    clusters = [
        [word.lower()],
        (record, (word, "5" * LENGTH), (word, None), word[:40] + "N" + word[41:]),
        iter([stranger, word, word, "", word * 5, word[:50]]),
        [word] * 500,
        [],
    ]
    assert study.reconstruct(iter(clusters), LENGTH, NOISE) == [word] * 4 + [""]
    assert study.reconstruct([[]], LENGTH, NOISE, ranked=2) == [[]] and study.reconstruct([], LENGTH, NOISE) == []
    assert len(study.reconstruct([["A"]], LENGTH, model())[0]) == LENGTH


def test_pairs_may_differ_in_length_and_be_few():
    rng = np.random.default_rng(0)
    words = [random_bases(length, rng) for length in [60, 75, 400] * 30]
    learnt = study.learn_errors([*((word, *read_by_context(word, rng)) for word in words), (words[0], words[3])])
    assert (learnt.reads, learnt.left_out) == (90, 1)
    assert study.reconstruct([[words[2]] * 2], 400, learnt) == [words[2]]
    assert study.reconstruct([[words[0]]], 60, study.learn_errors([(words[0], words[0])])) == [words[0]]


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([], "is empty"),
        ({"ACGT": "ACGT"}, "mapping"),
        (["ACGT"], "index 0: It is no pair"),
        ([("ACGT", "ACGT"), ("ACNT", "ACGT")], "index 1: The oligo must be"),
        ([("A" * 1001, "A")], "1 to 1,000"),
        ([("ACGT", ("ACGT", "55"))], "4 bases and 2 qualities"),
        ([("AC" * 30, "AG" * 90)], "trimmed"),
    ],
)
def test_bad_pairs(pairs, words):
    with pytest.raises(DnarchiveError, match=words):
        study.learn_errors(pairs)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"clusters": ["ACGT"]}, "index 0: It is no list of reads"),
        ({"clusters": [["ACGT"], ["AC1T"]]}, "index 1: .* no base"),
        ({"length": 0}, "`length` is 0"),
        ({"beam": 0}, "`beam` is 0"),
        ({"ranked": 0}, "`ranked` is 0"),
        ({"model": study.Noise(2, 0, 0)}, "rates"),
        ({"code": study.banded_code(100, 20)}, "words of 100 bases"),
        ({"code": [study.banded_code(LENGTH, 20)] * 2}, "a list of 2, and `clusters` of 1"),
        ({"clusters": [["ACGT" * 50], []]}, "over twice the `length`"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(DnarchiveError, match=words):
        study.reconstruct(**{"clusters": [["ACGT"]], "length": LENGTH, "model": NOISE} | changes)


def test_a_banded_code_has_the_redundancy_or_names_those_that_would_do():
    assert len(study.banded_code(110, 32).message_places) == 220 - 32
    for length, redundancy, words in (20, 10, "80 to 300"), (110, 2, "5 to 219"), (110, 220, "5 to 219"):
        with pytest.raises(DnarchiveError, match=words):
            study.banded_code(length, redundancy)
    with pytest.raises(DnarchiveError, match="`word`"):
        study.banded_code(110, 32).through("ACGT")
