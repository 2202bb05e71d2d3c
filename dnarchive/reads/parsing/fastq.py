"""FASTQ through Biopython, which is started again at the next record after each one that it rejects.

A misfit is a record whose qualities are not as long as its bases. The odd one is damage. Where they are usual, as after
a script has trimmed only the bases, they are told apart by their lines alone, and their bases are used.
"""

import io
import re
from collections.abc import Iterator

from dnarchive.reads.faults import Faults
from dnarchive.reads.parsing import fast_path
from dnarchive.reads.parsing.records import (
    JUDGED_RECORDS,
    MAX_JUDGED_BYTES,
    MISFIT_QUALITIES,
    NO_QUALITY,
    SEPARATOR,
    SEQUENCE_CLASS,
    QualityScale,
    Records,
    are_misfits_usual,
)

# A title, bases and a plus line. The title need not start a line: damage may have taken the line break.
RECORD = re.compile(rf"@[^@\n]*+\n\s*+[{SEQUENCE_CLASS}][{SEQUENCE_CLASS}\s]*+(?<=\n)\+")
_ONE_LINE_OR_NONE = r"(?:[!-~]++\s++)?(?<=\n)"
_UP_TO_A_RECORD = rf"(?:(?!\+\s)[!-~]++\s++)*?(?={RECORD.pattern}|\Z)"
# A record with any number of qualities. `more` are the further lines of wrapped bases. Without them, the qualities are
# taken to have `several` lines only where no record starts after the first.
_LOOSE_RECORD = re.compile(
    rf"""@(?P<title>(?>[^\n]*(?<!\r)))\r*+\n\s*+
    (?P<bases>[{SEQUENCE_CLASS}]*+)\s*+(?P<more>[{SEQUENCE_CLASS}\s]++)?
    (?<=\n)\+(?P=title)?[ \t\r]*+\n\s*+
    (?P<qualities>(?(more)(?:[!-~]++\s++)*?(?={RECORD.pattern}|\Z)|(?:
        {_ONE_LINE_OR_NONE}(?=@[^\n]*+\n[{SEQUENCE_CLASS}\s]*+(?:(?<=\n)\+|\Z)|\Z)
        |(?P<several>{_UP_TO_A_RECORD})
        |{_ONE_LINE_OR_NONE}(?=@)
    )))""",
    re.ASCII | re.VERBOSE,
)
_SEPARATORS = re.compile(rf"(?:(?!@){SEPARATOR}\n)++")
_NO_BASE = re.compile(f"[^{SEQUENCE_CLASS}]")
_NO_QUALITY = re.compile("[^!-~]")
_BLANK = re.compile(r"\s*")
MAX_FAULT_LETTERS = 200  # Biopython quotes the title, which may be of any length

Record = tuple[str, str, str]  # title, bases, qualities


class FastqParser:
    def __init__(self, faults: Faults) -> None:
        self.line = 1  # the number of the first line not yet parsed
        self.takes_misfits = False
        self._faults = faults
        self._scale = QualityScale()

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The whole records of `chunk`, and the rest, which the next chunk is to start with."""
        is_large = len(chunk) >= fast_path.MIN_CHUNK_BYTES
        if is_large and (parsed := fast_path.parse_regular(chunk, last, self._scale, self.takes_misfits)):
            self.line += 4 * len(parsed[0])
            return parsed[0], chunk[parsed[1] :]
        whole_lines = chunk.rfind(b"\n") + 1
        text = chunk[:whole_lines].decode("latin-1").replace("\xef\xbb\xbf@", "@")  # marks inside joined files
        found, used = self._parse_text(text, last)
        titles, sequences, qualities = zip(*found, strict=True) if found else ((), (), ())
        records = Records.of_strings(sequences, titles, "".join(qualities), self._scale)
        return records, text[used:].encode("latin-1") + chunk[whole_lines:]

    def _parse_text(self, text: str, last: bool) -> tuple[list[Record], int]:
        found: list[Record] = []
        handle = io.StringIO(text, newline="\n")
        start = counted = 0
        while (start := _after_blanks(text, start)) < len(text):
            if self.takes_misfits and (loose := _loose_record(text, start)):
                if loose.end() == len(text) and not last:
                    break
                title, bases, qualities = _fields(loose)
                found.append((title, bases, qualities if len(qualities) == len(bases) else NO_QUALITY * len(bases)))
                start = loose.end()
                continue
            handle.seek(start)
            try:
                for record in _checked_records(handle):
                    if handle.tell() == len(text) and not last:
                        break  # more of its qualities may follow
                    found.append(record)
                    # Biopython has already taken the next title.
                    start = text.rfind("\n", 0, handle.tell() - 1) + 1
                else:
                    start = len(text)
                break
            except ValueError as error:
                if handle.tell() == len(text) and not last and not RECORD.search(text, text.index("\n", start)):
                    break  # the next chunk may complete it
                self.line += text.count("\n", counted, start)
                counted = start
                excesses, reach_end = _excesses(text, start, last)
                if excesses and self._accepts_misfits(excesses, last and reach_end and self.line == 1):
                    continue
                if reach_end and not last and len(excesses) < JUDGED_RECORDS and len(text) - start < MAX_JUDGED_BYTES:
                    break  # the next chunk will tell
                whole, end = _record_before_junk(text, start)
                found += whole
                outcome = "The read is used, and the lines after it are skipped." if whole else "It is skipped."
                fault = str(error)[:MAX_FAULT_LETTERS].rstrip(".")
                has_title, start = text[start] == "@", _next_record(text, start, last)
                if last and has_title and start == len(text) == handle.tell() and not whole:
                    self._faults.cut_short(f"line {self.line:,}")
                elif not _SEPARATORS.fullmatch(text, end, start):
                    self._faults.warn(f"damaged FASTQ record. {fault}. {outcome}", f"line {self.line:,}")
                if not (last or RECORD.match(text, start)):
                    break
        self.line += text.count("\n", counted, start)
        return found, start

    def _accepts_misfits(self, excesses: list[int], is_whole_file: bool) -> bool:
        if not self.takes_misfits and are_misfits_usual(excesses, is_whole_file):
            self.takes_misfits = True
            self._faults.warn(MISFIT_QUALITIES, f"from line {self.line:,}")
        return self.takes_misfits


def _loose_record(text: str, start: int) -> re.Match[str] | None:
    """Lines that follow a full line of qualities are junk, and no more of them."""
    loose = _LOOSE_RECORD.match(text, start)
    if loose and loose["several"] and len(loose["several"].partition("\n")[0].rstrip()) == len(loose["bases"]):
        return None
    return loose


def _fields(loose: re.Match[str]) -> Record:
    bases = loose["bases"] + "".join((loose["more"] or "").split())
    return loose["title"].rstrip(), bases, "".join(loose["qualities"].split())


def _excesses(text: str, start: int, last: bool) -> tuple[list[int], bool]:
    """Of qualities over bases, in the records from a misfit at `start` on. Also whether the text ends with them."""
    excesses: list[int] = []
    while len(excesses) < JUDGED_RECORDS and (loose := _loose_record(text, start)):
        _, bases, qualities = _fields(loose)
        if not excesses and len(qualities) == len(bases):
            break
        if (start := loose.end()) < len(text) or last:
            excesses.append(len(qualities) - len(bases))
    return excesses, bool(excesses) and not RECORD.search(text, start)


def _checked_records(handle: io.StringIO) -> Iterator[Record]:
    """Biopython's iterator, with the check of the letters that it leaves to its callers."""
    from Bio.SeqIO.QualityIO import FastqGeneralIterator

    for record in FastqGeneralIterator(handle):
        _, bases, qualities = record
        if not (bases.isascii() and bases.isalpha()) and (wrong := _NO_BASE.search(bases)):
            raise ValueError(f"Invalid character {wrong[0]!a} in the sequence")
        if wrong := _NO_QUALITY.search(qualities):
            raise ValueError(f"Invalid character {wrong[0]!a} in the qualities")
        yield record


def _after_blanks(text: str, start: int) -> int:
    blanks = _BLANK.match(text, start)
    return blanks.end() if blanks else start


def _record_before_junk(text: str, start: int) -> tuple[list[Record], int]:
    """The record at `start` and its end, if Biopython only took the lines after it for more qualities."""
    if not (head := RECORD.match(text, start)):
        return [], start
    missing = len("".join(text[text.index("\n", start) : head.end() - 1].split()))
    end = text.index("\n", head.end()) + 1
    while missing > 0 and (end := _after_blanks(text, end)) < len(text):
        line = text[end : text.index("\n", end) + 1]
        missing -= len(line.rstrip())
        end += len(line)
    try:
        return list(_checked_records(io.StringIO(text[start:end], newline="\n"))), end
    except ValueError:
        return [], start


def _next_record(text: str, damaged: int, last: bool) -> int:
    after = text.index("\n", damaged) if text[damaged] == "@" else damaged
    if found := RECORD.search(text, after):
        return found.start()
    unfinished = text.rfind("@", after)
    return len(text) if last or unfinished < 0 else unfinished
