"""The sample that a read is of, as its read group or its title tells."""

import re

import numpy as np

from dnarchive.reads.parsing.records import Records

BARCODE = re.compile(r"(?<![A-Za-z])barcode\d+(?!\d)", re.IGNORECASE)
NO_SAMPLE = re.compile(r"(?<![A-Za-z])(unclassified|undetermined)$", re.IGNORECASE)  # reads whose barcode was not read
GROUP_TAG = re.compile(r"\tRG:Z:([^\t\r]+)")

_GROUP_LINE = re.compile(r"^@RG(\t[^\r\n\0]*)", re.MULTILINE)
_IN_TITLE = re.compile(rb"\s(?:barcode=|RG:Z:)(\S+)")


def samples_of_groups(header: str) -> dict[str, str]:
    """By the id of each read group in a SAM header. The lanes of a sample are groups with the same `SM`."""
    groups = [{field[:2]: field[3:] for field in line.split("\t")} for line in _GROUP_LINE.findall(header)]
    return {group["ID"]: sample_of_group(group["ID"], group.get("SM", "")) for group in groups if "ID" in group}


def sample_of_group(group: str, stated: str = "") -> str:
    """Dorado puts the barcode into the group's id, and may state one sample for the whole run."""
    name = found[0] if (found := BARCODE.search(group)) else stated or group
    return "" if NO_SAMPLE.search(name) else name.encode("latin-1").decode(errors="replace")


def samples_in(records: Records, most: int | None = None) -> np.ndarray | None:
    """Of each read, or of the first few. None if no read names one."""
    if records.samples is not None:
        return records.samples[:most]
    if not len(records) or not _IN_TITLE.search(records.title(0) + records.title(len(records) - 1)):
        return None
    tags = [
        found and found[1] for read in range(len(records))[:most] for found in [_IN_TITLE.search(records.title(read))]
    ]
    names = {tag: sample_of_group(tag.decode("latin-1")) if tag else "" for tag in set(tags)}
    return np.array([names[tag] for tag in tags], object)
