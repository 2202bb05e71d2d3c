"""The restore command."""

from typing import Any

import click

from dnarchive.cli.collection_options import catalogue_option, key_options, passphrase_if
from dnarchive.cli.common import Terminal, jobs_option, typed_command, verbose_option, with_terminal
from dnarchive.cli.ending import ending_of
from dnarchive.cli.restore_summary import exit_status, outcome_summary
from dnarchive.lab.primers import parse_primers
from dnarchive.system.output import check_not_input, check_output

WAY_ON = "Nothing is lost: give the same command to go on, or leave out --watch to finish with the reads so far."
WAY_ON_WITHOUT_STATE = (
    "The same command starts again from the first read. With --state DIR, it would keep its progress."
)


@click.command("restore")
@click.argument("reads", nargs=-1, required=True, metavar="READS...")
@click.option("-o", "--output", required=True, metavar="DIR", help="Folder to write the files into.")
@click.option(
    "--report",
    metavar="FILE.html",
    help="Write a web page on the run and the tube's health. Slower, since it decodes all that it can.",
)
@click.option("--only", multiple=True, metavar="PATTERN", help="Restore only the names that match, such as '*.jpg'.")
@catalogue_option("Fail if an archive that it lists is absent or, with --only, one that holds those files.")
@key_options
@click.option("--salvage", is_flag=True, help="Also write what survives of lost files, as NAME.ID.partial.")
@click.option(
    "--stop-early",
    is_flag=True,
    help="Stop reading once the files verify. A second archive with few reads may be missed.",
)
@click.option("--watch", is_flag=True, help="Follow a folder that a sequencer is filling, until the files verify.")
@click.option("--primers", metavar="FWD,REV", help="Rarely needed: the primers are found in the reads.")
@click.option("--state", metavar="DIR", help="Keep progress here, to resume a killed run or add a later one.")
@click.option("--scheduler", metavar="ADDRESS|local", help="Run on a Dask cluster, or start one on this machine.")
@jobs_option
@click.option("-f", "--force", is_flag=True, help="Overwrite files that exist.")
@verbose_option
@with_terminal
def command(
    terminal: Terminal,
    reads: tuple[str, ...],
    output: str,
    report: str | None,
    primers: str | None,
    force: bool,
    verbose: bool,
    passphrase: bool,
    **options: Any,
) -> None:
    """Get the files back from READS: files, folders, or - for standard input.

    Give the reads as they come from the sequencer. Nothing else is needed.

    \b
    Examples:
      dnarchive restore run_folder/ -o restored/
      dnarchive restore R1.fastq.gz R2.fastq.gz -o restored/ --report report.html
      dnarchive restore live_run_folder/ --watch -o restored/ --state progress/
      dnarchive restore reads.fastq -o restored/ --catalogue tube.json --only records/minutes.pdf --identity key.txt
    """
    from dnarchive.jobs.restore import restore

    if output == "-":
        raise click.UsageError("restore writes files into a folder, not to standard output. Give -o a folder's name.")
    hint = None if primers is None else parse_primers(primers)
    if report is not None:
        check_not_input(report, [*reads, *options["identities"], options["catalogue"]])
        check_output(report, force)
    options["passphrase"] = passphrase_if(passphrase)
    if options["watch"]:
        ending_of(click.get_current_context()).way_on = WAY_ON if options["state"] else WAY_ON_WITHOUT_STATE
    with terminal.telling_decisions(verbose):
        result = restore(
            reads, output, primers=hint, thorough=report is not None, force=force, progress=terminal.progress, **options
        )
    if report is not None:
        from dnarchive.report.page import write_report

        write_report(result, report, force, command=typed_command(hidden=["--only"] * bool(result.public_message)))
    terminal.result(result, *outcome_summary(result))
    if not result.complete:
        if terminal.quiet or terminal.json:
            terminal.progress.say(result.message)
        raise SystemExit(exit_status(result))
