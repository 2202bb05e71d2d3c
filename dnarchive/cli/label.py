"""The label command."""

from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.collection_options import catalogue_option
from dnarchive.cli.common import Terminal, facts, with_terminal

if TYPE_CHECKING:
    from dnarchive.jobs.label import LabelResult


@click.command("label")
@click.argument("pool")
@click.option("-o", "--output", required=True, metavar="FOLDER", help="Where to write. It is made if need be.")
@click.option("--title", metavar="TEXT", help="Up to 80 characters.  [default: a collection's, or the names archived]")
@click.option("--date", metavar="YYYY-MM-DD", help="When the pool was made.  [default: today]")
@catalogue_option("For a collection: its later additions, and the title of an encrypted one.")
@channel_options
@click.option("-f", "--force", is_flag=True, help="Overwrite the folder's files of the same names.")
@with_terminal
def command(terminal: Terminal, pool: str, output: str, **options: Any) -> None:
    """Write what is kept with the tube of POOL, a FASTA file or an order sheet.

    That is label.html, one page to print with labels to cut out; the two pages that specify the format; rescue.py,
    which restores the files with nothing but Python; and the files' SHA-256. For the reads to order, give the channel
    options that you gave `archive`.

    \b
    Examples:
      dnarchive label pool.fasta -o kit/
      dnarchive label order.csv -o kit/ --title "Pond survey" --years 50 --storage dried --depth 30
    """
    from dnarchive.jobs.label import label

    result = label(pool, output, progress=terminal.progress, **options)
    advice = "Print label.html from a browser, at full size. Keep it with the tube, and the other files on paper too."
    terminal.result(result, lambda: facts(_summary(result)), advice)


def _summary(result: "LabelResult") -> list[tuple[str, object]]:
    archives = (
        (f"{'Index' if one.members else 'Archive'} {one.id}", f"{one.title}, {one.date}") for one in result.labels
    )
    return [("Wrote", f"{', '.join(result.written)} in {result.output}"), *archives]
