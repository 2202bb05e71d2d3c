"""The sentences and tables in which plan and archive give their advice on the lab."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dnarchive.cli.common import table
from dnarchive.lab.chain import USUAL_COPIES
from dnarchive.lab.channel import Channel
from dnarchive.lab.stages import Library
from dnarchive.lab.storage import Storage
from dnarchive.lab.vendors import Cost, money

if TYPE_CHECKING:
    from dnarchive.jobs.accession import SplitCost
    from dnarchive.jobs.plan import Choice
    from dnarchive.planner.forecast import Forecast
    from dnarchive.planner.lifetime import Lifetime
    from dnarchive.planner.read_lengths import ReadLengths


def cost_text(cost: Cost | None) -> str:
    if cost is None:
        return "-"
    low = f"{cost.low:,.0f}–" * (round(cost.high) > round(cost.low))
    return "up to " * cost.is_upper_bound + low + money(cost.high, cost.currency)


def primers_text(primers: tuple[str, str]) -> str:
    """As `--primers` takes them: forward and reverse, each 5' to 3'."""
    return ",".join(primers) if any(primers) else "none"


def reads_to_order(forecast: "Forecast") -> str:
    return f"{forecast.reads:,} (depth {forecast.depth:g})" if forecast.depth else "no depth will do"


def split_text(cost: "SplitCost", oligos: int) -> str:
    """`oligos` are all the pool's."""
    index = f"the index takes {cost.index:,} oligos"
    if cost.split is None:
        return index
    if not cost.split:
        return f"the split costs no more oligos than one archive, though it needs deeper reading, and {index}"
    one = oligos - cost.index - cost.split
    return f"the split costs {cost.split:,} oligos ({cost.split / one:.1%}) more than one archive, and {index}"


def read_lengths_text(lengths: "ReadLengths") -> str:
    deeper = f" ({lengths.single_deeper} nt at twice the depth)" if lengths.single_deeper else ""
    pairs = f"pairs of 2 × {lengths.paired} nt or more"
    return f"library by {_library_name(lengths)}: {pairs}, or single reads of {lengths.single} nt{deeper}"


def _library_name(lengths: "ReadLengths") -> str:
    return "PCR" if lengths.library == Library.PCR else lengths.library


def barcode_advice(lengths: Sequence["ReadLengths"]) -> list[str]:
    return [
        f"These lengths leave {one.barcode_room} nt of each read for an inline barcode or UMI. "
        "Add to them if yours is longer; with none, reads may be that much shorter."
        for one in lengths[:1]
    ]


def plain_number(value: float) -> str:
    """Of few digits, without an exponent."""
    return f"{value:,.12f}".rstrip("0").rstrip(".")


def years_text(years: float) -> str:
    return "over a million" if years > 1e6 else plain_number(years)


def storage_advice(choices: Sequence["Choice"], number: int, channel: Channel | None) -> list[Any]:
    """For the choice of this number, counted from 1."""
    choice, first = choices[number - 1], choices[number - 1].lifetimes[0]
    keep = _mass_advice(choice, channel)
    if not first.years:
        return [f"Choice {number} has nothing to spare on this channel for time in storage.", *keep]
    library = "PCR" if channel and channel.library == Library.PCR else "a library that keeps broken strands"
    advice = [
        lambda: _lifetimes_table(choice.lifetimes),
        f"These are the years until choice {number} no longer restores at depth {first.depth:g}, through {library}. "
        "They are an extrapolation from heated samples, not a measurement.",
    ]
    wanted = channel.storage.years if channel and channel.storage else 0
    if first.least_years < wanted:
        advice.append(
            f"At the fast end of the range it would not last {wanted:g} years. Keep it colder or sealed, "
            f"or check a sample with `dnarchive inspect` every {years_text(first.least_years / 2)} years."
        )
    if short := [str(number) for number, one in enumerate(choices, 1) if one.lifetimes[0].years < wanted]:
        advice.append(f"These choices do not last {wanted:g} years unless they are read deeper: {', '.join(short)}.")
    return [*advice, *keep]


def brief_advice(choice: "Choice", channel: Channel | None) -> list[tuple[str, str]]:
    """What one must know to order and keep this pool, a line each."""
    life = next((one for one in choice.lifetimes if one.storage == "dried"), choice.lifetimes[0])
    lasts = "no time to spare for storage on this channel"
    if life.years:
        span = " to ".join(dict.fromkeys(map(years_text, (life.least_years, life.most_years))))
        lasts = f"{years_text(life.years)} years {Storage(life.storage, celsius=life.celsius)}"
        lasts += f" if read at depth {life.depth:g} ({span}, by extrapolation)"
    if channel and channel.storage and life.years < channel.storage.years:
        lasts += f". That is short of your {channel.storage.years:g} years: keep it colder or sealed, or read it deeper"
    keep = f"at least {plain_number(choice.nanograms)} ng"
    if channel and channel.storage and 0 < life.least_years < channel.storage.years:
        keep += f", and check a sample every {years_text(life.least_years / 2)} years"
    rows = [("Reads", "; ".join(f"{one.channel}: {reads_to_order(one)}" for one in choice.forecasts))]
    if choice.read_lengths:
        pairs = (f"2 × {one.paired} nt or more by {_library_name(one)}" for one in choice.read_lengths)
        rows.append(("Illumina", f"pairs of {', '.join(pairs)}"))
    elif channel and channel.adapters == "nanopore":
        rows.append(("Nanopore", "use the Short Fragment Buffer, and a minimum read length of 20"))
    return [*rows, ("Lasts", lasts), ("Keep", keep), ("Assumes", _assumed_lab(channel))]


def _assumed_lab(channel: Channel | None) -> str:
    if channel is None:
        return "any commercial synthesis, and 20 or more copies of each oligo"
    made = f"{channel.synthesis.name} synthesis" if channel.synthesis else f"the channel {channel.name}"
    if not channel.synthesis and channel.name in ("illumina", "nanopore"):
        made = "the cleanest synthesis (else give --synthesis)"
    elif not channel.synthesis and channel.name == "custom":
        made = f"{channel.error_rate:.1%} errors; for an order, give --synthesis"
    return f"{made}, and " + (f"{channel.copies:g} copies of each oligo" if channel.copies else "ample copies")


def _mass_advice(choice: "Choice", channel: Channel | None) -> list[str]:
    from dnarchive.planner.lifetime import KIT_NANOGRAMS, NANOPORE_FEMTOMOLES, READINGS

    platform, library = (channel.adapters, channel.library) if channel else ("none", None)
    is_nanopore, kit = platform == "nanopore", choice.nanopore_nanograms
    keep = (
        f"Keep at least {plain_number(choice.nanograms)} ng, for ten readings by "
        f"{'nanopore' if is_nanopore else 'Illumina'}. Masses are of double strands, as PCR leaves the pool. "
        f"A sample with {(channel and channel.copies) or USUAL_COPIES:g} copies of each oligo weighs "
        f"{plain_number(choice.sample_nanograms)} ng, but handling loses most"
    )
    if not is_nanopore:
        keep += f", and a library kit asks for about {KIT_NANOGRAMS:g} ng"
    if platform == "illumina":
        return [f"{keep}."]
    asks = f"Nanopore's ligation kit asks for {NANOPORE_FEMTOMOLES} fmol, about {plain_number(kit)} ng, for one reading"
    if library == Library.PCR:
        asks += ", so the library's PCR must give that much"
    elif not is_nanopore and READINGS * kit > choice.nanograms:
        asks += f", so keep {plain_number(READINGS * kit)} ng for ten"
    rapid = " The rapid kit asks for another amount: see its protocol." * (library == Library.TAGMENTATION)
    return [
        f"{keep}.",
        f"{asks}. Wash with its Short Fragment Buffer (SFB), since the Long Fragment Buffer loses oligos, "
        f"and lower MinKNOW's minimum read length to 20.{rapid}",
    ]


def _lifetimes_table(lifetimes: Sequence["Lifetime"]) -> Any:
    rows = [
        (
            str(Storage(one.storage, celsius=one.celsius)),
            years_text(one.years),
            " to ".join(dict.fromkeys(map(years_text, (one.least_years, one.most_years)))),
            one.source,
        )
        for one in lifetimes
    ]
    return table(("Kept", "Years it should last", "Range", "Rate derived from"), rows)
