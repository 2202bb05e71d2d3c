"""A kernel and the kinds of its arguments, as one line of text.

    dnarchive.codes.galois:_walsh int64[C1]

An array is its item type, its layout (C, F, or A for any), its dimensions, and `r` if it is read-only. A tuple is its
class and its length, as in `builtins:tuple(2)`, and its items follow. A number is its type.
"""

import builtins
import re
from collections.abc import Callable, Iterator
from pkgutil import resolve_name
from typing import Any

import numpy as np

_ARRAY = re.compile(r"(\w+)\[([CFA])(\d)(r?)]")
_TUPLE = re.compile(r"(.+)\((\d+)\)")


def signature_of(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str:
    """`kinds` are as `dispatch` lists them."""
    return " ".join([_path(function), *map(_word, kinds)])


def _path(value: Any) -> str:
    return f"{value.__module__}:{value.__qualname__}"


def _word(kind: Any) -> str:
    match kind:
        case (item, dimensions, layout, is_writable):
            return f"{item}[{layout}{dimensions}{'' if is_writable else 'r'}]"
        case (tuple_class, length):
            return f"{_path(tuple_class)}({length})"
    return f"np.{np.dtype(kind)}" if issubclass(kind, np.generic) else str(kind.__name__)


def example_call(signature: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel, and arguments of its kinds. They are good for compiling it, but not for running it."""
    path, *words = signature.split()
    rest = iter(words)
    return resolve_name(path), tuple(_example(word, rest) for word in rest)


def _example(word: str, rest: Iterator[str]) -> Any:
    if array := _ARRAY.fullmatch(word):
        values = np.zeros((2,) * int(array[3]), array[1])
        values = {"C": values, "F": values.T, "A": values[::-1]}[array[2]]
        values.flags.writeable = not array[4]
        return values
    if named := _TUPLE.fullmatch(word):
        return tuple.__new__(resolve_name(named[1]), [_example(next(rest), rest) for _ in range(int(named[2]))])
    return np.dtype(word[3:]).type(0) if word.startswith("np.") else getattr(builtins, word)()
