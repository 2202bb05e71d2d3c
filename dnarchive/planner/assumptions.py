"""What the planner's advice rests on, in sentences."""

from collections.abc import Iterator

from dnarchive.lab.chain import USUAL_COPIES, is_broken
from dnarchive.lab.channel import ASSUMED_SYNTHESIS, PRESETS, Channel
from dnarchive.lab.primers import Primers
from dnarchive.lab.stages import Library
from dnarchive.lab.storage import Storage
from dnarchive.planner.doubts import ASSUMED_COPIES, doubts_about

FEW_BREAKS = 1e-5  # per base; fewer are not worth a figure


def assumptions(channel: Channel | None, primers: Primers) -> tuple[str, ...]:
    if channel is None:
        return (
            "Nothing was told of the lab, so the reads allow for any commercial pool: a poor batch of "
            f"{ASSUMED_SYNTHESIS} synthesis, of which {ASSUMED_COPIES} or more unbroken copies of each oligo are "
            "sampled. --synthesis, --copies, and --years with --storage tell more.",
        )
    doubts = (f"The reads allow for the chance that {doubt.reason}." for doubt in doubts_about(channel))
    storage = _on_storage(channel.storage) if channel.storage else ()
    return (*_on_synthesis(channel), *doubts, *storage, *_on_sample(channel, primers))


def _on_synthesis(channel: Channel) -> Iterator[str]:
    if channel.name.lower().endswith(".json"):
        yield f"The pool is taken to be made, sampled and read as in the run that {channel.name} was fitted to."
        if channel.synthesis:
            yield f"That run had its own synthesis, so the errors of {channel.synthesis.name} come on top of it."
    elif channel.synthesis:
        yield f"The synthesis is taken to be {channel.synthesis.name}."
    elif channel.name == "custom":
        evenly = " and all oligos to be equally common" * (not channel.spread)
        yield (
            f"No --channel or --synthesis was named, so reads are taken to have {channel.error_rate:.1%} independent "
            f"errors{evenly}. A real pool may be far less kind: for an order, give --synthesis."
        )
    elif channel.name in ("illumina", "nanopore") and channel.error_rate <= PRESETS[channel.name].error_rate:
        yield (
            "The pool is taken to be as clean and even as the best commercial ones. "
            "For any other, such as an electrochemical one, give --synthesis."
        )


def _on_storage(storage: Storage) -> Iterator[str]:
    slow, likely, fast = (rate * storage.years for rate in storage.rates)
    kept = f"{storage.years:g} years {storage} are taken to break"
    if not storage.years:
        yield "No --years were given, so the pool is planned to be read while it is new."
    elif likely < FEW_BREAKS:
        yield f"{kept} hardly a strand. That is an extrapolation from heated samples."
    else:
        yield (
            f"{kept} a strand once in {1 / likely:,.0f} bases. That is an extrapolation from heated samples: it may "
            f"be as often as once in {1 / fast:,.0f} bases, or as seldom as once in {1 / slow:,.0f}."
        )
    if storage.celsius <= 0:
        yield "The pool is taken to stay frozen: thawing and freezing again is not allowed for."


def _on_sample(channel: Channel, primers: Primers) -> Iterator[str]:
    is_pcr = channel.library == Library.PCR
    if channel.copies is None and is_pcr and channel.total_breakage:
        yield f"The sample is taken to hold {USUAL_COPIES:,.0f} copies of each oligo, whole or broken."
    elif channel.copies is None:
        yield "The sample is taken to hold far more molecules than are read. If not, give --copies."
    if is_pcr and not primers.forward:
        yield "PCR needs primers and this pool has none, so you are taken to add them to each oligo before you order."
    if channel.library is None and is_broken(channel):
        yield "The library must keep short, broken strands: make it by ligation, not by PCR with the pool's primers."
