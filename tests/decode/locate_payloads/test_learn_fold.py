import numpy as np
import pytest
from helpers import other_strand, random_bases

from dnarchive.bases import to_codes
from dnarchive.decode.stages.locate_payloads.learn_layout import Turning, learn_fold, turning_of
from dnarchive.decode.values.located import Fold

RNG = np.random.default_rng(0)
PAYLOADS = [random_bases(150, RNG) for _ in range(16)]


def fold_of(make_read):
    return learn_fold([turning_of(to_codes(make_read(one)), to_codes(one)) for one in PAYLOADS])


@pytest.mark.parametrize("strand", [str, other_strand])
@pytest.mark.parametrize(("first", "second"), [(75, 75), (76, 75), (80, 80), (100, 40)])
def test_the_fold_is_where_the_second_mate_starts(first, second, strand):
    assert fold_of(lambda one: strand(one)[:first] + other_strand(strand(one))[:second]) == (first + second, first)


@pytest.mark.parametrize(
    "make_read",
    [str, other_strand, lambda one: one[:90], lambda one: one + one, lambda one: one + other_strand(one)],
    ids=["whole", "other strand", "truncated", "repeat", "hairpin"],
)
def test_other_reads_have_no_fold(make_read):
    assert fold_of(make_read) is None


def test_ordinary_reads_of_the_same_size_forbid_a_fold():
    pasted = [Turning(150, 75)] * 10
    assert learn_fold(pasted + [Turning(151, None)] * 30) == Fold(150, 75)
    assert learn_fold(pasted + [Turning(150, None)] * 3) is None
    assert learn_fold(pasted[:1]) is None
