"""Numbered blocks on their way to the user's stages and back, and calling those stages without trusting them.

Whether the step serves the blocks itself or a worker does, it only ever looks whether one is there.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats1, Ints1, Ints2, Real1, Real2, numbers, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, acquire, call_address, float_mode, release, set_float_mode
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores

MISSED, SKIPPED, RESTARTED = 1, 2, 4  # bits of a block's fate: not back in time, never served, served by a new worker


class Stages(NamedTuple):
    """Those at one place. They know where `buffers` is."""

    calls: Ints1  # the addresses of C functions, which return 1 if the stage raised
    failures: Ints1  # blocks in which each failed
    buffers: Floats1  # what they only hear, and then what they change
    changed: int  # where the latter starts
    sources: Ints1  # where each number of `buffers` lies in a block
    loudest: float  # the power of what they change, at full scale
    restart: int  # the address of a C function that loads them afresh


@stores(
    made=Stored("made", "plain", ring=True, optional=True),
    tags=Stored("tags", ring=True, optional=True),
    sent=Stored("sent", limits=(0, 2**44), ring=True),
)
class Relay(NamedTuple):
    """The first four may lie in shared memory. Each has one writer."""

    given: Real2  # a ring of blocks
    made: Real2  # a ring of their ends, as the stages left them
    tags: Ints2  # (len(made), 1): the number of each of those plus 1; negative if a stage failed
    sent: Ints1  # (1,), the number of the next block
    server: int  # the address of `serve`, or 0 while a worker calls that
    stages: Stages
    fates: Ints1  # for a replay, of the blocks from `first` on
    first: int
    overtaken: Count  # 1 if the block that was to be served had been written over
    arrivals: Ints1  # a ring, with 1 for each block that was back in time
    taken: Ints1  # (1,), the number of the next block to be taken
    faults: Count  # blocks in which a stage failed; all places share it


def make_relay(stages: Stages, server: int, sizes: tuple[int, int], under_way: int, faults: Count) -> Relay:
    """`sizes` are of a block and of its end, in lanes. So many blocks of silence are `under_way` at the start."""
    slots = under_way + 2
    return Relay(
        given=real_zeros(2, sizes[0]),
        made=real_zeros(slots, sizes[1]),
        tags=(np.arange(1, slots + 1) * (np.arange(slots) < under_way)).astype(np.int64)[:, None],
        sent=np.array([under_way], np.int64),
        server=server,
        stages=stages,
        fates=np.zeros(0, np.int64),
        first=0,
        overtaken=count(),
        arrivals=np.zeros(1, np.int64),
        taken=np.zeros(1, np.int64),
        faults=faults,
    )


@inline
def next_block(state: Relay) -> Real1:
    return state.given[state.sent[0] % len(state.given)]


@inline
def made_of(state: Relay, block: int) -> Real1:
    return state.made[block % len(state.made)]


@kernel
def hand_over(state: Relay) -> None:
    block = state.sent[0]
    release(state.sent, block + 1)
    if state.server:
        call_address(state.server, (state, block))


@kernel
def take(state: Relay, block: int) -> bool:
    """Whether `made_of` that block may be used."""
    tag = acquire(state.tags[block % len(state.tags)])
    state.faults += tag == -block - 1
    state.arrivals[block % len(state.arrivals)] = tag == block + 1
    release(state.taken, block + 1)
    return tag == block + 1


@kernel
def _power(stages: Stages) -> float:
    summed = 0.0
    for index in range(stages.changed, len(stages.buffers)):
        summed += stages.buffers[index] ** 2
    return summed


@kernel
def _succeed(stages: Stages) -> bool:
    """Not if one raises, or leaves NaN or a sound that passes full scale by far."""
    allowed = max(stages.loudest, 4 * _power(stages))
    for stage in range(len(stages.calls)):
        if call_address(stages.calls[stage], (0,)) or not _power(stages) < allowed:
            stages.failures[stage] += 1
            return False
    return True


@kernel
def serve(state: Relay, block: int) -> None:
    stages, callers_mode = state.stages, float_mode()
    fate = state.fates[block - state.first] if 0 <= block - state.first < len(state.fates) else 0
    if fate & RESTARTED:
        call_address(stages.restart, (0,))
    if fate & SKIPPED or acquire(state.sent) <= block:
        return
    given, made = numbers(state.given[block % len(state.given)]), numbers(made_of(state, block))
    for index in range(len(stages.buffers)):
        stages.buffers[index] = given[stages.sources[index]]
    state.overtaken = acquire(state.sent) - block >= len(state.given)
    if state.overtaken:
        return
    set_float_mode(callers_mode | FLUSH_DENORMALS)
    tag = block + 1 if _succeed(stages) else -block - 1
    set_float_mode(callers_mode)
    for index in range(stages.changed, len(stages.buffers)):
        made[stages.sources[index] - len(given) + len(made)] = stages.buffers[index] if tag > 0 else 0
    release(state.tags[block % len(state.tags)], 0 if fate & MISSED and tag > 0 else tag)
