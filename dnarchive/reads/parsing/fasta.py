"""FASTA through Biopython, once the lines that are neither titles nor bases are out of the way."""

import io
import re

from dnarchive.reads.faults import Faults
from dnarchive.reads.parsing import fast_path
from dnarchive.reads.parsing.records import SEPARATOR, SEQUENCE_CLASS, Records

_ODD_LINE = re.compile(rf"^(?!>)[{SEQUENCE_CLASS} \t\r]*+([^\n])[^\n]*", re.MULTILINE)
_SEPARATOR = re.compile(SEPARATOR)
_BASES_FOLLOW = re.compile(r"\s*+[A-Za-z]++\s")
COMMENT_MARKS = ("#", ";")


class FastaParser:
    def __init__(self, faults: Faults) -> None:
        self.line = 1  # the number of the first line not yet parsed
        self._faults = faults

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The whole records of `chunk`, and the rest, which the next chunk is to start with."""
        if len(chunk) >= fast_path.MIN_CHUNK_BYTES and (parsed := fast_path.parse_regular(chunk, last, None)):
            self.line += 2 * len(parsed[0])
            return parsed[0], chunk[parsed[1] :]
        from Bio.SeqIO.FastaIO import SimpleFastaParser

        used = len(chunk) if last else chunk.rfind(b"\n>") + 1
        text = self._mended(chunk[:used].decode("latin-1").replace("\xef\xbb\xbf>", ">").replace("\t", " "))
        found = list(SimpleFastaParser(io.StringIO(text, newline="\n")))
        return Records.of_strings([bases for _, bases in found], [title for title, _ in found]), chunk[used:]

    def _mended(self, text: str) -> str:
        """Comments go. A damaged line or a separator becomes a title, so that the bases around it are not joined."""
        counted = 0

        def mend(odd: re.Match[str]) -> str:
            nonlocal counted
            line = odd[0].lstrip()
            if line.startswith(COMMENT_MARKS):
                return ""
            if line.startswith(">"):
                return line
            if _SEPARATOR.fullmatch(line):
                return ">" if _BASES_FOLLOW.match(text, odd.end()) else ""
            self.line += text.count("\n", counted, odd.start())
            counted = odd.start()
            fault = f"invalid character {odd[1]!a} in a FASTA sequence. The line is skipped."
            self._faults.warn(fault, f"line {self.line:,}")
            return ">" + line.partition(">")[2]

        mended = _ODD_LINE.sub(mend, text)
        self.line += text.count("\n", counted)
        return mended
