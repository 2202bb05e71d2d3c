"""What synthesis, storage and sequencing do to a pool, as numbers, and presets for the usual technologies."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from dnarchive.arguments import check_fields, converts
from dnarchive.errors import DnarchiveError
from dnarchive.lab.stages import (
    FRACTION_HINT,
    MAX_ERROR_RATE,
    MAX_SHARE,
    MAX_SPREAD,
    RATE_HINT,
    STORED_PURINE_SHARE,
    Fragmentation,
    Label,
    Library,
    Pcr,
    Sampling,
    check_range,
    named,
)
from dnarchive.lab.storage import MEDIA, Storage
from dnarchive.lab.synthesis import FITTED_PCR, Synthesis, as_synthesis

Adapters = Literal["none", "illumina", "nanopore"]
Qualities = Literal["graded", "weak", "illumina", "nanopore"]

MAX_DEPTH = 100_000  # far above any real run, and keeps an oligo's count of reads within 32 bits
MAX_READ_LENGTH = 10_000  # no short-read sequencer comes near
MAX_BREAKAGE = 0.25  # leaves fragments of 4 nt on average
MIN_KEPT_SHARE = 0.001  # of the fragments; the search for one that is long enough takes the inverse of this
MAX_COPIES = 10_000  # each is simulated, and far fewer are already as good as no limit
PAIRED_READ_LENGTH = 150  # the commonest Illumina kit


@dataclass(frozen=True)
class Channel:
    """Rates count bases changed, added or lost per base of oligo. Shares and chances are fractions too.

    The stages at the end come on top of the other fields.
    """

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
    name: Label = "custom"
    breakage: float = 0.0  # breaks per base of each strand
    copies: float | None = None  # mean molecules of an oligo in the sample; None gives each read a fresh one
    fragmentation: Fragmentation = field(default_factory=Fragmentation)
    sampling: Sampling = field(default_factory=Sampling)
    synthesis: Synthesis | None = None
    storage: Storage | None = None
    pcr: Pcr | None = None
    library: Library | None = None  # None is read as a ligated one is
    systematic: float = 0.0  # further errors per base, at places where most reads of an oligo go wrong alike

    def __post_init__(self) -> None:
        check_fields(self)
        for rate in "substitution", "insertion", "deletion":
            check_range(f"{rate} rate", getattr(self, rate), MAX_ERROR_RATE, RATE_HINT)
        check_range("systematic error rate", self.systematic, MAX_ERROR_RATE, RATE_HINT)
        check_range("sum of the three error rates", self.error_rate, MAX_ERROR_RATE)
        for share in "dropout", "burst", "long_burst", "concatemers", "foreign":
            check_range(f"{share} share", getattr(self, share) or 0, MAX_SHARE, FRACTION_HINT)
        for share in "homopolymer", "truncation", "barcodes", "lost_ends":
            check_range(f"{share} share", getattr(self, share), 1, FRACTION_HINT)
        for spread in "spread", "read_spread":
            check_range(spread, getattr(self, spread), MAX_SPREAD)
        if not 0 < self.depth <= MAX_DEPTH:
            raise DnarchiveError(f"The depth is {self.depth:g}. Give a number above 0 and up to {MAX_DEPTH:,}.")
        if self.fixed_depth and self.depth != int(self.depth):
            raise DnarchiveError(f"A fixed depth cannot be {self.depth:g}. Give a whole number of reads.")
        if self.read_length is not None and not 1 <= self.read_length <= MAX_READ_LENGTH:
            raise DnarchiveError(f"The read length is {self.read_length}. Give one from 1 to {MAX_READ_LENGTH:,}.")
        if self.paired and self.adapters == "nanopore":
            raise DnarchiveError("Nanopore reads do not come in pairs. Leave out --paired, or choose another channel.")
        self._check_sample()

    def _check_sample(self) -> None:
        check_range("breakage", self.breakage, MAX_BREAKAGE, " It is breaks per base: write 0.02 for one in 50.")
        if self.storage and (self.total_breakage > MAX_BREAKAGE or self.kept_share < MIN_KEPT_SHARE):
            raise DnarchiveError(
                f"After {self.storage.years:g} years {self.storage}, hardly a fragment is long enough to be read. "
                "Give fewer --years, a lower --celsius, or a --storage that keeps better."
            )
        if self.kept_share < MIN_KEPT_SHARE:
            raise DnarchiveError(
                f"A breakage of {self.breakage:g} leaves hardly a fragment long enough to be read. Give a lower one."
            )
        if self.copies is not None and not 0 < self.copies <= MAX_COPIES:
            raise DnarchiveError(
                f"The copies are {self.copies:g}. Give a number above 0 and up to {MAX_COPIES:,}. "
                "For more, leave the option out."
            )
        if self.sampling.read_once and (self.copies is None or self.fixed_depth):
            raise DnarchiveError("To read each fragment once, give a number of copies, and no fixed depth.")

    def changed(self, **settings: Any) -> "Channel":
        """A copy with each of these fields that is not None."""
        given = {name: value for name, value in settings.items() if value is not None}
        if unknown := given.keys() - vars(self).keys():
            raise DnarchiveError(f"A channel has no setting `{min(unknown)}`. Choose from {', '.join(vars(self))}.")
        return replace(self, **given)

    @property
    def error_rate(self) -> float:
        """Substitutions, insertions and deletions together, of all stages."""
        return sum(self.total_rates)

    @property
    def total_rates(self) -> tuple[float, float, float]:
        """The substitutions, insertions and deletions of all stages."""
        made, copied = self.synthesis or _FLAWLESS, self.pcr.substitution if self.pcr else 0
        return (
            self.substitution + made.substitution + copied,
            self.insertion + made.insertion,
            self.deletion + made.deletion,
        )

    @property
    def total_breakage(self) -> float:
        """With that of the storage."""
        return self.breakage + (self.storage.breakage if self.storage else 0)

    @property
    def shared_rates(self) -> tuple[float, float, float]:
        """The part of the three rate fields that all reads of a molecule share."""
        indels = self.sampling.shared_indels
        return self.substitution * self.sampling.shared_substitutions, self.insertion * indels, self.deletion * indels

    @property
    def kept_share(self) -> float:
        """The share of an endless strand's fragments that pass the size selection."""
        shortest, surely_kept = self.fragmentation.ramp
        reaching = [(1 - self.total_breakage) ** (length - 1) for length in range(shortest, surely_kept + 1)]
        return sum(reaching) / len(reaching)

    @property
    def has_sample(self) -> bool:
        """False if every read is of a whole, fresh molecule."""
        return bool(self.breakage or self.copies or self.fragmentation != _UNTOUCHED)

    @property
    def reads_one_strand(self) -> bool:
        return self.library == Library.PCR and self.adapters != "nanopore"

    @property
    def mean_burst(self) -> float:
        """Bases lost to one deletion, on average."""
        return 1 + self.burst / (1 - (self.burst if self.long_burst is None else self.long_burst))


_UNTOUCHED, _FLAWLESS = Fragmentation(), Synthesis()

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
            sampling=Sampling(shared_substitutions=0.46, shared_indels=1),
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
            sampling=Sampling(shared_substitutions=0.03, shared_indels=0.02),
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
            sampling=Sampling(shared_substitutions=0.8, shared_indels=1),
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
            sampling=Sampling(shared_substitutions=0.8, shared_indels=1),
        ),
        Channel(name="paper", substitution=0.02, deletion=0.05),
        Channel(
            name="decay",
            substitution=0.0049,
            deletion=0.00085,
            depth=30,
            spread=0.32,
            burst=0.14,
            long_burst=0.73,
            qualities="illumina",
            paired=True,
            adapters="illumina",
            poly_g=True,
            breakage=0.023,
            copies=10,
            fragmentation=Fragmentation(
                purine_share=STORED_PURINE_SHARE, loses_base=True, surely_kept=99, tail_lengths=(6, 8)
            ),
            sampling=Sampling(shared_substitutions=1 / 3, shared_indels=1),
        ),
    )
}


# What the sequencers do themselves. A preset also holds the errors and the spread of the pool that it was fitted to.
_ILLUMINA_ALONE = {
    **{name: getattr(PRESETS["illumina"], name) for name in ("read_spread", "qualities", "adapters", "poly_g")},
    **{"substitution": 0.0004, "insertion": 0.0, "deletion": 0.0, "spread": 0.0, "truncation": 0.0, "aligned": False},
}
_NANOPORE_ALONE = {"spread": 0.3}
ASSUMED_SYNTHESIS = "electrochemical"  # the worse of the two kinds that are sold


def make_channel(
    preset: str | Path | None = None,
    *,
    substitution: float | None = None,
    insertion: float | None = None,
    deletion: float | None = None,
    dropout: float | None = None,
    depth: float | None = None,
    breakage: float | None = None,
    synthesis: str | Synthesis | None = None,
    copies: float | None = None,
    years: float | None = None,
    storage: str | Storage | None = None,
    celsius: float | None = None,
    library: str | None = None,
    **others: Any,
) -> Channel:
    """A preset or a channel file, changed by each setting that is not None. `others` are fields of `Channel`.

    With no preset, errors are independent and coverage is Poisson. Rates left out are then 0, unless all three are.
    A `synthesis` takes the place of the preset's own. Stages without a preset or a rate are read by Illumina, and
    made by ASSUMED_SYNTHESIS unless they name another.
    """
    rates = {"substitution": substitution, "insertion": insertion, "deletion": deletion}
    stages: dict[str, Any] = {"copies": copies, "storage": _storage(storage, years, celsius), "library": library}
    if preset is not None:
        base = _preset_or_file(preset)
    elif any(rate is not None for rate in rates.values()):
        base = Channel()
    elif synthesis is None and all(stage is None for stage in stages.values()):
        base = _PLAIN
    else:
        base, synthesis = PRESETS["illumina"], synthesis or ASSUMED_SYNTHESIS
    if synthesis is not None:
        made = as_synthesis(synthesis) if isinstance(synthesis, str) else synthesis
        base = _sequencer_of(base).changed(synthesis=made, pcr=FITTED_PCR.get(getattr(made, "name", "")))
    return base.changed(**rates, dropout=dropout, depth=depth, breakage=breakage, **stages, **others)


@converts(f"a dnarchive.Channel, or one of {', '.join(PRESETS)}, or a channel file")
def _as_channel(preset: str | Path) -> Channel:
    return make_channel(preset)


def is_channel_file(name: str | Path) -> bool:
    """A preset's name comes first. Any other is a file's if it looks like a path, or if there is such a file."""
    if isinstance(name, Path):
        return True
    return name.strip().lower() not in PRESETS and (not {".", "/", os.sep}.isdisjoint(name) or os.path.isfile(name))


def _preset_or_file(name: str | Path) -> Channel:
    if not is_channel_file(name):
        return named(PRESETS, "channel", str(name))
    from dnarchive.lab.channel_file import load_channel

    return load_channel(name)


def _sequencer_of(preset: Channel) -> Channel:
    if preset.name not in PRESETS or preset.name == "paper":  # errors of no named stage
        return preset
    alone = _NANOPORE_ALONE if preset.adapters == "nanopore" else _ILLUMINA_ALONE
    return preset.changed(**alone, sampling=Sampling())


def _storage(storage: str | Storage | None, years: float | None, celsius: float | None) -> Storage | None:
    given: dict[str, Any] = {
        name: value for name, value in (("years", years), ("celsius", celsius)) if value is not None
    }
    if storage is None and given:
        raise DnarchiveError(f"--{next(iter(given))} needs a --storage. Choose from {', '.join(MEDIA)}.")
    if isinstance(storage, str):
        storage = Storage(storage)
    return replace(storage, **given) if isinstance(storage, Storage) else storage
