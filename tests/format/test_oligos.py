import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import random_bases
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.bases import to_codes
from dnarchive.format.constraints import Constraints, passes
from dnarchive.format.descriptor import BODY_CODES, Descriptor, storable

SEEDED = settings(max_examples=200)
DESCRIPTOR = Descriptor(150, 36, 14, 12, 5, 600, 200, id=7)


@SEEDED
@given(st.integers(0, 2**72 - 1))
def test_every_number_is_a_descriptor_that_can_be_judged(number):
    descriptor = Descriptor.of_number(number)
    assert descriptor.number == number
    assert not descriptor.is_readable or (descriptor.version == 1 and descriptor.profile.checks >= 3)


@SEEDED
@given(st.integers(1, 2**26))
def test_storable_counts_are_near_and_survive(count):
    down, up = storable(count), storable(count, round_up=True)
    assert count * 0.998 <= down <= count <= up <= count * 1.002
    assert Descriptor.of_number(replace(DESCRIPTOR, data_oligos=up, parity_oligos=down).number).oligos == up + down


@pytest.fixture
def encoded():
    rows = np.random.default_rng(0).integers(0, 1 << 16, (800, 14), dtype=np.uint16)
    payloads, passed = DESCRIPTOR.code.encode(np.arange(800), rows, Constraints().screen(150))
    assert passed.all()
    return rows, payloads


def test_payloads_parse_back(encoded):
    parsed = DESCRIPTOR.code.parse(encoded[1])
    assert parsed.valid.all()
    assert np.array_equal(parsed.indices, np.arange(800)) and np.array_equal(parsed.rows, encoded[0])


def test_the_table_encoder_agrees_with_the_plain_one(encoded):
    for index, (row, payload) in enumerate(zip(encoded[0][:10], encoded[1], strict=False)):
        assert any(np.array_equal(DESCRIPTOR.code.encode_with_seed(index, row, seed), payload) for seed in range(32))


def test_no_single_change_and_no_other_archive_parses(encoded):
    changed = np.tile(encoded[1][0], (600, 1))
    changed[np.arange(600), np.arange(600) // 4] ^= np.tile(np.uint8([1, 2, 3, 4]), 150)
    assert not DESCRIPTOR.code.parse(changed).valid.any()
    assert not replace(DESCRIPTOR, id=8).code.parse(encoded[1]).valid.any()


def test_each_descriptor_payload_is_enough_alone():
    payloads = DESCRIPTOR.payloads(16, Constraints().screen(150))
    assert len({payload.tobytes() for payload in payloads}) == 16
    for payload in payloads:
        (body,) = [parsed for code in BODY_CODES if (parsed := code.parse(payload[None, 24:80])).valid[0]]
        assert Descriptor.of_body(body.indices[0], body.rows[0]) == DESCRIPTOR


def test_the_screen_agrees_with_a_regular_expression():
    left, right, rng = "ACGTTGCATCAGGATT", "CCATGAACTCAGTA", np.random.default_rng(0)
    screen = Constraints(left, right, 3, (0.45, 0.55), ("TTAG", "GRNNNNNYC", "AGCCA")).screen(20)
    forbidden = re.compile("(?=(AAAA|CCCC|GGGG|TTTT|TTAG|G[AG].....[CT]C|AGCCA))")
    verdicts = set()
    for _ in range(3000):
        payload = random_bases(20, rng)
        spans = [match.span(1) for match in forbidden.finditer(left + payload + right)]
        touched = any(start < len(left) + 20 and stop > len(left) for start, stop in spans)
        expected = 9 <= payload.count("G") + payload.count("C") <= 11 and not touched
        assert passes(to_codes(payload), screen) == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


def test_rows_that_have_run_out_of_seeds_still_get_valid_bases(encoded):
    rounds = list(DESCRIPTOR.code.encodings(np.arange(800), encoded[0], Constraints().screen(150)))
    assert not rounds[-1][1][0] and max(payloads.max() for payloads, _ in rounds) == 3
