"""A task as a cluster's worker gets it: a packed call, and the packed values that it takes from other tasks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dnarchive.decode.runner_protocol import Held, Task, View, viewed
from dnarchive.runners.packing import pack, unpack


class Input(NamedTuple):
    """An argument that another task gave."""

    number: int
    views: tuple[View, ...] = ()


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Task
    gives_several: bool = False  # values, which are packed one by one, so that each can go its own way


def run_call(packed: np.ndarray, *inputs: np.ndarray) -> np.ndarray | tuple[np.ndarray, ...]:
    call, values = unpack(packed), [unpack(one) for one in inputs]
    result = call.function(*(_value_of(argument, values) for argument in call.arguments))
    return tuple(map(pack, result)) if call.gives_several else pack(result)


def as_list(*values: Any) -> list[Any]:
    return list(values)


def as_it_is(value: Any) -> Any:
    return value


def _value_of(argument: Any, inputs: list[Any]) -> Any:
    if isinstance(argument, Input):
        return viewed(inputs[argument.number], argument.views)
    return argument.load() if isinstance(argument, Held) else argument
