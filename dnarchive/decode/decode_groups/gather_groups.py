"""Send the windows of each group to one shard, and there put them side by side."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnarchive.codes.windows import Windows
from dnarchive.decode.values.groups import Groups
from dnarchive.decode.values.located import SURE_STRAND, Located


class GroupPiece(NamedTuple):
    """What some windows send to one shard."""

    windows: Windows
    strand_score: np.ndarray
    labels: np.ndarray
    numbers: np.ndarray


class GatheredGroups(NamedTuple):
    windows: Windows  # group by group, on the likelier strand
    starts: np.ndarray
    unsure: np.ndarray  # for each group: the other strand is worth a try
    numbers: np.ndarray  # of the windows


def split_by_group(located: Located, labels: np.ndarray, first: int, borders: np.ndarray) -> list[GroupPiece]:
    """A shard has the groups between two `borders`. Window w is number `first + w`; a label below 0 keeps it out."""
    places = np.flatnonzero(labels >= 0)
    shard = (np.searchsorted(borders, labels[places] >> 1, "right") - 1).astype(np.uint16)
    places = places[np.argsort(shard, kind="stable")]
    windows = located.windows.take(places)
    columns = located.strand_score[places], labels[places], (first + places).astype(np.int32)
    cuts = pairwise([0, *np.cumsum(np.bincount(shard, minlength=len(borders) - 1)).tolist()])
    return [GroupPiece(windows.take(slice(*cut)), *(one[slice(*cut)] for one in columns)) for cut in cuts]


def gather_groups(pieces: list[GroupPiece]) -> GatheredGroups:
    scores, labels, numbers = map(np.concatenate, zip(*(piece[1:] for piece in pieces), strict=True))
    groups = Groups.of(labels)
    scores = scores[groups.members].astype(np.int64)
    votes = np.add.reduceat(np.where(groups.flipped, -scores, scores), groups.starts[:-1])
    flipped = groups.flipped ^ np.repeat(votes < 0, groups.sizes)
    windows = Windows.joined([piece.windows for piece in pieces]).arranged(groups.members, flipped)
    return GatheredGroups(windows, groups.starts, np.abs(votes) < SURE_STRAND, numbers[groups.members])
