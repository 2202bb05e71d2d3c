"""Deal files out to archives of about one size, so that a folder lies in as few as it can."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dnarchive.format.manifest import Entry, parent_names

OPEN_GROUPS = 8  # the latest so many may still take a file or folder that fits


@dataclass
class _Group:
    size: int = 0
    members: list[int] = field(default_factory=list)


def deal(entries: Sequence[Entry], size: int) -> list[list[int]]:
    """For each archive, the numbers of its files and empty folders among `entries`, which are a tree in order."""
    parents = parent_names(entries)
    within: dict[bytes, list[list[_Group]]] = {}  # for each folder, the groups of each thing in it, the last first
    for number in reversed(range(len(entries))):
        entry = entries[number]
        own = _packed(within.pop(entry.name), size) if entry.name in parents else [_Group(entry.size, [number])]
        within.setdefault(entry.name.rpartition(b"/")[0], []).append(own)
    return sorted(sorted(group.members) for group in _packed(within.get(b"", []), size))


def _packed(things: list[list[_Group]], size: int) -> list[_Group]:
    """A folder that had to be split keeps its groups to itself, but for those that are less than half full."""
    kept: list[_Group] = []
    filling: list[_Group] = []
    for groups in reversed(things):
        for group in groups:
            if group.size > size or (len(groups) > 1 and 2 * group.size >= size):
                kept.append(group)
            elif host := next((one for one in filling[-OPEN_GROUPS:] if one.size + group.size <= size), None):
                host.size += group.size
                host.members += group.members
            else:
                filling.append(group)
    return kept + filling


def with_parents(entries: Sequence[Entry], groups: Sequence[Sequence[int]]) -> list[list[int]]:
    """Each group of numbers among `entries`, with those of the folders that its members lie in, in order."""
    number_of, found = {entry.name: number for number, entry in enumerate(entries)}, []
    for members in groups:
        numbers = set(members)
        for member in members:
            name = entries[member].name
            while (name := name.rpartition(b"/")[0]) and number_of[name] not in numbers:
                numbers.add(number_of[name])
        found.append(sorted(numbers))
    return found
