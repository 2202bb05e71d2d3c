"""Turns what a caller of the Python API passes into what the annotation says, or refuses it by the argument's name.

A function is wrapped with `checked`, and a dataclass calls `check_fields`. `converts` adds further ways to give a
type, such as its name on the command line. Ranges are left to the code that uses the value.
"""

import io
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from functools import cache, wraps
from inspect import Parameter, signature
from numbers import Number
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

from dnarchive import __all__ as public_names
from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress

P = ParamSpec("P")
R = TypeVar("R")

_WANTED = {bool: "True or False", int: "a whole number", float: "a number", str: "a string", Path: "a path"}
_FLAG_WORDS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("", "0", "false", "no", "off"), False)
_CONVERTERS: dict[Any, tuple[Callable[[Any], Any], Any, str]] = {}  # by type: the function, what it takes, in words


class WrongKindError(Exception):
    """Holds the value, or the item of it, that is not what the annotation asks for."""


def converts(wanted: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Accept what a function of one argument takes wherever its return type is asked for. `wanted` says it in words."""

    def register(function: Callable[P, R]) -> Callable[P, R]:
        given, kind = function.__annotations__.values()
        _CONVERTERS[kind] = function, given, wanted  # type: ignore[assignment]
        return function

    return register


def checked(function: Callable[P, R]) -> Callable[P, R]:
    parameters = signature(function)

    @wraps(function)
    def with_checks(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            bound = parameters.bind(*arguments, **options)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        for name, value in bound.arguments.items():
            bound.arguments[name] = _checked(parameters.parameters[name], value)
        return function(*bound.args, **bound.kwargs)

    return with_checks


def check_fields(settings: object, skip: str = "") -> None:
    """For the `__post_init__` of a dataclass, frozen or not. `skip` names a field that has a check of its own."""
    values = vars(settings)
    for name, parameter, plain_types in _fields(type(settings)):  # type: ignore[arg-type]
        if type(values[name]) not in plain_types and name != skip:  # the planner makes thousands of channels
            values[name] = _checked(parameter, values[name])


@cache
def _fields(kind: type) -> list[tuple[str, Parameter, set[Any]]]:
    """The fields that a caller's subclass adds are not ours to check."""
    own = next(base for base in kind.__mro__ if base.__module__.startswith("dnarchive."))
    return [(name, one, set(_options(one.annotation))) for name, one in signature(own).parameters.items()]


def _checked(parameter: Parameter, value: Any) -> Any:
    if isinstance(value, bool) and parameter.annotation is float and parameter.default == 0:
        return float(value)  # a share that is switched on or off, as in `barcodes=True`
    try:
        return _convert(value, parameter.annotation)
    except WrongKindError as error:
        (wrong,) = error.args
        fault = f" {'is' if wrong is value else 'holds'} {reprlib.repr(wrong)}. Give {_wanted(parameter.annotation)}."
    except DnarchiveError as error:
        fault = f": {error}"
    if _is_left_out(parameter, value):
        return parameter.default
    raise DnarchiveError(f"`{parameter.name}`{fault}")


def _is_left_out(parameter: Parameter, value: Any) -> bool:
    """An empty value leaves out an option that is off by default, as `state=resume and "folder"` may. Not a number."""
    is_empty = value is None or (isinstance(value, bool | str | tuple | list | set | dict) and not value)
    is_off = not parameter.default or parameter.default is SILENT
    return is_empty and is_off and {int, float}.isdisjoint(_options(parameter.annotation))


def _options(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _convert(value: Any, hint: Any) -> Any:
    wrong = value
    for option in _options(hint):
        try:
            return _convert_to(value, option)
        except WrongKindError as error:
            wrong = wrong if error.args[0] is value else error.args[0]
    raise WrongKindError(wrong)


def _convert_to(value: Any, kind: Any) -> Any:
    origin, is_class = get_origin(kind), isinstance(kind, type)
    if kind in _WANTED:
        return _scalar(value, kind)
    if origin in (Sequence, tuple):
        return _collection(value, kind)
    if is_class and kind not in (Any, Parameter.empty) and isinstance(value, kind):
        return value
    if kind in _CONVERTERS:
        function, given, _ = _CONVERTERS[kind]
        return function(_convert(value, given))
    if origin is Literal:
        if (word := _scalar(value, str).strip().lower()) not in get_args(kind):
            raise DnarchiveError(f"There is no {word!r}. Choose from {', '.join(get_args(kind))}.")
        return word
    if kind is NoneType or (is_class and kind.__module__.startswith("dnarchive.")):
        raise WrongKindError(value)
    return value  # such as an array, which is checked where its shape is known


def _scalar(given: Any, kind: type) -> Any:
    """NumPy's values become Python's, which cannot wrap around or change, and which JSON takes."""
    value = given
    if getattr(given, "size", None) == 1 and hasattr(given, "dtype"):
        # By its digits, since a float32 of 0.6 would otherwise become 0.60000002.
        value = float(str(given.flat[0])) if given.dtype.kind == "f" and kind is float else given.item()
    if kind is Path and isinstance(value, bytes | os.PathLike):
        value, kind = os.fsdecode(value), str
    if kind is str and isinstance(value, str) and "\0" not in value:
        return given if isinstance(given, Path) else value
    if kind is bool and (value is None or isinstance(value, int)):
        return bool(value)
    if kind is bool and isinstance(value, str) and value.lower() in _FLAG_WORDS:  # as from an environment variable
        return _FLAG_WORDS[value.lower()]
    if kind in (int, float) and isinstance(value, Number) and not isinstance(value, bool):
        with suppress(TypeError, ValueError, OverflowError):
            number = value if type(value) is int else float(value)  # type: ignore[arg-type]
            if kind is float or number == int(number):
                return number if kind is float else int(number)
    raise WrongKindError(given)


def _collection(value: Any, kind: Any) -> Any:
    """A lone string or number stands for a list of one. A set is sorted, so that a result can be repeated."""
    item, *others = get_args(kind)
    length = None if others in ([], [...]) else 1 + len(others)
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes | io.IOBase)
    if not is_many or getattr(value, "ndim", 1) == 0:
        if length or value is None:
            raise WrongKindError(value)
        return (_convert(value, item),)
    items = [_convert(one, item) for one in value]
    if length and (len(items) != length or isinstance(value, Set | Mapping)):
        raise WrongKindError(value)
    if isinstance(value, set | frozenset):
        items.sort(key=lambda one: one if isinstance(one, int | float) else str(one))
    return items if isinstance(value, list) and not others else tuple(items)


def _wanted(hint: Any) -> str:
    options = _options(hint)
    if len(options) > 1:
        says_which_strings = Path in options or not _CONVERTERS.keys().isdisjoint(options)
        return ", or ".join(_wanted(one) for one in options if not (one is str and says_which_strings))
    if hint in _CONVERTERS:
        return _CONVERTERS[hint][2]
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Literal:
        return f"one of {', '.join(inner)}"
    if origin in (Sequence, tuple):
        return f"{'one or more' if inner[1:] in [(), (...,)] else len(inner)} items, each {_wanted(inner[0])}"
    name = f"{'dnarchive.' * (hint.__name__ in public_names)}{hint.__name__}"
    return "None" if hint is NoneType else _WANTED.get(hint) or f"{'an' if name[0] in 'AEIOU' else 'a'} {name}"


@converts("an instance of a subclass of Progress")
def _as_progress(listener: Any) -> Progress:
    """Any object that hears of stages or warnings will do, and is spared the methods that it lacks."""
    names = "stage", "advance", "warn", "watching"
    methods = {name: method for name in names if callable(method := getattr(listener, name, None))}
    if isinstance(listener, type) or not methods.keys() & {"stage", "warn"}:
        raise WrongKindError(listener)
    progress = Progress()
    vars(progress).update(methods)
    return progress
