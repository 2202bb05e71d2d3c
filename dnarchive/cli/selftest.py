"""The selftest command."""

from typing import TYPE_CHECKING

import click

from dnarchive.cli.common import Terminal, jobs_option, table, with_terminal

if TYPE_CHECKING:
    from dnarchive.jobs.installation import Installation


@click.command("selftest")
@jobs_option
@with_terminal
def command(terminal: Terminal, jobs: int | None) -> None:
    """Check that this installation works, and make every later command start quickly.

    It compiles all the decoders for this processor, restores a pool of the first release, and sends a small file
    through simulated sequencing. Run it after installing, and paste all that it prints into a bug report.

    \b
    Examples:
      dnarchive selftest
      dnarchive selftest --json
    """
    from dnarchive.jobs.installation import describe_installation
    from dnarchive.jobs.selftest import selftest

    terminal.say(_described(describe_installation()))  # first, in case that a check ends the process
    result = selftest(jobs=jobs, progress=terminal.progress)
    rows = [
        (check.name, f"{check.seconds:.1f} s", f"Passed. {check.detail}" if check.passed else "FAILED")
        for check in result.checks
    ]
    terminal.result(result, table(("Check", "Time", "Result"), rows), *["", "All checks passed."] * result.passed)
    for check in result.checks:
        if not check.passed:
            terminal.progress.say(f"{check.name} failed: {check.detail}")
    if not result.passed:
        raise SystemExit(1)


def _described(installation: "Installation") -> str:
    packages = ", ".join(f"{name} {version or 'not installed'}" for name, version in installation.packages.items())
    facts = {
        "dnarchive": f"{installation.version or 'not installed'}, source {installation.source or 'unknown'}",
        "Python": installation.python,
        "System": installation.system,
        "Processor": f"{installation.processor}, {installation.cores} core{'s' * (installation.cores > 1)}",
        "Vector instructions": installation.vector_instructions,
        "Packages": packages,
        "Kernels": f"{installation.kernels} path, because {installation.kernels_reason}",
        "Compiled code": installation.cache or "cannot be kept. Set NUMBA_CACHE_DIR to a writable folder.",
    }
    return "".join(f"{label:21}{value}\n" for label, value in facts.items())
