"""Each oligo counts once, for the decoder that first gave it."""

from dataclasses import asdict

import numpy as np
import pytest
from broken import pieces
from helpers import MILD, NANOPORE, Archived, either_strand, noisy, restored

from dnarchive.decode.options import DecodeOptions


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return Archived(tmp_path_factory.mktemp("pool"), 6000)


def counts(result):
    """Those that are not 0."""
    return {name: count for name, count in asdict(result.archives[0].decoded_by).items() if count}


def with_substitution(oligo):
    return oligo[:70] + "ACGT"["CGTA".index(oligo[70])] + oligo[71:]


def test_an_oligo_counts_for_the_first_read_that_gave_it(pool, tmp_path):
    faulty = [with_substitution(oligo) for oligo in pool.oligos]
    clean_first, faulty_first = restored(tmp_path, pool.oligos + faulty), restored(tmp_path, faulty + pool.oligos)
    assert counts(clean_first) == {"clean": clean_first.archives[0].oligos}
    assert sum(counts(faulty_first).values()) == faulty_first.archives[0].oligos < 1.1 * counts(faulty_first)["mended"]


@pytest.mark.slow
def test_single_reads_with_more_errors_count_for_forward_backward(tmp_path):
    result = restored(tmp_path, noisy(Archived(tmp_path, 16_000).oligos, MILD.changed(substitution=0.015), 1))
    assert min(counts(result)[name] for name in ("clean", "mended", "forward_backward")) > 5


@pytest.mark.parametrize(("many", "most"), [(10**6, "tree_search"), (50, "consensus")])
def test_groups_count_for_the_search_or_the_vote(pool, tmp_path, many, most):
    result = restored(
        tmp_path, either_strand(noisy(pool.oligos, NANOPORE, 7)), _options=DecodeOptions(many_windows=many)
    )
    assert sum(counts(result).values()) == result.archives[0].oligos < 2 * counts(result)[most]


def test_joined_fragments_count_as_a_consensus(pool, tmp_path):
    result = restored(tmp_path, pieces(pool.oligos, 12, 30, 25, np.random.default_rng(0)))
    assert sum(counts(result).values()) == result.archives[0].oligos < 1.3 * counts(result)["consensus"]


def test_a_block_that_is_not_repaired_gives_nothing(pool, tmp_path):
    result = restored(tmp_path, pool.oligos[::3])
    assert not result.complete and counts(result) == {"clean": result.archives[0].oligos_found}


def test_a_resumed_restore_remembers_the_decoders(pool, tmp_path):
    state = tmp_path / "state"
    first = restored(tmp_path, either_strand(noisy(pool.oligos, NANOPORE, 5)), state=state)
    resumed = restored(tmp_path, ["ACGT" * 40], state=state)
    assert counts(resumed)["tree_search"] >= counts(first)["tree_search"] > first.archives[0].oligos / 2
    assert sum(counts(resumed).values()) == first.archives[0].oligos and "unrecorded" not in counts(resumed)
