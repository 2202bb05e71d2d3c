"""Near-identical or low-complexity reads in such numbers that they say nothing of the pool."""

from dataclasses import dataclass
from typing import Literal

FloodKind = Literal["adapter_dimers", "primer_dimers", "poly_g", "repeats", "uncalled", "amplified"]
DESCRIPTIONS: dict[FloodKind, str] = {
    "adapter_dimers": "adapter dimers",
    "primer_dimers": "primer dimers",
    "poly_g": "poly-G, as a two-colour sequencer reads dark clusters",
    "repeats": "low-complexity repeats",
    "uncalled": "mostly N",
    "amplified": "copies of one amplified molecule, or of a few",
}


@dataclass(frozen=True)
class Flood:
    kind: FloodKind
    reads: int  # estimated from a sample, if they are many
    description: str  # what those reads are, in words
    example: str  # the first bases of one
