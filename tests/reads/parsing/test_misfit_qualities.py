"""Qualities that are not as long as the bases: if usual they are dropped, and the odd one is damage."""

import random

import pytest
from read_files import heard, oligos, record, save, symbols_in

from dnarchive.bases import QUALITY_SHIFT
from dnarchive.reads.faults import Loss
from dnarchive.reads.parsing import fast_path, formats
from dnarchive.reads.parsing.records import MISFIT_QUALITIES

READS = oligos(50)


def wrapped(text):
    return "\n".join(text[at : at + 60] for at in range(0, len(text), 60))


QUALITIES = {
    "longer": lambda size, rng: "F" * (size + 41),
    "shorter": lambda size, rng: "F" * (size - 41),
    "one short": lambda size, rng: "F" * (size - 1),
    "empty": lambda size, rng: "",
    "star": lambda size, rng: "*",
    "like titles": lambda size, rng: "@" + "".join(rng.choices("@+FA5", k=rng.randrange(size + 1, 2 * size))),
    "in half the records": lambda size, rng: "F" * (size + rng.choice([0, 7])),
}
LAYOUTS = {
    "fastq": lambda name, read, letters: f"@{name}\n{read}\n+\n{letters}\n",
    "crlf with captions": lambda name, read, letters: f"@{name}\r\n{read}\r\n+{name}\r\n{letters}\r\n",
    "wrapped": lambda name, read, letters: f"@{name}\n{wrapped(read)}\n+\n{wrapped(letters)}\n",
    "only qualities wrapped": lambda name, read, letters: f"@{name}\n{read}\n+\n{wrapped(letters)}\n",
    "sam": lambda name, read, letters: f"{name}\t4\t*\t0\t0\t*\t*\t0\t0\t{read}\t{letters}\n",
}


@pytest.fixture(params=["whole", "small chunks", "fast path"])
def any_path(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(formats, "CHUNK_BYTES", 333 if request.param == "small chunks" else 3000)
    if request.param == "fast path":
        monkeypatch.setattr(fast_path, "MIN_CHUNK_BYTES", 0)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", QUALITIES)
def test_the_bases_are_used_with_one_warning(kind, layout, any_path, tmp_path):
    rng = random.Random(0)
    entries = [LAYOUTS[layout](f"read{i}", read, QUALITIES[kind](len(read), rng)) for i, read in enumerate(READS)]
    reads, warnings = heard(save(tmp_path, reads=entries))
    assert reads == READS
    if (layout, kind) == ("only qualities wrapped", "like titles"):
        return  # some of its lines look like records, which are warned of
    is_valid = (layout, kind) == ("sam", "star")
    assert [MISFIT_QUALITIES in one and not isinstance(one, Loss) for one in warnings] == ([] if is_valid else [True])


@pytest.mark.parametrize("line", ["", "40 " * 151 + "\n"], ids=["none", "numbers"])
def test_other_lines_of_qualities(line, any_path, tmp_path):
    reads, warnings = heard(save(tmp_path, reads=[f"@read{i}\n{read}\n+\n{line}" for i, read in enumerate(READS)]))
    assert reads == READS and len(warnings) == 1


@pytest.mark.parametrize("layout", ["fastq", "sam"])
def test_only_records_that_fit_keep_their_qualities(layout, any_path, tmp_path):
    entries = [LAYOUTS[layout](f"read{i}", read, "5" * (len(read) + i % 2)) for i, read in enumerate(READS)]
    bins = [set((read >> QUALITY_SHIFT).tolist()) for read in symbols_in(save(tmp_path, reads=entries))]
    assert bins == [{11}, {0}] * 25


@pytest.mark.parametrize("layout", ["fastq", "sam"])
@pytest.mark.parametrize("place", [0, 20])
@pytest.mark.parametrize("excess", [-9, 9])
def test_one_such_record_is_damage(layout, place, excess, any_path, tmp_path):
    sizes = [len(read) + excess * (i == place) for i, read in enumerate(READS)]
    entries = [LAYOUTS[layout](f"read{i}", read, "F" * sizes[i]) for i, read in enumerate(READS)]
    reads, (warning,) = heard(save(tmp_path, reads=entries))
    assert reads == READS[:place] + READS[place + 1 :] and "damaged" in warning


def test_damage_among_such_records_costs_one_read(any_path, tmp_path):
    entries = [f"@read{i}\n{read.replace('A', '?', i == 40)}\n+\nFFF\n" for i, read in enumerate(READS)]
    reads, (_, warning) = heard(save(tmp_path, reads=entries))
    assert reads == READS[:40] + READS[41:] and "line 161: damaged" in warning


def test_a_file_cut_in_its_qualities_is_truncated(tmp_path):
    reads, (warning,) = heard(save(tmp_path, reads=[record("a", READS[0]), record("b", READS[1])[:-20]]))
    assert reads == READS[:1] and "truncated" in warning
