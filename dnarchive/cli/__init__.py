"""The commands, one module each. A module is imported only when its command is run."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import click

from dnarchive.cli.ending import explained, note_json_request
from dnarchive.cli.wildcards import with_wildcards_expanded

# In the order of use. The summaries stand here so that --help imports no command.
COMMANDS = {
    "archive": "Turn files and folders into a pool of oligos.",
    "simulate": "Make noisy sequencing reads of a pool.",
    "restore": "Get the files back from sequencing reads.",
    "find": "Look a file up in a catalogue: its versions, and the primers and reads to order.",
    "roundtrip": "Archive, simulate and restore, to see what survives.",
    "plan": "Compare oligos, reads and cost for a few settings.",
    "inspect": "Tell what a pool or a run holds, and check a tube against its design.",
    "refill": "Write the oligos that a tube has lost, to order again.",
    "order": "Write a vendor's upload sheet for a pool.",
    "label": "Write a tube's label, and all that reads the pool without dnarchive.",
    "selftest": "Check this installation, and compile all that it needs.",
    "study": "Run experiments on half-marker codes.",
}
_OBJECTS_BETWEEN_COLLECTIONS = 120_000  # more than the imports make
_WATCHED = "dnarchive.watched"  # a key of click's `Context.meta`


class _Commands(click.Group):
    def main(
        self,
        args: Sequence[str] | None = None,
        prog_name: str | None = None,
        complete_var: str | None = None,
        standalone_mode: bool = True,
        **extra: Any,
    ) -> Any:
        """Only the process's own command line may end the process by force, and never a call from a larger program."""
        own = standalone_mode and (args is None or list(args) == sys.argv[1:])
        if args is None and sys.platform == "win32":
            args = with_wildcards_expanded(sys.argv[1:])
        return super().main(args, prog_name, complete_var, standalone_mode, owns_process=own, **extra)

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        watched = extra.pop("owns_process", False)
        context = super().make_context(info_name, args, parent, **extra)
        context.meta[_WATCHED] = watched
        return context

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in COMMANDS if find_spec(f"{__name__}.{name}")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.list_commands(ctx):
            return import_module(f"{__name__}.{cmd_name}").command
        return super().get_command(ctx, cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if rows := [(name, COMMANDS[name]) for name in self.list_commands(ctx)]:
            with formatter.section("Commands"):
                formatter.write_dl(rows)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        note_json_request(ctx, args)
        with explained(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # No hot path uses BLAS, whose idle threads would spin on every core as numpy loads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if owns_process := ctx.meta.get(_WATCHED, False):
            _collect_garbage_seldom()
        with explained(ctx, owns_process):
            return super().invoke(ctx)


def _collect_garbage_seldom() -> None:
    """Searching the modules' objects for cycles, as they load and again at exit, would take a tenth of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


@click.group("dnarchive", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dnarchive", message="dnarchive %(version)s")
def main() -> None:
    """Store files in DNA, and get them back from sequencing reads alone.

    \b
    Example:
      dnarchive archive photos/ -o pool.fasta
      dnarchive simulate pool.fasta -o reads.fastq
      dnarchive restore reads.fastq -o restored/

    Exit status: 0 done and verified, 1 data not fully recovered, 2 bad usage or input.
    """
