"""Folders that are deeper than Python's limit on recursion."""

import pytest
from systems import deep_folder

import dnarchive

pytestmark = pytest.mark.slow


def test_an_archive_and_its_output_folder_may_be_very_deep(tmp_path):
    with deep_folder(tmp_path, 1010) as (top, bottom):
        (bottom / "a").write_bytes(b"deep")
        dnarchive.archive(top / "d", tmp_path / "pool.fasta")
        assert dnarchive.restore(tmp_path / "pool.fasta", top / "out").complete
        assert (top / "out" / bottom.relative_to(top) / "a").read_bytes() == b"deep"
        dnarchive.archive(bottom / "a", tmp_path / "small.fasta")
        output = top.joinpath(*"e" * 1200)
        assert dnarchive.restore(tmp_path / "small.fasta", output, state=top.joinpath(*"s" * 1200)).complete
        assert (output / "a").read_bytes() == b"deep"


def test_a_name_past_the_limit_is_refused(tmp_path):
    with deep_folder(tmp_path, 1200) as (top, _), pytest.raises(dnarchive.DnarchiveError, match="2,048"):
        dnarchive.archive(top, tmp_path / "pool.fasta")
