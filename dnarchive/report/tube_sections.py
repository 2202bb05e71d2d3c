"""The parts of a report that only `inspect` has: composition, samples, and the comparison with a design."""

from collections.abc import Sequence

from dnarchive.jobs.inspect import InspectResult, SampleResult, is_stray, sample_rows
from dnarchive.lab.composition import Composition
from dnarchive.report import charts
from dnarchive.system.markup import Html, join, table, tag
from dnarchive.tube.comparison import Band, Comparison

FEWEST_IN_BAND = 5  # oligos; the share of fewer would be noise
LISTED_MISSING = 30
LENGTH_BIN = 5  # bases


def samples(result: InspectResult) -> Html:
    if not result.samples:
        return Html("")
    headers, rows = sample_rows(result.samples)
    used = (_sample(one, result) for one in result.samples if not is_stray(one, result.samples))
    return join([tag("h2", "Samples"), table(headers, rows, "samples"), *used])


def _sample(sample: SampleResult, result: InspectResult) -> Html:
    parts = [tag("h3", sample.name)]
    if result.restore.archives:
        most = max(1 - archive.oligos_needed / archive.oligos for archive in result.restore.archives)
        margin, colour = max(sample.margin or 0, 0), "green" if sample.status == "healthy" else "amber"
        words = f"A margin of {margin:.1%}, of {most:.1%} at most."
        parts += [charts.meter(words, [(margin, colour)], most), tag("small", words), tag("p", sample.message)]
    if sample.comparison:
        parts += [tag("p", words) for words in sample.comparison.paragraphs()]
        parts.append(tag("details", tag("summary", "Its figures and plots"), _comparison_body(sample.comparison)))
    return join(parts)


def compositions(result: InspectResult) -> Html:
    parts = []
    for pool in result.pools:
        if pool.payloads:
            hazards = table((), pool.hazards.facts(any(pool.primers)), "facts")
            parts += [_composition(f"Payloads of archive {pool.id}", pool.payloads), hazards]
    return join([*parts, _composition("Sequences", result.sequences) if result.sequences else ""])


def _composition(title: str, composition: Composition) -> Html:
    shares = range(min(composition.gc_histogram), max(composition.gc_histogram) + 1)
    series = {(f"Mean {composition.mean_gc:.1%}", "blue"): [composition.gc_histogram.get(one, 0) for one in shares]}
    words = f"{composition.sequences:,} sequences. The longest run of one base has {composition.longest_run}."
    return join([tag("h2", title), tag("p", words), charts.columns(series, "GC, %", "Sequences", shares[0])])


def comparison(found: Comparison | None) -> Html:
    return tag("section", tag("h2", "Against the design"), _comparison_body(found)) if found else Html("")


def _comparison_body(found: Comparison) -> Html:
    parts = [table((), found.facts(), "facts")]
    if found.matched:
        panels = [
            ("Coverage", charts.coverage(found.coverage, "With reads", "Missing")),
            ("Errors by position", charts.errors_by_position(vars(found), found.by_position, "oligo", "matched reads")),
            ("Loss by GC", _loss(found.by_gc, "GC between the primers, %")),
            ("Loss along the design", _loss(found.by_row, "Row of the design")),
            ("Lengths of the truncated molecules", _lengths(found)),
            ("Lengths of the deletions", _deletions(found)),
        ]
        drawn = (tag("div", tag("h3", title), chart) for title, chart in panels if chart)
        parts += [*_against_plan(found), _causes(found), tag("div", *drawn, class_="panels")]
    return join([*parts, _fates(found), _missing(found)])


def _against_plan(found: Comparison) -> list[Html]:
    parts = []
    for delivery in found.told_deliveries:
        which = f", archive {delivery.archive}" * (len(found.deliveries) > 1)
        parts += [tag("h3", f"Against the plan{which}"), table(("", "Assumed", "Measured"), delivery.rows(), "reads")]
    return parts


def _causes(found: Comparison) -> Html:
    if not found.causes:
        return (
            tag("p", "The loss goes with no GC content, motif or stretch of the design.") if found.missing else Html("")
        )
    groups = [(f"The {one.oligos:,} {one.description}", one.poorly_read, "red") for one in found.causes]
    bars = []
    for group, share, colour in *groups, ("All the others", found.causes[0].otherwise, "blue"):
        words = f"{group}: {share:.1%} have few reads or none."
        bars.append(tag("div", tag("p", words), charts.meter(words, [(share, colour)], 1), class_="block"))
    return join([tag("h3", "What the loss goes with"), *bars])


def _loss(bands: Sequence[Band], axis: str) -> Html:
    if len(filled := [number for number, band in enumerate(bands) if band.oligos >= FEWEST_IN_BAND]) < 2:
        return Html("")
    bands = bands[filled[0] : filled[-1] + 1]
    scales = [1 / band.oligos if band.oligos >= FEWEST_IN_BAND else 0 for band in bands]
    series = {
        ("No read", "red"): [band.missing * scale for band, scale in zip(bands, scales, strict=True)],
        ("Few reads", "amber"): [
            (one.poorly_read - one.missing) * scale for one, scale in zip(bands, scales, strict=True)
        ],
    }
    width = bands[0].last + 1 - bands[0].first
    return charts.columns(series, axis, "Share of the oligos", bands[0].first, percent=True, width=width)


def _lengths(found: Comparison) -> Html:
    if not any(found.lengths):
        return Html("")
    label = f"Truncated: {found.truncated / found.matched:.1%}"
    binned = [sum(found.lengths[first : first + LENGTH_BIN]) for first in range(0, len(found.lengths), LENGTH_BIN)]
    return charts.columns(
        {(label, "amber"): binned}, "Bases of the oligo", "In a sample of the reads", width=LENGTH_BIN
    )


def _deletions(found: Comparison) -> Html:
    axis = f"Bases lost at once ({len(found.deletion_lengths)} stands for more too)"
    return charts.columns({("Deletions", "red"): found.deletion_lengths}, axis, "In a sample of the reads", first=1)


def _fates(found: Comparison) -> Html:
    fates = (
        (found.matched - found.truncated - found.chimeras, "blue", "Whole oligos"),
        (found.truncated, "amber", "Truncated or broken"),
        (found.chimeras, "red", "Chimeras of two oligos"),
        (found.foreign, "grey", "Foreign, or too short or damaged to match"),
    )
    return join([tag("h3", "What the reads are"), charts.shares(fates, f"Of {found.reads:,} reads", found.reads)])


def _missing(found: Comparison) -> Html:
    if not found.missing:
        return Html("")
    names = found.missing_names[:LISTED_MISSING]
    more = f", and {found.missing - len(names):,} more. `--table` lists them all" * (found.missing > len(names))
    return join([tag("h3", "Missing oligos"), tag("p", f"{', '.join(names)}{more}.", class_="aside")])
