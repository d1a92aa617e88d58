"""Calling one kernel from a test, on plain NumPy arrays."""

from functools import cache
from typing import NamedTuple, get_type_hints

import numba
import numpy as np
from numba.extending import overload

from hearproc.dsp.machine.arrays import ArrayType, Complex1, Doubles1, Ints1, Real1, complex_bins, real_bins, to_lanes
from hearproc.dsp.machine.lanes import COMPLEX, LANES, MASK, REAL, Lanes, where
from hearproc.dsp.machine.state import kind_of, pin, reader

_NOTHING, _NUMBER, _REAL, _COMPLEX, _MASK = range(5)


def _keep(result, which, number, lanes):
    """Store what a kernel returned, and say what kind of thing it was."""


@overload(_keep, jit_options={"_nrt": False})
def _keeping(result, which, number, lanes):
    def keep_number(result, which, number, lanes):
        which[0], number[0] = _NUMBER, result

    def keep_lanes(result, which, number, lanes):
        which[0], lanes[0] = code, result

    def keep_mask(result, which, number, lanes):
        which[0], lanes[0] = _MASK, where(result, 1, 0)

    if isinstance(result, numba.types.Number | numba.types.Boolean):
        return keep_number
    code = {REAL: _REAL, COMPLEX: _COMPLEX}.get(result)
    return keep_lanes if code else keep_mask if result == MASK else lambda result, which, number, lanes: None


@cache
def _compiled(kernel, hints, spellings):
    fields = [(f"a{index}", hint) for index, hint in enumerate(hints)]
    definition = NamedTuple(
        f"Call{id(kernel)}_{abs(hash((hints, spellings)))}",
        [*fields, ("which", Ints1), ("number", Doubles1), ("lanes", Complex1)],
    )
    arguments = ", ".join(f"s.a{index}{spelling}" for index, spelling in enumerate(spellings))
    scope = {"kernel": kernel, "read": reader(definition), "keep": _keep}
    exec(f"def run(address):\n s = read(address)\n keep(kernel({arguments}), s.which, s.number, s.lanes)", scope)
    return definition, numba.cfunc(numba.void(numba.int64), _nrt=False, error_model="numpy")(scope["run"])


def call(kernel, *arguments):
    """Run `kernel`, change the arrays among `arguments` as it does, and return its result.

    States and numbers go in as they are. An array of lanes goes in with the bins first: all of them in place of a first
    axis of groups, or else up to eight, for one group. So `Complex2` takes (bins, M) or (8, M, M). `Lanes` takes (8,)
    real, complex or boolean values, and is returned so.
    """
    hints, values, spellings, copies = [], [], [], []
    parameters = [
        hint for name, hint in get_type_hints(kernel.py_func, include_extras=True).items() if name != "return"
    ]
    for hint, argument in zip(parameters, arguments, strict=True):
        value, spelling = argument, ""
        if hint is Lanes:
            hint, value = Complex1 if np.iscomplexobj(argument) else Real1, to_lanes(np.asarray(argument))
            spelling = "[0] > 0" if np.asarray(argument).dtype == bool else "[0]"
        elif isinstance(kind := kind_of(hint), ArrayType):
            if kind.element in (REAL, COMPLEX):
                lanes = to_lanes(argument.astype(complex if kind.element == COMPLEX else float))
                value, unpack = (
                    lanes if argument.ndim == kind.axes else lanes[0],
                    complex_bins if kind.element == COMPLEX else real_bins,
                )
                copies.append(
                    lambda into=argument, lanes=lanes, unpack=unpack: np.copyto(into, unpack(lanes, len(into)))
                )
            else:
                value = np.array(argument, kind.element.name, order="C")
                copies.append(lambda into=argument, value=value: np.copyto(into, value))
        hints.append(hint), values.append(value), spellings.append(spelling)

    definition, function = _compiled(kernel, tuple(hints), tuple(spellings))
    state = definition(*values, np.zeros(1, np.int64), np.zeros(1), to_lanes(np.zeros(LANES, complex)))
    words = pin(state)
    function.ctypes(words.ctypes.data)
    for copy in copies:
        copy()
    lanes = complex_bins(state.lanes, LANES)
    return {_NOTHING: None, _NUMBER: state.number[0], _REAL: lanes.real, _COMPLEX: lanes, _MASK: lanes.real > 0}[
        state.which[0]
    ]
