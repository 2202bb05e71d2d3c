"""What a run shows beside its design, and the channel that would give such a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import MAX_BREAKAGE, MAX_DEPTH, Channel
from dnarchive.lab.stages import MAX_SHARE, MAX_SPREAD, Fragmentation, Sampling
from dnarchive.runners.protocol import Threads
from dnarchive.tube.abundance import Abundance
from dnarchive.tube.molecule_ends import MoleculeEnds, molecule_ends
from dnarchive.tube.read_errors import AS_AN_ALIGNER, END_TO_END, OF_FRAGMENTS, ErrorProfile, error_profile
from dnarchive.tube.tally import Tally

SHOWN_EDITS, FITTED_EDITS = 40_000, 150_000  # that are aligned: enough for a plot, and for the errors that reads share
MANY_COPIES = 100  # with more, an oligo's reads share too few errors to matter
EXPLAINING_COPIES = 20  # with so few, errors that most reads show are taken to lie in the molecules
FEW_COPIES = 8  # with so few, a usual pool seems to have lost 2% of its oligos
NANOPORE_INSERTIONS = 0.005  # per base; only its reads, or photolithography, have so many
SURE = 2.0  # standard deviations by which few copies may leave more oligos unread than the run did


@dataclass(frozen=True)
class Measured:
    tally: Tally
    threads: Threads

    @cached_property
    def ends(self) -> MoleculeEnds:
        return molecule_ends(self.tally.kept, self.tally.design)

    @cached_property
    def aligned_errors(self) -> ErrorProfile:
        """As an aligner would count them."""
        scores = AS_AN_ALIGNER._replace(read_end=0, oligo_end=0) if self.ends.breaks_per_base else AS_AN_ALIGNER
        return error_profile(self.tally.kept, self.tally.design, scores, SHOWN_EDITS, self.threads)

    @cached_property
    def errors(self) -> ErrorProfile:
        """As a decoder meets them."""
        scores = OF_FRAGMENTS if self.ends.breaks_per_base else END_TO_END
        return error_profile(self.tally.kept, self.tally.design, scores, FITTED_EDITS, self.threads)

    @cached_property
    def abundance(self) -> Abundance:
        return Abundance.of(self.row_counts[np.unique(self.tally.design.row_of)])

    @cached_property
    def row_counts(self) -> np.ndarray:
        """For each oligo, the reads of all that stand for the same. A refilled row is not lost."""
        design = self.tally.design
        counts = np.bincount(design.row_of[design.distinct], self.tally.counts[design.distinct], len(design))
        return counts.astype(np.int64)[design.row_of]

    def describe_few_copies(self) -> str:
        """Nothing, unless so few molecules were read that oligos would be missed for that."""
        copies = self.channel().copies
        return (
            ""
            if copies is None or copies > FEW_COPIES
            else (
                f"The reads come from only about {copies:.0f} molecules an oligo. If the tube holds more, the loss "
                "may be this sample's alone: sequence more of the tube before you order anything."
            )
        )

    @property
    def is_nanopore(self) -> bool:
        return self.tally.adapters == "nanopore" or self.errors.inner_rates[1] >= NANOPORE_INSERTIONS

    def channel(self, abundance: Abundance | None = None) -> Channel:
        """With the `abundance` of some of the oligos, if it is to be theirs alone."""
        errors, abundance = self.errors, abundance or self.abundance
        singles, *longer = errors.deletion_lengths
        in_runs = min(errors.homopolymer * (singles + errors.mean_burst * sum(longer)), singles)
        channel = Channel(
            *errors.inner_rates,
            dropout=min(abundance.dropout, MAX_SHARE),
            depth=min(max(abundance.depth, 0.01), MAX_DEPTH),
            spread=abundance.spread,
            burst=min(sum(longer) / max(singles - in_runs + sum(longer), 1), MAX_SHARE),
            long_burst=min(1 - 1 / (errors.mean_burst - 1), MAX_SHARE),
            homopolymer=min(errors.homopolymer, 1.0),
            read_spread=min(errors.read_spread, MAX_SPREAD),
            qualities=("nanopore" if self.is_nanopore else "illumina") if errors.qualities_tell else "weak",
            adapters=self.tally.adapters,
            aligned=True,
            systematic=errors.systematic,
        )
        return self._with_molecules(self._with_ends(channel), abundance)

    def _with_ends(self, channel: Channel) -> Channel:
        if not self.ends.breaks_per_base:
            return replace(channel, truncation=self.ends.truncated)
        kept = Fragmentation(shortest=self.ends.ramp[0], surely_kept=self.ends.ramp[1])
        try:
            return replace(channel, breakage=min(self.ends.breaks_per_base, MAX_BREAKAGE), fragmentation=kept)
        except DnarchiveError:  # pieces of one length, as an enzyme leaves them
            return replace(channel, truncation=self.ends.truncated)

    def _with_molecules(self, channel: Channel, abundance: Abundance) -> Channel:
        """As few copies as the shared errors point to, unless those would leave more oligos unread than there are.

        Few copies explain a part of the spread and the dropout, so the channel keeps only the rest of those.
        """
        sharing, oligos = self.errors.sharing, len(self.tally.design.distinct)
        if sharing.molecules is None:
            return channel
        variance = (1 + abundance.spread**2) / (1 - abundance.dropout)
        allowed = abundance.missing + SURE * np.sqrt((abundance.missing + 1 / oligos) / oligos)
        dropouts = np.linspace(0, abundance.dropout, 41)
        # Reads that are compared lie more often in the commoner oligos, which have more molecules.
        copies = max(sharing.molecules / variance, 1.0)
        while copies <= MANY_COPIES:
            own = np.maximum((variance - 1 / copies) * (1 - dropouts) - 1, 1e-4)
            read = copies / (1 - dropouts) * -np.expm1(-channel.depth / copies)
            unread = dropouts + (1 - dropouts) * (1 + own * read) ** (-1 / own)
            if unread[0] <= allowed and variance - 1 / copies > 0.98:
                best = int(abs(unread - abundance.missing).argmin())
                shares = (min(1.0, chance * copies * variance) for chance in sharing[:2])
                sampling = Sampling(shared_substitutions=next(shares), shared_indels=next(shares))
                spread, dropout = float(np.sqrt(own[best])), float(min(dropouts[best], MAX_SHARE))
                systematic = channel.systematic if copies > EXPLAINING_COPIES else 0.0
                return replace(
                    channel, copies=copies, spread=spread, dropout=dropout, sampling=sampling, systematic=systematic
                )
            copies *= 1.1
        return channel
