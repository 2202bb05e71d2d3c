"""Two mates that were pasted into one read, each as it was sequenced, and that do not overlap."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import GAP, reverse_complement


class Fold(NamedTuple):
    size: int  # of such a read
    first: int  # bases of the first mate

    def unfold(self, symbols: np.ndarray) -> np.ndarray:
        """One read, or each row, as pairing would have given it: the first mate, a gap, and the second turned round."""
        gap = np.full((*symbols.shape[:-1], 1), GAP, np.uint8)
        return np.concatenate(
            [symbols[..., : self.first], gap, reverse_complement(symbols[..., self.first :])], axis=-1
        )
