"""The order command."""

from typing import TYPE_CHECKING

import click

from dnarchive.cli.common import Terminal, facts, with_terminal
from dnarchive.lab.vendors import VENDOR_NAMES, find_vendor

if TYPE_CHECKING:
    from dnarchive.jobs.order import OrderResult


@click.command("order")
@click.argument("pool")
@click.option("--vendor", required=True, type=click.Choice(VENDOR_NAMES, case_sensitive=False), help="Whose sheet.")
@click.option("-o", "--output", required=True, metavar="FILE", help="The sheet to write.")
@click.option("-f", "--force", is_flag=True, help="Overwrite the output if it exists.")
@with_terminal
def command(terminal: Terminal, pool: str, vendor: str, output: str, force: bool) -> None:
    """Check POOL, a FASTA file, against a vendor's limits and write its upload sheet.

    Twist takes a .csv file, IDT an .xlsx workbook and Agilent a .zip file. Any other vendor, such as
    GenScript, gets a plain sheet: .csv or .xlsx with names and sequences, or .txt with one sequence a line.
    `inspect` reads them all, so you can proofread the very file that you send.

    \b
    Examples:
      dnarchive order pool.fasta --vendor twist -o order.csv
      dnarchive order pool.fasta --vendor other -o order.xlsx
      dnarchive inspect order.csv
    """
    from dnarchive.jobs.order import order

    terminal.progress.stage("Writing the sheet")
    result = order(pool, vendor, output, force=force)
    terminal.result(result, lambda: facts(_summary(result)), *result.notes)


def _summary(result: "OrderResult") -> list[tuple[str, object]]:
    cost = "No price is known for this pool. Ask for a quote."
    if known := result.cost:
        about = "Up to" if known.is_upper_bound else "About"
        cost = f"{about} {known.currency} {_span(known.low, known.high)}. {known.note}"
    return [
        ("Wrote", "standard output" if result.output == "-" else result.output),
        ("Vendor", find_vendor(result.vendor).title),
        ("Oligos", result.oligos),
        ("Length", f"{_span(result.shortest, result.longest)} nt, primers included"),
        ("Cost", cost),
    ]


def _span(low: float, high: float) -> str:
    return f"{low:,.0f}" if round(low) == round(high) else f"{low:,.0f} to {high:,.0f}"
