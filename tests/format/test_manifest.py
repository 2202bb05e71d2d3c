"""The manifest's bytes, its frame and its Reed-Solomon code."""

import hashlib
import re
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import reedsolo
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.errors import DnarchiveError
from dnarchive.format import limits, manifest_code
from dnarchive.format.compression import Method
from dnarchive.format.container import build_container
from dnarchive.format.frame import read_frame, write_frame
from dnarchive.format.manifest import Entry, decode_manifest, encode_manifest
from dnarchive.format.received import Received

seeded = settings(max_examples=100)

parts = st.binary(min_size=1, max_size=8).filter(lambda part: part.strip(b".") and not set(part) & set(b"/\0"))
times = st.integers(-(2**63), 2**63)


@st.composite
def listings(draw):
    entries = []
    for name in sorted(draw(st.sets(parts, max_size=5))):
        if draw(st.booleans()):
            entries.append(Entry(name, draw(times), is_folder=True))
            name += b"/" + draw(parts)
        method, size = draw(st.sampled_from(Method)), draw(st.integers(0, 2**30))
        stored = size if method is Method.STORED else draw(st.integers(0, size))
        sha256 = hashlib.sha256(name if size else b"").digest()
        entries.append(Entry(name, draw(times), False, draw(st.booleans()), method, size, stored, sha256))
    return tuple(entries)


@seeded
@given(listings(), st.integers(0, 3))
def test_manifest_round_trip(entries, padding):
    assert decode_manifest(encode_manifest(entries) + bytes(padding)) == entries


@seeded
@given(listings(), st.integers(0, 100), st.integers(0, 3), st.binary(max_size=12))
def test_parser_gives_safe_names_or_a_refusal(entries, place, cut, inserted):
    manifest = encode_manifest(entries)
    place %= len(manifest)
    with suppress(DnarchiveError):
        for entry in decode_manifest(manifest[:place] + inserted + manifest[place + cut :]):
            assert not {b"", b".", b".."} & set(entry.name.split(b"/"))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        *(([Entry(name, 0)], "outside") for name in (b"..", b"../a", b"/etc/a", b"a//b", b"a/../../b", b"a\0", b"")),
        ([Entry(b"a" * 256, 0)], "longer than 255"),
        ([Entry(b"a/" * 1024 + b"a", 0)], "longer than 2,048"),
        ([Entry(b"a", 0), Entry(b"a", 0)], "tree"),
        ([Entry(b"a", 0), Entry(b"a/b", 0)], "tree"),
        ([Entry(b"a", 0, method=Method.XZ, size=limits.MAX_CONTENT_BYTES + 1)], "limit"),
    ],
)
def test_writer_and_reader_refuse_alike(entries, message):
    with pytest.raises(DnarchiveError, match=message):
        build_container(entries, bytearray())
    with pytest.raises(DnarchiveError, match=message):
        decode_manifest(encode_manifest(entries))


def test_crafted_manifests_are_refused():
    for manifest, message in [
        (b"\x02", "newer"),
        (b"\x00\x01\x10", "newer"),
        (b"\x00\xff\xff\xff\x7f", "files and folders"),
        (b"\x00" + b"\xff" * 20, "too long"),
        (b"\x01" + zlib.compress(bytes(limits.MAX_MANIFEST_BYTES + 1), 1, -15), "bytes of manifest"),
        # 127 folders that share one name of 2^21 bytes.
        (b"\0\x7f\x08\0\x80\x80\x80\x01" + bytes(2**21 + 1) + b"\x08\x80\x80\x80\x01\0\0" * 126, "bytes of names"),
    ]:
        with pytest.raises(DnarchiveError, match=message):
            decode_manifest(manifest)


@pytest.mark.parametrize(("words", "size"), [(1, 16), (3, 57), (40, 127)])
def test_parity_is_reedsolos(words, size):
    data = np.random.default_rng(size).integers(0, 256, (words, size), np.uint8)
    codec = reedsolo.RSCodec(size)
    assert [bytes(word) for word in manifest_code.encode(data)] == [bytes(codec.encode(bytes(row))) for row in data]


def is_corrected(size):
    word = manifest_code.encode(np.random.default_rng(size).integers(0, 256, (1, size), np.uint8))[0]
    wrong = word ^ np.isin(np.arange(2 * size), [1, 4, 7]).astype(np.uint8)
    return np.array_equal(manifest_code.correct(wrong, np.arange(2 * size) == 7), word)


def test_the_programs_own_reedsolo_keeps_its_field():
    reedsolo.init_tables(0x187)
    before = reedsolo.rs_encode_msg(b"data", 4)
    assert is_corrected(16)
    assert reedsolo.rs_encode_msg(b"data", 4) == before


def test_threads_disturb_neither_each_other_nor_the_programs_reedsolo():
    def foreign():
        return {tuple(reedsolo.RSCodec(4, nsize=511, c_exp=9, prim=0x211).encode([1, 300])) for _ in range(30)}

    alone, interval = foreign(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            beside = pool.submit(foreign)
            assert all(pool.map(is_corrected, range(8, 60))) and beside.result() == alone
    finally:
        sys.setswitchinterval(interval)


def damaged(frame, row_bytes, lost, wrong=()):
    """The frame with other data after it, less the rows that `lost` picks."""
    rows = np.random.default_rng(0).integers(0, 256, (2 * len(frame) // row_bytes + 2, row_bytes), np.uint8)
    rows.ravel()[: len(frame)] = np.frombuffer(frame, np.uint8)
    known = ~lost(np.arange(len(rows)))
    rows[~known] = 0
    rows[list(wrong)] ^= 0x5A
    return Received(rows.ravel(), row_bytes, known)


def test_frame_survives_exactly_half_lost():
    manifest = bytes(range(1, 57))
    frame = write_frame(manifest)
    assert read_frame(damaged(frame, 1, lambda row: row < 60)) == (manifest, 120)
    assert read_frame(damaged(frame, 1, lambda row: row < 61)) is None


@pytest.mark.slow
@pytest.mark.parametrize(("size", "row_bytes", "least"), [(53, 8, 14), (53, 72, 9), (300, 27, 16), (1500, 8, 20)])
def test_frame_usually_survives_a_third_lost(size, row_bytes, least):
    random = np.random.default_rng(size)
    frame = write_frame(random.bytes(size))
    results = [read_frame(damaged(frame, row_bytes, lambda row: random.random(len(row)) < 0.35)) for _ in range(20)]
    assert results.count((frame[4 : len(frame) // 2], len(frame))) >= least


@pytest.mark.parametrize("size", [53, 1000, 30_000])
def test_frame_survives_wrong_rows_among_missing_ones(size):
    frame = write_frame(np.random.default_rng(size).bytes(size))
    reedsolo.RSCodec(4, c_exp=9)  # another user of reedsolo's globals
    received = damaged(frame, 8, lambda row: row % 7 == 0, wrong=[1, 3])
    assert read_frame(received) == (frame[4 : len(frame) // 2], len(frame))


def test_worked_example_of_the_docs():
    page = (Path(__file__).parents[2] / "dnarchive/kit/container.md").read_text()
    example = bytes.fromhex("".join(re.findall(r"^\d{4}  ((?:[0-9a-f]{2} ?)+)", page, re.MULTILINE)))
    content = b"Hello, DNA!\n"
    entries = [
        Entry(b"d", 1_700_000_000, is_folder=True),
        Entry(b"d/hi.txt", 1_699_999_998, size=12, stored_size=12, sha256=hashlib.sha256(content).digest()),
    ]
    assert build_container(entries, bytearray(content)).data == example
