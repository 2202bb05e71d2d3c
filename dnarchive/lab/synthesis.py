"""The first stage of the lab: the errors that lie in the molecules from the start, and how unevenly oligos are made."""

from dataclasses import dataclass, replace

from dnarchive.arguments import check_fields, converts
from dnarchive.lab.stages import (
    FRACTION_HINT,
    MAX_ERROR_RATE,
    MAX_SHARE,
    MAX_SPREAD,
    RATE_HINT,
    Label,
    Pcr,
    check_range,
    named,
)


@dataclass(frozen=True, kw_only=True)
class Synthesis:
    """Its errors are made before the sample is drawn, so all reads of a molecule show them."""

    name: Label = "custom"
    substitution: float = 0.0  # this and the next two are per base
    insertion: float = 0.0
    deletion: float = 0.0
    burst: float = 0.0  # chance that a deletion takes a second base
    long_burst: float = 0.0  # and each further one
    spread: float = 0.0  # coefficient of variation of the oligos' abundance
    frayed_ends: float = 0.0  # share of the molecules' ends that lack a few bases

    def __post_init__(self) -> None:
        check_fields(self)
        for rate in "substitution", "insertion", "deletion":
            check_range(f"{rate} rate of the synthesis", getattr(self, rate), MAX_ERROR_RATE, RATE_HINT)
        for share in "burst", "long_burst", "frayed_ends":
            check_range(f"{share} share of the synthesis", getattr(self, share), MAX_SHARE, FRACTION_HINT)
        check_range("spread of the synthesis", self.spread, MAX_SPREAD)


# The first two are fitted to real runs, and the last to a public simulator. docs/channels.md compares them.
SYNTHESES = {
    one.name: one
    for one in (
        Synthesis(
            name="deposition",
            substitution=0.0005,
            insertion=0.00004,
            deletion=0.00036,
            burst=0.35,
            long_burst=0.73,
            spread=0.55,
        ),
        Synthesis(
            name="electrochemical",
            substitution=0.0062,
            insertion=0.001,
            deletion=0.0049,
            burst=0.11,
            long_burst=0.7,
            spread=0.75,
        ),
        Synthesis(
            name="photolithography",
            substitution=0.025,
            insertion=0.015,
            deletion=0.08,
            burst=0.145,
            long_burst=0.3,
            spread=0.46,
            frayed_ends=0.37,
        ),
    )
}

# The PCR that each was amplified with. The electrochemical run's shows as substitutions that few reads share.
FITTED_PCR = {
    "electrochemical": Pcr(cycles=25, error_rate=1.5e-4),
    "photolithography": Pcr(cycles=15, error_rate=1.1e-4),
}

# Batches of one kind differ. This one is as in the worst case of Gimpel et al.
POOR_BATCHES = {
    SYNTHESES["electrochemical"]: replace(
        SYNTHESES["electrochemical"], substitution=0.0017, insertion=0, deletion=0.0175, long_burst=0.3, spread=0.9
    )
}


@converts(f"a dnarchive.Synthesis, or one of {', '.join(SYNTHESES)}")
def as_synthesis(name: str) -> Synthesis:
    return named(SYNTHESES, "synthesis", name)
