"""Contigs with the bases of their fragments: all that it takes to join and decode them elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnarchive.decode.values.contigs import Contigs
from dnarchive.reads.batch import ReadBatch


@dataclass(frozen=True)
class Pile:
    fragments: ReadBatch
    joins: Contigs | None = None  # None while each fragment is alone

    def __len__(self) -> int:
        return len(self.consensus)

    @property
    def contigs(self) -> Contigs:
        if self.joins is None:
            return Contigs.of_fragments(self.fragments, np.arange(len(self.fragments)))
        return self.joins

    @property
    def consensus(self) -> ReadBatch:
        return self.fragments if self.joins is None else self.joins.consensus

    def take(self, which: np.ndarray) -> "Pile":
        """These contigs, and only their fragments."""
        if self.joins is None:
            return Pile(self.fragments.take(which))
        contigs = self.joins.take(which)
        own = contigs.members.fragment
        return Pile(self.fragments.take(own), _renumbered(contigs, np.arange(len(own))))

    @staticmethod
    def joined(parts: Sequence["Pile"]) -> "Pile":
        fragments = ReadBatch.joined([part.fragments for part in parts])
        if all(part.joins is None for part in parts):
            return Pile(fragments)
        firsts = np.cumsum([0, *(len(part.fragments) for part in parts)])
        contigs = zip((part.contigs for part in parts), firsts, strict=False)
        return Pile(
            fragments, Contigs.joined([_renumbered(one, one.members.fragment + first) for one, first in contigs])
        )


def _renumbered(contigs: Contigs, fragment: np.ndarray) -> Contigs:
    return replace(contigs, members=contigs.members._replace(fragment=fragment))
