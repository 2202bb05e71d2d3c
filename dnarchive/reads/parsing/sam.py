"""SAM: each read as it was sequenced, and once. Its flags and its duplex tag go into its title, as in `bam`."""

import re

from dnarchive.reads.faults import Faults
from dnarchive.reads.parsing.records import NO_QUALITY, Records

REVERSED, FIRST_MATE, LAST_MATE = 0x10, 0x40, 0x80
REPEAT_FLAGS = 0x900  # secondary and supplementary alignments repeat a read

_HEADER = re.compile(r"\s*@(HD|SQ|RG|PG)\t[A-Za-z][A-Za-z0-9]:|\s*@CO\t")
_RECORD = re.compile(
    r"^([^\t\n]++)\t(\d{1,5})\t[^\t\n]++\t\d++\t\d++\t[^\t\n]++\t[^\t\n]++\t\d++\t-?\d++\t(\*|[A-Za-z=.]++)\t([!-~]++)",
    re.MULTILINE | re.ASCII,
)
_DUPLEX_TAG = re.compile(r"\tdx:i:-?1")
_COMPLEMENT = str.maketrans("ACGTUacgtu", "TGCAAtgcaa")


def is_sam(head: str) -> bool:
    return bool(_HEADER.match(head) or _RECORD.search(head))


class SamParser:
    def __init__(self, faults: Faults) -> None:
        self.line = 1  # the number of the first line not yet parsed
        self._faults = faults

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The reads in the whole lines of `chunk`, and the rest, which the next chunk is to start with."""
        *lines, rest = chunk.decode("latin-1").split("\n")
        titles, sequences, qualities = [], [], []
        for number, line in enumerate(lines, self.line):
            if not (found := _RECORD.match(line)) or len(found[4]) != len(found[3]) and found[4] != "*":
                if not line.strip() or line.lstrip("\xef\xbb\xbf").startswith("@"):
                    continue
                if last and number == self.line + len(lines) - 1:
                    self._faults.cut_short(f"line {number:,}")
                else:
                    self._faults.warn("damaged SAM record. It is skipped.", f"line {number:,}")
                continue
            name, flag, bases, letters = found[1], int(found[2]), found[3], found[4]
            if flag & REPEAT_FLAGS or bases == "*":
                continue
            letters = NO_QUALITY * len(bases) if letters == "*" else letters
            if flag & REVERSED:
                bases, letters = bases[::-1].translate(_COMPLEMENT), letters[::-1]
            mark = "/1" if flag & FIRST_MATE else "/2" if flag & LAST_MATE else ""
            duplex = _DUPLEX_TAG.search(line, found.end())
            titles.append(name.removesuffix(mark) + mark + (duplex[0] if duplex else ""))
            sequences.append(bases)
            qualities.append(letters)
        self.line += len(lines)
        return Records.of_strings(sequences, titles, "".join(qualities)), rest.encode("latin-1")
