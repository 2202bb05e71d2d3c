"""What synthesis, storage and sequencing do to a pool, as numbers, and presets for the usual technologies."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from dnarchive.errors import DnarchiveError

Adapters = Literal["none", "illumina", "nanopore"]
Qualities = Literal["graded", "weak", "illumina", "nanopore"]

MAX_ERROR_RATE = 0.75  # of the three rates together: a read with more is as good as random
MAX_DEPTH = 100_000  # far above any real run, and keeps an oligo's count of reads within 32 bits
MAX_SPREAD = 10.0  # at this, a few oligos in a hundred take nearly all the reads
MAX_SHARE = 0.99  # a chance of 1 that something goes on would never end
MAX_READ_LENGTH = 10_000  # no short-read sequencer comes near
PAIRED_READ_LENGTH = 150  # the commonest Illumina kit


@dataclass(frozen=True)
class Channel:
    """Rates count bases changed, added or lost per base of oligo. Shares and chances are fractions too."""

    substitution: float = 0.0
    insertion: float = 0.0
    deletion: float = 0.0
    dropout: float = 0.0  # share of oligos lost outright, besides those that the reads miss by chance
    depth: float = 10.0  # reads (or pairs) from the pool ÷ oligos in the pool, lost ones included
    spread: float = 0.0  # coefficient of variation of the oligos' abundance, gamma distributed; 0 is Poisson
    fixed_depth: bool = False  # exactly `depth` reads of each oligo that is not lost, whatever `spread` is
    burst: float = 0.0  # chance that a deletion takes a second base
    long_burst: float | None = None  # chance that it takes each further base; None is the same as `burst`
    homopolymer: float = 0.0  # share of the deletions, in random DNA, that come of shortening runs of one base
    read_spread: float = 0.0  # coefficient of variation of the error rate from read to read
    qualities: Qualities = "graded"
    truncation: float = 0.0  # share of reads cut short, at either end
    paired: bool = False
    read_length: int | None = None  # None is the whole oligo, or PAIRED_READ_LENGTH for pairs
    adapters: Adapters = "none"
    poly_g: bool = False  # Illumina: past the adapter, a read fills up with G
    barcodes: float = 0.0  # nanopore: share of reads with a barcode inside each adapter
    lost_ends: float = 0.0  # nanopore: share of reads that lack one adapter and much of the primer beside it
    concatemers: float = 0.0  # chance that a read goes on into a further oligo
    foreign: float = 0.0  # share of all reads that are not from the pool; they come on top of `depth`
    aligned: bool = False  # the rates are as an aligner counts them, which misses an insertion beside a deletion
    name: str = "custom"

    def __post_init__(self) -> None:
        for rate in "substitution", "insertion", "deletion":
            _check(f"{rate} rate", getattr(self, rate), MAX_ERROR_RATE, " Rates are fractions: write 0.02 for 2%.")
        _check("sum of the three error rates", self.error_rate, MAX_ERROR_RATE)
        for share in "dropout", "burst", "long_burst", "concatemers", "foreign":
            _check(f"{share} share", getattr(self, share) or 0, MAX_SHARE, " It is a fraction: write 0.1 for 10%.")
        for share in "homopolymer", "truncation", "barcodes", "lost_ends":
            _check(f"{share} share", getattr(self, share), 1, " It is a fraction: write 0.1 for 10%.")
        for spread in "spread", "read_spread":
            _check(spread, getattr(self, spread), MAX_SPREAD)
        if not 0 < self.depth <= MAX_DEPTH:
            raise DnarchiveError(f"The depth is {self.depth:g}. Give a number above 0 and up to {MAX_DEPTH:,}.")
        if self.fixed_depth and self.depth != int(self.depth):
            raise DnarchiveError(f"A fixed depth cannot be {self.depth:g}. Give a whole number of reads.")
        if self.read_length is not None and not 1 <= self.read_length <= MAX_READ_LENGTH:
            raise DnarchiveError(f"The read length is {self.read_length}. Give one from 1 to {MAX_READ_LENGTH:,}.")
        for setting, choices in ("adapters", get_args(Adapters)), ("qualities", get_args(Qualities)):
            if getattr(self, setting) not in choices:
                raise DnarchiveError(f"Unknown {setting} {getattr(self, setting)!r}. Choose from {', '.join(choices)}.")
        if self.paired and self.adapters == "nanopore":
            raise DnarchiveError("Nanopore reads do not come in pairs. Leave out --paired, or choose another channel.")

    def changed(self, **settings: Any) -> "Channel":
        """A copy with each of these fields that is not None."""
        return replace(self, **{name: value for name, value in settings.items() if value is not None})

    @property
    def error_rate(self) -> float:
        """Substitutions, insertions and deletions together."""
        return self.substitution + self.insertion + self.deletion

    @property
    def mean_burst(self) -> float:
        """Bases lost to one deletion, on average."""
        return 1 + self.burst / (1 - (self.burst if self.long_burst is None else self.long_burst))


def _check(what: str, value: float, most: float, hint: str = "") -> None:
    if not 0 <= value <= most:
        raise DnarchiveError(f"The {what} is {value:g}, but must lie between 0 and {most:g}.{hint}")


# One error in a hundred bases, in the shares that the codec benchmark of Gimpel et al. uses.
_PLAIN = Channel(substitution=0.0053, insertion=0.0002, deletion=0.0045)

# docs/channels.md says which of these figures are fitted to real runs and which are chosen.
PRESETS = {
    channel.name: channel
    for channel in (
        Channel(
            name="illumina",
            substitution=0.00122,
            insertion=0.00007,
            deletion=0.00085,
            spread=0.51,
            burst=0.22,
            long_burst=0.73,
            read_spread=1.5,
            qualities="illumina",
            adapters="illumina",
            poly_g=True,
        ),
        Channel(
            name="nanopore",
            substitution=0.0168,
            insertion=0.019,
            deletion=0.0219,
            spread=0.64,
            burst=0.4,
            long_burst=0.19,
            homopolymer=0.235,
            read_spread=0.32,
            qualities="nanopore",
            adapters="nanopore",
            barcodes=0.2,
            lost_ends=0.2,
            concatemers=0.02,
            aligned=True,
        ),
        Channel(
            name="array",
            substitution=0.005,
            insertion=0.001,
            deletion=0.016,
            depth=20,
            spread=1.1,
            burst=0.2,
            qualities="weak",
            truncation=0.11,
        ),
        Channel(
            name="photolithography",
            substitution=0.025,
            insertion=0.012,
            deletion=0.075,
            depth=30,
            spread=0.6,
            burst=0.15,
            qualities="weak",
            truncation=0.33,
            aligned=True,
        ),
        Channel(name="paper", substitution=0.02, deletion=0.05),
    )
}


def make_channel(
    preset: str | None = None,
    *,
    substitution: float | None = None,
    insertion: float | None = None,
    deletion: float | None = None,
    dropout: float | None = None,
    depth: float | None = None,
    **others: Any,
) -> Channel:
    """A preset, changed by each setting that is not None. `others` are further fields of `Channel`.

    With no preset, errors are independent and coverage is Poisson. Rates left out are then 0, unless all three are.
    """
    rates = {"substitution": substitution, "insertion": insertion, "deletion": deletion}
    if preset is None:
        base = _PLAIN if all(rate is None for rate in rates.values()) else Channel()
    elif preset.strip().lower() in PRESETS:
        base = PRESETS[preset.strip().lower()]
    else:
        raise DnarchiveError(f"There is no channel {preset!r}. Choose from {', '.join(PRESETS)}.")
    return base.changed(**rates, dropout=dropout, depth=depth, **others)
