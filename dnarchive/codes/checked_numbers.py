"""Checks on a caller's numbers, which size the arrays that kernels fill. Nothing here is slow to import."""

from numbers import Integral
from typing import Any

from dnarchive.errors import DnarchiveError

MAX_SIZE = 1 << 28  # keeps places in a word, and among a beam's children, within 32 bits


def check_sizes(least: int, **sizes: Any) -> None:
    for name, size in sizes.items():
        if not (isinstance(size, Integral) and least <= int(size) <= MAX_SIZE):
            raise DnarchiveError(f"`{name}` is {size!r}. Give a whole number from {least} to {MAX_SIZE:,}.")


def use_plain_numbers(settings: object) -> None:
    """Turn a dataclass's NumPy numbers into Python's, which cannot wrap around or change after they are checked."""
    fields = vars(settings)
    fields.update({name: value.item() for name, value in fields.items() if getattr(value, "size", None) == 1})
