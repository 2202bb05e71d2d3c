"""Windows, with what is known of the reads that they were cut from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.codes.windows import Windows


@dataclass(frozen=True)
class Located:
    windows: Windows
    read: np.ndarray  # (n,): the read that each window comes from
    lean: np.ndarray  # int8 (n,): by how many edits the flanks favour the strand shown; 0 if there are none
    flanked: np.ndarray  # bool (n,). A read's windows without a flank are guesses at one and the same payload.

    def __len__(self) -> int:
        return len(self.read)

    def take(self, which: np.ndarray) -> "Located":
        return Located(self.windows.take(which), self.read[which], self.lean[which], self.flanked[which])

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.windows.rows, self.windows.spans, self.windows.edges, self.read, self.lean, self.flanked

    @staticmethod
    def of(columns: Iterable[np.ndarray]) -> "Located":
        rows, spans, edges, read, lean, flanked = columns
        return Located(Windows(rows, spans, edges), read, lean, flanked)

    @staticmethod
    def joined(parts: Sequence["Located"]) -> "Located":
        if len(parts) == 1:
            return parts[0]
        return Located.of(map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))


def gather(parts: Iterable[Located], most: int) -> Iterator[Located]:
    """Join parts into lots of up to `most` windows, as they come. The next lot takes the memory of the last."""
    store: list[np.ndarray] = []
    count = 0
    for part in parts:
        if count and count + len(part) > most:
            yield Located.of(column[:count] for column in store)
            count = 0
        if not store or len(part) > len(store[0]):
            store = [np.empty((max(most, len(part)), *column.shape[1:]), column.dtype) for column in part.columns]
        for column, values in zip(store, part.columns, strict=True):
            column[count : count + len(part)] = values
        count += len(part)
    if count:
        yield Located.of(column[:count] for column in store)
