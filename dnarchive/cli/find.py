"""The find command."""

import glob
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.collection_options import catalogue_option, key_options, passphrase_if
from dnarchive.cli.common import Terminal, facts, format_size, printable, table, with_terminal
from dnarchive.cli.formatting import command_line
from dnarchive.cli.planning_text import reads_to_order

if TYPE_CHECKING:
    from dnarchive.jobs.find import FindResult, Match

LISTED = 200  # matches, on a screen
IN_FULL = 3  # archives; the primers of more stand in a table


@click.command("find")
@click.argument("patterns", nargs=-1, required=True, metavar="PATTERN...")
@catalogue_option("The collection's catalogue.", required=True)
@key_options
@with_terminal
def command(
    terminal: Terminal, patterns: tuple[str, ...], catalogue: str, identities: tuple[str, ...], passphrase: bool
) -> None:
    """List the versions of the files that match PATTERN, newest first, with the primers and reads to order for each.

    PATTERN is a file's or a folder's name, or its whole path, and may have wildcards. Exits 1 if nothing matches.

    \b
    Examples:
      dnarchive find minutes.pdf --catalogue tube.json
      dnarchive find 'records/2027/*.csv' --catalogue tube.json
      dnarchive find '*' --catalogue tube.json > everything.txt
    """
    from dnarchive.jobs.find import find

    secret = passphrase_if(passphrase)
    result = find(patterns, catalogue, identities=identities, passphrase=secret, progress=terminal.progress)
    if result.matches:
        return terminal.listing(result, _summary(result, catalogue, LISTED), lambda: _summary(result, catalogue, None))
    terminal.result(result)
    terminal.progress.say(
        f"No file in the catalogue matches {printable(' '.join(patterns))}. The pattern '*' lists them all."
    )
    raise SystemExit(1)


def _summary(result: "FindResult", catalogue: str, most: int | None) -> list[Any]:
    matches = result.matches[:most]
    rows = [
        (one.name, f"{one.version}{', newest' * one.is_newest}", format_size(one.size), one.date, one.archive)
        for one in matches
    ]
    if unlisted := len(result.matches) - len(matches):
        rows.append((f"and {unlisted:,} more; --json or > FILE lists all", "", "", "", ""))
    archives = list({one.archive: one for one in matches}.values())
    parts: list[Any] = [partial(table, ("File", "Version", "Size", "Added", "Archive"), rows), ""]
    if len(archives) <= IN_FULL:
        parts += [part for one in archives for part in (partial(facts, _archive_rows(one)), "")]
    else:
        pairs = [(one.archive, one.primers.forward, one.primers.reverse, one.reads or "-") for one in archives]
        parts += [partial(table, ("Archive", "Forward, 5' to 3'", "Reverse, 5' to 3'", "Reads to order"), pairs), ""]
    return [*parts, *_advice(result.matches, catalogue)]


def _archive_rows(match: "Match") -> list[tuple[str, str]]:
    about = [f"{match.oligos:,} oligos", *["encrypted"] * match.is_encrypted, *[match.title] * bool(match.title)]
    return [
        ("Archive", f"{match.archive}: {', '.join(about)}"),
        ("Primers", f"{match.primers.forward},{match.primers.reverse}" + f" ({match.pair})" * bool(match.pair)),
        ("Reads to order", "; ".join(f"{one.channel}: {reads_to_order(one)}" for one in match.forecasts)),
    ]


def _advice(matches: tuple["Match", ...], catalogue: str) -> list[str]:
    name = glob.escape(matches[0].name) if len({one.name for one in matches}) == 1 else "NAME"
    locks = {one.encryption for one in matches if one.is_newest}
    key = ["--identity", "KEY_FILE"] * ("recipients" in locks) + ["--passphrase"] * ("passphrase" in locks)
    words = ["dnarchive", "restore", "READS", "-o", "restored", "--catalogue", catalogue, "--only", name, *key]
    return [
        "Amplify a sample of the tube with an archive's primers, which are checked by calculation only, and sequence "
        "it. The reads allow for carry-over, but not for years of decay. Then:",
        command_line(words),
        *["For an older version, leave out --catalogue."] * (not all(one.is_newest for one in matches)),
    ]
