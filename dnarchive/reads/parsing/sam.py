"""SAM: each read as it was sequenced, and once. Its flags and its duplex tag go into its title, as in `bam`."""

import re
from dataclasses import replace

import numpy as np

from dnarchive.reads.faults import Faults
from dnarchive.reads.parsing.read_groups import GROUP_TAG, sample_of_group, samples_of_groups
from dnarchive.reads.parsing.records import (
    JUDGED_RECORDS,
    MAX_JUDGED_BYTES,
    MISFIT_QUALITIES,
    NO_QUALITY,
    Records,
    are_misfits_usual,
)

REVERSED, FIRST_MATE, LAST_MATE = 0x10, 0x40, 0x80
REPEAT_FLAGS = 0x900  # secondary and supplementary alignments repeat a read

_HEADER = re.compile(r"\s*@(HD|SQ|RG|PG)\t[A-Za-z][A-Za-z0-9]:|\s*@CO\t")
_RECORD = re.compile(
    r"^([^\t\n]++)\t(\d{1,5})\t[^\t\n]++\t\d++\t\d++\t[^\t\n]++\t[^\t\n]++\t\d++\t-?\d++\t(\*|[A-Za-z=.]++)\t([!-~]*+)",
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
        self._takes_misfits = self._has_reads = False
        self._samples: dict[str, str] = {}  # by read group

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The reads in the whole lines of `chunk`, and the rest, which the next chunk is to start with."""
        *lines, rest = chunk.decode("latin-1").split("\n")
        sequences: list[str] = []
        titles, qualities, samples = [], [], []
        for number, line in enumerate(lines, self.line):
            if not (found := _RECORD.match(line)):
                self._skip(line, number, last and number == self.line + len(lines) - 1)
                continue
            name, flag_digits, bases, letters = found.groups()
            if len(letters) != len(bases) or letters == "*":
                if letters != "*" and not self._takes_misfits:
                    done = number - self.line
                    judged = lines[done : done + JUDGED_RECORDS]
                    if not self._accepts_misfits(judged, last and not (sequences or self._has_reads), number):
                        if not last and len(judged) < JUDGED_RECORDS and sum(map(len, judged)) < MAX_JUDGED_BYTES:
                            lines, rest = lines[:done], "\n".join([*judged, rest])
                            break  # the next chunk will tell
                        self._skip(line, number, last and len(judged) == 1)
                        continue
                letters = NO_QUALITY * len(bases)
            if (flag := int(flag_digits)) & REPEAT_FLAGS or bases == "*":
                continue
            if flag & REVERSED:
                bases, letters = bases[::-1].translate(_COMPLEMENT), letters[::-1]
            mark = "/1" if flag & FIRST_MATE else "/2" if flag & LAST_MATE else ""
            duplex = _DUPLEX_TAG.search(line, found.end())
            titles.append(name.removesuffix(mark) + mark + (duplex[0] if duplex else ""))
            sequences.append(bases)
            qualities.append(letters)
            samples.append(self._sample_of(group[1]) if (group := GROUP_TAG.search(line, found.end())) else "")
        self.line += len(lines)
        self._has_reads |= bool(sequences)
        records = Records.of_strings(sequences, titles, "".join(qualities))
        return replace(records, samples=np.array(samples, object) if self._samples else None), rest.encode("latin-1")

    def _sample_of(self, group: str) -> str:
        if group not in self._samples:
            self._samples[group] = sample_of_group(group)
        return self._samples[group]

    def _accepts_misfits(self, lines: list[str], is_whole_file: bool, number: int) -> bool:
        """Whether the first of `lines`, whose qualities are not as long as its bases, is one of many."""
        if are_misfits_usual([_excess(found) for found in map(_RECORD.match, lines) if found], is_whole_file):
            self._takes_misfits = True
            self._faults.warn(MISFIT_QUALITIES, f"from line {number:,}")
        return self._takes_misfits

    def _skip(self, line: str, number: int, is_last: bool) -> None:
        if not line.strip() or line.lstrip("\xef\xbb\xbf").startswith("@"):
            self._samples |= samples_of_groups(line)
            return
        if is_last:
            self._faults.cut_short(f"line {number:,}")
        else:
            self._faults.warn("damaged SAM record. It is skipped.", f"line {number:,}")


def _excess(record: re.Match[str]) -> int:
    """Of qualities over bases."""
    return 0 if record[4] == "*" else len(record[4]) - len(record[3])
