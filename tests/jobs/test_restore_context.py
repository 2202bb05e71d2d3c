"""A restore learns the context of its run's errors from the reads alone."""

import logging

import numpy as np
import pytest
from helpers import NANOPORE, Archived, other_strand, read_by_context

from dnarchive.decode.options import DecodeOptions

QUICK_ONLY = DecodeOptions(learns_context=False)


def run_by_context(archived, molecules, **rates):
    rng = np.random.default_rng(0)
    reads = (read_by_context(other_strand(one) if rng.random() < 0.5 else one, rng, **rates) for one in molecules)
    path = archived.folder / "reads.fastq"
    path.write_text("".join(f"@r{n}\n{bases}\n+\n{qualities}\n" for n, (bases, qualities) in enumerate(reads)))
    return path


def found(archived, reads, **options):
    return archived.restore(reads, thorough=True, jobs=1, force=True, **options).archives[0].oligos_found


def test_whole_reads_that_are_too_few_for_the_quick_model_restore(tmp_path):
    archived = Archived(tmp_path, 12_000)
    molecules = np.random.default_rng(1).choice(archived.oligos, int(1.75 * len(archived.oligos))).tolist()
    reads = run_by_context(archived, molecules, rate=0.7)
    cheap = DecodeOptions(least_step_work=2e7, step_work_per_oligo=0)
    quick_only = DecodeOptions(least_step_work=2e7, step_work_per_oligo=0, learns_context=False)
    assert not archived.restore(reads, jobs=1, _options=quick_only).complete
    assert archived.restore(reads, jobs=1, _options=cheap).complete and archived.is_back


@pytest.mark.slow
def test_fragments_gain_too(tmp_path, caplog):
    archived, rng = Archived(tmp_path, 8000), np.random.default_rng(1)
    cuts = ((oligo, rng.integers(50, 140)) for oligo in archived.oligos for _ in range(rng.poisson(3.5)))
    reads = run_by_context(
        archived, [piece for oligo, at in cuts for piece in (oligo[:at], oligo[at:])], rate=0.6, elsewhere=0.006
    )
    with caplog.at_level(logging.DEBUG, "dnarchive.decode"):
        learnt = found(archived, reads)
    assert "with their context" in caplog.text.partition("Decode each read alone")[0]
    assert learnt > found(archived, reads, _options=QUICK_ONLY) + 0.02 * len(archived.oligos)


def test_errors_with_no_context_stay_with_the_quick_model(tmp_path, caplog):
    archived = Archived(tmp_path, 8000)
    reads = archived.simulate(NANOPORE.changed(depth=3))
    with caplog.at_level(logging.DEBUG, "dnarchive.decode"):
        assert found(archived, reads) == found(archived, reads, _options=QUICK_ONLY)
    assert "their context tells little" in caplog.text and "with their context" not in caplog.text


def test_a_restore_that_has_enough_learns_nothing(tmp_path, caplog):
    archived = Archived(tmp_path, 5000)
    with caplog.at_level(logging.DEBUG, "dnarchive.decode"):
        assert archived.restore(run_by_context(archived, archived.oligos * 6)).complete
    assert "Search groups narrowly" in caplog.text and "context" not in caplog.text
