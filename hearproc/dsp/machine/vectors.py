"""LLVM's vectors, of any width, as Numba types and in emitted code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models


class VectorType(types.Type):
    def __init__(self, name: str, layout: ir.Type) -> None:
        self.layout = layout
        super().__init__(name)


class VectorModel(models.PrimitiveModel):
    """Numba finds a model by the exact class of a type, so each subclass of `VectorType` registers it."""

    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.layout)


def constant(value: float, vector: ir.VectorType) -> Any:
    return vector([vector.element(value)] * vector.count)


def repeated(builder: Any, number: Any, vector: ir.VectorType) -> Any:
    first = builder.insert_element(vector(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, vector.count)(None))


def call(builder: Any, name: str, *args: Any) -> Any:
    """One of LLVM's own functions, on float32 vectors of one width."""
    vector = args[0].type
    declared = ir.FunctionType(vector, [vector] * len(args))
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v{vector.count}f32")
    return builder.call(function, args)
