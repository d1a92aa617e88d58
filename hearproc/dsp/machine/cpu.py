"""Instructions that Numba has no name for."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_MACHINE = binding.get_process_triple().split("-")[0]  # `platform` names the host's, even under emulation
_X86, _ARM = _MACHINE == "x86_64", _MACHINE in ("aarch64", "arm64")
_WORD = cgutils.intp_t

if _ARM:
    binding.initialize_native_asmparser()  # without it, LLVM aborts on the inline assembly below

FLUSH_DENORMALS = 0x8040 if _X86 else 1 << 24  # bits of the floating-point mode


def _mxcsr(builder: Any, instruction: str, slot: Any) -> None:
    declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])


@intrinsic
def float_mode(_: Any) -> Any:
    """This thread's floating-point mode."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if _X86:
            slot = cgutils.alloca_once(builder, cgutils.int32_t)
            _mxcsr(builder, "stmxcsr", slot)
            return builder.zext(builder.load(slot), _WORD)
        return builder.asm(ir.FunctionType(_WORD, []), "mrs $0, fpcr", "=r", [], True) if _ARM else _WORD(0)

    return types.int64(), lower


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if _X86:
            _mxcsr(builder, "ldmxcsr", cgutils.alloca_once_value(builder, builder.trunc(args[0], cgutils.int32_t)))
        elif _ARM:
            builder.asm(ir.FunctionType(ir.VoidType(), [_WORD]), "msr fpcr, $0", "r", args, True)
        return context.get_dummy_value()

    return types.none(types.int64), lower


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of numbers and states. It may return a 64-bit integer."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        declared = ir.FunctionType(_WORD, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], declared.as_pointer()), values)

    kinds = [types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments]
    return types.int64(types.int64, types.Tuple(kinds)), lower


@intrinsic
def acquire(_: Any, counter: Any) -> Any:
    """Read `counter[0]`, and with it all that another thread wrote before it."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(builder.extract_value(args[0], 0), "acquire", 8)

    return types.int64(counter), lower


@intrinsic
def release(_: Any, counter: Any, value: Any) -> Any:
    """Write `counter[0]` after all that this thread wrote so far."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store_atomic(args[1], builder.extract_value(args[0], 0), "release", 8)
        return context.get_dummy_value()

    return types.none(counter, types.int64), lower


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching `array[index]`. The index may lie past the end, to reach what follows in memory."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(builder.extract_value(args[0], 0), [args[1]]), cgutils.voidptr_t)
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # to read, into the second level, as data
        return context.get_dummy_value()

    return types.none(array, types.int64), lower
