"""The printed page that is kept with a tube, for a reader who may never have heard of dnarchive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dnarchive.collection.catalogue import INDEX_NAME
from dnarchive.files.extract import FileOutcome
from dnarchive.kit.pcr import EXTENSION_CELSIUS, INDEX_CYCLES, Amplification
from dnarchive.planner.forecast import Forecast
from dnarchive.planner.read_lengths import ReadLengths
from dnarchive.system.escaping import harmless
from dnarchive.system.markup import Html, document, join, table, tag

LISTED_FILES = 4
LONGEST_NAME = 36  # characters, of those
SHOWN_HASH = 16  # digits, on the card
RESCUE_DEPTH = 30  # reads of each oligo, for rescue.py, and the least for broken strands
FOR_OLD_DNA = 3  # times the reads that were planned
ROOMY = 120  # letters of title, primers and names, up to which the page has room for its larger type

# It fits both A4 and US Letter.
STYLE = """
@page { margin: 12mm }
* { box-sizing: border-box }
body { font: 9pt/1.3 Helvetica, Arial, sans-serif; color: #000; background: #fff; margin: 0 }
section { width: 184mm; margin: 0 auto; break-after: page; overflow-wrap: anywhere }
section:last-child { break-after: auto }
@media screen { section { margin: 12mm auto } }
h1 { font-size: 14pt; line-height: 1.15; margin: 0 0 1mm }
h2 { font-size: 10pt; margin: 2.8mm 0 1mm; border-bottom: .3mm solid }
p { margin: .8mm 0 }
table { border-collapse: collapse; width: 100% }
td { vertical-align: top; padding: .25mm 3mm .25mm 0 }
td:first-child { font-weight: bold; width: 29mm }
td:last-child { padding-right: 0 }
.files td:first-child { font-weight: normal; width: 70mm }
code { font: 8pt/1.35 "DejaVu Sans Mono", Menlo, Consolas, monospace }
.files code { font-size: 7.5pt }
u { text-underline-offset: .6mm }
bdi { white-space: pre-wrap }
.members { font-size: 7.5pt }
.members th { text-align: left; padding-right: 2mm }
.members td { padding-right: 2mm; white-space: nowrap; border-top: .1mm solid #999 }
.members td:first-child { width: auto }
.members td:last-child { white-space: normal }
.members code { font-size: 7pt }
.members tr { break-inside: avoid }
.crowded { font-size: 7.5pt }
.crowded h1 { font-size: 11pt }
.crowded code, .crowded .card > b { font-size: 6.5pt }
.cut { break-inside: avoid; display: flex; gap: 6mm; align-items: flex-start; margin-top: 2mm }
.card, .strip { border: .2mm dashed; padding: 2mm; flex: none }
.card { width: 90mm; font-size: 6.5pt; line-height: 1.2 }
.card td { padding: 0 1mm 0 0 }
.card td:first-child { width: 13mm }
.card code { font-size: 6.5pt; line-height: 1.2 }
.strip { width: 38mm; padding: 1mm; font-size: 6pt; line-height: 1.2 }
.card > b { display: block; font-size: 8pt }
.strip bdi { white-space: nowrap }
.strip > b { display: block; overflow: hidden; text-overflow: ellipsis }
"""


@dataclass(frozen=True)
class Member:
    """One archive of a collection."""

    id: str
    date: str
    pair: str  # the name of its primers; empty for the user's own
    primers: tuple[str, str]
    oligos: int
    reads: int | None  # to order after PCR with those
    content: str  # its first file and the number of the others, unless they are secret


@dataclass(frozen=True)
class Label:
    """Of one archive. A collection's is that of its index, but for the files, which are all those of the pool."""

    title: str
    date: str
    id: str
    format: int
    oligos: int
    length: int  # of a payload
    oligo_length: int
    primers: tuple[str, str]  # forward and reverse, as they are ordered
    loss_survived: float
    files: int
    bytes: int
    sums: str  # the name of the file that lists each file's SHA-256
    sha256: str  # of that list
    amplification: Amplification | None  # None without primers
    forecasts: tuple[Forecast, ...]
    assumes: str  # the pool that those are for
    read_lengths: tuple[ReadLengths, ...]
    is_encrypted: bool = False  # some or all of it
    members: tuple[Member, ...] = ()  # of a collection, with those of earlier additions
    picked_oligos: int | None = None  # of a collection: all its indexes', and the others' that PCR carries over

    @property
    def oligos_read(self) -> int:
        return self.picked_oligos or self.oligos


def page(labels: Sequence[tuple[Label, Sequence[FileOutcome]]]) -> bytes:
    """A sheet of paper for each, and for a collection also the list of its archives."""
    sheets = (sheet for label, files in labels for sheet in (_sheet(label, files), *_members(label)))
    return document(f"DNA archive: {labels[0][0].title}", STYLE, *sheets)


def _members(label: Label) -> list[Html]:
    rows = [
        (
            one.id,
            one.date,
            tag("code", one.primers[0]),
            tag("code", one.primers[1]),
            f"{one.oligos:,}",
            f"{one.reads:,}" if one.reads else "",
            tag("bdi", one.content),
        )
        for one in label.members
    ]
    introduction = (
        "To fetch one archive, amplify as the first page says, but with its own pair, which takes the same tails. "
        "Take 4 cycles fewer if it has ten times the oligos of the indexes. "
        "The reads are for a new pool. Where several archives hold a file of one name, the lowest has the newest "
        "version. The primers are checked by calculation only."
    )
    headers = "Archive", "Added", "Forward, 5′ to 3′", "Reverse, 5′ to 3′", "Oligos", "Reads", "Holds"
    heading = tag("h1", tag("bdi", label.title), ": the archives")
    return [tag("section", heading, tag("p", introduction), table(headers, rows, "members"))] * bool(rows)


def _sheet(label: Label, files: Sequence[FileOutcome]) -> Html:
    introduction = (
        "The tube that this page is kept with holds computer files, written in synthetic DNA. Sequence a little of it, "
        "and a program gives the files back from the reads alone. Keep the tube dry, dark and cold."
    )
    if label.members:
        introduction += (
            " It is a collection: each archive in it has its own primers, which the next page lists. The primers below "
            f"pick its index, which restores as {INDEX_NAME} and lists all files. To read everything, ligate, or use "
            "all pairs."
        )
    are_listed = (
        not label.members
        and len(files) <= LISTED_FILES
        and all(len(harmless(one.name)) <= LONGEST_NAME for one in files)
    )
    texts = [2 * label.title, *label.primers, *(one.name for one in files if are_listed)]
    return tag(
        "section",
        tag("h1", tag("bdi", label.title)),
        tag("p", introduction),
        table((), _facts(label), ""),
        table((), [(tag("bdi", one.name), tag("code", one.sha256)) for one in files] * are_listed, "files"),
        tag("h2", "1. Amplify"),
        _amplify(label.amplification, bool(label.members)),
        tag("h2", "2. Sequence"),
        table((), _sequence(label), ""),
        tag("h2", "3. Restore"),
        table((), _restore(label), ""),
        tag("h2", "To cut out: a card for the box, and a strip for the tube"),
        tag("div", _card(label), _strip(label), class_="cut"),
        class_="crowded" * (len(harmless("".join(texts))) > ROOMY or label.is_encrypted or bool(label.members)),
    )


def _facts(label: Label) -> list[tuple[str, str]]:
    between = f", with {label.length} nt between the primer sites" * any(label.primers)
    oligos = f"{label.oligos:,} of {label.oligo_length} nt{between}."
    survives = "The index survives" if label.members else "The files survive"
    oligos += f" {survives} the loss of about {label.loss_survived:.0%} of them."
    members = f"{len(label.members):,}, with {sum(one.oligos for one in label.members):,} oligos"
    return [
        *[("Archives", members)] * bool(label.members),
        (_kind(label), f"{label.id}, in dnarchive format {label.format}"),
        ("Date", label.date),
        ("Its oligos" if label.members else "Oligos", oligos),
        (
            "Files added" if label.members else "Files",
            f"{label.files:,}, with {label.bytes:,} bytes. The list {label.sums} has each one's SHA-256.",
        ),
        ("Hash of that list", tag("code", label.sha256)),
    ]


def _kind(label: Label) -> str:
    return "Index" if label.members else "Archive"


def _amplify(pcr: Amplification | None, is_collection: bool) -> Html:
    if pcr is None:
        return tag(
            "p",
            "These oligos have no primer sites, so PCR cannot copy them as they are. Ligate the sequencer's adapters "
            "to a part of the DNA, with a kit for single strands, and amplify the library as that kit says.",
        )
    rows = [(one.name, tag("code", one.tail, tag("u", one.site) if one.tail else one.site)) for one in pcr.primers]
    program = (
        f"95 °C for 3 min; {pcr.cycles} cycles of melting at 98 °C, annealing at {pcr.annealing_celsius} °C and "
        f"extension at {EXTENSION_CELSIUS} °C, 20 s each; {EXTENSION_CELSIUS} °C for 1 min. Add 4 cycles for each "
        "tenfold less DNA, but stop before the plateau. These figures are calculated, not tested: adapt them to your "
        "polymerase."
    )
    one_only = " A pair copies only its own archive, so copying the tube takes every pair."
    steps = [
        ("PCR", f"Take {pcr.nanograms:g} ng, never the whole tube, and 0.5 µM of each primer in 50 µl. {program}"),
        ("To copy it", "Use the plain pair, also for nanopore sequencing." + one_only * is_collection),
        ("For Illumina", f"Use the tailed pair, clean up, and run {INDEX_CYCLES} cycles with any TruSeq index pair."),
        (
            "If it is old",
            "PCR copies only unbroken strands. If it gives little, skip it: ligate the adapters with a kit for single "
            "strands, and keep the short fragments.",
        ),
    ]
    primers = tag("p", "Primers to order, 5′ to 3′. The underlined part binds, and the rest is Illumina's adapter.")
    return join([primers, table((), rows, ""), table((), steps, "")])


def _reads(label: Label) -> str:
    names = {"illumina": "by Illumina", "nanopore": "by nanopore"}
    counts = (f"{one.reads:,} {names.get(one.channel, 'as planned')}" for one in label.forecasts[::-1] if one.reads)
    return " or ".join(counts) or f"{_deep_reads(label)}, and even these may not do"


def _deep_reads(label: Label) -> str:
    depth = max(RESCUE_DEPTH, *(FOR_OLD_DNA * (one.depth or 0) for one in label.forecasts))
    return f"{math.ceil(depth * label.oligos_read):,}"


def _sequence(label: Label) -> list[tuple[str, str]]:
    more = f"If the DNA may be in a worse state, start with {_deep_reads(label)}: dnarchive says if it needs more."
    rows = [("Reads", f"At least {_reads(label)}, for {label.assumes}. A pair counts as one. {more}")]
    if label.read_lengths:
        pairs = (f"2 × {one.paired} nt after {one.library.replace('pcr', 'PCR')}" for one in label.read_lengths)
        phix = " Add PhiX if reads start with a primer." * any(label.primers)
        rows.append(("Illumina", f"Pairs of at least {', or '.join(pairs)}.{phix}"))
    return [*rows, ("Nanopore", "Wash with the Short Fragment Buffer, and lower the minimum read length to 20.")]


def _restore(label: Label) -> list[tuple[str, str]]:
    def command(words: str, more: str) -> Html:
        return join([tag("code", words), f" {more}"])

    rescue = (
        f"takes Illumina's FASTQ files, R1 and R2. It is the weaker reader: give it "
        f"{RESCUE_DEPTH * label.oligos_read:,} reads if they are whole and have up to 1% errors. Broken or noisier "
        "DNA takes many times more, and may be past it."
    )
    key = join(
        [
            "Files that end in .age are encrypted, in the age format. Their key or passphrase is kept apart from the "
            "tube. Give it to dnarchive or, in an empty folder, run ",
            tag("code", "age -d -i KEY FILE | tar -xJf -"),
        ]
    )
    return [
        ("With dnarchive", command("dnarchive restore READS -o FOLDER", "takes any sequencer's files as they are.")),
        ("With Python 3", command("python rescue.py READS... FOLDER", rescue)),
        ("With neither", "format.md and container.md specify every bit. Keep them and rescue.py, on paper too."),
        ("The check", f"Both programs verify each file by the SHA-256 in the DNA. It must be the one in {label.sums}."),
        *[("The key", key)] * label.is_encrypted,
    ]


def _card(label: Label) -> Html:
    pcr, (forward, reverse) = label.amplification, label.primers
    rows = [
        (_kind(label), f"{label.id}, dnarchive format {label.format}, {label.date}"),
        *[("Tube", f"{len(label.members):,} archives, whose primers the index lists")] * bool(label.members),
        ("Oligos", f"{label.oligos:,} of {label.oligo_length} nt"),
        ("Files", join([f"{label.files:,}; SHA-256 of their list ", tag("code", label.sha256[:SHOWN_HASH]), "…"])),
        ("Forward", tag("code", forward) if forward else "none"),
        ("Reverse", tag("code", reverse) if reverse else "none"),
        (
            "Amplify",
            f"{pcr.nanograms:g} ng, {pcr.cycles} cycles, annealing at {pcr.annealing_celsius} °C. If it is old, ligate."
            if pcr
            else "Ligate adapters first.",
        ),
        ("Reads", f"{_reads(label)}. If worn: {_deep_reads(label)} or more"),
        ("Restore", join([tag("div", "dnarchive restore READS -o FOLDER"), "or: python rescue.py READS FOLDER"])),
    ]
    return tag("div", tag("b", tag("bdi", label.title)), table((), rows, ""), class_="card")


def _strip(label: Label) -> Html:
    lines = (
        tag("div", f"dnarchive format {label.format}, id {label.id}"),
        tag(
            "div",
            f"{label.date}, " + (f"{len(label.members):,} archives" if label.members else f"{label.oligos:,} oligos"),
        ),
    )
    return tag("div", tag("b", tag("bdi", label.title)), *lines, class_="strip")
