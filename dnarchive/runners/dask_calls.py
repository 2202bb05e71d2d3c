"""A task as a cluster's worker gets it: a packed call, and the packed values that it takes from other tasks."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from dnarchive.decode.runner_protocol import Held, Task, View, viewed
from dnarchive.errors import DnarchiveError
from dnarchive.runners.packing import array_bytes, pack, unpack


class Input(NamedTuple):
    """An argument that another task gave."""

    number: int
    views: tuple[View, ...] = ()
    size: int | None = None  # its `array_bytes` when it was first made, if the client has acted on that


class Gives(Enum):
    """Values that are packed apart can each go their own way."""

    ONE = auto()
    SEVERAL = auto()
    KEPT_AND_RESULT = auto()  # the result is packed with the size of what is kept


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: Task
    gives: Gives = Gives.ONE


def run_call(packed: np.ndarray, *inputs: np.ndarray) -> np.ndarray | tuple[np.ndarray, ...]:
    call, values = unpack(packed), [unpack(one) for one in inputs]
    for one in call.arguments:
        if isinstance(one, Input) and one.size not in (None, array_bytes(inputs[one.number])):
            raise DnarchiveError(
                "What a lost worker held came out differently when it was made again. "
                "Leave the reads as they are while a restore runs, and run it again."
            )
    result = call.function(*(_value_of(argument, values) for argument in call.arguments))
    if call.gives is Gives.KEPT_AND_RESULT:
        kept = pack(result[0])
        return kept, pack((result[1], array_bytes(kept)))
    return tuple(map(pack, result)) if call.gives is Gives.SEVERAL else pack(result)


def as_list(*values: Any) -> list[Any]:
    return list(values)


def as_it_is(value: Any) -> Any:
    return value


def _value_of(argument: Any, inputs: list[Any]) -> Any:
    if isinstance(argument, Input):
        return viewed(inputs[argument.number], argument.views)
    return argument.load() if isinstance(argument, Held) else argument
