"""Identical files, each of which an archive stores in full."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from dnarchive.files.shrink import XZ_DICTIONARY_BYTES
from dnarchive.format.container import Container
from dnarchive.format.manifest import Entry
from dnarchive.format.solid_tar import member_bytes

LEAST_BYTES = 32  # about one oligo's


class Copies(NamedTuple):
    files: int  # beyond the first of each content
    stored_bytes: int
    largest: tuple[Entry, Entry]  # a copy, and the file that it repeats
    would_solid_help: bool


def find_copies(containers: Sequence[Container], is_solid: bool) -> Copies | None:
    """None if they cost nothing to speak of. In a solid archive, only those cost that lie far from their like."""
    last: dict[bytes, tuple[Entry, int, int]] = {}
    near: list[tuple[Entry, Entry]] = []
    far: list[tuple[Entry, Entry]] = []
    for number, container in enumerate(containers):
        for entry, end in zip(container.entries, accumulate(map(member_bytes, container.entries)), strict=True):
            if entry.size and (earlier := last.get(entry.sha256)):
                is_near = earlier[2] == number and end - earlier[1] < XZ_DICTIONARY_BYTES[1]
                (near if is_near else far).append((entry, earlier[0]))
            last[entry.sha256] = entry, end, number
    pairs = far if is_solid else near + far
    shrinkage = min(1, sum(one.stored_bytes for one in containers) / max(sum(one.input_bytes for one in containers), 1))
    stored = sum(round(copy.size * shrinkage) if is_solid else copy.stored_size for copy, _ in pairs)
    if stored < LEAST_BYTES:
        return None
    return Copies(len(pairs), stored, max(pairs, key=lambda pair: pair[0].size), not far)
