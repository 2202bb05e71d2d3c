"""Store files in DNA, and get them back from sequencing reads alone.

The names in `__all__` are the public API, with those of `dnarchive.study`. Each is imported on first use,
so that the command line starts without numpy. A function is then wrapped, so that its arguments are checked.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dnarchive.errors import DnarchiveError
    from dnarchive.jobs.archive import archive
    from dnarchive.jobs.codec import from_reads, to_oligos
    from dnarchive.jobs.find import find
    from dnarchive.jobs.inspect import inspect
    from dnarchive.jobs.label import label
    from dnarchive.jobs.order import order
    from dnarchive.jobs.plan import plan
    from dnarchive.jobs.refill import refill
    from dnarchive.jobs.restore import restore
    from dnarchive.jobs.roundtrip import roundtrip
    from dnarchive.jobs.selftest import selftest
    from dnarchive.jobs.settings import PoolSettings, Sweep
    from dnarchive.jobs.simulate import simulate
    from dnarchive.lab.channel import Channel, make_channel
    from dnarchive.lab.primers import Primers, parse_primers
    from dnarchive.lab.stages import Fragmentation, Library, Pcr, Sampling
    from dnarchive.lab.storage import Storage
    from dnarchive.lab.synthesis import Synthesis
    from dnarchive.progress import Progress
    from dnarchive.report.page import write_report

__all__ = [
    "Channel",
    "DnarchiveError",
    "Fragmentation",
    "Library",
    "Pcr",
    "PoolSettings",
    "Primers",
    "Progress",
    "Sampling",
    "Storage",
    "Sweep",
    "Synthesis",
    "archive",
    "find",
    "from_reads",
    "inspect",
    "label",
    "make_channel",
    "order",
    "parse_primers",
    "plan",
    "refill",
    "restore",
    "roundtrip",
    "selftest",
    "simulate",
    "to_oligos",
    "write_report",
]

# A job's module has the job's name.
_MODULES = {
    "Channel": "lab.channel",
    "DnarchiveError": "errors",
    "Fragmentation": "lab.stages",
    "Library": "lab.stages",
    "Pcr": "lab.stages",
    "PoolSettings": "jobs.settings",
    "Primers": "lab.primers",
    "Progress": "progress",
    "Sampling": "lab.stages",
    "Storage": "lab.storage",
    "Sweep": "jobs.settings",
    "Synthesis": "lab.synthesis",
    "from_reads": "jobs.codec",
    "make_channel": "lab.channel",
    "parse_primers": "lab.primers",
    "to_oligos": "jobs.codec",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f"{__name__}.{_MODULES.get(name, f'jobs.{name}')}"), name)
    if not isinstance(value, type):
        from dnarchive.arguments import checked

        value = checked(value)
        value.__module__ = __name__  # where pickle finds it
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return __all__
