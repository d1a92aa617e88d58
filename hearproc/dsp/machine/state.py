"""States at a fixed address, which is all that a C callback can be given.

A state is a NamedTuple of numbers, arrays and other states. `pin` writes it out as 64-bit words; compiled code
reaches a field through one pointer, so calling a kernel costs the same however large its state is.

An `int`, `bool` or `float` field is a constant. A `Count` or a `Number` is a variable: kernels read and assign it as an
attribute, and Python sees an array with no axes.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, lower_setattr_generic, models, register_model

from hearproc.dsp.machine.arrays import ArrayType, make_array

_NUMBERS = {int: types.int64, bool: types.int64, float: types.float64}

Count = Annotated[Any, ArrayType(types.int64, 0)]
Number = Annotated[Any, ArrayType(types.float64, 0)]


def count(value: int = 0) -> Count:
    return np.array(value, np.int64)


def number(value: float = 0) -> Number:
    return np.array(value, np.float64)


def _is_variable(kind: Any) -> bool:
    return isinstance(kind, ArrayType) and not kind.axes


@cache
def _hints(definition: Any) -> dict[str, Any]:
    return get_type_hints(definition, include_extras=True)


class StateType(types.Type):
    def __init__(self, definition: type) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}  # name: (first word, type)
        self.words = 0
        for name, hint in _hints(definition).items():
            kind = kind_of(hint)
            self.fields[name] = self.words, kind
            self.words += kind.words if isinstance(kind, StateType) else 1 + getattr(kind, "axes", 0)
        super().__init__(f"{definition.__module__}.{definition.__name__}")


state_type: Callable[[type], StateType] = cache(StateType)


def kind_of(hint: Any) -> Any:
    """The compiled type that a field's annotation stands for."""
    return hint.__metadata__[0] if hasattr(hint, "__metadata__") else _NUMBERS.get(hint) or state_type(hint)


def absent(definition: Any) -> Any:
    """A state that takes no memory and stores nothing, for a stage that will never run."""

    def empty(hint: Any) -> Any:
        kind = kind_of(hint)
        return absent(hint) if isinstance(kind, StateType) else kind.empty() if isinstance(kind, ArrayType) else 0

    return definition(*map(empty, _hints(definition).values()))


def _arrays(state: Any) -> Iterator[np.ndarray]:
    for value in state:
        yield from _arrays(value) if isinstance(value, tuple) else [value] * bool(np.ndim(value))


def is_absent(state: Any) -> bool:
    """Whether it has arrays, and none of them has an element."""
    return {array.size for array in _arrays(state)} == {0}


def pin(state: Any) -> np.ndarray:
    """The words that describe `state`. Both must outlive every use of the words' address."""
    words: list[int] = []
    for name, (_, kind) in state_type(type(state)).fields.items():
        value = getattr(state, name)
        if isinstance(kind, StateType):
            words.extend(pin(value))
        elif isinstance(kind, ArrayType):
            words.extend(kind.describe(value))
        else:
            words.append(np.array(value, kind.name).view(np.int64).item())
    return np.array(words, np.int64)


def reader(definition: type) -> Any:
    """A compiled function from the address of pinned words to the state of type `definition`."""

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], cgutils.intp_t.as_pointer())

        return state_type(definition)(types.int64), lower

    return read


@register_model(StateType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StateType) -> None:
        super().__init__(manager, kind, cgutils.intp_t.as_pointer())


@infer_getattr
class _FieldTyping(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> Any:
        kind = state.fields[name][1] if name in state.fields else None
        return kind.element if kind is not None and _is_variable(kind) else kind


def _word(builder: Any, pointer: Any, index: int) -> Any:
    value = builder.load(builder.gep(pointer, [cgutils.intp_t(index)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets LLVM move it out of loops
    return value


def _variable(context: Any, builder: Any, pointer: Any, first: int, kind: ArrayType) -> Any:
    return builder.inttoptr(_word(builder, pointer, first), context.get_value_type(kind.element).as_pointer())


@lower_getattr_generic(StateType)
def _field(context: Any, builder: Any, state: StateType, pointer: Any, name: str) -> Any:
    first, kind = state.fields[name]
    if isinstance(kind, StateType):
        return builder.gep(pointer, [cgutils.intp_t(first)])
    if _is_variable(kind):
        return builder.load(_variable(context, builder, pointer, first, kind))
    if isinstance(kind, ArrayType):
        address, *shape = (_word(builder, pointer, first + offset) for offset in range(1 + kind.axes))
        return make_array(context, builder, kind, address, shape)
    return builder.bitcast(_word(builder, pointer, first), context.get_value_type(kind))


@lower_setattr_generic(StateType)
def _assign(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    first, kind = sig.args[0].fields[name]
    if not _is_variable(kind):
        raise TypingError(f"{sig.args[0]}.{name} cannot be assigned. Declare it a Count or a Number.")
    value = context.cast(builder, args[1], sig.args[1], kind.element)
    builder.store(value, _variable(context, builder, args[0], first, kind))
