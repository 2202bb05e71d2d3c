"""The paper's (N_p, m) standard marker and half-marker codes, and any other periodic pattern."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from dnarchive.arguments import check_fields, checked, converts
from dnarchive.codes.checked_arrays import checked_array
from dnarchive.codes.checked_numbers import check_sizes
from dnarchive.codes.markers import FREE, bits_to_symbols, marker_template
from dnarchive.errors import DnarchiveError

PATTERNS = {
    "SMC1": ("10",),
    "HMC1": ("1x", "0x"),
    "SMC2": ("01", "10"),
    "HMC2": ("0x", "1x", "1x", "0x"),
}


MarkerBits = Annotated[str, "of 0 and 1"]


@converts('bits such as "10" or (1, 0)')
def _as_marker_bits(bits: Sequence[str | int]) -> MarkerBits:
    return "".join(map(str, bits))


@dataclass(frozen=True)
class MarkerCode:
    """`pattern` opens every `period` symbols. In a symbol such as "1x", "x0" or "10", each x carries data."""

    pattern: tuple[str, ...]
    period: int

    def __post_init__(self) -> None:
        check_fields(self)
        if not all(re.fullmatch("[01x]{2}", symbol) for symbol in self.pattern):
            raise DnarchiveError(f"Cannot read the pattern {self.pattern}. Give symbols such as ('1x', 'x0', '10').")
        if self.period < len(self.pattern) or 2 * self.period <= self.marker_bits:
            raise DnarchiveError(f"A period of {self.period} is too short for {self.name} and data. Give a longer one.")
        check_sizes(1, period=self.period)

    @staticmethod
    @checked
    def named(name: str, period: int) -> "MarkerCode":
        if name not in PATTERNS:
            raise DnarchiveError(f"There is no code {name!r}. Choose from {', '.join(PATTERNS)}.")
        return MarkerCode(PATTERNS[name], period)

    @staticmethod
    @checked
    def standard(period: int, marker: MarkerBits) -> "MarkerCode":
        """`marker` is the paper's m as a string of bits: "0110" for (01, 10)."""
        return MarkerCode(tuple(marker[at : at + 2] for at in range(0, len(marker), 2)), period)

    @staticmethod
    @checked
    def half(period: int, marker: MarkerBits, fixed: Literal["high", "low"] = "high") -> "MarkerCode":
        """One half-marker for each bit of `marker`: 1x and 0x if the high bit is fixed, x1 and x0 if the low one is."""
        return MarkerCode(tuple(f"{bit}x" if fixed == "high" else f"x{bit}" for bit in marker), period)

    @property
    def name(self) -> str:
        known = {pattern: name for name, pattern in PATTERNS.items()}
        return known.get(self.pattern) or ",".join(self.pattern) or "none"

    @property
    def marker_bits(self) -> int:
        """In one period."""
        return sum(bit != "x" for bit in "".join(self.pattern))

    @checked
    def template(self, bits: int) -> np.ndarray:
        """The shortest word that carries `bits` of data. A data bit left over in its last symbol is fixed at 0."""
        if bits < 1:
            raise DnarchiveError(f"A block cannot have {bits} bits. Give at least one.")
        check_sizes(1, bits=bits)
        periods = int(bits) // (2 * self.period - self.marker_bits) + 1
        template = marker_template(self.pattern, self.period, periods * self.period)
        free = np.flatnonzero(template == FREE)
        template[free[bits:]] = 0
        return template[: (free[bits - 1] | 1) + 1]

    @checked
    def rate(self, bits: int) -> float:
        """The paper's r_M."""
        return bits / len(self.template(bits))

    def encode(self, data: np.ndarray) -> np.ndarray:
        """Bits (blocks, n) to symbols (blocks, L)."""
        data = checked_array("data", data, np.uint8, None, 0, 1)
        template = self.template(data.shape[-1])
        words = np.tile(template, (*data.shape[:-1], 1))
        words[..., template == FREE] = data
        return bits_to_symbols(words)
