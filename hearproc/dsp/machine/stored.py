"""How a state says which of its fields a state file keeps, and under what names."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from hearproc.dsp.machine.lanes import COMPLEX, REAL
from hearproc.dsp.machine.state import StateType, is_absent, state_type

# What an array's first axis, or its lanes, stand for. Left empty, lanes are bins and other arrays are plain.
# Plain lanes, such as channels, are a last axis of 8.
Layout = Literal["", "plain", "real", "complex", "group"]


State = TypeVar("State", bound=type)

_STORED: dict[type, dict[str, "Stored"]] = {}


class Stored(NamedTuple):
    """On a field that is itself a state, the name is a prefix and the layout a default for what that stores."""

    name: str  # part of the file format: changing it, or the array's shape, needs a migration
    layout: Layout = ""
    limits: tuple[float, float] | None = None  # kernels check no bounds, so a file must keep within these
    ring: bool = False  # recent sound, and nothing learnt; it starts empty at another sample rate
    optional: bool = False  # its shape follows a setting that may change; it then starts fresh


def stores(**fields: Stored | str) -> Callable[[State], State]:
    """Decorates a state's class. Each keyword is a field, and a plain string stands for `Stored(string)`."""

    def declare(definition: State) -> State:
        if unknown := fields.keys() - state_type(definition).fields.keys():
            raise TypeError(f"{definition.__name__} has no field {', '.join(unknown)} to store")
        _STORED[definition] = {name: Stored(mark) if isinstance(mark, str) else mark for name, mark in fields.items()}
        return definition

    return declare


def stored_arrays(state: Any, outer: Stored | None = None) -> Iterator[tuple[Stored, np.ndarray]]:
    """Each array under `state` that is kept, with its full name and its layout filled in."""
    for name, (_, kind) in state_type(type(state)).fields.items():
        value, mark = getattr(state, name), _STORED.get(type(state), {}).get(name)
        if mark and outer:
            mark = mark._replace(name=f"{outer.name}_{mark.name}", layout=mark.layout or outer.layout)
        if isinstance(kind, StateType):
            yield from () if is_absent(value) else stored_arrays(value, mark or outer)
        elif mark:
            natural: Layout = "real" if kind.element == REAL else "complex" if kind.element == COMPLEX else "plain"
            yield mark._replace(layout=mark.layout or natural), value
