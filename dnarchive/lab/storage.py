"""How fast stored DNA breaks. The rates come from heated samples, so all years at room temperature are extrapolated."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dnarchive.arguments import check_fields, converts
from dnarchive.errors import DnarchiveError

ROOM_CELSIUS = 20.0
CELSIUS = (-196.0, 100.0)  # from liquid nitrogen to boiling water
REFERENCE_KELVIN = 298.15
GAS_CONSTANT = 0.008314  # kJ per mol and kelvin
ACTIVATION_ENERGIES = (120.0, 200.0)  # kJ/mol: a generous range around those of the sources


class Rates(NamedTuple):
    """Breaks per base and year."""

    slowest: float
    likely: float
    fastest: float


class Medium(NamedTuple):
    description: str
    rates: Rates  # at REFERENCE_KELVIN
    activation_energy: float  # kJ/mol
    source: str


# docs/storage.md derives each figure from its source.
MEDIA = {
    "solution": Medium("in solution", Rates(6e-5, 2e-3, 6e-3), 130, "Lindahl and Nyberg 1972"),
    "dried": Medium("dried, in air", Rates(2e-4, 1e-3, 3e-3), 155, "Grass et al. 2015"),
    "silica": Medium("sealed in silica", Rates(6e-5, 2.8e-4, 6e-4), 155, "Grass et al. 2015"),
    "capsule": Medium("sealed in a capsule", Rates(3e-8, 1e-7, 1e-6), 155, "Coudy et al. 2021"),
}


@dataclass(frozen=True)
class Storage:
    """How a pool is kept, and for how long before it is read."""

    medium: str  # solution, dried, silica or capsule
    years: float = 0.0
    celsius: float = ROOM_CELSIUS

    def __post_init__(self) -> None:
        check_fields(self)
        vars(self).update(medium=self.medium.strip().lower())
        if self.medium not in MEDIA:
            raise DnarchiveError(f"There is no storage {self.medium!r}. Choose from {', '.join(MEDIA)}.")
        if not 0 <= self.years < math.inf:
            raise DnarchiveError(f"The years are {self.years:g}. Give a finite number from 0 up.")
        if not CELSIUS[0] <= self.celsius <= CELSIUS[1]:
            raise DnarchiveError(
                f"The temperature is {self.celsius:g} °C. Give one from {CELSIUS[0]:g} to {CELSIUS[1]:g}."
            )

    def __str__(self) -> str:
        return f"{MEDIA[self.medium].description} at {self.celsius:g} °C"

    @property
    def rates(self) -> Rates:
        """By Arrhenius' law. The range widens with the distance from 25 °C, since its slope is uncertain too."""
        medium = MEDIA[self.medium]
        warming = (1 / REFERENCE_KELVIN - 1 / (self.celsius + 273.15)) / GAS_CONSTANT
        slower, faster = sorted(math.exp(energy * warming) for energy in ACTIVATION_ENERGIES)
        likely = medium.rates.likely * math.exp(medium.activation_energy * warming)
        return Rates(medium.rates.slowest * slower, likely, medium.rates.fastest * faster)

    @property
    def breakage(self) -> float:
        """Breaks per base after its years, at the likely rate."""
        return -math.expm1(-self.rates.likely * self.years)


@converts(f"a dnarchive.Storage, or one of {', '.join(MEDIA)}")
def _as_storage(medium: str) -> Storage:
    return Storage(medium)
