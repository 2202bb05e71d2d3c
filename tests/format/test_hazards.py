"""The kernels that judge an oligo agree with plain versions, and the writer takes the seed that they rank first."""

import json
import math
import re

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import Archived, other_strand, random_bases

from dnarchive import PoolSettings, parse_primers
from dnarchive.bases import to_codes, to_letters
from dnarchive.cli import main
from dnarchive.format.constraints import Constraints, passes
from dnarchive.format.descriptor import TAG_LENGTH, Descriptor
from dnarchive.format.hazards import END_STEM, FITTED, FLAW, STEM, UNIT, Hazards, traits_of
from dnarchive.format.oligo import NO_SEED

DEFAULT = parse_primers("default")
QUADRUPLEX = re.compile(r"(G{3,}.{1,7}){3}G{3,}")
SITES = [(DEFAULT.left, DEFAULT.right), ("", ""), ("GGGAGGGTCGGGA", "AT"), ("GC" * 30, "TTAGCATCAGGACT")]


def plain_fold_back(left, payload, right):
    total = 0.0
    for site, inner in (left, payload), (other_strand(right), other_strand(payload)):
        for place in range(len(inner) - STEM + 1):
            for end in range(1, len(site) + 1):
                fits = (n for n in range(min(STEM, end) + 1) if other_strand(site[end - n : end]) == inner[place:][:n])
                if (pairs := max(fits)) >= 2:
                    strong, overhang = sum(map(site[end - pairs : end].count, "GC")), end - pairs
                    strength = FITTED.scale * math.exp(np.dot(FITTED[:3], (strong, pairs - strong, overhang)))
                    strength += (
                        END_STEM.scale * math.exp(np.dot(END_STEM[:2], (strong, pairs - strong))) * (not overhang)
                    )
                    total += strength / max(len(site) + place, STEM) ** 2
    return total


def end_score(oligo):
    """The sum of e^s / d², for each stem that a strand's very end can make."""
    total = 0.0
    for strand in oligo, other_strand(oligo):
        for place in range(20, len(strand)):
            pairs = next(n for n in range(13) if n == 12 or other_strand(strand[place - n]) != strand[n])
            total += math.exp(pairs + sum(map(strand[:pairs].count, "GC"))) / (place + 1 - pairs) ** 2
    return total


def plain_flaws(left, payload, right):
    oligo = left + payload + right

    def is_inside(start):
        return min(start + 12, len(left + payload)) - max(start, len(left)) > 6

    stems = [
        (first, second)
        for second in range(len(oligo) - 11)
        for first in range(second - 14)
        if oligo[first : first + 12] == other_strand(oligo[second : second + 12])
    ]
    windows = [sum(map(oligo[start : start + 50].count, "GC")) / 50 for start in range(len(oligo) - 49)]
    return (
        any(QUADRUPLEX.search(strand) for strand in (oligo, other_strand(oligo))),
        any(is_inside(first) or is_inside(second) for first, second in stems),
        any(not 0.25 <= share <= 0.75 for share in windows),
    )


def awkward_payload(left, rng, length=80):
    """Made of pieces that come near each flaw."""
    payload = ""
    while len(payload) < length:
        earlier = (left + payload)[rng.integers(len(left + payload) + 1) :][: rng.integers(9, 15)]
        runs = "".join("G" * rng.integers(2, 6) + random_bases(rng.integers(9), rng) for _ in range(5))
        pieces = [
            random_bases(15, rng),
            other_strand(earlier),
            runs,
            other_strand(runs),
            "".join(rng.choice([*"AT"], 25)),
        ]
        payload += pieces[rng.choice(5, p=[0.4, 0.35, 0.08, 0.08, 0.09])]
    return payload[:length]


@pytest.mark.parametrize(("left", "right"), SITES)
def test_the_kernels_agree_with_plain_versions(left, right):
    rng = np.random.default_rng(len(left))
    payloads = [awkward_payload(left, rng) for _ in range(120)]
    traits = traits_of(np.stack([to_codes(payload) for payload in payloads]), Hazards.of(left, right, 80))
    expected = np.array([plain_flaws(left, payload, right) for payload in payloads])
    assert np.array_equal(np.column_stack(traits[1:]) > 0, expected)
    assert expected.any(axis=0).all() and not expected[:, :2].all(axis=0).any()
    assert traits.fold_back[:8] == pytest.approx([plain_fold_back(left, one, right) for one in payloads[:8]], rel=0.01)


@pytest.mark.parametrize(("length", "columns"), [(80, 7), (150, 14), (300, 33)])
def test_the_writer_takes_the_least_risk_of_all_seeds_that_pass(length, columns):
    code, constraints = Descriptor(length, 36, columns, 12, 3, 60, 20).code, Constraints(DEFAULT.left, DEFAULT.right)
    screen, hazards = constraints.screen(length), constraints.hazards(length)
    rows = np.random.default_rng(0).integers(0, 1 << 16, (80, columns), dtype=np.uint16)
    for index, (payload, risk) in enumerate(zip(*code.encode_best(np.arange(80), rows, screen, hazards), strict=True)):
        passing = [one for seed in range(8) if passes(one := code.encode_with_seed(index, rows[index], seed), screen)]
        if passing:
            risks = traits_of(np.array(passing), hazards).risk
            assert np.array_equal(payload, passing[risks.argmin()]) and risk == round(risks.min() * UNIT)
        else:
            assert risk == NO_SEED


def test_a_flaw_is_worse_than_any_fold_back():
    left, right = "ATCAGGGAGGGTCGGGA", DEFAULT.right  # a payload that starts with a run of G completes the motif
    code, constraints = Descriptor(150, 36, 14, 12, 5, 600, 200).code, Constraints(left, right)
    rows = np.random.default_rng(0).integers(0, 1 << 16, (800, 14), dtype=np.uint16)
    first, _ = code.encode(np.arange(800), rows, constraints.screen(150))
    best, risks = code.encode_best(np.arange(800), rows, constraints.screen(150), constraints.hazards(150))
    counts = [sum(bool(QUADRUPLEX.search(left + to_letters(one))) for one in own) for own in (first, best)]
    assert counts[0] > 20 and counts[1] == 0 and risks.max() < FLAW


@pytest.mark.parametrize(
    ("size", "primers"), [(10, "default"), (300, "default"), (8000, "default"), (3000, "pair3"), (3000, "none")]
)
def test_a_pool_has_no_flaw_and_hardly_an_end_that_folds_back(tmp_path, size, primers):
    pair = parse_primers(primers)
    oligos = Archived(tmp_path, size, PoolSettings(primers=pair)).oligos
    assert not any(QUADRUPLEX.search(f"{oligo} {other_strand(oligo)}".replace(" ", "N" * 8)) for oligo in oligos)
    assert not any(any(plain_flaws(pair.left, oligo[len(pair.left) :][:150], pair.right)) for oligo in oligos[:40])
    assert primers != "default" or sum(end_score(oligo) > 1 for oligo in oligos) <= max(1, 0.02 * len(oligos))


def test_descriptors_keep_many_tags_and_are_among_those_that_readers_guess():
    descriptor, constraints = Descriptor(150, 36, 14, 12, 5, 600, 200, id=7), Constraints(DEFAULT.left, DEFAULT.right)
    chosen = descriptor.payloads(10, constraints.screen(150), constraints.hazards(150))
    assert len({payload[:TAG_LENGTH].tobytes() for payload in chosen}) >= 5
    assert traits_of(chosen, constraints.hazards(150)).risk.max() <= 1
    assert set(map(bytes, chosen)) <= set(map(bytes, descriptor.payloads(96, Constraints().screen(150))))


def test_primers_that_no_seed_can_help_give_a_pool_and_a_warning(tmp_path):
    (tmp_path / "a.txt").write_text("hello")
    primers = f"AGGGTGGGAGGGTGGGACTA,{DEFAULT.reverse}"
    done = CliRunner().invoke(
        main, ["archive", str(tmp_path / "a.txt"), "-o", str(tmp_path / "p"), "--primers", primers]
    )
    assert done.exit_code == 0 and "G-quadruplex" in done.stderr
    (pool,) = json.loads(CliRunner().invoke(main, ["inspect", str(tmp_path / "p"), "--json"]).stdout)["pools"]
    assert pool["hazards"]["quadruplexes"] == pool["oligos"]


def test_inspect_counts_the_hazards_of_a_pool_that_took_its_first_seeds(tmp_path):
    descriptor, bare = Descriptor(150, 36, 14, 12, 5, 1000, 1000), Constraints()
    rows = np.random.default_rng(0).integers(0, 1 << 16, (2000, 14), dtype=np.uint16)
    payloads = [
        *descriptor.code.encode(np.arange(2000), rows, bare.screen(150))[0],
        *descriptor.payloads(10, bare.screen(150)),
    ]
    oligos = [DEFAULT.left + to_letters(payload) + DEFAULT.right for payload in payloads]
    (tmp_path / "p").write_text("".join(f">{number}\n{oligo}\n" for number, oligo in enumerate(oligos)))
    (pool,) = json.loads(CliRunner().invoke(main, ["inspect", str(tmp_path / "p"), "--json"]).stdout)["pools"]
    motifs = sum(any(QUADRUPLEX.search(strand) for strand in (oligo, other_strand(oligo))) for oligo in oligos)
    assert pool["hazards"]["quadruplexes"] == motifs > 0 and 0.06 < pool["hazards"]["fold_back"] / 2010 < 0.25
    text = " ".join(CliRunner().invoke(main, ["inspect", str(tmp_path / "p")]).stdout.split())
    assert f"{pool['hazards']['fold_back']} oligos have a score over 1" in text
