import numpy as np
import pytest
import reedsolo

from dnarchive.codes import galois, reed_solomon


def codewords(rows, parity, columns=3, seed=0):
    block = np.random.default_rng(seed).integers(0, 1 << 16, (rows, columns), dtype=np.uint16)
    reed_solomon.encode(block, parity)
    return block


def damage(block, lost, wrong, seed=1):
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(block))
    damaged, known = block.copy(), np.ones(len(block), bool)
    known[order[:lost]] = False
    damaged[~known] = 0
    for row in order[lost : lost + wrong]:
        damaged[row, rng.integers(block.shape[1])] ^= rng.integers(1, 1 << 16, dtype=np.uint16)
    return damaged, known, np.sort(order[lost : lost + wrong])


@pytest.mark.parametrize(("rows", "parity"), [(2, 1), (40, 13), (300, 64)])
def test_the_codewords_are_those_of_reedsolo(rows, parity):
    block = codewords(rows, parity)
    codec = reedsolo.RSCodec(parity, nsize=65535, c_exp=16, prim=0x1100B)
    for column in block.T.tolist():
        assert list(codec.encode(column[:-parity])) == column


@pytest.mark.parametrize(("lost", "wrong"), [(100, 0), (0, 50), (40, 30), (98, 1), (0, 0), (7, 3)])
def test_repairs_up_to_capacity(lost, wrong):
    block = codewords(400, 100)
    damaged, known, changed = damage(block, lost, wrong)
    repair = reed_solomon.repair(damaged, known, 100)
    assert np.array_equal(damaged, block)
    assert np.array_equal(repair.wrong, changed)


@pytest.mark.parametrize(("lost", "wrong"), [(101, 0), (1, 50), (41, 30), (99, 1)])
def test_refuses_one_past_capacity(lost, wrong):
    damaged, known, _ = damage(codewords(400, 100), lost, wrong)
    before = damaged.copy()
    assert reed_solomon.repair(damaged, known, 100) is None
    assert np.array_equal(damaged, before)


def test_doubt_stretches_the_capacity():
    block = codewords(400, 100)
    damaged, known, changed = damage(block, 40, 45)
    assert reed_solomon.repair(damaged, known, 100) is None
    assert reed_solomon.repair(damaged, known, 100, doubtful=changed[:40]).checked
    assert np.array_equal(damaged, block)


def test_the_longest_block():
    block = codewords(65535, 20000, columns=2)
    damaged, known, _ = damage(block, 19900, 50)
    assert reed_solomon.repair(damaged, known, 20000)
    assert np.array_equal(damaged, block)


@pytest.mark.parametrize(("rows", "parity"), [(2, 1), (300, 64), (1500, 700)])
def test_the_fft_and_the_direct_sum_agree(rows, parity, monkeypatch):
    direct = codewords(rows, parity)
    monkeypatch.setattr(galois, "MOST_PAIRS", 0)
    assert np.array_equal(codewords(rows, parity), direct)
