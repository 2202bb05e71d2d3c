"""The options for catalogues and keys, which several commands share."""

import os
import sys
from collections.abc import Callable
from typing import Any

import click

from dnarchive.errors import DnarchiveError
from dnarchive.jobs.settings import size_of_option

PASSPHRASE_VARIABLE = "DNARCHIVE_PASSPHRASE"

Command = Callable[..., Any]


def catalogue_option(help: str, required: bool = False) -> Callable[[Command], Command]:
    return click.option("--catalogue", metavar="FILE.json", required=required, help=help)


def addition_options(command: Command) -> Command:
    """For `archive` and `plan`. `--split` comes as bytes."""
    options = (
        catalogue_option("Add to this collection: store only new and changed files, under new primers."),
        click.option(
            "--split",
            metavar="SIZE",
            callback=lambda _, __, given: None if given is None else size_of_option(given, "--split"),
            help="Deal the files out to archives of about this size, such as 100kB, which PCR can pick one by one.",
        ),
        click.option(
            "--recipient",
            "recipients",
            multiple=True,
            metavar="AGE_KEY",
            help="Encrypt the files and their names for this public key, or for a file of them. May be repeated.",
        ),
        _passphrase_option("Or encrypt them with a passphrase"),
    )
    for option in reversed(options):
        command = option(command)
    return command


def key_options(command: Command) -> Command:
    identity = click.option(
        "--identity",
        "identities",
        multiple=True,
        metavar="FILE",
        help="Open what is encrypted with the secret key in this file. May be repeated.",
    )
    return identity(_passphrase_option("Or open it with a passphrase")(command))


def _passphrase_option(words: str) -> Callable[[Command], Command]:
    return click.option(
        "--passphrase", is_flag=True, help=f"{words}, which is asked for or read from {PASSPHRASE_VARIABLE}."
    )


def passphrase_if(is_asked: bool, is_new: bool = False) -> str | None:
    """A new one is typed twice. It is never read from a pipe, which may hold the files or the reads."""
    if not is_asked:
        return None
    if PASSPHRASE_VARIABLE in os.environ:
        return os.environ[PASSPHRASE_VARIABLE]
    if not _has_terminal():
        raise DnarchiveError(f"--passphrase has no terminal to ask on. Set {PASSPHRASE_VARIABLE}.")
    return click.prompt("Passphrase", hide_input=True, confirmation_prompt=is_new, err=True)


def _has_terminal() -> bool:
    if sys.stdin is not None and sys.stdin.isatty():
        return True
    try:
        os.close(os.open("/dev/tty", os.O_RDWR))
    except OSError:
        return False
    return True
