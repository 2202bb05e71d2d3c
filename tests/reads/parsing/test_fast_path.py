"""The fast path gives exactly what Biopython's path gives, or declines."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnarchive.progress import SILENT
from dnarchive.reads.faults import Faults
from dnarchive.reads.parsing.fast_path import parse_regular
from dnarchive.reads.parsing.fasta import FastaParser
from dnarchive.reads.parsing.fastq import FastqParser
from dnarchive.reads.parsing.records import QualityScale


@st.composite
def regular_text(draw, fastq):
    lines = []
    for _ in range(draw(st.integers(1, 5))):
        title = "a_title_as_long_as_those_of_real_reads" + draw(st.text("ab @+>1", max_size=5)) + "z"
        bases = draw(st.text("ACGTUNacgtunRZz.-", max_size=80))
        if fastq:
            lowest, highest = draw(st.sampled_from([(33, 126), (64, 104), (59, 104)]))
            letters = st.characters(min_codepoint=lowest, max_codepoint=highest)
            scores = draw(st.text(letters, min_size=len(bases), max_size=len(bases)))
            lines += ["@" + title, bases, "+" + draw(st.sampled_from(["", title])), scores]
        else:
            lines += [">" + title, bases]
    ending = draw(st.sampled_from(["\n", "\r\n"]))
    return (ending.join(lines) + ending).encode()


def contents(records):
    return [(records.title(read).rstrip(), records.reads[read].tolist()) for read in range(len(records))]


def through_biopython(text, fastq):
    faults = Faults("text", SILENT)
    records, _ = (FastqParser if fastq else FastaParser)(faults).parse(text, True)
    return contents(records), faults.count


@pytest.mark.parametrize("fastq", [True, False])
@settings(max_examples=120)
@given(data=st.data())
def test_both_paths_agree(fastq, data):
    def fast(text, last=True):
        return parse_regular(text, last, QualityScale() if fastq else None)

    text = data.draw(regular_text(fastq))
    assert (contents(fast(text)[0]), 0) == through_biopython(text, fastq)

    place = data.draw(st.integers(0, len(text) - 2))
    if parsed := fast(text[:place], last=False):
        assert (contents(parsed[0]), 0) == through_biopython(text[: parsed[1]], fastq)

    spoilt = (
        text[:place] + data.draw(st.sampled_from([b"", b"\n", b" ", b"@", b">", b"[", b"\x7f"])) + text[place + 1 :]
    )
    if parsed := fast(spoilt):
        assert (contents(parsed[0]), 0) == through_biopython(spoilt, fastq)
