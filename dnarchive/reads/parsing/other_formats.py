"""Files that may hold reads and are not read: what each is, and what makes it readable."""

import os
import re
from typing import NamedTuple

from dnarchive.reads.faults import Faults, NoReads, OtherFormat, RawSignal, UnusableFile

MAGIC_BYTES = 64  # of a file's start, which tell these formats

_READS = r"\.(fastq|fq|bam|sam|cram|ab1|sff)(\.(gz|bgz|bz2|xz|zst))*"
_DELIVERED = rf"({_READS}|\.(fasta|fa|fna|ora|zip|tar|tgz)(\.(gz|bz2|xz|zst))?)"
NAMED_AS_READS = re.compile(_READS + "$", re.IGNORECASE)
_NOT_BASECALLED = re.compile(r"(^|[/\\])(pod5|fast5)_skip[/\\]")  # where MinKNOW leaves what it had no time for


class _Known(NamedTuple):
    """Its start tells it. So does its name, but only of a file in which no reads were found."""

    start: bytes  # a pattern, or nothing
    ending: str  # a pattern for the name, or nothing
    what: str
    remedy: str
    kind: type[UnusableFile] = OtherFormat
    needs_both: bool = False


def _signal(start: bytes, ending: str, name: str, tool: str) -> _Known:
    what = f"it holds raw nanopore signal ({name}), not reads."
    return _Known(start, ending, what, f"To get reads, basecall it with {tool}.", RawSignal)


def _convertible(start: bytes, ending: str, what: str, tool: str) -> _Known:
    return _Known(start, ending, f"it is {what}.", f"Convert it with `{tool}`.")


def _packed(start: bytes, ending: str, name: str, tool: str) -> _Known:
    return _Known(start, ending, f"it is packed as {name}.", f"Unpack it with `{tool}`.")


def _encrypted(start: bytes, ending: str, name: str, tool: str) -> _Known:
    return _Known(start, ending, f"it is encrypted with {name}.", f"Decrypt it with `{tool}`.")


def _base_calls(ending: str, name: str, tools: str) -> _Known:
    remedy = f"Convert the run with {tools}, unless you gave all its FASTQ files too."
    return _Known(b"", ending, f"it holds a sequencer's raw base calls ({name}).", remedy)


def _in_place_of_reads(start: bytes, what: str, remedy: str) -> _Known:
    return _Known(start, _DELIVERED, f"it is {what}.", remedy, needs_both=True)


_KNOWN = (
    _convertible(rb"\x89HDF", r"\.ba[sx]\.h5", "in PacBio's old HDF5 format", "bax2bam")._replace(needs_both=True),
    _signal(rb"\x8bPOD", r"\.pod5", "POD5", "`dorado basecaller`"),
    _signal(rb"\x89HDF", r"\.fast5", "FAST5", "`dorado basecaller`, after `pod5 convert fast5`"),
    _signal(rb"BLOW5\x01|#slow5", r"\.[bs]low5", "SLOW5 or BLOW5", "`buttery-eel`"),
    _base_calls(r"\.c?bcl(\.(gz|bgzf))?", "Illumina's BCL or CBCL", "`bcl-convert` or `bcl2fastq`"),
    _base_calls(r"\.cal", "MGI's CAL", "`splitBarcode`"),
    _convertible(b"", r"\.ora", "compressed in Illumina's ORA format", "orad"),
    _convertible(rb"NCBI\.sra", r"\.sra(lite)?", "in the SRA's own format", "fasterq-dump"),
    _convertible(rb"\x27\x05\x20\x12", r"\.genozip", "compressed with Genozip", "genounzip"),
    _convertible(b"", r"\.spring", "compressed with Spring", "spring -d"),
    _convertible(b"", r"\.dsrc2?", "compressed with DSRC", "dsrc d"),
    _convertible(rb"\.fqz", r"\.fqz", "compressed with fqzcomp", "fqz_comp -d"),
    _convertible(rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43", r"\.2bit", "in UCSC's 2bit format", "twoBitToFa"),
    _convertible(rb"\.scf|\xaeZTR", r"\.(scf|ztr)", "a Sanger trace as SCF or ZTR", "extract_fastq"),
    _packed(rb"7z\xbc\xaf", r"\.7z(\.\d{3})?", "7z", "7z x"),
    _packed(rb"Rar!\x1a", r"\.rar", "RAR", "unrar x"),
    _packed(rb"\x04\x22\x4d\x18", r"\.lz4", "LZ4", "lz4 -d"),
    _Known(rb"PK\x07\x08", r"\.z\d\d", "it is a part of a split zip file.", "Join the parts with `zip -s 0`."),
    _encrypted(rb"crypt4gh", r"\.c4gh", "Crypt4GH", "crypt4gh decrypt"),
    _encrypted(rb"age-encryption\.org/|-----BEGIN AGE ENC", "", "age", "age -d"),
    _encrypted(rb"Salted__", "", "OpenSSL", "openssl enc -d"),
    _encrypted(rb"-----BEGIN PGP MESSAGE", r"\.(gpg|pgp)", "GPG", "gpg -d"),
    _in_place_of_reads(rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`."),
    _in_place_of_reads(
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml|error)",
        "a web page (HTML or XML), as a failed download leaves",
        "Download it again.",
    ),
    _Known(
        b"",
        rf"(\.crdownload|{_DELIVERED}\.(part|partial|filepart|download|aria2|icloud))",
        "it is left from an unfinished download.",
        "Download it again.",
    ),
)


def refuse_other_formats(start: bytes, faults: Faults) -> None:
    """By their content, before any more is read of what may be thousands of large files."""
    for known in _KNOWN:
        if known.start and re.match(known.start, start) and (not known.needs_both or _is_named(faults, known.ending)):
            raise _refusal(known, faults)


def named_format(faults: Faults) -> UnusableFile | None:
    """What the name says of a file in which no reads were found."""
    named = (known for known in _KNOWN if known.ending and not known.needs_both and _is_named(faults, known.ending))
    return next((_refusal(known, faults) for known in named), None)


def unknown_format(faults: Faults) -> UnusableFile:
    remedy = "Give FASTQ, FASTA, SAM, BAM, CRAM, Sanger traces, one read a line or an order sheet."
    kind = UnusableFile if _is_named(faults, _READS) else NoReads
    return named_format(faults) or faults.unusable("it holds no reads in a known format.", remedy, kind)


def _refusal(known: _Known, faults: Faults) -> UnusableFile:
    if known.kind is RawSignal and _NOT_BASECALLED.search(faults.name):
        return faults.unusable(f"{known.what} MinKNOW has not basecalled it.", known.remedy, OtherFormat)
    return faults.unusable(known.what, known.remedy, known.kind)


def _is_named(faults: Faults, ending: str) -> bool:
    """macOS keeps a file's attributes under its name with `._` in front."""
    name = os.path.basename(faults.name)
    return bool(re.search(ending + "$", name, re.IGNORECASE)) and not name.startswith("._")
