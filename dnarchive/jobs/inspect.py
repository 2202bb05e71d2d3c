"""The inspect job: a restore that writes nothing, and then a closer look: at a pool's letters, or at a run's samples
and how it compares with its design.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import numpy as np

from dnarchive.collection.catalogue import Catalogue
from dnarchive.decode.restorer import DecodedRun
from dnarchive.diagnose.health import Status
from dnarchive.diagnose.outcome import NOT_IN_JSON, RestoreResult, of_several_samples, without_health
from dnarchive.diagnose.verdict import listed
from dnarchive.errors import DnarchiveError
from dnarchive.jobs.proofread import PoolFacts, may_be_pool, proofread
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.jobs.tube_input import TubeInput, tube_input
from dnarchive.lab.channel import Channel
from dnarchive.lab.channel_file import channel_text, parse_channel
from dnarchive.lab.composition import Composition, CompositionCounter
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.samples import samples_of
from dnarchive.reads.source import InputFile, Source
from dnarchive.system.escaping import printable
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import atomic_output, check_not_input, check_outputs
from dnarchive.tube.comparison import Comparison, compare, write_table
from dnarchive.tube.fitting import Measured
from dnarchive.tube.rebuilding import is_whole, rebuilt_design, rebuilt_payloads

FEWEST_FITTED = 200  # matched reads; fewer would give a channel by chance
STRAY_SHARE = 0.01  # of the reads of the largest sample; a barcode with fewer may only have been misread
NAMED_SAMPLES = 6  # in a sentence


@dataclass(frozen=True)
class SampleResult:
    name: str
    complete: bool  # its reads alone would restore
    margin: float | None  # the least of its archives'; None if it shows no archive
    reads: int
    depth: float | None  # that archive's
    status: Status | None  # and its health
    message: str
    comparison: Comparison | None = None


@dataclass(frozen=True)
class InspectResult(Tabular):
    kind: Literal["pool", "refill", "reads", "other"]
    complete: bool  # a restore would succeed, without any design that lies among the reads
    message: str
    restore: RestoreResult  # the archives, with their files, errors and depth
    pools: tuple[PoolFacts, ...] = ()  # for a pool or a refill: one for each of those archives
    whole: bool | None = None  # for those: no oligo is missing, and no sequence is damaged
    damaged: int | None = None  # for those: the sequences that are not exactly an oligo, primers included
    sequences: Composition | None = None  # where no archive is found
    comparison: Comparison | None = None  # with a design
    samples: tuple[SampleResult, ...] = ()  # sorted by name, if there are several
    saved_channel: Channel | None = None  # None also if the reads are too few to fit one
    inputs: tuple[InputFile, ...] = field(default=(), compare=False, repr=False, metadata=NOT_IN_JSON)


def inspect(
    paths: Paths,
    *,
    pool: Paths | None = None,
    channel: Channel | None = None,
    table: str | Path | None = None,
    save_channel: str | Path | None = None,
    catalogue: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    progress: Progress = SILENT,
) -> InspectResult:
    """Tell what a pool, an order sheet or a run holds. All of `paths` are taken together; `-` is standard input.

    With `pool`, the design, each read is matched to its oligo, and `table` gets a row for each. A delivery is judged
    against `channel`, which is what `plan` was told. `save_channel` gets the channel that fits the run.
    With a `catalogue`, reads must hold every archive that it lists, and a pool must be one of its additions.
    """
    outputs = [path for path in (table, save_channel) if path is not None]
    for path in outputs:
        check_not_input(path, [*path_list(paths), *path_list(pool or []), catalogue])
    check_outputs(outputs, force)
    with tube_input(paths, pool, jobs, progress, catalogue) as tube:
        if tube.design is None and (table is not None or channel):
            raise DnarchiveError(f"{'A channel' if channel else '--table'} needs --pool, the file that was ordered.")
        if save_channel is not None and not tube.reads:
            raise DnarchiveError("This is a design, not reads, so no channel can be fitted to it.")
        outcome, decoded = tube.examine()
        result, run = _what_it_holds(tube, outcome), None
        if tube.design:
            run = tube.measure(tube.design)
            result = _with_comparison(result, _compared(run, channel, outcome, tube), tube)
        samples = samples_of(tube.reads) if outcome.archives or run else {}
        judged = {name: _sample(name, sources, tube, channel) for name, sources in samples.items()}
        if judged:
            result = _with_samples(result, [sample for sample, _ in judged.values()])
        if run and table is not None:
            with atomic_output(table, force) as file:
                write_table(file, run.tally.design, run.tally.counts, {name: own for name, (_, own) in judged.items()})
        if save_channel is not None:
            result = _save_channel(result, run or _against_own_oligos(tube, decoded), save_channel, force, progress)
        return replace(result, inputs=tube.files)


def _what_it_holds(tube: TubeInput, outcome: RestoreResult) -> InspectResult:
    if outcome.verdict == "no_archive":
        counter = CompositionCounter()
        tube.progress.stage("Checking the sequences", None, "sequences")
        for batch in tube.batches() if tube.design is None else ():
            counter.add(batch)
        message = f"No archive: none of the {outcome.reads:,} sequences holds a dnarchive descriptor."
        return InspectResult("other", False, message, outcome, sequences=counter.result())
    if (not tube.reads or (tube.design is None and may_be_pool(outcome))) and (found := proofread(outcome, tube)):
        outcome = without_health(outcome)
        kind: Literal["pool", "refill"] = "refill" if found.is_refill else "pool"
        complete, message = outcome.complete and not found.lacks_archives, found.message
        if tube.catalogue and (others := strangers(outcome, tube.catalogue)):
            complete, message = False, f"{message} But the catalogue does not list archive {listed(others)}."
        return InspectResult(kind, complete, message, outcome, found.pools, found.is_whole, found.damaged)
    forecast = "A restore will succeed." if outcome.complete else "A restore will fail."
    return InspectResult("reads", outcome.complete, f"{forecast} {outcome.message}", outcome)


def strangers(outcome: RestoreResult, catalogue: Catalogue) -> list[str]:
    known = {descriptor.number for descriptor in catalogue.with_indexes}
    return [archive.id for archive in outcome.archives if int(archive.descriptor, 16) not in known]


def _compared(run: Measured, planned: Channel | None, outcome: RestoreResult, tube: TubeInput) -> Comparison:
    return compare(run, planned, outcome.archives, is_of_tube=bool(tube.reads))


def _with_comparison(result: InspectResult, comparison: Comparison, tube: TubeInput) -> InspectResult:
    assert tube.design
    if result.kind == "other" and not tube.design.archives:
        return replace(result, comparison=comparison, message="This pool is not dnarchive's, so nothing was decoded.")
    found = sum(archive.oligos_found for archive in result.restore.archives)
    if not tube.reads:
        tube.progress.warn(
            "A design was given in place of reads, so this says nothing of a tube. The reads come first."
        )
    elif tube.design.is_refill and comparison.is_of_the_pool and not result.complete and found <= len(tube.design):
        message = "These reads are of a refill alone, which restores no files without the tube."
        result = replace(result, kind="refill", message=message, restore=without_health(result.restore))
    designed = {archive.descriptor.number for archive in tube.design.archives}
    others = [archive.id for archive in result.restore.archives if int(archive.descriptor, 16) not in designed]
    note = f" The design lacks archive {listed(others)}, which the reads hold." if others else ""
    return replace(result, comparison=comparison, message=result.message + note)


def _sample(
    name: str, sources: Sequence[Source], tube: TubeInput, planned: Channel | None
) -> tuple[SampleResult, np.ndarray]:
    """Also gives its reads of each oligo of the design."""
    outcome = tube.examine(sources).result
    run = tube.measure(tube.design, sources) if tube.design else None
    worst = min(outcome.archives, key=lambda archive: archive.margin, default=None)
    health = worst.health if worst else None
    return SampleResult(
        name=name,
        complete=outcome.complete,
        margin=worst.margin if worst else None,
        reads=outcome.reads,
        depth=worst.depth if worst else None,
        status=health.status if health else None,
        message=f"{outcome.message} {health.advice}" if health else outcome.message,
        comparison=_compared(run, planned, outcome, tube) if run else None,
    ), (run.tally.counts if run else np.zeros(0))


def _with_samples(result: InspectResult, samples: Sequence[SampleResult]) -> InspectResult:
    """What holds for all the samples together may hold for no tube."""
    used = [sample for sample in samples if not is_stray(sample, samples)]
    groups = {
        "These do not restore alone": [one for one in used if not one.complete],
        "These need attention": [one for one in used if one.complete and one.status != "healthy"],
        "These have hardly any reads, as a barcode that was not used has": [one for one in samples if one not in used],
    }
    notes = [f"{words}: {_names(own)}." for words, own in groups.items() if own and result.restore.archives]
    message = " ".join([result.message, f"That is of {len(samples)} samples together.", *notes])
    comparison = result.comparison and result.comparison.of_several_samples(len(samples))
    outcome = of_several_samples(result.restore, len(samples))
    return replace(result, message=message, restore=outcome, comparison=comparison, samples=tuple(samples))


def is_stray(sample: SampleResult, samples: Sequence[SampleResult]) -> bool:
    return not sample.complete and sample.reads < STRAY_SHARE * max(one.reads for one in samples)


def sample_rows(samples: Sequence[SampleResult]) -> tuple[list[str], list[list[str]]]:
    """The headers and rows of a table, for people."""
    is_decoded, is_compared = any(one.margin is not None for one in samples), any(one.comparison for one in samples)
    is_judged = any(one.comparison and one.comparison.decision for one in samples)
    rows = []
    for one in samples:
        margin = "-" if one.margin is None else f"{one.margin:.1%}" if one.margin >= 0 else "none"
        health = "few reads" if is_stray(one, samples) else (one.status or "-").replace("_", " ")
        health = "may be past saving" if one.status == "copy_now" and not one.complete else health
        row = [one.name, f"{one.reads:,}"]
        row += [f"{one.depth or 0:.1f}", "yes" if one.complete else "no", margin, health] * is_decoded
        if found := one.comparison:
            row += [f"{found.missing / found.oligos:.1%}", *[(found.decision or "-").replace("_", " ")] * is_judged]
        rows.append(row)
    decoded = ["Depth", "Restores", "Margin", "Health"] * is_decoded
    return ["Sample", "Reads", *decoded, *["Missing"] * is_compared, *["Delivery"] * is_judged], rows


def _names(samples: Sequence[SampleResult]) -> str:
    return listed([printable(sample.name) for sample in samples], NAMED_SAMPLES)


def _against_own_oligos(tube: TubeInput, decoded: DecodedRun) -> Measured | None:
    """None unless all of them can be rebuilt: those that decoded are the better read, and would flatter the lab."""
    if not (decoded.archives and all(map(is_whole, decoded.archives))):
        return None
    return tube.measure(rebuilt_design(rebuilt_payloads(decoded.archives, tube.count_reads)))


def _save_channel(
    result: InspectResult, run: Measured | None, path: str | Path, force: bool, progress: Progress
) -> InspectResult:
    if run is None or run.tally.counts.sum() < FEWEST_FITTED:
        why = "the reads do not restore. Give the design as --pool" if run is None else "too few reads match the design"
        return replace(result, message=f"{result.message} No channel was saved, since {why}.")
    if run.abundance.lost_range[1] - run.abundance.lost_range[0] > 0.1:
        progress.warn("This run is too shallow to show the dropout and the spread well. Fit a deeper one if you can.")
    if run.ends.are_reads_short:
        progress.warn(
            "These reads are too short to cover a payload. Plans from this channel hold only for reads that do."
        )
    if result.samples:
        progress.warn("The channel is fitted to all the samples together. For one tube's, give its reads alone.")
    fitted = {"date": date.today().isoformat(), "dnarchive": version("dnarchive")}
    text = channel_text(run.channel(), fitted | {"reads": run.tally.matched, "oligos": len(run.tally.design)}).encode()
    with atomic_output(path, force) as file:
        file.write(text)
    return replace(result, saved_channel=parse_channel(text, Path(path).name))
