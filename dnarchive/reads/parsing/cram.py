"""CRAM becomes SAM text, through pysam."""

import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import IO, Any

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults

CRAM_MAGICS = tuple(b"CRAM" + bytes([version]) for version in (1, 2, 3, 4))
END_MARKER = b"EOF"  # the start position of the empty container that ends a file
END_BYTES = 38
RECORDS_A_BLOCK = 256
_environment = threading.Lock()


def sam_text(blocks: Iterator[bytes], faults: Faults) -> Iterator[bytes]:
    try:
        import pysam
    except ImportError:
        if sys.platform == "win32":  # pysam has no build for it
            remedy = "Ask for the reads as FASTQ or BAM, or convert the file with `samtools fastq` in WSL or on Linux."
            raise faults.unusable("it is a CRAM file, which cannot be read on Windows.", remedy) from None
        remedy = "Install it: pip install pysam. Or convert the file with `samtools fastq`."
        raise faults.unusable("it is a CRAM file, which needs the `bam` extra.", remedy) from None
    pysam.set_verbosity(0)  # htslib would write to stderr
    given, is_aligned = 0, False
    with _Feeder(blocks) as feeder:
        try:
            with _opened(pysam, feeder.pipe) as file:
                is_aligned, entries = bool(file.nreferences), file.fetch(until_eof=True)
                yield "".join(re.findall(r"(?m)^@RG\t.*\n", str(file.header))).encode()
                while lines := _next_lines(entries):
                    given += len(lines)
                    yield "\n".join([*lines, ""]).encode("latin-1", "replace")
        except (OSError, ValueError) as error:
            if is_aligned and not given:
                cause = "this CRAM file is aligned to a reference that is not at hand, or it is damaged."
                raise faults.unusable(cause, "Convert it with `samtools fastq --reference`.") from None
            faults.lose(
                f"the CRAM data is damaged or truncated ({error}). What can be read is used.", f"after {given:,} reads"
            )
            return
    if END_MARKER not in feeder.ending:
        faults.lose("the CRAM file has no end marker, so it is truncated. What can be read is used.")


def _next_lines(entries: Iterator[Any]) -> list[str]:
    """Without REF_PATH, htslib would look for a missing reference on the internet."""
    with _environment, ExitStack() as stack:
        if not os.environ.get("REF_PATH"):
            os.environ["REF_PATH"] = os.devnull
            stack.callback(os.environ.pop, "REF_PATH")
        lines: list[str] = []
        try:
            lines.extend(entry.to_string() for entry in islice(entries, RECORDS_A_BLOCK))
        except (OSError, ValueError):
            if not lines:  # else the next call meets the damage again, or the file's end is missed
                raise
        return lines


@contextmanager
def _opened(pysam: Any, pipe: IO[bytes]) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the end marker
        file = pysam.AlignmentFile(pipe, "rc", check_sq=False, ignore_truncation=True)
    try:
        yield file
    finally:
        with suppress(OSError):  # closing repeats an error met in reading
            file.close()


class _Feeder:
    """htslib reads from a descriptor, so a thread writes the blocks to a pipe."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        read_end, write_end = os.pipe()
        self.pipe = open(read_end, "rb")  # noqa: SIM115
        self.ending = b""
        self._failure: DnarchiveError | None = None
        threading.Thread(target=self._feed, args=(blocks, write_end), daemon=True).start()

    def __enter__(self) -> "_Feeder":
        return self

    def __exit__(self, *_: object) -> None:
        self.pipe.close()
        if self._failure:
            raise self._failure

    def _feed(self, blocks: Iterator[bytes], write_end: int) -> None:
        with suppress(OSError, ValueError), open(write_end, "wb") as pipe:
            try:
                for block in blocks:
                    self.ending = (self.ending + block[-END_BYTES:])[-END_BYTES:]
                    pipe.write(block)
            except DnarchiveError as error:
                self._failure = error
