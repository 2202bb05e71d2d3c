"""Describe the public surface as plain facts. `python tests/public_surface.py` prints them, to record a release."""

import dataclasses
import inspect
import json
import pkgutil
import shlex
import tempfile
import typing
from contextlib import chdir
from pathlib import Path

import click
from click.testing import CliRunner
from helpers import random_bytes, write_file

import dnarchive
from dnarchive import study
from dnarchive.cli import main

# Paths that a released manual gave for these names.
DOCUMENTED = (
    "dnarchive.lab.channel.Channel",
    "dnarchive.study.candidates.BEAMS",
    "dnarchive.study.design.Banded",
    "dnarchive.study.design.Candidate",
    "dnarchive.study.design.Task",
    "dnarchive.study.design.frame_error_rate",
    "dnarchive.study.design.search_family",
)

# Run in this order, in a folder that holds a.bin.
COMMAND_LINES = (
    "plan a.bin",
    "archive a.bin -o pool.fasta",
    "archive a.bin -o pool.fasta",
    "order pool.fasta --vendor twist -o order.csv",
    "simulate pool.fasta -o reads.fastq --seed 1",
    "simulate pool.fasta -o few.fastq --seed 1 --depth 0.5",
    "restore reads.fastq -o restored",
    "restore few.fastq -o partly --salvage",
    "restore missing.fastq -o nothing",
    "inspect pool.fasta",
    "inspect reads.fastq",
    "inspect foreign.fasta",
    "roundtrip a.bin --seed 1 --sweep depth=5,10",
    "roundtrip a.bin --seed 1 --density 1.2 --depth 0.5",
    "plan a.bin --years 50 --storage dried --depth 30",
    "archive a.bin -o solid.fasta --solid --channel decay",
    "simulate solid.fasta -o old.fastq --channel decay --seed 1",
    "inspect old_R1.fastq old_R2.fastq",
    "restore reads.fastq dimers.fasta -o flooded",
    "selftest",
    "study rates --bits 200 --blocks 32 --periods 9",
    "study ber --del 0.02 --frames 20",
    "study ser --errors 0.01 --frames 5",
    "study design --length 60 --rate 0.7 --sub 0.01 --del 0.02 --effort 0.01 --frames 30",
)


def python_facts():
    """Each public name, then the members of each class that it is or that it returns."""
    paths = [f"{package.__name__}.{name}" for package in (dnarchive, study) for name in package.__all__]
    facts = {}
    for path in *paths, *DOCUMENTED:
        value = pkgutil.resolve_name(path)
        facts[path] = call_facts(value) if callable(value) else []
        if inspect.isclass(value):
            facts[path] += [f"is a {base.__name__}" for base in value.__mro__[1:-1]] + member_names(value)
            for name, method in inspect.getmembers(value, callable):
                if not name.startswith("_") and method.__class__.__name__ in ("function", "method"):
                    facts[f"{path}.{name}"] = call_facts(method)
        elif callable(value):
            facts[f"{path}()"] = sorted(result_fields(typing.get_type_hints(value).get("return")))
    return facts


def call_facts(function):
    try:
        parameters = [one for one in inspect.signature(function).parameters.values() if not one.name.startswith("_")]
    except ValueError:  # a class that takes what its built-in base takes
        return []
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    facts = [f"requires {[one.name for one in named if one.default is one.empty]}"]
    for place, one in enumerate(parameters):
        facts += [f"{place}: {one.name}"] * (one.kind <= one.POSITIONAL_OR_KEYWORD)
        facts += [one.name if one.default is one.empty else f"{one.name}={shown(one.default)}"]
    return facts


def shown(default):
    plain = isinstance(default, bool | int | float | str | tuple | None)
    return repr(default) if plain else type(default).__name__


def member_names(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({f".{name}" for name in (*fields, *vars(kind)) if not name.startswith("_")})


def result_fields(hint, prefix=""):
    """The attributes that a program can reach from a result of this type."""
    for inner in typing.get_args(hint):
        yield from result_fields(inner, prefix)
    if inspect.isclass(hint) and hint.__module__.startswith("dnarchive."):
        hints = typing.get_type_hints(hint)
        for member in member_names(hint):
            yield prefix + member
            yield from result_fields(hints.get(member[1:]), prefix + member)


def flag_facts(command=main, path="dnarchive"):
    context = click.Context(command)
    facts = {path: [f"requires {[one.opts[-1] for one in command.params if one.required]}"]}
    for one in command.params:
        shape = "flag" if getattr(one, "is_flag", False) else f"takes {one.nargs}" + " repeatedly" * one.multiple
        facts[path] += [f"{flag} {shape}" for flag in (*one.opts, *one.secondary_opts)]
        facts[path] += [f"{one.opts[-1]} {choice}" for choice in getattr(one.type, "choices", ())]
        if type(one.default) in (int, float, str):
            facts[path].append(f"{one.opts[-1]}={one.default}")
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        facts |= flag_facts(command.get_command(context, name), f"{path} {name}")
    return facts


def json_facts():
    """The exit status of each command line, and the path of every field that it prints."""
    facts = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_file(Path("a.bin"), random_bytes(5000))
        write_file(Path("foreign.fasta"), b">other\n" + b"ACGGTCAT" * 20 + b"\n")
        write_file(
            Path("dimers.fasta"), (b">dimer\n" + b"AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC" + b"G" * 100 + b"\n") * 999
        )
        for line in COMMAND_LINES:
            done = CliRunner().invoke(main, [*shlex.split(line), "--json"], catch_exceptions=False)
            subject = f"{line} (again)" if line in facts else line
            facts[subject] = [f"exits {done.exit_code}", *sorted(set(json_paths(json.loads(done.stdout))))]
    return facts


def json_paths(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from json_paths(item, f"{prefix}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from json_paths(item, f"{prefix}[]")


PARTS = {"python": python_facts, "flags": flag_facts, "json": json_facts}

if __name__ == "__main__":
    parts = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f"  {json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in describe().items())
        for name, describe in PARTS.items()
    )
    print("{\n" + "\n},\n".join(parts) + "\n}\n}")
