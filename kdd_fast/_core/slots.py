"""Kernel calls that are written down in a slot, for any thread to make later without the GIL. See `relay`.

A kernel that allows this takes an integer first and begins with `if postponed(that): return 0`. Given a slot's address
there, it only copies its arguments to the slot. It must be a `bare_kernel`, as nothing counts those references.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._types import Ints
from .intrinsics import rarely_run, view
from .jit import bare_kernel

WORDS = 512  # of a slot
STATE, RUNNER, RAISED, RESULT, ARGUMENTS = range(5)  # its fields
DONE, POSTED, TAKEN = range(3)  # its states
_LEAST_ADDRESS = 2**16  # no system puts memory below this, so a worker's number can stand in the same argument
_NAP = 50  # microseconds
_WORD, _FLAG = ir.IntType(64), ir.IntType(32)
_RUNNER_TYPE = ir.FunctionType(ir.VoidType(), [_WORD.as_pointer()])


def _field(builder: Any, slot: Any, field: int, kind: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(slot, [_WORD(field)]), kind.as_pointer())


def _runner(kernel: Any, stored: Any) -> Any:
    """Define a function that calls the kernel with 0, and then the arguments that a slot holds."""
    runner = ir.Function(kernel.module, _RUNNER_TYPE, f"run_slot.{kernel.name}")
    runner.linkage = "internal"
    builder, slot = ir.IRBuilder(runner.append_basic_block()), runner.args[0]
    result, exception = (argument.type.pointee for argument in kernel.args[:2])
    values = _field(builder, slot, ARGUMENTS, stored)
    rest = [builder.load(cgutils.gep_inbounds(builder, values, 0, i)) for i in range(len(stored))]
    status = builder.call(kernel, [_field(builder, slot, RESULT, result), builder.alloca(exception), _WORD(0), *rest])
    builder.store(builder.zext(status, _WORD), _field(builder, slot, RAISED))
    builder.ret_void()
    return runner


@intrinsic
def postponed(_: Any, first: Any) -> Any:
    """If the calling kernel's first argument is a slot's address, post the call there and return True."""

    def post(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kernel, is_slot = builder.function, builder.icmp_signed(">=", args[0], _WORD(_LEAST_ADDRESS))
        kernel.attributes.add("noinline")
        rest = kernel.args[3:]  # after the places of the result and of an exception, and the first
        stored = ir.LiteralStructType([argument.type for argument in rest])
        assert context.get_abi_sizeof(stored) <= 8 * (WORDS - ARGUMENTS)
        with builder.if_then(is_slot):
            slot = builder.inttoptr(args[0], _WORD.as_pointer())
            values = _field(builder, slot, ARGUMENTS, stored)
            for i, argument in enumerate(rest):
                builder.store(argument, cgutils.gep_inbounds(builder, values, 0, i))
            builder.store(builder.ptrtoint(_runner(kernel, stored), _WORD), _field(builder, slot, RUNNER))
            builder.atomic_rmw("xchg", _field(builder, slot, STATE), _WORD(POSTED), "release")
        return is_slot

    return types.boolean(types.int64), post


@intrinsic
def _is_done(_: Any, slot: Any) -> Any:
    def read(context: Any, builder: Any, _: Any, args: Any) -> Any:
        state = _field(builder, context.make_array(slot)(context, builder, args[0]).data, STATE)
        return builder.icmp_signed("==", builder.load_atomic(state, "acquire", 8), _WORD(DONE))

    return types.boolean(slot), read


@intrinsic
def _ran(_: Any, slot: Any) -> Any:
    """Make the slot's call and return True, if it is posted and no other thread takes it first."""

    def run(context: Any, builder: Any, _: Any, args: Any) -> Any:
        words = context.make_array(slot)(context, builder, args[0]).data
        state = _field(builder, words, STATE)
        taken = builder.extract_value(builder.cmpxchg(state, _WORD(POSTED), _WORD(TAKEN), "acquire", "monotonic"), 1)
        with builder.if_then(taken):
            builder.call(builder.load(_field(builder, words, RUNNER, _RUNNER_TYPE.as_pointer())), [words])
            builder.atomic_rmw("xchg", state, _WORD(DONE), "release")
        return taken

    return types.boolean(slot), run


@intrinsic
def _nap(_: Any, lock: Any, microseconds: Any) -> Any:
    """Sleep without the GIL on any system, by waiting for a lock of CPython's that is never released."""

    def wait(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(_FLAG, [cgutils.voidptr_t, _WORD, _FLAG])
        acquire = cgutils.get_or_insert_function(builder.module, kind, "PyThread_acquire_lock_timed")
        builder.call(acquire, [builder.inttoptr(args[0], cgutils.voidptr_t), args[1], _FLAG(0)])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), wait


@bare_kernel
def serve(slots: Ints, first: int, stop: int, lock: int) -> int:
    """Make the posted calls in turn, from slot `first` on, until all up to `stop` are done. Return how many raised."""
    rarely_run()
    place, awaited, idle, raised = first, first, 0, 0
    while awaited < stop:
        if _is_done(view(slots, awaited * WORDS, (WORDS,))):
            raised += slots[awaited, RAISED] != 0
            awaited += 1
            continue
        idle = 0 if _ran(view(slots, place * WORDS, (WORDS,))) else idle + 1
        place = place + 1 if place + 1 < len(slots) else 0
        if idle >= len(slots):
            _nap(lock, _NAP)
            idle = 0
    return raised
