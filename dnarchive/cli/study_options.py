"""What the study commands share: a seed, and files for the table and the plot."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import click

from dnarchive.system.output import STDOUT, check_output


@dataclass(frozen=True)
class Exports:
    csv: str | None
    plot: str | None
    force: bool


class Numbers(click.ParamType):
    """A list with commas, each item of the type `item`."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self._item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        items = value.split(",") if isinstance(value, str) else value
        return [self._item.convert(item, param, ctx) for item in items]


def study_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass `command` its `seed` and its `exports`, which are checked before any work."""

    @click.option("--seed", type=click.IntRange(min=0), default=1, metavar="N", help="Picks the sample.")
    @click.option("--csv", metavar="FILE", help="Write the table, with its intervals. `-` is standard output.")
    @click.option("--plot", metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
    @click.option("-f", "--force", is_flag=True, help="Overwrite those files if they exist.")
    @wraps(command)
    def run(*arguments: Any, csv: str | None, plot: str | None, force: bool, **options: Any) -> Any:
        from dnarchive.study.export import plot_format

        if csv == STDOUT and options["as_json"]:
            raise click.UsageError("--json and `--csv -` both need standard output. Give --csv a file name.")
        if csv and plot and os.path.realpath(csv) == os.path.realpath(plot):
            raise click.UsageError("--csv and --plot name the same file. Give each its own.")
        if plot:
            plot_format(plot)
        for path in filter(None, (csv, plot)):
            check_output(path, force)
        return command(*arguments, exports=Exports(csv, plot, force), **options)

    return run
